"""The Zassenhaus and Magnus recursions in any Lie algebra, and the Bernoulli weights of the series."""

from collections import defaultdict
from collections.abc import Callable
from math import factorial

from gmpy2 import mpq
from sympy import bernoulli

from ..progress import tracked
from ..scalars.exact import Coefficient
from .elements import Element, LieAlgebra, combination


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


def zassenhaus_exponents(algebra: LieAlgebra, a: Element, b: Element, order: int) -> list[Element]:
    """C_2 ... C_order.

    R = exp(-tB) exp(-tA) exp(t(A + B)) has R'/R = exp(-t ad B) exp(-t ad A) B - B, which starts with 2t C_2.
    Dividing R by exp(t^2 C_2) leaves a series that starts with 3t^2 C_3, and so on.
    """
    velocity = {0: b}
    for factor in (a, b):
        velocity = _conjugated(algebra, factor, 1, velocity, order)
    velocity.pop(0, None)
    exponents = []
    for degree in tracked(range(2, order + 1), "zassenhaus"):
        exponents.append(combination([(mpq(1, degree), velocity.pop(degree - 1, {}))]))
        velocity = _conjugated(algebra, exponents[-1], degree, velocity, order)
    return exponents


def _conjugated(
    algebra: LieAlgebra, exponent: Element, step: int, series: dict[int, Element], order: int
) -> dict[int, Element]:
    """exp(-t^step ad exponent) applied to a series in t, below t^order."""
    bracket = algebra.adjoint(exponent)
    parts = defaultdict(list)
    for start, element in series.items():
        weight = mpq(1)
        parts[start].append((weight, element))
        for count, power in enumerate(range(start + step, order, step), 1):
            element, weight = bracket(element), -weight / count
            if not element:
                break
            parts[power].append((weight, element))
    return {power: combination(summands) for power, summands in parts.items()}


def magnus_terms(
    algebra: LieAlgebra, generator: Element, order: int, integral: Callable[[Coefficient], Coefficient]
) -> list[Element]:
    """Ω_1 ... Ω_order for U' = generator U, from Ω' = ad Ω/(exp(ad Ω) - 1) generator."""
    omegas: list[Element] = []
    adjoints: list[Callable[[Element], Element]] = []
    nested = {(0, 1): generator}  # under (j, n): the part of degree n of (ad Ω)^j generator
    for degree in tracked(range(1, order + 1), "magnus"):
        weights = [bernoulli_weight(j) for j in range(degree)]
        for j in range(1, degree):
            if degree < order or weights[j]:
                inner = ((m, nested.get((j - 1, degree - m))) for m in range(1, degree - j + 1))
                nested[j, degree] = combination((1, adjoints[m - 1](x)) for m, x in inner if x)
        rate = combination(
            (weight, nested.get((j, degree), {})) for j, weight in enumerate(weights) if weight
        )
        omegas.append({basis: area for basis, value in rate.items() if (area := integral(value))})
        adjoints.append(algebra.adjoint(omegas[-1]))
    return omegas
