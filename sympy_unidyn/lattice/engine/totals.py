"""Moments, expectation values and string counts, summed shard by shard."""

from collections.abc import Iterator
from math import prod

import numpy as np

from ...limits import check_size
from ..arrays import Rows, Words
from ..automaton import START, Automaton
from ..compiled import merge
from ..models.alphabets import SiteKind, alphabet
from ..models.model import Model, add_into, monomial, monomial_product
from ..models.symmetry import Group
from ..storage.blocks import WORD
from ..storage.layer import Layout
from ..storage.memory import Memory
from ..storage.records import Totals, Wanted


class _Pairs:
    """Two codes for each monomial, whose sum determines the left one times the conjugate of the right one.

    They are the exponents in a mixed radix if the sum fits in a word, and otherwise the monomials' numbers.
    """

    def __init__(self, model: Model, monomials: list[int]) -> None:
        self._model, self._monomials = model, monomials
        # A bias makes every field positive, though the phases of a momentum have exponents of both signs.
        bias = monomial([1 << 62] * model.variables)
        data = b"".join((code + bias).to_bytes(8 * model.variables, "little") for code in monomials)
        left = np.frombuffer(data, WORD).reshape(-1, model.variables) - (1 << 62)
        right = left[:, [0, *(1 + place for place in model.conjugates)]]
        right[:, 0] *= 3  # the conjugate of i
        right[:, model.variables - len(model.waves) :] *= -1
        lows = left.min(0, initial=0), right.min(0, initial=0)
        left, right, self._lowest = left - lows[0], right - lows[1], lows[0] + lows[1]
        self._radix = (left.max(0, initial=0) + right.max(0, initial=0) + 1).tolist()
        self._by_number = prod(self._radix) >= 1 << 62
        if self._by_number:
            self.codes = np.arange(len(monomials), dtype=np.int64) << np.array([[31], [0]])
        else:
            self._units = np.cumprod([1, *self._radix[:-1]])
            self.codes = np.array([left, right]) @ self._units

    def products(self, codes: list[int]) -> Iterator[tuple[int, int]]:
        """The monomial and the sign for each sum of codes."""
        if self._by_number:
            for code in codes:
                right, flip = self._model.conjugate(self._monomials[code % (1 << 31)])
                code, sign = monomial_product(self._monomials[code >> 31], right)
                yield code, sign * flip
            return
        powers = np.array(codes, np.int64)[:, None] // self._units % self._radix
        signs = (1 - (powers[:, 0] & 2)).tolist()
        powers[:, 0] &= 1
        lowest = monomial(self._lowest.tolist())
        yield from zip((code + lowest for code in _integers(powers)), signs, strict=True)


def _times_norm(product: int, kind: SiteKind, letter: int) -> int:
    return product * alphabet(kind).norms[letter]


class Surveyor:
    """One thread's running sums over the shards of a layer."""

    def __init__(
        self, model: Model, group: Group, layout: Layout, monomials: list[int], wanted: Wanted, memory: Memory
    ) -> None:
        self._monomials, self._memory = monomials, memory
        self._settings = layout.monomial_bits, layout.stabilizer_bits, layout.tag_bits, len(group)
        self._model, self._pairs = model, _Pairs(model, monomials)
        self._norm_slots = wanted.norm * max(1024, 16 * len(monomials))
        # The state has every symmetry that only moves sites, so an observable that is odd under one has no value.
        odd = any(g.character < 0 and not g.letters for g in group)
        self._expectation_slots = 1024 * (wanted.expectation and model.counts_letters and not odd)
        self._layout, self._letter_norms = layout, Automaton(1, _times_norm, 1 << layout.letter_bits)
        self._weighs_letters = wanted.norm and any(max(alphabet(kind).norms) > 1 for kind in model.kinds)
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

    def _classes(self, rows: Rows, words: int) -> Words:
        """For each row, the number of the product of its letters' norms. Empty if every norm is 1."""
        if not self._weighs_letters:
            return np.zeros(0, np.int64)
        layout, states = self._layout, np.full(len(rows), START, np.int32)
        occupied = np.bitwise_or.reduce(rows[:, :words], keepdims=True)
        for place in range((64 * words - layout.tag_bits) // layout.letter_bits):
            if layout.letters(occupied, place)[0]:
                kind = self._model.alphabet(place).kind
                states = self._letter_norms.advance(states, kind, layout.letters(rows, place))
        return states.astype(np.int64)

    def survey(self, rows: Rows, words: int) -> tuple[int, int]:
        """Add gathered rows to the sums. Returns their ``weight_bits`` and ``longest``."""
        if rows.shape[1] - words > self._limbs:
            self._drain()
            self._allocate(rows.shape[1] - words)
        self._tally[merge.WEIGHT_BITS] = self._tally[merge.LONGEST] = start = 0
        settings, classes = np.array((words, *self._settings), np.int64), self._classes(rows, words)
        while True:
            tables = self._norms, self._expectations, self._used, self._tally, self._magnitudes
            start = merge.survey(rows, start, settings, self._pairs.codes, *tables, classes)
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
        """Move the tables' unsigned sums into the totals, with their signs and factors."""
        totals = self._totals
        # The sums of a row with itself, and those of two different rows, which were paired in one order only.
        by_code: dict[int, list[int]] = {}
        for kind, code, value in _entries(self._norms):
            label, kind = divmod(kind, 1 << merge.CLASS_SHIFT)
            value *= self._letter_norms.values[label or START]
            by_code.setdefault(code, [0, 0])[kind >> 1 & 1] += (kind >> 2) * (-value if kind & 1 else value)
        products = self._pairs.products(list(by_code))
        for (code, sign), (same, different) in zip(products, by_code.values(), strict=True):
            conjugate, flip = self._model.conjugate(code)
            add_into(totals.norm, code, sign * (same + different))
            add_into(totals.norm, conjugate, sign * flip * different)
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


def _integers(words: Rows) -> list[int]:
    """Each row as one unsigned integer."""
    data, size = words.astype(WORD).tobytes(), 8 * words.shape[1]
    return [int.from_bytes(data[at : at + size], "little") for at in range(0, len(data), size)]


def _entries(table: Rows) -> Iterator[tuple[int, int, int]]:
    """Empty a table of sums, giving each key's two words and its sum."""
    places = np.flatnonzero(table[:, 0])
    entries = table[places]
    table[places] = 0
    return zip(entries[:, 0].tolist(), entries[:, 1].tolist(), _integers(entries[:, 2:]), strict=True)
