"""The recursion method: from moments to Lanczos coefficients, and from either to the autocorrelation function."""

from collections.abc import Callable, Iterable, Mapping, Set
from math import isfinite
from numbers import Integral
from typing import SupportsFloat

import numpy as np
import sympy as sp
from mpmath.libmp import prec_to_dps

from ...errors import InvalidInput, InvalidType, shown
from ...operators.arguments import as_expr
from ...scalars.conversion import NOT_FINITE, to_scalar
from ...scalars.zero_test import simplified
from . import hankel
from .roots import exact_root


def _scalars(values: object, name: str, source: str) -> list[sp.Expr]:
    if not isinstance(values, Iterable) or isinstance(values, str | bytes | Mapping | Set):
        raise InvalidType(f"{name} must be a list such as {source} returns, not {shown(values)}")
    scalars = [as_expr(value, f"Each entry of {name}") for value in values]
    for scalar in scalars:
        if not scalar.is_commutative or scalar.has(*NOT_FINITE):
            raise InvalidInput(f"{name} must hold finite scalars, as {source} returns, not {shown(scalar)}")
    return scalars


def _moments(moments: object) -> list[sp.Expr]:
    values = _scalars(moments, "moments", "moments(H, A, order)")
    if not values or simplified(to_scalar(values[0] - 1)):
        raise InvalidInput(
            f"moments must start with mu_0 = 1, but it starts {shown(values[:2])}. "
            "If mu_0 was left out, put 1 in front; if the list is not normalized, divide it by its first entry."
        )
    return [sp.S.One, *values[1:]]


def lanczos_coefficients(moments: Iterable[object], *, digits: int | None = None) -> list[sp.Expr]:
    """The Lanczos coefficients ``[b_1, b_2, ...]`` of the moments ``[1, mu_2, mu_4, ...]``.

    There is one for each moment after the first. If the Krylov space closes, the list ends at the coefficient
    that is 0. Exact moments, symbolic or not, give exact coefficients; ``digits`` evaluates those to that many
    digits, all correct. Floating-point moments give as many digits as they determine, and are refused from the
    order at which that is fewer than four.

    >>> import sympy_unidyn as ud
    >>> from sympy import Symbol
    >>> h = Symbol("h", positive=True)
    >>> ud.lanczos_coefficients([1, 4*h**2, 16*h**4 + 16*h**2])
    [2*h, 2]
    >>> ud.lanczos_coefficients([1, 1, 3, 15], digits=5)
    [1.0000, 1.4142, 1.7320]
    """
    values = _moments(moments)
    if digits is not None and (not isinstance(digits, Integral) or isinstance(digits, bool) or digits < 1):
        raise InvalidInput(f"digits must be a positive integer or None, not {shown(digits)}")
    if any(value.has(sp.Float) for value in values):
        return [
            hankel.evaluated(exact_root(square), min(known, int(digits or known)))
            for square, known in hankel.rounded_squares(values)
        ]
    roots = map(exact_root, hankel.exact_squares(values))
    return [root if digits is None else hankel.evaluated(root, int(digits)) for root in roots]


def autocorrelation_bounds(moments: Iterable[object], t: object) -> tuple[sp.Expr, sp.Expr]:
    """Taylor polynomials ``(lower, upper)`` between which C(t) lies at every real ``t``.

    They are the sums of ``(-1)**n * moments[n] * t**(2*n) / (2*n)!`` through the last odd and the last even n.

    >>> import sympy_unidyn as ud
    >>> from sympy import Symbol
    >>> ud.autocorrelation_bounds([1, 8, 128], Symbol("t"))
    (1 - 4*t**2, 16*t**4/3 - 4*t**2 + 1)
    """
    values, time = _moments(moments), as_expr(t, "t")
    if len(values) < 2:
        raise InvalidInput("A lower bound needs mu_2: compute the moments to order 1 at least, not just [1]")
    if not time.is_commutative or time.has(*NOT_FINITE) or time.is_real is False:
        raise InvalidInput(f"t must be a symbol or a real number, not {shown(time)}")
    if time.is_Float and all(value.is_number for value in values):
        # The terms alternate and can dwarf their sum, so round only once.
        lower, upper = autocorrelation_bounds(values, sp.Rational(time))
        digits = prec_to_dps(time._prec)
        return hankel.evaluated(lower, digits), hankel.evaluated(upper, digits)
    terms = [(-1) ** n * time ** (2 * n) / sp.factorial(2 * n) * value for n, value in enumerate(values)]
    full, shorter = sp.Add(*terms), sp.Add(*terms[:-1])
    return (shorter, full) if len(terms) % 2 else (full, shorter)


def _positive_floats(lanczos: object) -> list[float]:
    """The coefficients as floats, once each is known to be a finite number of at least zero."""
    numbers = []
    for n, value in enumerate(_scalars(lanczos, "lanczos", "lanczos_coefficients(moments)"), 1):
        if not value.is_number:
            names = ", ".join(sorted(map(str, value.free_symbols))) or shown(value)
            raise InvalidInput(
                f"b_{n} depends on {names}, and C(t) is computed numerically. "
                "Substitute exact numbers into the moments first: [mu.subs(...) for mu in moments]."
            )
        number = complex(hankel.evaluated(value, 17))
        if number.imag or number.real < 0 or not isfinite(number.real):
            raise InvalidInput(f"Lanczos coefficients are real and not negative, but b_{n} is {shown(value)}")
        numbers.append(number.real)
    if not numbers:
        raise InvalidInput("lanczos is empty: C(t) needs b_1 at least")
    return numbers


def autocorrelation(
    lanczos: Iterable[object],
    times: object,
    *,
    extrapolation: str | Callable[[int], SupportsFloat] | None = "linear",
) -> np.ndarray:
    """C(t) at ``times`` by the recursion method, as a NumPy array of the same shape.

    If a coefficient is 0 the chain ends there and the result is exact. Otherwise the coefficients past the last
    are extrapolated as ``alpha*f(n) + gamma + delta*(-1)**n``, fitted to the later half of those given.
    ``extrapolation`` chooses f: ``"linear"`` (n), ``"logarithmic"`` (n/ln n, for chaotic chains), ``"sqrt"`` or
    ``"constant"``. It may also be a function that returns b_n, or None to cut the chain after the last one.

    >>> import sympy_unidyn as ud
    >>> ud.autocorrelation([1, 2, 3, 4], [0, 1, 5]).round(6)  # 1/cosh(t)
    array([1.      , 0.648054, 0.013475])
    """
    from . import chain  # keeps SciPy out of the package's import

    return chain.return_amplitude(_positive_floats(lanczos), times, extrapolation)
