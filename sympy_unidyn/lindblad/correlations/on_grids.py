"""Correlations and spectra in floating point: a matrix exponential, and a resolvent in Schur form."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ...errors import InvalidInput
from ...progress import tracked
from ..array_arguments import common_shape, plain
from ..solving.jacobians import blocks_of
from .relaxation import Relaxation, warn_undamped

_DEFECTIVE = 1e4  # the condition of the eigenvectors from which they are not used
_UNDAMPED = 1e-15
_ENTRIES_AT_ONCE = 1 << 20


def _substituted(triangle: np.ndarray, known: np.ndarray, points: np.ndarray, width: float = 0) -> np.ndarray:
    """(point - triangle)⁻¹ known, in a column for each point, without a pole that lies within ``width`` of it."""
    solved = np.empty((len(known), len(points)), complex)
    for k in reversed(range(len(known))):
        gaps = points - triangle[k, k]
        solved[k] = (known[k] + triangle[k, k + 1 :] @ solved[k + 1 :]) / np.where(
            np.abs(gaps) > width, gaps, np.inf
        )
    return solved


class _Block:
    """output · f(matrix) · offsets for one connected part of the equations, balanced."""

    def __init__(self, matrix: np.ndarray, output: np.ndarray, offsets: np.ndarray) -> None:
        # A frequency that all modes share would only cost digits.
        self.centre = 1j * matrix.diagonal().imag.mean()
        self.matrix, (scale, _) = linalg.matrix_balance(
            matrix - self.centre * np.eye(len(matrix)), permute=False, separate=True
        )
        self.output, self.offsets = output * scale, offsets / scale

    @cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray, float]:
        rates, vectors = np.linalg.eig(self.matrix)
        amplitudes, _, _, sizes = np.linalg.lstsq(vectors, self.offsets, rcond=None)
        return rates, (self.output @ vectors) * amplitudes, sizes[-1] / sizes[0]

    @property
    def _dampings(self) -> np.ndarray:
        """The real parts of the rates of the modes that take part."""
        rates, weights, _ = self._modes
        return rates.real[np.abs(weights) > 1e-9 * np.abs(weights).sum()]

    @property
    def spread(self) -> float:
        """The largest entry over the slowest damping that can be told from zero."""
        size = np.abs(self.matrix).max()
        return size / np.abs(self._dampings[np.abs(self._dampings) > _UNDAMPED * size]).min(initial=np.inf)

    def decay(self, delays: np.ndarray) -> np.ndarray:
        rates, weights, independence = self._modes
        if independence * _DEFECTIVE > 1:
            return np.exp(np.outer(delays, rates + self.centre)) @ weights
        # SciPy's formula for a triangular matrix cancels where two rates nearly agree, so the basis is turned.
        turn = linalg.dft(len(rates), "sqrtn")
        matrix, offsets, output = (
            turn @ self.matrix @ turn.conj(),
            turn @ self.offsets,
            self.output @ turn.conj(),
        )
        values = [output @ linalg.expm(matrix * delay) @ offsets for delay in tracked(delays, "Correlating")]
        return np.array(values) * np.exp(self.centre * delays)

    def resolvent(self, frequencies: np.ndarray) -> np.ndarray:
        """By back substitution for all frequencies at once, which is stable even where modes coincide."""
        noise = _UNDAMPED * np.linalg.norm(self.matrix, np.inf)
        triangle, basis, damped = linalg.schur(self.matrix, "complex", sort=lambda rate: rate.real < -noise)
        points, known = 1j * frequencies - self.centre, basis.conj().T @ self.offsets
        if damped == len(known):
            # The change of basis mixes moments of very different sizes. A step of refinement restores the small ones.
            solved = basis @ _substituted(triangle, known, points)
            residual = self.offsets[:, None] - points * solved + self.matrix @ solved
            return self.output @ (solved + basis @ _substituted(triangle, basis.conj().T @ residual, points))
        self._check_decay(noise)
        # Modes that do not decay are split off. Near their frequencies, rounding errors would swamp the others.
        fading, lasting, output = slice(damped), slice(damped, None), self.output @ basis
        overlap = triangle[fading, lasting]
        if damped:
            overlap = linalg.solve_sylvester(triangle[fading, fading], -triangle[lasting, lasting], -overlap)
        rest = known[fading] - overlap @ known[lasting]
        values = output[fading] @ _substituted(triangle[fading, fading], rest, points)
        if (self._dampings >= -noise).any():
            weights = output[fading] @ overlap + output[lasting]
            values += weights @ _substituted(triangle[lasting, lasting], known[lasting], points, 1e6 * noise)
        return values

    def _check_decay(self, noise: float) -> None:
        slowest = self._dampings.max(initial=-np.inf)
        if slowest > 1e3 * noise:
            raise InvalidInput(
                f"This correlation grows as exp({slowest:.3g} tau), so it has no spectrum. The steady state may be "
                "unstable, or the order of the cumulant expansion too low."
            )
        if slowest >= -noise:
            warn_undamped()


def _on_sweep(
    parts: Relaxation[np.ndarray], points: np.ndarray, name: str, function: Callable
) -> tuple[np.ndarray, float]:
    """The sum over blocks of ``function(block, points)``, broadcast with the sweep, and the widest spread."""
    sweep, size = np.shape(parts.limit), len(parts.offsets)
    shape = common_shape(**{"the sweep": sweep, name: points.shape})
    values, points = np.zeros(shape, complex), np.broadcast_to(points, shape).ravel()
    if not size or not values.size:
        return values, 0
    rows, columns = (
        np.array([(j, k) for j, row in enumerate(parts.matrix) for k in row], int).reshape(-1, 2).T
    )
    entries, output, offsets = (
        np.reshape(x, (len(x), np.size(parts.limit)))
        for x in (
            [x for row in parts.matrix for x in row.values()],
            [parts.output.get(k, 0 * parts.limit) for k in range(size)],
            parts.offsets,
        )
    )
    blocks = blocks_of(sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size, size)), "weak")
    inside = [np.flatnonzero(np.isin(rows, block)) for block in blocks]
    spread = 0.0
    owners = np.broadcast_to(np.arange(np.size(parts.limit)).reshape(sweep), shape).ravel()
    for k, owned in enumerate(
        tracked(np.argsort(owners, kind="stable").reshape(np.size(parts.limit), -1), "Correlating")
    ):
        if np.isnan(offsets[:, k]).any():
            values.flat[owned] = np.nan
            continue
        for block, held in zip(blocks, inside, strict=True):
            if offsets[block, k].any() and output[block, k].any():
                matrix = np.zeros((len(block), len(block)), complex)
                matrix[block.searchsorted(rows[held]), block.searchsorted(columns[held])] = entries[held, k]
                part = _Block(matrix, output[block, k], offsets[block, k])
                spread = max(spread, part.spread)
                for some in np.array_split(owned, 1 + len(owned) * len(block) // _ENTRIES_AT_ONCE):
                    values.flat[some] += function(part, points[some])
    return values, spread


def correlation(parts: Relaxation[np.ndarray], delays: np.ndarray) -> tuple[complex | np.ndarray, float]:
    values, spread = _on_sweep(parts, delays, "tau", _Block.decay)
    return plain(values + parts.limit), spread


def spectrum(parts: Relaxation[np.ndarray], frequencies: np.ndarray) -> tuple[complex | np.ndarray, float]:
    values, spread = _on_sweep(parts, frequencies, "omega", _Block.resolvent)
    return plain(2 * values.real), spread
