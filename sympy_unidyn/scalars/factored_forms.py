"""Quotients of exact coefficients as products of their factors."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from itertools import combinations
from math import prod

import sympy as sp

from ..allowance import TooLarge, allowance
from .arithmetic import atoms_of, factored, is_gaussian, mirrored, quotient, size
from .conversion import to_sympy
from .exact import Coefficient, Kind, terms_of

_DIVISION_SHARE = 0.02  # of the size limit. A factor that is missed only makes a result longer.


@lru_cache(maxsize=1 << 10)
def _parts(value: Coefficient) -> tuple[Coefficient, list[tuple[Coefficient, int]]]:
    """A single term or a number, and sums of mostly positive terms with their powers."""
    if is_gaussian(value):
        return value, []
    unit, factors = factored(value)
    parts = []
    for factor, count in factors:
        excess = 2 * sum(x < 0 for x in terms_of(factor).values()) - size(factor)
        sign = -1 if excess > 0 or (not excess and to_sympy(factor).could_extract_minus_sign()) else 1
        unit = unit * sign**count
        parts.append((factor * sign, count))
    return unit, parts


def _cancel_complex_factors(powers: Counter) -> list[Coefficient]:
    """Divide factors above out of those below that split only because i² = -1. Returns the units left below."""
    units = []
    for above in [part for part, count in powers.items() if count > 0 and mirrored(part) != part]:
        for below in [part for part, count in powers.items() if count < 0]:
            with suppress(TooLarge), allowance(_DIVISION_SHARE):
                while powers[above] > 0 > powers[below] and (rest := quotient(below, above)) is not None:
                    unit, parts = _parts(rest)
                    powers.subtract({above: 1, below: -1})
                    powers.subtract(dict(parts))
                    units.append(unit)
    return units


def factored_quotient(numerator: Coefficient, divisors: Iterable[Coefficient]) -> sp.Expr:
    """The quotient, factored and cancelled, with conjugate factors multiplied together."""
    if not numerator:
        return sp.S.Zero
    units, powers = [], Counter()  # type: list[Coefficient], Counter[Coefficient]
    for divisor in divisors:
        unit, parts = _parts(divisor)
        units.append(unit)
        powers.subtract(dict(parts))
    for part in powers:
        if any(atom.kind is Kind.ROOT for atom in atoms_of(part)):  # factoring does not know that i² = -1
            with suppress(TooLarge), allowance(_DIVISION_SHARE):
                while powers[part] and (reduced := quotient(numerator, part)) is not None:
                    numerator, powers[part] = reduced, powers[part] + 1
    unit, parts = _parts(numerator)
    powers.update(dict(parts))
    units += _cancel_complex_factors(powers)
    for x, y in combinations([part for part in powers if mirrored(part) != part], 2):
        if powers[x] == powers[y] != 0 and mirrored(x) in (y, -y):
            units.append(-1 if mirrored(x) != y and powers[x] % 2 else 1)
            powers[x * mirrored(x)] += powers[x]
            powers[x] = powers[y] = 0
    scale = quotient(unit, below := prod(units))
    scale = to_sympy(unit) / to_sympy(below) if scale is None else to_sympy(scale)
    return sp.Mul(scale, *(to_sympy(part) ** count for part, count in powers.items()))
