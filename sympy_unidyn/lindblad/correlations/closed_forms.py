"""Correlations and spectra as formulas, from the Laplace transform  output · (s - matrix)⁻¹ · offsets."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import prod

import numpy as np
import sympy as sp

from ...numeric.substitution import scalar_value
from ...scalars.arithmetic import divided, factored
from ...scalars.conversion import scalar_symbols, to_scalar
from ...scalars.exact import IMAGINARY, Coefficient
from ...scalars.factored_forms import factored_quotient
from ...scalars.zero_test import simplified
from ...spectral.polynomials import Polynomial
from ...spectral.tidying import tidied
from ...spectral.transforms import inverse_transform
from ..equations.cumulants import MomentSum
from ..equations.generator import real_conjugation
from ..solving.exact_coefficients import exact, is_inexact, rounded
from ..solving.linear import DIGITS, LinearSystem
from .relaxation import Relaxation, warn_undamped

_NOISE = 1e-12


@dataclass(frozen=True)
class Quotient:
    """A rational function whose denominator stays in factors, so that sums need no greatest common divisor."""

    above: Coefficient
    below: Counter = field(default_factory=Counter)

    @staticmethod
    def of(expr: sp.Expr) -> "Quotient":
        """An expression that is a product, as the steady values are."""
        above, below = 1, Counter()  # type: Coefficient, Counter
        for factor in sp.Mul.make_args(expr):
            base, power = factor.as_base_exp()
            if base.is_Add and power.is_Integer and power < 0:
                below[to_scalar(base)] -= int(power)
            else:
                above = above * to_scalar(factor)
        return Quotient(above, below)

    def over(self, common: Counter) -> Coefficient:
        return prod((common - self.below).elements(), start=self.above)

    def __add__(self, other: "Quotient") -> "Quotient":
        common = _common([self, other])
        return Quotient(self.over(common) + other.over(common), common)

    def __sub__(self, other: "Quotient") -> "Quotient":
        return self + Quotient(-other.above, other.below)

    def __mul__(self, other: "Quotient") -> "Quotient":
        return Quotient(self.above * other.above, self.below + other.below)

    @property
    def expr(self) -> sp.Expr:
        return factored_quotient(simplified(exact(self.above)), self.below.elements())


def _common(values: Iterable[Quotient]) -> Counter:
    common: Counter = Counter()
    for value in values:
        if value.above:
            common |= value.below
    return common


def _at(p: Polynomial, point: Coefficient) -> Coefficient:
    value = 0
    for coefficient in reversed(p):
        value = value * point + coefficient
    return value


def _without_noise(product: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """Without the leading terms of the numerator that are only the rounding errors of a steady state."""
    above, below = sp.fraction(product)
    if product.free_symbols != {variable} or not below.has(variable):
        return product
    lower, upper = ([abs(x.evalf()) for x in sp.Poly(part, variable).all_coeffs()] for part in (below, above))
    reach = max((x / lower[0]) ** sp.Rational(1, k) for k, x in enumerate(lower) if k)  # of the poles
    sizes = [x / reach**k for k, x in enumerate(upper)] if reach else upper
    noisy = next(k for k, x in enumerate(sizes) if x >= _NOISE * max(sizes))
    return (
        sp.Poly(sp.Poly(above, variable).all_coeffs()[noisy:], variable).as_expr() / below
        if noisy
        else product
    )


def _normalized(product: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """Each factor with one coefficient of 1. Cleared of fractions, Floats would become huge integers."""
    factors = []
    for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(product)):
        terms = sorted(sp.Add.make_args(base), key=lambda term: term.as_coeff_exponent(variable)[1])
        sizes = [abs(term.as_coeff_Mul()[0]) for term in terms]
        # With other symbols, the leading coefficient of a numerator may still be a rounding error.
        scale = sp.S.One if not base.is_Add else sizes[-1] if power.is_negative else max(sizes)
        factors += [scale**power, sp.Add(*(term / scale for term in terms)) ** power]
    return sp.Mul(*factors)


class Formulas:
    """The part of a correlation that decays is the inverse of ``transform``, over the product of ``below``."""

    def __init__(self, parts: Relaxation[Quotient], inexact: bool, model: Iterable[Coefficient]) -> None:
        """The coefficients of the ``model`` tell which parameters are complex."""
        self._model = list(model)
        entries = [*parts.output.values(), *parts.offsets, *(x for row in parts.matrix for x in row.values())]
        self._inexact = inexact or any(is_inexact(x.above) for x in [*entries, parts.limit])
        self._limit, self._variable = parts.limit.expr, sp.Dummy("tau", real=True)
        offsets, weights = _common(parts.offsets), _common(parts.output.values())
        changes: dict[int, MomentSum] = {
            n: {(k,): to_scalar(x.expr) if x.below else x.above for k, x in row.items()}
            for n, row in enumerate(parts.matrix)
        }
        system = LinearSystem(
            changes, {n: x.over(offsets) for n, x in enumerate(parts.offsets)}, self._variable
        )
        self._transform = system.combination({n: exact(x.over(weights)) for n, x in parts.output.items()})
        self._below = list((offsets + weights).elements())

    def _finished(self, expr: sp.Expr, argument: sp.Expr) -> sp.Expr:
        expr = expr.xreplace({self._variable: argument})
        return rounded(expr) if self._inexact or argument.has(sp.Float) else expr

    def correlation(self, tau: sp.Expr) -> sp.Expr:
        if self._inexact or not self._transform.numerator:
            shared, transform = 1, self._transform
        else:
            # What the coefficients share with one another is written once, beside the denominator.
            s = to_scalar(self._variable)
            parts = factored(_at(self._transform.numerator, s))[1]
            shared = prod(
                x for x, count in parts for _ in range(count) if self._variable not in scalar_symbols(x)
            )
            transform = self._transform._replace(
                numerator=tuple(divided(x, shared) for x in self._transform.numerator)
            )
        decay = inverse_transform(transform, self._variable, DIGITS if self._inexact else None)
        weight = factored_quotient(shared, self._below)
        formula = self._limit + sp.Add(*(weight * term for term in sp.Add.make_args(decay)))
        return self._finished(formula if self._inexact else tidied(formula), tau)

    def values(self, kind: str, points: np.ndarray) -> np.ndarray:
        """The correlation or the spectrum of a model without symbols, rounded only at the end."""
        if kind == "spectrum":
            formula = self._spectrum()
        else:
            decay = inverse_transform(self._transform, self._variable, DIGITS)
            formula = self._limit + factored_quotient(1, self._below) * decay
        found = [scalar_value(formula, {self._variable: sp.Float(x, 40)}) for x in points.flat]
        values = np.array(found, complex).reshape(points.shape)
        return values.real if kind == "spectrum" else values

    def spectrum(self, omega: sp.Expr) -> sp.Expr:
        formula = self._spectrum()
        if not self._inexact:
            return self._finished(tidied(formula), omega)
        return self._finished(_normalized(_without_noise(formula, self._variable), self._variable), omega)

    def _spectrum(self) -> sp.Expr:
        """T(iω) + its conjugate, over one real denominator."""
        point = IMAGINARY * to_scalar(self._variable)
        above, poles = (
            _at(self._transform.numerator, point),
            [_at(p, point) for p in self._transform.poles.elements()],
        )
        conjugated, divisors = real_conjugation([above, *poles, *self._below, *self._model]), []
        if any(conjugated(pole) in (pole, -pole) for pole in poles):
            warn_undamped()
        for divisor in [*poles, *self._below]:
            if (mirror := conjugated(divisor)) != divisor:
                above, divisor = above * mirror, divisor * mirror
            divisors.append(simplified(divisor))
        return factored_quotient(simplified(above + conjugated(above)), divisors)
