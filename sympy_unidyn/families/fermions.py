"""Fermions: the monomials c†^m c^n of one mode, with m and n at most 1."""

from functools import cache

from .family import Family, Generator, Local, LocalTerms

_CREATE, _DESTROY, _NUMBER = (1, 0), (0, 1), (1, 1)

_PRODUCTS: dict[tuple[Local, Local], LocalTerms] = {
    (_CREATE, _DESTROY): ((_NUMBER, 1),),
    (_DESTROY, _CREATE): ((None, 1), (_NUMBER, -1)),
    (_DESTROY, _NUMBER): ((_DESTROY, 1),),
    (_NUMBER, _CREATE): ((_CREATE, 1),),
    (_NUMBER, _NUMBER): ((_NUMBER, 1),),
}


class Fermion(Family):
    kind, rank, dimension = "fermion", 1, 2
    fermionic = ladder_ordered = True

    def __init__(self, continuous: bool) -> None:
        super().__init__()
        self.continuous, self.parameters = continuous, continuous

    def multiply(self, left: Local, right: Local) -> LocalTerms:
        return _PRODUCTS.get((left, right), ())

    def generator(self, generator: Generator) -> LocalTerms:
        return ((_CREATE if generator == "+" else _DESTROY, 1),)

    def powers(self, local: Local) -> list[tuple[Generator, int]]:
        return [(name, 1) for name, power in zip("+-", local, strict=True) if power]

    def adjoint_generator(self, generator: Generator) -> Generator:
        return "-" if generator == "+" else "+"

    def stems(self, name: str) -> dict[Generator, str]:
        return {"-": name, "+": name}

    def is_odd(self, local: Local) -> bool:
        return local[0] != local[1]


@cache
def fermions(continuous: bool, /) -> Fermion:
    return Fermion(continuous)
