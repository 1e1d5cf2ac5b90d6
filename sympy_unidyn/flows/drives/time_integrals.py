"""Integrals from 0 to t of exact coefficients: closed forms for t^k exp(λt), ``Integral`` for anything else.

Sines and cosines are turned into exponentials on the way in and back on the way out.
"""

from collections.abc import Container, Iterator
from functools import cache
from itertools import count

import sympy as sp
from gmpy2 import mpq
from mpmath.libmp import prec_to_dps

from ...kernel.form import Form
from ...scalars.arithmetic import atoms_of, mirrored
from ...scalars.conversion import reciprocal, scalar_symbols, to_scalar, to_sympy
from ...scalars.exact import IMAGINARY, Atom, Coefficient, Kind, Monomial, from_terms, raised, terms_of, total
from ...scalars.zero_test import simplified
from ...spectral.exponentials import by_time_dependence, growth, is_rounding_error, with_exponentials
from ...spectral.waves import without_phases


class TimeIntegrals:
    """Calculus in one time symbol. Remembers which exponentials stand for sines and cosines."""

    def __init__(self, t: sp.Symbol) -> None:
        self.t = t
        self._phases: set[Atom] = set()
        self._rates: set[sp.Expr] = set()  # those of the input
        self._area = cache(self._find_area)

    def by_time_dependence(self, value: Coefficient) -> dict[Monomial, Coefficient]:
        return by_time_dependence(value, self.t)

    def with_exponentials(self, value: Coefficient) -> Coefficient:
        """Rewrite the waves in every term that then has a closed integral."""
        result = with_exponentials(value, self.t, self._phases)
        terms = filter(None, (growth(moving, self.t) for moving in self.by_time_dependence(result)))
        self._rates.update(to_sympy(rate) for _, rate in terms)
        return result

    def with_waves(self, value: Coefficient) -> Coefficient:
        """Undo ``with_exponentials``."""
        return without_phases(value, self._phases)

    def integral(self, value: Coefficient) -> Coefficient:
        if any(atom.kind is Kind.IDEMPOTENT for monomial in terms_of(value) for atom, _ in monomial):
            value = Form.scalar(value).canonical().constant  # a delta may make two frequencies equal
        closed, left = [], []
        for moving, constant in self.by_time_dependence(value).items():
            if growth(moving, self.t):
                closed.append(constant * self._area(moving))
            else:
                left.append(constant * from_terms({moving: 1}))
        for moving, constant in self.by_time_dependence(self.with_waves(total(left))).items():
            closed.append(constant * self._unevaluated(moving))
        return total(closed)

    def _find_area(self, moving: Monomial) -> Coefficient:
        """The integral of t^k exp(λt)."""
        (k, rate), t = growth(moving, self.t) or (0, 0), to_scalar(self.t)
        growing = frozenset(pair for pair in moving if pair[0].kind is Kind.EXPONENTIAL)
        bits = [int(atom.base) for atom in atoms_of(rate) if atom.kind is Kind.INEXACT]
        if not rate or (bits and is_rounding_error(to_sympy(rate), self._rates, prec_to_dps(min(bits)))):
            return raised(t, k + 1) * mpq(1, k + 1)
        inverse = _inverse(rate, paired=any(atom in self._phases for atom, _ in growing))
        weights = [inverse]
        for power in range(k, 0, -1):  # by parts
            weights.append(weights[-1] * inverse * -power)
        polynomial = total(weight * raised(t, k - j) for j, weight in enumerate(weights))
        return polynomial * from_terms({growing: 1}) - weights[-1]

    def _unevaluated(self, moving: Monomial) -> Coefficient:
        integrand = to_sympy(from_terms({moving: 1}))
        earlier = next(earlier_times(self.t, integrand.atoms(sp.Dummy)))
        return to_scalar(sp.Integral(integrand.xreplace({self.t: earlier}), (earlier, 0, self.t)))


def _inverse(rate: Coefficient, paired: bool) -> Coefficient:
    """1/rate, with no i in the denominator where that adds no pole.

    A rate that came from a wave is ``paired`` with the one of opposite i, whose pole is there anyway.
    """
    mirror = mirrored(rate)
    if mirror == -rate:
        return IMAGINARY * reciprocal(IMAGINARY * rate)
    if mirror != rate and (paired or not scalar_symbols(rate)) and (norm := simplified(rate * mirror)):
        return mirror * reciprocal(norm)
    return reciprocal(rate)


def earlier_times(t: sp.Symbol, taken: Container[sp.Symbol]) -> Iterator[sp.Dummy]:
    """Variables of integration t_1, t_2 ..., without those that are taken."""
    return (time for number in count(1) if (time := _earlier_time(t.name, number)) not in taken)


@cache
def _earlier_time(name: str, number: int) -> sp.Dummy:
    """Shared between calls, because SymPy tells integrals apart by their variables."""
    return sp.Dummy(f"{name}_{number}", real=True)
