"""A compiled step on Dask: the same map and reduce, with every bucket passing through the shared directory.

A task writes files under new names and returns their description. If its worker dies, Dask runs it again,
and what the first attempt wrote is never listed.
"""

import os
import socket
from collections import Counter, deque
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

import distributed
from distributed import Client, Future

from ..storage.blocks import Block, Folder, StorageError, writing
from ..storage.layer import Shape, Shard
from ..storage.memory import LEAST_BUDGET, Memory, available, budget_within
from ..storage.records import Checkpoint, Runs, Totals, Wanted
from .mapreduce import Bucket, MapReduce, load_kernels
from .plan import Plan

Outcome = tuple[Runs, list[Shard], Totals]

MOST_TASK_ROWS = 4_000_000  # about ten seconds of work


def _prepare(probe: Path, limit: int | None) -> tuple[bool, str, int, int, int]:
    """On a worker: whether it sees the directory, its host, threads, own budget and the host's free memory."""
    worker = distributed.get_worker()
    load_kernels()
    # Dask pauses a worker at 80% of its own limit.
    limits = [size for size in (limit, int(0.7 * (worker.memory_manager.memory_limit or 0))) if size]
    budget = budget_within(min(limits)) if limits else available()
    return probe.exists(), socket.gethostname(), worker.state.nthreads, budget, int(0.7 * available())


def _map(plan: Plan, wanted: Wanted, folder: Folder, budget: int, shards: list[Shard]) -> Outcome:
    job = MapReduce(plan, wanted, Memory(budget), folder, 1)
    for shard in shards:
        job.map(shard)
    return job.spill_all(), [], Totals()


def _reduce(
    plan: Plan, wanted: Wanted, folder: Folder, budget: int, buckets: list[tuple[Shape, list[Block]]]
) -> Outcome:
    job, shards = MapReduce(plan, wanted, Memory(budget), folder, 1), []
    for shape, runs in buckets:
        bucket = Bucket(job, shape, plan.target(shape))
        bucket.runs = runs
        shards += job.reduce(bucket)
    return [], shards, job.take_totals()


class Cluster:
    """The methods of ``sweep.Threads``, with the jobs as Dask's tasks."""

    def __init__(self, client: Client, folder: Folder, memory_limit: int | None) -> None:
        """Check that every worker sees ``folder``, and find the memory that any one task may use."""
        self._client = client
        client.wait_for_workers(1)
        probe = folder.path / f"unidyn-{os.urandom(8).hex()}.tmp"
        with writing(probe, durable=True):
            pass
        try:
            # A task rather than Client.run, which would compile on the thread that answers the scheduler.
            tasks = {
                address: client.submit(
                    _prepare, probe, memory_limit, workers=address, allow_other_workers=True, pure=False
                )
                for address in client.nthreads()
            }
            reports = client.gather(tasks)
        finally:
            probe.unlink()
        for address, (sees, *_) in reports.items():
            if not sees:
                raise StorageError(
                    f"The worker {address} does not see {folder.path}. Pass a `directory` on a file system that "
                    "every worker mounts at the same path."
                )
        threads: Counter[str] = Counter()
        for _, host, count, _, _ in reports.values():
            threads[host] += count
        shares = (min(own // count, free // threads[host]) for _, host, count, own, free in reports.values())
        self.budget = max(LEAST_BUDGET, min(shares))
        self.depth = 2 * threads.total()

    def _submit(self, function: Callable[..., Outcome], job: MapReduce, work: list) -> Future:
        return self._client.submit(function, job.plan, job.wanted, job.folder, self.budget, work, pure=False)

    def map(self, job: MapReduce, sources: list[Shard], start: int) -> tuple[Future, int]:
        # Neighbouring shards share products, which a task that takes several merges before it writes them.
        share = min(MOST_TASK_ROWS, sum(shard.block.count for shard in sources) // self.depth)
        end, rows = start + 1, sources[start].block.count
        while end < len(sources) and rows + sources[end].block.count <= share:
            rows += sources[end].block.count
            end += 1
        return self._submit(_map, job, sources[start:end]), end

    def reduce(self, job: MapReduce, due: deque[Bucket]) -> tuple[Future, list[Bucket]]:
        buckets, rows = [], 0
        while due and rows < MOST_TASK_ROWS // 4:
            buckets.append(due.popleft())
            rows += sum(run.count for run in buckets[-1].runs)
        return self._submit(_reduce, job, [(bucket.shape, bucket.runs) for bucket in buckets]), buckets

    def wait(self, futures: Collection[Future]) -> Collection[Future]:
        with suppress(TimeoutError), self._client.as_current():
            distributed.wait(list(futures), 0.2, "FIRST_COMPLETED")
        return [future for future in futures if future.status not in ("pending", "lost")]

    def collect(self, job: MapReduce, future: Future, state: Checkpoint) -> None:
        runs, shards, totals = future.result()
        # The caller's own folder object keeps a temporary directory alive.
        for block in [run for _, _, run in runs] + [shard.block for shard in shards]:
            block.folder = job.folder
        for shape, part, run in runs:
            job.buckets_of(shape)[part].runs.append(run)
        state.shards += shards
        state.totals.include(totals)

    def abandon(self, futures: Collection[Future]) -> None:
        with suppress(Exception):  # the client may be what failed
            self._client.cancel(list(futures))
