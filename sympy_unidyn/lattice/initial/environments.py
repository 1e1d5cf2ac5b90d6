"""A matrix product state in floating point, where the bonds may be far too large for a transfer matrix.

An *environment* is a matrix L that stands for all cells to the left. A cell with the operator O takes it to
Σ ⟨s'|O|s⟩ Aˢ'† L Aˢ. The environments from the right follow the same rule, with A† for A and the transpose of O.
"""

from collections.abc import Callable

import numpy as np

from ...errors import InvalidInput
from ..arrays import Rows, Words

LEAST_GAP = 1e-10  # relative, between the moduli of the two leading eigenvalues
LEAST_OVERLAP = 1e-7  # of unit eigenvectors. Rounding splits a Jordan block by about 1e-8
LARGEST_DENSE = 8  # the bond dimension up to which all eigenvalues are found
BATCH_BYTES = 16 << 20


def no_limit(reason: str) -> InvalidInput:
    return InvalidInput(
        f"This MatrixProductState has no unique limit on the infinite chain: {reason}. A superposition such as the "
        "GHZ state is of this kind. Give one of its parts, or use a periodic state."
    )


def _advanced(environments: np.ndarray, tensors: np.ndarray, operator: np.ndarray) -> np.ndarray:
    states, size, _ = tensors.shape
    half = environments.reshape(-1, size) @ tensors.transpose(1, 0, 2).reshape(size, -1)
    closing = np.einsum("ts,tab->bas", operator, tensors.conj()).reshape(size, -1)
    return closing @ half.reshape(-1, size * states, size)


def leading(tensors: np.ndarray, seed: int = 0) -> tuple[float, np.ndarray]:
    """The leading eigenvalue of an empty cell, which must be alone in its modulus, and its environment of norm 1."""
    (states, size, _), count = tensors.shape, tensors[0].size

    def step(flat: np.ndarray) -> np.ndarray:
        return _advanced(flat, tensors, np.eye(states)).reshape(flat.shape)

    # Rounding moves the eigenvalues of a nilpotent map far from zero, but not its powers.
    power = np.eye(size)
    for _ in range(size):
        if not (power := step(power / abs(power).max())).any():
            raise no_limit("its norm is zero")
    if size <= LARGEST_DENSE:
        values, vectors = np.linalg.eig(step(np.eye(count)).T)
    else:
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

        start = np.random.default_rng(seed).normal(size=count)
        try:
            values, vectors = eigs(LinearOperator((count, count), step, dtype=complex), 2, v0=start)
        except ArpackError:
            raise no_limit("the leading eigenvalues of its transfer matrix cannot be told apart") from None
    first, *others = np.argsort(-abs(values))
    if others and abs(values[others[0]]) > abs(values[first]) * (1 - LEAST_GAP):
        raise no_limit("two eigenvalues of its transfer matrix have the largest modulus")
    found = vectors[:, first].reshape(size, size)
    found = found * np.exp(-1j * np.angle(np.trace(found)))  # which makes it positive
    return values[first].real, found if np.iscomplexobj(tensors) else found.real


class Environments:
    """Values of strings, each contracted from both ends so that equal halves are computed once."""

    def __init__(self, tensors: np.ndarray) -> None:
        """Find the limit, and normalize the state."""
        tensors = tensors if tensors.imag.any() else tensors.real
        tensors = tensors / (abs(tensors).max() or 1)
        adjoints = tensors.conj().transpose(0, 2, 1)
        (root, left), (_, right) = leading(tensors), leading(adjoints)
        overlap = np.trace(left @ right).real
        # From one starting vector, Arnoldi's method can miss that an eigenvalue is repeated.
        if overlap < LEAST_OVERLAP or abs(leading(tensors, 1)[1] - left).max() > 1e-5:
            raise no_limit("the leading eigenvalue of its transfer matrix is repeated")
        self._left, self._right = (left / overlap, tensors / root**0.5), (right, adjoints / root**0.5)

    def values(self, cells: Rows, operator: Callable[[int], np.ndarray]) -> np.ndarray:
        """``cells[k, n]`` numbers the operator of string n in cell k, and ``operator`` gives its matrix."""
        found, middle = np.empty(cells.shape[1], complex), len(cells) // 2
        order, batch = np.lexsort(cells), max(1, BATCH_BYTES // (16 * self._left[1].size))
        for start in range(0, len(order), batch):
            part = cells[:, order[start : start + batch]]
            left, firsts = _contracted(*self._left, part[:middle], operator)
            right, lasts = _contracted(*self._right, part[middle:][::-1], lambda code: operator(code).T)
            found[order[start : start + batch]] = np.einsum("nab,nba->n", left[firsts], right[lasts])
        return found


def _contracted(
    end: np.ndarray, tensors: np.ndarray, cells: Rows, operator: Callable[[int], np.ndarray]
) -> tuple[np.ndarray, Words]:
    """The different environments after these cells, and the number of each string's."""
    environments, numbers = end[None], np.zeros(cells.shape[1], np.int64)
    for codes in cells:
        pairs, numbers = np.unique(codes * len(environments) + numbers, return_inverse=True)
        kinds, sources = np.divmod(pairs, len(environments))
        environments = np.concatenate(
            [
                _advanced(environments[sources[kinds == k]], tensors, operator(k))
                for k in np.unique(kinds).tolist()
            ]
        )
    return environments, numbers
