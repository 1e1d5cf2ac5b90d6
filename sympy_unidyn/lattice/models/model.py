"""A Hamiltonian, its dissipators and an observable as plain integers: what both string engines start from.

A letter numbers one of a site's basis operators (see ``alphabets.py``): 1, 2 or 3 for X, Y or Z. A site is one
integer that is linear in the cell coordinates, and a monomial is one integer that is linear in the exponents:
a translation and a product of monomials are both additions.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from operator import mul
from typing import NamedTuple

from .alphabets import MODE, QUBIT, Alphabet, SiteKind, alphabet

String = tuple[tuple[int, int], ...]  # (site, letter), sorted
Weights = dict[int, int]  # a polynomial in the parameters: monomial -> integer
Terms = dict[String, Weights]
Cell = tuple[int, ...]
Letters = tuple[int, int, int]  # the numbers of X, Y and Z in a string

FIELD_BITS = 64
_FIELD = 1 << FIELD_BITS


def monomial(exponents: Iterable[int]) -> int:
    """The first exponent is that of the imaginary unit, and the others are those of the parameters."""
    return sum(exponent << (FIELD_BITS * place) for place, exponent in enumerate(exponents))


def exponents(code: int, count: int) -> tuple[int, ...]:
    """The inverse of ``monomial``. Those of a momentum's phases may be negative."""
    found = []
    for _ in range(count):
        code, digit = divmod(code + _FIELD // 2, _FIELD)
        found.append(digit - _FIELD // 2)
    return tuple(found)


def monomial_product(left: int, right: int) -> tuple[int, int]:
    """The product and its sign, with the square of the imaginary unit replaced by -1."""
    return (left + right - 2, -1) if left & right & 1 else (left + right, 1)


def letter_counts(factors: Iterable[tuple[object, int]]) -> Letters:
    letters = [letter for _, letter in factors]
    return letters.count(1), letters.count(2), letters.count(3)


@lru_cache(maxsize=1 << 14)
def _locate(site: int, dimension: int, sublattices: int) -> tuple[Cell, int]:
    code, sublattice = divmod(site, sublattices)
    return exponents(code, dimension)[::-1], sublattice


class Geometry(NamedTuple):
    """The sites. A finite system has dimension 0 and one sublattice for each subsystem."""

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

    def anchored_pair(self, left: String, right: String) -> tuple[String, String]:
        """Both moved together, so that the first site of either lies in cell 0."""
        shift = min(left + right, default=(0, 0))[0] // self.sublattices * self.sublattices
        return tuple((s - shift, letter) for s, letter in left), tuple(
            (s - shift, letter) for s, letter in right
        )

    def box(self, sites: Iterable[int]) -> tuple[Cell, Cell]:
        """The lowest and highest corner of the cells that hold ``sites``."""
        axes = list(zip(*[self.locate(site)[0] for site in sites], strict=True)) or [(0,)] * self.dimension
        return tuple(map(min, axes)), tuple(map(max, axes))


@dataclass(frozen=True)
class Model:
    """Integer multiples of H, the dissipators and A. The first two stand for the sum of all their translates.

    Layer n of a run is L**n A for these integer operators, divided by (2i)**n. Here L = [H, ·] - iD†, and D†X is
    the sum over the channels of their weights times left·X·right - {left·right, X}/2.

    The observable's momentum is π·``parity`` + Σ θ·``waves[k]``. The last parameters are the phases exp(iθ). With a
    momentum the identity sums to zero, and is in no layer.
    """

    geometry: Geometry
    conjugates: tuple[int, ...]  # for each parameter, the place of its complex conjugate among them
    hamiltonian: Terms
    observable: Terms
    channels: dict[tuple[String, String], Weights] = field(default_factory=dict)  # by (left, right)
    kinds: tuple[SiteKind, ...] = ()  # by sublattice; empty if all are Pauli sites or spins 1/2
    parity: Cell = ()
    waves: tuple[Cell, ...] = ()

    def alphabet(self, site: int) -> Alphabet:
        return alphabet(self.kinds[site % len(self.kinds)] if self.kinds else QUBIT)

    @cached_property
    def has_fermions(self) -> bool:
        return MODE in self.kinds

    @property
    def has_momentum(self) -> bool:
        return bool(self.parity or self.waves)

    @property
    def is_pauli_hamiltonian(self) -> bool:
        """Whether a step multiplies Pauli strings and does nothing else."""
        return not (self.kinds or self.channels or self.has_momentum)

    @property
    def counts_letters(self) -> bool:
        """Whether the sums by the numbers of X, Y and Z give the value in a uniform product state."""
        return not (self.kinds or self.has_momentum)

    @cached_property
    def letter_bits(self) -> int:
        """For a site in a row: a power of two, so that no site straddles two words."""
        largest = max((kind.dimension**2 for kind in self.kinds), default=4)
        return 1 << ((largest - 1).bit_length() - 1).bit_length()

    def anchored(self, string: String) -> tuple[String, int, int]:
        """The string as a layer lists it, with the monomial and the sign of exp(-iq·r) for its first cell r."""
        if not (self.geometry.periodic and string):
            return string, 0, 1
        code, sign = 0, 1
        if self.has_momentum:
            cell = self.geometry.locate(string[0][0])[0]
            code = monomial(-sum(map(mul, wave, cell)) for wave in self.waves)
            code <<= FIELD_BITS * (self.variables - len(self.waves))
            sign = 1 - 2 * (sum(map(mul, self.parity, cell)) & 1)
        return self.geometry.anchored(string), code, sign

    @property
    def variables(self) -> int:
        """The exponents in a monomial."""
        return 1 + len(self.conjugates)

    @cached_property
    def _is_real(self) -> bool:
        return self.conjugates == tuple(range(len(self.conjugates))) and not self.waves

    def conjugate(self, code: int) -> tuple[int, int]:
        """A monomial's complex conjugate, and its sign."""
        if not self._is_real:
            first, *others = exponents(code, self.variables)
            real = len(others) - len(self.waves)
            code = monomial([first, *(others[k] if k < real else -others[k] for k in self.conjugates)])
        return code, -1 if code & 1 else 1

    @cached_property
    def extents(self) -> set[Cell]:
        """By how many cells along each axis a term or a channel can enlarge a string's box."""
        strings = [*self.hamiltonian, *(left + right for left, right in self.channels)]
        boxes = (self.geometry.box(site for site, _ in string) for string in strings)
        found = {tuple(b - a for a, b in zip(low, high, strict=True)) for low, high in boxes}
        return found or {(0,) * self.geometry.dimension}

    def spread(self, order: int) -> Cell:
        """For each axis, a bound on the distance from a cell of the observable to one of its nested commutator."""
        low, high = self.geometry.box(site for string in self.observable for site, _ in string)
        return tuple(b - a + order * max(e) for a, b, *e in zip(low, high, *self.extents, strict=True))

    @cached_property
    def centre(self) -> Cell:
        """Twice the centre of the observable's box: the point that a local observable's symmetries fix."""
        low, high = self.geometry.box(site for string in self.observable for site, _ in string)
        return tuple(a + b for a, b in zip(low, high, strict=True))

    @cached_property
    def contacts(self) -> dict[tuple[int, int], list[tuple[String, int]]]:
        """For a sublattice and a Pauli letter on it: each term, and place in it, that anticommutes there."""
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
    norm: Weights | None = None  # the sum of |coefficient|**2 times the norms of the letters
    expectation: dict[Letters, Weights] | None = None


def add_into(total: Weights, code: int, value: int) -> None:
    value += total.get(code, 0)
    if value:
        total[code] = value
    else:
        total.pop(code, None)
