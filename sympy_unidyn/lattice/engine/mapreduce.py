"""The two jobs of a compiled step. Threads, spilling and Dask all run these.

``map`` expands a source shard and adds the products into buckets, each a hash table for a share of one box's
strings. A bucket that must leave memory becomes a *run* on disk. ``reduce`` merges a bucket with its runs into
finished shards, and adds those to the sums.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from functools import partial

import numpy as np

from ..arrays import Indices, Rows, Words
from ..compiled import expand, merge
from ..storage.blocks import Block, Damaged, Folder
from ..storage.layer import Shape, Shard, limbs_for
from ..storage.memory import Memory
from ..storage.records import Runs, Totals, Wanted
from .expansion import Expansion, load_model_kernels
from .plan import Plan, Target
from .totals import Surveyor

MOST_LOAD = 0.72
LEAST_BUFFER_BYTES = 4 << 20
_ALL = np.zeros(0, np.int32)


def table_bytes(budget: int, workers: int) -> int:
    """The largest table. A worker holds a few arrays of this size that cannot be spilled."""
    return min(256 << 20, budget // (8 * workers))


def load_kernels() -> None:
    """Compile the kernels, or load them from the cache, before the memory that is left gets measured."""
    flat, rows, short = np.zeros(32, np.int64), np.zeros((0, 2), np.int64), np.zeros(1, np.int32)
    load_model_kernels()
    merge.partition(flat, 0, flat, flat, short)
    merge.insert(rows, 1, 1, rows, 1, _ALL, 0, 0, flat)
    merge.compact(rows, 1)
    merge.select(rows, 1, 1, 0, 1, short)
    merge.gather(rows, 1, 1, short, short, rows)


class Bucket:
    """Methods other than ``spill`` are called with ``lock`` held."""

    def __init__(self, job: "MapReduce", shape: Shape, target: Target) -> None:
        self.shape, self.words, self.width = shape, target.words, target.words + target.limbs
        self.lock = threading.Lock()
        self.runs: list[Block] = []
        self.most_slots = max(64, job.table_bytes // (8 * self.width))
        self._memory, self._folder, self._clock = job.memory, job.folder, job.clock
        self._monomial_bits = job.plan.layout.monomial_bits
        self._table: Rows | None = None
        self._taken = self._last_use = 0
        self._pending = np.zeros(2 * merge.LOOKAHEAD, np.int64)
        job.memory.watch(self)

    def _insert(self, table: Rows, rows: Rows, words: int, order: Indices, *span: int) -> int:
        return merge.insert(table, self.words, self._monomial_bits, rows, words, order, *span, self._pending)

    def add(self, rows: Rows, words: int, order: Indices, start: int, stop: int, spill: bool) -> None:
        """Add ``rows[order[start:stop]]``. A table at its largest is spilled if ``spill``, or else grows on."""
        needed = (self._taken + stop - start) / MOST_LOAD
        if self._table is None or needed > len(self._table):
            if spill and needed > self.most_slots:
                self.write_run()
                needed = (stop - start) / MOST_LOAD
            slots = min(self.most_slots, 0 if self._table is None else 2 * len(self._table))
            table = self._memory.zeros(max(slots, int(needed) + 1), self.width)
            if (old := self.take_rows()) is not None:
                self._taken = self._insert(table, old, self.words, _ALL, 0, len(old))
            self._table = table
        self._taken += self._insert(self._table, rows, words, order, start, stop)
        self._last_use = self._clock[0]

    def take_rows(self) -> Rows | None:
        table, self._table, self._taken = self._table, None, 0
        count = 0 if table is None else merge.compact(table, self.words)
        return table[:count] if table is not None and count else None

    def write_run(self) -> None:
        if (rows := self.take_rows()) is not None:
            self.runs.append(Block.written(rows, self._folder, "spill"))

    def spill_priority(self) -> float:
        table = self._table
        return 0 if table is None else table.nbytes * (1 + self._clock[0] - self._last_use)

    def spill(self) -> None:
        if self.lock.acquire(blocking=False):
            try:
                self.write_run()
            finally:
                self.lock.release()

    def merged(self) -> Iterator[Rows]:
        """The final rows, in several disjoint shares if one table could not hold them."""
        most = self._taken + sum(run.count for run in self.runs)
        shares = int(most / MOST_LOAD / self.most_slots) + 1 if self.runs else 1
        if shares > 1:
            self.write_run()
        for share in range(shares):
            for run in self.runs:
                # A run is in hash order, so part of one would crowd one end of the table: it goes in whole.
                rows, order, count = run.whole(self._memory), _ALL, run.count
                if shares > 1:
                    order = self._memory.zeros(run.count, dtype=np.int32)
                    count = merge.select(rows, self.words, self._monomial_bits, share, shares, order)
                self.add(rows, self.words, order, 0, count, spill=False)
                del rows, order
            if (found := self.take_rows()) is not None:
                yield found
            del found


class MapReduce:
    """The state that the threads of one process share during a step."""

    def __init__(self, plan: Plan, wanted: Wanted, memory: Memory, folder: Folder, workers: int) -> None:
        self.plan, self.wanted, self.memory, self.folder = plan, wanted, memory, folder
        self.table_bytes = table_bytes(memory.budget, workers)
        self.buckets: dict[Shape, list[Bucket]] = {}
        self.clock = [0]  # counts buffers; it only ranks buckets for spilling, so a lost update is harmless
        self.stopped = False
        self._lock = threading.Lock()
        self._surveyors: dict[int, Surveyor] = {}
        self._buffers: dict[int, Words] = {}
        self._rows_done: dict[int, int] = {}

    @property
    def rows_done(self) -> int:
        return sum(list(self._rows_done.values()))

    def buckets_of(self, shape: Shape) -> list[Bucket]:
        with self._lock:
            if shape not in self.buckets:
                target = self.plan.target(shape)
                self.buckets[shape] = [Bucket(self, shape, target) for _ in range(target.parts)]
            return self.buckets[shape]

    def _buffer(self, parts: int, least_rows: int, width: int) -> tuple[Words, Words, Indices]:
        """This thread's room for products, their routes and their order."""
        # Each bucket costs a call that holds the interpreter lock, so more of them need a longer buffer.
        preferred = min(max(LEAST_BUFFER_BYTES, parts << 17), self.table_bytes // 2)
        size = max(preferred // 8, (least_rows + 2) * (width + 2))
        thread = threading.get_ident()
        if thread not in self._buffers or len(self._buffers[thread]) < size:
            self._buffers[thread] = self.memory.zeros(size)
        words, rows = self._buffers[thread], size // (width + 2) - 2
        end = rows * width + expand.SPARE_WORDS
        return words[: rows * width], words[end : end + rows], words[end + rows :].view(np.int32)

    def map(self, shard: Shard) -> None:
        """Expand a source shard, a buffer of products at a time, into the buckets."""
        thread = threading.get_ident()
        expansion = Expansion(self.plan, shard, partial(self._buffer, self.plan.target(shard.shape).parts))
        for rows in shard.block.pieces(self.memory, self.table_bytes):
            start = 0
            while start < len(rows):
                if self.stopped:
                    raise CancelledError
                end, count = expansion.expand(rows, start)
                if end <= start:
                    raise Damaged(shard.block.path, "a row does not fit its manifest")
                self._distribute(expansion, count)
                self._rows_done[thread] = self._rows_done.get(thread, 0) + end - start
                start = end
            del rows

    def _distribute(self, expansion: Expansion, count: int) -> None:
        """Add the first ``count`` products to the buckets that their routes name."""
        buckets: list[Bucket] = []
        first_part = [0]
        for shape in expansion.shapes():
            buckets += self.buckets_of(shape)
            first_part.append(len(buckets))
        ends = np.zeros(len(buckets), np.int64)
        merge.partition(expansion.routes, count, np.array(first_part, np.int64), ends, expansion.order)
        stops = ends.tolist()
        waiting = [share for share in zip(buckets, [0, *stops], stops, strict=False) if share[1] < share[2]]
        self.clock[0] += 1
        # Buckets that another thread is filling are left until the end.
        for patient in (False, True):
            busy = []
            for bucket, start, stop in waiting:
                if not bucket.lock.acquire(blocking=patient):
                    busy.append((bucket, start, stop))
                    continue
                try:
                    bucket.add(expansion.products, expansion.words, expansion.order, start, stop, spill=True)
                finally:
                    bucket.lock.release()
            waiting = busy

    def reduce(self, bucket: Bucket) -> list[Shard]:
        """The bucket's finished shards, or none if the rows are not wanted."""
        plan, memory, shards = self.plan, self.memory, []
        thread = threading.get_ident()
        if thread not in self._surveyors:
            self._surveyors[thread] = Surveyor(
                plan.rules.model, plan.rules.group, plan.layout, plan.monomials, self.wanted, memory
            )
        with bucket.lock:
            for found in bucket.merged():
                if self.stopped:
                    raise CancelledError
                rows = memory.zeros(*found.shape)
                heads, links = (memory.zeros(size * len(rows), dtype=np.int32) for size in (3, 1))
                merge.gather(found, bucket.words, plan.layout.monomial_bits, heads, links, rows)
                del found, heads, links
                bits, longest = self._surveyors[thread].survey(rows, bucket.words)
                if self.wanted.rows:
                    block = self._keep(rows, bucket, bits)
                    shards.append(Shard(bucket.shape, bucket.words, bits, longest, block))
                del rows
        return shards

    def _keep(self, rows: Rows, bucket: Bucket, bits: int) -> Block:
        if (width := bucket.words + limbs_for(bits)) < bucket.width:
            wide, rows = rows, self.memory.zeros(len(rows), width)
            rows[:] = wide[:, :width]
        if self.folder.durable:
            return Block.written(rows, self.folder, f"order-{self.plan.order:04}")
        return Block.holding(rows, self.folder, self.memory)

    def spill_all(self) -> Runs:
        """Empty every table, and list every run with its box and part."""
        runs = []
        for shape, buckets in self.buckets.items():
            for part, bucket in enumerate(buckets):
                with bucket.lock:
                    bucket.write_run()
                runs += [(shape, part, run) for run in bucket.runs]
        return runs

    def take_totals(self) -> Totals:
        totals = Totals()
        for surveyor in self._surveyors.values():
            totals.include(surveyor.take())
        return totals
