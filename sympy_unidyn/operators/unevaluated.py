"""Sums, integrals and products that SymPy would rearrange as if their operators commuted."""

from typing import SupportsIndex

import sympy as sp

from .base import OperatorExpr
from .polynomial_reader import SiteOperator


def is_misread(expr: sp.Expr) -> bool:
    """Whether SymPy has rules for this that ignore order: it evaluates integrals of functions, and moves products."""
    if not isinstance(expr, sp.Sum | sp.Integral | sp.Product) or expr.is_commutative:
        return False
    if not isinstance(expr, sp.Integral) and all((ends[-1] - ends[1]).is_Integer for ends in expr.limits):
        return False
    calls = (part for part in expr.function.atoms(OperatorExpr) if not isinstance(part, SiteOperator))
    return isinstance(expr, sp.Product) or any(call.has(*expr.variables) for call in calls)


def is_mask(expr: sp.Expr) -> bool:
    """Whether this is a ``Dummy`` without assumptions, such as SymPy puts in for a part that it will restore."""
    return isinstance(expr, sp.Dummy) and not expr.assumptions0.keys() - {"commutative"}


def is_open_sum(expr: sp.Expr) -> bool:
    """Whether this is a sum of operators that ``doit`` cannot write out."""
    listed = isinstance(expr, sp.Sum) and all((ends[-1] - ends[1]).is_Integer for ends in expr.limits)
    return isinstance(expr, sp.Sum) and not expr.is_commutative and not listed


class _Kept:
    """Hides a node from ``simplify``. It is printed, pickled and rebuilt as SymPy's own."""

    args: tuple

    @property
    def func(self) -> type:
        return type(self).__bases__[1]

    def _eval_simplify(self, **options: object) -> sp.Expr:
        return self

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple:
        return self.func, self.args


_KEPT = {kind: type(kind.__name__, (_Kept, kind), {}) for kind in (sp.Sum, sp.Integral, sp.Product)}


def kept(expr: sp.Expr) -> sp.Expr:
    node = sp.Expr.__new__(next(new for kind, new in _KEPT.items() if isinstance(expr, kind)), *expr.args)
    node.is_commutative = False
    return node


def rebuilt(expr: sp.Basic, args: list[sp.Basic]) -> sp.Basic:
    """``expr`` with other arguments, without the rules of SymPy's constructors, some of which ignore order."""
    if len(args) == len(expr.args) and all(new is old for new, old in zip(args, expr.args, strict=True)):
        return expr
    commutative = all(arg.is_commutative is not False for arg in args)
    if commutative or not isinstance(expr, sp.Add | sp.Mul | sp.Pow | sp.Sum | sp.Integral | sp.Product):
        return sp.exp(*args, evaluate=False) if isinstance(expr, sp.exp) else expr.func(*args)
    node = sp.Expr.__new__(expr.func, *args)
    node.is_commutative = False
    return node
