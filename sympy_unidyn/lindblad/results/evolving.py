"""Solutions in time, with their correlations."""

from collections.abc import Callable, Mapping
from functools import cache
from math import prod
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from ...errors import InvalidInput, shown
from ...numeric.parameters import DIGITS, Parameters
from ...numeric.substitution import scalar_value
from ...operators.arguments import as_expr
from ...progress import tracked
from ...scalars.conversion import substitute, to_scalar, to_sympy
from ...scalars.exact import Coefficient
from ...scalars.integrals import with_quadrature
from ...spectral.tidying import tidied
from ..array_arguments import array_values, checked_delay, common_shape, is_array, plain, real_array
from ..correlations.regression import Regression
from ..equations.cumulants import MomentSum
from ..solving.gaussian import ClosedForms
from ..solving.initial import symbolic_moments
from ..solving.linear import LinearSystem
from ..solving.piecewise import piecewise_solution
from ..solving.problem import Problem, coefficients_of
from .lookup import NumericalValues, Result, SymbolicValues
from .plots import drawn, two_time_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _viewed(changes: dict[int, MomentSum], view: Callable) -> dict[int, MomentSum]:
    return {number: {key: y for key, x in row.items() if (y := view(x))} for number, row in changes.items()}


def _finished(expr: sp.Expr) -> sp.Expr:
    if expr.has(sp.Float) and len(expr.free_symbols) <= 1:
        return with_quadrature(expr)  # tidying could join rates that ``rounded`` has parted
    if expr.has(sp.Piecewise) and isinstance(folded := sp.piecewise_fold(expr), sp.Piecewise):
        return with_quadrature(
            sp.Piecewise(*((tidied(piece), condition) for piece, condition in folded.args))
        )
    return with_quadrature(tidied(expr))


class ExactSolution(SymbolicValues):
    """Expectation values as SymPy expressions in the time, which is the symbol ``.t``."""

    def __init__(self, problem: Problem, observables: list[sp.Expr]) -> None:
        problem.require_linear("solve_exact")

        def solver(view: Callable, start: dict[int, Coefficient]) -> Callable[[int], sp.Expr]:
            changes = _viewed(problem.changes, cache(view))
            return ClosedForms(
                problem.hierarchy, changes, start, lambda x: view(problem.parameters(x))
            ).function

        start = symbolic_moments(problem.hierarchy) if problem.initial is None else problem.start
        super().__init__(
            problem,
            observables,
            piecewise_solution(coefficients_of(problem.changes), start, problem.time, solver),
        )

    def _expectation(self, operator: sp.Expr) -> sp.Expr:
        return _finished(self._sum(self._polynomial(operator)))

    def correlation(self, A: object, B: object, t: object, tau: object, left: object = None) -> Result:
        """⟨A(t + τ) B(t)⟩ for τ ≥ 0, or ⟨left(t) A(t + τ) B(t)⟩: a formula, unless ``t`` or ``tau`` is an array."""
        if (real_array(t, "t") < 0).any() if is_array(t) else as_expr(t, "t").is_negative:
            raise InvalidInput(f"t must not come before the initial time 0, as in {shown(t)}")
        if is_array(t) or is_array(tau):
            checked_delay(delays := real_array(tau, "tau"))
            first, lag = sp.Dummy(real=True), sp.Dummy(real=True)
            arrays = {first: real_array(t, "t"), lag: delays}
            common_shape(t=arrays[first].shape, tau=delays.shape)
            values = array_values([self.correlation(A, B, first, lag, left)], arrays)[0]
            return self._real_if_intensity(values, A, left)
        checked_delay(tau)
        regression, now, delay = (
            Regression(self._problem, A, B, left),
            as_expr(t, "t"),
            sp.Dummy("tau", real=True),
        )
        regression.problem.require_linear("A formula for this correlation")
        problem = self._problem.including(list(regression.equal_time.values()))
        state = self if problem is self._problem else ExactSolution(problem, self.observables)
        shifted = cache(lambda x: substitute(x, {self.t: now + delay, regression.earlier: now}))
        changes, unknown = (
            _viewed(regression.problem.changes, shifted),
            {n: sp.Dummy() for n in regression.equal_time},
        )
        moment = piecewise_solution(
            coefficients_of(changes),
            {number: to_scalar(x) for number, x in unknown.items()},
            delay,
            lambda view, start: LinearSystem(_viewed(changes, view), start, delay).function,
        )
        formula = sp.Add(
            *(to_sympy(shifted(x)) * sp.Mul(*map(moment, key)) for key, x in regression.output.items())
        )
        needed = {x: regression.equal_time[number] for number, x in unknown.items() if formula.has(x)}
        values = {x: state._sum(state._moments(form)).subs(self.t, now) for x, form in needed.items()}
        return _finished(formula.xreplace(values)).subs(delay, as_expr(tau, "tau"))

    def plot(
        self, times: object, *operators: object, params: Mapping | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the ``operators`` (by default the observables) at ``times``, and return the Matplotlib axes."""
        if isinstance(params, Mapping):
            params = {key: value for key, value in params.items() if key != self.t}
        grid, parameters = real_array(times, "times"), Parameters(params, self.t)
        values = parameters.numbers()

        def curve(key: object) -> np.ndarray:
            expr = self[key]
            parameters.used_by(expr, key)
            return np.array([scalar_value(expr, {**values, self.t: sp.Float(x, DIGITS)}) for x in grid])

        return self._drawn(grid, self.t, operators, curve, ax)


class Trajectory(NumericalValues):
    """Expectation values as NumPy arrays over ``.times``."""

    def __init__(
        self, problem: Problem, observables: list[sp.Expr], times: np.ndarray, options: tuple
    ) -> None:
        super().__init__(problem, observables, problem.trajectory(times, options))
        self.times, self._options = times, options

    def _scalar(self, expr: sp.Expr) -> np.ndarray:
        from ..solving.drives import Drive

        if expr.has(self.t):
            return Drive(expr, self.t).at(self.times)
        return np.full(len(self.times), scalar_value(expr, {}))

    def _grid(self, wanted: np.ndarray, start: float) -> tuple[np.ndarray, np.ndarray]:
        """Times from ``start`` that hold those ``wanted``, and where. They keep ``.times``, which may show a pulse."""
        grid = np.union1d([start, *wanted], self.times[(start < self.times) & (self.times < wanted.max())])
        return grid, grid.searchsorted(wanted)

    def _starts(self, regression: Regression, times: np.ndarray) -> np.ndarray:
        """The moments of the regression at τ = 0, in one row for each of the times."""
        forms = list(regression.equal_time.values())
        problem, state = self._problem.including(forms), self
        if problem is not self._problem or not np.isin(times, self.times).all():
            state = Trajectory(problem, self.observables, self._grid(times, self.times[0])[0], self._options)
        places = state.times.searchsorted(times)
        return np.array([state._average(form)[places] for form in forms]).reshape(len(forms), len(times)).T

    def correlation(self, A: object, B: object, t: object, tau: object, left: object = None) -> Result:
        """⟨A(t + τ) B(t)⟩ for τ ≥ 0, or ⟨left(t) A(t + τ) B(t)⟩. ``t`` and ``tau`` broadcast as arrays.

        Neither t nor t + τ need be among ``.times``, but t must not come before them.
        """
        from ..solving.drives import Drive
        from ..solving.integration import Options, integrated, longest_step
        from ..solving.system import System

        starts, delays = real_array(t, "t"), real_array(tau, "tau")
        checked_delay(delays)
        if (starts < self.times[0]).any():
            raise InvalidInput(f"t must not come before the initial time {self.times[0]:g}, as in {shown(t)}")
        values = np.zeros(common_shape(t=starts.shape, tau=delays.shape), complex)
        starts, ends = np.broadcast_arrays(starts, starts + delays)
        regression = Regression(self._problem, A, B, left)
        if not values.size:
            return values
        system, distinct = System.of(regression.problem.changes, self.t), np.unique(starts)
        drive = cache(lambda expr: Drive(expr, self.t))
        for start, first in tracked(
            list(zip(distinct, self._starts(regression, distinct), strict=True)), "Correlating"
        ):
            grid, places = self._grid(later := ends[starts == start], start)
            options = Options(*self._options)
            if (
                system.drives and not options.max_step
            ):  # a short delay needs no finer steps than the solution had
                options = options._replace(max_step=max(longest_step(self.times), longest_step(grid)))
            rows = integrated(system, np.ascontiguousarray(first), grid, options)[:, places]
            moments = dict(zip(regression.problem.changes, rows, strict=True))
            for key, x in regression.output.items():
                weight = to_sympy(x).subs(regression.earlier, start)
                scale = drive(weight).at(later) if weight.has(self.t) else scalar_value(weight, {})
                values[starts == start] += prod(map(moments.__getitem__, key), start=scale)
        return self._real_if_intensity(plain(values), A, left)

    def plot(self, *operators: object, ax: "Axes | None" = None) -> "Axes":
        """Draw the ``operators`` (by default the observables) against time, and return the Matplotlib axes."""
        return self._drawn(self.times, self.t, operators, self.__getitem__, ax)

    def plot_correlation(
        self, A: object, B: object, t: object, tau: object, left: object = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw ``correlation`` against the array ``tau``, one curve for each ``t``, and return the Matplotlib axes."""
        starts, delays = real_array(t, "t").ravel(), real_array(tau, "tau")
        values = np.asarray(self.correlation(A, B, starts[:, None], delays.ravel(), left))
        labels = (two_time_label(A, B, left, rf"{start:g} + \tau", f"{start:g}") for start in starts)
        return drawn(delays, zip(labels, values, strict=True), ax, xlabel=r"$\tau$", ylabel="correlation")

    def __repr__(self) -> str:
        names = ", ".join(str(self._label(operator)) for operator in self.observables)
        return f"Solution for {names} at {len(self.times)} times from {self.times[0]:g} to {self.times[-1]:g}"
