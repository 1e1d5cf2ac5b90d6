"""Steady states in floating point at one or many values of the parameters, each found from its neighbour."""

from functools import cache, partial

import numpy as np
import sympy as sp

from ...numeric.parameters import atom_exprs, require_values
from ...progress import tracked
from ...scalars.conversion import scalar_symbols, substitute, to_sympy
from ...scalars.exact import Coefficient
from ..array_arguments import array_values, warn
from ..equations.cumulants import MomentSum
from .initial import neutral_moments
from .integration import IntegrationError
from .jacobians import growth_rate
from .problem import NoSteadyState, Problem, coefficients_of, not_unique, product_in
from .stationary import is_isolated, linear_fixed_point, newton, own_scales, settled, warn_unstable
from .system import System, compiled, number

_SHORTEST_SHARE, _MOST_STAGES = 2.0**-34, 400
_NARROW_SPREAD = 1e6
_NUDGE = 1e-6


def coefficient_values(values: list[Coefficient], swept: dict[sp.Symbol, np.ndarray]) -> np.ndarray:
    """The values at each point of a sweep, along a last axis."""
    require_values(atom_exprs(values), *swept)
    if not swept:
        return np.array(list(map(number, values)), complex)
    return np.moveaxis(array_values(list(map(to_sympy, values)), swept), 0, -1)


def _followed(before: System, after: System, point: np.ndarray) -> tuple[float, np.ndarray]:
    """The share of the way from one system to the other for which a fixed point stays stable, and that point."""
    done, share, floor = 0.0, 1.0, 0.0
    for _ in range(_MOST_STAGES):
        goal = min(done + share, 1)
        system = (
            after if goal == 1 else System(after.pattern, before.weights * (1 - goal) + after.weights * goal)
        )
        scales = own_scales(system, point)
        floor = np.maximum(floor, 1e-6 * scales)
        found = newton(system, point, scales + floor)
        if found is not None and not growth_rate(system.jacobian(0, found)):
            if goal == 1:
                return 1, found
            done, share, point = goal, 2 * share, found
        elif (share := share / 4) < _SHORTEST_SHARE:
            break
    return done, point


class Sweep:
    """``values()`` gives the steady moments, one after another along a first axis, over the shape of the sweep."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._swept, self._shape = problem, problem.parameters.swept, problem.parameters.shape
        self._linear, self._chosen = not product_in(problem.changes), problem.initial is not None
        require_values(atom_exprs(coefficients_of(problem.changes)), *self._swept)
        self._pattern, constants, self._which = compiled(problem.changes, problem.time)
        self._constants = coefficient_values(constants, self._swept)
        start = problem.start if self._chosen else {} if self._linear else neutral_moments(problem.hierarchy)
        self._starts = coefficient_values(list(problem.without_absent(start).values()), self._swept)
        self._start_moves = any(scalar_symbols(x) for x in start.values())
        self._points = np.full((*self._shape, self._pattern.size), np.nan, complex)
        self._growth = np.zeros(self._shape)
        self._jumps: list[tuple] = []
        self._system = lambda index: System(self._pattern, self._constants[index][self._which])
        self._model_values = cache(self._read_model)

    def _read_model(self) -> np.ndarray:
        table = self._problem.hierarchy.generator.sample().table()
        values = {self._problem.parameters(value) for words, value in table.items() if any(words)}
        known = [
            x
            for x in values
            if scalar_symbols(x) <= self._swept.keys() and not atom_exprs([x]).has(sp.Indexed)
        ]
        return coefficient_values(known, self._swept)

    def _exact_changes(self, index: tuple) -> dict[int, MomentSum] | None:
        """None if the model's numbers are rounded and of like size: a slow rate is then likely to be rounding."""
        parts = np.abs(np.ascontiguousarray(self._model_values()[index]).view(float))
        parts = parts[parts > 0]
        if any(float(f"{x:.13g}") != x for x in parts) and parts.max() <= _NARROW_SPREAD * parts.min():
            return None
        point = {s: sp.sympify(np.broadcast_to(x, self._shape)[index]) for s, x in self._swept.items()}
        return {
            n: {key: substitute(x, point) for key, x in row.items()}
            for n, row in self._problem.changes.items()
        }

    def _afresh(self, index: tuple, system: System) -> np.ndarray:
        start = self._starts[index]
        if self._linear:
            return linear_fixed_point(
                system, start if self._chosen else None, partial(self._exact_changes, index)
            )
        point, self._growth[index] = settled(system, start, self._chosen)
        if not self._chosen and not is_isolated(system, point):
            raise not_unique()
        return point

    def _at(self, index: tuple) -> np.ndarray:
        """From the neighbour before, unless there is none or the steady state remembers the initial one."""
        system = self._system(index)
        if self._linear or self._start_moves or not any(index):
            return self._afresh(index, system)
        axis = max(k for k, x in enumerate(index) if x)
        neighbour = (*index[:axis], index[axis] - 1, *index[axis + 1 :])
        earlier, before = self._points[neighbour], self._system(neighbour)
        if np.isnan(earlier).any() or self._growth[neighbour] or not is_isolated(before, earlier):
            return self._afresh(index, system)
        done, point = _followed(before, system, earlier)
        if done == 1:
            return point
        # A trace of the initial state lets a symmetry break as it would from there.
        point, self._growth[index] = settled(system, earlier + _NUDGE * (self._starts[index] - earlier), True)
        if not self._growth[index]:
            # At a threshold the two branches meet. At a jump, the new one reaches back past the end of the old.
            undone, back = _followed(system, before, point)
            # An order parameter that has died away has no scale but the one that it takes past the threshold.
            scales = own_scales(before, np.abs(earlier) + np.abs(back) + 1e-4 * np.abs(point))
            apart = (np.abs(back - earlier) > 1e-4 * scales).any()
            if apart if undone == 1 else done + undone > 1.01:
                self._jumps.append(index)
        return point

    def _where(self, indices: list[tuple]) -> str:
        def point(index: tuple) -> str:
            return ", ".join(
                f"{s.name} = {np.broadcast_to(x, self._shape)[index]:.6g}" for s, x in self._swept.items()
            )

        more = f" and {len(indices) - 4} more points" if len(indices) > 4 else ""
        return f" at {'; '.join(map(point, indices[:4]))}{more}" if self._swept else ""

    def values(self) -> np.ndarray:
        """A point without a steady state is nan, with a warning, unless all are so."""
        failures: dict[tuple, Exception] = {}
        with np.errstate(all="ignore"):
            indices = list(np.ndindex(self._shape)) if self._pattern.size else []
            for index in tracked(indices, "Sweeping") if self._swept else indices:
                try:
                    self._points[index] = self._at(index)
                except (NoSteadyState, IntegrationError) as error:
                    failures[index] = error
        if failures:
            first = next(iter(failures.values()))
            if len(failures) == self._growth.size:
                raise first
            warn(f"The sweep holds nan{self._where(list(failures))}. {first}")
        if self._jumps:
            warn(
                f"The steady state jumps to another branch{self._where(self._jumps)}. A sweep the other way may differ."
            )
        if self._growth.any():
            warn_unstable(
                self._growth.max(), self._where([tuple(index) for index in np.argwhere(self._growth)])
            )
        return np.moveaxis(self._points, -1, 0)
