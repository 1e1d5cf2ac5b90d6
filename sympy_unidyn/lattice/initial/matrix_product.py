"""Uniform matrix product states of a chain.

With the transfer matrix E(O) = Σ ⟨s'|O|s⟩ conj(Aˢ') ⊗ Aˢ, and λ, l and r the leading eigenvalue and eigenvectors of
E(1), the value of O₁O₂… on the infinite chain is l·E(O₁)/λ·E(O₂)/λ…·r / (l·r).
"""

from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from itertools import chain, product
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
from ..arrays import Rows
from ..models.model import Cell, Model, String
from ..models.notation import Notation
from .blockwise import LatticeState, Stop
from .environments import Environments, leading, no_limit

Vector = tuple[Coefficient, ...]
Sparse = list[list[tuple[int, Coefficient]]]  # for each column, its rows and entries


def _matrix(given: object) -> sp.ImmutableMatrix:
    rows = given.tolist() if hasattr(given, "tolist") else given
    rows = rows if isinstance(rows, list | tuple) else [[rows]]
    if not rows or any(not isinstance(row, list | tuple) or len(row) != len(rows) for row in rows):
        raise InvalidInput(f"Each tensor of a MatrixProductState is a square matrix, not {shown(given)}")
    matrix = sp.ImmutableMatrix([[as_expr(x, "An entry of a tensor") for x in row] for row in rows])
    if any(holds_operator(x) or x.has(*NOT_FINITE) for x in matrix):
        raise InvalidInput(f"The entries of a tensor are finite scalars, unlike those of {shown(given)}")
    return matrix


def _numbers(tensors: Iterable[sp.Matrix]) -> np.ndarray:
    return np.array([matrix.evalf() for matrix in tensors], complex)


def _times(vector: Vector, matrix: Sparse) -> Vector:
    return tuple(total(vector[row] * entry for row, entry in column if vector[row]) for column in matrix)


def _sparse(matrix: sp.Matrix) -> Sparse:
    return [[(k, to_scalar(x)) for k, x in enumerate(column) if x != 0] for column in matrix.T.tolist()]


def _reduced(value: sp.Expr, root: sp.CRootOf) -> sp.Expr:
    """With every power of a root below the degree of its polynomial."""
    minimal = sp.Poly(root.poly.all_coeffs(), sp.Dummy())
    x = sp.Poly(minimal.gen)
    inverse = x.invert(minimal)
    powers = {
        power: ((x if power.exp > 0 else inverse) ** abs(int(power.exp)) % minimal).as_expr(root)
        for power in value.atoms(sp.Pow)
        if power.base == root and power.exp.is_Integer
    }
    return value.xreplace(powers)


def _inverse(value: sp.Expr) -> Coefficient:
    if value.is_number and value.is_Add and len(roots := value.atoms(sp.CRootOf)) == 1:
        root, x = roots.pop(), sp.Dummy()
        minimal, own = (
            sp.Poly(p, x, extension=True) for p in (root.poly.as_expr(x), value.xreplace({root: x}))
        )
        with suppress(sp.polys.NotInvertible):  # the polynomial may split over the entries' own roots
            return to_scalar(own.invert(minimal).as_expr(root))
    return to_scalar(sp.radsimp(1 / value)) if value.is_number else reciprocal(to_scalar(value))


def _leading_root(matrix: sp.Matrix, polynomial: sp.Poly, number: float | None) -> sp.Expr:
    """The leading eigenvalue, exactly. It is near ``number``, or else the symbols' assumptions must single it out."""
    rational = polynomial.domain.is_QQ or polynomial.domain.is_ZZ
    roots = polynomial.real_roots() if rational else sp.roots(polynomial, multiple=True)
    if number is not None:
        near = [root for root in roots if abs(complex(root) - number) <= 1e-6 * abs(number)]
        if len(near) > len(set(near)):
            raise no_limit("the leading eigenvalue of its transfer matrix is repeated")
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


def _exact_ends(matrix: sp.Matrix, identity: Vector, number: float | None) -> tuple[sp.Expr, Vector, Vector]:
    """λ, l and r. The characteristic polynomial over x - λ, at the matrix, projects ``identity`` onto l and r."""
    entries = matrix.to_DM(extension=True)  # Matrix.charpoly fails to sort factors that hold conjugates
    polynomial = sp.Poly([sp.expand(entries.domain.to_sympy(x)) for x in entries.charpoly_berk()], sp.Dummy())
    root = _leading_root(matrix, polynomial, number)
    scalar, ends = to_scalar(root), []
    for side in (_sparse(matrix), _sparse(matrix.T)):
        vector, quotient = (0,) * len(identity), 0
        for coefficient in polynomial.all_coeffs()[:-1]:
            quotient = quotient * scalar + to_scalar(coefficient)
            vector = tuple(x + quotient * y for x, y in zip(_times(vector, side), identity, strict=True))
        ends.append(tuple(map(simplified, vector)))
    return root, ends[0], ends[1]


class MatrixProductState:
    """The state Σ tr(A[s₁] A[s₂] …)|s₁ s₂ …⟩ of a chain, in the limit of infinitely many sites.

    ``tensors`` has one square matrix for each basis state of a site, in the order of ``to_matrix``: up before down,
    and m from s to -s. If a cell has several sites, it has one for each basis state of the cell, with the sites in
    the order of their names. It need not be normalized. A state with no unique limit is refused. Exact tensors give
    exact values. With Floats the work is in double precision, and the matrices can be much larger.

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
        entries = sp.Tuple(*chain(*self.tensors))
        numbers = None if entries.free_symbols else _numbers(self.tensors)
        self._environments = Environments(numbers) if numbers is not None and entries.has(sp.Float) else None
        if self._environments is None:
            self._find_exact_limit(None if numbers is None else leading(numbers)[0])

    def _find_exact_limit(self, number: float | None) -> None:
        size = self.tensors[0].rows
        check_size(size**4 * len(self.tensors), "The transfer matrix of this MatrixProductState")
        matrix = self._transfer({(s, s): sp.S.One for s in range(len(self.tensors))})
        identity = tuple(int(j == k) for j, k in product(range(size), repeat=2))
        root, self._left, right = _exact_ends(matrix, identity, number)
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
    """A matrix product state on a model's chain."""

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
        self._state, self.tensors = state, state.tensors

    def block(self, site: int) -> Cell:
        return (site // self.model.geometry.sublattices,)

    def rounded(self) -> "RoundedChain":
        """The same state in floating point. Its tensors must be numbers."""
        return RoundedChain(self._state, self.model, self.notation)

    def _entries(self, letters: String) -> dict[tuple[int, int], Coefficient]:
        """The matrix of the letters of cell 0."""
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
        return entries


class RoundedChain(Chain):
    """Its tensors are Floats, and it takes many strings at once."""

    def __init__(self, state: MatrixProductState, model: Model, notation: Notation) -> None:
        super().__init__(state, model, notation)
        self._environments = state._environments or Environments(_numbers(state.tensors))
        self._operator = cache(self._new_operator)
        self._sizes = [dimension**2 for dimension in self._dimensions]

    def _new_operator(self, code: int) -> np.ndarray:
        matrix = np.zeros((len(self._state.tensors),) * 2, complex)
        for key, x in self._entries(tuple(enumerate(map(int, np.unravel_index(code, self._sizes))))).items():
            matrix[key] = complex(to_sympy(x))
        return matrix

    def letter_values(self, letters: Rows) -> np.ndarray:
        """``letters[k, n]`` is the letter of string n at site k. The sites fill whole cells."""
        count = len(self._sizes)
        cells = np.ravel_multi_index([letters[own::count] for own in range(count)], self._sizes)
        return self.cell_values(np.asarray(cells))

    def code(self, letters: String) -> int:
        """The number of the letters of cell 0."""
        return sum(letter * prod(self._sizes[own + 1 :]) for own, letter in letters)

    def cell_values(self, cells: Rows) -> np.ndarray:
        """``cells[k, n]`` is the ``code`` of string n in cell k."""
        values = self._environments.values(cells, self._operator)
        return values if self.model.kinds else values.real  # Pauli strings are Hermitian

    def string_values(self, strings: list[String]) -> np.ndarray:
        anchored, count = list(map(self.model.geometry.anchored, strings)), len(self._sizes)
        last = max((string[-1][0] for string in anchored if string), default=0)
        letters = np.zeros(((last // count + 1) * count, len(strings)), np.int64)
        for column, string in enumerate(anchored):
            for site, letter in string:
                letters[site, column] = letter
        return self.letter_values(letters)

    def value(self, string: String) -> Coefficient:
        return to_scalar(as_expr(complex(self.string_values([string])[0])))


class ExactChain(Chain):
    """Each cell is a block, and the value carried is a row vector."""

    def __init__(self, state: MatrixProductState, model: Model, notation: Notation) -> None:
        super().__init__(state, model, notation)
        self.start, self._transfer = state._left, cache(self._new_transfer)

    def _new_transfer(self, letters: String) -> Sparse:
        scaled = {key: to_sympy(x * self._state._scale) for key, x in self._entries(letters).items()}
        return _sparse(self._state._transfer(scaled))

    def route(self, sites: Iterable[int]) -> list[tuple[int, Stop]]:
        """Also through the empty cells in between."""
        listed = sorted(sites)
        return super().route(range(listed[0], listed[-1] + 1) if listed else ())

    def absorbed(self, value: Vector, letters: String) -> Vector | None:  # type: ignore[override]
        if not letters and value == self.start:
            return value
        following = _times(value, self._transfer(letters))
        return following if any(following) else None

    def finished(self, value: Coefficient) -> Coefficient:
        for root in to_sympy(self._state._scale).atoms(sp.CRootOf):
            value = to_scalar(sp.expand(_reduced(to_sympy(value), root)))
        return value

    def closed(self, value: Vector) -> Coefficient:  # type: ignore[override]
        return total(x * y for x, y in zip(value, self._state._right, strict=True))


def on_chain(state: MatrixProductState, model: Model, notation: Notation) -> LatticeState:
    return (RoundedChain if state._environments else ExactChain)(state, model, notation)
