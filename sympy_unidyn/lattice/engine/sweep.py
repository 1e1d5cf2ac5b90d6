"""One compiled step: hands out the map and reduce jobs in order, and takes checkpoints."""

from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from time import monotonic
from typing import TYPE_CHECKING

from ..storage.layer import Shard
from ..storage.records import Checkpoint
from .mapreduce import Bucket, MapReduce

if TYPE_CHECKING:
    from .cluster import Cluster

CHECKPOINT_SECONDS = 600.0


class Threads:
    """Keeps ``depth`` jobs under way in this process. With no thread they run at once, which suits a tiny step."""

    def __init__(self, count: int) -> None:
        self.depth = max(1, 2 * count)
        self._pool = ThreadPoolExecutor(count, "sympy_unidyn") if count else None

    def _submit(self, function: Callable[..., list[Shard] | None], argument: Shard | Bucket) -> Future:
        if self._pool is not None:
            return self._pool.submit(copy_context().run, function, argument)  # the context holds size_limit
        future: Future = Future()
        future.set_result(function(argument))
        return future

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


def sweep(
    job: MapReduce,
    sources: list[Shard],
    state: Checkpoint,
    workers: "Threads | Cluster",
    consume: bool,
    save: Callable[[Checkpoint], None] | None,
    report: Callable[[int], None],
) -> None:
    """Bring ``state`` to the end of the step. ``consume`` discards each source once it is used."""
    for shape, part, run in state.runs:
        job.buckets_of(shape)[part].runs.append(run)
    # Runs that the last checkpoint lists must outlive their merging, until the next one is saved.
    listed = {run for _, _, run in state.runs}
    rows_before = rows_mapped = sum(shard.block.count for shard in sources[: state.cursor])
    mapping: dict[Future, range] = {}
    reducing: dict[Future, list[Bucket]] = {}
    due: deque[Bucket] = deque()
    passed, deadline = -1, monotonic() + CHECKPOINT_SECONDS
    try:
        while True:
            if passed != (passed := min((span.start for span in mapping.values()), default=state.cursor)):
                for shape in list(job.buckets):
                    if job.plan.target(shape).last_source < passed:
                        due += job.buckets.pop(shape)
            pausing = save is not None and monotonic() > deadline
            while len(mapping) + len(reducing) < workers.depth:
                if due:
                    future, buckets = workers.reduce(job, due)
                    reducing[future] = buckets
                elif state.cursor < len(sources) and not pausing:
                    future, end = workers.map(job, sources, state.cursor)
                    mapping[future], state.cursor = range(state.cursor, end), end
                else:
                    break
            if not mapping and not reducing:
                state.runs = job.spill_all()
                state.totals.include(job.take_totals())
                if state.cursor == len(sources) or save is None:
                    return
                save(state)
                listed = {run for _, _, run in state.runs}
                future, end = workers.map(job, sources, state.cursor)
                mapping[future], state.cursor = range(state.cursor, end), end
                deadline = monotonic() + CHECKPOINT_SECONDS
            for future in workers.wait([*mapping, *reducing]):
                workers.collect(job, future, state)
                for place in mapping.pop(future, ()):
                    rows_mapped += sources[place].block.count
                    if consume:
                        sources[place].block.discard()
                for bucket in reducing.pop(future, ()):
                    for run in set(bucket.runs) - listed:
                        run.discard()
            report(max(rows_mapped, rows_before + job.rows_done))
    finally:
        job.stopped = True
        workers.abandon([*mapping, *reducing])
