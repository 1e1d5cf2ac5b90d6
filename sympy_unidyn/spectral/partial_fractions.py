"""Partial fractions over exact coefficients.

For coprime factors, 1/(f₁ f₂ …) = Σ uⱼ/fⱼ, where uⱼ inverts the other factors modulo fⱼ. Each of those is inverted
by itself and without division, so the divisors stay a list of resultants, and no step needs a common divisor.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from gmpy2 import mpq

from ..scalars.exact import Coefficient, raised
from .polynomials import Polynomial, added, centred, division, multiplied, power, scaled, shifted, taylor
from .waves import shortened, vanishes


class SharedRoot(Exception):
    """Two factors have a root in common, so they were not split far enough."""


def _product(p: Polynomial, q: Polynomial, modulus: Polynomial) -> Polynomial:
    return division(multiplied(p, q), modulus)[1]


class PartialFraction(NamedTuple):
    """``numerator(y) / (prod(divisors) * denominator(y))``, in y = x - mean. The denominator is factor**count."""

    mean: Coefficient
    factor: Polynomial
    count: int  # type: ignore[assignment]
    denominator: Polynomial
    numerator: Polynomial
    divisors: list[Coefficient]

    def times(self, p: Polynomial) -> Polynomial:
        """The numerator that this fraction has in p(x) times the whole."""
        moved = shifted(p, self.mean, self.count if len(self.factor) == 2 else None)
        return _product(self.numerator, division(moved, self.denominator)[1], self.denominator)

    def resolvent_weights(self, p: Polynomial) -> list[list[Coefficient]]:
        """Entry [k][j] is the weight of y^k M^j in this fraction of 1/(x - M), where p(M) = 0.

        As 1/(x - M) = (p(x) - p(M))/((x - M) p(x)), Horner's rule gives the polynomial that multiplies each M^j.
        """
        columns = [self.numerator]
        for coefficient in reversed(p[1:-1]):
            stepped = _product((self.mean, 1), columns[0], self.denominator)
            columns.insert(0, added([stepped, scaled(self.numerator, coefficient)]))
        return [[c[k] if k < len(c) else 0 for c in columns] for k in range(len(self.denominator) - 1)]


def _inverse(p: Polynomial, modulus: Polynomial) -> tuple[Polynomial, Coefficient]:
    """(u, d) with u p = d modulo ``modulus``. Both polynomials are monic, and d is 0 if they share a root."""
    if len(p) < len(modulus):
        other, divisor = _inverse(modulus, p)
        return division(added([(divisor,), scaled(multiplied(other, modulus), -1)]), p)[0], divisor
    p, order = division(p, modulus)[1], len(modulus) - 1
    if len(p) < 2:
        return (1,), p[0] if p else 0
    # The adjugate of multiplication by p (Faddeev and LeVerrier). A trace is the top coefficient of p * modulus'.
    adjugate, slope = (1,), taylor(modulus, 1)  # type: Polynomial, Polynomial
    for k in range(1, order):
        product = _product(adjugate, p, modulus)
        trace = _product(product, slope, modulus)[order - 1 :]
        adjugate = added([product, scaled(trace, mpq(-1, k))])
    return adjugate, (_product(adjugate, p, modulus) or (0,))[0]


def partial_fractions(
    factors: Mapping[Polynomial, int], restored: Callable[[Coefficient], Coefficient] = lambda value: value
) -> list[PartialFraction]:
    """The fractions that add up to 1/Π factor**count. ``restored`` undoes abbreviations, which may hide a zero."""
    found = []
    for original, count in factors.items():
        mean, factor = centred(original)
        if len(factor) > 3 and any(factor[-2::-2]):  # a sum over roots is shorter as it stands
            mean, factor = 0, original
        denominator, numerator, divisors = power(factor, count), (1,), []  # type: Polynomial, Polynomial, list
        for other, repeats in factors.items():
            if other is original:
                continue
            other = shifted(other, mean, count if len(factor) == 2 else None)
            inverse, divisor = _inverse(other, factor) if len(factor) > 2 else ((1,), (other or (0,))[0])
            if vanishes(restored(divisor := shortened(divisor))):
                raise SharedRoot
            if count > 1:
                # The error e = d - u p holds the factor, so 1/p = u/(d - e) is a geometric series that ends.
                error, series = (
                    added([(divisor,), scaled(_product(inverse, other, denominator), -1)]),
                    inverse,
                )
                for k in range(1, count):
                    series = added(
                        [_product(series, error, denominator), scaled(inverse, raised(divisor, k))]
                    )
                inverse = series
            for _ in range(repeats):
                numerator = _product(numerator, inverse, denominator)
            divisors += [divisor] * (count * repeats)
        found.append(PartialFraction(mean, factor, count, denominator, numerator, divisors))
    return found
