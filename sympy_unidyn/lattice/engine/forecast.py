"""What the later orders of a run will need, from the growth of the earlier ones.

The logarithm γ of the growth of the strings in one order is taken to fall as n**-β, with β fitted to the last two
stretches of orders. That covers exponential growth (β = 0), as in most models, and a power law (β = 1), as in
free ones. Rows and bytes follow the strings, times a fitted power of n for their rising cost per string.
"""

from collections.abc import Sequence
from math import exp, log
from typing import NamedTuple

from ...errors import LimitExceeded
from ..storage.memory import size_text

MOST_PASSES = 16  # that a forecast allows a step
TABLES = 1.5  # a step's tables at their peak, over its rows as they are in memory
SPILL = 4.0  # its runs at their peak when no table stays in memory, over its rows as they are on disk
ENTROPY = 0.8  # the bytes of a row on disk grow as this power of the order
EXPANDING = 0.5  # the part of a step's time that every pass takes again
SPILLING = 2.0  # the time that spilling adds when no table stays in memory, over that of the step
DOUBT = 1.1  # by how much a size may be off, for each order that it is ahead
_HORIZON = 200  # orders: a forecast further ahead is that of this one


class Size(NamedTuple):
    """Of one layer."""

    rows: float
    in_memory: float
    on_disk: float


class Needs(NamedTuple):
    """Of a whole run, at its peak."""

    memory: float  # for arrays
    disk: float
    least_disk: float  # with the most passes
    passes: int
    slowdown: float  # from passes and spilling


def _growth_trend(strings: Sequence[int]) -> tuple[float, float, float]:
    """γ, the order at which it holds, and β."""
    last = len(strings) - 1
    span = 2 * max(1, last // 8)  # even, since odd and even orders differ
    if last < 2 * span:
        return log(max(1, strings[-1]) / max(1, strings[0])) / max(last, 1), max(last, 1), 0
    a, b, c = (log(max(1, strings[last - k * span])) for k in (2, 1, 0))
    middle = last - span / 2
    if c <= b or b <= a:
        return max(0, c - b) / span, middle, 1
    return (c - b) / span, middle, min(3, max(0, log((b - a) / (c - b)) / log(middle / (middle - span))))


class Forecast:
    """From the ``strings`` of the orders so far, and the ``sizes`` of the last and of any that were measured."""

    def __init__(self, strings: Sequence[int], sizes: dict[int, Size], keep: bool, stored: bool) -> None:
        self._known, self._keep, self._stored = len(strings) - 1, keep, stored
        self._sizes = [sizes[self._known]]
        gamma, middle, beta = _growth_trend(strings)
        powers = [0.3, 1.0]
        earlier = min((n for n in sizes if n >= 0.7 * self._known), default=self._known)
        if earlier <= self._known - 2 and strings[earlier] and strings[-1]:
            ratios = (new / old for new, old in zip(sizes[self._known][:2], sizes[earlier][:2], strict=True))
            slopes = (log(r * strings[earlier] / strings[-1]) / log(self._known / earlier) for r in ratios)
            powers = [min(4, max(0, slope)) for slope in slopes]
        powers.append(powers[0] + ENTROPY)
        for order in range(self._known + 1, self._known + _HORIZON + 1):
            growth = exp(gamma * ((order - 0.5) / middle) ** -beta)
            scaled = zip(self._sizes[-1], powers, strict=True)
            self._sizes.append(Size(*(min(1e30, x * growth * (order / (order - 1)) ** k) for x, k in scaled)))

    def size(self, order: int) -> Size:
        return self._sizes[min(order - self._known, _HORIZON)]

    def _step(self, order: int, last: int, budget: float, room: float) -> Needs:
        """``room`` is the disk that the last known layer and the later ones may take."""
        first = self._known if self._keep else order - 1
        end = min(order + (self._keep or order < last), first + _HORIZON)
        layers, new = [self.size(n) for n in range(first, end)], self.size(order)
        held = 0 if self._stored else sum(layer.in_memory for layer in layers)
        tables = TABLES * new.in_memory
        # Layers leave memory before tables do.
        share = 1 if self._stored else min(1, max(0, held + tables - budget) / max(held, 1))
        fixed = share * sum(layer.on_disk for layer in layers)
        # A pass has 1/count of the tables. The square of their overflow fits the runs of the Ising models.
        counts = range(1, MOST_PASSES + 1)
        spilled = [max(0, 1 - count * budget / max(tables, 1)) ** 2 for count in counts]
        disks = [
            fixed + SPILL * new.on_disk * part / count for count, part in zip(counts, spilled, strict=True)
        ]
        passes = next((count for count in counts if disks[count - 1] <= room), MOST_PASSES)
        slowdown = 1 + EXPANDING * (passes - 1) + SPILLING * spilled[passes - 1]
        disk = max(disks[-1], min(room, disks[0]))
        return Needs(min(budget, held + tables), disk, disks[-1], passes, slowdown)

    def needs(self, last: int, budget: float, room: float) -> Needs:
        steps = [self._step(n, last, budget, room) for n in (last - 1, last) if n > self._known]
        return Needs(*map(max, zip(*steps, strict=True)))

    def later_work(self, last: int, budget: float, room: float) -> float:
        """The time of the steps after the next, over that of the next."""
        orders = range(self._known + 1, min(last, self._known + _HORIZON) + 1)
        works = [self.size(n).rows * n * self._step(n, last, budget, room).slowdown for n in orders]
        return sum(works[1:]) / works[0]

    def refuse_if_hopeless(self, last: int, budget: float, room: float, taken: float) -> None:
        """Raise if order ``last`` cannot fit even if the forecast is too high. ``taken`` is the rest of the limit."""
        least = self.needs(last, budget, room).least_disk
        if least <= max(room, 0) * DOUBT ** min(last - self._known, 20):
            return
        highest = self._known
        while self.needs(highest + 1, budget, room).least_disk * DOUBT <= room:
            highest += 1
        advice = " Keeping only the moments, and not the strings of every order, takes less." * self._keep
        raise LimitExceeded(
            f"Order {last} would need about {size_text(least + taken)} of disk, and the run may use "
            f"{size_text(room + taken)}. The highest order that fits is {highest}. Ask for that, or make room and "
            f"raise disk_limit.{advice}"
        )
