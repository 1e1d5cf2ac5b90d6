"""log(e^X1 ... e^Xk) in any Lie algebra, by commutators with the factors alone.

With g = exp(t ad X1) ... exp(t ad Xk) and V = X1 + exp(t ad X1) (X2 + exp(t ad X2) (X3 + ...)), the logarithm
Z(t) of the product obeys Z' = log(g)/(g - 1) V. Horner's rule in g - 1 needs about k n^3 / 6 commutators for
degree n, and never one of two large operators. So each ad X is a sparse matrix, filled in as it is needed.
"""

from collections.abc import Hashable, Iterator, Sequence
from functools import cache
from math import comb, factorial, lcm

from gmpy2 import mpq

from ..limits import check_size
from ..progress import tracked
from ..scalars.exact import Atom, Coefficient, Kind, Monomial, Scalar, from_terms, terms_of
from .elements import Element, LieAlgebra, combination
from .recursions import tanh_half_coefficients

Vector = dict[int, int | mpq]  # from the number of a term to a rational, which is an int wherever possible
Series = list[Vector]  # entry d is d! times the coefficient of t^d, which keeps integers integers

_STEM_BITS = 32
_STEM_MASK = (1 << _STEM_BITS) - 1
_LONG_COLUMN = 100
_PACKED_POWER = 15  # the most that one commutator adds to a field


def product_log(algebra: LieAlgebra, factors: Sequence[Element], order: int) -> Element:
    """The sum of the degrees 1 ... order."""
    terms = _TermNumbers(order)
    scale = lcm(
        *(int(x.denominator) for f in factors for value in f.values() for x in terms_of(value).values())
    )
    scaled = [{basis: value * scale for basis, value in factor.items()} for factor in factors]
    # The last even degree follows from the odd ones for two factors, and is zero for a palindrome.
    odd_suffice = len(factors) == 2 or list(factors) == list(reversed(factors))
    top = order - 1 if odd_suffice and order % 2 == 0 else order
    adjoints: list[_Adjoint] = []
    for factor in scaled:
        twin = next((adjoint for adjoint in adjoints if adjoint.element == factor), None)
        adjoints.append(twin or _Adjoint(algebra, terms, factor))
    common = lcm(*range(1, top + 1))
    derivative = _derivative(adjoints, top, common)
    total: Vector = {}
    for degree, vector in enumerate(derivative, 1):
        _add(total, vector, mpq(1, common * factorial(degree) * scale**degree))
    if top < order and len(factors) == 2:
        _add(total, _even_degree(adjoints[0], derivative), mpq(1, common * scale**order))
    return terms.element(total)


def _derivative(adjoints: list["_Adjoint"], order: int, common: int) -> Series:
    """``common`` times Z' below t^order."""
    velocity: Series = [{} for _ in range(order)]
    for adjoint in reversed(adjoints):
        velocity = adjoint.exponential(velocity)
        _add(velocity[0], adjoint.vector, 1)
    result: Series = []
    for power in tracked(range(order - 1, -1, -1), "bch"):
        result = moved = [*result, {}]
        for adjoint in reversed(adjoints):
            moved = adjoint.exponential(moved)
        for vector, before, source in zip(moved, result, velocity, strict=False):
            _add(vector, before, -1)
            _add(vector, source, (-1) ** power * (common // (power + 1)))
        result = moved
    return result


def _even_degree(first: "_Adjoint", derivative: Series) -> Vector:
    order = len(derivative) + 1
    tanh = tanh_half_coefficients(order)
    result: Vector = {}
    for degree in range(1, order, 2):
        result = first(first(result))
        _add(result, derivative[degree - 1], tanh[order - degree] / factorial(degree))
    return first(result)


def _add(target: Vector, source: Vector, weight: int | mpq) -> None:
    held = target.get
    for number, value in source.items():
        target[number] = held(number, 0) + weight * value


class _TermNumbers:
    """Numbers the products of a basis element and a scalar monomial, so that multiplying by a symbol is an addition.

    The low bits count the stems, in the order in which they turn up. Above them each symbol has a signed
    field for its power. A stem is a basis element with the rest of the monomial: i, roots, exponentials, high
    powers."""

    def __init__(self, order: int) -> None:
        self.stems: list[tuple[Hashable, Monomial]] = []
        self._numbers: dict[tuple[Hashable, Monomial], int] = {}
        self._fields: dict[Atom, int] = {}
        self._width = (_PACKED_POWER * order).bit_length() + 1

    def vector(self, element: Element) -> Vector:
        return {
            self._number(basis, monomial): int(value) if value.denominator == 1 else value
            for basis, coefficient in element.items()
            for monomial, value in terms_of(coefficient).items()
        }

    def _number(self, basis: Hashable, monomial: Monomial) -> int:
        packed, rest = 0, []
        for atom, power in monomial:
            if atom.kind is Kind.PLAIN and power.denominator == 1 and abs(power) <= _PACKED_POWER:
                packed += int(power) << self._width * self._fields.setdefault(atom, len(self._fields))
            else:
                rest.append((atom, power))
        stem = (basis, frozenset(rest))
        if stem not in self._numbers:
            self._numbers[stem] = len(self.stems)
            self.stems.append(stem)
        return (packed << _STEM_BITS) + self._numbers[stem]

    def element(self, vector: Vector) -> Element:
        atoms = list(self._fields)
        polynomials: dict[int, dict] = {}
        for number, value in vector.items():
            if value:
                monomial = frozenset(self._powers(number >> _STEM_BITS, atoms))
                polynomials.setdefault(number & _STEM_MASK, {})[monomial] = value
        parts: list[tuple[Coefficient, Element]] = []
        for stem, terms in polynomials.items():
            basis, rest = self.stems[stem]
            if any(atom.kind is Kind.PLAIN for atom, _ in rest):
                parts.append((Scalar({rest: 1}), {basis: from_terms(terms)}))
            else:  # no atom is on both sides, and a union is quicker than a product
                parts.append((1, {basis: from_terms({rest | m: value for m, value in terms.items()})}))
        return combination(parts)

    def _powers(self, packed: int, atoms: list[Atom]) -> Iterator[tuple[Atom, int]]:
        width = self._width
        half = 1 << (width - 1)
        while packed:
            field = ((packed & -packed).bit_length() - 1) // width
            power = ((packed >> field * width) + half) % (2 * half) - half
            packed -= power << field * width
            yield atoms[field], power


class _Adjoint:
    """The map from Y to [X, Y] for one X."""

    def __init__(self, algebra: LieAlgebra, terms: _TermNumbers, element: Element) -> None:
        self.element, self.vector = element, terms.vector(element)
        bracket = algebra.adjoint(element)
        self._terms, self._whole, self._bracket = terms, bracket, cache(lambda basis: bracket({basis: 1}))
        self._columns: dict[int, list[tuple[int, int | mpq]]] = {}  # by stem: (change of the number, factor)

    def __call__(self, vector: Vector) -> Vector:
        if self._is_dense(vector):
            return self._terms.vector(self._whole(self._terms.element(vector)))
        result: Vector = {}
        held, columns = result.get, self._columns
        for number, value in vector.items():
            if value:
                stem = number & _STEM_MASK
                for step, entry in columns[stem] if stem in columns else self._new_column(stem):
                    row = number + step
                    result[row] = held(row, 0) + entry * value
        check_size(len(result), "One degree of this series")
        return result

    def _is_dense(self, vector: Vector) -> bool:
        """Whether columns are so long that one commutator of the whole vector is quicker than filling them in."""
        if min(len(self.element), len(vector)) < _LONG_COLUMN:
            return False
        return len(self._bracket(self._terms.stems[next(reversed(vector)) & _STEM_MASK][0])) >= _LONG_COLUMN

    def exponential(self, series: Series) -> Series:
        """exp(t ad X) applied to a series, cut off at the same length."""
        result = [{number: value for number, value in vector.items() if value} for vector in series]
        for start, vector in enumerate(series):
            for degree in range(start + 1, len(series)):
                vector = self(vector)
                if not vector:
                    break
                _add(result[degree], vector, comb(degree, start))
        return result

    def _new_column(self, stem: int) -> list[tuple[int, int | mpq]]:
        basis, rest = self._terms.stems[stem]
        scalar = from_terms({rest: 1})
        image = self._terms.vector({other: value * scalar for other, value in self._bracket(basis).items()})
        check_size(len(self._terms.stems), "This series, before its last degree,")
        column = self._columns[stem] = [(row - stem, entry) for row, entry in image.items()]
        return column
