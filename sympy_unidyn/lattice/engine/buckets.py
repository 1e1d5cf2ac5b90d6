"""A bucket collects the products for one share of one box's strings: in a hash table, and in *runs* on disk."""

import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Indices, Rows
from ..compiled import merge, sorting
from ..storage.blocks import Block
from ..storage.faults import Damaged, NoRoom
from ..storage.layer import Shape
from ..storage.memory import whole_pages
from .plan import Target

if TYPE_CHECKING:
    from .mapreduce import MapReduce

MOST_LOAD = 0.72
PIECE_BYTES = 1 << 20  # of a run that is read back: it stays in the cache until it is added
ALL_ROWS = np.zeros(0, np.int32)


def sort_rows(rows: Rows, words: int) -> None:
    sorting.sort(rows, words, np.empty(sorting.STACK_WORDS, np.int64))


class Bucket:
    """Methods other than ``spill`` and ``give_way`` are called with ``lock`` held.

    A bucket whose run finds no room on disk, or comes back damaged, is *deferred*: it drops all that it has and
    takes no more, and a later pass over the source fills it again.
    """

    def __init__(self, job: "MapReduce", shape: Shape, part: int, target: Target) -> None:
        self.shape, self.part, self.words, self.width = shape, part, target.words, target.words + target.limbs
        self.last_source, self.lock = target.last_source, threading.Lock()
        self.runs: list[Block] = []
        self.most_slots = max(64, job.table_bytes // (8 * self.width))
        self._memory, self._folder, self._clock = job.memory, job.folder, job.clock
        self._deferred, self._monomial_bits = job.share.deferred, job.plan.layout.monomial_bits
        self.open = job.share.includes((shape, part))
        self._table: Rows | None = None
        self._taken = self._last_use = 0
        job.memory.watch(self)

    @property
    def rows_in_memory(self) -> int:
        return self._taken

    def _insert(self, table: Rows, rows: Rows, words: int, order: Indices, *span: int) -> int:
        pending = np.empty(merge.PENDING_WORDS, np.int64)
        return merge.insert(table, self.words, self._monomial_bits, rows, words, order, *span, pending)

    def add(self, rows: Rows, words: int, order: Indices, start: int, stop: int, spill: bool) -> None:
        """Add ``rows[order[start:stop]]``. A table at its largest is spilled if ``spill``, or else grows on."""
        needed = (self._taken + stop - start) / MOST_LOAD
        if spill and needed > self.most_slots:
            self.write_run()
            needed = (stop - start) / MOST_LOAD
        if not self.open:
            return
        if self._table is None or needed > len(self._table):
            slots = max(int(needed) + 1, 0 if self._table is None else 2 * len(self._table))
            slots = min(self.most_slots, whole_pages(8 * self.width * slots) // (8 * self.width))
            table = self._memory.zeros(max(slots, int(needed) + 1), self.width)
            if (old := self.take_rows()) is not None:
                self._taken = self._insert(table, old, self.words, ALL_ROWS, 0, len(old))
            self._table = table
        self._taken += self._insert(self._table, rows, words, order, start, stop)
        self._last_use = self._clock[0]

    def take_rows(self) -> Rows | None:
        table, self._table, self._taken = self._table, None, 0
        count = 0 if table is None else merge.compact(table, self.words)
        return table[:count] if table is not None and count else None

    def write_run(self) -> None:
        if (rows := self.take_rows()) is not None:
            sort_rows(rows, self.words)
            try:
                self.runs.append(Block.written(rows, self.words, self._folder, "spill", urgent=False))
            except NoRoom:
                self.defer()

    def defer(self) -> None:
        self._deferred.add((self.shape, self.part))
        self.open, self._table, self._taken = False, None, 0
        while self.runs:
            self.runs.pop().discard()

    def give_way(self) -> bool:
        """Defer the bucket for the sake of another file, unless it is in use or finished."""
        if not self.lock.acquire(blocking=False):
            return False
        try:
            if was_open := self.open:
                self.defer()
            return was_open
        finally:
            self.lock.release()

    def spill_priority(self) -> float:
        table = self._table
        return 0 if table is None else table.nbytes * (1 + self._clock[0] - self._last_use)

    def spill(self) -> None:
        if self.lock.acquire(blocking=False):
            try:
                self.write_run()
            finally:
                self.lock.release()

    def _add_run(self, run: Block, share: int = 0, shares: int = 1) -> None:
        for rows in run.pieces(self._memory, PIECE_BYTES):
            order, count = ALL_ROWS, len(rows)
            if shares > 1:
                order = self._memory.zeros(len(rows), dtype=np.int32)
                count = merge.select(rows, self.words, self._monomial_bits, share, shares, order)
            self.add(rows, self.words, order, 0, count, spill=False)
            del rows, order

    def _add_runs(self) -> list[Block]:
        """Add runs to the table while they are sure to fit. If some are left, it is written and listed with them."""
        left = sorted(self.runs, key=lambda run: run.count)
        while left and self._taken + left[-1].count <= MOST_LOAD * self.most_slots:
            self._add_run(left.pop())
        if left:
            known = len(self.runs)
            self.write_run()
            left += self.runs[known:]
        return left if self.open else []

    def merged(self) -> Iterator[Rows]:
        """The final rows, in several disjoint shares if one table could not hold them. None if it is deferred."""
        share = 0
        try:
            left = self._add_runs()
            shares = int(sum(run.count for run in left) / MOST_LOAD / self.most_slots) + 1
            for share in range(shares):
                for run in left:
                    self._add_run(run, share, shares)
                if (found := self.take_rows()) is not None:
                    yield found
                del found
        except Damaged:
            if share:  # the first share read it whole, and has been counted
                raise
            self.defer()
        self.open = False
