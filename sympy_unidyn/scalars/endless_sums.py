"""Values and series of endless sums whose terms carry a decaying weight, such as a distribution of photon numbers."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import mpmath
import sympy as sp

from ..errors import InvalidInput, shown
from .series_under_sums import taylor_terms, with_remainder

if TYPE_CHECKING:
    from numpy import ndarray

_MOST_TERMS = 1 << 17
_QUIET_TERMS = 12  # negligible terms in a row that end a sum
_LOG_OF_ZERO = -1e4


class SlowSum(InvalidInput):
    def __init__(self) -> None:
        super().__init__(
            f"An endless Sum does not converge within {_MOST_TERMS:,} terms. "
            "Evaluate it with .doit(), or give it finite limits."
        )


class Summand(NamedTuple):
    """rest · Π base**exponent · Π factorial(argument)**power. The two products are the weight."""

    rest: sp.Expr
    powers: list[sp.Tuple]
    factorials: list[sp.Tuple]

    @staticmethod
    def of(term: sp.Expr, n: sp.Symbol) -> "Summand":
        rest, powers, factorials = [], [], []
        for factor in sp.Mul.make_args(sp.factor_terms(term) if term.is_Add else term):
            base, exponent = (sp.E, factor.exp) if isinstance(factor, sp.exp) else factor.as_base_exp()
            if isinstance(base, sp.factorial) and base.has(n) and exponent.is_Rational:
                factorials.append(sp.Tuple(base.args[0], exponent))
            elif exponent.has(n) and not base.has(n) and not exponent.has(sp.I) and base not in (-1, sp.I):
                powers.append(sp.Tuple(base, exponent))
            else:
                rest.append(factor)
        return Summand(sp.Mul(*rest), powers, factorials)

    @property
    def weight(self) -> sp.Expr:
        return sp.Mul(*(x**y for x, y in self.powers), *(sp.factorial(x) ** y for x, y in self.factorials))


def _summed(rest: Callable, weighed: Callable[[int], tuple], lower: int, tolerance: float) -> tuple:
    """The sum from ``lower`` and its largest term. ``weighed`` gives the weight and the logarithm of its modulus."""
    import numpy as np

    probes = [lower + (1 << k) - 1 for k in range(_MOST_TERMS.bit_length())]
    samples = np.broadcast_arrays(*(weighed(n)[1] for n in probes))
    floor = np.max(samples, axis=0) + float(mpmath.log(tolerance))
    reach = max((n for n, x in zip(probes, samples, strict=True) if np.any(x > floor)), default=lower)
    total, largest, quiet = 0, 0, 0
    for n in range(lower, probes[-1]) if reach < probes[-1] else ():
        weight, logarithm = weighed(n)
        value = rest(n) * weight
        total, largest = total + value, np.maximum(largest, abs(value))
        counts = n < reach or np.any(logarithm > floor) or np.any(abs(value) > largest * tolerance)
        if (quiet := 0 if counts else quiet + 1) == _QUIET_TERMS:
            return total, largest
    raise SlowSum


def floating_sum(rest: Callable, factors: Callable[[int], tuple], lower: int) -> "ndarray":
    """The sum of a ``Summand``, for arrays too. ``factors(n)`` gives its two lists. Code from ``lambdify`` calls it.

    The weight is formed from logarithms, since r**(2*n) and n! overflow long before their quotient does.
    """
    import numpy as np
    from scipy.special import gammaln

    def weighed(n: int) -> tuple:
        powers, factorials = factors(n)
        sign, logarithm = 1, sum(power * gammaln(argument + 1.0) for argument, power in factorials)
        for base, exponent in powers:
            if np.isrealobj(base) and np.isrealobj(exponent):
                sign, base = sign * np.where(base < 0, -1.0, 1.0) ** exponent, abs(base)
            logarithm = logarithm + exponent * np.where(base == 0, _LOG_OF_ZERO, np.log(base + 0.0))
        return sign * np.exp(logarithm), np.real(logarithm)

    with np.errstate(all="ignore"):
        return _summed(rest, weighed, int(lower), 1e-17)[0]


def precise_sum(rest: Callable, weight: Callable, lower: int) -> mpmath.mpc:
    """The sum of rest(n) weight(n) at mpmath's working precision. Code from ``lambdify`` calls it."""

    def weighed(n: int) -> tuple:
        return (value := weight(mpmath.mpf(n))), float(mpmath.log(abs(value)))

    wanted, spare = mpmath.mp.dps, 5
    for _ in range(3):  # terms that cancel need more digits
        with mpmath.workdps(wanted + spare):
            total, largest = _summed(lambda n: rest(mpmath.mpf(n)), weighed, int(lower), +mpmath.eps)
        lost = int(mpmath.log10(largest / abs(total))) if total else 0
        if lost < spare:
            break
        spare = 2 * lost + 10
    return +total


def _averaged(series: sp.Sum, parts: Summand, coefficient: sp.Expr) -> sp.Expr:
    """The sum of a coefficient under the weight, in closed form if that is elementary and needs no conditions."""
    n, coefficient = series.variables[0], sp.factor(coefficient)
    outside, inside = coefficient.as_independent(n, as_Add=False)
    total = series.func(parts.weight * inside, *series.limits)
    # Without a factorial the closed form has conditions, and SymPy is slow to give up on anything but a polynomial.
    value = total.doit() if parts.factorials and inside.is_polynomial(n) else total
    return outside * (
        total if value.has(sp.Sum, sp.Piecewise, sp.hyper, sp.nan, sp.zoo) else sp.factor_terms(value)
    )


def weighted_series(series: sp.Sum, x: sp.Symbol, order: int) -> sp.Expr:
    """The series in x of a single sum to infinity. Raises ``PoleError`` where it may not be taken term by term.

    If the weight holds x**n, only the first terms count. If it is free of x, it makes every derivative converge.
    """
    (n, lower, upper), *outer = series.limits
    parts = Summand.of(series.function, n)
    if not outer and upper is sp.oo and lower.is_Integer and parts.weight != 1:
        if not parts.weight.has(x):
            terms = (term.as_independent(x, as_Add=False) for term in taylor_terms(parts.rest, x, order))
            sums = (power * _averaged(series, parts, c) for c, power in terms)
            return with_remainder(sp.Add(*sums), x, order)
        moving = [(base, exponent) for base, exponent in parts.powers if base.has(x)]
        degree = sp.Add(*(base.subs(sp.conjugate(x), x).leadterm(x)[1] * y for base, y in moving))
        slope, first = degree.diff(n), degree.subs(n, lower)
        regular = not parts.rest.subs(x, 0).has(sp.nan, sp.zoo)
        if slope.is_Rational and slope > 0 and first.is_Rational and regular:
            count = max(sp.ceiling((order - first) / slope), 0)
            head = sp.Add(*(series.function.subs(n, lower + k) for k in range(count)))
            return head.nseries(x, n=order) + sp.Order(x**order, x)
    raise sp.PoleError(f"{shown(series)} cannot be expanded term by term in {x}. Give it finite limits.")
