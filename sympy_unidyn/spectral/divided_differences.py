"""Root sums in double precision, for whole arrays of arguments at once. Roots lie along the last axis."""

from functools import lru_cache

import numpy as np

TILT = 2.0**-40  # sorting by real + TILT * imag orders roots whose real parts differ only by rounding
_CANCELLING = 1e3
_ENTRIES_AT_ONCE = 1 << 18


def polynomial_roots(coefficients: np.ndarray) -> np.ndarray:
    """The ordered roots of monic polynomials with these lower coefficients; nan where one is not finite."""
    return _companion_roots(coefficients.tobytes(), coefficients.dtype, coefficients.shape)


@lru_cache(maxsize=4)  # a formula holds one polynomial many times
def _companion_roots(data: bytes, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
    coefficients = np.frombuffer(data, dtype).reshape(shape)
    finite = np.isfinite(coefficients).all(axis=-1, keepdims=True)
    companion = np.zeros((*shape, shape[-1]), dtype) + np.eye(shape[-1], k=-1)
    companion[..., 0, :] = np.where(finite, -coefficients[..., ::-1], 0)
    roots = np.where(finite, np.linalg.eigvals(companion).astype(complex), np.nan)
    return np.take_along_axis(roots, np.argsort(roots.real + TILT * roots.imag), -1)


def exponential_difference(s: np.ndarray, k: int, roots: np.ndarray) -> np.ndarray:
    """The divided difference of x^k exp(s x) over the roots: Σ_i x_i^k exp(s x_i) / Π_j (x_i - x_j).

    Where the terms of that sum cancel, as they do for close roots or a small s, it comes from a matrix instead.
    """
    n = roots.shape[-1]
    slopes = np.ones_like(roots)
    for shift in range(1, n):
        slopes *= roots - np.roll(roots, shift, -1)
    terms = np.exp(s[..., None] * roots) * (roots**k / slopes)
    value = np.array(terms.sum(axis=-1))
    s, roots = np.broadcast_to(s, value.shape).ravel(), np.broadcast_to(roots, terms.shape).reshape(-1, n)
    sound = np.isfinite(value) & (np.abs(terms).sum(axis=-1) <= _CANCELLING * np.abs(value))
    redo = np.flatnonzero(~sound.ravel() & np.isfinite(s * roots[:, 0]))
    for part in np.array_split(redo, 1 + len(redo) * n * n // _ENTRIES_AT_ONCE):
        value.flat[part] = _from_bidiagonal(s[part], k, roots[part])
    return value


def _from_bidiagonal(s: np.ndarray, k: int, roots: np.ndarray) -> np.ndarray:
    """Opitz's formula: the corner of f(J), where J has the roots on its diagonal and ones above it.

    exp(sJ) is found by scaling and squaring. Its diagonal is known, which keeps a slow rate beside a fast one.
    """
    n, diagonal = roots.shape[-1], np.arange(roots.shape[-1])
    roots = np.take_along_axis(roots, np.argsort(-np.abs(roots)), -1)
    squarings = np.maximum(np.frexp(np.abs(s * roots[:, 0]))[1] + 2, 0)
    step = s * 0.5**squarings

    def times_j(rows: np.ndarray) -> np.ndarray:
        product = rows * roots[:, None, :]
        product[..., 1:] += rows[..., :-1]
        return product

    power = np.zeros((len(s), n, n), complex)
    for order in range(n + 13, 0, -1):
        power = times_j(power) * (step / order)[:, None, None] + np.eye(n)
    for done in range(1, squarings.max(initial=0) + 1):
        going = np.flatnonzero(squarings >= done)
        square = power[going] @ power[going]
        square[:, diagonal, diagonal] = np.exp(2.0**done * step[going, None] * roots[going])
        power[going] = square
    row = power[:, :1]
    for _ in range(k):
        row = times_j(row)
    return row[:, 0, -1]
