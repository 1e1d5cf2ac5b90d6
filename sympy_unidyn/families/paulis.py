"""Pauli operators: the monomials "x", "y" and "z" of one site."""

import sympy as sp

from ..scalars.exact import IMAGINARY, Coefficient
from .family import LADDER, ONE, Band, Family, Generator, Local, LocalTerms
from .spins import spins

DEFAULT_NAME = "sigma"


class Pauli(Family):
    kind, rank, dimension, levels = "pauli", 3, 2, (0, 1)
    pauli_scale = 1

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
        return {axis: axis.upper() if name == DEFAULT_NAME else f"{name}_{axis}" for axis in "zxy"}

    def bands(self, generator: Generator, level: sp.Expr, dimension: sp.Expr) -> list[Band]:
        return [b._replace(scale=2 * b.scale) for b in spins(LADDER, None).bands(generator, level, dimension)]

    def trace(self, local: Local) -> Coefficient:
        return 0

    def diagonal(self) -> list[LocalTerms]:
        return [self.generator("z")]


PAULI = Pauli()
