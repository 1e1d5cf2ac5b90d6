"""The shortest form among the values that the methods found."""

import sympy as sp

from ...spectral.root_sums import ExpRootSum
from ...spectral.tidying import BOUNDED, THOROUGH, length, shortest
from ...states.kept_powers import released

_SHORT = 24  # operations in a result that no other method is asked to shorten
_HOPELESS = 3000  # operations in a result that is not worth a thorough search
_FAR_LONGER = 8  # times the length of another method's value, from which one is not worth shortening
_MANY_RADICALS = 3


def _cost(value: sp.Expr) -> int:
    """A root sum or a series counts for more than its operations: it is no formula to read."""
    return length(value) + 100 * len(value.atoms(ExpRootSum)) + 30 * len(value.atoms(sp.Sum))


def is_short(value: sp.Expr) -> bool:
    return length(value) < _HOPELESS and _cost(shortest(value, BOUNDED)) <= _SHORT


def _radicands(value: sp.Expr) -> frozenset[sp.Expr]:
    return frozenset(
        x.base for x in value.atoms(sp.Pow) if x.base.is_Add and x.exp.is_Rational and x.exp.q == 2
    )


def _by_transitions(value: sp.Expr) -> sp.Expr:
    """Shorten the terms of each pair of sectors by themselves. They hold the same radicals."""
    groups: dict[frozenset[sp.Expr], list[sp.Expr]] = {}
    for term in sp.Add.make_args(value):
        groups.setdefault(_radicands(term), []).append(term)
    return sp.Add(*(shortest(sp.Add(*terms), BOUNDED) for terms in groups.values()))


def best_form(values: list[sp.Expr]) -> sp.Expr:
    """The values are equal, and may hold kept powers. The result holds none."""
    least = min(map(_cost, values))
    forms = {shortest(value, BOUNDED): value for value in values if _cost(value) <= _FAR_LONGER * least}
    best = min(forms, key=_cost)
    if _SHORT < length(best) < _HOPELESS and not best.has(sp.Sum):
        if len(_radicands(best)) >= _MANY_RADICALS and length(best) > _HOPELESS // 10:
            best = min(best, _by_transitions(forms[best]), key=length)
        else:
            best = shortest(best, THOROUGH)
    return released(best)
