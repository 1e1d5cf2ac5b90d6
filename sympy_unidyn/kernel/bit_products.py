"""Large products and commutators of modes alone, or of Pauli strings alone, with each word held in one integer.

Coefficients become integers over a common denominator, grouped by their scalar monomial, so the inner loops do
nothing but integer arithmetic. The results equal those of ``plain_product``.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from math import comb, lcm, perm, prod
from typing import TYPE_CHECKING

from gmpy2 import mpq

from ..families.family import Local
from ..garbage import collector_paused
from ..limits import check_size, term_limit
from ..progress import tracked
from ..scalars.exact import IMAGINARY, Coefficient, Monomial, Scalar, from_terms, monomial_product, terms_of
from .sites import Site
from .words import Terms, Word

if TYPE_CHECKING:
    from .form import Form

FEWEST_TERMS = 4  # of either factor; with fewer, packing costs what it saves
_FEWEST_PAIRS = 100
_MOST_SITES = 400  # beyond, the integers are long and nearly empty
_MOST_MONOMIALS = 4  # for each word; longer coefficients are better multiplied once for each pair of words
_MOST_DERIVATIVES = 256  # of one word
_DENOMINATOR_BITS = 512
_TESTS_PER_MEETING = 40  # tests of two bit masks that cost as much as one commutator of two words

Rows = dict[Monomial, list[tuple]]  # by scalar monomial; a row ends with its number
Sums = dict[
    tuple[Monomial, Monomial, bool], dict[int, int]
]  # by the two monomials and a factor i; then by word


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


class _Words(dict[int, Word]):
    """Integers to words. ``fields[bit]`` is the site that owns a bit, its lowest bit, and the reader of its field."""

    def __init__(self, fields: list[tuple[Site, int, Callable[[int], Local]]]) -> None:
        super().__init__({0: ()})
        self._fields = fields

    def __missing__(self, bits: int) -> Word:
        site, offset, local = self._fields[bits.bit_length() - 1]
        last = bits >> offset << offset
        word = self[bits] = (
            ((site, local(bits >> offset)),) if last == bits else self[bits - last] + self[last]
        )
        return word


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
    polynomials: dict[int, dict] = defaultdict(dict)
    for monomial, numbers in totals.items():
        for bits, number in numbers.items():
            if number:
                polynomials[bits][monomial] = number if denominator == 1 else mpq(number, denominator)
    check_size(len(polynomials), "This product or commutator")
    return {words[bits]: from_terms(terms) for bits, terms in polynomials.items()}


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
        fields: list = []
        for site in sites:
            bits = 1 if site.fermionic else width
            self._places[site] = len(fields), bits
            self._fermions |= 3 << len(fields) if site.fermionic else 0
            fields += [(site, len(fields), lambda x, n=bits: (x & ((1 << n) - 1), x >> n))] * (2 * bits)
        self._words = _Words(fields)

    def product(self, commutator: bool) -> Terms | None:
        """None if the words are too long for this method."""
        left, right = self._operands
        (first, m), (second, n) = (_integer_terms(list(terms.values())) for terms in (left, right))
        orders = [(left, first, right, second, 1), (right, second, left, first, -1)]
        groups = []
        for one, xs, other, ys, sign in orders if commutator else orders[:1]:
            lefts, rights = self._derivatives(one, xs, 1, other), self._derivatives(other, ys, 0, one)
            if lefts is None or rights is None:
                return None
            groups += [(lefts[k], rights[k], sign) for k in lefts if k in rights and (k or not commutator)]
            if commutator and sign == 1:
                groups.append((self._odd(lefts[0]), self._odd(rights[0]), 2))
        return _collected(self._normal_products(groups, _Budget(commutator)), m * n, self._words)

    def _normal_products(self, groups: list[tuple[Rows, Rows, int]], budget: _Budget) -> Sums:
        """The sum of factor * :left right: over the groups. A negative factor marks the exchanged order."""
        sums: Sums = defaultdict(dict)
        work = [(u, row, rights, n) for lefts, rights, n in groups for u in lefts for row in lefts[u]]
        for u, (bits, _, x), rights, factor in tracked(work, budget.activity):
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
        everything, count = (1 << self._fermions.bit_length()) - 1, comb if side else perm
        for word, scalars in zip(terms, numbers, strict=True):
            bits = parities = 0
            for site, (up, down) in word:
                offset, width = self._places[site]
                bits += (up + (down << width)) << offset
                if site.fermionic:
                    parities ^= (-2 * up << offset ^ -4 * down << offset) & everything
            variants = [(0, bits, parities, 1)]
            for site, local in word:
                if not local[side] or site not in met:
                    continue
                if len(variants) * (local[side] + 1) > _MOST_DERIVATIVES:
                    return None
                offset, width = self._places[site]
                unit, bit = 1 << offset, 1 << offset + side * width
                if site.fermionic:
                    # The operator first moves to the end of the word at which it contracts.
                    above = -2 * bit & everything
                    passed = self._fermions & (above if side else bit - 1)
                    variants += [
                        (k + unit, b - bit, p ^ above, -x if (b & passed).bit_count() & 1 else x)
                        for k, b, p, x in variants
                    ]
                else:
                    variants += [
                        (k + j * unit, b - j * bit, p, x * count(local[side], j))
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
    codes: dict[tuple, int] = {}
    fields: list = []
    for number, site in enumerate(sites):
        monomials = {code: site.family.generator(axis)[0][0] for axis, code in _AXES.items()}
        codes.update({(site, local): code << 2 * number for code, local in monomials.items()})
        fields += [(site, 2 * number, monomials.__getitem__)] * 2
    low = (4 ** len(sites) - 1) // 3
    scaled = any(site.family.pauli_scale != 1 for site in sites)

    def scale(word: Word) -> Coefficient:
        return prod(site.family.pauli_scale for site, _ in word)

    def rows_of(terms: Terms) -> tuple[Rows, int]:
        values = [value * scale(word) for word, value in terms.items()] if scaled else list(terms.values())
        numbers, denominator = _integer_terms(values)
        rows = defaultdict(list)
        for word, scalars in zip(terms, numbers, strict=True):
            bits = sum(map(codes.__getitem__, word))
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
    terms = _collected({key: numbers for key, numbers in sums.items() if numbers}, m * n, _Words(fields))
    return {word: value * (1 / mpq(scale(word))) for word, value in terms.items()} if scaled else terms
