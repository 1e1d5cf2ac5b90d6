"""Transitions: the monomials (j, k) = |j⟩⟨k| of an n-level system, by position of the level.

The projectors sum to 1, so the first level's is written through the others.
"""

from functools import cache
from itertools import permutations

import sympy as sp
from gmpy2 import mpq

from ..scalars.exact import Coefficient
from .family import Band, Family, Generator, Local, LocalTerms


class Transition(Family):
    kind, rank = "transition", 4
    levels: tuple

    def __init__(self, levels: tuple) -> None:
        super().__init__()
        self.levels, self.parameters, self.dimension = levels, levels, len(levels)

    def multiply(self, left: Local, right: Local) -> LocalTerms:
        return self.generator((left[0], right[1])) if left[1] == right[0] else ()

    def generator(self, generator: Generator) -> LocalTerms:
        if generator == (0, 0):
            return ((None, 1), *(((j, j), -1) for j in range(1, len(self.levels))))
        return ((generator, 1),)

    def powers(self, local: Local) -> list[tuple[Generator, int]]:
        return [(local, 1)]

    def adjoint_generator(self, generator: Generator) -> Generator:
        return generator[::-1]

    def stems(self, name: str) -> dict[Generator, str]:
        return {(0, 0): f"{name}(,)"}

    def bands(self, generator: Generator, level: sp.Expr, dimension: sp.Expr) -> list[Band]:
        return [Band(generator[0] - generator[1], weight=level == generator[1])]

    def trace(self, local: Local) -> Coefficient:
        return mpq(1, self.dimension) if local[0] == local[1] else 0

    def diagonal(self) -> list[LocalTerms]:
        return [self.generator((j, j)) for j in range(1, len(self.levels))]

    def off_diagonal(self) -> list[Generator]:
        return list(permutations(range(len(self.levels)), 2))


@cache
def transition_family(levels: tuple, /) -> Transition:
    return Transition(levels)
