"""Short forms of operator expressions, which keep the operators as they are written."""

from collections.abc import Callable

import sympy as sp

from ..operators.polynomial_reader import holds_operator
from ..scalars.assembly import compare_key
from ..spectral.tidying import expanded_size, length, shortest

_FEWEST_TERMS = 4  # evolution leaves shorter coefficients about as short as they get
_MOST_TERMS, _MOST_COEFFICIENTS, _STEPS = 200, 8, 2400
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
    long = {x for x in by_operator(expr).values() if _FEWEST_TERMS <= expanded_size(x) <= _MOST_TERMS}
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


def _bracketed(groups: dict[sp.Expr, list[sp.Expr]]) -> sp.Expr:
    """The sum of each scalar times its operators, with the factors that all scalars share in front if that saves."""
    shared = frozenset.intersection(*(frozenset(sp.Mul.make_args(scalar)) for scalar in groups))

    def term(scalar: sp.Expr, parts: list[sp.Expr]) -> sp.Expr:
        number = parts[0].as_coeff_Mul()[0]
        inside = sp.Mul(scalar, sp.Add(*parts))
        return min(sp.Mul(number, scalar, sp.Add(*(part / number for part in parts))), inside, key=length)

    fronts = dict.fromkeys([sp.S.One, sp.Mul(*shared)])
    return min((x * sp.Add(*(term(y / x, parts) for y, parts in groups.items())) for x in fronts), key=length)


def _with_lone_terms_shared(groups: dict[sp.Expr, list[sp.Expr]]) -> dict[sp.Expr, list[sp.Expr]]:
    """x a + y (b + c) as (x - y) a + y (a + b + c), where x - y is the shorter: all-to-all couplings give such sums."""
    common = max(groups, key=lambda scalar: len(groups[scalar]))
    numbers = {part.as_coeff_Mul()[0] for part in groups[common]}
    if len(groups) != 2 or len(numbers) != 1 or sum(map(len, groups.values())) != len(groups[common]) + 1:
        return groups
    ((lone, (part,)),) = (item for item in groups.items() if item[0] != common)
    (number, operators), shared = part.as_coeff_Mul(), numbers.pop()
    rest = shortest(number * lone - shared * common, _STEPS / 4)
    if 2 * length(rest) > length(lone) or rest == common:
        return groups
    return {rest: [operators], shared * common: [operators, *(x / shared for x in groups[common])]}


def gathered(expr: sp.Expr, gain: float = 2) -> sp.Expr:
    """With the operators that share a coefficient in one bracket, if that is shorter by the factor ``gain``."""
    if not gain < len(sp.Add.make_args(expr)) < 200 or length(expr) < _SHORT:
        return expr
    scalars = by_operator(expr)
    groups: dict[sp.Expr, list[sp.Expr]] = {}
    for operators, scalar in sorted(scalars.items(), key=lambda item: compare_key(item[0])):
        number, rest = scalar.as_coeff_Mul()
        groups.setdefault(rest, []).append(number * operators)
    if len(groups) == len(scalars):
        return expr
    short = _bracketed(_with_lone_terms_shared(groups))
    return short if gain * length(short) < length(expr) else expr
