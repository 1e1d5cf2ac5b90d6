"""Laplace transforms that are rational in s, with exact coefficients.

Denominators are kept as products of monic factors, so no step needs a multivariate greatest common divisor.
"""

from collections import Counter
from collections.abc import Iterable
from itertools import zip_longest
from math import comb
from typing import NamedTuple

from ...scalars.exact import Coefficient, total
from ...scalars.zero_test import simplified

Poly = tuple[Coefficient, ...]  # coefficients from the constant up; the last is not zero
S: Poly = (0, 1)


def poly(coefficients: Iterable[Coefficient]) -> Poly:
    values = list(coefficients)
    while values and not values[-1]:
        values.pop()
    return tuple(values)


def added(polys: Iterable[Poly]) -> Poly:
    return poly(map(total, zip_longest(*polys, fillvalue=0)))


def scaled(p: Poly, factor: Coefficient) -> Poly:
    return poly(x * factor for x in p)


def times(p: Poly, q: Poly) -> Poly:
    return added((0,) * k + scaled(q, x) for k, x in enumerate(p) if x)


def divided(p: Poly, monic: Poly) -> tuple[Poly, Poly]:
    """The quotient and the remainder."""
    rest, degree, quotient = list(p), len(monic) - 1, []
    while len(rest) > degree:
        quotient.append(lead := rest.pop())
        for k in range(degree):
            rest[k - degree] = rest[k - degree] - lead * monic[k]
    return poly(reversed(quotient)), poly(map(simplified, rest))


def taylor(p: Poly, order: int) -> Poly:
    """The derivative of that order, over its factorial."""
    return tuple(x * comb(k, order) for k, x in enumerate(p) if k >= order)


def shifted(p: Poly, shift: Coefficient) -> Poly:
    """p(s + shift)."""
    result: Poly = ()
    for x in reversed(p):
        result = added([times(result, (shift, 1)), (x,)])
    return result


def multiplied_out(p: Poly, factors: Counter[Poly]) -> Poly:
    for factor in factors.elements():
        p = times(p, factor)
    return p


class Transform(NamedTuple):
    numerator: Poly
    poles: Counter[Poly]

    def cancelled(self) -> "Transform":
        numerator, poles = self.numerator, self.poles.copy()
        for factor in self.poles:
            while poles[factor] and not (division := divided(numerator, factor))[1]:
                numerator, poles[factor] = division[0], poles[factor] - 1
        return Transform(numerator, +poles)

    def modulated(self, weight: Coefficient, power: int, rate: Coefficient) -> "Transform":
        """The transform of this function times weight * t**power * exp(rate * t)."""
        numerator, poles = self
        for _ in range(power):
            once = Counter(poles.keys())
            parts = [
                multiplied_out(times(numerator, scaled(taylor(factor, 1), count)), once - Counter([factor]))
                for factor, count in poles.items()
            ]
            numerator = added([*parts, multiplied_out(scaled(taylor(numerator, 1), -1), once)])
            poles = poles + once
        if rate:
            numerator = shifted(numerator, -rate)
            poles = Counter({shifted(factor, -rate): count for factor, count in poles.items()})
        return Transform(scaled(numerator, weight), poles)


def constant(value: Coefficient) -> Transform:
    return Transform(poly([value]), Counter())


def common_poles(transforms: Iterable[Transform]) -> Counter[Poly]:
    poles: Counter[Poly] = Counter()
    for transform in transforms:
        if transform.numerator:
            poles |= transform.poles
    return poles


def numerator_over(poles: Counter[Poly], transforms: Iterable[Transform]) -> Poly:
    """The sum of the transforms, over a denominator that holds each of theirs."""
    return added(multiplied_out(part.numerator, poles - part.poles) for part in transforms)
