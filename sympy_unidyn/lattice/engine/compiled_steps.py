"""The compiled engine's steps. Importing this module imports Numba."""

from functools import partial
from typing import TYPE_CHECKING

from ..models.model import Model, Sums
from ..models.symmetry import Group
from ..storage.blocks import Block, Folder
from ..storage.layer import PackedLayer
from ..storage.memory import LEAST_BUDGET, Memory, budget_within
from ..storage.records import Checkpoint, Sizing, Wanted
from .expansion import load_expansion, rules_for
from .mapreduce import MapReduce, load_kernels, table_bytes
from .meter import Meter
from .plan import Plan, sweep_order
from .sweep import Threads, sweep
from .totals import Surveyor

if TYPE_CHECKING:
    from .stepping import History, Options

LEAST_THREADED_ROWS = 2000


class CompiledEngine:
    def __init__(self, history: "History", options: "Options", meter: Meter) -> None:
        self._history, self._options, self._meter = history, options, meter
        self._rules = rules_for(history.model, history.group)
        self._cluster = None
        if options.client is None:
            budget_within(options.memory_limit)  # a hopeless limit is refused before the wait
            load_kernels()
            load_expansion(self._rules)
        else:
            from .cluster import Cluster

            if history.store is None:
                history.folder.durable = True
            self._cluster = Cluster(options.client, history.folder, options.memory_limit)

    def step(
        self, order: int, source: PackedLayer, growth: float, consume: bool, wanted: Wanted
    ) -> tuple[Sums, PackedLayer]:
        """The sums and the layer of ``order``. ``consume`` discards each shard of ``source`` once it is used."""
        history, store = self._history, self._history.store
        memory, sources = history.memory, source.shards
        sources.sort(key=lambda shard: sweep_order(shard.shape))
        if self._cluster is None:
            memory.budget = budget_within(self._options.memory_limit, held=memory.used)
            count = max(1, min(self._options.workers, memory.budget // LEAST_BUDGET))
            sizing = Sizing(8 + 4 * count, table_bytes(memory.budget, count), growth)
        else:
            count, sizing = 1, Sizing(2 * self._cluster.depth, table_bytes(self._cluster.budget, 1), growth)
            sources = [shard._replace(block=_on_disk(shard.block, history.folder)) for shard in sources]

        state, save = Checkpoint(sizing), None
        # A layer that was packed just now has no manifest, so a checkpoint could not refer to it.
        if store is not None and all(shard.block.name for shard in source.shards):
            state = store.checkpoint(order, source, wanted.rows) or state
            save = partial(store.save_checkpoint, order, source, wanted.rows)
        plan = Plan(self._rules, order, source, state.sizing)
        job = MapReduce(plan, wanted, memory, history.folder, count)
        done = sum(shard.block.count for shard in sources[: state.cursor])
        self._meter.begin(order, history.records[order - 1].sums.strings, source.rows, growth, done)
        workers = self._cluster or Threads(count if source.rows >= LEAST_THREADED_ROWS else 0)
        sweep(job, sources, state, workers, consume, save, self._meter.update)
        monomials = [code if k in state.totals.used else None for k, code in enumerate(plan.monomials)]
        state.shards.sort(key=lambda shard: sweep_order(shard.shape))
        return state.totals.sums(history.group, wanted), PackedLayer(plan.layout, monomials, state.shards)


def _on_disk(block: Block, folder: Folder) -> Block:
    return block if block.array is None else Block.written(block.array, folder, "spill")


def survey_layer(model: Model, group: Group, layer: PackedLayer, wanted: Wanted, memory: Memory) -> Sums:
    surveyor = Surveyor(model, group, layer.layout, [code or 0 for code in layer.monomials], wanted, memory)
    for shard in layer.shards:
        surveyor.survey(shard.block.whole(memory), shard.words)
    return surveyor.take().sums(group, wanted)
