"""Uniform matrix product states of a chain.

With the transfer matrix E(O) = Σ ⟨s'|O|s⟩ conj(Aˢ') ⊗ Aˢ, and λ, l and r the leading eigenvalue and eigenvectors of
E(1), the value of O₁O₂… on the infinite chain is l·E(O₁)/λ·E(O₂)/λ…·r / (l·r).
"""

from collections.abc import Iterable
from functools import cache
from itertools import product
from math import prod

import numpy as np
import sympy as sp

from ...errors import InvalidInput, InvalidType, shown
from ...limits import check_size
from ...operators.arguments import as_expr
from ...operators.polynomial_reader import holds_operator
from ...scalars.conversion import NOT_FINITE, reciprocal, to_scalar, to_sympy
from ...scalars.exact import Coefficient, total
from ...scalars.zero_test import simplified
from ..models.model import Cell, Model, String
from ..models.notation import Notation
from .blockwise import LatticeState, Stop

Vector = tuple[Coefficient, ...]
Sparse = list[list[tuple[int, Coefficient]]]  # for each column, its rows and entries

LEAST_GAP = 1e-10  # relative, between the moduli of the two leading eigenvalues


def _matrix(given: object) -> sp.ImmutableMatrix:
    rows = given.tolist() if hasattr(given, "tolist") else given
    rows = rows if isinstance(rows, list | tuple) else [[rows]]
    if not rows or any(not isinstance(row, list | tuple) or len(row) != len(rows) for row in rows):
        raise InvalidInput(f"Each tensor of a MatrixProductState is a square matrix, not {shown(given)}")
    matrix = sp.ImmutableMatrix([[as_expr(x, "An entry of a tensor") for x in row] for row in rows])
    if any(holds_operator(x) or x.has(*NOT_FINITE) for x in matrix):
        raise InvalidInput(f"The entries of a tensor are finite scalars, unlike those of {shown(given)}")
    return matrix


def _times(vector: Vector, matrix: Sparse) -> Vector:
    return tuple(total(vector[row] * entry for row, entry in column if vector[row]) for column in matrix)


def _sparse(matrix: sp.Matrix) -> Sparse:
    return [[(k, to_scalar(x)) for k, x in enumerate(column) if x != 0] for column in matrix.T.tolist()]


def _inverse(value: sp.Expr) -> Coefficient:
    return to_scalar(sp.radsimp(1 / value)) if value.is_number else reciprocal(to_scalar(value))


def _no_limit(reason: str) -> InvalidInput:
    return InvalidInput(
        f"This MatrixProductState has no unique limit on the infinite chain: {reason}. A superposition such as the "
        "GHZ state is of this kind. Give one of its parts, or use a periodic state."
    )


def _leading_number(matrix: np.ndarray) -> complex:
    values = sorted(np.linalg.eigvals(matrix), key=abs, reverse=True)
    # Rounding moves the eigenvalues of a nilpotent matrix far from zero, but not its power.
    if not np.linalg.matrix_power(matrix / (abs(matrix).max() or 1), len(matrix)).any():
        raise _no_limit("its norm is zero")
    if len(values) > 1 and abs(values[1]) > abs(values[0]) * (1 - LEAST_GAP):
        raise _no_limit("two eigenvalues of its transfer matrix have the largest modulus")
    return values[0]


def _leading_root(matrix: sp.Matrix, polynomial: sp.Poly) -> sp.Expr:
    """The leading eigenvalue, exactly. With symbols, their assumptions must decide which one that is."""
    if not matrix.free_symbols:
        number = _leading_number(np.array(matrix.evalf(), complex))
    rational = polynomial.domain.is_QQ or polynomial.domain.is_ZZ
    roots = polynomial.real_roots() if rational else sp.roots(polynomial, multiple=True)
    if not matrix.free_symbols:
        near = [root for root in roots if abs(complex(root) - number) <= 1e-6 * abs(number)]
        if len(near) > len(set(near)):
            raise _no_limit("the leading eigenvalue of its transfer matrix is repeated")
        found = sorted(near, key=lambda root: abs(complex(root) - number))
    else:
        squares = [sp.expand(root * sp.conjugate(root)) for root in roots] * (len(roots) == matrix.rows)
        others = (squares[:k] + squares[k + 1 :] for k in range(len(squares)))
        triples = zip(roots, squares, others, strict=False)
        found = [root for root, own, rest in triples if all(sp.expand(own - x).is_positive for x in rest)]
    if not found:
        raise InvalidInput(
            "The leading eigenvalue of this MatrixProductState's transfer matrix cannot be singled out exactly, so it "
            "may have no unique limit. Give the symbols assumptions such as positive=True, or use Floats."
        )
    return found[0]


def _exact_ends(matrix: sp.Matrix, identity: Vector) -> tuple[sp.Expr, Vector, Vector]:
    """λ, l and r. The characteristic polynomial over x - λ, at the matrix, projects ``identity`` onto l and r."""
    entries = matrix.to_DM(extension=True)  # Matrix.charpoly fails to sort factors that hold conjugates
    polynomial = sp.Poly([sp.expand(entries.domain.to_sympy(x)) for x in entries.charpoly_berk()], sp.Dummy())
    root = _leading_root(matrix, polynomial)
    scalar, ends = to_scalar(root), []
    for side in (_sparse(matrix), _sparse(matrix.T)):
        vector, quotient = (0,) * len(identity), 0
        for coefficient in polynomial.all_coeffs()[:-1]:
            quotient = quotient * scalar + to_scalar(coefficient)
            vector = tuple(x + quotient * y for x, y in zip(_times(vector, side), identity, strict=True))
        ends.append(tuple(map(simplified, vector)))
    return root, ends[0], ends[1]


def _rounded_ends(matrix: sp.Matrix) -> tuple[sp.Expr, Vector, Vector]:
    numbers = np.array(matrix.evalf(), complex)
    root, ends = _leading_number(numbers).real, []
    for side in (numbers.T, numbers):
        values, vectors = np.linalg.eig(side)
        vector = vectors[:, np.argmin(abs(values - root))]
        ends.append(tuple(to_scalar(as_expr(complex(x))) for x in vector / vector[abs(vector).argmax()]))
    return sp.Float(root), ends[0], ends[1]


class MatrixProductState:
    """The state Σ tr(A[s₁] A[s₂] …)|s₁ s₂ …⟩ of a chain, in the limit of infinitely many sites.

    ``tensors`` has one square matrix for each basis state of a site, in the order of ``to_matrix``: up before down,
    and m from s to -s. If a cell has several sites, it has one for each basis state of the cell, with the sites in
    the order of their names. It need not be normalized. A state with no unique limit is refused.

    >>> import sympy_unidyn as ud
    >>> cluster = ud.MatrixProductState([[[1, 1], [0, 0]], [[0, 0], [1, -1]]])
    >>> H, A = ud.LatticeSum(ud.PauliString("X")), ud.LatticeSum(ud.PauliString("ZXZ"))
    >>> ud.quench_coefficients(H, A, 2, state=cluster)
    [1, 0, -8]
    """

    def __init__(self, tensors: Iterable) -> None:
        """Check the tensors, and find the limit."""
        if not isinstance(tensors, Iterable) or isinstance(tensors, str | dict | set | sp.MatrixBase):
            raise InvalidType(f"tensors is a list with a matrix for each basis state, not {shown(tensors)}")
        self.tensors = tuple(map(_matrix, tensors))
        if len(self.tensors) < 2 or len({matrix.rows for matrix in self.tensors}) > 1:
            raise InvalidInput(
                f"A MatrixProductState needs two or more matrices of one size, not {shown(list(self.tensors))}"
            )
        size = self.tensors[0].rows
        check_size(size**4 * len(self.tensors), "The transfer matrix of this MatrixProductState")
        matrix = self._transfer({(s, s): sp.S.One for s in range(len(self.tensors))})
        identity = tuple(int(j == k) for j, k in product(range(size), repeat=2))
        rounded = matrix.has(sp.Float) and not matrix.free_symbols
        root, self._left, right = _rounded_ends(matrix) if rounded else _exact_ends(matrix, identity)
        overlap = _inverse(to_sympy(total(x * y for x, y in zip(self._left, right, strict=True))))
        self._scale, self._right = _inverse(root), tuple(simplified(x * overlap) for x in right)

    def _transfer(self, entries: dict[tuple[int, int], sp.Expr]) -> sp.Matrix:
        tensors, size = self.tensors, self.tensors[0].rows ** 2
        parts = (
            x * sp.kronecker_product(tensors[j].conjugate(), tensors[k]) for (j, k), x in entries.items()
        )
        return sp.Matrix(sum(parts, sp.zeros(size))).expand()

    def __reduce__(self) -> tuple:
        return MatrixProductState, ([matrix.tolist() for matrix in self.tensors],)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MatrixProductState) and self.tensors == other.tensors

    def __hash__(self) -> int:
        return hash(self.tensors)

    def __repr__(self) -> str:
        return f"MatrixProductState({[matrix.tolist() for matrix in self.tensors]})"


class Chain(LatticeState):
    """A matrix product state on a model's chain. Each cell is a block, and the value carried is a row vector."""

    period = (1,)

    def __init__(self, state: MatrixProductState, model: Model, notation: Notation) -> None:
        """Check that the state fits the cell."""
        super().__init__(model, notation)
        if model.geometry.dimension != 1 or model.has_fermions:
            raise InvalidInput(
                "A MatrixProductState needs a LatticeSum on a chain of spins or levels, with no fermions"
            )
        self._dimensions = [model.alphabet(own).kind.dimension for own in range(model.geometry.sublattices)]
        if prod(self._dimensions) != len(state.tensors):
            raise InvalidInput(
                f"The MatrixProductState does not fit the cell: it has {len(state.tensors)} matrices, and a cell has "
                f"{prod(self._dimensions)} basis states"
            )
        self._state, self.start, self._transfer = state, state._left, cache(self._new_transfer)

    def _new_transfer(self, letters: String) -> Sparse:
        entries: dict[tuple[int, int], Coefficient] = {(0, 0): 1}
        for own, size in enumerate(self._dimensions):
            letter, alphabet = dict(letters).get(own, 0), self.model.alphabet(own)
            factors = [
                (row, column, x * y)
                for local, x in alphabet.letters[letter]
                for column in range(size)
                for row, y in (
                    ((column, 1),) if local is None else alphabet.family.column(local, column) or ()
                )
            ]
            old, entries = entries, {}
            for ((j, k), x), (row, column, y) in product(old.items(), factors):
                key = j * size + row, k * size + column
                entries[key] = entries.get(key, 0) + x * y
        scaled = {key: to_sympy(x * self._state._scale) for key, x in entries.items()}
        return _sparse(self._state._transfer(scaled))

    def block(self, site: int) -> Cell:
        return (site // self.model.geometry.sublattices,)

    def route(self, sites: Iterable[int]) -> list[tuple[int, Stop]]:
        """Also through the empty cells in between."""
        listed = sorted(sites)
        return super().route(range(listed[0], listed[-1] + 1) if listed else ())

    def absorbed(self, value: Vector, letters: String) -> Vector | None:  # type: ignore[override]
        if not letters and value == self.start:
            return value
        following = _times(value, self._transfer(letters))
        return following if any(following) else None

    def closed(self, value: Vector) -> Coefficient:  # type: ignore[override]
        return total(x * y for x, y in zip(value, self._state._right, strict=True))
