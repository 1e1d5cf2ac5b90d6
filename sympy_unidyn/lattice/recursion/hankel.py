"""Squared Lanczos coefficients from Hankel determinants of the moments, in exact arithmetic.

With m_k the k-th entry of the moments, D_n is the determinant of m_(i+j) for even n and of m_(i+j+1) for odd n,
of size n//2 + 1. The n-th monic orthogonal polynomial has squared norm D_n / D_(n-2), so

    b_n**2 = D_n D_(n-3) / (D_(n-1) D_(n-2)),    with D = 1 at negative n.
"""

from collections.abc import Callable, Iterator, Sequence
from math import log10
from operator import not_, truediv
from typing import TypeAlias

import sympy as sp
from gmpy2 import mpq
from mpmath.libmp import prec_to_dps
from sympy.polys.constructor import construct_domain
from sympy.polys.domains.domainelement import DomainElement
from sympy.polys.rings import PolyElement, sring

from ...errors import InvalidInput, shown
from ...limits import check_size
from ...progress import tracked
from ...scalars.conversion import exact_value, rational, to_scalar, to_sympy
from ...scalars.zero_test import simplified

Entry: TypeAlias = "mpq | DomainElement"  # of a ring in which the determinants are exact

LEAST_DIGITS = 4
_ROUNDINGS = 8  # a floating-point moment is taken to be wrong by this many units in its last place


def evaluated(value: sp.Expr, digits: int) -> sp.Expr:
    """``evalf``, allowed enough working precision for any cancellation among huge exact numbers."""
    if value.is_number:
        return value.evalf(digits, maxn=100_000)
    if value.is_Pow:  # evalf would turn the exponent of a root into 0.5
        return sp.Pow(evaluated(value.base, digits), value.exp, evaluate=False)
    if value.is_Mul:
        number, rest = value.as_independent(*value.free_symbols, as_Add=False)
        factors = [evaluated(factor, digits) for factor in sp.Mul.make_args(rest)]
        return sp.Mul(*factors) * (1 if number == 1 else evaluated(number, digits))
    return value.evalf(digits)


def _not_moments(n: int, reason: str) -> InvalidInput:
    return InvalidInput(
        f"No Hermitian H has these moments: {reason}, at moments[{n}]. Pass [1, mu_2, mu_4, ...] without the "
        "odd moments, and keep them exact: rounded values cause this too."
    )


def _rows(moments: Sequence[Entry], divide: Callable) -> Iterator[list[Entry]]:
    """Row n >= 1 starts with D_n. Its entry k is D_(n-2) times the overlap of polynomial n with x**(n + 2k).

    This is the three-term recurrence cleared of fractions, so every division is exact. Stop at a vanishing D_n.
    """
    before, row, divisor = list(moments), list(moments[1:]), moments[0]
    for _ in tracked(range(len(row)), "Lanczos coefficients"):
        yield row
        after = [
            divide(before[0] * x - row[0] * y, divisor) for x, y in zip(row[1:], before[1:], strict=False)
        ]
        before, row, divisor = row, after, before[0]


def _determinants(moments: Sequence[Entry], divide: Callable, is_zero: Callable) -> list[Entry]:
    """D_-2, D_-1, D_0, ..., through the first that vanishes."""
    found = [moments[0]] * 3
    for n, row in enumerate(_rows(moments, divide), 1):
        if is_zero(row[0]):
            for k, entry in enumerate(row):
                if not is_zero(entry):
                    raise _not_moments(n + k, f"b_{n} = 0 fixes all later moments, and one differs")
            return [*found, row[0] * 0]
        found.append(row[0])
    return found


def _quadruples(found: list[Entry]) -> Iterator[tuple[Entry, ...]]:
    """(D_n, D_(n-1), D_(n-2), D_(n-3)) for each n >= 1."""
    return zip(found[3:], found[2:], found[1:], found, strict=False)


def _field_squares(moments: Sequence[Entry]) -> list[Entry]:
    found = _determinants(moments, truediv, not_)
    return [a * d / (b * c) for a, b, c, d in _quadruples(found)]


def _polynomial_squares(moments: list[sp.Expr]) -> list[sp.Expr]:
    """The squares as ratios of polynomials in whatever is not a rational number, in lowest terms."""
    ring, polynomials = sring(moments, field=True)
    # The ring does not know that sqrt(2)**2 is 2, or that cos(x)**2 + sin(x)**2 is 1.
    related = not all(generator.is_Symbol for generator in ring.symbols)

    def expression(polynomial: PolyElement) -> sp.Expr:
        value = to_scalar(polynomial.as_expr())
        return to_sympy(simplified(value) if related else value)

    def divide(x: PolyElement, y: PolyElement) -> PolyElement:
        check_size(len(x) * len(y) // 10, "The next symbolic Lanczos coefficient")
        return x.exquo(y)

    def is_zero(polynomial: PolyElement) -> bool:
        return not polynomial or (related and expression(polynomial) == 0)

    squares: list[sp.Expr] = []
    for a, b, c, d in _quadruples(_determinants(polynomials, divide, is_zero)):
        if not a:
            return [*squares, sp.S.Zero]
        _, a, b = a.cofactors(b)
        _, a, c = a.cofactors(c)
        _, d, b = d.cofactors(b)
        _, d, c = d.cofactors(c)
        factors = [expression(polynomial).primitive() for polynomial in (a, d, b, c)]
        squares.append(sp.Mul(*factors[0], *factors[1], *(1 / x for x in factors[2] + factors[3])))
    return squares


def exact_squares(moments: list[sp.Expr]) -> list[sp.Expr]:
    """b_1**2, b_2**2, ... of moments that hold no Float, through the first that is zero."""
    if all(moment.is_Rational for moment in moments):
        squares = list(map(rational, _field_squares([mpq(moment.p, moment.q) for moment in moments])))
    elif all(moment.is_number and moment.is_algebraic for moment in moments):
        domain, numbers = construct_domain([sp.expand(m) for m in moments], extension=True, field=True)
        squares = list(map(domain.to_sympy, _field_squares(numbers)))
    else:
        squares = _polynomial_squares(moments)
    for n, square in enumerate(squares, 1):
        if square.is_number and not (number := evaluated(square, 5)).is_nonnegative:
            raise _not_moments(n, f"b_{n}**2 would be {number}")
    return squares


def _determined_digits(moments: list[Entry], precision: int) -> list[int]:
    """The digits of each b_n that rational moments of ``precision`` bits fix. A final 0 marks b_n = 0.

    To first order, an error in the moments changes the squared norm of an orthogonal polynomial only through the
    integral of its square. The coefficients of that square alternate in sign, which makes the worst case a sum
    over the polynomial with all signs positive.
    """
    tolerance = mpq(_ROUNDINGS, 2**precision)
    found: list[int] = []
    earlier, polynomial = [mpq(1)], [mpq(1)]  # the sizes of the coefficients of x**n, x**(n - 2), ...
    determinants, norm, norm_error, largest = [mpq(1), mpq(1)], mpq(1), mpq(0), mpq(0)
    for n, row in enumerate(_rows(moments, truediv), 1):
        error = tolerance * sum(
            x * y * abs(moments[n - i - j])
            for i, x in enumerate(polynomial)
            for j, y in enumerate(polynomial)
        )
        value = row[0] / determinants[-2]
        if value < -error:
            raise _not_moments(n, f"b_{n}**2 would be {float(value / norm):.5g}")
        if value <= error and error <= norm * largest / 10 ** (2 * LEAST_DIGITS):
            if not error and any(row):
                raise _not_moments(n, f"b_{n} = 0 fixes all later moments, and one differs")
            return [*found, 0]
        if value <= error or (relative := (error / value + norm_error / norm) / 2) * 10**LEAST_DIGITS > 1:
            raise InvalidInput(
                f"Moments of {prec_to_dps(precision)} digits fix fewer than {LEAST_DIGITS} digits of b_{n}. "
                f"Use exact parameters, such as Rational(21, 20) for 1.05, or pass only moments[:{n}]."
            )
        found.append(int(log10(int(1 / relative))))
        square = value / norm
        padded = zip([*polynomial, 0], [0, *earlier], strict=False)
        earlier, polynomial = polynomial, [x + square * y for x, y in padded]
        determinants.append(row[0])
        norm, norm_error, largest = value, error, max(largest, square)
    return found


def rounded_squares(moments: list[sp.Expr]) -> list[tuple[sp.Expr, int]]:
    """Each b_n**2 of moments that hold Floats, taken as exact, and the digits of b_n that are determined."""
    floats = set().union(*(moment.atoms(sp.Float) for moment in moments))
    precision = min(number._prec for number in floats)
    exact = [m.xreplace({x: rational(exact_value(x)) for x in m.atoms(sp.Float)}) for m in moments]
    # With symbols left, the loss of digits is judged where they are about 1 and satisfy no simple relation.
    symbols = sorted(set().union(*(moment.free_symbols for moment in exact)), key=sp.default_sort_key)
    point = {symbol: sp.Rational(sp.prime(k + 30), 101) for k, symbol in enumerate(symbols)}
    numbers = []
    for moment in exact:
        number = evaluated(moment.xreplace(point), prec_to_dps(precision) + 20)
        if not (number.is_Number and number.is_finite):
            raise InvalidInput(f"A moment with Floats in it must be a real number, not {shown(moment)}")
        numbers.append(mpq(to_scalar(moment if moment.is_Rational else sp.Rational(number))))
    digits = _determined_digits(numbers, precision)
    closed = digits[-1:] == [0]
    kept = (exact if symbols else list(map(rational, numbers)))[: len(digits) + 1 - closed]
    squares = list(zip(exact_squares(kept), digits, strict=False))
    return [*squares, (sp.S.Zero, LEAST_DIGITS)] if closed else squares
