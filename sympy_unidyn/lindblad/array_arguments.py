"""Arguments that may be arrays, and formulas evaluated on them."""

import sys
import warnings

import numpy as np
import sympy as sp

from ..errors import InvalidInput, shown
from ..numeric.parameters import require_values
from ..numeric.substitution import scalar_value


def real_array(values: object, name: str) -> np.ndarray:
    try:
        grid = np.array(np.nan if isinstance(values, str) else values, dtype=complex)
    except (TypeError, ValueError):
        grid = np.array(np.nan)
    if grid.imag.any() or not np.isfinite(grid).all():
        raise InvalidInput(
            f"{name} must be real numbers, such as numpy.linspace(0, 10, 201), not {shown(values)}"
        )
    return grid.real.copy()


def is_symbolic(value: object) -> bool:
    return isinstance(value, sp.Expr) and not value.is_Matrix and not value.is_number


def is_array(value: object) -> bool:
    return not isinstance(value, sp.Expr) and np.array(value, object).ndim > 0


def checked_delay(tau: object) -> None:
    if (
        tau.is_negative
        if is_symbolic(tau) and isinstance(tau, sp.Expr)
        else (real_array(tau, "tau") < 0).any()
    ):
        raise InvalidInput(
            f"tau must not be negative, as in {shown(tau)}. In a steady state, <A(-tau) B(0)> is the conjugate of "
            "correlation(dagger(B), dagger(A), tau)."
        )


def common_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = " and ".join(f"{shape} of {name}" for name, shape in shapes.items())
        raise InvalidInput(
            f"The shapes {listed} do not broadcast. For a grid, give one a new axis: x[:, None]."
        ) from None


def array_values(exprs: list[sp.Expr], arrays: dict[sp.Symbol, np.ndarray]) -> np.ndarray:
    """Formulas on arrays that broadcast, stacked along a first axis. A removable singularity takes its limit."""
    require_values(sp.Tuple(*exprs), *arrays)
    inputs = np.broadcast_arrays(*arrays.values())
    values = np.empty((len(exprs), *(inputs[0].shape if inputs else ())), complex)
    moving = [k for k, expr in enumerate(exprs) if expr.has(*arrays)]
    for k in set(range(len(exprs))).difference(moving):
        values[k] = scalar_value(exprs[k], {})
    if moving:
        function = sp.lambdify(
            list(arrays), [exprs[k] for k in moving], ["scipy", "numpy"], docstring_limit=0
        )
        with np.errstate(all="ignore"):
            for k, value in zip(moving, function(*inputs), strict=True):
                values[k] = value
    for k, *index in np.argwhere(~np.isfinite(values)):
        point = {symbol: sp.sympify(x[tuple(index)]) for symbol, x in zip(arrays, inputs, strict=True)}
        values[k, *index] = scalar_value(exprs[k], point)
    return values


def plain(values: np.ndarray) -> complex | np.ndarray:
    """A Python number in place of an array without axes."""
    return values if np.ndim(values) else np.asarray(values).item()


def warn(message: str) -> None:
    """A RuntimeWarning at the line of the caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("sympy_unidyn.", "functools")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)
