"""The amplitude to stay on the first site of a half-infinite chain whose hoppings are the Lanczos coefficients.

Hoppings that grow linearly carry a wave to site n in a time of order log(n), so any finite chain soon reflects.
The Laplace transform of the amplitude is a continued fraction, which can be closed without reflection. It is
inverted here along a line to the right of the imaginary axis.
"""

from collections.abc import Callable, Sequence
from typing import SupportsFloat

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ...errors import InvalidInput, InvalidType, shown
from ...limits import check_size
from ...progress import tracked

Hoppings = Callable[[np.ndarray], np.ndarray]

TOLERANCE = 1e-8
GROWTH: dict[str, Hoppings | None] = {
    "linear": lambda n: n,
    "logarithmic": lambda n: n / np.log(n + 1),  # the shift keeps it finite and rising from n = 1
    "sqrt": np.sqrt,
    "constant": None,
}
_DEEPEST = 1 << 17
_SHORT_CHAIN = 16  # hoppings of the finite chain that is subtracted to make the integrand decay
_PERIODS = 4  # the sampling repeats the amplitude after this many times the last time ...
_DAMPING = 6  # ... damped by exp(-_DAMPING) for each
_BLOCK = 1 << 20


def _fitted(known: np.ndarray, growth: Hoppings | None) -> Hoppings:
    """The least-squares fit to the later half, or to the last four, of the known hoppings."""
    count = len(known)
    if count == 1 and growth is not None:
        return lambda n: known[0] * growth(n) / growth(np.ones(1))

    def basis(n: np.ndarray) -> np.ndarray:
        columns = [] if growth is None else [growth(n)]
        columns.append(np.ones_like(n))
        if count > len(columns):
            columns.append(1 - 2 * (n % 2))
        return np.stack(columns, axis=1)

    first = max(0, min(count // 2, count - 4))
    weights = np.linalg.lstsq(basis(np.arange(first + 1.0, count + 1)), known[first:])[0]
    if growth is not None and weights[0] < 0:  # a falling line would reach zero
        return _fitted(known, None)
    return lambda n: basis(n) @ weights


def _called(function: Callable[[int], SupportsFloat]) -> Hoppings:
    def number(n: int) -> float:
        value = function(n)
        try:
            return float(value)
        except (TypeError, ValueError):
            raise InvalidType(f"extrapolation({n}) must return a real number, not {shown(value)}") from None

    return lambda orders: np.array([number(int(n)) for n in orders])


def _continued(known: np.ndarray, later: Hoppings, count: int) -> np.ndarray:
    """The first ``count`` hoppings, or those before the first that is zero."""
    hoppings = np.concatenate([known, later(np.arange(len(known) + 1.0, count + 1))])
    for index in np.flatnonzero(~(np.isfinite(hoppings) & (hoppings > 0)))[:1]:
        if hoppings[index] == 0:
            return hoppings[:index]
        raise InvalidInput(
            f"The extrapolation gives b_{index + 1} = {hoppings[index]:.5g}, which is not a positive number. "
            "Choose another extrapolation, or compute more coefficients."
        )
    return hoppings


def _fourier_sum(weights: np.ndarray, frequencies: np.ndarray, times: np.ndarray) -> np.ndarray:
    step = max(1, _BLOCK // len(frequencies))
    blocks = (times[start : start + step] for start in tracked(range(0, len(times), step), "C(t)"))
    return np.concatenate([(np.exp(1j * np.outer(block, frequencies)) @ weights).real for block in blocks])


def _finite(hoppings: np.ndarray, times: np.ndarray) -> np.ndarray:
    check_size(len(hoppings) ** 2 // 10, f"A finite chain of {len(hoppings)} Lanczos coefficients")
    frequencies, modes = eigh_tridiagonal(np.zeros(len(hoppings) + 1), hoppings)
    return _fourier_sum(modes[0] ** 2, frequencies, times)


def _fraction(hoppings: np.ndarray, z: np.ndarray, end: np.ndarray) -> np.ndarray:
    """1/(z + b_1**2/(z + ... b_n**2 * end))"""
    for square in tracked(hoppings[::-1] ** 2, "Continued fraction"):
        end = 1 / (z + square * end)
    return end


def _open_end(last: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The fraction from the site between the middle two of four hoppings on, if the chain stopped growing there.

    Odd and even hoppings are each interpolated to that site, so that it reflects as 1/n**2 only.
    """
    first, second = ((3 * last[2] + last[0]) / 4) ** 2, ((3 * last[1] + last[3]) / 4) ** 2
    # The fraction g of period two solves z*second*g**2 + middle*g - z = 0, and has a positive real part.
    middle = z**2 + first - second
    root = np.sqrt(middle**2 + 4 * second * z**2)
    half_sum = (middle + np.where((middle.conj() * root).real < 0, -root, root)) / 2
    solution = z / half_sum
    return np.where(solution.real > 0, solution, -half_sum / (z * second))


def _infinite(known: np.ndarray, later: Hoppings, times: np.ndarray) -> np.ndarray:
    """C(t) = ∫ exp(zt) G(z) dz/2πi by the trapezoidal rule, with the fraction G deepened until C settles."""
    depth = 2 * len(known) + 128
    hoppings = _continued(known, later, depth)
    if len(hoppings) < depth:
        return _finite(hoppings, times)
    short = hoppings[:_SHORT_CHAIN]
    unit = short.max()  # as the unit of frequency, it keeps every square within the range of a float
    last_time = max(times.max() * unit, 1.0)
    damping, step = _DAMPING / last_time, 2 * np.pi / (_PERIODS * last_time)
    # The two chains share 2*_SHORT_CHAIN moments, so past 4 units their transforms agree to rounding.
    count = int(min(4 / step, 1e30)) + 64
    check_size(count, f"C(t) up to t = {times.max():g}")
    frequencies = step * np.arange(count)
    z = damping + 1j * frequencies
    subtracted = _fraction(short / unit, z, 1 / z)
    previous = None
    while depth <= max(_DEEPEST, 8 * len(known)):
        hoppings = _continued(known, later, depth)
        if len(hoppings) < depth:
            return _finite(hoppings, times)
        transform = _fraction(hoppings[:-2] / unit, z, _open_end(hoppings[-4:] / unit, z))
        weights = (transform - subtracted) * step / np.pi
        weights[0] /= 2
        scaled = times * unit
        current = np.exp(damping * scaled) * _fourier_sum(weights, frequencies, scaled)
        if previous is not None and np.abs(current - previous).max() < TOLERANCE:
            return _finite(short, times) + current
        previous, depth = current, 2 * depth
    raise InvalidInput(
        f"C(t) up to t = {times.max():g} still depends on the coefficients past b_{depth // 2}. "
        "The extrapolation must be smooth on odd and on even n, and grow no faster than n."
    )


def _times(times: object) -> np.ndarray:
    try:
        array = np.asarray(times)
        if array.dtype.kind in "iufO":
            array = array.astype(float)
            if np.isfinite(array).all():
                return array
    except (TypeError, ValueError):
        pass
    raise InvalidInput(f"times must be finite real numbers, such as linspace(0, 5, 101), not {shown(times)}")


def return_amplitude(
    lanczos: Sequence[float], times: object, extrapolation: str | Callable | None
) -> np.ndarray:
    """C(t) for the hoppings ``lanczos``, none negative, continued as ``autocorrelation`` describes."""
    named = isinstance(extrapolation, str) and extrapolation in GROWTH
    if not (named or extrapolation is None or callable(extrapolation)):
        raise InvalidInput(
            f"extrapolation must be {', '.join(map(repr, GROWTH))}, a function of n or None, "
            f"not {shown(extrapolation)}"
        )
    array = _times(times)
    if not array.size:
        return array
    flat, known = np.abs(array.ravel()), np.array(lanczos)
    if 0 in lanczos:
        values = _finite(known[: lanczos.index(0)], flat)
    elif extrapolation is None:
        values = _finite(known, flat)
    else:
        later = _called(extrapolation) if callable(extrapolation) else _fitted(known, GROWTH[extrapolation])
        values = _infinite(known, later, flat)
    return np.where(flat == 0, 1.0, values).reshape(array.shape)
