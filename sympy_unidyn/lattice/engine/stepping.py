"""Runs the steps of a Pauli model: in plain Python while the job is small, compiled once it is not."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING

from ..models.model import Model, String, Sums, Weights
from ..models.symmetry import Group
from ..storage.folder import Folder
from ..storage.layer import Layer, PackedLayer, boxes, fits_in_rows, pack, unpack
from ..storage.memory import Memory, budget_within
from ..storage.records import Record, Wanted
from ..storage.resources import cores
from ..storage.temporary import tidy_on_sigterm
from . import plain
from .meter import Meter

if TYPE_CHECKING:
    from distributed import Client

    from ..storage.store import Store

# The products that plain Python forms in about the time that it takes to start the compiled engine:
PRODUCTS_PER_LOADING = 250_000
PRODUCTS_PER_STEP = 300  # once its kernels are loaded


@dataclass(frozen=True)
class Options:
    workers: int = field(default_factory=cores)
    memory_limit: int | None = None
    client: "Client | None" = None
    progress: bool | None = None
    disk_limit: int | None = None


class History:
    """The orders of a model that have been computed, from 0 up."""

    def __init__(self, model: Model, group: Group, store: "Store | None" = None) -> None:
        self.model, self.group, self.store = model, group, store
        self.records = [Record(plain.sums(model, model.observable, True, True), model.observable, True)]
        self.memory = Memory()
        self.folder = Folder() if store is None else store.folder
        self._lost: set[int] = set()  # orders whose manifest is damaged, below one that is whole
        for order, record in enumerate([] if store is None else store.records(), 1):
            self.records.append(record or Record(Sums()))
            if record is None:
                self._lost.add(order)

    def terms(self, layer: Layer) -> Iterator[tuple[String, Weights]]:
        return unpack(self.model, self.group, layer)

    def sums(self, order: int, norm: bool = False, expectation: bool = False) -> Sums:
        """The sums of one order. Those that were put off are taken from its layer now."""
        if order in self._lost:
            self._recover(order)
        record = self.records[order]
        norm, expectation = norm and record.sums.norm is None, expectation and record.sums.expectation is None
        if (norm or expectation) and record.layer is not None:
            if isinstance(record.layer, PackedLayer):
                from .compiled_steps import survey_layer

                wanted = Wanted(False, norm, expectation)
                found = survey_layer(self.model, self.group, record.layer, wanted, self.memory)
            else:
                found = plain.sums(self.model, record.layer, norm, expectation)
            record.sums.norm = found.norm if norm else record.sums.norm
            record.sums.expectation = found.expectation if expectation else record.sums.expectation
        return record.sums

    def _recover(self, order: int) -> None:
        """Compute the sums of a lost order from the nearest layer below, without writing in the directory."""
        spare = History(self.model, self.group)
        spare.records = [Record(record.sums, record.layer, True) for record in self.records[:order]]
        spare.extend(order, False, True, True, Options())
        self.records[order] = spare.records[order]
        self._lost.remove(order)

    def _set(self, order: int, record: Record) -> None:
        if self.store is not None:
            self.store.save(order, record)
        self.records[order : order + 1] = [record]
        self._lost.discard(order)

    def _steps(self, last: int, keep: bool) -> list[int]:
        """The orders that lack something, and those that lead up to each from the nearest layer."""
        steps: list[int] = []
        for order in range(last, 0, -1):
            known = order < len(self.records) and order not in self._lost
            layer_needed = keep or steps[-1:] == [order + 1]
            if not known or (layer_needed and self.records[order].layer is None):
                steps.append(order)
        return steps[::-1]

    def extend(self, last: int, keep: bool, norm: bool, expectation: bool, options: Options) -> None:
        """Compute through order ``last``. Unless ``keep``, hold only the layer that the next step needs."""
        for order, record in enumerate(self.records[: last + 1]):
            if keep and record.layer is not None and not record.kept:
                self._set(order, Record(record.sums, record.layer, True))
        if self.store is not None:
            norm = expectation = True
        steps = self._steps(last, keep)
        with ExitStack() as stack:
            stack.enter_context(tidy_on_sigterm())
            meter, compiled = stack.enter_context(closing(Meter(options.progress, last))), None
            layer: Layer
            products_so_far = 0
            for order, following in pairwise([*steps, 0]):
                previous, wanted = (
                    self.records[order - 1],
                    Wanted(keep or following == order + 1, norm, expectation),
                )
                source, growth = previous.layer or {}, self._growth(order - 1)
                products = 0 if isinstance(source, PackedLayer) else plain.work(self.model, source)
                products_so_far += products
                takes_rows = self._takes_rows(order, last, products, products_so_far, options)
                if takes_rows or self.store is not None:
                    self.folder.set_limit(options.disk_limit)
                if takes_rows:
                    if compiled is None:
                        from .compiled_steps import CompiledEngine

                        compiled = stack.enter_context(
                            closing(CompiledEngine(self, options, meter, last, keep))
                        )
                    if not isinstance(source, PackedLayer):
                        source = pack(self.model, self.group, order - 1, source, self.folder)
                    consume = not previous.kept and self.store is None
                    sums, layer = compiled.step(order, source, growth, consume, wanted)
                else:
                    meter.begin(order, previous.sums.strings, previous.sums.strings, growth)
                    terms = plain.commute(self.model, self._metered(source, meter, options))
                    sums, layer = plain.sums(self.model, terms, norm, expectation), terms
                self._set(order, Record(sums, layer if wanted.rows else None, keep))
                if not previous.kept and (wanted.rows or self.store is None):
                    self._release(order - 1)
                meter.finish(sums.strings)

    def _release(self, order: int) -> None:
        """Keep only the sums of an order."""
        record = self.records[order]
        self._set(order, Record(record.sums))
        for shard in record.layer.shards if isinstance(record.layer, PackedLayer) else ():
            shard.block.discard()

    def _metered(self, layer: Layer, meter: Meter, options: Options) -> Iterator[tuple[String, Weights]]:
        for done, term in enumerate(self.terms(layer), 1):
            yield term
            if done % 4096 == 0:
                meter.update(done)
                budget_within(options.memory_limit)  # plain terms cannot be spilled, so this refuses

    def _growth(self, order: int) -> float:
        """The factor by which the strings have lately grown in one order."""
        span = min(order, 2)
        counts = [max(1, self.records[n].sums.strings) for n in (order - span, order)]
        return max(1.0, counts[1] / counts[0]) ** (1 / max(span, 1))

    def _takes_rows(self, order: int, last: int, products: int, so_far: int, options: Options) -> bool:
        """Whether a step goes to the compiled engine: it must fit its bounds, and be worth loading it."""
        source, growth = self.records[order - 1].layer or {}, self._growth(order - 1)
        if self.model.geometry.dimension > 3:
            return False
        if isinstance(source, PackedLayer):
            shapes = {shard.shape for shard in source.shards}
        else:
            if products <= PRODUCTS_PER_STEP:
                return False
            # Early growth overstates later growth, so a forecast counts only once the steps are sizeable.
            ahead = products * sum(growth**k for k in range(1, min(last - order, 50) + 1))
            expected = so_far + (ahead if products > PRODUCTS_PER_LOADING // 100 else 0)
            loaded = f"{__package__}.compiled_steps" in sys.modules or options.client is not None
            if not loaded and expected <= PRODUCTS_PER_LOADING:
                return False
            shapes = set(boxes(self.model, source))
        return bool(shapes) and fits_in_rows(self.model, self.group, order, shapes)
