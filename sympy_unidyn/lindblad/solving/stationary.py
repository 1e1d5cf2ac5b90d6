"""Steady states in floating point. This module imports SciPy."""

import warnings
from itertools import islice

import numpy as np
from scipy import linalg

from ...errors import InvalidInput
from ...progress import tracked
from .integration import IntegrationError, System

_STEPS, _PATIENCE, _EULER_STEPS = 60_000, 4_000, 150
_SINGULAR = 1e-13
_GROWING = 1e-7  # a defective eigenvalue is found only to the square root of the precision


def _is_singular(matrix: np.ndarray) -> bool:
    """Rows are scaled first, so that a slow rate beside a fast one does not count as zero."""
    scales = np.abs(matrix).max(axis=1, keepdims=True)
    if not scales.all():
        return True
    values = linalg.svdvals(matrix / scales)
    return bool(values[-1] <= _SINGULAR * values[0])


def _growth_rate(matrix: np.ndarray) -> float:
    """The fastest rate at which a disturbance grows; 0 if none does."""
    rates, left, right = linalg.eig(matrix, left=True)
    # Each eigenvalue has its own error bar, so that weak gain shows beside a high frequency.
    overlaps = np.abs((left.conj() * right).sum(axis=0))
    errors = np.abs(matrix).max() * _SINGULAR / np.maximum(overlaps, _SINGULAR / _GROWING)
    return float(rates.real[rates.real > errors].max(initial=0))


def check_no_growth(system: System) -> None:
    """Refuse a linear system that amplifies: its fixed point would be unphysical."""
    if rate := _growth_rate(system.jacobian(0, np.zeros(system.size, complex)).toarray()):
        raise InvalidInput(
            f"There is no steady state at these params: the moments grow as exp({rate:.3g} t). Gain exceeds loss."
        )


def linear_fixed_point(system: System, start: np.ndarray | None) -> np.ndarray | None:
    """The fixed point whose conserved quantities are those of ``start``. None if that is needed and missing."""
    origin = np.zeros(system.size, complex)
    matrix = system.jacobian(0, origin).toarray()
    if not _is_singular(matrix):
        return np.linalg.solve(matrix, -system.change(0, origin))
    if start is None:
        return None
    change = system.change(0, start)
    step = _conserving_step(matrix, change)
    if np.abs(matrix @ step - change).max() > 1e-8 * np.abs(change).max() + 1e-13 * np.abs(matrix).max():
        raise InvalidInput("There is no steady state: a moment grows without limit. Look at solve().")
    return start - step


def _conserving_step(matrix: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Newton's step within the range of a singular Jacobian, along which conserved quantities keep their values."""
    basis = linalg.orth(matrix, 1e-12)
    return basis @ linalg.lstsq(matrix @ basis, change, cond=1e-12)[0] if basis.size else 0 * change


def is_isolated(system: System, point: np.ndarray) -> bool:
    return not _is_singular(system.jacobian(0, point).toarray())


def _polished(system: System, y: np.ndarray) -> np.ndarray | None:
    """The fixed point that lies very near y, by Newton's method, if there is one."""
    point, size = y, np.abs(y).max() + 1e-6
    for _ in range(6):
        matrix, change = system.jacobian(0, point).toarray(), system.change(0, point)
        step = _conserving_step(matrix, change) if _is_singular(matrix) else np.linalg.solve(matrix, change)
        point = point - step
        if not np.abs(point - y).max() <= 1e-5 * size:
            return None
        if np.abs(step).max() <= 1e-11 * size:
            resting = np.abs(system.change(0, point)).max() <= 1e-10 * size * np.abs(matrix).max()
            return point if resting else None
    return None


def _damped_limit(system: System, y: np.ndarray, step: float) -> np.ndarray | None:
    """A stable fixed point by ever longer implicit Euler steps, which damp the ringing of a high-Q mode."""
    for _ in range(_EULER_STEPS):
        matrix = np.eye(system.size) / step - system.jacobian(0, y).toarray()
        try:
            y, step = y + np.linalg.solve(matrix, system.change(0, y)), step * 1.25
        except np.linalg.LinAlgError:
            return None
        if not np.abs(y).max() < 1e50:
            return None
    point = _polished(system, y)
    if point is None or not is_isolated(system, point) or _growth_rate(system.jacobian(0, point).toarray()):
        return None
    return point


def settled(system: System, start: np.ndarray, chosen: bool) -> np.ndarray:
    """The fixed point that the evolution from ``start`` approaches.

    If that takes long, a stable one nearby will do: at once if the caller has not ``chosen`` the start.
    """
    fastest = np.abs(system.jacobian(0, start)).max() + np.abs(system.change(0, start)).max()
    point, check_at = _polished(system, start), 1 / (fastest or 1)
    nearby = None
    if point is None:
        steps = system.steps(start, (0, 1e16 * check_at), None, rtol=1e-8, atol=1e-12)
        for count, solver in enumerate(tracked(islice(steps, _STEPS), "Settling", _STEPS), 1):
            if count == _PATIENCE:
                nearby = _damped_limit(system, solver.y.copy().view(complex), solver.step_size)
                if nearby is not None and not chosen:
                    return nearby
            if solver.t >= check_at:
                check_at = 2 * solver.t
                if (point := _polished(system, solver.y.copy().view(complex))) is not None:
                    break
    if point is None and nearby is not None:
        warnings.warn(
            f"The moments have not settled by t = {solver.t:.3g}. This stable steady state was found near their "
            "path, and may not be the one that the initial state leads to.",
            RuntimeWarning,
            stacklevel=4,
        )
        return nearby
    if point is None:
        raise IntegrationError(
            f"The moments have not settled by t = {solver.t:.3g}. They may oscillate or grow for ever: "
            "look at solve(), or pass an initial state nearer to the steady one."
        )
    if rate := _growth_rate(system.jacobian(0, point).toarray()):
        warnings.warn(
            f"This steady state is unstable: a disturbance grows as exp({rate:.3g} t). The initial state may have "
            "a symmetry that keeps it there; pass another as initial=, such as a small coherent amplitude.",
            RuntimeWarning,
            stacklevel=4,
        )
    return point
