"""Series of sums and integrals in a parameter, by derivatives.

SymPy's series of an ``Integral`` is right only if the parameter is its upper limit and the lower one is 0.
"""

from collections.abc import Callable
from math import ceil, lcm

import sympy as sp
from sympy.core.function import FunctionClass, UndefinedFunction

from ..errors import shown


def is_empty_integral(expr: sp.Basic) -> bool:
    """Whether the ends of a range agree. ``limit`` would take such an integral for a number that is not zero."""
    ranges = expr.limits if isinstance(expr, sp.Integral) and not expr.has(sp.DiracDelta) else ()
    return any(len(ends) == 3 and ends[1] == ends[2] for ends in ranges)


def taylor_terms(expr: sp.Expr, x: sp.Symbol, n: sp.Expr) -> list[sp.Expr]:
    """The non-zero terms below x**n of the Taylor series in the root of x that the powers of x in ``expr`` share."""
    degree = lcm(*(power.exp.q for power in expr.atoms(sp.Pow) if power.base == x and power.exp.is_Rational))
    root = sp.Dummy(nonnegative=True)
    derivative, terms = expr.subs(x, root**degree), []
    for k in range(ceil(n * degree)):
        derivative = derivative.diff(root) / k if k else derivative
        value = derivative.subs(root, 0)
        if value.has(sp.nan, sp.zoo):
            raise sp.PoleError(f"{expr} has no Taylor series at {x} = 0")
        empty = filter(is_empty_integral, value.atoms(sp.Integral))
        terms.append(value.xreplace(dict.fromkeys(empty, sp.S.Zero)) * x ** sp.Rational(k, degree))
    return [term for term in terms if term != 0]


def with_remainder(series: sp.Expr, x: sp.Symbol, n: sp.Expr) -> sp.Expr:
    """``series + O(x**n)``, for terms below that order. ``Add`` would look for the leading term of each coefficient."""
    return sp.Add._from_args((*(term for term in sp.Add.make_args(series) if term != 0), sp.Order(x**n, x)))


def leading_term(expr: sp.Expr, x: sp.Symbol, lowest_below: Callable[[int], sp.Expr]) -> sp.Expr:
    """``lowest_below(n)`` is the lowest term of the series of ``expr`` below x**n, or 0 if there is none."""
    if x not in expr.free_symbols:
        return expr
    for order in (1, 2, 4, 8):
        if (term := lowest_below(order)) != 0:
            return term
    raise sp.PoleError(f"Found no leading term of {shown(expr)} at {x} = 0")


class Expandable:
    """A mixin for a ``Sum`` or an ``Integral``."""

    def _eval_subs(self: sp.Expr, old: sp.Basic, new: sp.Basic) -> sp.Expr | None:
        if isinstance(old, UndefinedFunction) and (
            isinstance(new, FunctionClass) or new.free_symbols.isdisjoint(self.variables)
        ):
            return None  # SymPy's own rule raises a TypeError for subs(f, Lambda(...))
        result = self.original._eval_subs(self, old, new)
        return sp.S.Zero if is_empty_integral(result) else result

    def _eval_nseries(
        self: sp.Expr, x: sp.Symbol, n: int, logx: sp.Expr | None = None, cdir: int = 0
    ) -> sp.Expr:
        if x not in self.free_symbols:
            return self
        if (
            type(self).original is sp.Integral
            and self.is_commutative
            and not self.function.has(x, sp.Integral)
        ):
            (variable, *ends), *outer = self.limits
            if ends == [0, x] and not outer:  # the integrand may be singular at 0
                return sp.Integral(self.function.xreplace({variable: x}), (x, 0, x))._eval_nseries(x, n, logx)
        return with_remainder(sp.Add(*taylor_terms(self, x, n)), x, n)

    def _eval_as_leading_term(
        self: sp.Expr, x: sp.Symbol, logx: sp.Expr | None = None, cdir: int = 0
    ) -> sp.Expr:
        return leading_term(self, x, lambda n: next(iter(taylor_terms(self, x, n)), sp.S.Zero))
