"""Putting together again the terms of an integral or series that may converge only as a whole.

The normal form takes ∫(eᵖ - 1)/p dp term by term, as if integration were a formal linear map. That is harmless
as long as the pieces are added up before anything evaluates them, which is done here as a result is written.
"""

from collections.abc import Iterable
from functools import lru_cache

import sympy as sp

from ...scalars.conversion import map_atoms, to_scalar, to_sympy
from ...scalars.exact import Atom, Coefficient, Kind, Scalar, from_terms, raised, terms_of, total
from ...scalars.poles import FORMAL, has_pole
from ...scalars.zero_test import simplified
from .ranges import Limit, bound_expr, standard_variables


def limits_of(expr: sp.Expr) -> tuple[Limit, ...]:
    return tuple(Limit(x, lower, upper, isinstance(expr, sp.Integral)) for x, lower, upper in expr.limits)


def is_bound(atom: Atom) -> bool:
    """Whether the atom is a sum or a definite integral."""
    base = atom.base
    is_sum = atom.kind is Kind.PLAIN and isinstance(base, sp.Sum | sp.Integral)
    return is_sum and all(len(ends) == 3 for ends in base.limits)


@lru_cache(maxsize=1 << 12)
def _doubt(atom: Atom) -> tuple[tuple, bool] | None:
    """For a sum that may diverge: the range that it shares with its partners, and whether that doubt is explicit."""
    limits, body = limits_of(atom.base), atom.base.function
    pole = any(limit.integral and has_pole(body, limit) for limit in limits)
    if not pole and not any(limit.infinite for limit in limits):
        return None
    explicit, (limit, *others) = pole or not body.has(*FORMAL), limits
    if others:
        return limits, explicit
    shiftable = not limit.integral and limit.lower.is_Integer and limit.upper is sp.oo
    return (limit.integral, None if shiftable else limit.lower, limit.upper), explicit


def whole(body: Coefficient, limits: Iterable[Limit]) -> Coefficient:
    """One sum or integral of all the terms of ``body``, with their common constant factor outside."""
    if not (body := simplified(body)):
        return 0
    limits, expr = list(limits), to_sympy(body)
    # Over one denominator, `doit` and `expand` are less apt to take it apart.
    expr = sp.factor_terms(sp.together(expr) if any(has_pole(expr, limit) for limit in limits) else expr)
    outside, inside = expr.as_independent(*(limit.variable for limit in limits), as_Add=False)
    return to_scalar(outside) * to_scalar(bound_expr(inside, limits))


def _combination(weights: dict[Atom, Coefficient]) -> Coefficient:
    """Σ weight · atom as one sum. Series that start at different integers are shifted to the lowest start."""
    if len(weights) == 1:
        return total(to_scalar(atom.base) * weight for atom, weight in weights.items())
    limits = min((limits_of(atom.base) for atom in weights), key=lambda ends: ends[0].lower.sort_key())
    bodies = [atom.base.function for atom in weights]
    if len(limits) == 1:
        taken = sp.Tuple(*(atom.base for atom in weights), *map(to_sympy, weights.values())).free_symbols
        (new,), lower = standard_variables(limits, taken), limits[0].lower
        starts = (atom.base.limits[0] for atom in weights)
        bodies = [
            body.subs(old, new + (0 if start == lower else start - lower))
            for body, (old, start, _) in zip(bodies, starts, strict=True)
        ]
        limits = (limits[0]._replace(variable=new),)
    return whole(total(to_scalar(x) * w for x, w in zip(bodies, weights.values(), strict=True)), limits)


def _rejoined(value: Coefficient, pieces: list[Atom]) -> Coefficient:
    """``value``, a polynomial in ``pieces``, in the fewest linear combinations of them that it depends on.

    Its partial derivatives of degree one span those combinations, so each converges if the whole does. In echelon
    form each has a pivot of its own, which it replaces while the other pieces are set to zero.
    """
    rows: dict[frozenset, dict[Atom, Coefficient]] = {}
    for monomial, number in terms_of(value).items():
        powers = {atom: power for atom, power in monomial if atom in pieces}
        weight = from_terms({monomial - set(powers.items()): number})
        for atom, power in powers.items():
            row = rows.setdefault(frozenset(p for p in (powers | {atom: power - 1}).items() if p[1]), {})
            row[atom] = row.get(atom, 0) + weight * power
    if list(rows) == [frozenset()]:
        return map_atoms(value, lambda atom, _: 0 if atom in pieces else None) + _combination(
            rows[frozenset()]
        )
    matrix = sp.Matrix([[to_sympy(row.get(atom, 0)) for atom in pieces] for row in rows.values()])
    echelon, pivots = matrix.rref(simplify=sp.cancel)
    images: dict[Atom, Coefficient] = dict.fromkeys(pieces, 0)
    for place, pivot in enumerate(pivots):
        entries = zip(pieces, echelon.row(place), strict=True)
        images[pieces[pivot]] = _combination({atom: to_scalar(x) for atom, x in entries if x != 0})
    return map_atoms(value, lambda atom, power: raised(images[atom], int(power)) if atom in images else None)


def rejoined(value: Coefficient) -> Coefficient:
    """``value`` with the sums and integrals that may diverge one by one added up under one sign."""
    if type(value) is not Scalar:
        return value
    pairs = {pair for monomial in value.terms for pair in monomial if is_bound(pair[0])}
    ranges: dict[tuple, dict[Atom, bool]] = {}
    for atom in {atom for atom, _ in pairs} - {atom for atom, power in pairs if power < 0 or power % 1}:
        if doubt := _doubt(atom):
            ranges.setdefault(doubt[0], {})[atom] = doubt[1]
    for _, pieces in sorted(ranges.items(), key=lambda item: str(item[0])):
        if len(pieces) > 1 and any(pieces.values()):
            value = _rejoined(value, sorted(pieces, key=lambda atom: sp.default_sort_key(atom.base)))
    return value
