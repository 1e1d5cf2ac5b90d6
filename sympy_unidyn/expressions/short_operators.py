"""Short forms of operator expressions, which keep the operators as they are written."""

from collections.abc import Callable

import sympy as sp

from ..operators.polynomial_reader import holds_operator
from ..spectral.tidying import expanded_size, length, shortest

_FEWEST_TERMS = 4  # evolution leaves shorter coefficients about as short as they get
_MOST_COEFFICIENTS, _STEPS = 8, 2400
_SHORT = 20  # operations


def by_operator(expr: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """The scalar that multiplies each product of operators. Nothing is multiplied out."""
    scalars: dict[sp.Expr, list[sp.Expr]] = {}
    for term in sp.Add.make_args(expr):
        factors = sp.Mul.make_args(term)
        operators = sp.Mul._from_args(tuple(filter(holds_operator, factors)))
        scalar = sp.Mul._from_args(tuple(x for x in factors if not holds_operator(x)))
        scalars.setdefault(operators, []).append(scalar)
    return {operators: sp.Add(*parts) for operators, parts in scalars.items()}


def with_coefficients(expr: sp.Expr, short: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """Apply ``short`` to each coefficient, also inside brackets."""

    def inside(factor: sp.Expr) -> sp.Expr:
        base, power = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
        return with_coefficients(base, short) ** power if base.is_Add else factor

    terms = by_operator(expr).items()
    return sp.Add(*(sp.Mul(short(x), *map(inside, sp.Mul.make_args(operators))) for operators, x in terms))


def with_long_coefficients_tidied(expr: sp.Expr) -> sp.Expr:
    """The bounded effort of ``evolve``: the few coefficients with the most terms share a fixed number of steps."""
    terms = sp.Add.make_args(expr)
    if len(terms) > 500 or expanded_size(expr) < _FEWEST_TERMS:
        return expr
    long = {x for x in by_operator(expr).values() if expanded_size(x) >= _FEWEST_TERMS}
    if not long:
        return expr
    # Coefficients of one size are all tidied or all left, so that a symmetric result stays symmetric.
    sizes = sorted(map(expanded_size, long), reverse=True)
    chosen = [
        x for x in long if len(sizes) <= _MOST_COEFFICIENTS or expanded_size(x) > sizes[_MOST_COEFFICIENTS]
    ]
    short = {x: shortest(x, _STEPS / len(chosen) + 10 * min(expanded_size(x), 100)) for x in chosen}
    return (
        expr if all(x == y for x, y in short.items()) else with_coefficients(expr, lambda x: short.get(x, x))
    )


def gathered(expr: sp.Expr) -> sp.Expr:
    """With the operators that share a coefficient in one bracket, if that halves the length."""
    terms = sp.Add.make_args(expr)
    if not 2 < len(terms) < 200 or length(expr) < _SHORT:
        return expr
    groups: dict[sp.Expr, list[sp.Expr]] = {}
    for operators, scalar in by_operator(expr).items():
        number, rest = scalar.as_coeff_Mul()
        groups.setdefault(rest, []).append(number * operators)
    if 2 * len(groups) > len(terms):
        return expr
    short = sp.Add(*(scalar * sp.Add(*parts) for scalar, parts in groups.items()))
    return short if 2 * length(short) < length(expr) else expr
