"""The exact back end. A matrix lists its rows, each a dict from column to a non-zero kernel coefficient."""

from collections.abc import Callable, Iterable

import numpy as np
import sympy as sp

from ..limits import check_size
from ..progress import tracked
from ..scalars.conversion import conjugate, to_scalar, to_sympy
from ..scalars.exact import Coefficient, total
from ..scalars.integrals import with_quadrature
from ..scalars.zero_test import simplified
from ..spectral.matrix_functions import exact_function
from .parameters import Values
from .space import Band, Space, Support
from .substitution import outermost, substituted

Rows = list[dict[int, Coefficient]]


def _row(entries: Iterable[tuple[int, Coefficient]]) -> dict[int, Coefficient]:
    parts: dict[int, list[Coefficient]] = {}
    for column, value in entries:
        parts.setdefault(column, []).append(value)
    return {column: value for column, values in parts.items() if (value := total(values))}


class Exact:
    @staticmethod
    def check_dimension(size: int) -> None:
        check_size(size**2, "An exact matrix on this space (to_numpy goes further)")

    @staticmethod
    def written(matrix: Rows, size: int) -> sp.Matrix:
        entries = {(i, j): to_sympy(simplified(x)) for i, row in enumerate(matrix) for j, x in row.items()}
        return sp.Matrix(sp.SparseMatrix(size, size, entries))

    def scalar(self, expr: sp.Expr, values: Values) -> Coefficient:
        return to_scalar(substituted(expr, values))

    def body(self, body: sp.Expr, values: Values, source: sp.Expr) -> sp.Expr:
        return substituted(body, values)

    def constant(self, value: Coefficient) -> Rows:
        return [{0: value} if value else {}]

    def generator(self, entries: list[Band], size: int) -> Rows:
        matrix: Rows = [{} for _ in range(size)]
        for factor, *arrays in entries:
            for row, column, square in zip(*(array.tolist() for array in arrays), strict=True):
                matrix[row][column] = to_scalar(factor * sp.sqrt(square))
        return matrix

    def widened(self, matrix: Rows, space: Space, support: Support, target: Support) -> Rows:
        places = np.array([(i, j) for i, row in enumerate(matrix) for j in row], dtype=int).reshape(-1, 2)
        copies = (array.tolist() for array in space.widened(places[:, 0], places[:, 1], support, target))
        result: Rows = [{} for _ in range(space.size(target))]
        for value, *lines in zip((x for row in matrix for x in row.values()), *copies, strict=True):
            for row, column, sign in zip(*lines, strict=True):
                result[row][column] = value * sign
        return result

    def sum(self, matrices: Iterable[Rows], clean: bool) -> Rows:
        return [_row(item for row in rows for item in row.items()) for rows in zip(*matrices, strict=True)]

    def scaled(self, matrix: Rows, value: Coefficient) -> Rows:
        return [_row((j, x * value) for j, x in row.items()) for row in matrix]

    def product(self, left: Rows, right: Rows) -> Rows:
        rows = tracked(left, "Multiplying")
        return [_row((j, x * y) for k, x in row.items() for j, y in right[k].items()) for row in rows]

    def adjoint(self, matrix: Rows) -> Rows:
        result: Rows = [{} for _ in matrix]
        for i, row in enumerate(matrix):
            for j, value in row.items():
                result[j][i] = conjugate(value)
        return result

    def function(self, body: sp.Expr, matrix: Rows) -> Rows:
        argument = self.written(matrix, len(matrix))
        result: Rows = [{} for _ in matrix]
        known: dict[sp.ImmutableMatrix, sp.Matrix] = {}
        for members in tracked(argument.connected_components(), "Applying a function"):
            block = argument.extract(members, members).as_immutable()
            if block not in known:
                known[block] = exact_function(body, block)
            for (i, j), entry in known[block].todok().items():
                if value := to_scalar(entry):
                    result[members[i]][members[j]] = value
        return result

    def integral(self, expr: sp.Integral, at: Callable[[sp.Expr], Rows], values: Values) -> Rows:
        """Each entry as an ``Integral``, which ``doit`` evaluates."""
        variable, *ends = outermost(expr)[1]
        point = sp.Dummy(variable.name, real=True)
        limit = (point, *(substituted(end, values) for end in ends))
        return [
            {j: to_scalar(with_quadrature(sp.Integral(to_sympy(x), limit))) for j, x in row.items()}
            for row in at(point)
        ]
