"""A function of an operator, as a node that SymPy's scalar identities do not touch."""

from contextlib import suppress

import sympy as sp
from sympy.physics.quantum import Commutator
from sympy.printing.precedence import PRECEDENCE, precedence
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer

from ..errors import InvalidType
from ..kernel.functions.special_arguments import is_nonnegative
from ..scalars.conversion import to_sympy
from ..scalars.integrals import with_steps_kept
from ..scalars.lookalikes import Lookalike
from ..scalars.poles import Whole
from ..scalars.series_under_sums import Expandable, is_empty_integral
from ..scalars.univariate_functions import EXP, Z, adjoint_body, derivative, exponent_of
from .base import OperatorExpr, OperatorPower
from .function_series import function_series, leading_term, scalar_series
from .polynomial_reader import PolynomialReader, holds_operator
from .unevaluated import is_mask, is_misread, is_open_sum, kept

_NOT_CALLS = (sp.adjoint, sp.conjugate, sp.transpose, sp.Piecewise)


def operator_function(body: sp.Expr, argument: sp.Expr) -> sp.Expr:
    """f(argument), where ``body`` is f(Z). The argument is kept as it is written."""
    return OperatorFunction(sp.Lambda(Z, body), argument)


def shielded(expr: sp.Expr) -> sp.Expr:
    """``expr``, inside the identity function if that must keep ``doit`` and ``simplify`` away from it."""
    if (expr.is_Add or expr.is_Mul) and any(map(is_misread, expr.args)):
        return expr.func(*map(shielded, expr.args))
    if is_misread(expr):
        return operator_function(Z, expr)
    kinds: dict[type, type[Lookalike]] = {sp.Sum: OperatorSum, sp.Integral: OperatorIntegral}
    kind = kinds.get(type(expr))
    return kind.of(*expr.args) if kind and not expr.is_commutative else expr


def _identity(argument: sp.Expr) -> sp.Expr:
    # Lambda's constructor would return SymPy's `Id`, which has a variable of its own.
    function = sp.Expr.__new__(sp.Lambda, sp.Tuple(Z), Z)
    return sp.Expr.__new__(OperatorFunction, function, kept(argument))


class OperatorSum(Expandable, Lookalike, sp.Sum):
    """A ``Sum`` of operators that keeps its place in a product."""

    is_Atom = True  # or `cse` would replace it by a commuting symbol

    def _eval_simplify(self, **options: object) -> sp.Expr:
        if self.has(sp.Piecewise):  # SymPy would fold the operators into it, and then fail
            return self
        return self.func(sp.simplify(self.function, **options), *self.limits)

    def doit(self, **hints: object) -> sp.Expr:
        *inner, (index, lower, upper) = self.limits
        if not (length := upper - lower + 1).is_Integer or length < 0 or not self.has(sp.Piecewise):
            return sp.Sum.doit(self, **hints)
        # SymPy takes the conditions for terms, and raises.
        body = self.func(self.function, *inner) if inner else self.function
        return sp.Add(*(body.subs(index, lower + step).doit(**hints) for step in range(length)))

    def normal(self) -> sp.Expr:
        # `simplify` moves every Sum to the right of its product. It calls this first, and `doit` last, which undoes it.
        return self if self.is_commutative else _identity(self)


class OperatorIntegral(Expandable, Whole, Lookalike, sp.Integral):
    """An ``Integral`` of operators that keeps their order under ``doit``, and its place under ``cse``."""

    is_Atom = True

    def doit(self, **hints: object) -> sp.Expr:
        from .term_integrals import integrated  # which builds on this module

        if not hints.get("integrals", True):
            return self
        result = self.function.doit(**hints) if hints.get("deep", True) else self.function
        if self.is_commutative or self.has(sp.DiracDelta):
            return with_steps_kept(self, lambda integral: sp.Integral.doit(integral, **hints))
        for variable, *ends in self.limits:
            if len(ends) == 2:
                point = sp.Dummy(variable.name, real=True) if variable.is_real is None else variable
                result = integrated(result.subs(variable, point), sp.Tuple(point, *ends))
            elif ends or any(variable in f.free_symbols for f in result.atoms(OperatorExpr)):
                point = sp.Dummy(variable.name, real=True)
                result = integrated(result.subs(variable, point), sp.Tuple(point, 0, *(ends or [variable])))
            else:
                result = integrated(result, sp.Tuple(variable))
        return result


class OperatorCommutator(Lookalike, Commutator):
    """A ``Commutator`` that ``cse`` does not replace by a commuting symbol, whose commutators would vanish."""

    is_Atom = True

    def _eval_expand_commutator(self, **hints: object) -> sp.Expr:
        expanded = Commutator(*(arg.expand(commutator=True) for arg in self.args))
        return self if expanded == self else expanded.expand(commutator=True)


def ordered_derivative(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """d/dx by the product rule. SymPy's chain rule would let an operator commute with its derivative."""
    if not any(holds_operator(part) and part.has(x) for part in expr.atoms(sp.Pow, sp.Function, sp.Product)):
        return expr.diff(x)
    if expr.is_Add:
        return sp.Add(*(ordered_derivative(term, x) for term in expr.args))
    factors, arguments = expr.args, set(filter(holds_operator, expr.args))
    if expr.is_Pow and expr.exp.is_Integer:
        factors = (expr.base ** sp.sign(expr.exp),) * abs(expr.exp.p)
        if expr.exp == -1:
            return -expr * ordered_derivative(expr.base, x) * expr
    elif isinstance(expr, sp.Pow | sp.Function) and len(arguments) == 1 and not isinstance(expr, _NOT_CALLS):
        return operator_function(expr.func(*(Z if y in arguments else y for y in factors)), *arguments).diff(
            x
        )
    elif isinstance(expr, OperatorFunction):
        return expr.diff(x)
    elif not expr.is_Mul:
        return sp.Derivative(expr, x)
    changed = ((*factors[:k], ordered_derivative(y, x), *factors[k + 1 :]) for k, y in enumerate(factors))
    return sp.Add(*(sp.Mul(*product) for product in changed))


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
        if argument.is_Matrix:
            raise InvalidType(
                "A function of an operator takes no matrix. Use sympy_unidyn.to_matrix(expr, space)."
            )
        body = function(Z)
        if body.is_Mul:
            body = sp.powsimp(body, combine="exp")
        if is_empty_integral(argument):
            argument = sp.S.Zero
        if argument.is_commutative:
            return body.subs(Z, argument)
        if body == Z and (is_misread(argument) or is_open_sum(argument)):
            return _identity(argument)
        # For a while, `trigsimp` hides cos(Z) behind a bare Dummy.
        masked = any(map(is_mask, body.atoms(sp.Dummy) - {Z}))
        if body.is_polynomial(Z) and not masked and not body.has(sp.Derivative, sp.Subs):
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
        if self.body == Z:
            return shielded(sp.Sum(*self.argument.args).doit(**hints))
        return operator_function(self.body.doit(**hints), self.argument.doit(**hints))

    def _eval_Integral(self, *limits: object, **assumptions: object) -> sp.Expr:
        return OperatorIntegral.over(self, *limits, **assumptions)

    def _subs(self, old: sp.Basic, new: sp.Basic, **hints: object) -> sp.Basic:
        # `integrate` tries each factor as a new variable u, which commutes, and divides by its derivative.
        if is_mask(new) and new.name == "u" and new.is_commutative and old == self:
            return self
        return super()._subs(old, new, **hints)

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> sp.Expr:
        body = self.body._subs(old, new)
        if body.has(sp.nan, sp.zoo) and old.is_Symbol and new.is_zero:
            # SymPy writes the derivative of sinc(x) with divisions by x.
            with suppress(sp.PoleError, NotImplementedError, ValueError):
                limit = scalar_series(self.body, old, 1)
                body = body if limit.has(old) else limit
        return operator_function(body, self.argument._subs(old, new))

    def _eval_evalf(self, precision: int) -> sp.Expr:
        digits = sp.core.evalf.prec_to_dps(precision)
        body = self.body if exponent_of(self.body) is not None else self.body.evalf(digits)
        return operator_function(body, self.argument.evalf(digits))

    def _eval_power(self, exponent: sp.Expr) -> sp.Expr:
        # Left to Pow, f(X)**2 would be differentiated as if f(X) commuted with its derivative.
        if not exponent.is_commutative or is_mask(exponent):  # `nfloat` needs a Pow back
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
        if not self.has(x):
            return self
        return function_series(self, x, n)

    def _eval_as_leading_term(self, x: sp.Symbol, logx: sp.Expr | None = None, cdir: int = 0) -> sp.Expr:
        if not self.has(x):
            return self
        for order in (1, 2, 4, 8, 16):
            if (series := self._eval_nseries(x, order, logx).removeO()) != 0:
                return leading_term(series, x)
        raise sp.PoleError(f"Found no leading term of {self} at {x} = 0")

    def _eval_is_meromorphic(self, x: sp.Symbol, a: sp.Expr) -> bool | None:
        return None if self.has(x) else True

    def _written(self) -> sp.Expr:
        """The function as SymPy would print it, with nothing evaluated."""
        if self.body.has(sp.Derivative):
            return sp.Subs(self.body.xreplace({Z: sp.Symbol("z")}), sp.Symbol("z"), self.argument)

        def filled(part: sp.Basic) -> sp.Basic:
            if part == Z or not part.has(Z):
                return self.argument if part == Z else part
            args = [filled(arg) for arg in part.args]
            if part.is_Mul or part.is_Add:
                args = [inner for arg in args for inner in part.func.make_args(arg)]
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
