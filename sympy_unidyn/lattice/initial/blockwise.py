"""What all states of a lattice share: a string's value is found by taking in one block of sites after another."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from itertools import pairwise, product
from math import prod

import sympy as sp
from gmpy2 import mpq

from ...errors import InvalidInput, shown
from ...kernel.translates import Wavevector, phase
from ...scalars.exact import Coefficient
from ..models.model import Cell, Model, String
from ..models.notation import Notation
from ..models.symmetry import sorting_sign

Stop = tuple[int, bool]  # the site's translate in the first period, and whether its block ends there
Carry = tuple[Hashable, String]  # what the finished blocks gave, and the letters of the block under way


def wave_weights(momentum: Wavevector, period: Cell) -> dict[Cell, Coefficient]:
    """exp(iq·r) over the number of cells, for each cell r of a period. Empty if the phases of the periods cancel."""
    turns = [q * length / (2 * sp.pi) for q, length in zip(momentum, period, strict=False)]
    # A Float stands for the momentum that it is a rounding of.
    turns = [
        sp.Integer(round(x)) if x.is_number and x.has(sp.Float) and abs(x - round(x)) < 1e-12 else x
        for x in turns
    ]
    if any(x.is_number and not x.is_Integer for x in turns):
        return {}
    if not all(x.is_Integer for x in turns):
        raise InvalidInput(
            f"A sum with the momentum {shown(momentum)} has a value per cell only where that fits the state's "
            "period, and zero elsewhere. Give the momentum a value, such as pi."
        )
    exact = tuple(2 * sp.pi * x / length for x, length in zip(turns, period, strict=False))
    return {cell: phase(exact, cell) * mpq(1, prod(period)) for cell in product(*map(range, period))}


class LatticeState:
    """A state of a model's sites. It repeats after ``period`` cells along each axis, if that is not None."""

    is_product = False  # each site is a block, and an odd letter has no value
    period: Cell | None = None
    start: Hashable = 1

    def __init__(self, model: Model, notation: Notation) -> None:
        self.model, self.notation = model, notation

    def block(self, site: int) -> Cell:
        """Blocks are taken in the order of these keys."""
        raise NotImplementedError

    def absorbed(self, value: Hashable, letters: String) -> Hashable:
        """``value`` after one more block, which has these letters. None stands for zero."""
        raise NotImplementedError

    def closed(self, value: Hashable) -> Coefficient:
        return value

    def finished(self, value: Coefficient) -> Coefficient:
        """A sum of the values of many strings, in its shortest terms."""
        return value

    @cached_property
    def shifts(self) -> dict[int, Coefficient]:
        """The translations, as differences of sites, over which the observable is averaged, with their weights."""
        if not self.model.geometry.periodic:
            return {0: 1}
        weights = wave_weights(self.notation.momentum, self.period or ())
        return {self.model.geometry.site(cell, 0): weight for cell, weight in weights.items()}

    def home(self, site: int) -> int:
        if self.period is None:
            return site
        cell, sublattice = self.model.geometry.locate(site)
        return self.model.geometry.site([x % n for x, n in zip(cell, self.period, strict=True)], sublattice)

    def route(self, sites: Iterable[int]) -> list[tuple[int, Stop]]:
        """The sites to visit for a string on these, in order."""
        ordered = sorted((self.block(site), self.home(site), site) for site in sites)
        ends = [first[0] != second[0] for first, second in pairwise(ordered)] + [True]
        return [(site, (home, end)) for (_, home, site), end in zip(ordered, ends, strict=False)]

    def step(self, carry: Carry, stop: Stop, letter: int) -> Carry | None:
        (value, letters), (home, ends) = carry, stop
        letters += ((home, letter),) * (letter > 0)
        if not ends:
            return value, letters
        return None if (value := self.absorbed(value, letters)) is None else (value, ())

    def value(self, string: String) -> Coefficient:
        """The expectation value of a string where it stands."""
        letters, route, sign = dict(string), self.route(site for site, _ in string), 1
        carry: Carry = self.start, ()
        for site, stop in route:
            if (following := self.step(carry, stop, letters.get(site, 0))) is None:
                return 0
            carry = following
        if self.model.has_fermions:
            sign = sorting_sign(s for s, _ in route if self.model.alphabet(s).odd[letters.get(s, 0)])
        return self.closed(carry[0]) * sign
