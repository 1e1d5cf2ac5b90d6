"""A set of equations together with its parameters and its initial state."""

from functools import cached_property

import numpy as np
import sympy as sp

from ...errors import InvalidInput, NoClosedForm, shown
from ...kernel.form import Form
from ...kernel.words import Word, word_sites
from ...numeric.parameters import Parameters, atom_exprs, require_values, unknowns_in
from ...scalars.conversion import replace_symbols, to_scalar
from ...scalars.exact import Coefficient
from ..array_arguments import array_values
from ..equations.cumulants import MomentSum
from ..equations.hierarchy import Hierarchy
from ..equations.templates import Template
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
        counts = {count: parameters.in_expr(count) for count in hierarchy.generator.needs(())}
        self._counts = {
            count: array_values([value], parameters.swept)
            for count, value in counts.items()
            if not unknowns_in(value, *parameters.swept)
        }
        self._require_counts(dict.fromkeys(counts, 0), "The model")
        self.changes = {number: self._change(number) for number in hierarchy.changes}

    def _require_counts(self, needs: dict[sp.Expr, int], subject: str) -> None:
        for count, values in self._counts.items():
            if values.imag.any() or values.real.min() < needs[count]:
                raise InvalidInput(
                    f"{subject} needs {count} to be a real number of at least {needs[count]}, "
                    f"not {np.real_if_close(values.min()):g}"
                )

    def require_sites(self, operator: sp.Expr) -> None:
        """The equations are polynomials in a count, and would give a value where there are too few subsystems."""
        if self._counts:
            sites = Template(operator, operator).sites
            self._require_counts(self.hierarchy.generator.needs(sites), shown(operator))

    def _presence(self, word: Word) -> Coefficient:
        """0 if a count is a whole number too small for the word, and else 1. In a sweep it may be a formula."""
        needs = self.hierarchy.generator.needs(word_sites(word)) if self._counts else {}
        presence = 1
        for count, values in self._counts.items():
            if (short := np.isin(values, range(needs[count]))).all():
                return 0
            for few in np.unique(values[short].real):
                presence = presence * to_scalar(sp.sign(abs(self.parameters.in_expr(count) - int(few))))
        return presence

    def is_absent(self, word: Word) -> bool:
        """Whether a word is on more identical subsystems than there are."""
        return not self._presence(word)

    def _change(self, number: int) -> MomentSum:
        """An absent moment acts on no other, but could diverge by its own equation. So it just decays."""
        change = self.valued(self.hierarchy.changes[number])
        if (presence := self._presence(self.hierarchy.words[number])) == 1:
            return change
        change = {key: x * presence for key, x in change.items() if presence}
        return change | {(number,): change.get((number,), 0) + presence - 1}

    def without_absent(self, moments: dict[int, Coefficient]) -> dict[int, Coefficient]:
        return {n: 0 if self.is_absent(self.hierarchy.words[n]) else x for n, x in moments.items()}

    def with_drives(self, operator: sp.Expr) -> sp.Expr:
        """With the symbols put in whose values hold the time. The others stay, or a sum to N would be written out."""
        values = {x: self.parameters.in_expr(x) for x in unknowns_in(operator, self.time)}
        return replace_symbols(operator, {x: value for x, value in values.items() if value.has(self.time)})

    def valued(self, moments: MomentSum) -> MomentSum:
        return {key: value for key, x in moments.items() if (value := self.parameters(x))}

    @cached_property
    def start(self) -> dict[int, Coefficient]:
        moments = self.without_absent(initial_moments(self.hierarchy, self.initial))
        return {n: self.parameters(x) for n, x in moments.items()}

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
