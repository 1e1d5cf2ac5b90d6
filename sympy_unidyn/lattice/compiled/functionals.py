"""Linear functionals f of a layer, modulo a prime, as the tables of the checksum kernels.

Each parameter has a fixed value, and f is the same on a whole orbit. ``of_finished`` sums f and the norm over new
rows. ``of_sources`` sums Lᵀf over old rows, and forms none of their products.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from itertools import chain, product
from math import prod
from operator import mul, sub
from typing import NamedTuple

import numpy as np
from gmpy2 import powmod

from ..arrays import Rows, Words
from ..models.action import Action, Pattern, Support
from ..models.model import FIELD_BITS, Model, Weights
from ..models.symmetry import Group
from ..storage.layer import Layout, Shape, padded
from . import checksum, product_checksum
from .checksum import FACTOR_WORDS, GRADES, MET_EARLIER, PHASES, PRIME

Step = tuple[int, ...]  # from one site to another: along three axes, and in the sublattice

_BASE, _POINT, _ROOT_OF_MINUS_ONE = 31415926535897, 31415926535899, 6544253766953  # the first two generate
SCALE = (1 << 64) % PRIME  # what each of the kernels' products divides by
_MOST_PADDED = (
    8  # so few pairs are padded to one number for all letters, so that the end of their loop is foreseen
)
_MOST_KEPT = 512  # boxes whose tables are kept, and words in those of each


class Side(NamedTuple):
    """The old or the new layer of a step."""

    layout: Layout
    monomials: Rows  # from ``monomial_table``
    longest: int  # the most letters in a string of the old layer
    most_edges: Shape  # of a box of either layer

    def settings(self, words: int) -> Words:
        return _settings(self.layout, words)


@lru_cache(maxsize=16)
def _settings(layout: Layout, words: int) -> Words:
    fields = layout.monomial_bits, layout.stabilizer_bits, layout.tag_bits, layout.letter_bits
    return np.array((words, *fields), np.int64)


@lru_cache(maxsize=1 << 14)  # most monomials of a layer were in the one before
def _monomial_value(code: int) -> int:
    """At the point where parameter k is ``_POINT`` to the power 2**(64 k)."""
    value = int(powmod(_POINT, (code >> FIELD_BITS) % (PRIME - 1), PRIME))
    return value * _ROOT_OF_MINUS_ONE % PRIME if code & 1 else value


def value_of(weights: Weights) -> int:
    return sum(weight * _monomial_value(code) for code, weight in weights.items()) % PRIME


@lru_cache(maxsize=4)
def _powers(count: int) -> Words:
    powers = [SCALE]
    for _ in range(count):
        powers.append(powers[-1] * _BASE % PRIME)
    return np.array(powers, np.int64)


def _effect(own: int, met: int) -> tuple[int, int]:
    """For σ_own σ_met = iᵏ σ_new: the change of the grade, and k."""
    phase = 0 if met in (0, own) else 1 if (met - own) % 3 == 1 else 3
    return GRADES[own ^ met] - GRADES[met], phase


@cache
def _ratio(grade: int, phase: int) -> int:
    """f([term, string]/2i) / f(string), if their product changes the grade so and has the factor i**phase."""
    return (0, 1, 0, -1)[phase % 4] * pow(_BASE, grade, PRIME) % PRIME


def _changes(own: int, earlier: bool) -> list[int]:
    """A factor's entries in the kernel's table."""
    effects = (_effect(own, found) for found in range(4))
    return [PHASES * grade + phase + MET_EARLIER * (earlier and phase != 0) for grade, phase in effects]


def monomial_table(model: Model, codes: Sequence[int | None]) -> Rows:
    """Row k is for monomial number k, which counts from 1."""
    values = [0, 0]
    for own in codes:
        conjugate, sign = model.conjugate(own or 0)
        value = _monomial_value(own or 0) * SCALE % PRIME
        values += (
            value,
            value if conjugate == own and sign > 0 else sign * _monomial_value(conjugate) * SCALE % PRIME,
        )
    return np.array(values, np.int64).reshape(-1, 2)


def _table(rows: list[list[int]], width: int) -> Rows:
    return np.array(rows, np.int64).reshape(-1, width)


def _points(model: Model, sites: Iterable[int]) -> list[Step]:
    return [(*padded(cell, 0), sublattice) for cell, sublattice in map(model.geometry.locate, sites)]


class _Grids:
    """Each box with a margin that every term which meets it fits in. ``tables`` have a ``Step`` in four columns."""

    def __init__(self, model: Model, dtype: type, *tables: Rows) -> None:
        self._margin = tuple(map(max, zip(*(padded(extent, 0) for extent in model.extents), strict=True)))
        self._sublattices, self._dtype = model.geometry.sublattices, dtype
        self._tables = [(table[:, :4].copy(), table[:, 3:].copy()) for table in tables]
        self._known: dict[Shape, tuple[int, Rows, list[Rows]]] = {}

    def arguments(self, shape: Shape) -> tuple[tuple[np.ndarray, ...], list[Rows]]:
        """The kernels' ``cells_``, ``grid_`` and ``sites_``, and the tables with each step as one distance."""
        if (known := self._known.get(shape)) is None:
            x, y, z = (edge + 2 * extra for edge, extra in zip(shape, self._margin, strict=True))
            count = self._sublattices
            strides, tables = (y * z * count, z * count, count, 1), [rest.copy() for _, rest in self._tables]
            cells = np.empty((prod(shape) * count, 2), np.int64)
            checksum.list_cells(cells, (*shape, count), strides, sum(map(mul, self._margin, strides)))
            for table, (steps, _) in zip(tables, self._tables, strict=True):
                table[:, 0] = steps.dot(strides)
            known = x * y * z * count, cells, tables
            if len(self._known) < _MOST_KEPT and cells.size + sum(t.size for t in tables) < _MOST_KEPT:
                self._known[shape] = known
        size, cells, tables = known
        return (cells, np.zeros(size, self._dtype), np.empty(cells.size, np.int64)), tables


class PauliFunctional:
    """f(string) = base**grade, where the grade adds up the letters. The group must only move sites.

    A term of H changes a grade by an amount that its own sites decide. It is counted at its first anticommuting site.
    """

    def __init__(self, model: Model) -> None:
        """List each term under the sublattice and the letters with which one of its factors anticommutes."""
        self._longest_term = max(map(len, model.hamiltonian), default=0)
        alone = [0] * (4 * model.geometry.sublattices + 1)
        pairs: list[dict[Step, list[int]]] = [defaultdict(lambda: [0] * 4) for _ in alone]
        longer: list[list[tuple[int, list[list[int]]]]] = [[] for _ in alone]
        for term, weights in model.hamiltonian.items():
            coupling, points = value_of(weights), _points(model, (site for site, _ in term))
            for place, met in product(range(len(term)), (1, 2, 3)):
                grade, phase = _effect(term[place][1], met)
                if not phase:
                    continue
                kind = 4 * points[place][3] + met
                steps = [tuple(map(sub, point, points[place])) for point in points]
                if len(term) == 1:
                    alone[kind] += coupling * _ratio(grade, phase)
                elif len(term) == 2:
                    worths = pairs[kind][steps[1 - place]]
                    for found in range(4):
                        more, turn = _effect(term[1 - place][1], found)
                        worths[found] += coupling * _ratio(grade + more, phase + turn)
                else:
                    changes = (_changes(own, k < place) for k, (_, own) in enumerate(term))
                    longer[kind].append((coupling, [[*a, *b] for a, b in zip(steps, changes, strict=True)]))
        self._grids = _Grids(model, np.uint8, *self._tabulate(alone, pairs, longer))
        most = GRADES[3] * self._longest_term if len(self._terms) else 0
        ratios = [_ratio(grade, 1) * SCALE % PRIME for grade in range(-most, most + 1)]
        self._ratios = np.array(ratios, np.int64)

    def _tabulate(self, alone: list[int], pairs: list[dict], longer: list[list]) -> tuple[Rows, Rows]:
        """Returns the pairs and the factors, which depend on the box."""
        starts: list[list[int]] = []
        all_pairs, terms, factors = starts.copy(), starts.copy(), starts.copy()
        most = max(map(len, pairs))
        for worth, own_pairs, own_terms in zip(alone, pairs, longer, strict=True):
            starts.append([worth % PRIME, FACTOR_WORDS * len(all_pairs), len(terms)])
            all_pairs += [[*step, *(w % PRIME for w in worths)] for step, worths in own_pairs.items()]
            if most <= _MOST_PADDED:
                all_pairs += [[0] * 8] * (most - len(own_pairs))
            for coupling, own in own_terms:
                terms.append(
                    [coupling, FACTOR_WORDS * len(factors), FACTOR_WORDS * (len(factors) + len(own))]
                )
                factors += own
        self._starts, self._terms = _table(starts, 3), _table(terms, 3)
        return _table(all_pairs, 8), _table(factors, 8)

    def _arguments(self, side: Side, words: int) -> tuple[Words, Rows, Words]:
        most = (side.longest + self._longest_term).bit_length()
        return side.settings(words), side.monomials, _powers(GRADES[3] << most)

    def of_sources(self, rows: Rows, words: int, shape: Shape, side: Side) -> int:
        grid, (pairs, factors) = self._grids.arguments(shape)
        tables = self._starts, pairs, self._terms, factors, self._ratios
        return checksum.commutator_value(rows, *self._arguments(side, words), *grid, *tables) * SCALE

    def of_finished(self, rows: Rows, words: int, shape: Shape, side: Side) -> tuple[int, int]:
        value, norm = checksum.value_and_norm(rows, *self._arguments(side, words))
        return value, norm * SCALE**2


class ProductFunctional:
    """f(string) is the product of a residue for each letter, summed over the group with its characters.

    Moving sites changes no such product, so the sum has one *part* for each way in which the group relabels letters.
    A fermion's sign and a momentum's phase depend on where the letters are, so those models have no part. Nor has
    an observable that is odd under a reflection, as the characters cancel. Only their norm is summed here.
    """

    def __init__(self, model: Model, group: Group) -> None:
        """Tabulate each letter's norm and residues, and what the step makes of the letters on each support."""
        self._model, sublattices = model, range(model.geometry.sublattices)
        letters = [range(model.alphabet(own).size) for own in sublattices]
        parts: Counter[tuple[Sequence[int], ...]] = Counter()
        for element in () if model.has_fermions or model.has_momentum else group:
            parts[element.letters or tuple(map(tuple, letters))] += element.character
        turns = [turn for turn, times in parts.items() if times]
        self._counts = np.array([parts[turn] * SCALE % PRIME for turn in turns], np.int64)
        self._residues = [
            [[_residue(turn[own][k]) for turn in turns] for k in letters[own]] for own in sublattices
        ]
        self._letters = np.zeros((len(letters), 1 << model.letter_bits, 1 + len(turns)), np.int64)
        for own, table in enumerate(self._letters):
            for letter, norm in enumerate(model.alphabet(own).norms):
                table[letter] = [x * SCALE % PRIME for x in (norm, *self._residues[own][letter])]
        self._tabulate(Action(model))

    @property
    def vanishes(self) -> bool:
        return not len(self._counts)

    def _values(self, support: Support, pattern: Pattern) -> list[int]:
        """Each part of f on these letters alone."""
        residues = (
            self._residues[site % len(self._residues)][k] for site, k in zip(support, pattern, strict=True)
        )
        return [prod(column) % PRIME for column in zip(*residues, strict=True)]

    def _tabulate(self, action: Action) -> None:
        """The tables of ``product_checksum.step_value``. A support is counted at its first site that has a letter."""
        parts, values = len(self._counts), cache(self._values)
        ratios: list[int] = []
        factors: list[list[int]] = []
        contacts: list[list[list[int]]] = [[] for _ in self._residues]
        for support in action.supports if parts else ():
            points, sizes = _points(self._model, support), action.sizes(support)
            for place, point in enumerate(points):
                contacts[point[3]].append([len(ratios), len(factors), len(factors) + len(support)])
                for k, other in enumerate(points):
                    stride = parts * prod(sizes[k + 1 :]) + MET_EARLIER * (k < place)
                    factors.append([*map(sub, other, point), stride])
            for pattern in action.patterns(support):
                outcomes = [
                    (value_of(w), values(support, new)) for new, w in action.outcomes(support, pattern)
                ]
                for k, old in enumerate(values(support, pattern)):
                    total = sum(coupling * new[k] for coupling, new in outcomes)
                    ratios.append(total and total * pow(old, -1, PRIME) % PRIME)
        self._starts = np.cumsum([0, *map(len, contacts)], dtype=np.int64)
        self._contacts = _table(list(chain(*contacts)), 3)
        self._grids = _Grids(self._model, np.int64, _table(factors, 5))
        self._ratios = np.array(ratios, np.int64)

    def _arguments(self, side: Side, words: int) -> tuple[Words, Rows, Rows, Words, Words]:
        letters = self._letters.reshape(-1, self._letters.shape[2])
        return (
            side.settings(words),
            side.monomials,
            letters,
            self._counts,
            np.empty(2 * letters.shape[1], np.int64),
        )

    def of_sources(self, rows: Rows, words: int, shape: Shape, side: Side) -> int:
        if self.vanishes:
            return 0
        grid, (factors,) = self._grids.arguments(shape)
        tables = self._starts, self._contacts, factors, self._ratios
        return product_checksum.step_value(rows, *self._arguments(side, words), *grid, *tables) * SCALE

    def of_finished(self, rows: Rows, words: int, shape: Shape, side: Side) -> tuple[int, int]:
        value, norm = product_checksum.value_and_norm(rows, *self._arguments(side, words))
        return value, norm * SCALE**2


def _residue(letter: int) -> int:
    """Of a letter, or of its negative. That of the identity is 1."""
    residue = pow(_BASE, 2 ** (7 * abs(letter)) - 1, PRIME)
    return PRIME - residue if letter < 0 else residue
