"""A function of an operator, as a node that SymPy's scalar identities do not touch."""

from contextlib import suppress

import sympy as sp
from sympy.printing.precedence import PRECEDENCE, precedence
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer

from ..kernel.functions.special_arguments import is_nonnegative
from ..scalars.conversion import to_sympy
from ..scalars.univariate_functions import EXP, Z, adjoint_body, derivative, exponent_of
from .base import OperatorExpr, OperatorPower
from .polynomial_reader import PolynomialReader
from .unevaluated import is_misread, kept


def operator_function(body: sp.Expr, argument: sp.Expr) -> sp.Expr:
    """f(argument), where ``body`` is f(Z). The argument is kept as it is written."""
    return OperatorFunction(sp.Lambda(Z, body), argument)


def shielded(expr: sp.Expr) -> sp.Expr:
    """``expr``, inside the identity function if that must keep ``doit`` and ``simplify`` away from it."""
    if (expr.is_Add or expr.is_Mul) and any(map(is_misread, expr.args)):
        return expr.func(*map(shielded, expr.args))
    return operator_function(Z, expr) if is_misread(expr) else expr


def _series(body: sp.Expr, x: sp.Symbol, n: int) -> sp.Expr:
    """The terms below x**n. SymPy's own series of sinc leaves sin(x)/x in them."""
    return body.replace(sp.sinc, lambda u: sp.sin(u) / u).series(x, 0, n).removeO()


class OperatorFunction(OperatorExpr):
    """A function of an operator in a result: ``OperatorFunction(Lambda(z, f(z)), X)`` is f(X).

    It prints as the function, and SymPy's identities for scalars leave it alone.

    >>> import sympy_unidyn as ud
    >>> from sympy import cos
    >>> Q, P = ud.quadratures()
    >>> ud.NO(cos(Q)).args
    (Lambda(_z, cos(_z)), Qa)
    """

    def __new__(cls, function: sp.Lambda, argument: sp.Expr) -> sp.Expr:
        body = function(Z)
        if body.is_Mul:
            body = sp.powsimp(body, combine="exp")
        if argument.is_commutative:
            return body.subs(Z, argument)
        if body == Z and is_misread(argument):
            # Lambda's constructor would return SymPy's `Id`, which has a variable of its own.
            return super().__new__(cls, sp.Expr.__new__(sp.Lambda, sp.Tuple(Z), Z), kept(argument))
        if body.is_polynomial(Z) and not body.has(sp.Derivative, sp.Subs):
            return body.xreplace({Z: shielded(argument)})
        return super().__new__(cls, sp.Lambda(Z, body), argument)

    @property
    def body(self) -> sp.Expr:
        return self.args[0].expr

    @property
    def argument(self) -> sp.Expr:
        return self.args[1]

    def doit(self, **hints: object) -> sp.Expr:
        if is_misread(self.argument):
            return self
        return operator_function(self.body.doit(**hints), self.argument.doit(**hints))

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> sp.Expr:
        body = self.body._subs(old, new)
        if body.has(sp.nan, sp.zoo) and old.is_Symbol and new.is_zero:
            # SymPy writes the derivative of sinc(x) with divisions by x.
            with suppress(sp.PoleError, NotImplementedError, ValueError):
                limit = _series(self.body, old, 1)
                body = body if limit.has(old) else limit
        return operator_function(body, self.argument._subs(old, new))

    def _eval_evalf(self, precision: int) -> sp.Expr:
        digits = sp.core.evalf.prec_to_dps(precision)
        body = self.body if exponent_of(self.body) is not None else self.body.evalf(digits)
        return operator_function(body, self.argument.evalf(digits))

    def _eval_power(self, exponent: sp.Expr) -> sp.Expr:
        # Left to Pow, f(X)**2 would be differentiated as if f(X) commuted with its derivative.
        if not exponent.is_commutative:
            return None
        if exponent.is_Integer and exponent > 0 and self.body == Z:
            return OperatorPower(self, exponent.p)
        if exponent.is_Integer and self.body == EXP:
            return operator_function(EXP, exponent * self.argument)
        return operator_function(self.body**exponent, self.argument)

    def _eval_adjoint(self) -> sp.Expr:
        if self.argument.has(sp.Product):
            return None
        argument = sp.adjoint(self.argument)
        if exponent_of(self.body) is not None and getattr(argument, "generator", None) in ("+", "-"):
            return operator_function(self.body, argument)
        form = PolynomialReader.try_read(self.argument)
        return operator_function(adjoint_body(self.body, bool(form and is_nonnegative(form[0]))), argument)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        """The chain rule, where the argument X commutes with X' up to a scalar. Otherwise left unevaluated."""
        if self.body == Z and not isinstance(self.argument, sp.Product):
            return shielded(self.argument.diff(symbol))
        explicit = operator_function(self.body.diff(symbol), self.argument)
        change = self.argument.diff(symbol)
        if change == 0:
            return explicit
        slope, forms = derivative(self.body), PolynomialReader.try_read(self.argument, change)
        if slope is None or forms is None:
            return None
        bracket = forms[0].commutator(forms[1]).canonical()
        if not bracket.is_scalar or (curvature := derivative(slope)) is None:
            return None
        # With c = [X, X'] a scalar, d f(X) = f'(X) X' - c f''(X) / 2.
        correction = to_sympy(bracket.constant) * operator_function(curvature, self.argument) / 2
        return explicit + operator_function(slope, self.argument) * change - correction

    def _eval_nseries(self, x: sp.Symbol, n: int, logx: sp.Expr | None, cdir: int = 0) -> sp.Expr:
        """The Taylor series in x. SymPy's own would treat the terms of the argument as commuting."""
        if not self.has(x):
            return self
        if not self.body.has(x) and self.argument.subs(x, 0).is_commutative:
            start = self.argument.subs(x, 0)
            step = sp.expand(self.argument - start)
            step = step.nseries(x, n=n).removeO() if not step.is_polynomial(x) else step
            terms = [self.body.diff(Z, k).subs(Z, start) * step**k / sp.factorial(k) for k in range(n)]
        elif not self.argument.has(x):
            return operator_function(_series(self.body, x, n), self.argument) + sp.Order(x**n, x)
        else:
            terms = [self.diff(x, k).subs(x, 0) * x**k / sp.factorial(k) for k in range(n)]
        series = sp.expand(sp.Add(*terms))
        if series.has(sp.nan, sp.zoo, sp.oo):
            raise sp.PoleError(f"{self} has no Taylor series at {x} = 0")
        low = (term for term in sp.Add.make_args(series) if term.as_coeff_exponent(x)[1] < n)
        return sp.Add(*low) + sp.Order(x**n, x)

    def _eval_as_leading_term(self, x: sp.Symbol, logx: sp.Expr | None = None, cdir: int = 0) -> sp.Expr:
        for order in range(1, 9) if self.has(x) else ():
            if (series := self._eval_nseries(x, order, logx).removeO()) != 0:
                return series
        return self

    def _written(self) -> sp.Expr:
        """The function as SymPy would print it, with nothing evaluated."""
        if self.body.has(sp.Derivative):
            return sp.Subs(self.body.xreplace({Z: sp.Symbol("z")}), sp.Symbol("z"), self.argument)

        def filled(part: sp.Basic) -> sp.Basic:
            if part == Z or not part.has(Z):
                return self.argument if part == Z else part
            args = [filled(arg) for arg in part.args]
            if part.is_Mul or part.is_Add:
                return part.func._from_args(sorted(args, key=lambda arg: not arg.is_commutative), False)
            return part.func(*args, evaluate=False) if part.is_Pow or part.is_Function else part.func(*args)

        return filled(self.body)

    @property
    def precedence(self) -> int:
        if self.body == Z:
            return precedence(self.argument)
        return PRECEDENCE["Pow"] if isinstance(self.body, sp.exp) else precedence(self.body)

    def _bracketed(self) -> bool:
        return self.body.is_Mul or self.body.is_Add or (self.body.is_Pow and self.body.exp.is_negative)

    def _sympystr(self, printer: Printer, *args: object) -> str:
        text = printer._print(self._written())
        return f"({text})" if self._bracketed() and self.precedence > PRECEDENCE["Mul"] else text

    def _latex(self, printer: Printer, *args: object) -> str:
        text = printer._print(self._written())
        return rf"\left({text}\right)" if self.body.is_Add else f"{{{text}}}"

    def _pretty(self, printer: Printer, *args: object) -> prettyForm:
        picture = printer._print(self._written())
        return type(picture)(*picture.parens()) if self._bracketed() else picture

    def _sympyrepr(self, printer: Printer, *args: object) -> str:
        return f"OperatorFunction({printer._print(self.args[0])}, {printer._print(self.argument)})"
