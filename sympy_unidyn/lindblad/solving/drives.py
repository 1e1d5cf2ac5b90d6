"""Functions of time in the coefficients, and the times at which an integrator must stop so as not to miss them.

A narrow feature of a formula lies where one of its inner expressions vanishes, jumps or turns round. Those are found
from the inside out, each on a grid that closes in on the ones found before.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, lru_cache

import mpmath
import numpy as np
import sympy as sp
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from ...errors import InvalidInput, shown
from ...limits import check_size
from ...numeric.parameters import DIGITS, require_values
from ...numeric.substitution import scalar_value
from ...scalars.integrals import with_quadrature

_SAMPLES, _PER_PERIOD = 2001, 8
_APPROACH = 6.0 ** -np.arange(4, 19)  # distances from a landmark, as shares of the span
_PLAIN_POWER = 8  # a higher power can turn a wave into a train of pulses
_FLAT = 1e-12
_STEPS = (sp.tanh, sp.erf, sp.erfc, sp.atan, sp.exp)
_STEEP = 6  # halvings; a straight line keeps a twentieth of its change for only four


def _with_whole_exponents(expr: sp.Expr) -> sp.Expr:
    """SymPy and the normal form split exp(t - 800) into factors that overflow apart. This joins them again."""

    def joined(product: sp.Expr) -> sp.Expr:
        number, rest = product.as_coeff_Mul()
        if 1e-100 < abs(number) < 1e100 or not any(isinstance(x, sp.exp) for x in product.args):
            return product
        return sp.sign(number) * sp.exp(sp.Rational(sp.log(abs(number).evalf(DIGITS)))) * rest

    return sp.powsimp(expr.replace(lambda x: x.is_Mul, joined), deep=True, combine="exp")


class Drive:
    """A scalar as a function of real time: ``drive(t)`` for one time, ``drive.at(times)`` for an array."""

    def __init__(self, expr: sp.Expr, time: sp.Symbol) -> None:
        require_values(expr, time)
        if expr.has(sp.DiracDelta):
            raise InvalidInput(
                f"The kick {shown(expr)} cannot be integrated numerically. Use a narrow pulse, or start after the kick."
            )
        if expr.has(sp.Derivative):
            real = sp.Dummy(real=True)
            expr = expr.subs(time, real).doit(integrals=False).subs(real, time)
        if expr.has(sp.Derivative):
            raise InvalidInput(
                "The model holds the derivative of a Python function, which cannot be taken exactly. Give the function "
                "as a SymPy formula, or give its derivative a function of its own."
            )
        self.expr, self.time = with_quadrature(_with_whole_exponents(expr)), time
        self._function = sp.lambdify(time, self.expr, ["scipy", "numpy"], dummify=True)

    def __call__(self, t: float) -> complex:
        value = self._function(np.float64(t))
        return value if abs(value) < np.inf else self._beyond_doubles(t)

    @cached_property
    def _in_mpmath(self) -> Callable:
        return sp.lambdify(self.time, self.expr, "mpmath", dummify=True)

    def _beyond_doubles(self, t: float) -> complex:
        """For a pulse such as exp(u)/(1 + exp(u))², whose parts overflow, and for sin(t)/t at 0."""
        with suppress(ZeroDivisionError, TypeError, ValueError, NameError):
            return complex(self._in_mpmath(mpmath.mpf(t)))
        with suppress(InvalidInput):
            return scalar_value(self.expr, {self.time: sp.Float(t, DIGITS)})
        return np.nan

    def roughly_at(self, times: np.ndarray) -> np.ndarray:
        """The real part, with whatever overflows cut off."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.broadcast_to(np.real(self._function(times)), times.shape) * 1.0).clip(
                -1e300, 1e300
            )

    def at(self, times: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = np.array(np.broadcast_to(self._function(times), times.shape), complex)
            for k in np.flatnonzero(~np.isfinite(values)):
                values.flat[k] = self._beyond_doubles(times.flat[k])
        return values


_part_of_drive = lru_cache(maxsize=64)(Drive)  # a correlation makes a schedule for each of its times


def _inner(expr: sp.Basic, time: sp.Symbol, nested: bool = False) -> Iterator[tuple[sp.Expr, bool]]:
    """The arguments of the functions in an expression, innermost first, and whether each is a phase inside another."""
    if not expr.has(time) or expr.is_Atom:
        return
    if isinstance(expr, sp.Integral):
        yield from _inner(expr.function.xreplace(dict.fromkeys(expr.variables, time)), time, nested)
        return
    polynomial = (
        expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= _PLAIN_POWER)
    )
    shaping = isinstance(expr, sp.Expr | sp.Rel) and not (polynomial or isinstance(expr, sp.Piecewise))
    parts = expr.args
    if isinstance(expr, sp.Rel):
        parts = (expr.lhs - expr.rhs,)
    elif isinstance(expr, sp.Min | sp.Max):
        parts = tuple(x - y for k, x in enumerate(parts) for y in parts[:k])
    elif isinstance(expr, sp.Mod | sp.floor | sp.ceiling | sp.frac):
        parts = (sp.sin(sp.pi * parts[0] / (parts[1] if isinstance(expr, sp.Mod) else 1)),)
    for part in parts:
        yield from _inner(part, time, nested or shaping)
        if shaping and isinstance(part, sp.Expr) and part.has(time):
            yield part, nested and isinstance(expr, TrigonometricFunction)


def _turns(values: np.ndarray) -> np.ndarray:
    """The positions of the extrema of real samples. That of a plateau is its middle."""
    steps = np.diff(values)
    moving = np.flatnonzero(np.abs(steps) > _FLAT * np.abs(values[1:]) + 1e-300)
    turning = np.flatnonzero(np.diff(np.sign(steps[moving])))
    return (moving[turning] + 1 + moving[turning + 1]) // 2


def _zeros(function: Drive, grid: np.ndarray) -> np.ndarray:
    """Where the real part changes sign, by bisection between the samples."""
    values = function.roughly_at(grid)
    crossing = np.flatnonzero(np.diff(np.sign(values)))
    low, high = grid[crossing], grid[crossing + 1]
    for _ in range(45 if len(low) else 0):
        middle = (low + high) / 2
        same = np.sign(function.roughly_at(middle)) == np.sign(values[crossing])
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return low


def _landmarks(function: Drive, grid: np.ndarray) -> np.ndarray:
    """The zeros and extrema of the real part, refined between the samples."""
    turns = _turns(values := function.roughly_at(grid))
    left, right, upward = grid[turns - 1], grid[turns + 1], np.sign(values[turns] - values[turns - 1])
    for _ in range(45 if len(left) else 0):
        first, second = (2 * left + right) / 3, (left + 2 * right) / 3
        rising = upward * (function.roughly_at(second) - function.roughly_at(first)) > 0
        left, right = np.where(rising, first, left), np.where(rising, right, second)
    return np.concatenate([_zeros(function, grid), left])


def _refined(drive: Drive, grid: np.ndarray) -> np.ndarray:
    """The grid, with points that resolve each inner wave and close in on each landmark."""
    start, end = grid[0], grid[-1]
    for part, is_phase in dict.fromkeys(_inner(drive.expr, drive.time)):
        function = _part_of_drive(part, drive.time)
        if is_phase:
            count = int(np.abs(np.diff(function.roughly_at(grid))).sum() / (2 * np.pi) * _PER_PERIOD)
            check_size(count, f"Finding the pulses of {shown(drive.expr)}")
            grid = np.union1d(grid, np.linspace(start, end, count + 2))
        offsets = (end - start) * np.concatenate([-_APPROACH, [0], _APPROACH])
        grid = np.union1d(grid, np.add.outer(_landmarks(function, grid), offsets).clip(start, end))
    return grid


def _centres(drive: Drive, grid: np.ndarray) -> np.ndarray:
    """Where the argument of a smooth step, such as tanh or a Fermi function, passes zero."""
    arguments = {x.args[0] for x in drive.expr.atoms(*_STEPS) if x.free_symbols == {drive.time}}
    return np.concatenate([[], *(_zeros(_part_of_drive(x, drive.time), grid) for x in arguments)])


def _jumps(drive: Drive, grid: np.ndarray, values: np.ndarray, halvings: int = 64) -> np.ndarray:
    """Halve each interval that is steeper than its neighbours, for as long as one half holds much of the change.

    An edge is found if that goes on for the given number of ``halvings``. Only a true jump lasts for all 64.
    """
    changes = np.abs(np.diff(values))
    slopes = np.concatenate([[np.inf], changes / np.diff(grid), [np.inf]])
    steep = (slopes[1:-1] > 1.5 * np.minimum(slopes[:-2], slopes[2:])) & (
        changes > 1e3 * _FLAT * np.abs(values).max()
    )
    k = np.flatnonzero(steep)
    ends, at_ends, size = np.array([grid[k], grid[k + 1]]), np.array([values[k], values[k + 1]]), changes[k]
    found = []
    for done in range(64):
        if not len(size):
            break
        middle = ends.mean(axis=0)
        value = drive.at(middle)
        quiet, columns = np.abs(at_ends - value).argmin(axis=0), np.arange(len(size))
        ends[quiet, columns], at_ends[quiet, columns] = middle, value
        kept = np.abs(at_ends[1] - at_ends[0]) > size / 20
        if done >= halvings:
            found.append(middle[~kept])
        ends, at_ends, size = ends[:, kept], at_ends[:, kept], size[kept]
    return np.concatenate([ends[1], *found])


def _peaks(drive: Drive, grid: np.ndarray, values: np.ndarray, longest_step: float) -> np.ndarray:
    """The extrema that are narrower than a step, and than the distance to the next: unlike those of a plain wave."""
    found = []
    for part in np.real, np.imag:
        turns = _turns(part(values))
        gaps = np.diff([grid[0], *grid[turns], grid[-1]])
        reach = np.minimum(np.maximum(gaps[:-1], gaps[1:]) / 2, 4 * longest_step)

        near, far = (
            np.abs(
                part(
                    drive.at((grid[turns] + np.outer([-d, d], reach)).clip(grid[0], grid[-1])).mean(axis=0)
                    - values[turns]
                )
            )
            for d in (0.5, 1)
        )
        found.append(grid[turns[near > 0.45 * far]])
    return np.concatenate(found)


class Schedule:
    """``stops`` holds the ends of a span and every jump, edge and narrow peak of the drives. ``sizes`` bounds them."""

    def __init__(self, drives: list[Drive], times: np.ndarray, longest_step: float) -> None:
        start, end = times[0], times[-1]
        grid = np.unique(
            np.concatenate([times, (times[1:] + times[:-1]) / 2, np.linspace(start, end, _SAMPLES)])
        )
        stops, self._samples = [np.array([start, end])], []
        for drive in drives:
            values = np.nan_to_num(drive.at(points := _refined(drive, grid)))
            stops += [_jumps(drive, points, values), _peaks(drive, points, values, longest_step)]
            stops += [_centres(drive, points), _jumps(drive, grid, np.nan_to_num(drive.at(grid)), _STEEP)]
            self._samples.append((points, np.abs(values)))
        inner = np.unique(np.concatenate(stops))
        # Heaviside jumps twice, to 1/2 and on to 1.
        apart = np.diff(inner) > 4e-15 * np.maximum(np.abs(inner[1:]), 1e-6 * (end - start))
        self.stops = [start, *inner[1:][apart][:-1], end]

    def sizes(self, start: float, end: float) -> np.ndarray:
        """The largest magnitude of each drive between two times."""
        return np.array(
            [
                sizes[
                    max(np.searchsorted(points, start, "right") - 1, 0) : np.searchsorted(points, end) + 1
                ].max()
                for points, sizes in self._samples
            ]
        )
