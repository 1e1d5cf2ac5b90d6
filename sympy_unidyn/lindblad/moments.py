"""A closed set of moment equations, and the ways to solve it."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from math import prod
from numbers import Integral, Real
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import sympy as sp
from sympy.printing.printer import Printer

from ..errors import InvalidInput, InvalidType, NoClosedForm, shown
from ..expressions.dissipators import read_channels
from ..expressions.writing import word_expr
from ..numeric.parameters import Parameters, atom_exprs, require_values, unknowns_in
from ..numeric.substitution import scalar_value
from ..operators.arguments import as_expr
from ..operators.polynomial_reader import holds_operator
from ..progress import tracked
from ..scalars.conversion import scalar_symbols, to_sympy
from ..scalars.exact import Coefficient, total
from .equations.cumulants import MomentSum
from .equations.generator import channel_exprs, generator_for
from .equations.hierarchy import Hierarchy
from .expectation import Expectation, time_symbol, word_value
from .master_equation import time_derivative
from .solving.exact_coefficients import is_inexact
from .solving.gaussian import ClosedForms
from .solving.initial import initial_moments, neutral_moments, symbolic_moments
from .solving.linear import LinearSystem
from .solving.solutions import ExactSolution, NumericalValues, Solution, SteadyValues, Trajectory, aligned

if TYPE_CHECKING:
    from .solving.integration import System

Kind = TypeVar("Kind", bound=Solution)


class MomentEquations:
    """What ``moment_equations`` returns. It iterates over ``.equations``, and renders as aligned LaTeX."""

    def __init__(self, hierarchy: Hierarchy, observables: list[sp.Expr]) -> None:
        self._hierarchy, self.observables = hierarchy, observables
        self.t, self.order = hierarchy.time, hierarchy.expansion.order

    def _equations(self, numbers: list[int]) -> list[sp.Eq]:
        words, equations = self._hierarchy.words, []
        values = {number: word_value(words[number], self.t) for number in self._hierarchy.changes}
        for number in tracked(numbers, "Writing equations"):
            sign = word_expr(words[number])[1]
            terms = self._hierarchy.changes[number].items()
            right = total(prod(map(values.__getitem__, key), start=x * sign) for key, x in terms)
            left = time_derivative(to_sympy(values[number] * sign), self.t)
            equations.append(sp.Eq(left, to_sympy(right), evaluate=False))
        return equations

    @cached_property
    def equations(self) -> list[sp.Eq]:
        """One equation a moment, without those that follow from ⟨A†⟩ = ⟨A⟩*."""
        return self._equations(self._hierarchy.independent())

    @cached_property
    def all_equations(self) -> list[sp.Eq]:
        """One equation for each moment that occurs, adjoints too: what SymPy's solvers need."""
        return self._equations(list(self._hierarchy.changes))

    @cached_property
    def is_linear(self) -> bool:
        """Whether no equation holds a product of moments."""
        return all(len(key) < 2 for change in self._hierarchy.changes.values() for key in change)

    def _changes(self, parameters: Parameters) -> dict[int, MomentSum]:
        return {
            number: {key: value for key, x in change.items() if (value := parameters(x))}
            for number, change in self._hierarchy.changes.items()
        }

    def _start(self, initial: object, parameters: Parameters) -> dict[int, Coefficient]:
        return {number: parameters(x) for number, x in initial_moments(self._hierarchy, initial).items()}

    def _numerical(
        self, changes: dict[int, MomentSum], start: dict[int, Coefficient]
    ) -> tuple["System", np.ndarray]:
        from .solving.integration import System

        require_values(atom_exprs([*_coefficients(changes), *start.values()]), self.t)
        return System(changes, self.t), np.array(
            [scalar_value(to_sympy(x), {}) for x in start.values()], dtype=complex
        )

    def _solution(self, kind: type[Kind], parameters: Parameters, values: np.ndarray) -> Kind:
        moments = dict(zip(self._hierarchy.changes, values, strict=True))
        return kind(self._hierarchy, self.observables, parameters, moments.__getitem__)

    def solve(
        self,
        times: object,
        initial: Mapping | None = None,
        params: Mapping | None = None,
        *,
        method: str | None = None,
        rtol: float = 1e-10,
        atol: float = 1e-12,
        max_step: float | None = None,
    ) -> Trajectory:
        """Integrate numerically from the state ``initial``, which holds at ``times[0]``.

        ``params`` maps each symbol to a number, an expression in the time, or a Python function of time.
        ``method`` names a SciPy solver; the default copes with stiff problems. A failed integration raises.
        """
        from .solving.integration import checked_times, integrated

        for name, value in ("rtol", rtol), ("atol", atol), ("max_step", 1 if max_step is None else max_step):
            if not isinstance(value, Real) or not value > 0:
                raise InvalidInput(f"{name} must be a positive number, not {shown(value)}")
        times, parameters = checked_times(times), Parameters(params, self.t, numerical=True)
        system, start = self._numerical(self._changes(parameters), self._start(initial, parameters))
        values = integrated(system, start, times, method, max_step, rtol=rtol, atol=atol)
        trajectory = self._solution(Trajectory, parameters, values)
        trajectory.times = times
        return trajectory

    def solve_exact(self, initial: Mapping | None = None, params: Mapping | None = None) -> ExactSolution:
        """Closed forms for a linear set, from the state ``initial`` at time 0; without one, in terms of ⟨A⟩(0).

        They hold for generic values of the symbols. For a special one, such as a resonance, pass it in ``params``.
        Their time is the symbol ``.t``: a plain one, unless the model holds it or ``moment_equations`` got ``t=``.
        """
        parameters = Parameters(params, self.t, numerical=False)
        changes = self._changes(parameters)
        if product := _product_in(changes):
            raise NoClosedForm(
                f"solve_exact needs linear equations, and these hold {'*'.join(map(self._hierarchy.shown, product))}. "
                "Use solve(times, initial, params)."
            )
        start = symbolic_moments(self._hierarchy) if initial is None else self._start(initial, parameters)
        forms = ClosedForms(self._hierarchy, changes, start, parameters)
        return ExactSolution(self._hierarchy, self.observables, parameters, forms.function)

    def steady_state(self, params: Mapping | None = None, *, initial: Mapping | None = None) -> Solution:
        """The values at which nothing changes: exact for a linear set, unless ``params`` holds floats.

        A non-linear set needs a value for every parameter, and gives the fixed point that the evolution reaches.
        ``initial`` says from where; it is needed if a quantity is conserved, and selects a branch if there are several.
        """
        parameters = Parameters(params, self.t, numerical=False)
        changes = self._changes(parameters)
        coefficients = _coefficients(changes)
        for value in coefficients:
            if self.t in scalar_symbols(value):
                raise InvalidInput(
                    f"There is no steady state, as the coefficient {shown(to_sympy(value))} depends on time. "
                    "Go to a rotating frame first, or use solve()."
                )
        start = None if initial is None else self._start(initial, parameters)
        if _product_in(changes):
            return self._settled(changes, start, parameters)
        if changes and not unknowns_in(atom_exprs(coefficients), self.t):
            from .solving.stationary import check_no_growth, linear_fixed_point

            inexact = any(map(is_inexact, coefficients))
            system, values = self._numerical(changes, start if start and inexact else {})
            check_no_growth(system)
            if inexact:
                if (point := linear_fixed_point(system, values if start else None)) is None:
                    raise _not_unique()
                return self._solution(NumericalValues, parameters, point)
        linear = LinearSystem(changes, start or {}, self.t)

        def moment(number: int) -> sp.Expr:
            if (value := linear.stationary(number)) is not None:
                return value
            if start is None:
                raise _not_unique()
            return linear.long_time_average(number)

        return SteadyValues(self._hierarchy, self.observables, parameters, moment)

    def _settled(self, changes: dict, start: dict | None, parameters: Parameters) -> NumericalValues:
        from .solving.stationary import is_isolated, settled

        system, values = self._numerical(changes, start or neutral_moments(self._hierarchy))
        point = settled(system, values, chosen=start is not None)
        if start is None and not is_isolated(system, point):
            raise _not_unique()
        return self._solution(NumericalValues, parameters, point)

    def __len__(self) -> int:
        return len(self._hierarchy.independent())

    def __getitem__(self, position: int | slice) -> sp.Eq | list[sp.Eq]:
        if not isinstance(position, Integral | slice):
            raise InvalidType(
                f"Equations are numbered from 0, and {shown(position)} is no number. "
                "To look up an operator, solve them first: .steady_state()[A]."
            )
        return self.equations[position]

    def __iter__(self) -> Iterator[sp.Eq]:
        return iter(self.equations)

    def _latex(self, printer: Printer) -> str:
        return aligned(equation.args for equation in self.equations)

    def _repr_latex_(self) -> str:
        return f"$${self._latex(None)}$$"

    def __repr__(self) -> str:
        return "\n".join(f"d{equation.lhs.expr}/d{self.t} = {equation.rhs}" for equation in self.equations)


def _coefficients(changes: dict[int, MomentSum]) -> set[Coefficient]:
    return {value for change in changes.values() for value in change.values()}


def _product_in(changes: dict[int, MomentSum]) -> tuple[int, ...] | None:
    return next((key for change in changes.values() for key in change if len(key) > 1), None)


def _not_unique() -> InvalidInput:
    return InvalidInput(
        "The steady state is not unique, if there is one: a quantity is conserved or undamped. "
        "Pass the initial state, as initial={...}."
    )


def _observable(value: object) -> sp.Expr:
    observable = value.operator if isinstance(value, Expectation) else as_expr(value, "An observable")
    if not holds_operator(observable):
        raise InvalidInput(
            f"An observable must be an operator such as ad*a, not the scalar {shown(observable)}"
        )
    return observable


def _check_count(name: str, value: int | None) -> None:
    if value is not None and (not isinstance(value, Integral) or isinstance(value, bool) or value < 1):
        raise InvalidInput(f"{name} must be a positive integer or None, not {shown(value)}")


def moment_equations(
    H: object,
    D: object,
    observables: object,
    order: int | None = None,
    *,
    hbar_is_one: bool = True,
    t: sp.Symbol | None = None,
    basis: str | None = None,
    max_equations: int | None = None,
) -> MomentEquations:
    """The closed set of equations that ``observables`` (one operator or a list) need.

    ``H``, ``D``, ``hbar_is_one``, ``t`` and ``basis`` are as in ``LME_expval_evo``. Without ``order`` the set is
    exact, and ``LimitExceeded`` is raised if it does not close; ``max_equations`` sets how far to search.
    ``order=n`` closes it by taking every cumulant beyond the n-th to vanish.

    The result has ``.equations``, ``.all_equations``, ``.solve(times, initial, params)``, ``.solve_exact(initial)``
    and ``.steady_state(params)``. ``initial`` is a state as in ``expect``. Each solution is looked up by operator.

    >>> import sympy_unidyn as ud
    >>> from sympy import symbols
    >>> Delta, F, kappa = symbols("Delta F kappa", positive=True)
    >>> a, ad = ud.boson()
    >>> cavity = ud.moment_equations(Delta*ad*a + F*(a + ad), [[kappa, a]], [ad*a])
    >>> cavity
    d<Dagger(a)*a>/dt = -I*F*<Dagger(a)> + I*F*<a> - kappa*<Dagger(a)*a>
    d<a>/dt = -I*Delta*<a> - I*F - kappa*<a>/2
    >>> cavity.steady_state()[ad*a]
    4*F**2/(4*Delta**2 + kappa**2)
    >>> cavity.solve([0, 1, 50], {a: ud.Fock(2)}, {Delta: 0, F: 1, kappa: 1})[ad*a].round(4)
    array([2.   , 1.355, 4.   ])
    """
    H, channels = as_expr(H, "The Hamiltonian H"), read_channels(D)
    _check_count("order", order)
    _check_count("max_equations", max_equations)
    if isinstance(observables, sp.Expr) and not observables.is_Matrix:
        observables = [observables]
    if isinstance(observables, str) or not isinstance(observables, Iterable | sp.MatrixBase):
        raise InvalidType(f"observables must be a list of operators, not {shown(observables)}")
    operators = list(map(_observable, observables))
    if not operators:
        raise InvalidInput("observables is empty. List the operators whose expectation values you want.")
    time = time_symbol(t, [H, *operators, *channel_exprs(channels)])
    # An approximation must not depend on how the observables are spelled, so the model then chooses the basis.
    generator = generator_for(
        H, channels, operators, time, hbar_is_one, basis, model_decides=order is not None
    )
    forms = [generator.bases.read(operator).canonical() for operator in operators]
    return MomentEquations(Hierarchy(generator, forms, order and int(order), max_equations), operators)
