"""The kernels of a step's checksums, which ``engine/checks.py`` explains.

They share no table and no logic with the kernels whose work they check: they know only how a row is laid out.
Residues modulo ``PRIME`` are multiplied by Montgomery's method, which divides each product by 2**64.
"""

from numpy import uint8
from numpy.typing import NDArray

from ..arrays import Rows, Words
from .bits import (
    EVEN_BITS,
    GOLDEN,
    Pointer,
    add,
    advance,
    below,
    count_ones,
    high_times,
    inlined,
    kernel,
    pointer,
    same_string,
    shift_down,
    times,
    trailing_zeros,
)

PRIME = (1 << 45) - 4755  # -1 is a square, and a word holds the sum of 2**18 residues
_INVERSE = (pow(PRIME, -1, 1 << 64) + (1 << 63)) % (1 << 64) - (1 << 63)
_WORD, _WORD_SQUARED = (1 << 64) % PRIME, (1 << 128) % PRIME

GRADES = (0, 1, 5, 23)  # of no letter, X, Y and Z. A string's grade is the sum over its sites
_X, _Y, _Z = GRADES[1:]
# Columns of the table of factors: the place in the grid relative to the site met, then for each letter found there
# the change of the grade times ``PHASES``, plus the power of i. ``MET_EARLIER`` is added where another
# site takes the term.
STEP, CHANGES, FACTOR_WORDS = 0, 1, 5
PHASE_BITS = 18
PHASES, MET_EARLIER = 1 << PHASE_BITS, 1 << 44


@inlined
def product_of(a: int, b: int) -> int:
    """The residue of a × b / 2**64, for unsigned words whose product is below 2**64 × ``PRIME``."""
    value = high_times(a, b) - high_times(times(times(a, b), _INVERSE), PRIME)
    return value + (PRIME & (value >> 63))


@inlined
def sum_of(a: int, b: int) -> int:
    value = a + b - PRIME
    return value + (PRIME & (value >> 63))


@inlined
def weight_of(row: Pointer, words: int, width: int) -> int:
    """A number below 2 × ``PRIME`` that is congruent to the row's signed weight, by Horner's rule."""
    value = product_of(row[width - 1], _WORD) + ((PRIME - _WORD) & (row[width - 1] >> 63))
    for limb in range(width - 2, words - 1, -1):
        value = product_of(value, _WORD_SQUARED) + product_of(row[limb], _WORD)
    return value


@inlined
def _grade(row: Pointer, words: int, tag_bits: int) -> int:
    grade = 0
    for word in range(words):
        bits = row[word] if word else row[0] & (-1 << tag_bits)
        low, high = bits & EVEN_BITS, shift_down(bits, 1) & EVEN_BITS
        grade += _X * count_ones(low) + _Y * count_ones(high) + (_Z - _X - _Y) * count_ones(low & high)
    return grade


@kernel
def list_cells(cells_: Rows, edges: tuple[int, ...], strides: tuple[int, ...], origin: int) -> None:
    """Give each site of a box its place in a grid, and its sublattice. The sublattices are the fourth edge."""
    cell = pointer(cells_)
    for x in range(edges[0]):
        for y in range(edges[1]):
            for z in range(edges[2]):
                for own in range(edges[3]):
                    cell[0], cell[1] = origin + x * strides[0] + y * strides[1] + z * strides[2] + own, own
                    cell = advance(cell, 2)


@kernel
def hashed_sum(rows_: Rows, count: int, words: int) -> int:
    """The sum of weight × hash(key) over the first rows. Words of padding in a key do not change its hash."""
    row, width, total = pointer(rows_), rows_.shape[1], 0
    for _ in range(count):
        mixed, factor = 0, GOLDEN
        for word in range(words):
            mixed = add(mixed, times(row[word], factor) ^ high_times(row[word], factor))
            factor = times(factor, GOLDEN)
        total = sum_of(total, product_of(shift_down(mixed, 1), weight_of(row, words, width)))
        row = advance(row, width)
    return total


@kernel
def value_and_norm(rows_: Rows, settings: Words, monomials_: Rows, powers_: Words) -> tuple[int, int]:
    """Over gathered rows: the sum of weight × base**grade, and that of |weight|² × stabilizer over 2**128.

    A row of ``monomials_`` has the values of a monomial and of its conjugate. These and ``powers_`` are times 2**64.
    """
    rows, monomials, powers = pointer(rows_), pointer(monomials_), pointer(powers_)
    words, monomial_bits, stabilizer_bits, tag_bits = settings[0], settings[1], settings[2], settings[3]
    count, width, mask = rows_.shape[0], rows_.shape[1], (1 << monomial_bits) - 1
    value = norm = own = conjugate = 0
    for index in range(count):
        row = advance(rows, index * width)
        weight = weight_of(row, words, width)
        place = 2 * min(row[0] & mask, monomials_.shape[0] - 1)
        own = sum_of(own, product_of(weight, monomials[place]))
        conjugate = sum_of(conjugate, product_of(weight, monomials[place + 1]))
        if index + 1 == count or not same_string(row, advance(row, width), words, ~mask):
            stabilizer = (shift_down(row[0], monomial_bits) & ((1 << stabilizer_bits) - 1)) + 1
            value = sum_of(
                value, product_of(own, powers[min(_grade(row, words, tag_bits), len(powers_) - 1)])
            )
            norm = sum_of(norm, product_of(product_of(own, conjugate), stabilizer))
            own = conjugate = 0
    return value, norm


@inlined
def _long_terms(
    near: Pointer, first: int, end: int, terms: Pointer, factors: Pointer, ratios: Pointer
) -> int:
    """The terms of three or more factors that meet one site. Each is (coupling, first factor, end of factors)."""
    total = 0
    for place in range(3 * first, 3 * end, 3):
        change = 0
        for factor in range(terms[place + 1], terms[place + 2], FACTOR_WORDS):
            change += factors[factor + CHANGES + near[factors[factor + STEP]]]
        if change < MET_EARLIER // 2 and change & 1:
            worth = product_of(terms[place], ratios[change >> PHASE_BITS])
            total = sum_of(total, PRIME - worth if change & 2 else worth)
    return total


@kernel
def commutator_value(
    rows_: Rows,
    settings: Words,
    monomials_: Rows,
    powers_: Words,
    cells_: Rows,
    grid_: NDArray[uint8],
    sites_: Words,
    starts_: Rows,
    pairs_: Rows,
    terms_: Rows,
    factors_: Rows,
    ratios_: Words,
) -> int:
    """The sum of weight × base**grade over the commutator of the rows, none of whose strings is formed.

    For each string that is base**grade times a sum over its sites. ``cells_`` has each site's place in the grid
    and its sublattice. ``starts_[4 × sublattice + letter]`` has the worth of the terms of one factor there, and
    where its ``pairs_`` and longer ``terms_`` begin. A pair is a step in the grid, and the worth of all terms on
    those two sites for each letter found. ``ratios_`` has the powers of the base, with base**0 in the middle.
    """
    rows, monomials, powers, cells = pointer(rows_), pointer(monomials_), pointer(powers_), pointer(cells_)
    grid, sites, starts, pairs = pointer(grid_), pointer(sites_), pointer(starts_), pointer(pairs_)
    terms, factors, ratios = pointer(terms_), pointer(factors_), advance(pointer(ratios_), len(ratios_) // 2)
    words, monomial_bits, tag_bits = settings[0], settings[1], settings[3]
    count, width, mask = rows_.shape[0], rows_.shape[1], (1 << monomial_bits) - 1
    value = own = 0
    for index in range(count):
        row = advance(rows, index * width)
        place = 2 * min(row[0] & mask, monomials_.shape[0] - 1)
        own = sum_of(own, product_of(weight_of(row, words, width), monomials[place]))
        if index + 1 < count and same_string(row, advance(row, width), words, ~mask):
            continue
        listed = worth = 0
        for word in range(words):
            bits = row[word] if word else row[0] & (-1 << tag_bits)
            occupied = (bits | shift_down(bits, 1)) & EVEN_BITS
            while occupied:
                bit = trailing_zeros(occupied)
                occupied &= occupied - 1
                cell, letter = (64 * word + bit - tag_bits) & ~1, shift_down(bits, bit) & 3
                if not below(cell, 2 * cells_.shape[0]):
                    return -1
                grid[cells[cell]] = letter
                sites[listed], sites[listed + 1] = cells[cell], 3 * (4 * cells[cell + 1] + letter)
                listed += 2
        for site in range(0, listed, 2):
            near, start = advance(grid, sites[site]), advance(starts, sites[site + 1])
            worth += start[0]
            for pair in range(start[1], start[4], FACTOR_WORDS):
                worth += pairs[pair + CHANGES + near[pairs[pair + STEP]]]
            if len(terms_):
                worth += _long_terms(near, start[2], start[5], terms, factors, ratios)
            if worth >> 62:
                worth %= PRIME
        for site in range(0, listed, 2):
            grid[sites[site]] = 0
        own = product_of(own, powers[min(_grade(row, words, tag_bits), len(powers_) - 1)])
        value, own = sum_of(value, product_of(worth, own)), 0
    return value
