"""Expectation values as SymPy scalars.

``dsolve`` accepts only an undefined function of one variable, so a concrete word is kept on a function class of
its own. That would hide a symbolic index from ``Sum`` and ``subs``, so such a word is an argument instead.
"""

import copyreg
from collections.abc import Iterable
from functools import lru_cache
from typing import SupportsIndex

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer

from ..errors import InvalidInput, InvalidType, shown
from ..expressions.reading import to_forms
from ..expressions.writing import word_expr
from ..kernel.form import Form
from ..kernel.sums.ranges import bound_expr
from ..kernel.sums.summed import Summed
from ..kernel.words import Word
from ..operators.arguments import as_expr
from ..operators.polynomial_reader import site_operators
from ..scalars.conversion import to_scalar, to_sympy
from ..scalars.exact import Coefficient, total


class Expectation:
    """What both kinds of expectation value share. The time is the last argument."""

    __slots__ = ()
    is_expectation_value = True
    operator: sp.Expr
    args: tuple

    def _eval_conjugate(self) -> sp.Expr:
        return expectation_expr(to_forms(self.operator)[0].adjoint(), self.args[-1])

    _eval_adjoint = _eval_conjugate

    def _eval_transpose(self) -> sp.Expr:
        return self

    @property
    def _shows_time(self) -> bool:
        return getattr(self.args[-1], "name", None) != "t"

    def _sympystr(self, printer: Printer) -> str:
        time = f"({printer._print(self.args[-1])})" if self._shows_time else ""
        return f"<{printer._print(self.operator)}>{time}"

    def _sympyrepr(self, printer: Printer) -> str:
        return f"expval({printer._print(self.operator)}, {printer._print(self.args[-1])})"

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        text = rf"\left\langle {printer._print(self.operator)} \right\rangle"
        if self._shows_time:
            text += rf"_{{{printer._print(self.args[-1])}}}"
        return f"{{{text}}}" + (f"^{{{exp}}}" if exp else "")

    def _pretty(self, printer: Printer) -> prettyForm:
        opening, closing = "⟨⟩" if printer._use_unicode else "<>"
        picture = prettyForm(*prettyForm(*printer._print(self.operator).left(opening)).right(closing))
        if self._shows_time:
            picture = prettyForm(*picture.right(prettyForm(*printer._print(self.args[-1]).parens())))
        return picture


class ConcreteExpectation(Expectation, AppliedUndef):
    """⟨word⟩(t). Each word has a subclass, made by ``expectation_function``."""

    nargs = 1

    def __init_subclass__(cls) -> None:
        """A word's class inherits these assumptions; SymPy's own hook would deduce them again for each."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple:
        # The import path and its arguments are the stored format: see doc/open-systems.rst.
        return expval_at, (self.operator, self.args[0])


class _WordFunction(UndefinedFunction):
    """What ``Function(name, operator=word)`` makes, at a tenth of the cost: a model has thousands of them."""

    def __new__(mcl, name: str, operator: sp.Expr) -> UndefinedFunction:
        namespace = {
            "name": name,
            "operator": operator,
            "_kwargs": {"operator": operator},
            "__module__": None,
        }
        return type.__new__(mcl, name, (ConcreteExpectation,), namespace)

    def __init__(cls, *args: object) -> None:
        pass

    def __hash__(cls) -> int:
        return hash(cls.__name__)


@lru_cache(maxsize=1 << 12)
def _factor_text(factor: sp.Expr) -> str:
    return str(factor)


@lru_cache(maxsize=1 << 16)
def expectation_function(operator: sp.Expr) -> UndefinedFunction:
    name = f"<{'*'.join(map(_factor_text, sp.Mul.make_args(operator)))}>"
    return _WordFunction(name, operator)


copyreg.pickle(_WordFunction, lambda function: (expectation_function, (function.operator,)))


class IndexedExpectation(Expectation, sp.Function):
    """⟨word⟩(t) with the arguments (word, t). It is ordered anew whenever its symbols are replaced."""

    is_commutative = True
    is_number = False
    _diff_wrt = True

    @classmethod
    def eval(cls, operator: sp.Expr, time: sp.Expr) -> sp.Expr:
        return expval_at(operator, time)

    @property
    def operator(self) -> sp.Expr:
        return self.args[0]

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple:
        return expval_at, self.args

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        operator, time = self.args
        if symbol in operator.free_symbols or time == symbol:
            return None
        stand_in = sp.Dummy()
        return sp.Derivative(self.func(operator, stand_in), stand_in).subs(stand_in, time) * time.diff(symbol)

    def _eval_evalf(self, prec: int) -> None:
        return None


@lru_cache(maxsize=1 << 16)
def word_value(word: Word, time: sp.Expr) -> Coefficient:
    """⟨word⟩ as a coefficient."""
    if not word:
        return 1
    head = word[0][0]
    if isinstance(head, Summed):
        return to_scalar(bound_expr(to_sympy(form_value(head.body, time)), head.limits))
    operator, sign = word_expr(word)
    if any(head.symbols for head, _ in word):
        value = sp.Expr.__new__(IndexedExpectation, operator, time)
    else:
        value = sp.Expr.__new__(expectation_function(operator), time)
    value.nargs = _argument_count(len(value.args))
    return to_scalar(value) * sign


@lru_cache
def _argument_count(count: int) -> sp.Set:
    """What ``Function.__new__`` would store, after checks that cost more than a whole equation."""
    return sp.FiniteSet(count)


def form_value(form: Form, time: sp.Expr) -> Coefficient:
    return total(value * word_value(word, time) for word, value in form.terms.items())


def expectation_expr(form: Form, time: sp.Expr) -> sp.Expr:
    return to_sympy(form_value(form.canonical(), time))


def expval_at(operator: sp.Expr, time: sp.Expr) -> sp.Expr:
    return expectation_expr(to_forms(operator)[0], time)


@lru_cache(maxsize=1 << 10)
def free_symbols(expr: sp.Expr) -> frozenset:
    return frozenset(expr.free_symbols)


def symbol_named(name: str, exprs: Iterable[sp.Expr]) -> sp.Symbol:
    """The symbol of that name in the input, whatever its assumptions; else a plain one."""
    found = {s for expr in exprs for s in free_symbols(expr) if s.is_Symbol and s.name == name}
    if len(found) > 1:
        raise InvalidInput(
            f"The input holds different symbols named {name}: {', '.join(sorted(map(sp.srepr, found)))}. "
            "Create the symbol once and use it throughout."
        )
    return found.pop() if found else sp.Symbol(name)


def time_symbol(t: sp.Symbol | None, exprs: list[sp.Expr]) -> sp.Symbol:
    if t is None:
        t = symbol_named("t", exprs)
    elif not isinstance(t, sp.Symbol) or not t.is_commutative:
        raise InvalidType(f"t must be a SymPy Symbol such as Symbol('t'), not {shown(t)}")
    for operator in site_operators(expr for expr in exprs if t in free_symbols(expr)):
        if t in operator.site.symbols:
            raise InvalidInput(
                f"{t} is both the time and an index of {shown(operator)}. Name another time: t=Symbol('tau')."
            )
    return t


def expval(A: object, t: object = None) -> sp.Expr:
    """The expectation value ⟨A⟩ at time ``t``: commutative, linear in A, normal-ordered, with ⟨1⟩ = 1.

    The default time is the symbol named t in ``A``, else ``Symbol("t")``. Each ⟨word⟩ is a SymPy function of time
    whose ``.operator`` is the word, and its ``conjugate`` is ⟨word†⟩.

    >>> import sympy_unidyn as ud
    >>> a, ad = ud.boson()
    >>> ud.expval(2*a*ad)
    2*<Dagger(a)*a> + 2
    >>> ud.expval(a).conjugate(), ud.expval(a, 0)
    (<Dagger(a)>, <a>(0))
    """
    A = as_expr(A, "The operator A")
    time = time_symbol(None, [A]) if t is None else as_expr(t, "The time t")
    if not time.is_commutative:
        raise InvalidType(f"The time t must be a symbol or a number, not the operator {shown(time)}")
    return expval_at(A, time)
