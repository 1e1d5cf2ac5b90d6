"""Large products and commutators of modes alone, or of Pauli strings alone, with each word held in one integer.

Coefficients become integers over a common denominator, grouped by their scalar monomial, so the inner loops do
nothing but integer arithmetic. The results equal those of ``plain_product``.

Python hashes an integer modulo 2**61 - 1, so words that are translates on a long chain would collide. The lowest
bits of a long word therefore hold the sum of a random tag for each of its operators, which products keep by themselves.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache, partial, reduce
from itertools import count, repeat
from math import comb, lcm, perm, prod
from operator import sub, xor
from random import Random
from typing import TYPE_CHECKING

from gmpy2 import mpq

from ..garbage import collector_paused
from ..limits import check_size, term_limit
from ..progress import tracked
from ..scalars.exact import IMAGINARY, Coefficient, Monomial, Scalar, from_terms, monomial_product, terms_of
from .dense_contractions import Rows, merging_tasks
from .sites import Site
from .words import Terms, Word

if TYPE_CHECKING:
    from .form import Form

FEWEST_TERMS = 4  # of either factor; with fewer, packing costs what it saves
_FEWEST_PAIRS = 100
_MOST_SITES = 400  # beyond, the integers are long and nearly empty
_MOST_MONOMIALS = 4  # for each word; longer coefficients are better multiplied once for each pair of words
_MOST_DERIVATIVES = 256  # of one word
_UNTAGGED_BITS = 40  # of a word
_TAG_BITS = 22
_DENOMINATOR_BITS = 512
_TESTS_PER_MEETING = 40  # tests of two bit masks that cost as much as one commutator of two words

# By the two monomials and a factor i; then by word.
Sums = dict[tuple[Monomial, Monomial, bool], dict[int, int]]


def bit_product(left: Form, right: Form, meetings: int | None = None) -> Terms | None:
    """The product of two plain forms; None if this is no quick way to it.

    With ``meetings``, the number of pairs of words that share a site, it is their commutator.
    """
    pairs = len(left.terms) * len(right.terms)
    if (pairs if meetings is None else meetings) < _FEWEST_PAIRS:
        return None
    if min(len(left.terms), len(right.terms)) < FEWEST_TERMS or len(left.sites | right.sites) > _MOST_SITES:
        return None
    sites = sorted(left.sites | right.sites, key=lambda site: site.key)
    if len({site.key for site in sites}) < len(sites):  # a clash, which the general product reports
        return None
    modes = all(site.family.ladder_ordered for site in sites)
    if not modes and not all(site.family.pauli_scale for site in sites):
        return None
    if any(form.size > _MOST_MONOMIALS * len(form.terms) for form in (left, right)):
        return None
    if not modes and meetings is not None and meetings * _TESTS_PER_MEETING < pairs:
        return None
    with collector_paused(pairs):
        if modes:
            return _Modes(sites, left.terms, right.terms).product(commutator=meetings is not None)
        return _pauli_product(sites, left.terms, right.terms, commutator=meetings is not None)


def _integer_terms(values: list[Coefficient]) -> tuple[list[list[tuple[Monomial, int]]], int]:
    """The terms of each value times a common denominator, and that. If it is too long, they stay fractions."""
    common = 1
    for denominator in {x.denominator for value in values for x in terms_of(value).values()}:
        common = lcm(common, int(denominator))
        if common.bit_length() > _DENOMINATOR_BITS:
            return [list(terms_of(value).items()) for value in values], 1
    return [[(m, int(x * common)) for m, x in terms_of(value).items()] for value in values], common


def _units(places: Iterable[int], tagged: bool) -> dict[int, int]:
    """For each place, the integer with that bit and its tag."""
    chance = Random(0)
    return {place: (1 << place) + (chance.getrandbits(_TAG_BITS) if tagged else 0) for place in places}


class _Words(dict[int, Word]):
    """Integers to words.

    ``fields[bit]`` is the lowest bit of the site that owns a bit, and the reader of its field, which gives the
    integer and the word of that site alone. ``without`` takes such an integer out of a word.
    """

    def __init__(self, fields: dict[int, tuple[int, Callable]], without: Callable[[int, int], int]) -> None:
        super().__init__({0: ()})
        self._fields, self._without = fields, without

    def __missing__(self, bits: int) -> Word:
        word = self[bits] = self.unpacked(bits)
        return word

    def unpacked(self, bits: int) -> Word:
        """Keeps only the beginnings of words, since whole words do not come again."""
        if not bits:
            return ()
        offset, read = self._fields[bits.bit_length() - 1]
        code, last = read(bits >> offset)
        return self[self._without(bits, code)] + last


def _collected(sums: Sums, denominator: int, words: _Words) -> Terms:
    """Multiply out the monomials, add up, and unpack the words."""
    totals: dict[Monomial, dict[int, int]] = {}
    for (first, second, imaginary), numbers in sums.items():
        monomial, factor = monomial_product(first, second)
        parts: Iterable = ((monomial, factor),)
        if imaginary or type(factor) is Scalar:
            parts = terms_of(from_terms({monomial: 1}) * factor * (IMAGINARY if imaginary else 1)).items()
        for monomial, factor in parts:
            target = totals.setdefault(monomial, {})
            if not target and factor == 1:
                target.update(numbers)
            else:
                for bits, number in numbers.items():
                    target[bits] = target.get(bits, 0) + number * factor
    present = dict.fromkeys(bits for numbers in totals.values() for bits, number in numbers.items() if number)
    check_size(len(present), "This product or commutator")
    if len(totals) > _MOST_MONOMIALS:
        polynomials: dict[int, list] = {bits: [] for bits in present}
        for monomial, numbers in totals.items():
            for bits, number in numbers.items():
                if number:
                    polynomials[bits].append((monomial, number))
        return {words.unpacked(bits): _coefficient(terms, denominator) for bits, terms in polynomials.items()}
    # A model with few parameters has few distinct coefficients, and words that share one object are written faster.
    shared = cache(lambda *numbers: _coefficient(zip(totals, numbers, strict=True), denominator))
    values = (
        map(shared, *(map(numbers.get, present, repeat(0)) for numbers in totals.values())) if present else ()
    )
    return dict(zip(map(words.unpacked, present), values, strict=True))


def _coefficient(terms: Iterable[tuple[Monomial, int]], denominator: int) -> Coefficient:
    return from_terms({m: x if denominator == 1 else mpq(x, denominator) for m, x in terms if x})


class _Budget:
    """Counts the entries of all the sums against the size limit."""

    def __init__(self, commutator: bool) -> None:
        self.job = "A commutator" if commutator else "A product of operators"
        self.activity = "Commuting" if commutator else "Multiplying"
        self.limit, self._entries = term_limit(), 0

    def grown(self, entries: int) -> None:
        # One word may have an entry for each pair of monomials.
        self._entries += entries
        if self._entries > self.limit * _MOST_MONOMIALS**2:
            check_size(self._entries, self.job)


class _Modes:
    """Bosons and fermions by Wick's theorem: A B = Σ_k :(A ∂ᵏ/∂aᵏ)(∂ᵏ/∂a†ᵏ B): / k!, over multi-indices k.

    A site has two fields, creators below annihilators: one bit each for a fermion, and wide enough for any sum of
    exponents for a boson. So a normal product is a sum of integers, and is zero if two fermion bits meet. Words are
    grouped by k, so pairs that do not contract are never formed. In a commutator k = 0 cancels, but for odd words.
    """

    def __init__(self, sites: list[Site], left: Terms, right: Terms) -> None:
        self._operands = left, right
        width = sum(max((max(x) for word in terms for _, x in word), default=0) for terms in (left, right))
        width = width.bit_length()
        self._places: dict[Site, tuple[int, int]] = {}  # the lowest bit, and the width of one field
        self._fermions = 0
        widths = [1 if site.fermionic else width for site in sites]
        tagged = 2 * sum(widths) > _UNTAGGED_BITS
        longest = sum(max(map(len, terms)) for terms in (left, right))
        offset = _TAG_BITS + (2 * longest << width).bit_length() if tagged else 0  # room for any sum of tags
        fields: dict[int, tuple[int, Callable]] = {}
        for site, bits in zip(sites, widths, strict=True):
            self._places[site] = offset, bits
            self._fermions |= 3 << offset if site.fermionic else 0
            fields |= dict.fromkeys(
                range(offset, offset + 2 * bits), (offset, cache(partial(self._factor, site)))
            )
            offset += 2 * bits
        self._units = _units((low + side * n for low, n in self._places.values() for side in (0, 1)), tagged)
        self._words = _Words(fields, sub)

    def _factor(self, site: Site, field: int) -> tuple[int, Word]:
        offset, width = self._places[site]
        down, up = divmod(field, 1 << width)
        return up * self._units[offset] + down * self._units[offset + width], ((site, (up, down)),)

    def product(self, commutator: bool) -> Terms | None:
        """None if the words are too long for this method."""
        left, right = self._operands
        (first, m), (second, n) = (_integer_terms(list(terms.values())) for terms in (left, right))
        orders = [(left, first, right, second, 1), (right, second, left, first, -1)]
        groups: list[tuple[list[Rows], list[Rows], int]] = []
        for one, xs, other, ys, sign in orders if commutator else orders[:1]:
            lefts, rights = self._derivatives(one, xs, 1, other), self._derivatives(other, ys, 0, one)
            if lefts is None or rights is None:
                return None
            alike = defaultdict(list)  # contractions of as many modes may leave the same words
            for k in lefts:
                if k in rights and (k or not commutator):
                    alike[self._order(k)].append(k)
            groups += [([lefts[k] for k in ks], [rights[k] for k in ks], sign) for ks in alike.values()]
            if commutator and sign == 1:
                groups.append(([self._odd(lefts[0])], [self._odd(rights[0])], 2))
        return _collected(self._normal_products(groups, _Budget(commutator)), m * n, self._words)

    def _order(self, k: int) -> int:
        return sum(local[0] for _, local in self._words[k])

    def _normal_products(self, groups: list[tuple[list[Rows], list[Rows], int]], budget: _Budget) -> Sums:
        """The sum of factor * :lefts[k] rights[k]: over the groups. A negative factor marks the exchanged order."""
        sums: Sums = defaultdict(dict)
        plans = [(*merging_tasks(lefts, rights), factor) for lefts, rights, factor in groups]
        work = ((task, factor) for _, tasks, factor in plans for task in tasks)
        for (u, (bits, _, x), rights), factor in tracked(
            work, budget.activity, sum(plan[0] for plan in plans)
        ):
            fermions, x = bits & self._fermions, x * factor
            for v, others in rights.items():
                target = sums[(v, u, False) if factor < 0 else (u, v, False)]
                held, before = target.get, len(target)
                for other, parities, y in others:
                    if not fermions & other:
                        word = bits + other
                        if (fermions & parities).bit_count() & 1:
                            target[word] = held(word, 0) - x * y
                        else:
                            target[word] = held(word, 0) + x * y
                if len(target) > before:
                    budget.grown(len(target) - before)
                    if len(target) > budget.limit:
                        check_size(len(target), budget.job)
        return sums

    def _odd(self, rows: Rows) -> Rows:
        odd = {
            m: [row for row in group if (row[0] & self._fermions).bit_count() & 1]
            for m, group in rows.items()
        }
        return {monomial: group for monomial, group in odd.items() if group}

    def _derivatives(
        self, terms: Terms, numbers: list[list], side: int, partner: Terms
    ) -> dict[int, Rows] | None:
        """By k, the rows (word, parities, number) of A ∂ᵏ/∂aᵏ / k! for side 1, or of ∂ᵏ/∂a†ᵏ A for side 0.

        ``parities`` has a bit set where an odd number of the word's fermions lie below, which gives the sign of
        merging another word into it. None if a word has too many derivatives.
        """
        met = {site for word in partner for site, local in word if local[1 - side]}
        result: dict[int, Rows] = defaultdict(lambda: defaultdict(list))
        units = self._units
        everything, ways = (1 << self._fermions.bit_length()) - 1, comb if side else perm
        for word, scalars in zip(terms, numbers, strict=True):
            bits = parities = 0
            for site, (up, down) in word:
                offset, width = self._places[site]
                bits += up * units[offset] + down * units[offset + width]
                if site.fermionic:
                    parities ^= (-2 * up << offset ^ -4 * down << offset) & everything
            variants = [(0, bits, parities, 1)]
            for site, local in word:
                if not local[side] or site not in met:
                    continue
                if len(variants) * (local[side] + 1) > _MOST_DERIVATIVES:
                    return None
                offset, width = self._places[site]
                unit, bit, code = units[offset], 1 << offset + side * width, units[offset + side * width]
                if site.fermionic:
                    # The operator first moves to the end of the word at which it contracts.
                    above = -2 * bit & everything
                    passed = self._fermions & (above if side else bit - 1)
                    variants += [
                        (k + unit, b - code, p ^ above, -x if (b & passed).bit_count() & 1 else x)
                        for k, b, p, x in variants
                    ]
                else:
                    variants += [
                        (k + j * unit, b - j * code, p, x * ways(local[side], j))
                        for k, b, p, x in variants
                        for j in range(1, local[side] + 1)
                    ]
            for monomial, number in scalars:
                for k, b, p, x in variants:
                    result[k][monomial].append((b, p, x * number))
        return result


_AXES = {"x": 1, "z": 2, "y": 3}


def _pauli_product(sites: list[Site], left: Terms, right: Terms, commutator: bool) -> Terms:
    """A string is i^y XᵃZᵇ, where y counts its Ys. So P P' = i^(y + y' - y'') (-1)^(b·a') P'', with P'' = P xor P'.

    A site has two bits, a below b. Two strings anticommute exactly when that phase is imaginary.
    """
    start = _TAG_BITS if 2 * len(sites) > _UNTAGGED_BITS else 0
    units = _units(range(start, start + 2 * len(sites)), tagged=start > 0)
    codes: dict[tuple, int] = {}
    fields: dict[int, tuple[int, Callable]] = {}
    for offset, site in zip(count(start, 2), sites):
        factors = {}
        for axis, field in _AXES.items():
            factor = site, site.family.generator(axis)[0][0]
            codes[factor] = (field & 1) * units[offset] ^ (field >> 1) * units[offset + 1]
            factors[field] = codes[factor], (factor,)
        fields[offset] = fields[offset + 1] = offset, factors.__getitem__
    low = (4 ** len(sites) - 1) // 3 << start
    scaled = any(site.family.pauli_scale != 1 for site in sites)

    def scale(word: Word) -> Coefficient:
        return prod(site.family.pauli_scale for site, _ in word)

    def rows_of(terms: Terms) -> tuple[Rows, int]:
        values = [value * scale(word) for word, value in terms.items()] if scaled else list(terms.values())
        numbers, denominator = _integer_terms(values)
        rows = defaultdict(list)
        for word, scalars in zip(terms, numbers, strict=True):
            bits = reduce(xor, map(codes.__getitem__, word), 0)
            for monomial, number in scalars:
                rows[monomial].append((bits, (bits & bits >> 1 & low).bit_count(), number))
        return rows, denominator

    (lefts, m), (rights, n) = rows_of(left), rows_of(right)
    sums: Sums = defaultdict(dict)
    budget = _Budget(commutator)
    rows = [(u, row) for u, group in lefts.items() for row in group]
    for u, (bits, ys, x) in tracked(rows, budget.activity):
        z_bits = bits >> 1 & low
        crossed, signed = z_bits | (bits & low) << 1, (2 * x, -2 * x) if commutator else (x, -x)
        for v, others in rights.items():
            if commutator and not (others := [row for row in others if (crossed & row[0]).bit_count() & 1]):
                continue
            targets = sums[u, v, False], sums[u, v, True]
            before = len(targets[0]) + len(targets[1])
            for other, more, y in others:
                word = bits ^ other
                phase = ys + more - (word & word >> 1 & low).bit_count() + 2 * (z_bits & other).bit_count()
                target = targets[phase & 1]
                target[word] = target.get(word, 0) + signed[phase >> 1 & 1] * y
            budget.grown(len(targets[0]) + len(targets[1]) - before)
            if (most := max(len(targets[0]), len(targets[1]))) > budget.limit:
                check_size(most, budget.job)
    terms = _collected({key: numbers for key, numbers in sums.items() if numbers}, m * n, _Words(fields, xor))
    return {word: value * (1 / mpq(scale(word))) for word, value in terms.items()} if scaled else terms
