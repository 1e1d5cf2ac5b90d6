"""Operators that the user declares: free, or with linear commutation relations.

A generator is (position, is_adjoint).
"""

from functools import cache
from itertools import combinations

from ..errors import InvalidInput
from ..scalars.conversion import conjugate
from ..scalars.zero_test import simplified
from .enveloping import Enveloping
from .family import Family, Generator, Local, LocalTerms, collected

# Each relation is (x, y, [x, y]), with the commutator as terms (generator or None, coefficient).
Relations = tuple[tuple[Generator, Generator, tuple], ...]


class Declared(Family):
    kind, rank = "declared", 5
    names: tuple[str, ...]
    hermitian: bool
    parameters: tuple[bool, Relations | None]

    def adjoint_generator(self, generator: Generator) -> Generator:
        return generator if self.hermitian else (generator[0], not generator[1])

    def stems(self, name: str) -> dict[Generator, str]:
        flags = (False,) if self.hermitian else (False, True)
        return {(j, flag): stem for flag in flags for j, stem in enumerate(self.names)}


class Free(Declared):
    """A monomial is a sequence of (generator, exponent), and exponents may be negative."""

    def multiply(self, left: Local, right: Local) -> LocalTerms:
        while left and right and left[-1][0] == right[0][0]:
            generator, exponent = left[-1][0], left[-1][1] + right[0][1]
            left, right = left[:-1], right[1:]
            if exponent:
                return (((*left, (generator, exponent), *right), 1),)
        return ((left + right or None, 1),)

    def generator(self, generator: Generator) -> LocalTerms:
        return self.power(generator, 1)

    def power(self, generator: Generator, exponent: int) -> LocalTerms:
        return ((((generator, exponent),) if exponent else None, 1),)

    def powers(self, local: Local) -> list[tuple[Generator, int]]:
        return list(local)


class Related(Declared, Enveloping):
    """Every pair of generators, adjoints included, has a known commutator."""


class HalfRelated(Declared):
    """Relations among operators that say nothing of how these commute with their adjoints.

    A monomial alternates between ordered monomials of the operators and of their adjoints.
    """

    def __init__(self, plain: Enveloping, adjoints: Enveloping) -> None:
        super().__init__()
        self._halves = {False: plain, True: adjoints}

    def multiply(self, left: Local, right: Local) -> LocalTerms:
        side = left[-1][0]
        if side != right[0][0]:
            return ((left + right, 1),)
        terms: list = []
        for middle, x in self._halves[side].product(left[-1][1], right[0][1]):
            if middle is None:
                terms += [(m, x * y) for m, y in self.product(left[:-1] or None, right[1:] or None)]
            else:
                terms.append(((*left[:-1], (side, middle), *right[1:]), x))
        return collected(terms)

    def generator(self, generator: Generator) -> LocalTerms:
        return ((((generator[1], self._halves[generator[1]].unit(generator[0])),), 1),)

    def powers(self, local: Local) -> list[tuple[Generator, int]]:
        return [power for side, block in local for power in self._halves[side].powers(block)]


def _adjoint_relation(x: Generator, y: Generator, value: tuple) -> tuple:
    def flip(generator: Generator) -> Generator:
        return generator and (generator[0], not generator[1])

    return flip(y), flip(x), tuple((flip(g), conjugate(c)) for g, c in value)


def _table(generators: list[Generator], relations: list[tuple]) -> dict:
    """Commutators by position. Of two relations for one pair the first stands."""
    position = {None: None} | {generator: j for j, generator in enumerate(generators)}
    table: dict = {}
    for x, y, value in relations:
        if (position[y], position[x]) not in table:
            table.setdefault((position[x], position[y]), [(position[g], c) for g, c in value])
    return table


def _check_jacobi(algebra: Enveloping, names: tuple[str, ...]) -> None:
    for x, y, z in combinations(range(len(algebra.generators)), 3):
        cycle = ((x, y, z), (y, z, x), (z, x, y))
        terms = [t for a, b, c in cycle for t in algebra.commuted(a, algebra.commuted(b, [(c, 1)]))]
        if any(simplified(value) for _, value in collected(terms)):
            trio = [algebra.generators[j] for j in (x, y, z)]
            listed = ", ".join(f"Dagger({names[j]})" if flag else names[j] for j, flag in trio)
            raise InvalidInput(
                f"The relations break the Jacobi identity for {listed}, so no operators obey them. "
                "Check their signs, and list every pair that does not commute."
            )


@cache
def declared(names: tuple[str, ...], hermitian: bool, relations: Relations | None, /) -> Declared:
    """The family of these names: free if ``relations`` is None, else checked for the Jacobi identity."""
    plain = [(j, False) for j in range(len(names))]
    adjoints = [(j, True) for j in range(len(names))]
    family: Declared
    if relations is None:
        family = Free()
    else:
        mirrored = [_adjoint_relation(*relation) for relation in relations]
        mentioned = [g for x, y, value in relations for g in (x, y, *(g for g, _ in value)) if g]
        if hermitian or any(flag for _, flag in mentioned):
            generators = plain if hermitian else adjoints + plain
            family = Related(generators, _table(generators, [*relations, *([] if hermitian else mirrored)]))
            _check_jacobi(family, names)
        else:
            half = Enveloping(plain, _table(plain, list(relations)))
            _check_jacobi(half, names)
            family = HalfRelated(half, Enveloping(adjoints, _table(adjoints, mirrored)))
    family.names, family.hermitian, family.parameters = names, hermitian, (hermitian, relations)
    return family
