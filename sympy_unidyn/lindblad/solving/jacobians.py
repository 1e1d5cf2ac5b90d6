"""The linear algebra of fixed points, unharmed by the units of the moments or by the spread of the rates."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, eigs, splu

from .system import Matrix

SINGULAR = 1e-13
_GROWING = 1e-7  # a defective eigenvalue is found only to the square root of the precision
_ALL_EIGENVALUES = 700


def dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def blocks_of(matrix: Matrix, connection: str) -> list[np.ndarray]:
    """The positions in each connected part of a matrix's graph."""
    count, labels = connected_components(sparse.csr_array(matrix != 0), connection=connection)
    return np.split(np.argsort(labels, kind="stable"), np.bincount(labels, minlength=count).cumsum()[:-1])


class Linearization:
    """A Jacobian J, ready to solve with. ``condition`` is about the largest eigenvalue of |J⁻¹||J|, in any units."""

    def __init__(self, matrix: Matrix) -> None:
        sizes = abs(matrix) @ np.ones(matrix.shape[0])
        self._rows = 1 / np.where(sizes > 1e-290, sizes, 1)
        self._scaled = matrix * self._rows[:, None]
        self.condition = np.inf
        try:
            self._solve = self._factored()
        except (RuntimeError, np.linalg.LinAlgError):
            return
        magnitudes, vector = abs(self._scaled), np.ones(len(sizes))
        for k in range(1, 5):
            vector = np.abs(self._solve(np.exp(1j * k * np.arange(len(sizes)) ** 2) * (magnitudes @ vector)))
            self.condition = vector.max()
            vector /= self.condition

    def _factored(self) -> Callable[[np.ndarray], np.ndarray]:
        if sparse.issparse(self._scaled):
            return splu(sparse.csc_array(self._scaled)).solve
        return np.linalg.inv(self._scaled).__matmul__

    @property
    def is_singular(self) -> bool:
        return not self.condition < 1 / SINGULAR

    def step(self, change: np.ndarray) -> np.ndarray:
        """x with J x = change. If J is singular, the best x along which the conserved quantities keep their values."""
        if not self.is_singular:
            return self._solve(self._rows * change)
        matrix = dense(self._scaled)
        conserved = linalg.null_space(matrix.conj().T, 10 * SINGULAR).conj().T
        conserved = np.where(np.abs(conserved) > 1e-14, conserved, 0) * self._rows
        conserved /= np.abs(conserved).max(axis=1, keepdims=True)
        wanted = np.concatenate([self._rows * change, np.zeros(len(conserved))])
        return linalg.lstsq(np.vstack([matrix, conserved]), wanted, cond=10 * SINGULAR)[0]


def implicit_step(matrix: Matrix, step: float) -> Linearization:
    """1/step - J, which takes rates of change to the move of an implicit Euler step."""
    unit = sparse.eye_array(matrix.shape[0], format="csc") if sparse.issparse(matrix) else np.eye(len(matrix))
    return Linearization(unit / step - matrix)


def _dense_growth(matrix: np.ndarray) -> float:
    if np.linalg.eigvals(matrix).real.max() <= 0:
        return 0.0
    matrix = linalg.matrix_balance(matrix)[0]
    rates, left, right = linalg.eig(matrix, left=True)
    # Each eigenvalue has its own error bar, so that weak gain shows beside a high frequency.
    overlaps = np.abs((left.conj() * right).sum(axis=0))
    errors = np.abs(matrix).max() * SINGULAR / np.maximum(overlaps, SINGULAR / _GROWING)
    return float(rates.real[rates.real > errors].max(initial=0))


def _sparse_growth(matrix: sparse.csc_array) -> float:
    """Among the slowest modes only."""
    size = abs(matrix).max()
    try:
        rates = eigs(
            matrix, 12, sigma=1e-9 * size, v0=np.exp(1j * np.arange(matrix.shape[0]) ** 2), tol=1e-9
        )[0]
    except ArpackError:
        return _dense_growth(matrix.toarray())
    return float(rates.real[rates.real > 1e-8 * size].max(initial=0))


def growth_rate(matrix: Matrix) -> float:
    """The fastest rate at which a disturbance grows; 0 if none does."""
    if not sparse.issparse(matrix) and (not len(matrix) or np.linalg.eigvals(matrix).real.max() <= 0):
        return 0.0
    blocks = blocks_of(matrix, "strong")
    single = matrix.diagonal()[[block[0] for block in blocks if len(block) == 1]]
    rates = list(single.real[single.real > SINGULAR * np.abs(single)])
    for part in (matrix[:, block][block] for block in blocks if len(block) > 1):
        rates.append(
            _dense_growth(dense(part)) if part.shape[0] <= _ALL_EIGENVALUES else _sparse_growth(part)
        )
    return max(rates, default=0.0)


def decays(matrix: Matrix) -> bool:
    """Whether every disturbance dies away. One that rings for ever does not."""
    if matrix.shape[0] > _ALL_EIGENVALUES:
        return not growth_rate(
            matrix + 2e-8 * abs(matrix).max() * sparse.eye_array(matrix.shape[0], format="csc")
        )
    balanced = linalg.matrix_balance(dense(matrix))[0]
    return np.linalg.eigvals(balanced).real.max() < -SINGULAR / 10 * np.abs(balanced).max()
