"""Steady states, with their correlations and spectra."""

from collections.abc import Callable
from functools import cache, cached_property
from math import prod
from typing import TYPE_CHECKING, Literal

import numpy as np
import sympy as sp

from ...errors import InvalidInput, LimitExceeded, shown
from ...kernel.form import Form
from ...numeric.parameters import atom_exprs, unknowns_in
from ...operators.arguments import as_expr
from ...scalars.arithmetic import is_gaussian
from ...scalars.conversion import scalar_symbols, to_scalar, to_sympy
from ...scalars.exact import Coefficient
from ...spectral.tidying import tidied
from ..array_arguments import array_values, checked_delay, is_array, is_symbolic, plain, real_array, warn
from ..correlations.closed_forms import Formulas, Quotient
from ..correlations.regression import Regression
from ..correlations.relaxation import Relaxation, relaxation
from ..equations.cumulants import MomentSum
from ..solving.exact_coefficients import exact, is_inexact, rounded
from ..solving.linear import LinearSystem
from ..solving.problem import NoSteadyState, Problem, coefficients_of, not_unique, product_in
from .lookup import NumericalValues, Result, Solution, SymbolicValues
from .plots import drawn, two_time_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDEST_SPREAD = 1e10  # of the rates, up to which doubles give a line's width to six digits
_LARGEST_FORMULA, _LARGEST_RATIONAL = 20, 120  # equations
_FAINT, _LOST = 1e-6, 1e-12  # fluctuations, as a share of the product of the means


def _fluctuations_below(share: float, parts: Relaxation[np.ndarray]) -> bool:
    """Whether ⟨AB⟩ - ⟨A⟩⟨B⟩ cancels to this share, anywhere in a sweep."""
    fluctuation = sum(x * parts.offsets[k] for k, x in parts.output.items())
    return bool(parts.output) and bool((np.abs(fluctuation) < share * np.abs(parts.limit)).any())


class _Stationary:
    """The two-time averages of one triple of operators, from a steady state that holds all their moments."""

    def __init__(self, state: "SteadyState", regression: Regression) -> None:
        self._state, self._regression = state, regression

    @cached_property
    def formulas(self) -> Formulas:
        state, model = self._state._exact or self._state, self._state._hierarchy.generator.sample().table()
        return Formulas(
            state._quotients(self._regression), state._inexact, map(state._parameters, model.values())
        )

    @cached_property
    def has_symbols(self) -> bool:
        values = [*coefficients_of(self._regression.problem.changes), *self._regression.output.values()]
        values += coefficients_of(self._state._problem.changes)
        return bool(unknowns_in(atom_exprs(values), *self._state._parameters.swept))

    @cached_property
    def arrays(self) -> Relaxation[np.ndarray]:
        """Faint fluctuations beside large means are subtracted exactly, where that can be done."""
        parts = relaxation(self._regression, self._state._average, self._state._coefficient)
        if _fluctuations_below(_FAINT, parts) and (state := self._state._exact):
            return state._quotients(self._regression).mapped(lambda x: array_values([x.expr], {})[0])
        return parts

    def values(self, kind: Literal["correlation", "spectrum"], points: np.ndarray) -> complex | np.ndarray:
        """In doubles, unless they lose a slow rate beside a fast one: then from the exact formula, if that is small."""
        from ..correlations import on_grids

        values, spread = getattr(on_grids, kind)(self.arrays, points)
        if kind == "spectrum" and _fluctuations_below(_LOST, self.arrays) and not self._state._exact:
            warn(
                f"The fluctuations are below {_LOST:g} of <A><B>, so this spectrum may be only rounding error. "
                "Displace the large amplitudes out of the model, or take one point of a linear sweep at a time."
            )
        if spread < _WIDEST_SPREAD:
            return values
        if not self._state._parameters.swept and len(self.arrays.offsets) <= _LARGEST_FORMULA:
            return plain(self.formulas.values(kind, points))
        if spread > 100 * _WIDEST_SPREAD:
            warn(
                f"The rates of this {kind} span {spread:.0e}, so it may be off by {spread * 2e-16:.0e} of its size. "
                "Go to a rotating frame, or eliminate the fastest part of the model."
            )
        return values


class SteadyState(Solution):
    """Expectation values where nothing changes. Correlations add the moments that they need by themselves."""

    _inexact = True

    @property
    def _exact(self) -> "SteadyValues | None":
        """The same state without rounding errors, if it can be had quickly."""
        raise NotImplementedError

    def _average(self, form: Form) -> np.ndarray:
        raise NotImplementedError

    def _coefficient(self, value: Coefficient) -> np.ndarray:
        return array_values([to_sympy(value)], self._parameters.swept)[0]

    def _quotients(self, regression: Regression) -> Relaxation[Quotient]:
        raise NotImplementedError

    def _wants_formula(self, argument: object, averages: _Stationary) -> bool:
        """A symbol does, and so does a single number if other symbols are left."""
        single = not is_array(argument) and not self._parameters.swept
        return is_symbolic(argument) or (single and averages.has_symbols)

    @cached_property
    def _known(self) -> dict[tuple, _Stationary]:
        return {}

    def _two_time(self, A: object, B: object, left: object) -> _Stationary:
        key = as_expr(A, "A"), as_expr(B, "B"), as_expr(1 if left is None else left, "left")
        if key not in self._known:
            if any(self._problem.with_drives(operator).has(self.t) for operator in key):
                raise InvalidInput(
                    f"In a steady state, the operators of a correlation must not hold the time {self.t}"
                )
            regression = Regression(self._problem, *key)
            _check_constant(regression.problem)
            problem = self._problem.including(regression.stationary_forms)
            state = self if problem is self._problem else steady_solution(problem, self.observables)
            self._known[key] = _Stationary(state, regression)
        return self._known[key]

    def correlation(self, A: object, B: object, tau: object, left: object = None) -> Result:
        """⟨A(τ) B(0)⟩ for τ ≥ 0, or ⟨left(0) A(τ) B(0)⟩. A symbol gives a formula, and an array gives an array.

        With ``left=B†`` and A = B†B it is g²(τ) times ⟨B†B⟩².
        """
        checked_delay(tau)
        if self._wants_formula(tau, averages := self._two_time(A, B, left)):
            return averages.formulas.correlation(as_expr(tau))
        values = averages.values("correlation", real_array(tau, "tau"))
        return self._real_if_intensity(values, A, left)

    def spectrum(self, A: object, B: object, omega: object) -> Result:
        """2 Re ∫₀^∞ exp(-iωτ) (⟨A(τ)B(0)⟩ - ⟨A⟩⟨B⟩) dτ. A symbol gives a formula, and an array gives an array."""
        frequencies = None if is_symbolic(omega) else real_array(omega, "omega")
        averages = self._two_time(A, B, None)
        if frequencies is None or self._wants_formula(omega, averages):
            return averages.formulas.spectrum(as_expr(omega))
        return averages.values("spectrum", frequencies)

    def _curves(self, label: str, x: np.ndarray, function: Callable) -> list[tuple[str, np.ndarray]]:
        """One curve for each point of a sweep."""
        swept, shape = self._parameters.swept, self._parameters.shape
        values = function(x.reshape(*x.shape, *(1,) * len(shape)))
        curves = []
        for index in np.ndindex(shape):
            point = [
                f"{sp.latex(sp.Symbol(s.name))} = {np.broadcast_to(v, shape)[index]:.4g}"
                for s, v in swept.items()
            ]
            curves.append((r",\ ".join(point) or label, values[..., *index]))
        return curves

    def plot_correlation(
        self, A: object, B: object, tau: object, left: object = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw ``correlation`` against the array ``tau``, and return the Matplotlib axes."""
        delays, label = real_array(tau, "tau"), two_time_label(A, B, left)
        curves = self._curves(label, delays, lambda x: self.correlation(A, B, x, left))
        return drawn(delays, curves, ax, xlabel=r"$\tau$", ylabel="correlation")

    def plot_spectrum(self, A: object, B: object, omega: object, ax: "Axes | None" = None) -> "Axes":
        """Draw ``spectrum`` against the array ``omega``, and return the Matplotlib axes."""
        frequencies, label = real_array(omega, "omega"), two_time_label(A, B, None)
        curves = self._curves(label, frequencies, lambda x: self.spectrum(A, B, x))
        return drawn(frequencies, curves, ax, xlabel=r"$\omega$", ylabel=r"$S(\omega)$")


class SteadyValues(SymbolicValues, SteadyState):
    """Stationary expectation values as SymPy expressions."""

    def __init__(self, problem: Problem, observables: list[sp.Expr]) -> None:
        made_exact, start = cache(exact), {} if problem.initial is None else problem.start
        self._inexact = any(map(is_inexact, coefficients_of(problem.changes)))
        changes = {n: {key: made_exact(x) for key, x in row.items()} for n, row in problem.changes.items()}
        linear = LinearSystem(changes, {n: made_exact(x) for n, x in start.items()}, problem.time)

        def moment(number: int) -> sp.Expr:
            if (value := linear.stationary(number)) is not None:
                return value
            if problem.initial is None:
                raise not_unique()
            self._inexact |= any(map(is_inexact, start.values()))
            return linear.long_time_average(number)

        super().__init__(problem, observables, moment)

    def _quotient(self, moments: MomentSum) -> Quotient:
        terms = (
            prod((Quotient.of(self._moment(n)) for n in key), start=Quotient(x)) for key, x in moments.items()
        )
        return sum(terms, Quotient(0))

    def _expectation(self, operator: sp.Expr) -> sp.Expr:
        moments = self._polynomial(operator)
        value = self._sum({key: exact(x) for key, x in moments.items()})
        if value.is_Add and value.has(sp.I):
            # A Hermitian operator is a sum of complex moments, whose imaginary parts cancel over one denominator.
            value = self._quotient(moments).expr
        return (
            rounded(tidied(value))
            if self._inexact or any(map(is_inexact, moments.values()))
            else tidied(value)
        )

    def _average(self, form: Form) -> np.ndarray:
        return array_values([self._sum(self._moments(form))], {})[0]

    @property
    def _exact(self) -> "SteadyValues":
        return self

    def _quotients(self, regression: Regression) -> Relaxation[Quotient]:
        return relaxation(regression, lambda form: self._quotient(self._moments(form)), Quotient)

    def _wants_formula(self, argument: object, averages: _Stationary) -> bool:
        """Also an exact number does."""
        is_exact = not is_array(argument) and not as_expr(argument).has(sp.Float)
        return is_exact or super()._wants_formula(argument, averages)


class SteadyNumbers(NumericalValues, SteadyState):
    """Stationary expectation values in floating point: arrays, for a sweep."""

    def _scalar(self, expr: sp.Expr) -> np.ndarray:
        return array_values([expr], self._parameters.swept)[0]

    @cached_property
    def _exact(self) -> SteadyValues | None:
        changes = self._problem.changes
        if self._shape or product_in(changes) or len(changes) > _LARGEST_RATIONAL:
            return None
        if len(changes) > _LARGEST_FORMULA and not all(
            is_gaussian(exact(x)) for x in coefficients_of(changes)
        ):
            return None
        try:
            state = SteadyValues(Problem(self._hierarchy, self._parameters, None), self.observables)
            values = array_values(list(map(state._moment, changes)), {})
        except (NoSteadyState, LimitExceeded):
            return None
        # They differ if rounding has broken a conservation law.
        ours = np.array(list(self._values.values()))
        return state if np.allclose(values, ours, 1e-6, 1e-12 * np.abs(ours).max(initial=0)) else None

    def _quotients(self, regression: Regression) -> Relaxation[Quotient]:
        if self._shape:
            raise InvalidInput(
                "A sweep has no formula for a correlation or a spectrum. Pass an array in place of the symbol."
            )

        def average(form: Form) -> Quotient:
            moments = self._moments(form).items()
            return Quotient(
                sum(
                    x * to_scalar(sp.sympify(complex(prod(map(self._values.__getitem__, key)))))
                    for key, x in moments
                )
            )

        return relaxation(regression, average, Quotient)

    def plot(self, *operators: object, ax: "Axes | None" = None) -> "Axes":
        """Draw the ``operators`` (by default the observables) along a sweep, and return the Matplotlib axes."""
        if len(self._shape) != 1:
            raise InvalidInput("plot needs a sweep along one axis: give one symbol an array in params")
        symbol, values = next((s, x) for s, x in self._parameters.swept.items() if x.shape == self._shape)
        return self._drawn(values, sp.Symbol(symbol.name), operators, self.__getitem__, ax)

    def __repr__(self) -> str:
        if not self._shape:
            return super().__repr__()
        names = ", ".join(str(self._label(operator)) for operator in self.observables)
        return (
            f"Steady {names} over {', '.join(s.name for s in self._parameters.swept)}, of shape {self._shape}"
        )


def _check_constant(problem: Problem) -> None:
    for value in coefficients_of(problem.changes):
        if problem.time in scalar_symbols(value):
            raise InvalidInput(
                f"There is no steady state, as the coefficient {shown(to_sympy(value))} depends on time. "
                "Go to a rotating frame first, or use solve()."
            )


def steady_solution(problem: Problem, observables: list[sp.Expr]) -> SteadyState:
    """Formulas for a linear set, unless it is swept or all its coefficients are numbers of which some are Floats."""
    _check_constant(problem)
    coefficients = coefficients_of(problem.changes)
    numbers = bool(problem.changes) and not unknowns_in(atom_exprs(coefficients))
    if (
        problem.parameters.swept
        or product_in(problem.changes)
        or (numbers and any(map(is_inexact, coefficients)))
    ):
        from ..solving.sweeps import Sweep

        return SteadyNumbers(problem, observables, Sweep(problem).values())
    if numbers:
        from ..solving.stationary import check_no_growth
        from ..solving.system import System

        check_no_growth(System.of(problem.changes, problem.time))
    return SteadyValues(problem, observables)
