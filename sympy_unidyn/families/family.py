"""What the package needs to know about an operator family: the algebra of one subsystem, and its matrices."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import sympy as sp

from ..limits import check_size
from ..scalars.conversion import to_scalar
from ..scalars.exact import Coefficient

# Each family chooses these two types, and only it looks inside them.
Local = Any  # a basis monomial of one subsystem: hashable and sortable. None is the identity.
Generator = Any  # a string, or a tuple of integers
LocalTerms = tuple[tuple[Local, Coefficient], ...]

LADDER, CARTESIAN = "ladder", "cartesian"
ONE: LocalTerms = ((None, 1),)

_CACHED_PRODUCTS = 1 << 17


def collected(terms: Iterable[tuple[Local, Coefficient]]) -> LocalTerms:
    """Add up the coefficients of equal keys, and drop those that cancel."""
    sums: dict[Local, Coefficient] = {}
    for key, value in terms:
        sums[key] = sums[key] + value if key in sums else value
    return tuple(item for item in sums.items() if item[1])


class Band(NamedTuple):
    """One diagonal of a matrix: ⟨level + step|g|level⟩ = scale · weight · √square. The last two are integers."""

    step: int
    scale: sp.Expr = 1
    weight: sp.Expr = 1
    square: sp.Expr = 1


class Family:
    """A basis of monomials with its product rule. Equal families are identical objects.

    ``bands``, ``trace`` and ``levels`` are optional. Where one is None, the calls that need it are refused.
    """

    kind: str
    rank: int  # where the family's subsystems stand in a word; no two kinds share one
    basis: str | None = None  # LADDER or CARTESIAN, where the family has both
    dimension: int | None = None  # of the Hilbert space, if finite and known
    parameters: Hashable = None  # what besides `kind` fixes the rules; the same in both bases
    levels: tuple | None = None  # what `Level` calls the basis states, in the order of the matrices
    pauli_scale: Coefficient = (
        None  # s, if the monomials are the generators x, y, z: s times the Pauli matrices
    )
    fermionic = False
    continuous = False
    ladder_ordered = (
        False  # a boson or fermion, in monomials (creators, annihilators) written with creators left
    )

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """Empty the tables of products."""
        self._products: dict[tuple[Local, Local], LocalTerms] = {}
        self._exchanges: dict[tuple[Local, Local], int] = {}

    def multiply(self, left: Local, right: Local) -> LocalTerms:
        """The product of two monomials, neither of which is the identity."""
        raise NotImplementedError

    def generator(self, generator: Generator) -> LocalTerms:
        """A generator, of either basis, in this basis."""
        raise NotImplementedError

    def powers(self, local: Local) -> list[tuple[Generator, int]]:
        """The monomial as an ordered product of powers of generators."""
        raise NotImplementedError

    def adjoint_generator(self, generator: Generator) -> Generator:
        raise NotImplementedError

    def stems(self, name: str) -> dict[Generator, str]:
        """How generators print, without their index. Messages name a subsystem by the first."""
        raise NotImplementedError

    def bands(self, generator: Generator, level: sp.Expr, dimension: sp.Expr) -> list[Band] | None:
        """The generator's matrix at the column ``level``, from 0: an integer, an array of them, or a formula."""
        return None

    def trace(self, local: Local) -> Coefficient | None:
        """tr(monomial)/tr(1)."""
        return None

    def diagonal(self) -> list[LocalTerms]:
        """Operators that label the basis states. ``evolve`` seeks conserved charges among their sums."""
        return []

    def off_diagonal(self) -> list[Generator]:
        """The other generators that a conserved operator may be made of."""
        return [g for g in self.stems("") if self.generator(g) not in self.diagonal()]

    def column(self, local: Local, level: int) -> LocalTerms | None:
        """A monomial applied to a basis state of a finite subsystem, as (level, amplitude)."""
        ket: LocalTerms = ((level, 1),)
        for generator in [g for g, count in reversed(self.powers(local)) for _ in range(count)]:
            if self.dimension is None or self.bands(generator, level, self.dimension) is None:
                return None
            ket = collected(
                (start + step, x * to_scalar(scale * int(weight) * sp.sqrt(square)))
                for start, x in ket
                for step, scale, weight, square in self.bands(generator, start, self.dimension) or ()
                if 0 <= start + step < self.dimension
            )
        return ket

    def in_basis(self, basis: str) -> Family:
        return self

    def is_odd(self, local: Local) -> bool:
        return False

    def product(self, left: Local, right: Local) -> LocalTerms:
        terms = self._products.get((left, right))
        if terms is None:
            if left is None or right is None:
                return ((right if left is None else left, 1),)
            if len(self._products) > _CACHED_PRODUCTS:
                self.forget()
            terms = self._products[left, right] = self.multiply(left, right)
        return terms

    def exchange_sign(self, left: Local, right: Local) -> int:
        """1 if the monomials commute, -1 if they anticommute, 0 if neither."""
        sign = self._exchanges.get((left, right))
        if sign is None:
            sign = 1 if not self.bracket(left, right) else -1 if not self.bracket(left, right, 1) else 0
            self._exchanges[left, right] = sign
        return sign

    def times(self, left: LocalTerms, right: LocalTerms) -> LocalTerms:
        if len(left) == 1 == len(right) and left[0][1] == 1 == right[0][1]:
            return self.product(left[0][0], right[0][0])
        if len(left) * len(right) > 1000:
            check_size(len(left) * len(right), "Ordering these powers, with the terms on the way,")
        return collected((m, x * y * z) for u, x in left for v, y in right for m, z in self.product(u, v))

    def power(self, generator: Generator, exponent: int) -> LocalTerms:
        result, square = ONE, self.generator(generator)
        if exponent == 1:
            return square
        while exponent:
            if exponent & 1:
                result = self.times(result, square)
            exponent >>= 1
            if exponent:
                square = self.times(square, square)
        return result

    def spelled(self, powers: Iterable[tuple[Generator, int]]) -> LocalTerms:
        """An ordered product of powers of generators, in this basis."""
        result = ONE
        for generator, exponent in powers:
            result = self.times(result, self.power(generator, exponent))
        return result

    def adjoint(self, local: Local) -> LocalTerms:
        return self.spelled((self.adjoint_generator(g), n) for g, n in reversed(self.powers(local)))

    def bracket(self, left: Local, right: Local, sign: int = -1) -> LocalTerms:
        """left * right + sign * right * left."""
        return collected([*self.product(left, right), *((m, sign * x) for m, x in self.product(right, left))])

    def shifted(self, single: Local, local: Local, rightwards: bool) -> LocalTerms | None:
        """m with ``single * local = m * single`` (or, not ``rightwards``, ``local * single = single * m``)."""
        commutator = self.bracket(single, local)
        if not commutator:
            return ((local, 1),)
        if len(commutator) == 1 and commutator[0][0] == single:
            return ((local, 1), (None, commutator[0][1] * (1 if rightwards else -1)))
        return None if self.bracket(single, local, 1) else ((local, -1),)
