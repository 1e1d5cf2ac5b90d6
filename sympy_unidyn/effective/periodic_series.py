"""The van Vleck series: the recursion of Schrieffer and Wolff with -i d/dt for H0, and H(t) for V."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from math import gcd, lcm

import sympy as sp
from gmpy2 import mpq

from ..errors import InvalidInput, shown
from ..flows.drives.harmonics import (
    InsideFunction,
    as_real,
    averaged,
    frequency_of,
    harmonic_operators,
    with_waves_outside,
)
from ..flows.evolution_input import Problem
from ..flows.presentation import presented
from ..kernel.form import Form
from ..scalars.conversion import reciprocal, to_scalar, to_sympy
from ..scalars.exact import Coefficient, from_terms, raised, terms_of
from ..spectral.exponentials import is_rounding_error
from ..spectral.waves import phase, superposed
from .perturbation import CanonicalSeries

Fourier = dict[mpq, Form]  # the operator beside exp(imωt), for each m

_HIGHEST_SUBHARMONIC = 100  # any two Floats are in a rational ratio, so only small denominators count


def _ratio(frequency: sp.Expr, unit: sp.Expr, digits: int | None) -> mpq | None:
    ratio = sp.cancel(frequency / unit)
    if digits and ratio.is_number and ratio.is_real:
        near = sp.Rational(ratio.evalf(2 * digits)).limit_denominator(_HIGHEST_SUBHARMONIC)
        return to_scalar(near) if is_rounding_error(ratio - near, [ratio], digits) else None
    return to_scalar(ratio) if ratio.is_Rational else None


class PeriodicSeries:
    """The series for checked arguments. The powers of 1/ω are put in only when a term is written."""

    def __init__(
        self,
        H: sp.Expr,
        t: sp.Symbol,
        order: int,
        highest: int | None = None,
        observables: Iterable[sp.Expr] = (),
    ) -> None:
        self._arguments, self._t, self._order, self._highest = (H, t, order, highest), t, order, highest
        self._problem = Problem(sp.Tuple(*observables) if observables else H, [H], [H, *observables])
        self._form = self._problem.read(H.xreplace({sp.conjugate(t): t}))
        self._unit: Coefficient = 1  # ω

    def _refusal(self, reason: str) -> InvalidInput:
        return InvalidInput(
            f"floquet_expansion needs a periodic H with finitely many harmonics, but {reason}. Write it in cos, sin "
            f"and exp of multiples of one frequency times {self._t}, or use magnus."
        )

    def _multiples(self, angles: Iterable[Coefficient]) -> dict[Coefficient, mpq]:
        """The multiple of one frequency ω that each phase has. This sets ω."""
        frequencies = {angle: frequency_of(angle, self._t) for angle in angles if angle}
        for angle, frequency in frequencies.items():
            if frequency.has(self._t) or to_scalar(frequency * self._t) != angle:
                raise self._refusal(f"it holds {shown(sp.exp(sp.I * to_sympy(angle)))}")
        frequencies = {angle: as_real(frequency) for angle, frequency in frequencies.items()}
        unit = min(
            frequencies.values(),
            key=lambda x: (x.could_extract_minus_sign(), sp.default_sort_key(x)),
            default=sp.S.One,
        )
        self._unit, multiples = to_scalar(unit), {0: mpq(0)}
        for angle, frequency in frequencies.items():
            if (ratio := _ratio(frequency, unit, self._problem.notation.digits)) is None:
                first, second = map(self._problem.rounded, (unit, frequency))
                raise self._refusal(f"the frequencies {first} and {second} have no common period")
            multiples[angle] = mpq(ratio)
        return multiples

    def _harmonics(self) -> dict[Coefficient, Form]:
        t = self._t
        with suppress(InsideFunction):
            self._form = with_waves_outside(self._form, t)
        for word in self._form.terms:
            if t in (operator := Form({word: 1})).symbols:
                raise self._refusal(f"{t} stands inside {shown(presented(operator))}")
        operators = harmonic_operators(self._form, t)
        for envelope, _ in operators:
            if envelope:
                raise self._refusal(f"it holds {shown(to_sympy(from_terms({envelope: 1})))}")
        return {angle: operator for (_, angle), operator in operators.items()}

    def _steady_angles(self, angles: Iterable[Coefficient]) -> Iterator[Coefficient]:
        """The steady part of each phase, and the phases of the waves that modulate it."""
        clock = next(iter(terms_of(to_scalar(self._t))))
        for outer in angles:
            for (envelope, angle), x in harmonic_operators(Form.scalar(outer), self._t).items():
                if envelope and (envelope != clock or angle):
                    raise self._refusal(f"a phase holds {shown(to_sympy(from_terms({envelope: 1})))}")
                yield angle or x.constant * from_terms({envelope: 1})

    def _drive(self) -> Fourier:
        """The harmonics of H. A modulated phase has infinitely many, of which order 0 needs only the average."""
        operators, t, highest = self._harmonics(), self._t, self._highest
        modulated = any(to_sympy(angle).diff(t).has(t) for angle in operators)
        multiples = self._multiples(self._steady_angles(operators) if modulated else operators)
        ratios = multiples.values()
        lowest = mpq(gcd(*(x.numerator for x in ratios)), lcm(*(x.denominator for x in ratios)))
        if not modulated:
            terms = ((multiples[angle], x) for angle, x in operators.items())
            return self.combination(
                (1, {m: x}) for m, x in terms if highest is None or abs(m) <= highest * lowest
            )
        if highest is None and self._order:
            raise InvalidInput(
                "A modulated phase has infinitely many harmonics, and each order above 0 sums over them all. Pass "
                "harmonics=M to keep those up to M times the frequency. They fall off quickly once M is past the "
                "depth of the modulation."
            )
        turn, digits = self._unit * to_scalar(t), self._problem.notation.digits
        kept = (n * lowest for n in range(-(highest or 0), (highest or 0) + 1))
        return self.combination((1, {m: averaged(self._form * phase(-m * turn), t, digits)}) for m in kept)

    @cached_property
    def _series(self) -> CanonicalSeries[Fourier]:
        return CanonicalSeries(self, [self._drive()], self._order + 1)

    def commutator(self, left: Fourier, right: Fourier) -> Fourier:
        return self.combination(
            (1, {m + n: x.commutator(y)}) for m, x in left.items() for n, y in right.items()
        )

    def combination(self, terms: Iterable[tuple[int | mpq, Fourier]]) -> Fourier:
        parts: dict[mpq, list[Form]] = {}
        for weight, element in terms:
            for m, operator in element.items():
                parts.setdefault(m, []).append(operator * weight)
        return {m: operator for m, forms in parts.items() if (operator := Form.sum(forms).canonical()).terms}

    def kept(self, element: Fourier) -> Fourier:
        return {m: operator for m, operator in element.items() if not m}

    def solved(self, element: Fourier) -> Fourier:
        return {m: operator * (1 / m) for m, operator in element.items()}

    def _written(self, element: Fourier, order: int) -> sp.Expr:
        turn, scale = self._unit * to_scalar(self._t), raised(reciprocal(self._unit), order)
        words = {word for operator in element.values() for word in operator.terms}
        waves = {w: {turn * m: x.terms[w] for m, x in element.items() if w in x.terms} for w in words}
        return self._problem.rounded(presented(Form({w: superposed(x) * scale for w, x in waves.items()})))

    def terms(self) -> list[sp.Expr]:
        return [self._written(term, n) for n, term in enumerate(self._series.terms)]

    def generator(self) -> sp.Expr:
        generators = self._series.generators[: self._order] if self._order else []
        return sp.Add(*(self._written(term, n) for n, term in enumerate(generators, 1)))

    def transformed(self, A: sp.Expr) -> sp.Expr:
        if not self._order:
            return A
        wider = PeriodicSeries(*self._arguments, [A])
        terms = wider._series.transformed({mpq(0): wider._problem.read(A)}, self._order)
        return sp.Add(A, *(wider._written(term, n) for n, term in enumerate(terms, 1)))
