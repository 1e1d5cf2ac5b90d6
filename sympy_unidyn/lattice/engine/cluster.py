"""A compiled step on Dask: the same map and reduce, with every bucket passing through the shared directory.

A task writes files under new names and returns their description. If its worker dies, Dask runs it again,
and what the first attempt wrote is never listed.
"""

import os
import socket
import sys
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache, partial
from time import monotonic
from typing import NamedTuple

import distributed
from distributed import Client, Future, KilledWorker
from distributed.comm import CommClosedError

from ...errors import UniDynError
from ..storage.blocks import Block
from ..storage.faults import StorageError
from ..storage.folder import Folder
from ..storage.layer import Shard
from ..storage.memory import LEAST_BUDGET, Memory, budget_within
from ..storage.records import Balance, BucketKey, Checkpoint, Pass, Runs, Totals
from ..storage.resources import available
from .buckets import Bucket
from .mapreduce import MapReduce, Step, load_kernels

MOST_TASK_ROWS = 4_000_000  # about ten seconds of work
ROLL_CALL_SECONDS = 2.0  # how often the workers are counted, since a batch queue starts them when it can


class ClusterFailure(UniDynError):
    """The scheduler is gone, or a task ends every worker that takes it."""


class Workplace(NamedTuple):
    """What a task needs besides its work."""

    folder: Folder
    probe: str  # a file that a worker must see there
    memory_limit: int | None
    budget: int


class Outcome(NamedTuple):
    runs: Runs
    shards: list[Shard]
    deferred: set[BucketKey]
    totals: Totals
    balance: Balance


@lru_cache(maxsize=64)
def _own_budget(address: str, probe: str, limit: int | None) -> int:
    """A worker's budget for each thread. It is measured once in a run, before the tasks hold any arrays."""
    worker = distributed.get_worker()
    load_kernels()
    # Dask pauses a worker at 80% of its own limit.
    limits = [size for size in (limit, int(0.7 * (worker.memory_manager.memory_limit or 0))) if size]
    return (budget_within(min(limits)) if limits else available()) // worker.state.nthreads


def _prepare(place: Workplace) -> int:
    """The budget of a task on this worker. Every task asks, since the worker may have only just joined."""
    address = distributed.get_worker().address
    if not (place.folder.path / place.probe).exists():
        raise StorageError(
            f"The worker {address} does not see {place.folder.path}. Pass a `directory` on a file system that "
            "every worker mounts at the same path."
        )
    return max(LEAST_BUDGET, min(place.budget, _own_budget(address, place.probe, place.memory_limit)))


def _introduce(place: Workplace) -> tuple[int, str, int, int]:
    """A worker's budget for a task, its host, its threads, and the memory that the host has for them all."""
    budget, threads = _prepare(place), distributed.get_worker().state.nthreads
    return budget, socket.gethostname(), threads, int(0.7 * available())


def _map(place: Workplace, step: Step, share: Pass, shards: list[Shard]) -> Outcome:
    job = MapReduce(
        step, replace(share, deferred=set(share.deferred)), Memory(_prepare(place)), place.folder, 1
    )
    for shard in shards:
        job.map(shard)
    return Outcome(job.spill_all(), [], job.share.deferred - share.deferred, *job.take_sums())


def _reduce(place: Workplace, step: Step, buckets: dict[BucketKey, list[Block]]) -> Outcome:
    job, shards = MapReduce(step, Pass(), Memory(_prepare(place)), place.folder, 1), []
    for (shape, part), runs in buckets.items():
        bucket = Bucket(job, shape, part, step.plan.target(shape))
        bucket.runs = list(runs)
        shards += job.reduce(bucket)
        for run in set(bucket.runs) - set(runs):
            run.discard()
    return Outcome([], shards, job.share.deferred, *job.take_sums())


class Cluster:
    """The methods of ``sweep.Threads``, with the jobs as Dask's tasks."""

    def __init__(self, client: Client, folder: Folder, memory_limit: int | None) -> None:
        """Check that every worker sees ``folder``, and find the memory that any one task may use."""
        self._client, self._largest_output, self._roll_call_due = client, 0, 0.0
        self._place = Workplace(folder, f"unidyn-{os.urandom(8).hex()}.tmp", memory_limit, sys.maxsize)
        folder.write(self._place.probe, [])
        try:
            with self._connected():
                client.wait_for_workers(1)
                # A task rather than Client.run, which would compile on the thread that answers the scheduler.
                submit = partial(client.submit, _introduce, self._place, allow_other_workers=True, pure=False)
                reports = client.gather([submit(workers=address) for address in client.nthreads()])
        except BaseException:
            self.close()
            raise
        threads: Counter[str] = Counter()
        for _, host, count, _ in reports:
            threads[host] += count
        shares = [min(own, free // threads[host]) for own, host, _, free in reports]
        self.budget, self._threads = max(LEAST_BUDGET, min(shares, default=0)), threads.total()
        self._place = self._place._replace(budget=self.budget)

    def close(self) -> None:
        self._place.folder.remove(self._place.probe)

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """Put Dask's many ways of saying that the cluster has failed into one error."""
        again = "and repeat the call; with `directory`, it resumes from what was finished."
        try:
            yield
        except KilledWorker as error:
            advice = "Their logs say why. If they ran out of memory, pass a lower memory_limit"
            raise ClusterFailure(f"One task has ended several workers in turn. {advice} {again}") from error
        except Exception as error:
            lost = isinstance(error, CancelledError | CommClosedError) or self._client.status != "running"
            if not lost or isinstance(error, UniDynError):
                raise
            raise ClusterFailure(
                f"The connection to the Dask scheduler is lost. Restore it {again}"
            ) from error

    @property
    def depth(self) -> int:
        if monotonic() > self._roll_call_due:
            with self._connected():
                self._threads = sum(self._client.nthreads().values())
            self._roll_call_due = monotonic() + ROLL_CALL_SECONDS
        return 2 * max(1, self._threads)

    def _submit(self, function: Callable[..., Outcome], job: MapReduce, *work: object) -> Future:
        with self._connected():
            return self._client.submit(partial(function, self._place, job.step, *work), pure=False)

    def map(self, job: MapReduce, sources: list[Shard], start: int) -> tuple[Future, int]:
        # Neighbouring shards share products, which a task that takes several merges before it writes them.
        share = min(MOST_TASK_ROWS, sum(shard.block.count for shard in sources) // self.depth)
        end, rows = start + 1, sources[start].block.count
        while end < len(sources) and rows + sources[end].block.count <= share:
            rows += sources[end].block.count
            end += 1
        copy = replace(job.share, deferred=set(job.share.deferred))
        return self._submit(_map, job, copy, sources[start:end]), end

    def reduce(self, job: MapReduce, due: deque[Bucket]) -> tuple[Future, list[Bucket]]:
        buckets, rows = [], 0
        while due and rows < MOST_TASK_ROWS // 4:
            buckets.append(due.popleft())
            rows += sum(run.count for run in buckets[-1].runs)
        return self._submit(_reduce, job, {(b.shape, b.part): b.runs for b in buckets if b.open}), buckets

    def wait(self, futures: Collection[Future]) -> Collection[Future]:
        with self._connected(), suppress(TimeoutError), self._client.as_current():
            distributed.wait(list(futures), 0.2, "FIRST_COMPLETED")
        return [future for future in futures if future.status not in ("pending", "lost")]

    def collect(self, job: MapReduce, future: Future, state: Checkpoint) -> None:
        """Take over a task's files. Tasks cannot count the disk together, so room is kept for those under way."""
        with self._connected():
            outcome: Outcome = future.result()
        folder = job.folder
        blocks = [run for _, _, run in outcome.runs] + [shard.block for shard in outcome.shards]
        for block in blocks:
            block.folder = folder  # the caller's own folder object keeps a temporary directory alive
        folder.count(size := sum(block.file_size for block in blocks))
        job.share.deferred |= outcome.deferred
        for shape, part, run in outcome.runs:
            job.buckets_of(shape)[part].runs.append(run)
        for shape, part in outcome.deferred | {run[:2] for run in outcome.runs}:
            if shape in job.buckets and (shape, part) in job.share.deferred:
                job.buckets[shape][part].defer()
        state.shards += outcome.shards
        state.totals.include(outcome.totals)
        state.balance = state.balance.plus(outcome.balance)
        self._largest_output = max(self._largest_output, size)
        reserve = min(self._largest_output * self.depth, folder.limit // 4)
        while folder.used + reserve > folder.limit and folder.relieve is not None and folder.relieve(True):
            pass

    def abandon(self, futures: Collection[Future]) -> None:
        with suppress(Exception):  # the client may be what failed
            self._client.cancel(list(futures))
