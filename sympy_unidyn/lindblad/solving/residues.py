"""From a rational Laplace transform back to a function of time, one factor of the denominator at a time."""

from functools import lru_cache
from itertools import combinations
from math import factorial
from typing import Any
from zlib import crc32

import mpmath
import sympy as sp
from gmpy2 import mpq

from ...scalars.conversion import to_sympy
from ...scalars.exact import HALF, IMAGINARY_ATOM, Coefficient, from_terms, terms_of
from ..parameters import atom_exprs, unknowns_in
from .factoring import fraction, poly_expr, square_root
from .laplace import Poly, Transform, added, divided, poly, scaled, shifted, taylor, times

_DIGITS, _PAIRED_RATES = 60, 6
_WRITTEN_OUT = 250  # operations that the copies of one root may add to a term


class SharedRoot(Exception):
    """The factors of a denominator have a root in common, so they were not split far enough."""


class SumOverRoots(sp.RootSum):
    """A ``RootSum`` that stays as it is under ``subs``. SymPy's takes minutes to evaluate itself at t = 0."""

    def __new__(cls, polynomial: sp.Expr, function: sp.Lambda, variable: sp.Symbol) -> Any:
        return cls._new(sp.PurePoly(polynomial, variable), function, auto=False)

    def _hashable_content(self) -> tuple:
        # SymPy sorts the terms of a sum by this, and cannot compare polynomials over complex Floats.
        return (self.fun, *self.poly.all_coeffs())

    def doit(self, **hints: Any) -> sp.Expr:
        return self

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.poly.free_symbols:
            return None
        digits = _DIGITS * (1 + prec // 150)
        try:
            roots = _roots(tuple(self.poly.all_coeffs()), digits)
        except SharedRoot:
            return sp.nan
        if self.fun.free_symbols:
            return sp.Add(*(self.fun(root).evalf(digits // 2) for root in roots))._evalf(prec)
        with mpmath.workdps(digits):
            term = sp.lambdify(*self.fun.args, "mpmath")
            terms = [term(root._to_mpmath(mpmath.mp.prec)) for root in roots]
            noise = mpmath.fsum(terms, absolute=True) * mpmath.mpf(10) ** (15 - digits)
            return sp.Expr._from_mpmath(mpmath.chop(mpmath.fsum(terms), noise), prec)

    def _numpycode(self, printer: Any) -> str:
        root = sp.Symbol(f"_root{self.fun.variables[0].dummy_index}")
        coefficients = ", ".join(map(printer._print, self.poly.all_coeffs()))
        roots = f"{printer._module_format('numpy.roots')}([{coefficients}]) + 0j"
        terms = f"[{printer._print(self.fun(root))} for {root} in {roots}]"
        return f"{printer._module_format('numpy.sum')}({terms}, axis=0)"


@lru_cache(maxsize=64)
def _roots(coefficients: tuple[sp.Expr, ...], digits: int) -> list[sp.Expr]:
    """The roots as Floats, from the coefficients in descending order."""
    with mpmath.workdps(digits):
        numbers = [
            mpmath.mpmathify(sp.expand(x.evalf(digits + 10))._to_mpmath(mpmath.mp.prec)) for x in coefficients
        ]
        # The solver's tolerance is absolute, so the roots are brought to a scale of 1.
        scale = max(abs(x) ** (mpmath.mpf(1) / k) for k, x in enumerate(numbers) if k) or 1
        scaled, size = [x / scale**k for k, x in enumerate(numbers)], len(numbers)
        try:
            roots = mpmath.polyroots(scaled, maxsteps=200 + 20 * size, extraprec=400 + 10 * size)
        except mpmath.libmp.NoConvergence:
            raise SharedRoot from None
        return [sp.Expr._from_mpmath(root * scale, mpmath.mp.prec) for root in roots]


def _numerical_roots(p: Poly, values: dict) -> list[sp.Expr]:
    return _roots(tuple(to_sympy(x).xreplace(values) for x in reversed(p)), _DIGITS)


def check_distinct_roots(factors: list[Poly]) -> None:
    """Roots that differ at one value of the parameters are different functions of them."""
    unknowns = unknowns_in(atom_exprs(x for factor in factors for x in factor), sp.Dummy())
    values = {x: sp.Rational(5000 + crc32(str(x).encode()) % 9973, 10007) for x in unknowns}
    roots = [root._to_mpmath(4 * _DIGITS) for factor in factors for root in _numerical_roots(factor, values)]
    if any(abs(x - y) <= 1e-25 * max(abs(x), abs(y)) for x, y in combinations(roots, 2)):
        raise SharedRoot


def principal_part(transform: Transform, factor: Poly) -> tuple[list[Poly], list[Poly]]:
    """At a root r of ``factor``, the transform is Σ numerators[k](r) / (s - r)**(k + 1) / Π denominators(r) + …"""
    order = transform.poles[factor]

    def product(p: Poly, q: Poly) -> Poly:
        return divided(times(p, q), factor)[1]

    def series(p: Poly, first: int = 0) -> list[Poly]:
        return [divided(taylor(p, first + k), factor)[1] for k in range(order)]

    terms, denominators = series(transform.numerator), []
    for other in transform.poles.elements():
        divisor = series(other, first=int(other == factor))
        powers = [poly([1])]
        for _ in range(order - 1):
            powers.append(product(powers[-1], divisor[0]))
        # Division of series without fractions: the k-th term of the quotient is quotient[k] / divisor[0]**(k + 1).
        quotient: list[Poly] = []
        for k in range(order):
            known = added(
                product(product(divisor[j], powers[j - 1]), quotient[k - j]) for j in range(1, k + 1)
            )
            quotient.append(added([product(terms[k], powers[k]), scaled(known, -1)]))
        terms = [product(quotient[k], powers[order - 1 - k]) for k in range(order)]
        denominators += [divisor[0]] * order
    return terms[::-1], denominators


def _coefficient(p: Poly, power: int) -> Coefficient:
    return p[power] if power < len(p) else 0


def _oscillation(factor: Poly, numerators: list[Poly], denominators: list[Poly], t: sp.Symbol) -> sp.Expr:
    """The two roots -decay ± i ω of a quadratic, together."""
    decay, norms = factor[1] * mpq(1, 2), []
    squared = factor[0] - decay * decay
    # The derivative of the quadratic is ±2iω, so two of them are a number, and one goes with the sine.
    slope = taylor(factor, 1)
    slopes = denominators.count(slope)
    norms += [-4 * squared] * (slopes // 2)
    for p in (p for p in denominators if p != slope):
        mirrored = poly([p[0] - _coefficient(p, 1) * factor[1], -_coefficient(p, 1)]) if len(p) > 1 else (1,)
        norms.append(divided(times(p, mirrored), factor)[1][0])
        numerators = [divided(times(q, mirrored), factor)[1] for q in numerators]
    hyperbolic = to_sympy(squared).is_negative
    even, odd = (sp.cosh, sp.sinh) if hyperbolic else (sp.cos, sp.sin)
    frequency = square_root(-squared if hyperbolic else squared)
    terms = []
    for k, p in enumerate(numerators):
        centred = scaled(shifted(p, -decay), mpq(2, factorial(k)))
        value, derivative = _coefficient(centred, 0), _coefficient(centred, 1)
        cosine, sine = (derivative * HALF, value * HALF) if slopes % 2 else (value, -derivative * squared)
        waves = fraction(cosine, norms) * even(frequency * t), fraction(sine, norms) * odd(frequency * t)
        terms.append(t**k * (waves[0] + waves[1] / frequency))
    return sp.Add(*terms) * sp.exp(to_sympy(-decay) * t)


def _radicals(p: Poly) -> list[sp.Expr] | None:
    """The roots, if nested square roots give them plainly. Those of a cubic are more readable as a RootSum."""
    degree = len(p) - 1
    centre = p[-2] * mpq(-1, degree)
    q = shifted(p, centre)
    if degree == 1:
        roots = [sp.S.Zero]
    elif not any(q[1::2]) and (squares := _radicals(q[::2])):
        roots = [sign * sp.sqrt(square) for square in squares for sign in (1, -1)]
    else:
        return None
    return [to_sympy(centre) + root for root in roots]


def _root_terms(
    factor: Poly, numerators: list[Poly], denominators: list[Poly], t: sp.Symbol, inexact: bool
) -> sp.Expr:
    r = sp.Dummy("r")
    denominator = sp.Mul(*(poly_expr(p, r) for p in denominators))
    weights = [poly_expr(p, r) / denominator / factorial(k) for k, p in enumerate(numerators)]
    if inexact and all(to_sympy(x).is_number for x in factor):
        return sp.Add(
            *(
                sp.expand(weight.evalf(30, subs={r: root})) * t**k * sp.exp(root * t)
                for root in _numerical_roots(factor, {})
                for k, weight in enumerate(weights)
            )
        )
    term = sp.Add(*(weight * t**k for k, weight in enumerate(weights))) * sp.exp(r * t)
    if (roots := _radicals(factor)) and sp.count_ops(roots[0]) * term.count(r) <= _WRITTEN_OUT:
        return sp.Add(*(term.xreplace({r: root}) for root in roots))
    return SumOverRoots(sp.Poly([to_sympy(x) for x in reversed(factor)], r), sp.Lambda(r, term), r)


def _mirrored(value: Coefficient) -> Coefficient:
    """With -i for i."""
    return from_terms({m: -x if (IMAGINARY_ATOM, 1) in m else x for m, x in terms_of(value).items()})


def _paired(transform: Transform) -> Transform:
    """The conjugate rates of a real function joined into quadratics, which give sines and cosines."""
    numerator, poles = transform.numerator, transform.poles.copy()
    # Among many rates, a repeated quadratic is far slower than its two roots.
    affordable = poles.total() <= _PAIRED_RATES or max(poles.values()) == 1
    if affordable and all(x == _mirrored(x) for x in numerator):
        for factor in transform.poles:
            mirror = tuple(map(_mirrored, factor))
            if len(factor) == 2 and mirror != factor and poles[factor] == poles[mirror] > 0:
                poles[times(factor, mirror)] = poles.pop(factor)
                del poles[mirror]
    return Transform(numerator, poles)


def inverse_transform(transform: Transform, t: sp.Symbol, inexact: bool) -> sp.Expr:
    """The factors must have passed ``check_distinct_roots``."""
    transform, terms = _paired(transform), []
    for factor in transform.poles:
        numerators, denominators = principal_part(transform, factor)
        if len(factor) == 2:
            weights = [fraction(_coefficient(p, 0), (q[0] for q in denominators)) for p in numerators]
            growth = sp.Add(*(weight * t**k / factorial(k) for k, weight in enumerate(weights)))
            terms.append(growth * sp.exp(to_sympy(-factor[0]) * t))
        elif len(factor) == 3:
            terms.append(_oscillation(factor, numerators, denominators, t))
        else:
            terms.append(_root_terms(factor, numerators, denominators, t, inexact))
    return sp.Add(*terms)
