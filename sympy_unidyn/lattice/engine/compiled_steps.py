"""The compiled engine's steps. Importing this module imports Numba."""

from functools import partial
from time import monotonic
from typing import TYPE_CHECKING

from ..compiled.rule_tables import Rules
from ..models.model import Model, Sums
from ..models.symmetry import Group
from ..storage.blocks import Block
from ..storage.compression import chunk_rows, compressed
from ..storage.folder import Folder
from ..storage.layer import PackedLayer
from ..storage.memory import LEAST_BUDGET, MB, Memory, budget_within, size_text
from ..storage.records import Checkpoint, Sizing, Wanted
from ..storage.resources import address_room, resident
from .buckets import sort_rows
from .checks import Checks, ChecksumMismatch, functional_for, load_checks
from .expansion import load_expansion, rules_for
from .forecast import Forecast, Size
from .mapreduce import MapReduce, Step, load_kernels, table_bytes
from .meter import Meter
from .plan import Plan, sweep_order
from .sweep import Sweep, Threads
from .totals import Surveyor

if TYPE_CHECKING:
    from .stepping import History, Options

LEAST_THREADED_ROWS = 2000
LEAST_THREADED_SHARD = (
    400  # rows, on average: handing a job to a thread costs what the fast kernel takes for these
)
LONG_STEP_ROWS = (
    4_000_000  # from here on even one worker gets a thread, so that progress is shown within a shard
)
LEAST_FORECAST_BYTES = 16 * MB  # of a layer: smaller ones take no time, and still grow erratically
THREAD_ADDRESSES = 320 * MB  # four times a thread's stack and heap, which count under ``ulimit -v``
BUDGET_SECONDS = 2.0  # how often the default budget follows what other processes take


class CompiledEngine:
    """Runs the compiled steps of a run that goes to order ``last``, and keeps every layer if ``keep``."""

    def __init__(self, history: "History", options: "Options", meter: Meter, last: int, keep: bool) -> None:
        """Load the kernels, here or on the workers."""
        self._history, self._options, self._meter = history, options, meter
        self._last, self._keep = last, keep
        self._rules = rules_for(history.model, history.group)
        self._functional = functional_for(history.model, history.group)
        self._sizes: dict[int, Size] = {}
        self._most_budget, self._budget_due, self._sizing_due = 0, 0.0, 0.0
        self._cluster = None
        if options.client is None:
            if options.memory_limit is not None:
                budget_within(options.memory_limit)  # a hopeless limit is refused before the wait
            load_kernels()
            load_expansion(self._rules)
            load_checks(self._functional)
        else:
            from .cluster import Cluster

            history.folder.durable = True
            self._cluster = Cluster(options.client, history.folder, options.memory_limit)

    def close(self) -> None:
        if self._cluster is not None:
            self._cluster.close()

    def step(
        self, order: int, source: PackedLayer, growth: float, consume: bool, wanted: Wanted
    ) -> tuple[Sums, PackedLayer]:
        """The sums and the layer of ``order``. ``consume`` allows each shard of ``source`` to go once it is used."""
        history, store, folder = self._history, self._history.store, self._history.folder
        source.shards.sort(key=lambda shard: sweep_order(shard.shape))
        count, sizing = self._sizing(growth)
        state, save = Checkpoint(sizing), None
        # A layer that was packed just now has no manifest, so a checkpoint could not refer to it.
        if store is not None and all(shard.block.name for shard in source.shards):
            state = store.checkpoint(order, source, wanted.rows) or state
            save = partial(store.save_checkpoint, order, source, wanted.rows)
        done = sum(shard.block.count for shard in source.shards[: state.cursor])
        self._meter.begin(order, history.records[order - 1].sums.strings, source.rows, growth, done)
        self._look_ahead(order, source, state)

        plan, new_bytes = (
            Plan(self._rules, order, source, state.sizing),
            growth * self._sizes[order - 1].in_memory,
        )
        checks = Checks(plan, source, self._functional, hashed=folder.durable)
        sorts = wanted.rows and (folder.durable or 4 * new_bytes > history.memory.budget)
        job = MapReduce(Step(plan, wanted, checks, sorts), state.share, history.memory, folder, count)
        sources = source.shards
        if self._cluster is not None:
            sources = [shard._replace(block=_on_disk(shard.block, shard.words, folder)) for shard in sources]
        # A second pass needs the source again, so that goes only where the disk cannot run out.
        consume = consume and 16 * max(new_bytes, 64 * MB) < folder.limit - folder.used
        workers = self._cluster or Threads(count if self._repays_threads(source, count) else 0)
        Sweep(job, sources, state, workers, consume, save, self._report).run()
        try:
            checks.settle(order, state.balance, state.totals.norm if wanted.norm else None)
        except ChecksumMismatch:
            if store is not None:
                store.drop_checkpoint(order)
            raise
        monomials = [code if k in state.totals.used else None for k, code in enumerate(plan.monomials)]
        state.shards.sort(key=lambda shard: sweep_order(shard.shape))
        return state.totals.sums(history.group, wanted), PackedLayer(plan.layout, monomials, state.shards)

    def _repays_threads(self, source: PackedLayer, count: int) -> bool:
        least = LEAST_THREADED_SHARD * len(source.shards) if isinstance(self._rules, Rules) else 0
        return source.rows >= (max(least, LEAST_THREADED_ROWS) if count > 1 else LONG_STEP_ROWS)

    def _sizing(self, growth: float) -> tuple[int, Sizing]:
        """Set the memory's budget, and choose the number of threads here and the size of the parts."""
        if self._cluster is not None:
            return 1, Sizing(2 * self._cluster.depth, table_bytes(self._cluster.budget, 1), growth)
        memory = self._history.memory
        # Measuring the memory available takes longer than a small step.
        if self._options.memory_limit is not None or monotonic() > self._sizing_due:
            memory.budget = self._most_budget = budget_within(self._options.memory_limit, held=memory.used)
            self._budget_due = self._sizing_due = monotonic() + BUDGET_SECONDS
        allowed = min(memory.budget // LEAST_BUDGET, address_room() // THREAD_ADDRESSES)
        count = max(1, min(self._options.workers, allowed))
        return count, Sizing(8 + 4 * count, table_bytes(memory.budget, count), growth)

    def _report(self, number: int, done: int) -> None:
        self._meter.update_pass(number, done)
        if self._cluster is None and self._options.memory_limit is None and monotonic() > self._budget_due:
            memory, self._budget_due = self._history.memory, monotonic() + BUDGET_SECONDS
            memory.budget = min(self._most_budget, budget_within(None, held=memory.used))

    def _look_ahead(self, order: int, source: PackedLayer, state: Checkpoint) -> None:
        """Tell the meter what the last order will need, and refuse it now if the disk cannot hold that."""
        history, folder = self._history, self._history.folder
        blocks = [shard.block for shard in source.shards]
        size = self._sizes[order - 1] = Size(source.rows, sum(block.size for block in blocks), 0)
        # A disk_limit above the free space is the caller's word that there will be room.
        limit = self._options.disk_limit or folder.limit
        if size.in_memory < min(LEAST_FORECAST_BYTES, limit / 50) or source.rows < LEAST_THREADED_ROWS:
            return
        self._sizes[order - 1] = size._replace(on_disk=size.in_memory * _compression(source, history.memory))
        strings = [record.sums.strings for record in history.records[:order]]
        forecast = Forecast(strings, self._sizes, self._keep, folder.durable)
        blocks += [run for _, _, run in state.runs] + [shard.block for shard in state.shards]
        taken = folder.used - sum(block.file_size for block in blocks)
        budget, room = 0 if self._cluster else history.memory.budget, limit - taken
        needs = forecast.needs(self._last, budget, room)
        memory = f"{size_text(resident() - history.memory.used + needs.memory)} of memory, "
        passes = f", in {needs.passes} passes" * (needs.passes > 1)
        text = f"{memory * (not self._cluster)}{size_text(needs.disk + taken)} of disk{passes}"
        self._meter.foresee(forecast.later_work(self._last, budget, room), text)
        # The strings of a finite system stop growing at an order that their growth does not foretell.
        if history.model.geometry.dimension and state.cursor == 0 and state.share.number == 1:
            forecast.refuse_if_hopeless(self._last, budget, room, taken)


def _compression(layer: PackedLayer, memory: Memory) -> float:
    """Bytes on disk over bytes in memory: of the layer's compressed files, or else of a sample."""
    blocks = [shard.block for shard in layer.shards]
    written = [block for block in blocks if block.name and block.words]
    if 4 * (size := sum(block.size for block in written)) > sum(block.size for block in blocks):
        return sum(block.file_size for block in written) / size
    shard = max(layer.shards, key=lambda shard: shard.block.size)
    sample = next(shard.block.pieces(memory, 1))[: chunk_rows(shard.block.width)].copy()
    sort_rows(sample, shard.words)
    return sum(map(len, compressed(sample, shard.words))) / sample.nbytes


def _on_disk(block: Block, words: int, folder: Folder) -> Block:
    return block if block.array is None else Block.written(block.array, words, folder, "spill")


def survey_layer(model: Model, group: Group, layer: PackedLayer, wanted: Wanted, memory: Memory) -> Sums:
    surveyor = Surveyor(model, group, layer.layout, [code or 0 for code in layer.monomials], wanted, memory)
    for shard in layer.shards:
        surveyor.survey(shard.block.whole(memory), shard.words)
    return surveyor.take().sums(group, wanted)
