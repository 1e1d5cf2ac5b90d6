"""Moments, expectation values and string counts, summed shard by shard."""

from collections.abc import Iterator
from math import prod

import numpy as np

from ..limits import check_size
from . import merge
from .blocks import WORD
from .layer import Layout
from .memory import Memory
from .model import Model, add_into, exponents, monomial, monomial_product
from .state import Totals, Wanted
from .symmetry import Group


class _Pairs:
    """Two codes for each monomial, whose sum determines the left one times the conjugate of the right one.

    They are the exponents in a mixed radix if the sum fits in a word, and otherwise the monomials' numbers.
    """

    def __init__(self, model: Model, monomials: list[int]) -> None:
        self._model, self._monomials = model, monomials
        left = [exponents(code, model.variables) for code in monomials]
        right = [
            (3 * powers[0], *(powers[1 + place] for place in model.conjugates)) for powers in left
        ]  # -i = i**3
        self._radix = [2 * max(column) + 1 for column in zip(*left, *right, strict=True)]
        self._by_number = prod(self._radix) >= 1 << 62
        if self._by_number:
            self.codes = np.arange(len(monomials), dtype=np.int64) << np.array([[31], [0]])
        else:
            units = [prod(self._radix[:place]) for place in range(model.variables)]
            self.codes = np.array([left, right], np.int64).reshape(2, -1, len(units)) @ np.array(units)

    def product(self, code: int) -> tuple[int, int]:
        """The monomial and its sign."""
        if self._by_number:
            right, flip = self._model.conjugate(self._monomials[code % (1 << 31)])
            code, sign = monomial_product(self._monomials[code >> 31], right)
            return code, sign * flip
        powers = []
        for base in self._radix:
            code, power = divmod(code, base)
            powers.append(power)
        return monomial([powers[0] & 1, *powers[1:]]), -1 if powers[0] & 2 else 1


class Surveyor:
    """One thread's running sums over the shards of a layer."""

    def __init__(
        self, model: Model, group: Group, layout: Layout, monomials: list[int], wanted: Wanted, memory: Memory
    ) -> None:
        self._monomials, self._memory = monomials, memory
        self._settings = layout.monomial_bits, layout.stabilizer_bits, layout.tag_bits, len(group)
        self._model, self._pairs = model, _Pairs(model, monomials)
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
            start = merge.survey(rows, start, settings, self._pairs.codes, *tables)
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
        by_code: dict[tuple[int, int], int] = {}
        for kind, code, value in _entries(self._norms):
            by_code[code, kind & 2] = by_code.get((code, kind & 2), 0) + (kind >> 2) * (
                -value if kind & 1 else value
            )
        for (code, two_rows), value in by_code.items():
            code, sign = self._pairs.product(code)
            add_into(totals.norm, code, sign * value)
            if two_rows:  # they were paired in one order only
                code, flip = self._model.conjugate(code)
                add_into(totals.norm, code, sign * flip * value)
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
