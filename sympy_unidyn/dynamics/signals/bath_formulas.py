"""Finite sums and products over a bath, with the values and series that SymPy's own lack."""

from math import prod
from typing import SupportsIndex

import sympy as sp
from sympy.printing.pycode import AbstractPythonCodePrinter

from ...errors import shown
from ...scalars.lookalikes import Lookalike, own_variable
from ...scalars.series_under_sums import leading_term, taylor_terms, with_remainder

# Code from ``lambdify`` calls these. In its namespace, ``sum`` and ``prod`` are NumPy's.
bath_total, bath_product = sum, prod


class _OverBath:
    """A mixin for a ``Sum`` or a ``Product``. It is pickled as SymPy's own, and so is no stored format."""

    reduction: str

    def __reduce_ex__(self: sp.Expr, protocol: SupportsIndex) -> tuple:
        return self.original, self.args

    def _numpycode(self: sp.Expr, printer: AbstractPythonCodePrinter) -> str:
        # A limit such as floor(N/2) is a float in generated code.
        loops = (
            "for {} in range(int({}), int({}) + 1)".format(*map(printer._print, ends))
            for ends in reversed(self.limits)
        )
        return f"{printer._module_format(self.reduction)}({printer._print(self.function)} {' '.join(loops)})"

    _mpmathcode = _pythoncode = _numpycode

    def _eval_evalf(self: sp.Expr, bits: int) -> sp.Expr | None:
        if not all(end.is_Integer for end in self.limits[-1][1:]) or self.free_symbols:
            return None
        *inner, (index, lower, upper) = self.limits
        body = self.func(self.function, *inner) if inner else self.function
        digits = sp.core.evalf.prec_to_dps(bits) + 5
        parts = (body.subs(index, k).evalf(digits) for k in range(lower, upper + 1))
        return (sp.Add if isinstance(self, sp.Sum) else sp.Mul)(*parts).evalf(digits)

    def _term_by_term(self: sp.Expr, body: sp.Expr, x: sp.Symbol, n: int) -> sp.Expr:
        """The series of the sum of ``body`` over these limits."""
        if any(ends.has(x) for ends in self.limits):
            raise sp.PoleError(f"{shown(self)} has no series in {x}, which counts its terms")
        terms = (term.as_independent(x, as_Add=False) for term in taylor_terms(body, x, n))
        parts = (
            (power * outside, inside)
            for value, power in terms
            for outside, inside in [sp.factor_terms(value).as_independent(*self.variables, as_Add=False)]
        )
        return with_remainder(sp.Add(*(y * BathSum(inside, *self.limits) for y, inside in parts)), x, n)

    def _eval_as_leading_term(
        self: sp.Expr, x: sp.Symbol, logx: sp.Expr | None = None, cdir: int = 0
    ) -> sp.Expr:
        return leading_term(self, x, lambda n: self._eval_nseries(x, n).removeO().as_leading_term(x))


class BathSum(_OverBath, Lookalike, sp.Sum):
    reduction = f"{__name__}.bath_total"

    def _eval_nseries(self, x: sp.Symbol, n: int, logx: sp.Expr | None = None, cdir: int = 0) -> sp.Expr:
        return self._term_by_term(self.function, x, n) if x in self.free_symbols else self


class BathProduct(_OverBath, Lookalike, sp.Product):
    reduction = f"{__name__}.bath_product"

    def _eval_nseries(self, x: sp.Symbol, n: int, logx: sp.Expr | None = None, cdir: int = 0) -> sp.Expr:
        """Π f(x) = Π f(0) · exp(Σ log(f(x)/f(0)))."""
        if x not in self.free_symbols:
            return self
        first = self.function.subs(x, 0)
        exponent = self._term_by_term(sp.log(self.function / first), x, n).removeO()
        names = {part: sp.Dummy() for part in exponent.atoms(sp.Sum)}
        terms = sp.Add(*taylor_terms(sp.exp(exponent.xreplace(names)), x, n))
        scale = 1 if first == 1 else self.func(first, *self.limits)
        return with_remainder(
            sp.expand_mul(scale * terms, deep=False).xreplace({v: k for k, v in names.items()}), x, n
        )


def with_bath_formulas(expr: sp.Expr) -> sp.Expr:
    """``expr`` with each finite sum and product as a ``BathSum`` or ``BathProduct``."""

    def is_finite(part: sp.Basic) -> bool:
        plain = type(part) in (sp.Sum, sp.Product) and not part.has(sp.Piecewise)
        return plain and not any(end.is_infinite for ends in part.limits for end in ends[1:])

    def converted(binder: sp.Expr) -> sp.Expr:
        old = binder.variables[-1]
        new = own_variable(old.name, 734_000, binder, **old.assumptions0)
        kind = BathSum if isinstance(binder, sp.Sum) else BathProduct
        return kind(*(arg.xreplace({old: new}) for arg in binder.args))

    return expr.replace(is_finite, converted) if expr.has(sp.Sum, sp.Product) else expr
