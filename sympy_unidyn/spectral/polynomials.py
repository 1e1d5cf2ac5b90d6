"""Polynomials in one variable, with exact coefficients. Products are charged to the allowance of work."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import zip_longest
from math import comb

from gmpy2 import mpq

from ..scalars.arithmetic import times
from ..scalars.exact import Coefficient, total
from .waves import shortened

Polynomial = tuple[Coefficient, ...]  # from the constant up; the last coefficient is not zero
X: Polynomial = (0, 1)


def polynomial(coefficients: Iterable[Coefficient]) -> Polynomial:
    values = list(coefficients)
    while values and not values[-1]:
        values.pop()
    return tuple(values)


def added(terms: Iterable[Polynomial]) -> Polynomial:
    return polynomial(map(total, zip_longest(*terms, fillvalue=0)))


def scaled(p: Polynomial, factor: Coefficient) -> Polynomial:
    return polynomial(times(x, factor) for x in p)


def multiplied(p: Polynomial, q: Polynomial) -> Polynomial:
    return q if p == (1,) else added((0,) * k + scaled(q, x) for k, x in enumerate(p) if x)


def multiplied_out(p: Polynomial, factors: Counter[Polynomial]) -> Polynomial:
    return reduce(multiplied, factors.elements(), p)


def power(p: Polynomial, count: int) -> Polynomial:
    return reduce(multiplied, [p] * count)


def division(p: Polynomial, monic: Polynomial) -> tuple[Polynomial, Polynomial]:
    """The quotient and the remainder."""
    rest, degree, quotient = list(p), len(monic) - 1, []
    while len(rest) > degree:
        quotient.append(lead := rest.pop())
        for k in range(degree):
            if lead and monic[k]:
                rest[k - degree] = rest[k - degree] - times(lead, monic[k])
    return polynomial(reversed(quotient)), polynomial(rest)


def taylor(p: Polynomial, order: int) -> Polynomial:
    """The derivative of that order, over its factorial."""
    return tuple(x * comb(k, order) for k, x in enumerate(p) if k >= order)


def shifted(p: Sequence[Coefficient], shift: Coefficient, terms: int | None = None) -> Polynomial:
    """p(x + shift), or only its lowest ``terms``, by Horner's rule."""
    values = list(p)
    for low in range(len(values))[:terms] if shift else ():
        for k in range(len(values) - 2, low - 1, -1):
            values[k] = values[k] + times(values[k + 1], shift)
    return polynomial(values[:terms])


def centred(monic: Sequence[Coefficient]) -> tuple[Coefficient, Polynomial]:
    """The mean of the roots, and the polynomial about it."""
    mean = monic[-2] * mpq(-1, len(monic) - 1)
    return mean, tuple(map(shortened, shifted(monic, mean)))
