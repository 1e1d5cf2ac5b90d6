"""The letters of one site: a basis of its operators that is orthogonal under the trace. Letter 0 is the identity.

=========== ==================================================================================================
kind        letters
=========== ==================================================================================================
``pauli``   X, Y, Z
``fermion`` the Majorana operators c + c† and i(c† - c), and 1 - 2c†c. They multiply as X, Y and Z do
``spin``    the spherical tensors: Gram-Schmidt on I+^m Iz^b and Iz^b I-^m, by rising degree
``levels``  Gram-Schmidt on the transitions |j⟩⟨k|, in the order of (j, k)
=========== ==================================================================================================

The last two have real, rational products. Each of their letters is the least whole multiple of its Gram-Schmidt
vector with a whole norm. The letters are part of the stored format.
"""

from collections.abc import Mapping
from functools import cache
from itertools import product
from math import lcm, prod
from typing import NamedTuple

from gmpy2 import mpq
from sympy import factorint

from ...families.family import LADDER, ONE, Family, Local, LocalTerms, collected
from ...families.fermions import fermions
from ...families.paulis import PAULI
from ...families.spins import spins
from ...families.transitions import transition_family
from ...scalars.exact import IMAGINARY, Coefficient, total

# The product of Pauli letters a and b is i**PHASE[4*a + b] times the letter a ^ b. An odd entry: they anticommute.
PHASE = (0, 0, 0, 0, 0, 0, 1, 3, 0, 3, 0, 1, 0, 1, 3, 0)

Product = tuple[tuple[int, int, mpq], ...]  # terms (letter, power of i, rational)


class SiteKind(NamedTuple):
    name: str
    dimension: int


QUBIT, MODE = SiteKind("pauli", 2), SiteKind("fermion", 2)


def kind_of(family: Family) -> SiteKind | None:
    """None for a family that has no alphabet. A spin 1/2 has that of the Pauli operators."""
    names = {"pauli": "pauli", "fermion": "fermion", "spin": "spin", "transition": "levels"}
    if family.dimension is None or family.continuous or family.kind not in names:
        return None
    kind = SiteKind(names[family.kind], family.dimension)
    return QUBIT if kind == ("spin", 2) else kind


class Alphabet:
    """The letters of one kind of site, as polynomials in the monomials of ``family``."""

    def __init__(
        self,
        kind: SiteKind,
        family: Family,
        letters: list[LocalTerms],
        charges: Mapping[Local, int] | None = None,
    ) -> None:
        """Monomials of different ``charges`` are orthogonal, and each letter has one charge."""
        self._charges = charges or {}
        self.kind, self.family, self.letters, self.size = kind, family, letters, kind.dimension**2
        self.odd = [kind == MODE and letter in (1, 2) for letter in range(self.size)]
        self._adjoints = [_adjoint(family, letter) for letter in letters]
        self.norms = [int(_trace(family, *pair)) for pair in zip(self._adjoints, letters, strict=True)]
        self.components = cache(self._components)
        self.product = cache(self._product)
        self.denominator = cache(self._denominator)

    def _components(self, local: Local) -> LocalTerms:
        """A monomial as (letter, coefficient)."""
        own = self._charges.get(local)
        alike = (k for k, x in enumerate(self.letters) if own in (None, self._charges.get(x[0][0], 0)))
        shares = ((k, _trace(self.family, self._adjoints[k], ((local, 1),))) for k in alike)
        return tuple((k, x * mpq(1, self.norms[k])) for k, x in shares if x)

    def spelled(self, terms: LocalTerms) -> LocalTerms:
        return collected((letter, x * y) for local, x in terms for letter, y in self.components(local))

    def _product(self, left: int, right: int) -> Product:
        if self.size == 4 and self.kind.name != "levels":
            return ((left ^ right, PHASE[4 * left + right], mpq(1)),)
        terms = self.spelled(self.family.times(self.letters[left], self.letters[right]))
        return tuple((letter, 0, mpq(x)) for letter, x in terms)

    def _denominator(self, letter: int) -> int:
        """The common denominator of all products with this letter."""
        pairs = [pair for other in range(self.size) for pair in ((letter, other), (other, letter))]
        return lcm(*(int(x.denominator) for pair in pairs for *_, x in self.product(*pair)))


def _adjoint(family: Family, terms: LocalTerms) -> LocalTerms:
    """The coefficients of a letter are rational or imaginary."""
    return collected(
        (m, y * (x if isinstance(x, int | type(mpq())) else -x))
        for local, x in terms
        for m, y in (ONE if local is None else family.adjoint(local))
    )


def _trace(family: Family, left: LocalTerms, right: LocalTerms) -> Coefficient:
    return total(x if local is None else x * family.trace(local) for local, x in family.times(left, right))


def _orthogonal(family: Family, monomials: list[tuple[Local, int]]) -> list[LocalTerms]:
    """Gram-Schmidt from the identity. Each monomial comes with a charge: those of different charge are orthogonal."""
    letters, by_charge = [ONE], {0: [(ONE, ONE, mpq(1))]}
    for local, charge in monomials:
        vector: LocalTerms = ((local, 1),)
        for other, adjoint, norm in by_charge.setdefault(charge, []):
            share = _trace(family, adjoint, vector) / norm
            vector = collected([*vector, *((m, -share * x) for m, x in other)])
        norm = mpq(_trace(family, adjoint := _adjoint(family, vector), vector))
        by_charge[charge].append((vector, adjoint, norm))
        scale = prod(p ** ((n + 1) // 2) for p, n in factorint(int(norm.denominator)).items())
        letters.append(tuple((m, x * int(scale)) for m, x in vector))
    return letters


def tensor_indices(dimension: int) -> list[tuple[int, int]]:
    """The rank and the projection of each letter of a spin."""
    return [(rank, m) for rank in range(dimension) for m in range(-rank, rank + 1)]


@cache
def alphabet(kind: SiteKind) -> Alphabet:
    """The alphabet of a kind of site. It is built once."""
    family: Family
    if kind == QUBIT:
        return Alphabet(kind, PAULI, [ONE, *map(PAULI.generator, "xyz")])
    if kind == MODE:
        up, down, number = (1, 0), (0, 1), (1, 1)
        majoranas = ((up, 1), (down, 1)), ((up, IMAGINARY), (down, -IMAGINARY))
        return Alphabet(kind, fermions(False), [ONE, *majoranas, ((None, 1), (number, -2))])
    if kind.name == "spin":
        family, indices = spins(LADDER, mpq(kind.dimension - 1, 2)), tensor_indices(kind.dimension)[1:]
        monomials = [((max(m, 0), rank - abs(m), max(-m, 0)), m) for rank, m in indices]
        return Alphabet(kind, family, _orthogonal(family, monomials), dict(monomials))
    family, pairs = transition_family(tuple(range(kind.dimension))), product(range(kind.dimension), repeat=2)
    transitions = [((j, k), 0 if j == k else j * kind.dimension + k) for j, k in pairs if j or k]
    return Alphabet(kind, family, _orthogonal(family, transitions), dict(transitions))
