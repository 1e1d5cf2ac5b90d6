"""What the solvers return: expectation values that are looked up by operator."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from math import prod
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import sympy as sp
from sympy.printing.printer import Printer

from ...errors import InvalidInput, MissingExtra
from ...numeric.parameters import DIGITS, Parameters, time_function
from ...numeric.substitution import scalar_value
from ...operators.arguments import as_expr
from ...operators.polynomial_reader import holds_operator
from ...scalars.conversion import to_scalar, to_sympy
from ...scalars.factored_forms import factored_quotient
from ..equations.hierarchy import Hierarchy
from ..expectation import Expectation, expval_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Result: TypeAlias = sp.Expr | complex | np.ndarray

_ROUNDING = 1e-9  # an imaginary part below this fraction of a real quantity's terms is rounding error


def aligned(rows: Iterable[tuple[sp.Expr, sp.Expr]]) -> str:
    lines = [f"{sp.latex(left)} &= {sp.latex(right)}" for left, right in rows]
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


class Solution:
    """``solution[A]`` is ⟨A⟩, for any operator A whose moments the equations hold, or for a formula in ``expval``."""

    def __init__(
        self,
        hierarchy: Hierarchy,
        observables: list[sp.Expr],
        parameters: Parameters,
        moment: Callable[[int], Result],
    ) -> None:
        self._hierarchy, self._parameters, self._moment = hierarchy, parameters, moment
        self.observables, self.t = observables, hierarchy.time
        for number in hierarchy.requested:
            moment(number)

    def __getitem__(self, key: sp.Expr) -> Result:
        key = as_expr(key, "The key of a solution")
        inner = [part for part in key.atoms(sp.Function) if isinstance(part, Expectation)]
        if not inner:
            return self._expectation(key)
        if any(getattr(part.args[-1], "name", None) not in ("t", self.t.name) for part in inner):
            raise InvalidInput(
                f"A solution gives expectation values at the time {self.t} only, unlike those in {key}"
            )
        formula = expval_at(key, self.t) if holds_operator(key) else key
        inner = [part for part in formula.atoms(sp.Function) if isinstance(part, Expectation)]
        return self._formula(formula, {part: self._expectation(part.operator) for part in inner})

    def __iter__(self) -> Iterator[sp.Expr]:
        return iter(self.observables)

    def _expectation(self, operator: sp.Expr) -> Result:
        raise NotImplementedError

    def _formula(self, formula: sp.Expr, values: dict[sp.Expr, Result]) -> Result:
        raise NotImplementedError

    def _label(self, key: sp.Expr) -> sp.Expr:
        return expval_at(key, self.t)

    def _drawn(self, times: np.ndarray, keys: Iterable, curve: Callable, ax: "Axes | None") -> "Axes":
        """One labelled line for each key, and a dashed one for an imaginary part."""
        try:
            from matplotlib import pyplot
        except ImportError:
            raise MissingExtra("plot needs Matplotlib: pip install 'sympy_unidyn[plot]'") from None
        curves = [(sp.latex(self._label(as_expr(key))), curve(key)) for key in keys or self.observables]
        ax = ax or pyplot.subplots()[1]
        for label, values in curves:
            if abs(values.imag).max() <= _ROUNDING * abs(values).max():
                ax.plot(times, values.real, label=f"${label}$")
            else:
                (line,) = ax.plot(times, values.real, label=rf"$\mathrm{{Re}}\,({label})$")
                ax.plot(
                    times, values.imag, "--", color=line.get_color(), label=rf"$\mathrm{{Im}}\,({label})$"
                )
        ax.set(xlabel=f"${sp.latex(self.t)}$", ylabel="expectation value")
        ax.legend()
        return ax


class SymbolicValues(Solution):
    """Expectation values as SymPy expressions."""

    def _expectation(self, operator: sp.Expr) -> sp.Expr:
        terms = self._hierarchy.polynomial(operator).items()
        return sp.Add(*(to_sympy(self._parameters(x)) * sp.Mul(*map(self._moment, key)) for key, x in terms))

    def _formula(self, formula: sp.Expr, values: dict[sp.Expr, Result]) -> sp.Expr:
        return self._parameters.in_expr(formula.xreplace(values))

    def _latex(self, printer: Printer) -> str:
        return aligned((self._label(operator), self[operator]) for operator in self.observables)

    def _repr_latex_(self) -> str:
        return f"$${self._latex(None)}$$"

    def __repr__(self) -> str:
        return "\n".join(f"{self._label(operator)} = {self[operator]}" for operator in self.observables)


class SteadyValues(SymbolicValues):
    """Stationary expectation values as SymPy expressions."""

    def _expectation(self, operator: sp.Expr) -> sp.Expr:
        value = super()._expectation(operator)
        if not (value.is_Add and value.has(sp.I)) or value.has(sp.Float):
            return value
        # A Hermitian operator is a sum of complex moments, whose imaginary parts cancel over one denominator.
        above, below = sp.fraction(sp.together(value))
        return factored_quotient(to_scalar(above), [to_scalar(below)])


class ExactSolution(SymbolicValues):
    """Expectation values as SymPy expressions in the time, which is the symbol ``.t``."""

    def plot(
        self, times: object, *operators: object, params: Mapping | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the ``operators`` (by default the observables) at ``times``, and return the Matplotlib axes."""
        from .integration import checked_times

        times, values = checked_times(times), Parameters(params, self.t).numbers()

        def curve(key: object) -> np.ndarray:
            expr = self[key]
            return np.array([scalar_value(expr, {**values, self.t: sp.Float(x, DIGITS)}) for x in times])

        return self._drawn(times, operators, curve, ax)


class NumericalValues(Solution):
    """Expectation values in floating point: real for a Hermitian operator, else complex."""

    def _scalar(self, expr: sp.Expr) -> Result:
        return scalar_value(expr, {})

    def _expectation(self, operator: sp.Expr) -> Result:
        terms = [
            prod(map(self._moment, key), start=self._scalar(to_sympy(self._parameters(x))))
            for key, x in self._hierarchy.polynomial(operator).items()
        ]
        value = sum(terms, start=self._scalar(sp.S.Zero))
        form = self._hierarchy.generator.bases.read(self._parameters.in_expr(operator))
        size = max([1e-3, *(np.abs(term).max() for term in terms)])
        if np.abs(np.imag(value)).max() <= _ROUNDING * size and (form - form.adjoint()).is_zero():
            value = value.real
        return value if np.ndim(value) else np.asarray(value).item()

    def _formula(self, formula: sp.Expr, values: dict[sp.Expr, Result]) -> Result:
        names = {part: sp.Dummy() for part in values}
        formula = self._parameters.in_expr(formula.xreplace(names))
        scalars = {part: sp.Dummy() for part in formula.free_symbols - set(names.values())}
        function = sp.lambdify(
            [*names.values(), *scalars.values()], formula.xreplace(scalars), ["scipy", "numpy"]
        )
        return function(*values.values(), *map(self._scalar, scalars))

    def __repr__(self) -> str:
        return "\n".join(f"{self._label(operator)} = {self[operator]:.10g}" for operator in self.observables)


class Trajectory(NumericalValues):
    """Expectation values as NumPy arrays over ``.times``."""

    times: np.ndarray

    def _scalar(self, expr: sp.Expr) -> Result:
        if expr.has(self.t):
            return np.array(list(map(time_function(expr, self.t), self.times)), dtype=complex)
        return np.full(len(self.times), super()._scalar(expr))

    def plot(self, *operators: object, ax: "Axes | None" = None) -> "Axes":
        """Draw the ``operators`` (by default the observables) against time, and return the Matplotlib axes."""
        return self._drawn(self.times, operators, self.__getitem__, ax)

    def __repr__(self) -> str:
        names = ", ".join(str(self._label(operator)) for operator in self.observables)
        return f"Solution for {names} at {len(self.times)} times from {self.times[0]:g} to {self.times[-1]:g}"
