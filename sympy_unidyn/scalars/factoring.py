"""Factors of polynomials in many variables, in a counted number of steps.

SymPy's multivariate factoring cannot be interrupted, and takes minutes on some cubics with six parameters.
Characteristic polynomials are monic, which allows a simpler way: put in numbers for the parameters, let SymPy factor
the polynomial in one variable, and lift each factor back as a Taylor series (Hensel). Division proves each factor;
one that is missed only makes a result longer.
"""

from functools import cache
from math import comb
from operator import sub
from typing import Any

import sympy as sp
from sympy.polys.rings import PolyRing

from ..allowance import spend

Factors = list[tuple[Any, int]]

_HIGHEST_DEGREE = 40
_SYMPY_TERMS, _SYMPY_VARIABLES = 16, 4


@cache
def ring_of(variables: int, domain: Any = sp.QQ) -> PolyRing:
    return PolyRing([f"x{j}" for j in range(variables)], domain)


def _times(left: Any, right: Any) -> Any:
    spend(len(left) * len(right) / 2)
    return left * right


def _translated(polynomial: Any, point: list[int], highest: int) -> Any:
    """p(x, y + point), through a total degree in y."""
    terms = dict(polynomial)
    for j, shift in enumerate(point, 1):
        terms, previous = {}, terms
        for powers, number in previous.items():
            n = powers[j]
            spend(n + 1)
            for k in range(min(n, highest - sum(powers[1:j])) + 1):
                key = (*powers[:j], k, *powers[j + 1 :])
                terms[key] = terms.get(key, 0) + number * (comb(n, k) * shift ** (n - k))
    return polynomial.ring.from_dict(terms)


def _divide(polynomial: Any, monic: Any) -> tuple[Any, Any]:
    """Quotient and remainder by a polynomial that is monic in the first variable."""
    ring, order = polynomial.ring, monic.degree()
    quotient = ring.zero
    while polynomial and (top := polynomial.degree()) >= order:
        step = ring.from_dict({(top - order, *p[1:]): x for p, x in polynomial.items() if p[0] == top})
        quotient, polynomial = quotient + step, polynomial - _times(step, monic)
    return quotient, polynomial


def _lifted(polynomial: Any, point: list[int], image: Any) -> Any:
    """The only candidate for a factor that becomes ``image``, a simple factor, at the point."""
    ring, order = polynomial.ring, polynomial.degree()
    highest = max(
        (image.degree() * sum(p[1:]) // (order - p[0]) for p in polynomial if p[0] < order), default=0
    )
    series = _translated(polynomial, point, highest)
    layers = [
        ring.from_dict({p: x for p, x in series.items() if sum(p[1:]) == k}) for k in range(highest + 1)
    ]
    factor = [image.set_ring(ring)]
    cofactor = [_divide(layers[0], factor[0])[0]]
    inverse, common = cofactor[0].set_ring(image.ring).half_gcdex(image)
    if common != image.ring.one:
        return None
    for k in range(1, highest + 1):
        error = layers[k] - sum((_times(factor[j], cofactor[k - j]) for j in range(1, k)), ring.zero)
        factor.append(_divide(_times(_divide(error, factor[0])[1], inverse.set_ring(ring)), factor[0])[1])
        cofactor.append(_divide(error - _times(factor[k], cofactor[0]), factor[0])[0])
    return _translated(sum(factor, ring.zero), [-shift for shift in point], highest)


def hensel_factors(polynomial: Any) -> Factors:
    """The factors of a polynomial that is monic in the first variable."""
    point = [sp.prime(5 + j * (j + 3)) for j in range(polynomial.ring.ngens - 1)]
    images = _translated(polynomial, point, 0).set_ring(ring_of(1, polynomial.ring.domain)).factor_list()[1]
    found = []
    for image, count in sorted(images, key=lambda pair: (pair[1] == 1, pair[0].degree())):
        if image.degree() == polynomial.degree():
            break
        derivative = polynomial
        for _ in range(count - 1):
            derivative = derivative.diff(polynomial.ring.gens[0])
        factor = _lifted(derivative.monic(), point, image.monic())
        repeats = 0
        while factor and repeats < count and not (division := _divide(polynomial, factor))[1]:
            polynomial, repeats = division[0], repeats + 1
        found += [(factor, repeats)] if repeats else []
    return found + [(polynomial, 1)] * (polynomial.degree() > 0)


def _substituted(polynomial: Any, lead: tuple, sign: int) -> Any:
    """Multiply the first variable by a monomial or by its inverse, and clear the monomial that all terms share."""
    rows = {
        tuple(p + sign * powers[0] * q for p, q in zip(powers, lead, strict=True)): x
        for powers, x in polynomial.items()
    }
    floors = [min(column) for column in zip(*rows, strict=True)]
    return polynomial.ring.from_dict({tuple(map(sub, powers, floors)): x for powers, x in rows.items()})


def _swapped(polynomial: Any, j: int) -> Any:
    order = list(range(polynomial.ring.ngens))
    order[0], order[j] = j, 0
    return polynomial.ring.from_dict({tuple(powers[k] for k in order): x for powers, x in polynomial.items()})


def _is_plainly_irreducible(polynomial: Any) -> bool:
    """Whether it is linear in a variable that stands in one term, or a sum of separate squares of one sign."""
    columns = list(zip(*polynomial, strict=True))
    if any(sum(column) == 1 for column in columns):
        return True
    separate = all(sum(column) == max(column) in (0, 2) for column in columns)
    return separate and len({number > 0 for number in polynomial.values()}) == 1


def polynomial_factors(polynomial: Any) -> Factors:
    """Factors with multiplicities, but for a number. No variable may divide the polynomial."""
    if _is_plainly_irreducible(polynomial):
        return [(polynomial, 1)]
    degrees = polynomial.degrees()
    for j in sorted(range(len(degrees)), key=degrees.__getitem__):
        leads = [powers for powers in polynomial if powers[j] == degrees[j]]
        if len(leads) == 1 and 0 < degrees[j] <= _HIGHEST_DEGREE:
            swapped = _swapped(polynomial, j)
            lead = (0, *swapped.LM[1:])
            factors = hensel_factors(_substituted(swapped, lead, -1).monic())
            return [(_swapped(_substituted(factor, lead, 1), j), count) for factor, count in factors]
    if len(polynomial) <= _SYMPY_TERMS and len(degrees) <= _SYMPY_VARIABLES and max(degrees) <= 8:
        return polynomial.factor_list()[1]
    return [(polynomial, 1)]
