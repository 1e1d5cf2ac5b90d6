"""√(x²) and the modulus of a real x are x or -x. Where the sign does not matter, x takes their place."""

from collections.abc import Callable

import sympy as sp

from ...scalars.arithmetic import split_square
from ...scalars.conversion import to_scalar
from ...scalars.short_forms import compact
from .sums import BINDERS

_EVEN = (sp.cos, sp.cosh, sp.sinc)
_MOST_ROOTS = 4


def _signed(part: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """(x, n), if the part is (±x)**n with one sign for every n."""
    if isinstance(part, sp.Abs):
        return (part.args[0], sp.S.One) if part.args[0].is_real else None
    if not part.exp.is_Rational or part.exp.q != 2 or part.base.is_number:
        return None
    outside, inside = split_square(to_scalar(part.base))
    return (compact(outside), 2 * part.exp) if inside == 1 else None


def without_idle_signs(expr: sp.Expr, vanishes: Callable[[sp.Expr], bool]) -> sp.Expr:
    """The expression with x for ±x in each even function, or throughout if ``vanishes`` proves it even in ±x."""
    roots: dict[sp.Expr, dict[sp.Expr, tuple[sp.Expr, sp.Expr]]] = {}
    for part in expr.atoms(sp.Pow, sp.Abs):
        if signed := _signed(part):
            roots.setdefault(part.base if part.is_Pow else part, {})[part] = signed
    for root in sorted(roots, key=sp.default_sort_key)[:_MOST_ROOTS]:
        plus, minus = ({part: (s * x) ** n for part, (x, n) in roots[root].items()} for s in (1, -1))
        even = {call: call.xreplace(plus) for call in expr.atoms(*_EVEN)}
        expr = expr.xreplace({call: new for call, new in even.items() if new == call.xreplace(minus)})
        # Under a sum, the sign may change from term to term.
        if (
            expr.has(*plus)
            and not expr.has(*BINDERS)
            and vanishes(expr.xreplace(plus) - expr.xreplace(minus))
        ):
            expr = expr.xreplace(plus)
    return expr
