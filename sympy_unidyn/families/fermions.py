"""Fermions: the monomials c†^m c^n of one mode, with m and n at most 1."""

from functools import cache

from ..scalars.exact import HALF, Coefficient
from .bosons import Mode
from .family import Generator, Local, LocalTerms

_CREATE, _DESTROY, _NUMBER = (1, 0), (0, 1), (1, 1)

_PRODUCTS: dict[tuple[Local, Local], LocalTerms] = {
    (_CREATE, _DESTROY): ((_NUMBER, 1),),
    (_DESTROY, _CREATE): ((None, 1), (_NUMBER, -1)),
    (_DESTROY, _NUMBER): ((_DESTROY, 1),),
    (_NUMBER, _CREATE): ((_CREATE, 1),),
    (_NUMBER, _NUMBER): ((_NUMBER, 1),),
}


class Fermion(Mode):
    kind, rank, dimension = "fermion", 1, 2
    fermionic = ladder_ordered = True

    def multiply(self, left: Local, right: Local) -> LocalTerms:
        return _PRODUCTS.get((left, right), ())

    def stems(self, name: str) -> dict[Generator, str]:
        return {"-": name, "+": name}

    def trace(self, local: Local) -> Coefficient:
        return HALF if local == _NUMBER else 0

    def is_odd(self, local: Local) -> bool:
        return local[0] != local[1]


@cache
def fermions(continuous: bool, /) -> Fermion:
    return Fermion(continuous)
