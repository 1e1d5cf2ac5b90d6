"""What a compiled step settles before it starts: the row widths, the order of work.

Sources are swept from the largest box down. A product's box can shrink by any amount but grows only by one term
of the Hamiltonian, so each target box is complete, and leaves memory, soon after the sweep has passed it.
"""

from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from ...limits import check_size
from ..arrays import Rows
from ..compiled import merge
from ..compiled.action_tables import TableRules
from ..compiled.rule_tables import Rules
from ..models.model import FIELD_BITS, exponents, monomial, monomial_product
from ..storage.layer import Layout, PackedLayer, Shape, limbs_for, reach
from ..storage.records import Sizing

MOST_PARTS = 1 << 12


class Target(NamedTuple):
    words: int
    limbs: int
    parts: int
    last_source: int  # no later shard of the sweep reaches this box


def _successors(
    rules: Rules | TableRules, order: int, old: list[int | None]
) -> tuple[list[int], Rows, list[int]]:
    """The new monomials; for each coupling and old monomial, 2 × their product's number + [a minus sign]; strides.

    Each product comes with every power of the momentum's phases that the layer can hold, so that multiplying by
    phase k adds ``strides[k]`` to a number.
    """
    model, used = rules.model, sum(code is not None for code in old)
    check_size(used * len(rules.monomials) // 16, "the polynomials of a nested commutator")
    first, spread = model.variables - len(model.waves), model.spread(order)
    given = [exponents(code, model.variables) for weights in model.observable.values() for code in weights]
    radii = [
        max(abs(powers[k]) for powers in given) + sum(abs(n) * r for n, r in zip(wave, spread, strict=True))
        for k, wave in enumerate(model.waves, first)
    ]
    size = prod(2 * radius + 1 for radius in radii)
    check_size(size, "the phases of a nested commutator")
    phases = {monomial(powers): k for k, powers in enumerate(product(*(range(-r, r + 1) for r in radii)))}
    numbers: dict[int, int] = {}
    successors = np.full((len(rules.monomials), len(old)), 2, np.int64)
    for row, factor in zip(successors, rules.monomials, strict=True):
        for column, code in enumerate(old):
            if code is not None:
                code, sign = monomial_product(code, factor)
                phase, code = divmod(code, 1 << FIELD_BITS * first)
                row[column] = 2 * (numbers.setdefault(code, len(numbers)) * size + phases[phase] + 1) + (
                    sign < 0
                )
    check_size(len(numbers) * size // 8, "the polynomials of a nested commutator")
    monomials = [code + (phase << FIELD_BITS * first) for code in numbers for phase in phases]
    return monomials, successors, [prod(2 * r + 1 for r in radii[k + 1 :]) for k in range(len(radii))]


class Plan:
    """The step from ``layer`` to layer number ``order``. It holds no rows, so it can be sent to a worker."""

    def __init__(self, rules: Rules | TableRules, order: int, layer: PackedLayer, sizing: Sizing) -> None:
        """Number the new monomials, and note which boxes the shards, in the order of the sweep, can reach."""
        self.rules, self.order, self.sizing, self.source_layout = rules, order, sizing, layer.layout
        self.monomials, self.successors, self.strides = _successors(rules, order, layer.monomials)
        self.layout = Layout.fitting(rules.model, rules.group, order, len(self.monomials))

        totals: dict[Shape, tuple[int, ...]] = {}
        for place, shard in enumerate(layer.shards):
            rows, bits, longest, _ = totals.get(shard.shape, (0, 0, 0, 0))
            rows += shard.block.count
            totals[shard.shape] = rows, max(bits, shard.weight_bits), max(longest, shard.longest), place
        self._shapes = np.array(list(totals), np.int64).reshape(-1, 3)
        self._totals = np.array([(sum(shape), *total) for shape, total in totals.items()], np.int64)
        bounds = reach(rules.model, rules.group, totals)
        self._reach = np.ascontiguousarray(bounds).reshape(len(bounds), 3 * bounds.shape[1])
        self.most_edges: Shape = tuple(bounds.max((0, 1), initial=1).tolist())  # of any box, old or new
        self._targets: dict[Shape, Target] = {}

    def target(self, shape: Shape) -> Target:
        if shape not in self._targets:
            self._targets[shape] = self._settle(shape)
        return self._targets[shape]

    def _settle(self, shape: Shape) -> Target:
        """The widths of a box's rows, and enough parts that each should fit in one table."""
        rules, sizing = self.rules, self.sizing
        rows, bits, longest, last = merge.reaching(self._reach, self._totals, *shape)
        words = self.layout.words(prod(shape) * rules.model.geometry.sublattices)
        # Nothing overflows: an orbit's total is at most the group's size times a coefficient, as in weight_bits.
        limbs = limbs_for(bits + rules.headroom(longest, self._shapes, self.order))
        rows *= sizing.growth
        tables = 24 * rows * (words + limbs) / sizing.table_bytes
        parts = max(1, min(sizing.least_parts, rows / 16384), tables)
        return Target(words, limbs, min(int(parts), MOST_PARTS), last)


def sweep_order(shape: Shape) -> tuple[int, ...]:
    return -sum(shape), *(-edge for edge in shape)
