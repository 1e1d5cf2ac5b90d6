"""The checksums of a compiled step: sums modulo a prime over all rows, taken on both sides of the step.

*Every model* is checked from its products on. With a hash of each key, the sum of hash × weight over the products
must equal that over the finished rows. This covers the tables, overflow, spills, passes, resuming and Dask.

*Pauli models* whose symmetries only move sites are checked from the old layer on, with code that shares nothing
with the step. Give each parameter a fixed value, and let f(string) = base**grade, where the grade adds up the
letters. Then f is the same on a whole orbit, and f(LA) = (Lᵀf)(A). The left side is read from the new rows. The
right side is read from the old ones, since a term of H changes a grade by an amount that its own sites decide.
The norm is summed a second time too. An error escapes with a chance of about one in 10¹².
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import product
from math import prod
from operator import sub

import numpy as np
from gmpy2 import powmod

from ...errors import UniDynError
from ..arrays import Rows, Words
from ..compiled import checksum
from ..compiled.checksum import FACTOR_WORDS, GRADES, MET_EARLIER, PHASES, PRIME
from ..models.model import FIELD_BITS, Model, Weights
from ..storage.layer import PackedLayer, Shape, Shard, padded
from ..storage.records import Balance
from .plan import Plan

Step = tuple[int, ...]  # from one site to another: along three axes, and in the sublattice

_BASE, _POINT, _ROOT_OF_MINUS_ONE = 31415926535897, 31415926535899, 6544253766953  # the first two generate
_SCALE = (1 << 64) % PRIME  # what each of the kernels' products divides by


class ChecksumMismatch(UniDynError):
    """A step's result is not the commutator of the layer before."""


def _monomial_value(code: int) -> int:
    """At the point where parameter k is ``_POINT`` to the power 2**(64 k)."""
    value = int(powmod(_POINT, (code >> FIELD_BITS) % (PRIME - 1), PRIME))
    return value * _ROOT_OF_MINUS_ONE % PRIME if code & 1 else value


def _value(weights: Weights) -> int:
    return sum(weight * _monomial_value(code) for code, weight in weights.items()) % PRIME


@lru_cache(maxsize=4)
def _powers(count: int) -> Words:
    powers = [_SCALE]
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


def _monomial_table(model: Model, codes: Sequence[int | None]) -> Rows:
    """Row k is for monomial number k, which counts from 1."""
    conjugates = (model.conjugate(code or 0) for code in codes)
    value = cache(lambda code: _monomial_value(code) * _SCALE % PRIME)
    values = (
        [value(own or 0), sign * value(code) % PRIME]
        for own, (code, sign) in zip(codes, conjugates, strict=True)
    )
    return _table([[0, 0], *values], 2)


def _table(rows: list[list[int]], width: int) -> Rows:
    return np.array(rows, np.int64).reshape(-1, width)


class Transpose:
    """Lᵀf as the tables of ``checksum.commutator_value``. A term is counted at its first anticommuting site."""

    def __init__(self, model: Model) -> None:
        """List each term under the sublattice and the letters with which one of its factors anticommutes."""
        geometry = model.geometry
        self._sublattices = geometry.sublattices
        self._margin = np.max([padded(extent, 0) for extent in model.extents], 0)
        alone = [0] * (4 * geometry.sublattices + 1)
        pairs: list[dict[Step, list[int]]] = [defaultdict(lambda: [0] * 4) for _ in alone]
        longer: list[list[tuple[int, list[list[int]]]]] = [[] for _ in alone]
        for term, weights in model.hamiltonian.items():
            coupling, located = _value(weights), [geometry.locate(site) for site, _ in term]
            points = [(*padded(cell, 0), sublattice) for cell, sublattice in located]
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
        self._tabulate(alone, pairs, longer)
        most = GRADES[3] * max(map(len, model.hamiltonian), default=0) if len(self._terms) else 0
        ratios = [_ratio(grade, 1) * _SCALE % PRIME for grade in range(-most, most + 1)]
        self._ratios = np.array(ratios, np.int64)

    def _tabulate(self, alone: list[int], pairs: list[dict], longer: list[list]) -> None:
        starts: list[list[int]] = []
        all_pairs, terms, factors = starts.copy(), starts.copy(), starts.copy()
        for worth, own_pairs, own_terms in zip(alone, pairs, longer, strict=True):
            starts.append([worth % PRIME, FACTOR_WORDS * len(all_pairs), len(terms)])
            all_pairs += [[*step, *(w % PRIME for w in worths)] for step, worths in own_pairs.items()]
            for coupling, own in own_terms:
                terms.append(
                    [coupling, FACTOR_WORDS * len(factors), FACTOR_WORDS * (len(factors) + len(own))]
                )
                factors += own
        self._starts, self._terms = _table(starts, 3), _table(terms, 3)
        self._pairs, self._factors = _table(all_pairs, 8), _table(factors, 8)

    def arguments(self, shape: Shape) -> tuple[np.ndarray, ...]:
        """The kernel's arguments from ``cells_`` on, for strings in one box."""
        spans = (*(shape + 2 * self._margin).tolist(), self._sublattices)
        strides = np.array([prod(spans[axis + 1 :]) for axis in range(4)], np.int64)
        points = np.indices((*shape, self._sublattices), np.int64).reshape(4, -1).T
        cells = np.column_stack([points @ strides + self._margin @ strides[:3], points[:, 3]])
        pairs, factors = (
            np.column_stack([t[:, :4] @ strides, t[:, 4:]]) for t in (self._pairs, self._factors)
        )
        lists = np.zeros(prod(spans), np.uint8), np.empty(cells.size, np.int64)
        return cells, *lists, self._starts, pairs, self._terms, factors, self._ratios


def load_kernels() -> None:
    flat, rows = np.zeros(4, np.int64), np.zeros((0, 2), np.int64)
    checksum.hashed_sum(rows, 0, 1)
    checksum.value_and_norm(rows, flat, rows, flat)
    checksum.commutator_value(rows, flat, rows, flat, rows, np.zeros(1, np.uint8), flat, *[rows] * 4, flat)


class Checks:
    """The checksums of one step. Each method gives a part of a ``Balance``, and all parts must add up to zero."""

    def __init__(self, plan: Plan, source: PackedLayer, transpose: Transpose | None, hashed: bool) -> None:
        """``hashed`` asks for the check from the products on even beside the other, which it sharpens."""
        self._transpose, self._hashed = transpose, hashed or transpose is None
        self._layouts = source.layout, plan.layout
        if transpose is not None:
            model = plan.rules.model
            self._monomials = [_monomial_table(model, codes) for codes in (source.monomials, plan.monomials)]
            longest = max(shard.longest for shard in source.shards) + max(
                map(len, model.hamiltonian), default=0
            )
            self._powers = _powers(GRADES[3] << longest.bit_length())

    def _arguments(self, side: int, words: int) -> tuple[Words, Rows, Words]:
        layout = self._layouts[side]
        settings = words, layout.monomial_bits, layout.stabilizer_bits, layout.tag_bits
        return np.array(settings, np.int64), self._monomials[side], self._powers

    def of_sources(self, rows: Rows, shard: Shard) -> Balance:
        if self._transpose is None:
            return Balance()
        arguments = *self._arguments(0, shard.words), *self._transpose.arguments(shard.shape)
        return Balance(value=checksum.commutator_value(rows, *arguments) * _SCALE)

    def of_products(self, rows: Rows, count: int, words: int) -> Balance:
        return Balance(hashed=checksum.hashed_sum(rows, count, words) if self._hashed else 0)

    def of_finished(self, rows: Rows, words: int) -> Balance:
        value, norm = checksum.value_and_norm(rows, *self._arguments(1, words)) if self._transpose else (0, 0)
        return Balance(-self.of_products(rows, len(rows), words).hashed, -value, -norm * _SCALE**2)

    def settle(self, order: int, balance: Balance, norm: Weights | None) -> None:
        """Raise unless the sums agree. ``norm`` is the step's own sum of |weight|² × stabilizer, if it took one."""
        differences = {"its rows are not the sum of its products": balance.hashed}
        differences["its rows are not the commutator of the order before"] = balance.value
        if norm is not None and self._transpose is not None:
            differences["its moment is not the norm of its rows"] = balance.norm + _value(norm)
        if failed := [what for what, difference in differences.items() if difference % PRIME]:
            raise ChecksumMismatch(
                f"Order {order} failed its checksum: {failed[0]}. It was discarded. Faulty memory or a faulty "
                "disk can do that, so repeat the call. If it fails again, please report it as a bug."
            )
