"""Steady states in floating point."""

from collections.abc import Callable
from itertools import islice
from typing import TypeGuard

import numpy as np
from flint import acb, acb_mat, arb, ctx, fmpq

from ...progress import tracked
from ...scalars.arithmetic import by_power, is_gaussian
from ...scalars.conversion import to_sympy
from ...scalars.exact import IMAGINARY_ATOM, Coefficient
from ..array_arguments import warn
from ..equations.cumulants import MomentSum
from .exact_coefficients import exact
from .integration import Integration, IntegrationError, Options
from .jacobians import Linearization, decays, growth_rate, implicit_step
from .problem import NoSteadyState, not_unique
from .system import System, fastest_rate

_STEPS, _PATIENCE, _EULER_STEPS = 60_000, 2_000, 400
_SETTLING = Options(rtol=1e-6, depth=1e-8)
_NEARLY_LINEAR = 0.01
_PAST_RINGING = (
    100  # a step this many times those that resolve the ringing has damped it, and may be shortened
)
_NO_DRIVES = np.zeros(0)
_WELL_CONDITIONED = 1e6
_PRECISE_BITS, _PRECISE_MOMENTS = 600, 250


def _unbounded() -> NoSteadyState:
    return NoSteadyState("There is no steady state: a moment grows without limit. Look at solve().")


def check_no_growth(system: System) -> None:
    """Refuse a linear system that amplifies: its fixed point would be unphysical."""
    if rate := growth_rate(system.jacobian(0, np.zeros(system.size, complex))):
        raise NoSteadyState(
            f"There is no steady state at these params: the moments grow as exp({rate:.3g} t). Gain exceeds loss."
        )


def linear_fixed_point(
    system: System, start: np.ndarray | None, exact_changes: Callable[[], dict[int, MomentSum] | None]
) -> np.ndarray:
    """The fixed point whose conserved quantities are those of ``start``.

    Where doubles cannot tell a slow rate from a conservation law, ``exact_changes`` may give the equations unrounded.
    """
    check_no_growth(system)
    point = np.zeros(system.size, complex)
    linear = Linearization(matrix := system.jacobian(0, point))
    if (
        not linear.condition < _WELL_CONDITIONED
        and system.size <= _PRECISE_MOMENTS
        and (changes := exact_changes())
    ):
        return _precise_fixed_point(changes, start, abs(matrix).max() or 1)
    if linear.is_singular:
        if start is None:
            raise not_unique()
        point = start
    for _ in range(3):
        point = point - linear.step(system.change(0, point))
    sizes = np.maximum(np.abs(point), 1e-4 * np.abs(point).max())
    if (np.abs(system.change(0, point)) > 1e-8 * system.term_sizes(sizes, _NO_DRIVES)).any():
        raise _unbounded()
    return point


def _ball(value: Coefficient) -> acb:
    value = exact(value, simple=False)
    if not is_gaussian(value):
        return acb(to_sympy(value)._to_mpmath(_PRECISE_BITS, False))
    parts = by_power(value, IMAGINARY_ATOM)
    return acb(*(arb(fmpq(int(x.numerator), int(x.denominator))) for x in (parts.get(0, 0), parts.get(1, 0))))


def _precise_fixed_point(
    changes: dict[int, MomentSum], start: np.ndarray | None, fastest: float
) -> np.ndarray:
    """The long-time average of dy/dt = Ay + b, as (ε - A)⁻¹(ε y(0) + b) with ε at 2⁻²⁵⁰ of the fastest rate."""
    n, position = len(changes), {moment: k for k, moment in enumerate(changes)}
    with ctx.workprec(_PRECISE_BITS):
        shift = acb(fastest) / 2**250
        matrix, known = acb_mat(n, n), acb_mat(n, 3)
        for row, change in enumerate(changes.values()):
            for key, value in change.items():
                if key:
                    matrix[row, position[key[0]]] = -_ball(value)
                else:
                    known[row, 0] = _ball(value)
            matrix[row, row] += shift
            known[row, 1] = shift * acb(0 if start is None else complex(start[row]))
            known[row, 2] = shift * acb(row * row).exp_pi_i() * acb(row + 2).log()
        solved = np.array([complex(x) for x in matrix.solve(known, algorithm="approx").entries()]).reshape(
            n, 3
        )
    point, memory = solved[:, 0] + solved[:, 1], np.abs(solved[:, 2]).max()
    if start is None and memory > 1e-30:
        raise not_unique()
    if not np.abs(point).max() < 1e45:
        raise _unbounded()
    return np.where(np.abs(point) > 1e-60 * np.abs(point).max(), point, 0)


def own_scales(system: System, y: np.ndarray) -> np.ndarray:
    rate = fastest_rate(system.jacobian(0, y))
    return system.scales(y, _NO_DRIVES, 1 / (4 * rate) if rate else 0) + 1e-280


def newton(system: System, y: np.ndarray, scales: np.ndarray, reach: float = np.inf) -> np.ndarray | None:
    """The fixed point near y, by Newton's method; None unless each step is under a third of the one before.

    By Kantorovich's theorem, no other fixed point is then as near. The first step must be within ``reach``.
    """
    last = 3 * reach
    for count in range(20):
        if not np.isfinite(change := system.change(0, y)).all():
            return None
        step = Linearization(system.jacobian(0, y)).step(change)
        if not count and reach == np.inf:
            scales = np.maximum(scales, own_scales(system, y - step))
        size = (np.abs(step) / scales).max()
        if not size <= last / 3 and not (count and size < 1e-7):
            return None
        y, stalled, last = y - step, size > last / 3, size
        if size < 1e-14 or stalled:
            resting = np.abs(system.change(0, y)) <= 1e-9 * system.term_sizes(np.abs(y) + scales, _NO_DRIVES)
            return y if resting.all() else None
    return None


def is_isolated(system: System, point: np.ndarray) -> bool:
    return not Linearization(system.jacobian(0, point)).is_singular


def _damped_limit(
    system: System, y: np.ndarray, step: float, peaks: np.ndarray
) -> tuple[np.ndarray | None, bool]:
    """A fixed point by ever longer implicit Euler steps, which damp the ringing of a high-Q mode and follow the rest.

    The flag says that the equations were nearly linear over each step: the ringing was too weak to lead elsewhere.
    """
    change, faithful, shortest = system.change(0, y), True, _PAST_RINGING * step
    for _ in range(_EULER_STEPS):
        matrix = system.jacobian(0, y)
        implicit = implicit_step(matrix, step)
        move, scales = implicit.step(change), own_scales(system, y) + 1e-4 * peaks
        if not np.abs(move).max() < 1e50:
            return None, False
        later = system.change(0, y + move)
        linear = (np.abs(implicit.step(later - move / step)) / scales).max() < _NEARLY_LINEAR
        if not linear and step > shortest:
            step /= 2
            continue
        y, change, faithful = y + move, later, faithful and linear
        if step * fastest_rate(matrix) > 1e3 and (np.abs(move) <= 1e-9 * scales).all():
            break
        step *= 1.25
    return newton(system, y, own_scales(system, y) + 1e-4 * peaks, 1e-3), faithful


def settled(whole: System, start: np.ndarray, chosen: bool) -> tuple[np.ndarray, float]:
    """The fixed point that the evolution from ``start`` approaches, and the rate at which a disturbance of it grows.

    If that takes long, a stable one that Newton's method reaches at once will do. Failing that, so will one near the
    path: at once, if the caller has not ``chosen`` the start.
    """
    system, kept = whole.reachable(start)

    def embedded(point: np.ndarray) -> tuple[np.ndarray, float]:
        full = np.zeros_like(start)
        full[kept] = point
        return full, growth_rate(whole.jacobian(0, full))

    def attracts(point: np.ndarray | None) -> TypeGuard[np.ndarray]:
        return point is not None and is_isolated(system, point) and decays(system.jacobian(0, point))

    y = start[kept]
    if not system.size or not (change := system.change(0, y)).any():
        return embedded(y)
    rate = fastest_rate(system.jacobian(0, y)) or np.abs(change).max() / (1 + np.abs(y).max())
    run, check_at, nearby = Integration(system, y, (0, 1e22 / rate), _SETTLING), 4 / rate, None
    for count, _ in enumerate(tracked(islice(run.steps(), _STEPS), "Settling", _STEPS), 1):
        if run.t < check_at and count % _PATIENCE:
            continue
        check_at, scales = 1.5 * run.t, own_scales(system, run.y) + 1e-4 * run.peaks
        if (point := newton(system, run.y, scales, 1e-3)) is not None:
            found = embedded(point)
            if not found[1] or (np.abs(point - run.y) <= 1e-7 * scales).all():
                return found
        elif count >= _PATIENCE and attracts(distant := newton(system, run.y, scales)):
            return embedded(distant)
        if count % (4 * _PATIENCE) == _PATIENCE:
            point, faithful = _damped_limit(system, run.y, run.step_size, run.peaks)
            if attracts(point):
                nearby = embedded(point)
                if faithful or not chosen:
                    return nearby
    if nearby is None:
        raise IntegrationError(
            f"The moments have not settled by t = {run.t:.3g}. They may oscillate or grow for ever: "
            "look at solve(), or pass an initial state nearer to the steady one."
        )
    warn(
        f"The moments have not settled by t = {run.t:.3g}. This stable steady state was found near their "
        "path, and may not be the one that the initial state leads to."
    )
    return nearby


def warn_unstable(rate: float, where: str = "") -> None:
    warn(
        f"This steady state is unstable{where}: a disturbance grows as exp({rate:.3g} t). The initial state may have "
        "a symmetry that keeps it there; pass another as initial=, such as a small coherent amplitude."
    )
