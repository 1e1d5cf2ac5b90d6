"""One compiled step: hands out the map and reduce jobs in order, pass after pass, and takes checkpoints."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from contextvars import copy_context
from dataclasses import replace
from time import monotonic
from typing import TYPE_CHECKING

from ..storage.blocks import Block
from ..storage.faults import NoRoom
from ..storage.layer import Shard
from ..storage.records import Checkpoint, Pass
from .buckets import Bucket
from .mapreduce import MapReduce

if TYPE_CHECKING:
    from .cluster import Cluster

CHECKPOINT_SECONDS = 600.0
PASSES_BEFORE_GIVING_UP = 100


def _started_pool(count: int) -> tuple[ThreadPoolExecutor | None, int]:
    """A pool whose threads all run already, and their number: fewer than ``count`` if the system allows no more."""
    while count:
        pool, together = ThreadPoolExecutor(count, "sympy_unidyn"), threading.Event()
        try:
            for _ in range(count):
                pool.submit(together.wait)
            return pool, count
        except RuntimeError:  # "can't start new thread"
            together.set()
            pool.shutdown()
            count //= 2
        finally:
            together.set()
    return None, 0


class _Finished(Future):
    """The result of a job that ran at once. It needs none of a future's locks."""

    def __init__(self, shards: list[Shard] | None) -> None:
        self._shards = shards

    def result(self, timeout: float | None = None) -> list[Shard] | None:
        return self._shards


class Threads:
    """Keeps ``depth`` jobs under way in this process. With no thread they run at once, which suits a tiny step."""

    def __init__(self, count: int) -> None:
        self._pool, count = _started_pool(count)
        self.depth = max(1, 2 * count)

    def _submit(self, function: Callable[..., list[Shard] | None], argument: Shard | Bucket) -> Future:
        if self._pool is not None:
            return self._pool.submit(copy_context().run, function, argument)  # the context holds size_limit
        return _Finished(function(argument))

    def map(self, job: MapReduce, sources: list[Shard], start: int) -> tuple[Future, int]:
        """Start on some shards from ``start``. Returns a future, and where the next job is to start."""
        return self._submit(job.map, sources[start]), start + 1

    def reduce(self, job: MapReduce, due: deque[Bucket]) -> tuple[Future, list[Bucket]]:
        bucket = due.popleft()
        return self._submit(job.reduce, bucket), [bucket]

    def wait(self, futures: Collection[Future]) -> Collection[Future]:
        """The futures that finish within a moment."""
        return wait(futures, 0.2, FIRST_COMPLETED).done if self._pool else list(futures)

    def collect(self, job: MapReduce, future: Future, state: Checkpoint) -> None:
        """Record what a finished job made, or raise its error."""
        state.shards += future.result() or []

    def abandon(self, futures: Collection[Future] = ()) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


class Sweep:
    """Brings ``state`` to the end of its step. ``consume`` discards each source once it is used.

    ``report`` is told the pass and the source rows that it has done.
    """

    def __init__(
        self,
        job: MapReduce,
        sources: list[Shard],
        state: Checkpoint,
        workers: "Threads | Cluster",
        consume: bool,
        save: Callable[[Checkpoint], None] | None,
        report: Callable[[int, int], None],
    ) -> None:
        """Nothing starts until ``run``."""
        self._job, self._sources, self._state, self._workers = job, sources, state, workers
        self._consume, self._save, self._report = consume, save, report
        self._mapping: dict[Future, range] = {}
        self._reducing: dict[Future, list[Bucket]] = {}
        self._due: deque[Bucket] = deque()
        # Runs that the last checkpoint lists outlive their merging until the next one, if there is room.
        self._listed = {run for _, _, run in state.runs}
        self._merged: list[Block] = []
        self._deadline = monotonic() + CHECKPOINT_SECONDS

    def run(self) -> None:
        """Sweep until no bucket is left deferred."""
        job, state = self._job, self._state
        for shape, part, run in state.runs:
            job.buckets_of(shape)[part].runs.append(run)
        job.folder.relieve = self._relieve
        try:
            for passes in itertools.count(1):
                whole = state.cursor == 0
                self._pass()
                if not (deferred := state.share.deferred):
                    break
                stuck = whole and deferred == state.share.only
                if stuck or self._consume or passes == PASSES_BEFORE_GIVING_UP:
                    raise job.folder.refusal()
                job.share = state.share = Pass(state.share.number + 1, deferred)
                state.cursor = 0
                self._checkpoint()
        finally:
            job.stopped, job.folder.relieve = True, None
            self._workers.abandon([*self._mapping, *self._reducing])
        self._discard_merged()

    def _pass(self) -> None:
        """Expand the sources from the cursor on, and reduce each box once they have all passed it."""
        job, state, workers, sources = self._job, self._state, self._workers, self._sources
        rows_mapped = sum(shard.block.count for shard in sources[: state.cursor])
        rows_before, passed, rested = rows_mapped - job.rows_done, -1, state.cursor
        ends = [
            job.plan.target(shape).last_source + 1 for shape in {key[0] for key in state.share.only or ()}
        ]
        end = max(ends, default=len(sources))
        while True:
            if passed != (
                passed := min((span.start for span in self._mapping.values()), default=state.cursor)
            ):
                self._due += job.complete_buckets(passed if passed < end else len(sources))
            pausing = self._save is not None and monotonic() > self._deadline and state.cursor > rested
            self._start_jobs(0 if pausing else end)
            if not self._mapping and not self._reducing:
                totals, balance = job.take_sums()
                state.totals.include(totals)
                state.balance = state.balance.plus(balance)
                if state.cursor >= end:
                    return
                self._checkpoint()
                rested = state.cursor
                continue
            for future in workers.wait([*self._mapping, *self._reducing]):
                rows_mapped += self._collect(future)
            self._report(state.share.number, max(rows_mapped, rows_before + job.rows_done))

    def _start_jobs(self, end: int) -> None:
        job, state, workers = self._job, self._state, self._workers
        while len(self._mapping) + len(self._reducing) < workers.depth:
            if self._due:
                future, buckets = workers.reduce(job, self._due)
                self._reducing[future] = buckets
            elif state.cursor < end:
                future, following = workers.map(job, self._sources, state.cursor)
                self._mapping[future], state.cursor = range(state.cursor, following), following
            else:
                break

    def _collect(self, future: Future) -> int:
        """Record a finished job, and discard what it has used up. Returns the source rows that it expanded."""
        self._workers.collect(self._job, future, self._state)
        blocks = [self._sources[place].block for place in self._mapping.pop(future, ())]
        for block in blocks if self._consume else ():
            block.discard()
        for bucket in self._reducing.pop(future, ()):
            with bucket.lock:
                runs, bucket.runs = bucket.runs, []
            for run in runs:
                if run in self._listed:
                    self._merged.append(run)
                else:
                    run.discard()
        return sum(block.count for block in blocks)

    def _discard_merged(self) -> bool:
        found = bool(self._merged)
        with suppress(IndexError):  # several threads may be at it
            while True:
                self._merged.pop().discard()
        return found

    def _relieve(self, urgent: bool) -> bool:
        """Free some disk: runs that are merged already, or for an urgent file those of the largest idle bucket."""
        if self._discard_merged():
            return True
        holders = [bucket for bucket in self._job.live_buckets() + list(self._due) if urgent and bucket.runs]
        for bucket in sorted(holders, key=lambda bucket: -sum(run.file_size for run in list(bucket.runs))):
            if bucket.give_way():
                return True
        return False

    def _checkpoint(self) -> None:
        """Save the step at rest. If the tables would not fit on disk, a restart does their buckets again."""
        job, state, folder = self._job, self._state, self._job.folder
        if self._save is not None:
            held = [bucket for bucket in job.live_buckets() if bucket.rows_in_memory]
            # Compression at least halves the rows of a sizeable table.
            fits = (
                sum(4 * bucket.rows_in_memory * bucket.width for bucket in held) < folder.limit - folder.used
            )
            state.runs = job.spill_all() if fits else job.runs()
            share = replace(
                state.share, deferred=state.share.deferred | {(b.shape, b.part) for b in held if not fits}
            )
            with suppress(NoRoom):
                self._save(replace(state, share=share))
                self._listed = {run for _, _, run in state.runs}
        self._discard_merged()
        self._deadline = monotonic() + CHECKPOINT_SECONDS
