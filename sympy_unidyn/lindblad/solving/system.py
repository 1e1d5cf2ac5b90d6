"""The moment equations as arrays: rates of change, their Jacobian, and the size of their terms."""

from functools import cache, cached_property
from typing import TypeAlias

import numpy as np
import sympy as sp
from scipy import sparse

from ...numeric.substitution import scalar_value
from ...scalars.arithmetic import atoms_of
from ...scalars.conversion import to_scalar, to_sympy
from ...scalars.exact import IMAGINARY_ATOM, Coefficient, Kind, from_terms, terms_of
from ...spectral.exponentials import by_time_dependence
from ..equations.cumulants import MomentSum
from .drives import Drive

Matrix: TypeAlias = np.ndarray | sparse.csc_array

DENSE = 60  # moments up to which matrices are plain arrays
_MOST_LEAPS = 3


def number(value: Coefficient) -> complex:
    if any(atom is not IMAGINARY_ATOM and atom.kind is not Kind.INEXACT for atom in atoms_of(value)):
        return scalar_value(to_sympy(value), {})
    parts = [0, 0]
    for monomial, x in terms_of(value).items():
        parts[(IMAGINARY_ATOM, 1) in monomial] += x
    return complex(float(parts[0]), float(parts[1]))


def _balanced(drive: Coefficient, weight: Coefficient) -> tuple[Coefficient, Coefficient]:
    """The normal form splits exp(-(t - 70)²) into factors that overflow apart. This joins them again."""
    if any(atom.kind is Kind.EXPONENTIAL for atom in atoms_of(drive)):
        size = abs(to_sympy(weight).evalf())
        if size.is_Float and not 1e-20 < size < 1e20:
            exponent = int(sp.log(size))
            return drive * to_scalar(sp.exp(exponent)), weight * to_scalar(sp.exp(-exponent))
    return drive, weight


class Pattern:
    """Term k adds to ``rows[k]`` the product of the entries ``factors[:, k]`` of (y, 1, the drives at that time)."""

    def __init__(self, size: int, rows: np.ndarray, factors: np.ndarray, drives: list[Drive]) -> None:
        self.size, self.rows, self.factors, self.drives = size, rows, factors, drives
        self.columns = np.zeros(len(rows), int)  # of the distinct products
        for slot in factors:
            _, first, self.columns = np.unique(self.columns * (slot.max(initial=0) + 1) + slot, True, True)
        self.products = factors[:, first]

    @cached_property
    def derivatives(self) -> tuple[np.ndarray, ...]:
        """For each factor that is a moment: its slot, its term, and its entry in the Jacobian. Then those entries."""
        slots, terms = np.nonzero(self.factors < self.size)
        entries, places = np.unique(
            self.factors[slots, terms] * self.size + self.rows[terms], return_inverse=True
        )
        columns, rows = np.divmod(entries, max(self.size, 1))
        return slots, terms, places, rows, columns


def compiled(changes: dict[int, MomentSum], time: sp.Symbol) -> tuple[Pattern, list[Coefficient], np.ndarray]:
    """The pattern of some equations, their distinct constants, and which of those is the weight of each term."""
    size, position = len(changes), {moment: row for row, moment in enumerate(changes)}
    drives: dict[Coefficient, int] = {1: size}
    constants: dict[Coefficient, int] = {}

    @cache
    def parts(value: Coefficient) -> list[tuple[tuple, int]]:
        pairs = (
            _balanced(from_terms({moving: 1}), x) for moving, x in by_time_dependence(value, time).items()
        )
        return [
            (
                (drives.setdefault(d, size + len(drives)),) if d != 1 else (),
                constants.setdefault(x, len(constants)),
            )
            for d, x in pairs
        ]

    rows, products, weights = [], [], []
    for row, change in enumerate(changes.values()):
        for key, value in change.items():
            for drive, weight in parts(value):
                rows.append(row)
                products.append((*map(position.__getitem__, key), *drive))
                weights.append(weight)
    depth = max([1, *map(len, products)])
    factors = np.array([key + (size,) * (depth - len(key)) for key in products], int).reshape(-1, depth).T
    functions = [Drive(to_sympy(drive), time) for drive in drives if drive != 1]
    return Pattern(size, np.array(rows, int), factors, functions), list(constants), np.array(weights, int)


class System:
    """dy/dt as a pattern with a weight for each term."""

    def __init__(self, pattern: Pattern, weights: np.ndarray) -> None:
        self.pattern, self.weights, self.size, self.drives = pattern, weights, pattern.size, pattern.drives
        self._first, *self._others = pattern.products
        self._values = np.ones(self.size + 1 + len(self.drives), complex)
        self._matrix = self._by_product(weights)

    @staticmethod
    def of(changes: dict[int, MomentSum], time: sp.Symbol) -> "System":
        pattern, constants, which = compiled(changes, time)
        return System(pattern, np.array(list(map(number, constants)), complex)[which])

    def _by_product(self, weights: np.ndarray) -> np.ndarray | sparse.csr_array:
        pattern, shape = self.pattern, (self.size, len(self._first))
        if shape[0] * shape[1] > 5000:
            return sparse.csr_array((weights, (pattern.rows, pattern.columns)), shape)
        matrix = np.zeros(shape, weights.dtype)
        np.add.at(matrix, (pattern.rows, pattern.columns), weights)
        return matrix

    def _filled(self, t: float, y: np.ndarray) -> np.ndarray:
        values = self._values
        values[: self.size] = y
        for k, drive in enumerate(self.drives, self.size + 1):
            values[k] = drive(t)
        return values

    def change(self, t: float, y: np.ndarray) -> np.ndarray:
        values = self._filled(t, y)
        products = values.take(self._first)
        for slot in self._others:
            products *= values.take(slot)
        return self._matrix @ products

    def jacobian(self, t: float, y: np.ndarray, drives: np.ndarray | None = None) -> Matrix:
        """At the time t, or else at given values of the ``drives``."""
        values = self._filled(t, y) if drives is None else np.concatenate([y, [1], drives])
        picked = values[self.pattern.products]
        partials = np.ones_like(picked)
        partials[1:] = picked[:-1].cumprod(axis=0)
        partials[:-1] *= picked[:0:-1].cumprod(axis=0)[::-1]
        slots, terms, places, rows, columns = self.pattern.derivatives
        parts = partials[slots, self.pattern.columns[terms]] * self.weights[terms]
        entries = np.bincount(places, parts.real, len(rows)) + 1j * np.bincount(places, parts.imag, len(rows))
        if self.size > DENSE:
            starts = np.searchsorted(columns, np.arange(self.size + 1))
            matrix = sparse.csc_array(
                (entries, rows.astype(np.int32), starts.astype(np.int32)), (self.size, self.size)
            )
            matrix.eliminate_zeros()
            return matrix
        matrix = np.zeros((self.size, self.size), complex)
        matrix[rows, columns] = entries
        return matrix

    @cached_property
    def _magnitudes(self) -> np.ndarray | sparse.csr_array:
        return self._by_product(np.abs(self.weights))

    def term_sizes(self, sizes: np.ndarray, drives: np.ndarray) -> np.ndarray:
        """For each equation, the sum of the magnitudes of its terms."""
        return self._magnitudes @ np.concatenate([sizes, [1], drives])[self.pattern.products].prod(axis=0)

    def scales(self, y: np.ndarray, drives: np.ndarray, duration: float) -> np.ndarray:
        """Each moment's own size: its value, or what its terms could make of it in a ``duration`` if none cancelled."""
        sizes, leaps = np.abs(y), np.zeros(self.size, int)
        while True:
            earlier, sizes = sizes, np.maximum(sizes, duration * self.term_sizes(sizes, drives))
            if not (leaping := sizes > 100 * earlier).any():
                return sizes
            if (leaps := leaps + leaping).max() > _MOST_LEAPS:  # the terms feed themselves within that time
                sizes, leaps, duration = np.abs(y), 0 * leaps, duration / 16

    def reachable(self, start: np.ndarray) -> tuple["System", np.ndarray]:
        """The system of the moments that can ever differ from zero, and a mask of those."""
        pattern, alive = self.pattern, np.concatenate([start != 0, np.ones(1 + len(self.drives), bool)])
        while True:
            terms = alive[pattern.factors].all(axis=0) & (self.weights != 0)
            if alive[pattern.rows[terms]].all():
                break
            alive[pattern.rows[terms]] = True
        if alive.all():
            return self, alive[: self.size]
        place, kept = alive.cumsum() - 1, alive[: self.size]
        smaller = Pattern(
            int(kept.sum()), place[pattern.rows[terms]], place[pattern.factors[:, terms]], self.drives
        )
        return System(smaller, self.weights[terms]), kept


def fastest_rate(matrix: Matrix) -> float:
    """About the largest magnitude of an eigenvalue, by power iteration."""
    vector, growth = np.exp(1j * np.arange(matrix.shape[0]) ** 2), []
    for _ in range(12):
        vector = matrix @ vector
        if not 0 < (size := np.abs(vector).max(initial=0)) < np.inf:
            return 0.0
        vector /= size
        growth.append(size)
    return float(np.exp(np.log(growth[-6:]).mean()))
