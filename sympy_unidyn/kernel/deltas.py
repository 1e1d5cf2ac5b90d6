"""Solving the Kronecker and Dirac deltas of a term, so that δ_ij a_j and δ_ij a_i become the same term."""

from collections.abc import Iterator
from functools import lru_cache

import sympy as sp

from ..scalars.conversion import to_scalar
from ..scalars.exact import Atom, Coefficient, Monomial, raised


def delta_argument(atom: Atom) -> sp.Expr | None:
    """The expression that a delta sets to zero; None for other atoms."""
    if isinstance(atom.base, sp.KroneckerDelta):
        return sp.expand(atom.base.args[0] - atom.base.args[1])
    if isinstance(atom.base, sp.DiracDelta) and len(atom.base.args) == 1:
        return atom.base.args[0]
    return None


def deltas_of(monomial: Monomial) -> Monomial:
    return frozenset(
        (atom, power)
        for atom, power in monomial
        if atom.exponent is sp.S.One
        and power > 0
        and power.denominator == 1
        and delta_argument(atom) is not None
    )


def linear_solutions(argument: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """(symbol, its value, its numerical coefficient) for each symbol that ``argument = 0`` gives linearly."""
    for term in sp.Add.make_args(argument):
        slope, symbol = term.as_coeff_Mul()
        rest = argument - term
        if isinstance(symbol, sp.Symbol | sp.Idx) and symbol not in rest.free_symbols:
            yield symbol, -rest / slope, slope


@lru_cache(maxsize=1 << 12)
def solved(deltas: Monomial) -> tuple[Coefficient, dict]:
    """A product of deltas in echelon form, and the substitution that it allows in the rest of the term."""
    values: dict[sp.Expr, sp.Expr] = {}
    pivots: list[tuple[sp.Expr, bool, int]] = []
    unsolved: list[tuple[sp.Expr, bool, int]] = []
    for atom, power in sorted(deltas, key=lambda pair: sp.default_sort_key(pair[0].base)):
        argument: sp.Expr = delta_argument(atom)
        argument = sp.expand(argument.xreplace(values))
        dirac = isinstance(atom.base, sp.DiracDelta)
        options = [(symbol, value) for symbol, value, slope in linear_solutions(argument) if abs(slope) == 1]
        if not options:
            unsolved.append((argument, dirac, power))
            continue
        symbol, value = max(options, key=lambda option: (str(option[0]), sp.srepr(option[0])))
        values = {known: sp.expand(old.xreplace({symbol: value})) for known, old in values.items()}
        values[symbol] = value
        pivots.append((symbol, dirac, power))
    product: Coefficient = 1
    for symbol, dirac, power in pivots:
        delta = sp.DiracDelta(symbol - values[symbol]) if dirac else sp.KroneckerDelta(symbol, values[symbol])
        product = product * raised(to_scalar(delta), int(power))
    for argument, dirac, power in unsolved:
        argument = sp.expand(argument.xreplace(values))
        argument = -argument if argument.could_extract_minus_sign() else argument
        delta = sp.DiracDelta(argument) if dirac else sp.KroneckerDelta(argument, 0)
        product = product * raised(to_scalar(delta), int(power))
    return product, values
