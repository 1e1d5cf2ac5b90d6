"""Sums and integrals that converge as a whole although their terms may not, such as that of (eᵖ - 1)/p from 0."""

from collections.abc import Iterable, Sequence

import sympy as sp
from sympy.core.function import AppliedUndef

FORMAL = (sp.Indexed, AppliedUndef)
_SINGULAR = (sp.log, sp.tan, sp.cot, sp.sec, sp.csc, sp.coth, sp.csch, sp.gamma)


def has_pole(body: sp.Expr, limit: Sequence) -> bool:
    """Whether an explicit factor of the integrand may be infinite in a range, given as (variable, lower, ...)."""
    x, lower = limit[:2]
    inside = {x: lower + sp.Dummy(nonnegative=True)} if lower.is_finite else {}
    divisors = (p.base for p in body.atoms(sp.Pow) if p.base.has(x) and not p.exp.is_nonnegative)
    return any(call.has(x) for call in body.atoms(*_SINGULAR)) or any(
        not base.has(*FORMAL) and not base.xreplace(inside).is_positive for base in divisors
    )


def may_diverge_apart(body: sp.Expr, limits: Iterable[Sequence]) -> bool:
    """Whether a definite sum or integral of ``body`` must not be taken term by term."""
    ranges = [limit for limit in limits if len(limit) == 3]
    if any(end.is_infinite for limit in ranges for end in limit[1:]) and not body.has(*FORMAL):
        return True
    return any(has_pole(body, limit) for limit in ranges)


def holds_bound_condition(expr: sp.Expr) -> bool:
    """Whether a ``Piecewise`` stands under a sum. SymPy's constructors would move it away from its index."""
    return any(binder.has(sp.Piecewise) for binder in expr.atoms(sp.Sum, sp.Product))


class Whole:
    """A mixin for a ``Sum`` or an ``Integral`` that ``expand`` and ``doit`` do not split into divergent parts."""

    def __new__(cls: type[sp.Expr], function: sp.Expr, *limits: object, **assumptions: object) -> sp.Expr:
        if isinstance(function, sp.Expr) and holds_bound_condition(function):
            return cls.over(function, *limits, **assumptions)
        return cls.original.__new__(cls, function, *limits, **assumptions)

    @classmethod
    def over(cls: type[sp.Expr], function: sp.Expr, *limits: object, **assumptions: object) -> sp.Expr:
        """With the limits as SymPy reads them, and ``function`` as it is written."""
        stand_in = sp.Function("f")(*sorted(function.free_symbols, key=str))
        read = cls.original(stand_in, *limits, **assumptions)
        return cls.of(function * (read.function / stand_in), *read.limits)

    def _eval_expand_basic(self: sp.Expr, **hints: object) -> sp.Expr:
        if may_diverge_apart(self.function, self.limits):
            return self
        return self.original._eval_expand_basic(self, **hints)

    def doit(self: sp.Expr, **hints: object) -> sp.Expr:
        value = self.original.doit(self, **hints)
        if not may_diverge_apart(self.function, self.limits):
            return value
        # SymPy has gone term by term if it returns ∞ - ∞, or several sums where there was one.
        parts = [part for part in value.atoms(self.original) if part.limits == self.limits]
        infinite = any(term.is_infinite for term in value.args)
        return self if value.has(sp.nan, sp.zoo) or (value.is_Add and (infinite or parts)) else value
