"""The floating-point back end. A small matrix is a NumPy array and a large one a SciPy ``csr_array``."""

from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np
import sympy as sp
from scipy import integrate, sparse
from scipy.sparse.csgraph import connected_components

from ..errors import InvalidInput, LimitExceeded, shown
from ..limits import term_limit
from ..progress import tracked
from ..scalars.integrals import features
from ..scalars.quadrature import edges
from ..scalars.univariate_functions import Z
from ..spectral.matrix_functions import NoValue
from .floating_functions import EPSILON, MatrixFunction
from .parameters import DIGITS, Values
from .space import Band, Space, Support
from .substitution import outermost, prepared_body, scalar_value, substituted

ENTRIES_PER_TERM = 50  # stored numbers that count as one symbolic term against the size limit
_SMALL = 64
Array: TypeAlias = np.ndarray | sparse.csr_array


def _assembled(data: np.ndarray, rows: np.ndarray, columns: np.ndarray, size: int) -> Array:
    """A matrix from entries at distinct places."""
    if size > _SMALL:
        return sparse.csr_array((data.ravel(), (rows.ravel(), columns.ravel())), (size, size), dtype=complex)
    matrix = np.zeros((size, size), dtype=complex)
    matrix[rows, columns] = data
    return matrix


def _entries(matrix: Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if isinstance(matrix, np.ndarray):
        rows, columns = matrix.nonzero()
        return matrix[rows, columns], rows, columns
    listed = matrix.tocoo()
    kept = listed.data != 0
    return listed.data[kept], listed.row[kept], listed.col[kept]


def _dense(matrix: Array) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def finished(matrix: Array, as_sparse: bool, expr: sp.Expr) -> Array:
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        raise InvalidInput(
            f"The matrix of {shown(expr)} overflows floating point. Rescale it, or use to_matrix."
        )
    if not as_sparse:
        return _dense(matrix)
    matrix = sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


class Floating:
    @staticmethod
    def check_entries(count: int) -> None:
        limit = ENTRIES_PER_TERM * term_limit()
        if count > limit:
            size = f"{count:,}" if count < 10**15 else f"10**{int(count.bit_length() * 0.30103)}"
            raise LimitExceeded(
                f"This matrix needs about {size} stored entries, and the limit is {limit:,}. Use sparse=True or a "
                f"smaller space, or run the call inside `with sympy_unidyn.size_limit(entries // {ENTRIES_PER_TERM}):`."
            )

    def scalar(self, expr: sp.Expr, values: Values) -> complex:
        return 1 if expr is sp.S.One else scalar_value(expr, values)

    def body(self, body: sp.Expr, values: Values, source: sp.Expr) -> sp.Expr:
        return prepared_body(body, values, Z, source)

    def constant(self, value: complex) -> np.ndarray:
        return np.array([[value]], dtype=complex)

    def generator(self, entries: list[Band], size: int) -> Array:
        parts = [
            (complex(factor) * np.sqrt(squares), rows, columns) for factor, rows, columns, squares in entries
        ]
        data, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return _assembled(data, rows, columns, size)

    def widened(self, matrix: Array, space: Space, support: Support, target: Support) -> Array:
        data, rows, columns = _entries(matrix)
        size = space.size(target)
        self.check_entries(len(data) * (size // matrix.shape[0]))
        rows, columns, signs = space.widened(rows, columns, support, target)
        return _assembled(data[:, None] * signs, rows, columns, size)

    @np.errstate(over="ignore", invalid="ignore")
    def sum(self, matrices: Iterable[Array], clean: bool) -> Array:
        """With ``clean``, what cancels to within rounding becomes zero: 1/(a†a - 2) must meet its pole."""
        matrices = iter(matrices)
        total = next(matrices)
        magnitude = abs(total) if clean else None
        for matrix in matrices:
            total = total + matrix
            self.check_entries(total.size)
            if magnitude is not None:
                magnitude = magnitude + abs(matrix)
        return total if magnitude is None else total * (abs(total) > 8 * EPSILON * magnitude)

    @np.errstate(over="ignore", invalid="ignore")
    def scaled(self, matrix: Array, value: complex) -> Array:
        return matrix * value

    @np.errstate(over="ignore", invalid="ignore")
    def product(self, left: Array, right: Array) -> Array:
        size = left.shape[0]
        if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
            return left @ right
        work = int(np.diff(right.indptr)[left.indices].sum(dtype=np.int64))
        self.check_entries(min(work, size**2))
        if 50 * work > size**3:
            return sparse.csr_array(left.toarray() @ right.toarray())
        return left @ right

    def adjoint(self, matrix: Array) -> Array:
        return matrix.conj().T if isinstance(matrix, np.ndarray) else matrix.conj().T.tocsr()

    @np.errstate(all="ignore")
    def function(self, body: sp.Expr, matrix: Array) -> Array:
        """f(matrix), block by block: what the argument conserves, the result conserves exactly."""
        function, size = MatrixFunction(body), matrix.shape[0]
        data, rows, columns = _entries(matrix)
        if not np.isfinite(data).all():
            raise NoValue("its argument overflows floating point.")
        pattern = sparse.csr_array((np.ones(len(data)), (rows, columns)), (size, size))
        _, labels = connected_components(pattern, directed=False)
        counts = np.bincount(labels)
        self.check_entries(int((counts**2).sum()))
        alone = np.flatnonzero(counts[labels] == 1)
        diagonal = matrix.diagonal()[alone]
        parts = [(function.of_numbers(diagonal, 8 * EPSILON * abs(diagonal)), alone, alone)]
        order = np.argsort(labels, kind="stable")
        grouped, ends = matrix[order][:, order], np.cumsum(counts)
        for label in tracked(np.flatnonzero(counts > 1), "Applying a function"):
            span = slice(ends[label] - counts[label], ends[label])
            block, members = grouped[span, span], order[span]
            value = function.of_block(_dense(block))
            parts.append((value.ravel(), np.repeat(members, len(members)), np.tile(members, len(members))))
        data, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return _assembled(data, rows, columns, size)

    def integral(self, expr: sp.Integral, at: Callable[[sp.Expr], Array], values: Values) -> Array:
        """The integral of the matrix ``at(x)``, split at the steps and pulses of its scalars."""
        body, (variable, *ends) = outermost(expr)
        lower, upper = (float(substituted(end, values, DIGITS)) for end in ends)
        marks = [[complex(substituted(x, values, DIGITS)) for x in pair] for pair in features(body, variable)]
        points = edges(min(lower, upper), max(lower, upper), marks) if np.isfinite(upper - lower) else None
        value, _, report = integrate.quad_vec(
            lambda x: _dense(at(sp.Float(x))),
            lower,
            upper,
            epsrel=1e-11,
            points=points,
            limit=500,
            full_output=True,
        )
        if not report.success and report.status != 2:  # 2: as near as rounding allows
            raise InvalidInput(f"{shown(expr)} does not converge numerically. Shorten its range.")
        return _assembled(*_entries(value), len(value))
