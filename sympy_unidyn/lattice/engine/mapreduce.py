"""The two jobs of a compiled step. Threads, spilling and Dask all run these.

``map`` expands a source shard and adds the products into buckets. ``reduce`` merges a bucket with its runs into
finished shards, and adds those to the sums.
"""

import threading
from concurrent.futures import CancelledError
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Indices, Rows, Words
from ..compiled import expand, merge
from ..storage.blocks import Block
from ..storage.faults import Damaged
from ..storage.folder import Folder
from ..storage.layer import Shape, Shard, limbs_for
from ..storage.memory import Memory
from ..storage.records import Balance, Pass, Runs, Totals, Wanted
from .buckets import ALL_ROWS, Bucket, sort_rows
from .checks import Checks
from .expansion import Expansion, load_model_kernels
from .plan import Plan
from .totals import Surveyor

LEAST_BUFFER_BYTES = 4 << 20


def table_bytes(budget: int, workers: int) -> int:
    """The largest table. A worker holds a few arrays of this size that cannot be spilled."""
    return min(256 << 20, budget // (8 * workers))


def load_kernels() -> None:
    """Compile the kernels, or load them from the cache, before the memory that is left gets measured."""
    flat, rows, short = np.zeros(32, np.int64), np.zeros((0, 2), np.int64), np.zeros(1, np.int32)
    load_model_kernels()
    sort_rows(rows, 1)
    merge.partition(flat, 0, flat, flat, short)
    merge.insert(rows, 1, 1, rows, 1, ALL_ROWS, 0, 0, flat)
    merge.compact(rows, 1)
    merge.reaching(rows, rows, 1, 1, 1)
    merge.select(rows, 1, 1, 0, 1, short)
    merge.gather(rows, 1, 1, short, short, rows)


class Step(NamedTuple):
    """What every job of a step is told. It holds no rows, so it can be sent to a worker."""

    plan: Plan
    wanted: Wanted
    checks: Checks
    sorts: bool  # whether finished rows are sorted, as they should be if they may go to disk


class MapReduce:
    """The state that the threads of one process share during a step."""

    def __init__(self, step: Step, share: Pass, memory: Memory, folder: Folder, workers: int) -> None:
        self.step, self.plan, self.share, self.memory, self.folder = step, step.plan, share, memory, folder
        self.table_bytes = table_bytes(memory.budget, workers)
        self.buckets: dict[Shape, list[Bucket]] = {}
        self.clock = [0]  # counts buffers; it only ranks buckets for spilling, so a lost update is harmless
        self.stopped = False
        self._lock = threading.Lock()
        self._surveyors: dict[int, Surveyor] = {}
        self._buffers: dict[int, Words] = {}
        self._rows_done: dict[int, int] = {}
        self._balance = Balance()

    @property
    def rows_done(self) -> int:
        return sum(list(self._rows_done.values()))

    def buckets_of(self, shape: Shape) -> list[Bucket]:
        if (known := self.buckets.get(shape)) is not None:
            return known
        with self._lock:
            if shape not in self.buckets:
                target = self.plan.target(shape)
                self.buckets[shape] = [Bucket(self, shape, part, target) for part in range(target.parts)]
            return self.buckets[shape]

    def _enter(self, part: Balance) -> None:
        if any(part):
            with self._lock:
                self._balance = self._balance.plus(part)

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
        thread, checked = threading.get_ident(), self.share.number == 1
        expansion = Expansion(self.plan, shard, partial(self._buffer, self.plan.target(shard.shape).parts))
        for rows in shard.block.pieces(self.memory, self.table_bytes):
            start = 0
            while start < len(rows):
                if self.stopped:
                    raise CancelledError
                end, count = expansion.expand(rows, start)
                if end <= start:
                    raise Damaged(shard.block.path, "a row does not fit its manifest")
                if checked:
                    self._enter(self.step.checks.of_products(expansion.products, count, expansion.words))
                self._distribute(expansion, count)
                self._rows_done[thread] = self._rows_done.get(thread, 0) + end - start
                start = end
            if checked:
                self._enter(self.step.checks.of_sources(rows, shard))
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
        shares = zip(buckets, [0, *stops], stops, strict=False)
        waiting = [(bucket, start, stop) for bucket, start, stop in shares if start < stop and bucket.open]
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
                plan.rules.model, plan.rules.group, plan.layout, plan.monomials, self.step.wanted, memory
            )
        with bucket.lock:
            for found in bucket.merged():
                if self.stopped:
                    raise CancelledError
                rows = self._gathered(found, bucket.words)
                del found
                bits, longest = self._surveyors[thread].survey(rows, bucket.words)
                if self.step.wanted.rows:
                    rows = self._narrowed(rows, bucket.words + limbs_for(bits))
                    shards.append(
                        Shard(bucket.shape, bucket.words, bits, longest, self._keep(rows, bucket.words))
                    )
                self._enter(self.step.checks.of_finished(rows, bucket.words, bucket.shape))
                del rows
        return shards

    def _gathered(self, found: Rows, words: int) -> Rows:
        """The rows with those of each string adjacent."""
        if self.step.sorts:
            sort_rows(found, words)
            return found
        rows = self.memory.zeros(*found.shape)
        lists = self.memory.zeros(4 * len(rows), dtype=np.int32)
        heads, links = lists[len(rows) :], lists[: len(rows)]
        merge.gather(found, words, self.plan.layout.monomial_bits, heads, links, rows)
        return rows

    def _narrowed(self, rows: Rows, width: int) -> Rows:
        """Without spare limbs. Rows that were sorted in their table must also not keep that in memory."""
        if width >= rows.shape[1] and (self.folder.durable or not self.step.sorts):
            return rows
        narrow = self.memory.zeros(len(rows), min(width, rows.shape[1]))
        narrow[:] = rows[:, :width]
        return narrow

    def _keep(self, rows: Rows, words: int) -> Block:
        if self.folder.durable:
            return Block.written(rows, words, self.folder, f"order-{self.plan.order:04}")
        return Block.holding(rows, words, self.folder, self.memory)

    def live_buckets(self) -> list[Bucket]:
        with self._lock:
            return [bucket for buckets in self.buckets.values() for bucket in buckets if bucket.open]

    def complete_buckets(self, passed: int) -> list[Bucket]:
        """Take out the buckets that no source shard from ``passed`` on can reach."""
        with self._lock:
            shapes = [shape for shape, parts in self.buckets.items() if parts[0].last_source < passed]
            return [bucket for shape in shapes for bucket in self.buckets.pop(shape) if bucket.open]

    def spill_all(self) -> Runs:
        """Empty every table, and list every run with its box and part."""
        for bucket in self.live_buckets():
            with bucket.lock:
                bucket.write_run()
        return self.runs()

    def runs(self) -> Runs:
        return [(bucket.shape, bucket.part, run) for bucket in self.live_buckets() for run in bucket.runs]

    def take_sums(self) -> tuple[Totals, Balance]:
        """What has been summed since the last call. No job may be under way."""
        totals, balance, self._balance = Totals(), self._balance, Balance()
        for surveyor in self._surveyors.values():
            totals.include(surveyor.take())
        return totals, balance
