"""What a compiled step settles before it starts: the rules as arrays, the row widths, the order of work.

Sources are swept from the largest box down. A product's box can shrink by any amount but grows only by one term
of the Hamiltonian, so each target box is complete, and leaves memory, soon after the sweep has passed it.
"""

from functools import lru_cache
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from ..limits import check_size
from .layer import Layout, PackedLayer, Shape, limbs_for, padded
from .model import FIELD_BITS, Model, exponents, monomial_product
from .symmetry import Group

MOST_BOX_SITES = 1 << 16
MOST_GRID_SITES = 1 << 24
MOST_PARTS = 1 << 12


def fits_in_rows(model: Model, group: Group, order: int, shapes: set[Shape]) -> bool:
    """Whether the step to ``order`` from strings in these boxes is within the compiled engine's bounds."""
    geometry = model.geometry
    reach = np.array([padded(extent, 0) for extent in model.extents], float)
    edges = np.array([*shapes, (1, 1, 1)], float)
    return (
        Layout.fitting(model, group, order, 1 << 23).tag_bits <= 62
        and (edges[:, None] + reach).prod(2).max() * geometry.sublattices <= MOST_BOX_SITES
        and (edges + 2 * reach.max(0)).prod(1).max() * geometry.sublattices <= MOST_GRID_SITES
    )


@lru_cache(maxsize=16)
def _group_tables(group: Group) -> tuple[np.ndarray, np.ndarray]:
    """The elements, and for each pose of a string the elements that bring it to the best pose.

    A pose is the order of the three axes' ranks and the signs of their first moments, as six ternary digits.
    The second table starts with where each pose's list begins in that same table.
    """
    axes = np.array([(*g.axes, *range(len(g.axes), 3)) for g in group])
    signs = np.array([padded(g.signs, 1) for g in group])
    shuffles = 2 * np.array([g.sublattices for g in group])
    elements = np.column_stack([axes, signs, [g.character for g in group], shuffles])
    digits = np.array(list(product(range(3), repeat=6)))
    xy, xz, yz = digits[:, :3].T
    ranks = np.column_stack([xy + xz, 2 - xy + yz, 4 - xz - yz])
    merit = ranks[:, axes] @ [3125, 625, 125] + ((digits[:, 3:] - 1)[:, axes] * signs) @ [25, 5, 1]
    best = merit == merit.max(1, keepdims=True)
    starts = len(digits) + 1 + np.concatenate([[0], best.sum(1).cumsum()])
    return elements.astype(np.int64), np.concatenate([starts, best.nonzero()[1]]).astype(np.int64)


class Rules:
    """The Hamiltonian and the group, in the tables that ``expand`` reads.

    A *move* is a term of the Hamiltonian placed so that a given one of its factors meets a given letter.
    """

    def __init__(self, model: Model, group: Group) -> None:
        self.model, self.group = model, group
        self.elements, self.candidates = _group_tables(group)
        geometry, terms = model.geometry, model.hamiltonian
        self.extents = np.array([padded(extent, 0) for extent in model.extents], np.int64)
        self.longest_term = max(map(len, terms), default=1)
        self.monomials = sorted({code for weights in terms.values() for code in weights})
        self.coupling_bits = max((c.bit_length() for cs in terms.values() for c in cs.values()), default=1)

        numbers = {code: number for number, code in enumerate(self.monomials)}
        size = 8 * limbs_for(self.coupling_bits)
        couplings: list[list[int]] = []
        spans = {}
        for term, weights in terms.items():
            spans[term] = len(couplings), len(couplings) + len(weights)
            for code, value in weights.items():
                magnitude = np.frombuffer(abs(value).to_bytes(size, "little"), "<i8")
                couplings.append([numbers[code], value < 0, *magnitude])
        self.couplings = np.array(couplings, np.int64).reshape(-1, 2 + size // 8)

        first_move, moves = [0], []
        factors: list[tuple[int, ...]] = []
        self.most_per_site = self.strength = 1  # the most products, and the most coupling, at one site
        for kind in product(range(geometry.sublattices), range(4)):
            contacts = model.contacts.get((kind[0], kind[1]), [])
            for term, place in contacts:
                first = len(factors)
                moves.append((first, first + len(term), first + place, *spans[term]))
                for site, letter in term:
                    cell, sublattice = geometry.locate(site - term[place][0] + kind[0])
                    factors.append((*padded(cell, 0), sublattice, sublattice - kind[0], letter))
            first_move.append(len(moves))
            values = [abs(value) for term, _ in contacts for value in terms[term].values()]
            self.most_per_site = max(self.most_per_site, len(values))
            self.strength = max(self.strength, sum(values))
        self.first_move = np.array(first_move, np.int64)
        self.moves = np.array(moves, np.int64).reshape(-1, 5)
        self.factors = np.array(factors, np.int64).reshape(-1, 6)


class Sizing(NamedTuple):
    """The choices that decide how a step splits its boxes. A step that resumes must keep them."""

    least_parts: int  # of a large box, so that every worker finds one
    table_bytes: int
    growth: float  # the expected ratio of new rows to old


class Target(NamedTuple):
    words: int
    limbs: int
    parts: int
    last_source: int  # no later shard of the sweep reaches this box


class Plan:
    """The step from ``layer`` to layer number ``order``. It holds no rows, so it can be sent to a worker."""

    def __init__(self, rules: Rules, order: int, layer: PackedLayer, sizing: Sizing) -> None:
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
        self._rows, self._bits, self._longest, self._last = np.array(list(totals.values())).reshape(-1, 4).T
        self._perimeters = shapes.sum(1)
        orders = np.unique(rules.elements[:, :3], axis=0)
        self._reach = (shapes[:, None] + rules.extents)[:, :, orders].reshape(len(shapes), -1, 3)
        self._targets: dict[Shape, Target] = {}

    def target(self, shape: Shape) -> Target:
        if shape not in self._targets:
            self._targets[shape] = self._settle(shape)
        return self._targets[shape]

    def _settle(self, shape: Shape) -> Target:
        rules, sizing = self.rules, self.sizing
        sources = (self._reach >= shape).all(2).any(1)
        words = self.layout.words(prod(shape) * rules.model.geometry.sublattices)
        # Why nothing overflows. A new coefficient has one summand for each coupling of each term that
        # anticommutes with the new string, so it is at most (its letters) × strength × (the largest old
        # coefficient). An orbit's total is at most the group's size times that, which weight_bits includes.
        letters = int(self._longest[sources].max()) + rules.longest_term - 1
        limbs = limbs_for(int(self._bits[sources].max()) + (letters * rules.strength).bit_length())
        rows = sizing.growth * int(self._rows[sources & (self._perimeters <= sum(shape))].max(initial=0))
        parts = max(1, min(sizing.least_parts, rows / 16384), 24 * rows * (words + limbs) / sizing.table_bytes)
        return Target(words, limbs, min(int(parts), MOST_PARTS), int(self._last[sources].max()))


def sweep_order(shape: Shape) -> tuple[int, ...]:
    return -sum(shape), *(-edge for edge in shape)


def pair_codes(monomials: list[int], count: int) -> tuple[np.ndarray, list[int] | None]:
    """Two codes for each monomial, such that a left plus a right code determines the product.

    They are the exponents in a mixed radix, which is returned too, if the sum fits in a word. Otherwise they
    are the two monomials' numbers, and the radix is ``None``.
    """
    powers = [exponents(code, count) for code in monomials]
    radix = [2 * max(column) + 1 for column in zip(*powers, strict=True)]
    if prod(radix) >= 1 << 62:
        numbers = np.arange(len(monomials), dtype=np.int64)
        return np.array([numbers << 31, numbers]), None
    units = [prod(radix[:place]) for place in range(count)]
    codes = np.array(powers, np.int64).reshape(-1, count) @ np.array(units, np.int64)
    return np.array([codes, codes]), radix


def pair_monomial(code: int, monomials: list[int], radix: list[int] | None) -> int:
    if radix is None:
        return monomials[code >> 31] + monomials[code % (1 << 31)]
    result = 0
    for place, base in enumerate(radix):
        code, exponent = divmod(code, base)
        result += exponent << (FIELD_BITS * place)
    return result
