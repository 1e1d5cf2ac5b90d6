"""Closed forms under drives that switch, such as ``Heaviside`` and ``Piecewise``: one for each interval."""

from collections.abc import Callable
from functools import cache, cmp_to_key

import sympy as sp

from ...numeric.parameters import atom_exprs
from ...scalars.conversion import atom_expr, map_atoms, replace_symbols, to_scalar
from ...scalars.exact import Atom, Coefficient

Moment = Callable[[int], sp.Expr]
Solver = Callable[[Callable[[Coefficient], Coefficient], dict[int, Coefficient]], Moment]

_SWITCHES = (sp.Heaviside, sp.sign, sp.Abs, sp.Rel)


class _Unordered(Exception):
    """The order of two switching times does not follow from the assumptions."""


def _with_plain_switches(expr: sp.Basic, t: sp.Symbol) -> sp.Basic:
    return expr.replace(
        lambda x: isinstance(x, sp.Min | sp.Max) and x.has(t), lambda x: x.rewrite(sp.Piecewise)
    )


def _crossing(switch: sp.Basic, t: sp.Symbol) -> tuple[sp.Expr, int] | None:
    """The time at which the argument changes sign and the sign after it, if it is linear in t."""
    argument = sp.expand(switch.lhs - switch.rhs if isinstance(switch, sp.Rel) else switch.args[0])
    slope = argument.coeff(t)
    if (argument - slope * t).expand().has(t) or not (slope.is_positive or slope.is_negative):
        return None
    return sp.expand(-argument.coeff(t, 0) / slope), 1 if slope.is_positive else -1


def _compare(first: sp.Expr, second: sp.Expr) -> int:
    gap = first - second
    if not (gap.is_nonnegative or gap.is_nonpositive):
        raise _Unordered
    return 0 if gap.is_zero else 1 if gap.is_nonnegative else -1


def _side(switch: sp.Basic, sign: int) -> sp.Basic:
    if isinstance(switch, sp.Rel):
        return switch.func(sign, 0)
    return sign * switch.args[0] if isinstance(switch, sp.Abs) else switch.func(sign)


def piecewise_solution(
    coefficients: set[Coefficient], start: dict[int, Coefficient], t: sp.Symbol, solver: Solver
) -> Moment:
    """Each moment for t ≥ 0. ``solver(view, start)`` solves from t = 0 with ``view`` applied to every coefficient.

    Switches whose times cannot be ordered are left to the solver.
    """
    switches = (x for x in _with_plain_switches(atom_exprs(coefficients), t).atoms(*_SWITCHES) if x.has(t))
    crossings = {switch: found for switch in switches if (found := _crossing(switch, t))}
    roots = {root for root, _ in crossings.values() if not root.is_nonpositive}
    try:
        ordered = sorted(sorted(roots, key=sp.default_sort_key), key=cmp_to_key(_compare))
    except _Unordered:
        crossings, ordered = {}, []
    if not crossings:
        return solver(lambda value: value, start)
    edges = [sp.S.Zero, *(root if root.is_nonnegative else sp.Max(0, root) for root in ordered)]
    unknown = {number: sp.Dummy() for number in start}

    @cache
    def interval(k: int) -> Moment:
        sides = {x: _side(x, -sign if root in ordered[k:] else sign) for x, (root, sign) in crossings.items()}

        @cache
        def image(atom: Atom, power: Coefficient) -> Coefficient:
            settled = _with_plain_switches(atom_expr(atom, power), t).xreplace(sides)
            return to_scalar(replace_symbols(settled, {t: t + edges[k]}))

        return solver(
            lambda value: map_atoms(value, image),
            {n: to_scalar(x) for n, x in unknown.items()} if k else start,
        )

    @cache
    def since_edge(k: int, number: int) -> sp.Expr:
        function = interval(k)(number)
        needed = [n for n in start if function.has(unknown[n])]
        return function.xreplace(
            {unknown[n]: since_edge(k - 1, n).subs(t, edges[k] - edges[k - 1]) for n in needed}
        )

    def moment(number: int) -> sp.Expr:
        ends = [*(t < edge for edge in edges[1:]), True]
        return sp.Piecewise(
            *((since_edge(k, number).subs(t, t - edges[k]), end) for k, end in enumerate(ends))
        )

    return moment
