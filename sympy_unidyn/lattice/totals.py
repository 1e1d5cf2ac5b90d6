"""Moments, expectation values and string counts, summed shard by shard."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..limits import check_size
from . import merge
from .blocks import WORD
from .layer import Layout
from .memory import Memory
from .model import Model, Polynomial, Sums, add_into, add_square_term
from .plan import pair_codes, pair_monomial
from .symmetry import Group


class Wanted(NamedTuple):
    rows: bool
    norm: bool
    expectation: bool


@dataclass
class Totals:
    """Sums over some shards. The norm is still to be divided by the group's size."""

    strings: int = 0
    norm: Polynomial = field(default_factory=dict)
    expectation: dict[tuple[int, int, int], Polynomial] = field(default_factory=dict)
    used: set[int] = field(default_factory=set)  # places in the list of monomials

    def include(self, other: "Totals") -> None:
        self.strings += other.strings
        self.used |= other.used
        for code, value in other.norm.items():
            add_into(self.norm, code, value)
        for letters, weights in other.expectation.items():
            for code, value in weights.items():
                add_into(self.expectation.setdefault(letters, {}), code, value)

    def sums(self, group: Group, wanted: Wanted) -> Sums:
        norm = {code: value // len(group) for code, value in self.norm.items()}
        return Sums(
            self.strings, norm if wanted.norm else None, self.expectation if wanted.expectation else None
        )


class Surveyor:
    """One thread's running sums over the shards of a layer."""

    def __init__(
        self, model: Model, group: Group, layout: Layout, monomials: list[int], wanted: Wanted, memory: Memory
    ) -> None:
        self._monomials, self._memory = monomials, memory
        self._settings = layout.monomial_bits, layout.stabilizer_bits, layout.tag_bits, len(group)
        self._codes, self._radix = pair_codes(monomials, model.parameters + 1)
        self._norm_slots = wanted.norm * max(1024, 16 * len(monomials))
        # The state has every symmetry of the lattice, so an odd observable has no expectation in it.
        self._expectation_slots = 1024 * (wanted.expectation and all(g.character > 0 for g in group))
        self._used = np.zeros(len(monomials), np.int64)
        self._tally = np.zeros(merge.TALLY_WORDS, np.int64)
        self._totals = Totals()
        self._allocate(1)

    def _allocate(self, limbs: int) -> None:
        # One limb more than a summand needs leaves room for 2**64 of them.
        self._limbs = limbs
        self._norms = self._memory.zeros(self._norm_slots, 2 + 2 * limbs + 1)
        self._expectations = self._memory.zeros(self._expectation_slots, 2 + limbs + 1)
        self._magnitudes = self._memory.zeros(len(self._monomials), 3 + limbs)

    def survey(self, rows: np.ndarray, words: int) -> tuple[int, int]:
        """Add gathered rows to the sums. Returns their ``weight_bits`` and ``longest``."""
        if rows.shape[1] - words > self._limbs:
            self._drain()
            self._allocate(rows.shape[1] - words)
        self._tally[merge.WEIGHT_BITS] = self._tally[merge.LONGEST] = start = 0
        settings = np.array((words, *self._settings), np.int64)
        while True:
            tables = self._norms, self._expectations, self._used, self._tally, self._magnitudes
            start = merge.survey(rows, start, settings, self._codes, *tables)
            if start == len(rows):
                return int(self._tally[merge.WEIGHT_BITS]), int(self._tally[merge.LONGEST])
            # A table is half full. Larger ones are drained less often, so they grow while memory allows.
            most = self._memory.budget // 256
            if 4 * self._tally[merge.NORM_ENTRIES] > self._norm_slots and self._norms.nbytes < most:
                self._norm_slots *= 4
            if 4 * self._tally[merge.EXPECTATION_ENTRIES] > self._expectation_slots:
                self._expectation_slots *= 4 if self._expectations.nbytes < most else 1
            self._drain()
            self._allocate(self._limbs)

    def _drain(self) -> None:
        totals = self._totals
        by_code: dict[int, int] = {}
        for kind, code, value in _entries(self._norms):
            value *= (kind >> 2) * (2 if kind & 2 else 1) * (-1 if kind & 1 else 1)
            by_code[code] = by_code.get(code, 0) + value
        for code, value in by_code.items():
            add_square_term(totals.norm, pair_monomial(code, self._monomials, self._radix), value)
        check_size(len(totals.norm), "a moment")
        bits, size = merge.COUNT_BITS, 1 << merge.COUNT_BITS
        for kind, counts, value in _entries(self._expectations):
            letters = counts % size, (counts >> bits) % size, counts >> (2 * bits)
            code = self._monomials[kind // 2 - 1]
            add_into(totals.expectation.setdefault(letters, {}), code, -value if kind & 1 else value)
        totals.strings += int(self._tally[merge.STRINGS])
        self._tally[[merge.STRINGS, merge.NORM_ENTRIES, merge.EXPECTATION_ENTRIES]] = 0

    def take(self) -> Totals:
        """The sums since the last call."""
        self._drain()
        totals, self._totals = self._totals, Totals()
        totals.used = set(np.flatnonzero(self._used).tolist())
        return totals


def _entries(table: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """Empty a table of sums, yielding each key's two words and its sum."""
    places = np.flatnonzero(table[:, 0])
    keys, data = table[places, :2].tolist(), table[places, 2:].astype(WORD).tobytes()
    table[places] = 0
    size = 8 * (table.shape[1] - 2)
    for index, (first, second) in enumerate(keys):
        yield first, second, int.from_bytes(data[index * size : (index + 1) * size], "little")
