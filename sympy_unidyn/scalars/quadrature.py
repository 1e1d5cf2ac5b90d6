"""Adaptive quadrature of complex functions, for many upper limits at once. Code from ``lambdify`` calls it."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import legendre

from ..errors import InvalidInput

Integrand = Callable[[np.ndarray], np.ndarray]
Features = Sequence[Sequence[complex]]  # (centre, width) wherever the integrand may change quickly

_NODES, _WEIGHTS = legendre.leggauss(24)
_TO_COEFFICIENTS = legendre.legvander(_NODES, 23) * _WEIGHTS[:, None] * (np.arange(24) + 0.5)
_TOLERANCE = 1e-13  # of a panel's error, relative to the integral of the modulus
_NOISE = 1e-9  # the same, where halving no longer helps because the integrand cancels
_HALVINGS = 1000
_PANELS = 100_000


class NoConvergence(InvalidInput):
    def __init__(self) -> None:
        super().__init__(
            "An integral does not converge numerically: it is singular, or oscillates too long. "
            "Evaluate it with .doit(), or shorten its range."
        )


def edges(start: float, stop: float, features: Features) -> np.ndarray:
    """Panels that grow geometrically from each feature, so that no step or narrow pulse lies between two nodes."""
    points = [start, stop]
    for centre, width in features:
        centre, width = complex(centre).real, abs(complex(width))
        if np.isfinite(centre):
            points.append(centre)
            while 0 < 8 * width < stop - start:
                points += [centre - width, centre + width]
                width *= 4
    return np.unique(np.clip(points, start, stop))


def _sampled(function: Integrand, points: np.ndarray) -> np.ndarray:
    try:
        values = function(points)
    except (TypeError, ValueError) as error:  # a user's Python function may take one number at a time
        if isinstance(error, NoConvergence):
            raise
        values = np.reshape([function(point) for point in points.ravel()], points.shape)
    return np.broadcast_to(values, points.shape)


def _antiderivative(function: Integrand, ends: np.ndarray) -> tuple[Integrand, float]:
    """The integral from ``ends[0]`` as a function of its upper limit, and the integral of the modulus.

    Each panel is halved until the last coefficients of its Legendre series are negligible. The series is then
    integrated term by term, so a nested integral costs the sum of its levels and not their product.
    """
    starts, widths, mass, done = ends[:-1], np.diff(ends), 0.0, []
    budget, before = _PANELS, np.full(len(starts), np.inf)
    for _ in range(_HALVINGS):
        values = _sampled(function, starts[:, None] + widths[:, None] * (_NODES + 1) / 2)
        if (budget := budget - len(starts)) < 0 or not np.isfinite(values).all():
            break
        series, masses = values @ _TO_COEFFICIENTS, abs(values) @ _WEIGHTS * widths / 2
        errors = abs(series[:, -3:]).max(axis=1) * widths
        good = errors <= np.where(errors > 0.9 * before, _NOISE, _TOLERANCE) * (mass + masses.sum())
        before = np.tile(errors[~good], 2)
        mass += masses[good].sum()
        done.append((starts[good], widths[good], series[good]))
        if good.all():
            return _joined(*map(np.concatenate, zip(*done, strict=True))), mass
        starts, widths = starts[~good], widths[~good] / 2
        starts, widths = np.concatenate([starts, starts + widths]), np.tile(widths, 2)
    raise NoConvergence


def _joined(starts: np.ndarray, widths: np.ndarray, series: np.ndarray) -> Integrand:
    order = np.argsort(starts)
    starts, widths, series = starts[order], widths[order], series[order]
    before = np.concatenate([[0], np.cumsum(series[:, 0] * widths)])
    integrated = legendre.legint(series.T, lbnd=-1) * widths / 2

    def value(points: np.ndarray) -> np.ndarray:
        panel = np.searchsorted(starts, points, side="right") - 1
        inside = 2 * (points - starts[panel]) / widths[panel] - 1
        return before[panel] + legendre.legval(inside, integrated[:, panel], tensor=False) * (inside > -1)

    return value


def _tail(function: Integrand, start: float, sign: int, features: Features) -> complex:
    """The integral from ``start`` to sign·∞, in ever longer pieces until one past the last feature is negligible."""
    last = max((sign * (complex(centre).real - start) for centre, _ in features), default=0.0)
    total, mass, near, far = 0, 0.0, 0.0, 1.0
    while far < 1e60:
        low, high = sorted((start + sign * near, start + sign * far))
        if low < high:
            value, more = _antiderivative(function, edges(low, high, features))
            total, mass = total + value(np.array([high]))[0], mass + more
            if near > last and more < 1e-16 * mass:
                return sign * total
        near, far = far, 4 * far
    if mass:
        raise NoConvergence
    return 0


def _between(function: Integrand, features: Features, limits: np.ndarray) -> np.ndarray:
    """The integrals from ``limits[0]`` to ``limits[1]``."""
    finite = limits[np.isfinite(limits)]
    start, stop = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    values: np.ndarray = np.zeros(limits.size)
    if start < stop:
        values = _antiderivative(function, edges(start, stop, features))[0](limits.ravel().clip(start, stop))
    values = values.reshape(limits.shape)
    for sign, end in ((1, stop), (-1, start)):
        if (beyond := limits == sign * np.inf).any():
            values = values + beyond * _tail(function, end, sign, features)
    return values[1] - values[0]


@np.errstate(all="ignore")
def definite_integral(function: Callable, features: Callable, *numbers: complex | np.ndarray) -> np.ndarray:
    """∫ function(x, *parameters) dx. ``numbers`` are the two limits and the parameters, and are broadcast."""
    lower, upper, *parameters = numbers
    if any(map(np.ndim, parameters)):
        cases = np.broadcast(*numbers)
        return np.reshape([definite_integral(function, features, *case) for case in cases], cases.shape)
    limits = np.array(np.broadcast_arrays(lower, upper))
    if limits.imag.any():
        raise InvalidInput("The limits of an integral must be real")
    return _between(lambda x: function(x, *parameters), features(*parameters), limits.real.astype(float))[()]
