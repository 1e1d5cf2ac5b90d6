"""Integrals from 0 to t of exact coefficients: closed forms for t^k exp(λt), ``Integral`` for anything else.

Sines and cosines are turned into exponentials on the way in and back on the way out.
"""

from collections.abc import Container, Iterator
from functools import cache
from itertools import count
from typing import Any

import sympy as sp
from gmpy2 import mpq

from ..kernel.form import Form
from ..scalars.conversion import atom_symbols, rational, reciprocal, scalar_symbols, to_scalar, to_sympy
from ..scalars.exact import (
    IMAGINARY,
    IMAGINARY_ATOM,
    Atom,
    Coefficient,
    Kind,
    Monomial,
    atom_power,
    from_terms,
    raised,
    terms_of,
    total,
)
from ..scalars.zero_test import simplified

_WAVES = (sp.cos, sp.sin, sp.cosh, sp.sinh)
_ROUNDING_BITS = 5


class TimeIntegrals:
    """Calculus in one time symbol. Remembers which exponentials stand for sines and cosines."""

    def __init__(self, t: sp.Symbol) -> None:
        self.t = t
        self._phases: set[Atom] = set()
        self._fastest: dict[sp.Expr, sp.Expr] = {}  # the largest ``_magnitudes`` of the rates in the input
        self._moves = cache(lambda atom: t in atom_symbols(atom))
        self._rate = cache(self._find_rate)
        self._area = cache(self._find_area)

    def by_time_dependence(self, value: Coefficient) -> dict[Monomial, Coefficient]:
        """The constant that multiplies each function of time."""
        groups: dict[Monomial, dict] = {}
        for monomial, number in terms_of(value).items():
            moving = frozenset(pair for pair in monomial if self._moves(pair[0]))
            groups.setdefault(moving, {})[monomial - moving] = number
        return {moving: from_terms(terms) for moving, terms in groups.items()}

    def with_exponentials(self, value: Coefficient) -> Coefficient:
        """Rewrite the waves in every term that then has a closed integral."""
        parts = []
        for moving, product in self.by_time_dependence(value).items():
            waves = frozenset(pair for pair in moving if self._is_wave(*pair))
            if self._is_elementary(moving - waves):
                moving -= waves
                for atom, power in waves:
                    product = product * raised(self._wave_as_exponentials(atom.base), int(power))
            parts.append(product * from_terms({moving: 1}))
        result = total(parts)
        for moving in filter(self._is_elementary, self.by_time_dependence(result)):
            for unit, magnitude in _magnitudes(self._total_rate(moving)).items():
                self._fastest[unit] = max(magnitude, self._fastest.get(unit, 0))
        return result

    def with_waves(self, value: Coefficient) -> Coefficient:
        """Undo ``with_exponentials``."""
        groups: dict[Monomial, dict] = {}
        for monomial, number in terms_of(value).items():
            phase = frozenset(pair for pair in monomial if pair[0] in self._phases)
            groups.setdefault(phase, {})[monomial - phase] = number
        parts = []
        for phase, terms in groups.items():
            angle = sp.Add(*(-sp.I * atom.exponent * rational(power) for atom, power in phase))
            parts.append(
                from_terms(terms) * (to_scalar(sp.cos(angle)) + IMAGINARY * to_scalar(sp.sin(angle)))
            )
        return total(parts)

    def integral(self, value: Coefficient) -> Coefficient:
        if any(atom.kind is Kind.IDEMPOTENT for monomial in terms_of(value) for atom, _ in monomial):
            value = Form.scalar(value).canonical().constant  # a delta may make two frequencies equal
        closed, left = [], []
        for moving, constant in self.by_time_dependence(value).items():
            if self._is_elementary(moving):
                closed.append(constant * self._area(moving))
            else:
                left.append(constant * from_terms({moving: 1}))
        for moving, constant in self.by_time_dependence(self.with_waves(total(left))).items():
            closed.append(constant * self._unevaluated(moving))
        return total(closed)

    def _is_wave(self, atom: Atom, power: Any) -> bool:
        if atom.kind is not Kind.PLAIN or not isinstance(atom.base, _WAVES):
            return False
        if power < 0 or power.denominator != 1:
            return False
        dependence = self.by_time_dependence(to_scalar(atom.base.args[0]))
        return all(to_sympy(from_terms({moving: 1})) in (1, self.t) for moving in dependence)

    def _wave_as_exponentials(self, wave: sp.Expr) -> Coefficient:
        argument = to_sympy(to_scalar(wave.args[0]))
        if isinstance(wave, sp.cosh | sp.sinh):
            sign = 1 if isinstance(wave, sp.cosh) else -1
            return (to_scalar(sp.exp(argument)) + sign * to_scalar(sp.exp(-argument))) * mpq(1, 2)
        # A fraction of a turn goes into the amplitudes, where it becomes a plain number.
        turn = sp.Add(*(term for term in sp.Add.make_args(argument) if (term / sp.pi).is_Rational))
        forward = 1
        for monomial, number in terms_of(to_scalar(argument - turn)).items():
            atom = Atom(Kind.EXPONENTIAL, sp.E, to_sympy(IMAGINARY * from_terms({monomial: 1})))
            self._phases.add(atom)
            forward = forward * atom_power(atom, number)
        backward = raised(forward, -1)
        cosine, sine = (forward + backward) * mpq(1, 2), (backward - forward) * IMAGINARY * mpq(1, 2)
        along, across = to_scalar(sp.cos(turn)), to_scalar(sp.sin(turn))
        return cosine * along - sine * across if isinstance(wave, sp.cos) else sine * along + cosine * across

    def _find_rate(self, atom: Atom) -> Coefficient:
        """λ if the atom is exp(λt), else None."""
        if atom.kind is not Kind.EXPONENTIAL or self.t in atom.base.free_symbols:
            return None
        rate = atom.exponent / self.t
        return None if self.t in rate.free_symbols else to_scalar(rate * sp.log(atom.base))

    def _is_time(self, atom: Atom) -> bool:
        return atom.kind is Kind.PLAIN and atom.base == self.t

    def _is_elementary(self, moving: Monomial) -> bool:
        return all(
            power > 0 and power.denominator == 1 if self._is_time(atom) else self._rate(atom) is not None
            for atom, power in moving
        )

    def _total_rate(self, moving: Monomial) -> Coefficient:
        return simplified(
            total(self._rate(atom) * power for atom, power in moving if not self._is_time(atom))
        )

    def _is_rounding_error(self, rate: Coefficient) -> bool:
        """Whether Floats such as w and 3*w miss a resonance by their last bits. Dividing by that leaves noise."""
        bits = [int(atom.base) for m in terms_of(rate) for atom, _ in m if atom.kind is Kind.INEXACT]
        return bool(bits) and all(
            magnitude * 2 ** (min(bits) - _ROUNDING_BITS) < self._fastest.get(unit, 0)
            for unit, magnitude in _magnitudes(rate).items()
            if magnitude
        )

    def _find_area(self, moving: Monomial) -> Coefficient:
        """The integral of t^k exp(λt)."""
        growing = frozenset(pair for pair in moving if not self._is_time(pair[0]))
        k = sum(int(power) for _, power in moving - growing)
        rate, t = self._total_rate(moving), to_scalar(self.t)
        if not rate or self._is_rounding_error(rate):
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


def _magnitudes(rate: Coefficient) -> dict[sp.Expr, sp.Expr]:
    """The size of the number in front of each product of symbols."""
    return {unit: abs(number) for unit, number in to_sympy(rate).evalf(30).as_coefficients_dict().items()}


def _inverse(rate: Coefficient, paired: bool) -> Coefficient:
    """1/rate, with no i in the denominator where that adds no pole.

    A rate that came from a wave is ``paired`` with the one of opposite i, whose pole is there anyway.
    """
    real = from_terms({m: number for m, number in terms_of(rate).items() if (IMAGINARY_ATOM, 1) not in m})
    if not real:
        return IMAGINARY * reciprocal(IMAGINARY * rate)
    mirrored = 2 * real - rate
    if real != rate and (paired or not scalar_symbols(rate)) and (norm := simplified(rate * mirrored)):
        return mirrored * reciprocal(norm)
    return reciprocal(rate)


def earlier_times(t: sp.Symbol, taken: Container[sp.Symbol]) -> Iterator[sp.Dummy]:
    """Variables of integration t_1, t_2 ..., without those that are taken."""
    return (time for number in count(1) if (time := _earlier_time(t.name, number)) not in taken)


@cache
def _earlier_time(name: str, number: int) -> sp.Dummy:
    """Shared between calls, because SymPy tells integrals apart by their variables."""
    return sp.Dummy(f"{name}_{number}", real=True)
