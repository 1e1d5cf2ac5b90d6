"""Looking a solution up by operator, as a formula or as numbers."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from math import prod
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import sympy as sp
from sympy.printing.printer import Printer

from ...errors import InvalidInput
from ...kernel.form import Form
from ...operators.arguments import as_expr
from ...operators.polynomial_reader import holds_operator
from ...scalars.conversion import to_sympy
from ...scalars.exact import Coefficient
from ..array_arguments import plain
from ..equations.cumulants import MomentSum
from ..equations.generator import real_conjugation
from ..expectation import expval_at
from ..solving.problem import Problem
from .keys import averages_in, in_moments
from .plots import ROUNDING, drawn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Result: TypeAlias = sp.Expr | complex | np.ndarray


def aligned(rows: Iterable[tuple[sp.Expr, sp.Expr]]) -> str:
    lines = [f"{sp.latex(left)} &= {sp.latex(right)}" for left, right in rows]
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


class Solution:
    """``solution[A]`` is ⟨A⟩, for any operator A whose moments the equations hold, or for a formula in ``expval``."""

    def __init__(self, problem: Problem, observables: list[sp.Expr]) -> None:
        self._problem, self._hierarchy, self._parameters = problem, problem.hierarchy, problem.parameters
        self.observables, self.t = observables, problem.time

    def __getitem__(self, key: sp.Expr) -> Result:
        key = as_expr(key, "The key of a solution")
        if not (inner := averages_in(key)):
            return self._expectation(key)
        if any(getattr(part.args[-1], "name", None) not in ("t", self.t.name) for part in inner):
            raise InvalidInput(
                f"A solution gives expectation values at the time {self.t} only, unlike those in {key}"
            )
        formula = in_moments(expval_at(key, self.t) if holds_operator(key) else key, self._hierarchy)
        return self._formula(
            formula, {part: self._expectation(part.operator) for part in averages_in(formula)}
        )

    def __iter__(self) -> Iterator[sp.Expr]:
        return iter(self.observables)

    def _expectation(self, operator: sp.Expr) -> Result:
        raise NotImplementedError

    def _formula(self, formula: sp.Expr, values: dict[sp.Expr, Result]) -> Result:
        raise NotImplementedError

    def _polynomial(self, operator: sp.Expr) -> MomentSum:
        """⟨operator⟩ in the moments. A sum over identical subsystems exists at any count."""
        moments = self._problem.valued(self._hierarchy.polynomial(operator))
        self._problem.require_sites(operator)
        return moments

    def _moments(self, form: Form) -> MomentSum:
        return self._problem.valued(self._hierarchy.moments_of(form))

    def _is_hermitian(self, operator: sp.Expr) -> bool:
        model = self._hierarchy.generator
        terms = {word: self._parameters(x) for word, x in model.read(operator).terms.items()}
        conjugated = real_conjugation(list(terms.values()))
        for word, value in list(terms.items()):
            for adjoint, x in Form({word: 1}).adjoint().terms.items():
                standard, sign = model.representative(adjoint)
                terms[standard] = terms.get(standard, 0) - conjugated(value) * x * sign
        return Form(terms).is_zero()

    def _real_if_intensity(self, values: Result, A: object, left: object) -> Result:
        """⟨B† A B⟩ is real for a Hermitian A, as in g²(τ)."""
        if left is None or not self._is_hermitian(as_expr(A)):
            return values
        size = np.nanmax(np.abs(values), initial=0)
        return values if (np.abs(np.imag(values)) > ROUNDING * size).any() else plain(np.real(values))

    def _label(self, key: sp.Expr) -> sp.Expr:
        return expval_at(key, self.t)

    def _drawn(
        self, x: np.ndarray, name: sp.Expr, keys: Iterable, curve: Callable, ax: "Axes | None"
    ) -> "Axes":
        curves = ((sp.latex(self._label(as_expr(key))), curve(key)) for key in keys or self.observables)
        return drawn(x, curves, ax, xlabel=f"${sp.latex(name)}$", ylabel="expectation value")


class SymbolicValues(Solution):
    """Expectation values as SymPy expressions."""

    def __init__(
        self, problem: Problem, observables: list[sp.Expr], moment: Callable[[int], sp.Expr]
    ) -> None:
        super().__init__(problem, observables)
        self._moment = cache(moment)
        for number in problem.hierarchy.requested:
            self._moment(number)

    def _sum(self, moments: MomentSum) -> sp.Expr:
        return sp.Add(*(to_sympy(x) * sp.Mul(*map(self._moment, key)) for key, x in moments.items()))

    def _formula(self, formula: sp.Expr, values: dict[sp.Expr, Result]) -> sp.Expr:
        return self._parameters.in_expr(formula.xreplace(values))

    def _latex(self, printer: Printer) -> str:
        return aligned((self._label(operator), self[operator]) for operator in self.observables)

    def _repr_latex_(self) -> str:
        return f"$${self._latex(None)}$$"

    def __repr__(self) -> str:
        return "\n".join(f"{self._label(operator)} = {self[operator]}" for operator in self.observables)


class NumericalValues(Solution):
    """Expectation values in floating point: real for a Hermitian operator, else complex."""

    def __init__(self, problem: Problem, observables: list[sp.Expr], values: np.ndarray) -> None:
        super().__init__(problem, observables)
        self._values, self._shape = dict(zip(problem.changes, values, strict=True)), values.shape[1:]

    def _scalar(self, expr: sp.Expr) -> np.ndarray:
        raise NotImplementedError

    def _terms(self, moments: MomentSum) -> list[np.ndarray]:
        return [
            prod(map(self._values.__getitem__, key), start=self._coefficient(x)) for key, x in moments.items()
        ]

    def _coefficient(self, value: Coefficient) -> np.ndarray:
        return self._scalar(to_sympy(value))

    def _average(self, form: Form) -> np.ndarray:
        return sum(self._terms(self._moments(form)), np.zeros(self._shape, complex))

    def _expectation(self, operator: sp.Expr) -> Result:
        terms = self._terms(self._polynomial(operator))
        value = sum(terms, np.zeros(self._shape, complex))
        size = max([1e-3, *(np.nanmax(np.abs(term)) for term in terms)])
        real = not (np.abs(value.imag) > ROUNDING * size).any() and self._is_hermitian(operator)
        return plain(value.real if real else value)

    def _formula(self, formula: sp.Expr, values: dict[sp.Expr, Result]) -> Result:
        names = {part: sp.Dummy() for part in values}
        formula = self._parameters.in_expr(formula.xreplace(names))
        scalars = {part: sp.Dummy() for part in _largest_parts(formula, set(names.values()))}
        function = sp.lambdify(
            [*names.values(), *scalars.values()], formula.xreplace(scalars), ["scipy", "numpy"]
        )
        constants = (x if x.imag.any() else x.real for x in map(self._scalar, scalars))
        return plain(function(*values.values(), *constants) + np.zeros(self._shape))

    def __repr__(self) -> str:
        return "\n".join(f"{self._label(operator)} = {self[operator]:.10g}" for operator in self.observables)


def _largest_parts(expr: sp.Basic, moments: set[sp.Dummy]) -> set[sp.Expr]:
    """The largest subexpressions that hold parameters or the time, but no moment."""
    if isinstance(expr, sp.Expr) and moments.isdisjoint(expr.free_symbols):
        return set() if expr.is_Number else {expr}
    return set().union(*(_largest_parts(arg, moments) for arg in expr.args))
