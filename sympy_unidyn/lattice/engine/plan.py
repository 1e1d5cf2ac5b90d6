"""What a compiled step settles before it starts: the row widths, the order of work.

Sources are swept from the largest box down. A product's box can shrink by any amount but grows only by one term
of the Hamiltonian, so each target box is complete, and leaves memory, soon after the sweep has passed it.
"""

from itertools import compress
from math import prod
from typing import NamedTuple

import numpy as np

from ...limits import check_size
from ..compiled.rule_tables import Rules
from ..models.model import monomial_product
from ..storage.layer import Layout, PackedLayer, Shape, limbs_for
from ..storage.records import Sizing

MOST_PARTS = 1 << 12


class Target(NamedTuple):
    words: int
    limbs: int
    parts: int
    last_source: int  # no later shard of the sweep reaches this box


class Plan:
    """The step from ``layer`` to layer number ``order``. It holds no rows, so it can be sent to a worker."""

    def __init__(self, rules: Rules, order: int, layer: PackedLayer, sizing: Sizing) -> None:
        """Number the new monomials, and note which boxes the shards, in the order of the sweep, can reach."""
        self.rules, self.order, self.sizing, self.source_layout = rules, order, sizing, layer.layout
        used = sum(code is not None for code in layer.monomials)
        check_size(used * len(rules.monomials) // 16, "the polynomials of a nested commutator")
        numbers: dict[int, int] = {}
        # Twice the number of the product of two monomials, plus 1 if it comes with a minus sign.
        self.successors = np.full((len(rules.monomials), len(layer.monomials)), 2, np.int64)
        for row, factor in zip(self.successors, rules.monomials, strict=True):
            for column, code in enumerate(layer.monomials):
                if code is not None:
                    code, sign = monomial_product(code, factor)
                    row[column] = 2 * numbers.setdefault(code, len(numbers) + 1) + (sign < 0)
        self.monomials = list(numbers)
        self.layout = Layout.fitting(rules.model, rules.group, order, len(numbers))

        totals: dict[Shape, tuple[int, ...]] = {}
        for place, shard in enumerate(layer.shards):
            rows, bits, longest, _ = totals.get(shard.shape, (0, 0, 0, 0))
            rows += shard.block.count
            totals[shard.shape] = rows, max(bits, shard.weight_bits), max(longest, shard.longest), place
        shapes = np.array(list(totals), np.int64).reshape(-1, 3)
        self._totals = [(sum(shape), *total) for shape, total in totals.items()]
        self._reach = (shapes[:, None] + rules.extents)[:, :, rules.axis_orders].reshape(len(shapes), -1, 3)
        self._targets: dict[Shape, Target] = {}

    def target(self, shape: Shape) -> Target:
        if shape not in self._targets:
            self._targets[shape] = self._settle(shape)
        return self._targets[shape]

    def _settle(self, shape: Shape) -> Target:
        """The widths of a box's rows, and enough parts that each should fit in one table."""
        rules, sizing = self.rules, self.sizing
        reaching = np.any(np.all(self._reach >= shape, axis=2), axis=1).tolist()
        perimeters, counts, bits, longest, places = zip(*compress(self._totals, reaching), strict=True)
        words = self.layout.words(prod(shape) * rules.model.geometry.sublattices)
        # Why nothing overflows. A new coefficient has one summand for each coupling of each term that
        # anticommutes with the new string, so it is at most (its letters) × strength × (the largest old
        # coefficient). An orbit's total is at most the group's size times that, which weight_bits includes.
        letters = max(longest) + rules.longest_term - 1
        limbs = limbs_for(max(bits) + (letters * rules.strength).bit_length())
        sources = [count for count, other in zip(counts, perimeters, strict=True) if other <= sum(shape)]
        rows = sizing.growth * max(sources, default=0)
        tables = 24 * rows * (words + limbs) / sizing.table_bytes
        parts = max(1, min(sizing.least_parts, rows / 16384), tables)
        return Target(words, limbs, min(int(parts), MOST_PARTS), max(places))


def sweep_order(shape: Shape) -> tuple[int, ...]:
    return -sum(shape), *(-edge for edge in shape)
