"""Bosons: the monomials a†^m a^n, or Q^m P^n. Both multiply by Wick's closed formula."""

from functools import cache

import sympy as sp

from ..limits import BITS_PER_TERM, check_size
from ..scalars.conversion import to_scalar, to_sympy
from ..scalars.exact import IMAGINARY, Coefficient
from .family import LADDER, Band, Family, Generator, Local, LocalTerms

_ROOT_HALF = to_scalar(1 / sp.sqrt(2))
_I_ROOT_HALF = IMAGINARY * _ROOT_HALF
_LEFT, _RIGHT = (1, 0), (0, 1)


def contractions(left: Local, right: Local, contraction: Coefficient) -> LocalTerms:
    """x^m y^n · x^p y^q, given the scalar [y, x]."""
    (m, n), (p, q) = left, right
    if (most := min(n, p)) > 100:  # the k-th integer has about k log(n) bits
        bits = most * max(n, p).bit_length() // 2
        check_size(most * (1 + bits // BITS_PER_TERM), "Ordering these powers, with their long integers,")
    terms = []
    count, weight = 1, 1
    for k in range(min(n, p) + 1):
        powers = (m + p - k, n + q - k)
        terms.append((powers if powers != (0, 0) else None, count * weight))
        count = count * (n - k) * (p - k) // (k + 1)
        weight = weight * contraction
    return tuple(terms)


class Mode(Family):
    """What bosons and fermions share. A monomial is the pair of exponents of ``letters``."""

    letters = "+-"

    def __init__(self, continuous: bool) -> None:
        super().__init__()
        self.continuous = self.parameters = continuous

    def generator(self, generator: Generator) -> LocalTerms:
        return _GENERATORS[self.letters][generator]

    def powers(self, local: Local) -> list[tuple[Generator, int]]:
        return [(name, power) for name, power in zip(self.letters, local, strict=True) if power]

    def adjoint_generator(self, generator: Generator) -> Generator:
        return {"+": "-", "-": "+"}.get(generator, generator)

    def bands(self, generator: Generator, level: sp.Expr, dimension: sp.Expr) -> list[Band]:
        terms = _GENERATORS["+-"][generator]
        return [Band(up - down, to_sympy(x), square=level + up) for (up, down), x in terms]

    def diagonal(self) -> list[LocalTerms]:
        return [self.spelled([("+", 1), ("-", 1)])]

    def off_diagonal(self) -> list[Generator]:
        return list(self.letters)


class Boson(Mode):
    kind, rank = "boson", 0

    def __init__(self, basis: str, continuous: bool) -> None:
        super().__init__(continuous)
        self.basis, self.ladder_ordered = basis, basis == LADDER
        self.letters = "+-" if basis == LADDER else "QP"

    def multiply(self, left: Local, right: Local) -> LocalTerms:
        return contractions(left, right, 1 if self.ladder_ordered else -IMAGINARY)

    def adjoint(self, local: Local) -> LocalTerms:
        return ((local[::-1], 1),) if self.ladder_ordered else super().adjoint(local)

    def stems(self, name: str) -> dict[Generator, str]:
        return {"-": name, "+": name, "Q": f"Q{name}", "P": f"P{name}"}

    def in_basis(self, basis: str) -> Family:
        return self if self.continuous else bosons(basis, False)

    def shifted(self, single: Local, local: Local, rightwards: bool) -> LocalTerms | None:
        # Only the two moves that raise N: a f(N - 1) would evaluate f below the vacuum.
        m, n = local
        if self.ladder_ordered and m == n:
            if single != (_RIGHT if rightwards else _LEFT):
                return None
            return ((local, 1), ((m - 1, m - 1) if m > 1 else None, m))
        return super().shifted(single, local, rightwards)


_GENERATORS: dict[str, dict[str, LocalTerms]] = {
    "+-": {
        "+": ((_LEFT, 1),),
        "-": ((_RIGHT, 1),),
        "Q": ((_LEFT, _ROOT_HALF), (_RIGHT, _ROOT_HALF)),
        "P": ((_LEFT, _I_ROOT_HALF), (_RIGHT, -_I_ROOT_HALF)),
    },
    "QP": {
        "Q": ((_LEFT, 1),),
        "P": ((_RIGHT, 1),),
        "+": ((_LEFT, _ROOT_HALF), (_RIGHT, -_I_ROOT_HALF)),
        "-": ((_LEFT, _ROOT_HALF), (_RIGHT, _I_ROOT_HALF)),
    },
}


@cache
def bosons(basis: str, continuous: bool, /) -> Boson:
    return Boson(basis, continuous)
