"""One step of evolution, applied to any operator."""

from contextlib import suppress
from functools import lru_cache
from itertools import groupby

import sympy as sp

from ..allowance import TooLarge, Unsolved
from ..expressions.writing import to_expr
from ..kernel.form import Form
from ..operators.functions import OperatorFunction, operator_function
from ..operators.polynomial_reader import SiteOperator, holds_operator
from ..scalars.univariate_functions import Z, exponent_of
from .evolution_input import Problem
from .methods.commuting_parts import Parts
from .methods.flow import Flow, Stage, State, solved
from .methods.table import METHODS
from .presentation import function_of, presented
from .splitting import commute, commuting_groups
from .time_functions import Clock


def _as_function(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """The body f(Z) and the argument, if ``expr`` is a function of one operator other than a whole power."""
    if isinstance(expr, OperatorFunction):
        return expr.body, expr.argument
    if (expr.is_Pow and not (expr.exp.is_Integer and expr.exp > 0)) or (
        isinstance(expr, sp.Function) and not isinstance(expr, sp.adjoint | sp.Piecewise)
    ):
        arguments = {arg for arg in expr.args if holds_operator(arg)}
        if len(arguments) == 1 and not expr.is_commutative:
            return expr.func(*(Z if arg in arguments else arg for arg in expr.args)), arguments.pop()
    return None


@lru_cache(maxsize=1 << 14)
def holds_function(expr: sp.Basic) -> bool:
    if not holds_operator(expr) or isinstance(expr, SiteOperator):
        return False
    return _as_function(expr) is not None or any(map(holds_function, expr.args))


def as_expression(state: State) -> sp.Expr:
    return presented(state) if isinstance(state, Form) else state


class Step:
    """exp(-iHt) · exp(iHt). It preserves sums, products and functions, so only polynomials need an equation."""

    def __init__(self, problem: Problem, groups: list[Form], clock: Clock, polynomial: bool = False) -> None:
        self._problem, self.clock = problem, clock
        self._parts = Parts(
            [Flow(group, clock, METHODS) for group in groups],
            lambda flow, state: Step(problem, [flow.written], clock)(state),
            polynomial,
        )
        self._known: dict[sp.Expr, sp.Expr] = {}

    @classmethod
    def under(cls, problem: Problem, H: sp.Expr, time: sp.Expr, polynomial: bool = False) -> "Step":
        """With ``polynomial``, a large spin gets no function of operators that it can do without."""
        clock = Clock(problem.read(time).constant, problem.notation)
        hamiltonian = problem.read(H).canonical()
        return cls(problem, commuting_groups(hamiltonian) if clock.time else [], clock, polynomial)

    @property
    def hamiltonian(self) -> Form:
        return Form.sum(flow.written for flow in self._parts.flows)

    def __call__(self, state: State) -> State:
        if isinstance(state, Form):
            return self._polynomial(state)
        if holds_function(state):
            return self._expression(state)
        if state.has(sp.Sum, sp.Integral):
            # Each mode of a sum may have a frequency of its own.
            with suppress(Unsolved):
                return self._problem.read(self._by_parts(state))
        return self._polynomial(self._problem.read(state))

    def _expression(self, expr: sp.Expr) -> sp.Expr:
        if expr not in self._known:
            self._known[expr] = self._by_parts(expr) if holds_function(expr) else as_expression(self(expr))
        return self._known[expr]

    def _by_parts(self, expr: sp.Expr) -> sp.Expr:
        """Evolve the arguments of a function, power, product or sum, keeping its polynomials together."""

        def is_polynomial(part: sp.Expr) -> bool:
            return not holds_function(part) and not part.has(sp.Sum, sp.Integral)

        if function := _as_function(expr):
            body, argument = function
            if exponent_of(body) is not None:
                self._problem.read(expr)  # refuses the inverse of a ladder operator
            if holds_function(argument) and commute(self.hamiltonian, self._problem.read(argument)):
                return expr
            state = self(argument)
            return function_of(body, 1, state) if isinstance(state, Form) else operator_function(body, state)
        if expr.is_Pow:
            return self._expression(expr.base) ** expr.exp
        if expr.is_Add or expr.is_Mul:
            scalars = [arg for arg in expr.args if not holds_operator(arg)]
            operators = [arg for arg in expr.args if holds_operator(arg)]
            parts = []
            for polynomial, run in groupby(
                sorted(operators, key=is_polynomial) if expr.is_Add else operators, is_polynomial
            ):
                together = list(run)
                parts += [expr.func(*together)] if polynomial else together
            return expr.func(*scalars, *map(self._expression, parts))
        if isinstance(expr, sp.Sum | sp.Integral) and all(len(limit) == 3 for limit in expr.limits):
            index, *ends = expr.limits[-1]
            fresh = sp.Dummy(
                str(index), **({"integer": True} if isinstance(expr, sp.Sum) else {"real": True})
            )
            inner = expr.func(expr.function, *expr.limits[:-1]) if expr.limits[1:] else expr.function
            return expr.func(self._expression(inner.subs(index, fresh)), (fresh, *ends))
        form = self._problem.read(expr)
        ordered = to_expr(form)
        return as_expression(self._polynomial(form)) if ordered == expr else self._expression(ordered)

    def _polynomial(self, form: Form) -> State:
        try:
            return solved(METHODS, Stage.WHOLE, self._parts, form)
        except Unsolved:
            raise (TooLarge if self._parts.progress(form).too_large else Unsolved) from None
