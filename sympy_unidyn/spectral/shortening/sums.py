"""Sums and integrals inside a scalar: one name for their variables, and one sum in place of many."""

from collections.abc import Callable
from functools import cache
from itertools import chain, count

import sympy as sp
from sympy.concrete.expr_with_limits import ExprWithLimits

from ...scalars.conversion import NOT_FINITE

BINDERS = (sp.Sum, sp.Integral, sp.Product)
_LARGEST_SHIFT = 3


def _is_definite(expr: sp.Basic) -> bool:
    return isinstance(expr, BINDERS) and all(len(limit) == 3 for limit in expr.limits)


def _range(binder: ExprWithLimits, position: int) -> tuple:
    """The ends of a range, with the outer variables of its binder by their position."""
    places = {variable: sp.Symbol(f"#{k}") for k, variable in enumerate(binder.variables)}
    return binder.func, *(end.xreplace(places) for end in binder.limits[position][1:])


def with_shared_variables(expr: sp.Expr) -> sp.Expr:
    """Rename bound variables, so that sums that differ in nothing else are equal.

    The variables of one range keep only the assumptions that they all have, and the first name that has just those.
    No variable prints like another symbol of its sum.
    """
    binders = list(sp.ordered(filter(_is_definite, expr.atoms(*BINDERS))))
    if len(binders) < 2:
        return expr
    by_range: dict[tuple, list[sp.Symbol]] = {}
    for binder in binders:
        for position, variable in enumerate(binder.variables):
            by_range.setdefault(_range(binder, position), []).append(variable)
    names: dict[tuple, sp.Symbol] = {}

    def name(old: sp.Symbol, peers: list[sp.Symbol], height: int, taken: set[str]) -> sp.Symbol:
        facts = {x for x in old.assumptions0.items() if all(x in peer.assumptions0.items() for peer in peers)}
        fitting = (x for x in (old, *peers) if x.assumptions0 == dict(facts) and x.name not in taken)
        spare = (x for x in chain([old.name], "jklmn", map("i{}".format, count(1))) if x not in taken)
        for attempt in count():
            if (kind := (height, attempt, frozenset(facts))) not in names:
                names[kind] = next(fitting, None) or sp.Dummy(next(spare), **dict(facts))
            if names[kind].name not in taken:
                break
        return names[kind]

    @cache
    def renamed(part: sp.Basic) -> sp.Basic:
        if not part.has(*BINDERS):
            return part
        part = part.func(*map(renamed, part.args))
        if not _is_definite(part):
            return part
        own = {x for x in part.variables if x.is_Symbol and part.variables.count(x) == 1} - part.free_symbols
        taken, new = {x.name for x in part.atoms(sp.Symbol) - own}, {}
        below = sum(len(inner.limits) for inner in part.function.atoms(*BINDERS))
        for position, old in enumerate(part.variables):
            if old in own:
                new[old] = name(old, by_range.get(_range(part, position), []), below + position, taken)
                taken.add(new[old].name)
        return part.xreplace(new)

    return renamed(expr)


def with_one_start(expr: sp.Expr) -> sp.Expr:
    """Shift the variables of endless sums, so that they all start where the first does."""
    endless = [
        x
        for x in expr.atoms(sp.Sum)
        if len(x.limits) == 1 and x.limits[0][1].is_Integer and x.limits[0][2] == sp.oo
    ]
    first, shifted = min((x.limits[0][1] for x in endless), default=0), {}
    for binder in endless:
        old, start, end = binder.limits[0]
        if start != first and old.is_Symbol and not binder.function.has(*BINDERS):
            new = sp.Dummy(old.name, integer=True)
            shifted[binder] = sp.Sum(binder.function.xreplace({old: new + start - first}), (new, first, end))
    return expr.xreplace(shifted)


def _radicands(term: sp.Expr, n: sp.Symbol) -> set[sp.Expr]:
    """What stands under a root, scaled so that n + 1 and 4n + 4 are one."""
    bases = (
        sp.expand(x.base) for x in term.atoms(sp.Pow) if x.exp.is_Rational and x.exp.q > 1 and x.base.has(n)
    )
    return {sp.cancel(base / slope) for base in bases if not (slope := base.diff(n)).has(n)}


def _advanced(term: sp.Expr, n: sp.Symbol, steps: int) -> sp.Expr:
    """The term at n + steps, in the factorials that it has at n."""
    rises = {x: sp.factorial(n) * sp.expand_func(sp.rf(n + 1, steps)) for x in [sp.factorial(n + steps)]}
    return term.xreplace({n: n + steps}).xreplace(rises)


def _aligned(terms: list[sp.Expr], n: sp.Symbol, start: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """A summand and boundary terms for the same endless sum, in which √n and √(n + 1) have become one radical."""
    radicands = [_radicands(term, n) for term in terms]
    reference = min(set().union(*radicands), key=sp.default_sort_key, default=None)
    offsets = [[sp.cancel(x - reference) for x in found] for found in radicands]
    if reference is None or not all(x.is_Integer for row in offsets for x in row):
        return None
    lowest = {min(row) for row in offsets if row}
    if not 0 < max(lowest) - min(lowest) <= _LARGEST_SHIFT:
        return None
    shifts = [int(max(lowest) - min(row)) if row else 0 for row in offsets]
    pairs = list(zip(terms, shifts, strict=True))
    boundary = sp.Add(*(term.xreplace({n: start + k}) for term, shift in pairs for k in range(shift)))
    summand = sp.Add(*(_advanced(term, n, shift) if shift else term for term, shift in pairs))
    return None if boundary.has(*NOT_FINITE) else (summand, boundary)


def _bound(model: ExprWithLimits, summand: sp.Expr) -> sp.Expr:
    outside, inside = summand.as_independent(*model.variables, as_Add=False)
    return outside * model.func(inside, *model.limits) if summand != 0 else sp.S.Zero


def merged_sums(
    terms: list[sp.Expr], short: Callable[[sp.Expr], sp.Expr], expanded: Callable[[sp.Expr], list[sp.Expr]]
) -> sp.Expr:
    """The sum of the terms, with the sums or integrals over one range as one. Each must converge by itself.

    ``short`` tidies a scalar, and ``expanded`` gives its terms.
    """
    groups: dict[tuple, list[tuple[sp.Expr, ExprWithLimits]]] = {}
    rest = []
    for term in terms:
        binders = [
            x for x in sp.Mul.make_args(term) if isinstance(x, sp.Sum | sp.Integral) and _is_definite(x)
        ]
        if len(binders) == 1 and not (weight := term / binders[0]).has(*binders[0].variables):
            groups.setdefault((isinstance(binders[0], sp.Sum), binders[0].limits), []).append(
                (weight, binders[0])
            )
        else:
            rest.append(term)
    sums = []
    for (is_sum, limits), members in groups.items():
        model = members[0][1]
        summand = sp.Add(*(weight * binder.function for weight, binder in members))
        options = [(_bound(model, short(summand)), sp.S.Zero)]
        n, start, end = limits[0]
        endless = is_sum and len(limits) == 1 and end == sp.oo and start.is_finite
        if endless and (aligned := _aligned(expanded(summand), n, start)):
            options.append((_bound(model, short(aligned[0])), short(aligned[1])))
        merged, boundary = min(options, key=lambda option: sp.count_ops(list(option)))
        sums.append(merged)
        rest.append(boundary)
    return sp.Add(short(sp.Add(*rest)), *sums)
