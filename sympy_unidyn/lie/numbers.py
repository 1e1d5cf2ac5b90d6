"""Rational constants that the series share."""

from math import factorial

from gmpy2 import mpq
from sympy import Rational, bernoulli


def as_rational(value: mpq) -> Rational:
    return Rational.from_coprime_ints(int(value.numerator), int(value.denominator))


def bernoulli_weight(k: int) -> mpq:
    """The coefficient of x^k in x/(e^x - 1)."""
    number = bernoulli(k, 0)
    return mpq(number.p, number.q * factorial(k))


def tanh_half_coefficients(degree: int) -> dict[int, mpq]:
    """The Taylor coefficients of tanh(x/2) below x^degree.

    They give the even degrees of Z = log(e^A e^B) from the odd ones: exp(-ad A/2) Z = log(e^(A/2) e^B
    e^(A/2)) is odd, so Z_even = tanh(ad A/2) Z_odd.
    """
    return {k - 1: 2 * (2**k - 1) * bernoulli_weight(k) for k in range(2, degree + 1, 2)}
