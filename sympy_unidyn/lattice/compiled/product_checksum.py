"""The kernels of ``functionals.ProductFunctional``, for letters of any kind.

``letters_`` has a row for each sublattice and letter: its norm, and then its residue in each part of the functional.
``counts_`` has the weight of each part. Both are times 2**64. ``scratch_`` has room for two rows of ``letters_``.
"""

from ..arrays import Rows, Words
from .bits import (
    Pointer,
    advance,
    inlined,
    kernel,
    pointer,
    put,
    same_string,
    shift_down,
    trailing_zeros,
)
from .checksum import MET_EARLIER, product_of, sum_of, weight_of


@inlined
def _multiply(values: Pointer, residues: Pointer, count: int) -> None:
    for place in range(count):
        put(values, place, product_of(values[place], residues[place]))


@kernel
def value_and_norm(
    rows_: Rows, settings: Words, monomials_: Rows, letters_: Rows, counts_: Words, scratch_: Words
) -> tuple[int, int]:
    """Over gathered rows: the sum of weight × f, and that of |weight|² × stabilizer × norms over 2**128."""
    rows, monomials, letters = pointer(rows_), pointer(monomials_), pointer(letters_)
    counts, values, columns = pointer(counts_), pointer(scratch_), letters_.shape[1]
    words, monomial_bits, stabilizer_bits = settings[0], settings[1], settings[2]
    tag_bits, letter_bits = settings[3], settings[4]
    count, width, mask = rows_.shape[0], rows_.shape[1], (1 << monomial_bits) - 1
    sublattices, halvings = letters_.shape[0] >> letter_bits, trailing_zeros(letter_bits)
    value = norm = own = conjugate = 0
    for index in range(count):
        row = advance(rows, index * width)
        weight = weight_of(row, words, width)
        place = 2 * min(row[0] & mask, monomials_.shape[0] - 1)
        own = sum_of(own, product_of(weight, monomials[place]))
        conjugate = sum_of(conjugate, product_of(weight, monomials[place + 1]))
        if index + 1 < count and same_string(row, advance(row, width), words, ~mask):
            continue
        stabilizer = (shift_down(row[0], monomial_bits) & ((1 << stabilizer_bits) - 1)) + 1
        values[0] = product_of(product_of(own, conjugate), stabilizer)
        for part in range(1, columns):
            put(values, part, product_of(own, counts[part - 1]))
        for word in range(words):
            bits = row[word] if word else row[0] & (-1 << tag_bits)
            while bits:
                bit = trailing_zeros(bits) & -letter_bits
                letter = shift_down(bits, bit) & ((1 << letter_bits) - 1)
                bits ^= letter << bit
                if sublattices > 1:
                    letter += ((64 * word + bit - tag_bits) >> halvings) % sublattices << letter_bits
                _multiply(values, advance(letters, letter * columns), columns)
        norm = sum_of(norm, values[0])
        for part in range(1, columns):
            value = sum_of(value, values[part])
        own = conjugate = 0
    return value, norm


@kernel
def step_value(
    rows_: Rows,
    settings: Words,
    monomials_: Rows,
    letters_: Rows,
    counts_: Words,
    scratch_: Words,
    cells_: Rows,
    grid_: Words,
    sites_: Words,
    starts_: Words,
    contacts_: Rows,
    factors_: Rows,
    ratios_: Words,
) -> int:
    """The sum of weight × f over the step from the rows, over 2**64. None of its strings is formed.

    For each string and part, that is f times a sum of ``ratios_`` over the supports that meet it. A sublattice's
    ``contacts_`` begin at its ``starts_``: each is a support's first ratio, and the span of its ``factors_``. A
    factor is a step in the grid, and how far each unit of the letter found there moves along the ratios.
    """
    rows, monomials, letters, counts = (
        pointer(rows_),
        pointer(monomials_),
        pointer(letters_),
        pointer(counts_),
    )
    cells, grid, sites, starts = pointer(cells_), pointer(grid_), pointer(sites_), pointer(starts_)
    contacts, factors, ratios, parts = pointer(contacts_), pointer(factors_), pointer(ratios_), len(counts_)
    values, worths = pointer(scratch_), advance(pointer(scratch_), parts)
    words, monomial_bits, tag_bits, letter_bits = settings[0], settings[1], settings[3], settings[4]
    count, width, mask = rows_.shape[0], rows_.shape[1], (1 << monomial_bits) - 1
    value, own, halvings = 0, 0, trailing_zeros(letter_bits)
    for index in range(count):
        row = advance(rows, index * width)
        place = 2 * min(row[0] & mask, monomials_.shape[0] - 1)
        own = sum_of(own, product_of(weight_of(row, words, width), monomials[place]))
        if index + 1 < count and same_string(row, advance(row, width), words, ~mask):
            continue
        for part in range(parts):
            put(values, part, product_of(own, counts[part]))
            put(worths, part, 0)
        listed = own = 0
        for word in range(words):
            bits = row[word] if word else row[0] & (-1 << tag_bits)
            while bits:
                bit = trailing_zeros(bits) & -letter_bits
                letter = shift_down(bits, bit) & ((1 << letter_bits) - 1)
                bits ^= letter << bit
                cell = (64 * word + bit - tag_bits) >> halvings
                if cell >= cells_.shape[0]:
                    return -1
                kind = (cells[2 * cell + 1] << letter_bits) + letter
                if letters[kind * (parts + 1)] == 0:  # no such letter
                    return -1
                _multiply(values, advance(letters, kind * (parts + 1) + 1), parts)
                grid[cells[2 * cell]], sites[listed] = letter, 2 * cell
                listed += 1
        for site in range(listed):
            near, sublattice = advance(grid, cells[sites[site]]), cells[sites[site] + 1]
            for contact in range(3 * starts[sublattice], 3 * starts[sublattice + 1], 3):
                entry = contacts[contact]
                for factor in range(2 * contacts[contact + 1], 2 * contacts[contact + 2], 2):
                    entry += near[factors[factor]] * factors[factor + 1]
                for part in range(parts if entry < MET_EARLIER else 0):
                    put(worths, part, sum_of(worths[part], ratios[entry + part]))
        for site in range(listed):
            grid[cells[sites[site]]] = 0
        for part in range(parts):
            value = sum_of(value, product_of(values[part], worths[part]))
    return value
