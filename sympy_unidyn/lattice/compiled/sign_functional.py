"""A functional that depends on where the letters are: for fermions, momenta, and observables odd under a reflection.

f(string) = σ × W. The sign σ has a random factor for each letter, and one for each pair of letters that depends on
their displacement. W is 1, or with a momentum Σ m(letter) exp(-iq·r). So f is translated as a layer's strings are.

What a row contributes is f summed over the group, with each element's character and the sign of reordering the
fermions. One bit of a word holds the sign of one *image*: an element, with one of as many different σ as fit. That
sum vanishes by chance on some strings, the more often the fewer σ fit. So can W, if the momentum is π.
"""

from collections import defaultdict
from hashlib import blake2b
from itertools import accumulate, chain
from math import prod
from typing import NamedTuple

import numpy as np

from ..arrays import Rows, Words
from ..models.action import Action, Pattern, Support
from ..models.model import Cell, Model
from ..models.symmetry import Element, Group, sorting_sign
from ..storage.layer import Shape, padded, padded_matrices
from . import checksum, sign_checksum
from .checksum import PRIME
from .functionals import SCALE, ProductFunctional, Side, value_of

MOST_PAIRS = 1 << 18  # in the tables of one step, of 24 bytes each
_AXES = np.array([1 << 40, 1 << 20, 1])  # numbers cells in their order
_BYTE_SIGNS = 1 - 2 * (np.arange(256) >> np.arange(8)[:, None] & 1)


def _random(*key: int | str) -> int:
    """63 bits that are the same in every process, so that a step can be resumed or shared out."""
    return int.from_bytes(blake2b(repr(key).encode(), digest_size=8).digest(), "little") >> 1


def _words(bits: Rows) -> Words:
    """One word for each entry of the leading axes, with the last axis as its bits."""
    return np.bitwise_or.reduce(bits << np.arange(bits.shape[-1]), -1)


class _Images(NamedTuple):
    """Up to 64 images, as the tables of ``sign_checksum``."""

    letters: Words
    sums: Words
    placing: tuple[Rows, Rows, Rows]  # what ``fill_pairs`` takes after the cells


class _Grid(NamedTuple):
    """Every displacement between two sites that a step can have in one string or next to it."""

    edges: Shape
    strides: tuple[int, ...]
    centre: int
    size: int
    phases: Words
    factors: Words
    pairs: list[Words]  # for each of the ``_Images``


class SignFunctional:
    """The norm is left to ``norms``. A step whose strings need more than ``MOST_PAIRS`` has only that."""

    def __init__(self, model: Model, group: Group, action: Action, norms: ProductFunctional) -> None:
        """Share the images out to words: the elements of one word change W by a common factor."""
        self._model, self._norms, self._count = model, norms, model.geometry.sublattices
        self._margin = np.max([padded(extent, 0) for extent in model.extents], 0)
        alike: dict[tuple[int, ...], list[Element]] = defaultdict(list)
        for g in group:
            inverse = pow(self._phase(g.offsets[0]), -1, PRIME)
            alike[tuple(self._phase(offset) * inverse % PRIME for offset in g.offsets)].append(g)
        self._draws = max(1, 64 // max(map(len, alike.values())))
        self._draw_marks(group)
        self._images = [
            self._list_images(tuple(elements[start : start + 64]), phases)
            for phases, elements in alike.items()
            for start in range(0, len(elements), 64)
        ]
        self._list_outcomes(action)
        self._grid: _Grid | None = None

    def _phase(self, cell: Cell, twist: int = 0) -> int:
        """exp(-iq·r), divided by the monomial ``twist``."""
        _, code, sign = self._model.anchored(((self._model.geometry.site(cell, 0), 1),))
        return value_of({code - twist: sign})

    def _kinds(self, elements: Group) -> tuple[Rows, Rows]:
        """By sublattice, letter and element: the new sublattice, and the new letter with its sign."""
        letters = np.zeros((self._count, 1 << self._model.letter_bits, len(elements)), np.int64)
        for own, table in enumerate(letters):
            size = self._model.alphabet(own).size
            table[:size] = np.transpose([g.letters[own] if g.letters else range(size) for g in elements])
        return np.array([g.sublattices for g in elements], np.int64).T[:, None], letters

    def _draw_marks(self, group: Group) -> None:
        """For each σ the marks of every letter, and the masses, which are the same for a letter and its images."""
        size = 1 << self._model.letter_bits
        self._marks = np.zeros((self._count, size, self._draws, 3), np.int64)
        for draw in range(self._draws):
            # Two different parities of a letter's bits: with equal ones, no sign would tell left from right.
            first = 1 + _random("first", draw) % (size - 1)
            second = 1 + (first + _random("second", draw) % (size - 2)) % (size - 1)
            self._marks[..., draw, 1:] = [
                [(k & x).bit_count() & 1 for x in (first, second)] for k in range(size)
            ]
        sublattices, letters = self._kinds(group)
        orbits = (sublattices * size + abs(letters)).min(2).tolist()
        self._masses = [[0] * size for _ in orbits]
        for own, masses in enumerate(self._masses):
            for letter in range(1, self._model.alphabet(own).size):
                masses[letter] = 1 + _random("mass", orbits[own][letter]) % (PRIME - 1)
                self._marks[own, letter, :, 0] = _random("flip", own, letter) >> np.arange(self._draws) & 1

    def _list_images(self, elements: Group, phases: tuple[int, ...]) -> _Images:
        """Bit ``draws`` × k + d is element k with the σ of draw d. ``phases`` are the sublattices' factors in W."""
        draws, count = self._draws, self._count
        sublattices, letters = self._kinds(elements)
        marks = self._marks[sublattices, abs(letters)]
        marks[..., 0] ^= letters[..., None] < 0
        table = np.zeros((*letters.shape[:2], sign_checksum.LETTER_WORDS), np.int64)
        table[..., :3] = _words(marks.reshape(*letters.shape[:2], -1, 3).swapaxes(2, 3))
        for own, rows in enumerate(table):
            odd = self._model.alphabet(own).odd
            rows[: len(odd), sign_checksum.ODD] -= odd
            rows[:, sign_checksum.MASS] = [mass * phases[own] * SCALE % PRIME for mass in self._masses[own]]

        factors = [g.character * self._phase(g.offsets[0], g.twist) * SCALE for g in elements]
        shares = [_random("share", draw) for draw in range(draws)]
        weights = np.zeros(64, np.int64)
        weights[: len(elements) * draws] = [factor * share % PRIME for factor in factors for share in shares]

        offsets = [
            [padded(tuple(a - b for a, b in zip(cell, g.offsets[0], strict=True)), 0) for cell in g.offsets]
            for g in elements
        ]
        places = (np.array(offsets, np.int64) @ _AXES).T * count + sublattices[:, 0]
        salts = np.array(
            [[_random("salt", own, draw) for draw in range(draws)] for own in range(count)], np.int64
        )
        placing = (
            np.repeat(_AXES @ padded_matrices(elements) * count, draws, 0),
            np.ascontiguousarray(np.repeat(places, draws, 1)),
            np.ascontiguousarray(salts[sublattices[:, 0]].reshape(count, -1)),
        )
        return _Images(table.ravel(), (weights.reshape(8, 8) @ _BYTE_SIGNS % PRIME).ravel(), placing)

    def _reordering_sign(self, support: Support, old: Pattern, new: Pattern) -> int:
        """From the old odd letters times those that change, which is how the kernel lists them, to the new ones."""
        before, after = (
            {
                site
                for site, letter in zip(support, pattern, strict=True)
                if self._model.alphabet(site).odd[letter]
            }
            for pattern in (old, new)
        )
        return sorting_sign([*sorted(before), *sorted(before ^ after)])

    def _list_outcomes(self, action: Action) -> None:
        """Tabulate what the step makes of each pattern on each support, and the supports by the sublattice met."""
        self._outcome_words = 1 + max(map(len, action.supports), default=0)
        contacts: list[list[tuple[int, ...]]] = [[] for _ in range(self._count)]
        factors: list[tuple[int, ...]] = []
        first_outcome, outcomes = [0], []
        for support in action.supports:
            sites = list(map(self._model.geometry.locate, support))
            points = np.array([(*padded(cell, 0), own) for cell, own in sites], np.int64)
            for place, point in enumerate(points):
                contacts[point[3]].append((len(first_outcome) - 1, len(factors), len(support), place))
                factors += zip(*(points - point).T, points[:, 3], action.sizes(support), strict=True)
            for old in action.patterns(support):
                for new, weights in action.outcomes(support, old):
                    sign = self._reordering_sign(support, old, new) if self._model.has_fermions else 1
                    spare = [0] * (self._outcome_words - 1 - len(new))
                    outcomes.append((sign * value_of(weights) * SCALE % PRIME, *new, *spare))
                first_outcome.append(len(outcomes))
        self._factors = np.array(factors, np.int64).reshape(-1, 6)
        tables = [0, *accumulate(map(len, contacts))], list(chain(*contacts)), first_outcome, outcomes
        self._tables = tuple(np.array(table, np.int64).ravel() for table in tables)

    def _grid_for(self, edges: Shape) -> _Grid:
        """For strings in boxes of up to these edges. Threads may each make it, and get the same."""
        if (grid := self._grid) is not None and grid.edges == edges:
            return grid
        spans, count, radii = [2 * edge - 1 for edge in edges], self._count, np.array(edges) - 1
        strides = spans[1] * spans[2] * count, spans[2] * count, count, 1
        cells = np.ascontiguousarray(np.indices(spans, np.int64).reshape(3, -1).T - radii)
        pairs = [np.empty(len(cells) * count**2 * sign_checksum.PAIR_WORDS, np.int64) for _ in self._images]
        for table, images in zip(pairs, self._images, strict=True):
            sign_checksum.fill_pairs(table, cells, *images.placing)
        phases, dimension = (
            np.array([SCALE] * self._model.has_momentum, object),
            self._model.geometry.dimension,
        )
        for axis, radius in enumerate(radii.tolist()[:dimension]):
            unit = self._phase(tuple(int(k == axis) for k in range(dimension)))
            powers = np.array([pow(unit, n, PRIME) for n in range(-radius, radius + 1)], object)
            phases = np.multiply.outer(phases, powers).ravel() % PRIME
        factors = np.column_stack([self._factors[:, :4] @ strides, self._factors[:, 4:]]).ravel()
        phases = np.repeat(phases.astype(np.int64), count)
        self._grid = grid = _Grid(
            edges, strides, int(radii @ strides[:3]), len(cells) * count, phases, factors, pairs
        )
        return grid

    def _value(self, rows: Rows, words: int, shape: Shape, side: Side, stepped: bool) -> int:
        if prod(2 * edge - 1 for edge in side.most_edges) * self._count**2 * len(self._images) > MOST_PAIRS:
            return 0
        grid, cells = self._grid_for(side.most_edges), np.empty((prod(shape) * self._count, 2), np.int64)
        origin = int(self._margin @ grid.strides[:3]) if stepped else 0
        checksum.list_cells(cells, (*shape, self._count), grid.strides, origin)
        entries = np.empty((len(cells) + self._outcome_words) * sign_checksum.ENTRY_WORDS, np.int64)
        lists = cells.ravel(), np.zeros(grid.size, np.int64), entries
        sizes, total = (self._count, grid.centre, self._outcome_words, int(stepped)), 0
        for images, pairs in zip(self._images, grid.pairs, strict=True):
            tables = side.monomials.ravel(), images.letters, images.sums, pairs, grid.phases, grid.factors
            total += sign_checksum.value(rows, side.settings(words), sizes, tables + self._tables, lists)
        return total

    def of_sources(self, rows: Rows, words: int, shape: Shape, side: Side) -> int:
        return self._value(rows, words, shape, side, stepped=True)

    def of_finished(self, rows: Rows, words: int, shape: Shape, side: Side) -> tuple[int, int]:
        _, norm = self._norms.of_finished(rows, words, shape, side)
        return self._value(rows, words, shape, side, stepped=False), norm
