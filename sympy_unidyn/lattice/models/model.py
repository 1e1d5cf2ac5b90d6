"""A Hamiltonian and an observable as plain integers: what both Pauli engines start from.

A letter is 1, 2 or 3 for X, Y or Z, so that the product of two letters is their exclusive or. A site is one
integer that is linear in the cell coordinates, and a monomial is one integer that is linear in the exponents:
a translation and a product of monomials are both additions.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

String = tuple[tuple[int, int], ...]  # (site, letter), sorted
Weights = dict[int, int]  # a polynomial in the parameters: monomial -> integer
Terms = dict[String, Weights]
Cell = tuple[int, ...]
Letters = tuple[int, int, int]  # the numbers of X, Y and Z in a string

FIELD_BITS = 64
_FIELD = 1 << FIELD_BITS

# The product of letters a and b is i**PHASE[4*a + b] times the letter a ^ b. An odd entry: they anticommute.
PHASE = (0, 0, 0, 0, 0, 0, 1, 3, 0, 3, 0, 1, 0, 1, 3, 0)


def monomial(exponents: Iterable[int]) -> int:
    """The first exponent is that of the imaginary unit, and the others are those of the parameters."""
    return sum(exponent << (FIELD_BITS * place) for place, exponent in enumerate(exponents))


def exponents(code: int, count: int) -> tuple[int, ...]:
    return tuple((code >> (FIELD_BITS * place)) & (_FIELD - 1) for place in range(count))


def monomial_product(left: int, right: int) -> tuple[int, int]:
    """The product and its sign, with the square of the imaginary unit replaced by -1."""
    return (left + right - 2, -1) if left & right & 1 else (left + right, 1)


def letter_counts(factors: Iterable[tuple[object, int]]) -> Letters:
    letters = [letter for _, letter in factors]
    return letters.count(1), letters.count(2), letters.count(3)


@lru_cache(maxsize=1 << 14)
def _locate(site: int, dimension: int, sublattices: int) -> tuple[Cell, int]:
    code, sublattice = divmod(site, sublattices)
    cell = []
    for _ in range(dimension):
        code, digit = divmod(code + _FIELD // 2, _FIELD)
        cell.append(digit - _FIELD // 2)
    return tuple(cell[::-1]), sublattice


class Geometry(NamedTuple):
    """The sites. A finite system has dimension 0 and one sublattice for each spin."""

    dimension: int
    sublattices: int
    periodic: bool  # the observable is summed over all translations

    def site(self, cell: Sequence[int], sublattice: int) -> int:
        code = 0
        for coordinate in cell:
            code = code * _FIELD + coordinate
        return code * self.sublattices + sublattice

    def locate(self, site: int) -> tuple[Cell, int]:
        return _locate(site, self.dimension, self.sublattices)

    def anchored(self, string: String) -> String:
        """The translate whose first site lies in cell 0."""
        shift = string[0][0] // self.sublattices * self.sublattices if string else 0
        return tuple([(site - shift, letter) for site, letter in string]) if shift else string

    def box(self, sites: Iterable[int]) -> tuple[Cell, Cell]:
        """The lowest and highest corner of the cells that hold ``sites``."""
        axes = list(zip(*[self.locate(site)[0] for site in sites], strict=True)) or [(0,)] * self.dimension
        return tuple(map(min, axes)), tuple(map(max, axes))


@dataclass(frozen=True)
class Model:
    """Integer multiples of H and A. The Hamiltonian stands for the sum of all its translates.

    Layer n of a run is L**n A for these integer operators, divided by (2i)**n.
    """

    geometry: Geometry
    conjugates: tuple[int, ...]  # for each parameter, the place of its complex conjugate among them
    hamiltonian: Terms
    observable: Terms

    @property
    def variables(self) -> int:
        """The exponents in a monomial."""
        return 1 + len(self.conjugates)

    @cached_property
    def _is_real(self) -> bool:
        return self.conjugates == tuple(range(len(self.conjugates)))

    def conjugate(self, code: int) -> tuple[int, int]:
        """A monomial's complex conjugate, and its sign."""
        if not self._is_real:
            first, *others = exponents(code, self.variables)
            code = monomial([first, *(others[place] for place in self.conjugates)])
        return code, -1 if code & 1 else 1

    @cached_property
    def extents(self) -> set[Cell]:
        """By how many cells along each axis a term of the Hamiltonian can enlarge a string's box."""
        boxes = (self.geometry.box(site for site, _ in string) for string in self.hamiltonian)
        found = {tuple(b - a for a, b in zip(low, high, strict=True)) for low, high in boxes}
        return found or {(0,) * self.geometry.dimension}

    @cached_property
    def centre(self) -> Cell:
        """Twice the centre of the observable's box: the point that a local observable's symmetries fix."""
        low, high = self.geometry.box(site for string in self.observable for site, _ in string)
        return tuple(a + b for a, b in zip(low, high, strict=True))

    @cached_property
    def contacts(self) -> dict[tuple[int, int], list[tuple[String, int]]]:
        """For a sublattice and a letter on it: each term, and place in it, that anticommutes there."""
        found: dict[tuple[int, int], list[tuple[String, int]]] = {}
        for string in self.hamiltonian:
            for place, (site, own) in enumerate(string):
                for letter in {1, 2, 3} - {own}:
                    found.setdefault((site % self.geometry.sublattices, letter), []).append((string, place))
        return found


@dataclass
class Sums:
    """What is known of one layer without its strings. ``None`` marks a sum that was not asked for."""

    strings: int = 0
    norm: Weights | None = None  # the sum of |coefficient|**2
    expectation: dict[Letters, Weights] | None = None


def add_into(total: Weights, code: int, value: int) -> None:
    value += total.get(code, 0)
    if value:
        total[code] = value
    else:
        total.pop(code, None)
