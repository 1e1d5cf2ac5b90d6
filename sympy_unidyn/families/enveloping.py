"""Products in the enveloping algebra of a Lie algebra, in the basis of ordered monomials x_0^a x_1^b …"""

from collections.abc import Mapping, Sequence
from math import comb

from ..limits import BITS_PER_TERM, check_size
from ..scalars.exact import Coefficient
from .family import Family, Generator, Local, LocalTerms, collected

Linear = Sequence[tuple[int | None, Coefficient]]  # a combination of generators, by position, and of 1 (None)

_JOB = "Ordering these powers, with the terms on the way,"


class Enveloping(Family):
    """A monomial is its tuple of exponents. ``table[j, k]`` is [x_j, x_k]; unlisted pairs commute."""

    def __init__(self, generators: Sequence[Generator], table: Mapping[tuple[int, int], Linear]) -> None:
        super().__init__()
        self.generators = tuple(generators)
        self._table: dict[tuple, Linear] = dict(table.items())
        self._table.update({(k, j): [(m, -x) for m, x in value] for (j, k), value in table.items()})

    def unit(self, position: int, exponent: int = 1) -> Local:
        return tuple(exponent * (j == position) for j in range(len(self.generators))) if exponent else None

    def generator(self, generator: Generator) -> LocalTerms:
        return ((self.unit(self.generators.index(generator)), 1),)

    def powers(self, local: Local) -> list[tuple[Generator, int]]:
        return [(g, power) for g, power in zip(self.generators, local, strict=True) if power]

    def commuted(self, position: int, linear: Linear) -> Linear:
        """[x_position, linear]."""
        return collected((m, x * y) for k, x in linear for m, y in self._table.get((position, k), ()))

    def _check_passing(self, position: int, power: int, linear: Linear) -> None:
        """Refuse to move ``linear`` past a high power of a generator if their commutators never end.

        That gives ``power`` terms of as many bits. A later generator among them must pass each power in its turn.
        """
        later = False
        for _ in self.generators:
            linear = self.commuted(position, linear)
            later = later or any(k is not None and k > position for k, _ in linear)
        if self.commuted(position, linear):
            check_size(power * (1 + power // BITS_PER_TERM + later * power**2 // 50), _JOB)

    def multiply(self, left: Local, right: Local) -> LocalTerms:
        """Move one generator at a time by x^n y = Σ_r C(n, r) (ad_x^r y) x^(n - r), which keeps recursion shallow."""
        last = max(j for j, power in enumerate(left) if power)
        first = min(j for j, power in enumerate(right) if power)
        if last <= first:
            return ((tuple(a + b for a, b in zip(left, right, strict=True)), 1),)
        if sum(right) > 1:
            terms: LocalTerms = ((left, 1),)
            remaining = sum(right)
            for position, power in enumerate(right):
                for _ in range(power):
                    check_size(len(terms) * remaining, _JOB)
                    remaining -= 1
                    terms = self.times(terms, ((self.unit(position), 1),))
            return terms
        power = left[last]
        head = left[:last] + (0,) * (len(left) - last) if any(left[:last]) else None
        linear: Linear = [(first, 1)]
        parts: list[tuple[Local, Coefficient]] = []
        if power > 100:
            self._check_passing(last, power, linear)
        for r in range(power + 1):
            middle = tuple((None if k is None else self.unit(k), x * comb(power, r)) for k, x in linear)
            parts += self.times(self.times(((head, 1),), middle), ((self.unit(last, power - r), 1),))
            if not (linear := self.commuted(last, linear)):
                break
        return collected(parts)
