"""Numerical integration, with tolerances that follow each moment and a method that follows the problem."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy import integrate, sparse
from scipy.sparse.linalg import splu

from ...errors import InvalidInput, UniDynError, shown
from ...progress import tracked
from ..array_arguments import real_array
from .drives import Schedule
from .jacobians import dense, implicit_step
from .methods import METHODS, Race
from .system import Matrix, System, fastest_rate

_HUGE = 1e150
_STALLED_STEPS = 1000
_TIMES_I = np.array([[0.0, -1.0], [1.0, 0.0]])
_NOISE = 10 * np.finfo(float).eps
_VERY_STIFF = 1e4  # a step, in units of the fastest time scale
_RESCALE_STEPS, _RATE_STEPS = 12, 120


class IntegrationError(UniDynError, RuntimeError):
    """The numerical solution could not be found."""


class Options(NamedTuple):
    method: str | None = None
    rtol: float = 1e-10
    atol: float | None = None
    max_step: float | None = None
    depth: float = 1e-20  # a moment is followed down to this share of the largest size that it has had

    def checked(self) -> "Options":
        if self.method not in (None, *METHODS):
            raise InvalidInput(f"method must be one of {', '.join(METHODS)}, not {shown(self.method)}")
        for name in "rtol", "atol", "max_step":
            value = getattr(self, name)
            if (value is not None or name == "rtol") and not (isinstance(value, Real) and float(value) > 0):
                raise InvalidInput(f"{name} must be a positive number, not {shown(value)}")
        return self


def _real_form(matrix: Matrix, as_array: bool) -> Matrix:
    """The matrix that acts on real and imaginary parts side by side."""
    if sparse.issparse(matrix) and not as_array:
        return (sparse.kron(matrix.real, np.eye(2)) + sparse.kron(matrix.imag, _TIMES_I)).tocsc()
    matrix = dense(matrix)
    real = np.empty((2 * len(matrix), 2 * len(matrix)))
    real[::2, ::2] = real[1::2, 1::2] = matrix.real
    real[1::2, ::2], real[::2, 1::2] = matrix.imag, -matrix.imag
    return real


class Integration:
    """The state ``y`` at the time ``t``, which ``steps`` moves on. NumPy's warnings must be off around it.

    SciPy's solvers see time from the start of their leg, so a short pulse at a late time keeps its resolution.
    """

    def __init__(
        self, system: System, y: np.ndarray, span: tuple, options: Options, schedule: Schedule | None = None
    ) -> None:
        self.system, self.y, (self.t, self._end), self._options, self._schedule = (
            system,
            y,
            span,
            options,
            schedule,
        )
        self._span, self.step_size = span[1] - span[0], 0.0
        self._broken = False
        system.change(self.t, y)  # a faulty drive raises here, outside compiled code
        # A drive that no sample shows may yet act between them.
        drives = np.where((sizes := self._drive_sizes(self._end)) > 0, sizes, 1)
        self._measure(drives)
        self.peaks = system.scales(y, drives, self._duration)
        self._race = Race(
            system.size, len(system.weights), len(system.drives), options.method, lambda: self._fill
        )

    def _drive_sizes(self, stop: float) -> np.ndarray:
        return self._schedule.sizes(self.t, stop) if self._schedule else np.zeros(0)

    def _measure(self, drives: np.ndarray) -> None:
        self._jacobian = matrix = self.system.jacobian(self.t, self.y, drives)
        self._noise_step = 0.0  # the step for which ``_passed_on`` has its answer
        self.rate, self._own_rates = fastest_rate(matrix), np.abs(matrix.diagonal())
        self._duration = 1 / (4 * self.rate + 100 / self._span)

    @cached_property
    def _fill(self) -> int:
        """The number of entries in the factors of the matrix that an implicit method inverts."""
        matrix = sparse.csc_array(self.system.jacobian(self.t, self.y))
        return splu(
            sparse.eye_array(self.system.size, format="csc") * (1e-3j * self.rate + 1 / self._span) - matrix
        ).nnz

    def _tolerances(self, stop: float) -> np.ndarray:
        """A share of each moment's scale, and no less than the rounding error that its terms make in a step."""
        if self._options.atol is not None:
            return np.full(self.system.size, float(self._options.atol))
        drives = self._drive_sizes(stop)
        scales = self.system.scales(self.y, drives, self._duration)
        self.peaks = np.maximum(self.peaks, scales)
        step = self.step_size / (1 + self.step_size * self._own_rates)
        errors = _NOISE * self.system.term_sizes(
            scales, self._drive_sizes(min(stop, self.t + self.step_size))
        )
        noise = step * errors + self._passed_on(errors)
        return self._options.rtol / 100 * (scales + self._options.depth * self.peaks) + noise + 1 / _HUGE

    def _passed_on(self, errors: np.ndarray) -> np.ndarray | float:
        """What errors in the rates do in a long implicit step, in which fast moments pass them to a slow one."""
        if self.step_size * self.rate < _VERY_STIFF:
            return 0.0
        if not self._noise_step / 3 < self.step_size < 3 * self._noise_step:
            implicit = implicit_step(self._jacobian, self.step_size)
            phases = (np.exp(1j * k * np.arange(len(errors)) ** 2) for k in (1, 2))
            moves = [] if implicit.is_singular else [np.abs(implicit.step(errors * x)) for x in phases]
            self._noise, self._noise_step = np.max([0 * errors, *moves], axis=0), self.step_size
        return self._noise

    def _solver(self, method: str, stop: float, atol: np.ndarray) -> integrate.OdeSolver:
        """The drives are read strictly between the ends of the leg, as they may jump there."""
        system, origin, real = self.system, self.t, not METHODS[method].takes_complex
        margin = min(8e-15 * max(abs(origin), abs(stop)), (stop - origin) / 2)
        low, high = origin + margin, stop - margin

        def change(s: float, x: np.ndarray) -> np.ndarray:
            result = system.change(min(max(origin + s, low), high), np.ascontiguousarray(x).view(complex))
            if method == "LSODA" and not np.vdot(result, result).real < _HUGE**2:
                # An exception would have to pass through compiled code, so it is raised after the step.
                self._broken, result = True, np.zeros_like(result)
            return result.view(float) if real else result

        def jacobian(s: float, x: np.ndarray) -> Matrix:
            matrix = system.jacobian(min(max(origin + s, low), high), np.ascontiguousarray(x).view(complex))
            return _real_form(matrix, method == "LSODA") if real else matrix

        longest = self._options.max_step or np.inf
        first = min(
            self._duration * METHODS[method].first_step, stop - origin, longest, self.step_size or np.inf
        )
        options = {"jac": jacobian} if METHODS[method].implicit else {}
        start = self.y.view(float).copy() if real else self.y.copy()
        return getattr(integrate, method)(
            change,
            0,
            start,
            stop - origin,
            rtol=self._options.rtol,
            atol=atol,
            max_step=longest,
            first_step=first,
            **options,
        )

    def _leg(self, stop: float) -> Iterator[None]:
        """Steps of one method, until ``stop`` or until the race calls for another."""
        method, copies = self._race.method, 1 if METHODS[self._race.method].takes_complex else 2
        self._measure(self._drive_sizes(stop))
        atol = self._tolerances(stop).repeat(copies)
        self._origin, self._running = self.t, self._solver(method, stop, atol)
        solver, steps, stalled = self._running, 0, 0
        while solver.status == "running":
            try:
                message = solver.step()
            except (ValueError, RuntimeError) as error:
                if not any(text in str(error) for text in ("infs or NaNs", "exactly singular")):
                    raise  # from a caller's function
                self._broken = True
            steps += 1
            stalled += bool(solver.step_size is not None and solver.step_size <= 1e-14 * solver.t)
            if self._broken or solver.status == "failed" or stalled > _STALLED_STEPS:
                if solver.status == "failed" and not self._broken and self._race.retired():
                    return
                reason = (
                    "the rates of change are not finite"
                    if self._broken
                    else message or "the step size fell to zero"
                )
                raise IntegrationError(
                    f"The integration failed at t = {self.t:.6g}: {reason.rstrip('.')}. The moments may diverge, "
                    "as a cumulant expansion can; try another order, or check the drives and the signs of the rates."
                )
            self.t = stop if solver.status == "finished" else self._origin + solver.t
            self.y, self.step_size = np.ascontiguousarray(solver.y).view(complex), solver.step_size
            yield
            if steps % _RESCALE_STEPS == 0:
                if steps % _RATE_STEPS == 0:
                    self._measure(self._drive_sizes(stop))
                atol[:] = self._tolerances(stop).repeat(copies)  # each solver reads this array at every step
            if self._race.switched(solver, self.t, self._end, self.rate):
                return

    def steps(self) -> Iterator[None]:
        for stop in self._schedule.stops[1:] if self._schedule else [self._end]:
            while self.t < stop:
                yield from self._leg(stop)

    def within_step(self, times: np.ndarray) -> np.ndarray:
        """The moments, one column each, at times that the last step covers."""
        return np.ascontiguousarray(self._running.dense_output()(times - self._origin).T).view(complex)


def checked_times(times: object) -> np.ndarray:
    grid = real_array(times, "times")
    if grid.ndim != 1 or not grid.size:
        raise InvalidInput(
            f"times must be real numbers, such as numpy.linspace(0, 10, 201), not {shown(times)}"
        )
    if (np.diff(grid) < 0).any():
        raise InvalidInput(f"times must be in increasing order, not {shown(times)}")
    return grid


def longest_step(times: np.ndarray) -> float:
    """Under a drive: the steps of a system at rest would otherwise grow without bound."""
    return min(np.diff(times).max(initial=0), (times[-1] - times[0]) / 500)


def integrated(system: System, start: np.ndarray, times: np.ndarray, options: Options) -> np.ndarray:
    """The moments, one row each, at ``times``. They equal ``start`` at the first of those."""
    values = np.tile(start, (len(times), 1))
    span, (system, kept) = times[-1] - times[0], system.reachable(start)
    if not span or not system.size:
        return values.T
    schedule = None
    if system.drives:
        options = options._replace(max_step=options.max_step or longest_step(times))
        schedule = Schedule(system.drives, times, min(options.max_step or span, span))
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")  # its failures are reported through its status too
        run = Integration(system, start[kept], (times[0], times[-1]), options, schedule)
        steps, done = run.steps(), np.searchsorted(times, times[0], "right")
        for row in tracked(range(len(times)), "Integrating"):
            if row == done:
                while run.t < times[row]:
                    next(steps)
                done = np.searchsorted(times, run.t, "right")
                values[row:done, kept] = run.within_step(times[row:done])
    return values.T
