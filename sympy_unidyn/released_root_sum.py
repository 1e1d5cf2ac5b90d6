"""The root sum that ``solve_exact`` of release 0.1.0 returned. Only its pickles come here."""

import mpmath
import sympy as sp
from sympy.printing.printer import Printer

from .spectral.root_sums import numerical_roots


class SumOverRoots(sp.RootSum):
    """A ``RootSum`` that stays as it is under ``subs``. SymPy's takes minutes to evaluate itself at t = 0.

    As an ``ExpRootSum`` it would need a resultant in all its symbols, which can take longer than loading may.
    """

    def __new__(cls, polynomial: sp.Expr, function: sp.Lambda, variable: sp.Symbol) -> "SumOverRoots":
        return cls._new(sp.PurePoly(polynomial, variable), function, auto=False)

    def _hashable_content(self) -> tuple:
        # SymPy sorts the terms of a sum by this, and cannot compare polynomials over complex Floats.
        return (self.fun, *self.poly.all_coeffs())

    def doit(self, **hints: object) -> sp.Expr:
        return self

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """The roots move too, by -(∂p/∂symbol) / p'."""
        (root,), term = self.fun.variables, self.fun.expr
        p = self.poly.as_expr(root)
        change = term.diff(symbol) - term.diff(root) * p.diff(symbol) / p.diff(root)
        return self.func(p, sp.Lambda(root, change), root)

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        """The sum over numerical roots, without a part that is only rounding error."""
        if self.poly.free_symbols:
            return None
        with mpmath.workprec(spare := 200 + 2 * bits):
            lead, *lower = (c._to_mpmath(spare) for c in self.poly.all_coeffs())
            roots = numerical_roots([c / lead for c in reversed(lower)], spare)
        terms = [self.fun(sp.Expr._from_mpmath(root, spare)).evalf(spare // 4) for root in roots]
        if len({complex(root) for root in roots}) < len(roots):
            return sp.nan
        if self.fun.free_symbols:
            return sp.Add(*terms)._evalf(bits)
        noise = sum(map(abs, terms)) / 10 ** (spare // 5)
        return sp.Add(
            *(
                x * unit
                for x, unit in zip(sp.Add(*terms).as_real_imag(), (1, sp.I), strict=True)
                if abs(x) > noise
            )
        )._evalf(bits)

    def _numpycode(self, printer: Printer) -> str:
        root = sp.Symbol(f"_root{self.fun.variables[0].dummy_index}")
        coefficients = ", ".join(map(printer._print, self.poly.all_coeffs()))
        roots = f"{printer._module_format('numpy.roots')}([{coefficients}]) + 0j"
        terms = f"[{printer._print(self.fun(root))} for {root} in {roots}]"
        return f"{printer._module_format('numpy.sum')}({terms}, axis=0)"
