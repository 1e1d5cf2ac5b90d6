"""A set of equations together with its parameters and its initial state."""

from functools import cached_property

import numpy as np
import sympy as sp

from ...errors import InvalidInput, NoClosedForm
from ...kernel.form import Form
from ...numeric.parameters import Parameters, atom_exprs, require_values, unknowns_in
from ...scalars.conversion import replace_symbols
from ...scalars.exact import Coefficient
from ..arguments import array_values
from ..equations.cumulants import MomentSum
from ..equations.hierarchy import Hierarchy
from .initial import initial_moments


class NoSteadyState(InvalidInput):
    """The moments grow, or do not forget where they began."""


def not_unique() -> NoSteadyState:
    return NoSteadyState(
        "The steady state is not unique, if there is one: a quantity is conserved or undamped. "
        "Pass the initial state, as initial={...}."
    )


def coefficients_of(changes: dict[int, MomentSum]) -> set[Coefficient]:
    return {value for change in changes.values() for value in change.values()}


def product_in(changes: dict[int, MomentSum]) -> tuple[int, ...] | None:
    return next((key for change in changes.values() for key in change if len(key) > 1), None)


class Problem:
    """``changes`` and ``start`` have the values of the parameters put in."""

    def __init__(self, hierarchy: Hierarchy, parameters: Parameters, initial: object) -> None:
        self.hierarchy, self.parameters, self.time = hierarchy, parameters, hierarchy.time
        self.initial = dict(initial) if isinstance(initial, dict) else initial
        self.changes = {number: self.valued(change) for number, change in hierarchy.changes.items()}
        self.require_sites(Form({}), "The model")

    def require_sites(self, form: Form, subject: object) -> None:
        """The equations are polynomials in a count, and would give a value where there are too few subsystems."""
        for count, least in self.hierarchy.generator.needs(form).items():
            value, swept = self.parameters.in_expr(count), self.parameters.swept
            if not unknowns_in(value, *swept):
                values = array_values([value], swept)
                if values.imag.any() or values.real.min() < least:
                    raise InvalidInput(
                        f"{subject} needs {count} to be a real number of at least {least}, "
                        f"not {np.real_if_close(values.min()):g}"
                    )

    def with_drives(self, operator: sp.Expr) -> sp.Expr:
        """With the symbols put in whose values hold the time. The others stay, or a sum to N would be written out."""
        values = {x: self.parameters.in_expr(x) for x in unknowns_in(operator, self.time)}
        return replace_symbols(operator, {x: value for x, value in values.items() if value.has(self.time)})

    def valued(self, moments: MomentSum) -> MomentSum:
        return {key: value for key, x in moments.items() if (value := self.parameters(x))}

    @cached_property
    def start(self) -> dict[int, Coefficient]:
        return {n: self.parameters(x) for n, x in initial_moments(self.hierarchy, self.initial).items()}

    def including(self, forms: list[Form]) -> "Problem":
        """The same problem, for a set that also holds the moments of these operators."""
        if self.hierarchy.holds(forms):
            return self
        larger = Hierarchy(self.hierarchy.closure, [*self.hierarchy.observables, *forms])
        return Problem(larger, self.parameters, self.initial)

    def require_linear(self, job: str) -> None:
        if product := product_in(self.changes):
            raise NoClosedForm(
                f"{job} needs linear equations, and these hold {'*'.join(map(self.hierarchy.shown, product))}. "
                "Use solve(times, initial, params)."
            )

    def trajectory(self, times: np.ndarray, options: tuple) -> np.ndarray:
        """The moments, one row each, from the initial state at the first of the times."""
        from .integration import Options, integrated
        from .system import System, number

        require_values(atom_exprs([*coefficients_of(self.changes), *self.start.values()]), self.time)
        start = np.array(list(map(number, self.start.values())), complex)
        return integrated(System.of(self.changes, self.time), start, times, Options(*options))
