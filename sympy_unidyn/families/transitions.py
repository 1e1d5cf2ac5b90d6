"""Transitions: the monomials (j, k) = |j⟩⟨k| of an n-level system, by position of the level.

The projectors sum to 1, so the first level's is written through the others.
"""

from functools import cache

from .family import Family, Generator, Local, LocalTerms


class Transition(Family):
    kind, rank = "transition", 4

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
        return {None: f"{name}(,)"}


@cache
def transition_family(levels: tuple, /) -> Transition:
    return Transition(levels)
