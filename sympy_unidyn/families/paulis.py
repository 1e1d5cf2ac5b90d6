"""Pauli operators: the monomials "x", "y" and "z" of one site."""

from ..scalars.exact import IMAGINARY
from .family import ONE, Family, Generator, Local, LocalTerms

DEFAULT_NAME = "sigma"


class Pauli(Family):
    kind, rank, dimension = "pauli", 3, 2

    def multiply(self, left: Local, right: Local) -> LocalTerms:
        if left == right:
            return ONE
        (third,) = set("xyz") - {left, right}
        return ((third, IMAGINARY if left + right in "xyzx" else -IMAGINARY),)

    def generator(self, generator: Generator) -> LocalTerms:
        return ((generator, 1),)

    def powers(self, local: Local) -> list[tuple[Generator, int]]:
        return [(local, 1)]

    def adjoint_generator(self, generator: Generator) -> Generator:
        return generator

    def stems(self, name: str) -> dict[Generator, str]:
        return {axis: axis.upper() if name == DEFAULT_NAME else f"{name}_{axis}" for axis in "xyz"}


PAULI = Pauli()
