"""The van Vleck series: the recursion of Schrieffer and Wolff with -i d/dt for H0, and H(t) for V."""

from collections.abc import Iterable
from functools import cached_property

import sympy as sp
from gmpy2 import mpq

from ..errors import InvalidInput, shown
from ..flows.drives.harmonics import averaged, frequency_of, harmonic_operators
from ..flows.evolution_input import Problem
from ..flows.presentation import presented
from ..kernel.form import Form
from ..scalars.conversion import reciprocal, to_scalar, to_sympy
from ..scalars.exact import Coefficient, from_terms, raised, terms_of
from ..spectral.exponentials import is_rounding_error
from ..spectral.waves import superposed
from .recursions import CanonicalSeries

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

    def __init__(self, H: sp.Expr, t: sp.Symbol, order: int, observables: Iterable[sp.Expr] = ()) -> None:
        self._arguments, self._t, self._order = (H, t, order), t, order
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
        for word in self._form.terms:
            if t in (operator := Form({word: 1})).symbols:
                raise self._refusal(f"{t} stands inside {shown(presented(operator))}")
        operators = harmonic_operators(self._form, t)
        for envelope, _ in operators:
            if envelope:
                raise self._refusal(f"it holds {shown(to_sympy(from_terms({envelope: 1})))}")
        return {angle: operator for (_, angle), operator in operators.items()}

    @cached_property
    def _series(self) -> CanonicalSeries[Fourier]:
        operators = self._harmonics()
        multiples = self._multiples(operators)
        drive = self.combination((1, {multiples[angle]: x}) for angle, x in operators.items())
        return CanonicalSeries(self, [drive], self._order + 1)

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

    def _modulated_average(self) -> sp.Expr:
        """The average of a periodic H whose phases are modulated, so that it has infinitely many harmonics."""
        inner = [
            key
            for angle in self._harmonics()
            for key in harmonic_operators(Form.scalar(angle), self._t).items()
        ]
        clock = next(iter(terms_of(to_scalar(self._t))))
        for (envelope, angle), _ in inner:
            if envelope and (envelope != clock or angle):
                raise self._refusal(f"a phase holds {shown(to_sympy(from_terms({envelope: 1})))}")
        self._multiples(angle or x.constant * from_terms({envelope: 1}) for (envelope, angle), x in inner)
        return self._problem.rounded(presented(averaged(self._form, self._t, self._problem.notation.digits)))

    def terms(self) -> list[sp.Expr]:
        if not self._order and any(to_sympy(angle).diff(self._t).has(self._t) for angle in self._harmonics()):
            return [self._modulated_average()]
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
