"""An equation's solution as a sum of modes, one for each factor of its characteristic polynomial.

With M = [H, ·] and s = -it, exp(sM) rho is the sum of the residues of exp(sx) N(x)/p(x), where p(M) rho = 0 and N is
made of the powers M^k rho. The modes are the partial fractions of N/p. Polynomials are lists, lowest degree first.
"""

from collections.abc import Callable
from math import comb
from typing import NamedTuple

from gmpy2 import mpq

from ..allowance import TooLarge, Unsolved
from ..kernel.form import Form
from ..scalars.arithmetic import (
    by_power,
    divided,
    factored,
    fraction,
    size,
    split_square,
    square_root,
    times,
    variable,
)
from ..scalars.exact import Coefficient, raised, total
from ..spectral.waves import shortened, vanishes
from .counted import combined
from .dependence import RIGHT_SIDE, solve_linear
from .derivation import Equation

Polynomial = list[Coefficient]

_X_ATOM, _X = variable("x")


class Mode(NamedTuple):
    """The fraction ``sum(numerators[k] * y**k) / denominator(y)`` in y = x - mean."""

    mean: Coefficient
    denominator: Polynomial
    numerators: list[Form]


def multiplied(left: Polynomial, right: Polynomial) -> Polynomial:
    return [
        total(times(x, right[k - j]) for j, x in enumerate(left) if 0 <= k - j < len(right))
        for k in range(len(left) + len(right) - 1)
    ]


def _remainder(polynomial: Polynomial, monic: Polynomial) -> Polynomial:
    order = len(monic) - 1
    polynomial = [*polynomial, *[0] * (order - len(polynomial))]
    while len(polynomial) > order:
        top = polynomial.pop()
        polynomial[-order:] = [x - times(top, c) for x, c in zip(polynomial[-order:], monic, strict=False)]
    return polynomial


def shifted(polynomial: Polynomial, shift: Coefficient) -> Polynomial:
    """p(y + shift)."""
    if not shift:
        return polynomial
    powers = [1]
    for _ in polynomial[1:]:
        powers.append(times(powers[-1], shift))
    return [
        total(times(c, powers[n - k]) * comb(n, k) for n, c in enumerate(polynomial) if n >= k)
        for k in range(len(polynomial))
    ]


def centred(polynomial: Polynomial) -> tuple[Coefficient, Polynomial]:
    """The mean of the roots, and the polynomial about it."""
    mean = polynomial[-2] * mpq(-1, len(polynomial) - 1)
    return mean, [shortened(c) for c in shifted(polynomial, mean)]


def _irreducible(polynomial: Polynomial) -> list[tuple[Polynomial, int]]:
    if len(polynomial) < 4:
        return [(polynomial, 1)] if len(polynomial) > 1 else []
    mean, about_mean = centred(polynomial)
    if mean and sum(map(size, about_mean)) <= sum(map(size, polynomial)):
        return [(shifted(factor, -mean), count) for factor, count in factors(about_mean)]
    found = []
    for factor, count in factored(total(c * raised(_X, k) for k, c in enumerate(polynomial)))[1]:
        parts = by_power(factor, _X_ATOM)
        if top := max(parts):
            found.append(([divided(parts.get(k, 0), parts[top]) for k in range(top + 1)], count))
    return found


def factors(polynomial: Polynomial) -> list[tuple[Polynomial, int]]:
    """Monic factors with their multiplicities. A quadratic is left whole only if it is simple and needs a radical."""
    zeros = next(k for k, c in enumerate(polynomial) if c)
    counts: dict[tuple, int] = {(0, 1): zeros} if zeros else {}
    for factor, count in _irreducible(polynomial[zeros:]):
        parts = [factor]
        if len(factor) == 3:
            mean, (constant, _, _) = centred(factor)
            if not constant or count > 1 or split_square(-constant)[1] == 1:
                radius = square_root(-constant) if constant else 0
                parts = [[-mean - radius, 1], [-mean + radius, 1]]
        for part in map(tuple, parts):
            counts[part] = counts.get(part, 0) + count
    return [(list(factor), count) for factor, count in counts.items()]


def _power(polynomial: Polynomial, count: int) -> Polynomial:
    return polynomial if count == 1 else multiplied(polynomial, _power(polynomial, count - 1))


def _inverse(polynomial: Polynomial, modulus: Polynomial) -> tuple[Polynomial, Coefficient]:
    """The inverse modulo ``modulus``, as a polynomial and a denominator."""
    columns = [polynomial]
    for _ in polynomial[1:]:
        columns.append(_remainder([0, *columns[-1]], modulus))
    rows = [{k: column[j] for k, column in enumerate(columns) if column[j]} for j in range(len(polynomial))]
    rows[0][RIGHT_SIDE] = 1
    solution, denominator = solve_linear(rows, False)
    return [solution[k] for k in range(len(columns))], denominator


def _mode(equation: Equation, factor: Polynomial, count: int, others: list, restored: Callable) -> Mode:
    mean, about_mean = centred(factor)
    if len(factor) > 3 and any(about_mean[-2::-2]):  # a sum over roots is shorter as it stands
        mean, about_mean = 0, factor
    modulus = _power(about_mean, count)
    cofactor = _remainder([1], modulus)
    for other, repeats in others:
        cofactor = _remainder(multiplied(cofactor, _power(shifted(other, mean), repeats)), modulus)
    inverse, denominator = _inverse(cofactor, modulus)
    denominator = shortened(denominator)
    if vanishes(restored(denominator)):
        raise Unsolved
    # Horner's rule gives the polynomial that multiplies each power of M in N.
    weights = [inverse]
    for coefficient in reversed(equation.polynomial[1:-1]):
        stepped = _remainder(multiplied([mean, 1], weights[0]), modulus)
        weights.insert(0, [x + times(coefficient, y) for x, y in zip(stepped, inverse, strict=True)])
    numerators = [combined(column, equation.powers) for column in zip(*weights, strict=True)]
    cancelled = [
        Form({w: fraction(shortened(x), denominator) for w, x in n.terms.items()}) for n in numerators
    ]
    return Mode(mean, modulus, cancelled)


def modes_of(
    equation: Equation, restored: Callable[[Coefficient], Coefficient] = lambda value: value
) -> list[Mode]:
    """The partial fractions. ``restored`` undoes abbreviations, under which a divisor might hide a zero."""
    parts = factors(equation.polynomial)
    try:
        return [_mode(equation, *part, parts[:j] + parts[j + 1 :], restored) for j, part in enumerate(parts)]
    except TooLarge:
        raise
    except Unsolved:  # two factors share a root through a relation among the scalars
        return [_mode(equation, equation.polynomial, 1, [], restored)]
