"""Spins, in the monomials I+^a Iz^b I-^c or Ix^a Iy^b Iz^c.

A spin of any size has only the commutation rules. A given size s adds the Casimir identity and those of degree
2s + 1, which leave (2s + 1)² monomials: degree at most 2s, with a·c = 0 (ladder) or b at most 1 (cartesian).
"""

from collections.abc import Iterable
from functools import cache
from math import comb, prod

import sympy as sp
from flint import fmpq_poly
from gmpy2 import mpq

from ..scalars.conversion import to_sympy
from ..scalars.exact import HALF, IMAGINARY, Coefficient, raised, total
from .enveloping import Enveloping
from .family import CARTESIAN, LADDER, ONE, Band, Family, Generator, Local, LocalTerms, collected

_FIRST, _MIDDLE, _LAST = (1, 0, 0), (0, 1, 0), (0, 0, 1)

_TABLES: dict[str, dict] = {
    LADDER: {(1, 0): [(0, 1)], (1, 2): [(2, -1)], (0, 2): [(1, 2)]},
    CARTESIAN: {(0, 1): [(2, IMAGINARY)], (1, 2): [(0, IMAGINARY)], (2, 0): [(1, IMAGINARY)]},
}
_OTHER_BASIS: dict[str, LocalTerms] = {
    "x": ((_FIRST, HALF), (_LAST, HALF)),
    "y": ((_FIRST, -IMAGINARY * HALF), (_LAST, IMAGINARY * HALF)),
    "+": ((_FIRST, 1), (_MIDDLE, IMAGINARY)),
    "-": ((_FIRST, 1), (_MIDDLE, -IMAGINARY)),
}


def falling(n: Coefficient, count: int) -> Coefficient:
    """n (n - 1) … (n - count + 1)."""
    return 0 if type(n) is int and 0 <= n < count else prod(n - step for step in range(count))


def _monomial(a: int, b: int, c: int) -> Local:
    return (a, b, c) if a or b or c else None


class Spin(Enveloping):
    kind, rank = "spin", 2
    size: mpq = None

    def __init__(self, basis: str) -> None:
        super().__init__("+z-" if basis == LADDER else "xyz", _TABLES[basis])
        self.basis = basis

    def generator(self, generator: Generator) -> LocalTerms:
        return super().generator(generator) if generator in self.generators else _OTHER_BASIS[generator]

    def adjoint_generator(self, generator: Generator) -> Generator:
        return {"+": "-", "-": "+"}.get(generator, generator)

    def stems(self, name: str) -> dict[Generator, str]:
        return {generator: name + letter for generator, letter in zip("zxy+-", "zxypm", strict=True)}

    def bands(self, generator: Generator, level: sp.Expr, dimension: sp.Expr) -> list[Band]:
        """Level 0 is m = s."""
        by_monomial = {
            _FIRST: Band(-1, square=level * (dimension - level)),
            _MIDDLE: Band(0, sp.S.Half, dimension - 1 - 2 * level),
            _LAST: Band(1, square=(level + 1) * (dimension - level - 1)),
        }
        terms = [(by_monomial[m], x) for m, x in spins(LADDER, None).generator(generator)]
        return [band._replace(scale=band.scale * to_sympy(x)) for band, x in terms]

    def level_value(self, local: Local, m: Coefficient, s: Coefficient) -> Coefficient:
        """⟨s, m|monomial|s, m⟩, from ⟨I+^k Iz^b I-^k⟩ = (m - k)^b (s + m)!/(s + m - k)! (s - m + k)!/(s - m)!."""
        terms = self.in_basis(LADDER).spelled(self.powers(local))
        return total(
            x * raised(m - k, b) * falling(s + m, k) * falling(s - m + k, k)
            for monomial, x in terms
            for up, b, k in [monomial or (0, 0, 0)]
            if up == k
        )

    def diagonal(self) -> list[LocalTerms]:
        return [self.generator("z")]

    def off_diagonal(self) -> list[Generator]:
        return ["x", "y"]

    def in_basis(self, basis: str) -> Family:
        return spins(basis, self.size)

    def shifted(self, single: Local, local: Local, rightwards: bool) -> LocalTerms | None:
        if self.basis == LADDER and single != _MIDDLE and not local[0] and not local[2]:
            step, b = (1 if (single == _LAST) == rightwards else -1), local[1]
            return tuple((_monomial(0, k, 0), comb(b, k) * step ** (b - k)) for k in range(b + 1))
        return super().shifted(single, local, rightwards)


class SizedSpin(Spin):
    def __init__(self, basis: str, size: mpq) -> None:
        super().__init__(basis)
        self.size = self.parameters = size
        self._top = int(2 * size)
        self.dimension = self._top + 1
        self.pauli_scale = HALF if size == HALF and basis == CARTESIAN else None
        self._casimir = size * (size + 1)
        self._unsized = spins(basis, None)

    def forget(self) -> None:
        super().forget()
        self._reductions: dict[Local, LocalTerms] = {None: ONE}

    def multiply(self, left: Local, right: Local) -> LocalTerms:
        return self._reduce(self._unsized.product(left, right))

    def trace(self, local: Local) -> Coefficient:
        values = (self.level_value(local, self.size - step, self.size) for step in range(self._top + 1))
        return total(values) * mpq(1, self.dimension)

    def _reduce(self, terms: Iterable[tuple[Local, Coefficient]]) -> LocalTerms:
        return collected((m, x * y) for local, x in terms for m, y in self._reduction(local))

    def _reduction(self, local: Local) -> LocalTerms:
        terms = self._reductions.get(local)
        if terms is None:
            rule = self._ladder_rule if self.basis == LADDER else self._cartesian_rule
            terms = self._reductions[local] = rule(*local)
        return terms

    def _ladder_rule(self, a: int, b: int, c: int) -> LocalTerms:
        """I+^a Iz^b I-^c in the monomials that this size leaves."""
        if a and c:
            # I+ Iz^b I- = (Iz - 1)^b (s(s + 1) + Iz - Iz²)
            return self._reduce(
                (_monomial(a - 1, k + j, c - 1), comb(b, k) * (-1) ** (b - k) * x)
                for k in range(b + 1)
                for j, x in enumerate((self._casimir, 1, -1))
            )
        levels = self._top + 1 - a - c
        if b < levels:
            return (((a, b, c), 1),)
        # Beside a ladder power, Iz sees only the lowest `levels` values of m.
        if levels <= 0:
            return ()
        vanishing = prod((fmpq_poly([self._top - 2 * j, 2]) for j in range(levels)), start=fmpq_poly([1]))
        remainder = (fmpq_poly([0, 1]) ** b % vanishing).coeffs()
        return collected((_monomial(a, k, c), mpq(int(x.p), int(x.q))) for k, x in enumerate(remainder))

    def _cartesian_rule(self, a: int, b: int, c: int) -> LocalTerms:
        if a + b + c > self._top:
            # The identities of degree 2s + 1 are simple in the ladder basis, and lower the degree there.
            ladder = spins(LADDER, self.size)
            return collected(
                (m, x * y)
                for local, x in ladder.spelled(self.powers((a, b, c)))
                for m, y in (self.spelled(ladder.powers(local)) if local else ONE)
            )
        if b < 2:
            return (((a, b, c), 1),)
        y_squared = ((None, self._casimir), ((2, 0, 0), -1), ((0, 0, 2), -1))
        unsized = self._unsized
        head = unsized.times(((_monomial(a, b - 2, 0), 1),), y_squared)
        return self._reduce(unsized.times(head, ((_monomial(0, 0, c), 1),)))


@cache
def spins(basis: str, size: mpq | None, /) -> Spin:
    return Spin(basis) if size is None else SizedSpin(basis, mpq(size))
