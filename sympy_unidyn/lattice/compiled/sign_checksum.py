"""The kernels of ``sign_functional.SignFunctional``. A word holds 64 signs, one for each image of a string.

The signs are bilinear, over GF(2), in the marks of the letters. So a product's signs are those of its source with
one more *entry* for each site that changes, whose marks are the old letter's plus the new one's.
"""

from ..arrays import Rows, Words
from .bits import (
    GOLDEN,
    Pointer,
    add,
    advance,
    fetch,
    high_times,
    inlined,
    kernel,
    pointer,
    same_string,
    shift_down,
    times,
    trailing_zeros,
)
from .checksum import PRIME, product_of, sum_of, weight_of

# A letter has its own signs, three marks, and its residue in the sum over the phases of a momentum.
FLIPS, FIRST, SECOND, ODD, MASS, LETTER_WORDS = 0, 1, 2, 3, 4, 5
# An entry has its part of a place in the table of pairs, the same three marks, and where it is.
PAIR, SPOT, SUBLATTICE, ENTRY_WORDS = 0, 4, 5, 6
# For a listed site and a new one: the signs where their marks are (first, second), (second, first) and (odd, odd).
PAIR_WORDS = 3
# A contact is a support placed with one of its sites on a letter. A factor is a site of it.
PATTERNS, FIRST_FACTOR, SIZE, PLACE, CONTACT_WORDS = 0, 1, 2, 3, 4
STEP, OWN, RADIX, FACTOR_WORDS = 0, 1, 2, 3


@inlined
def _coin(distance: int, start: int) -> int:
    """0 or 1, as if at random."""
    mixed = add(times(distance, GOLDEN), start)
    for _ in range(2):
        mixed = times(mixed, GOLDEN) ^ high_times(mixed, GOLDEN)
    return mixed >> 31 & 1


@kernel
def fill_pairs(pairs_: Words, cells_: Rows, axes_: Rows, places_: Rows, salts_: Rows) -> None:
    """Tabulate the pairs by their displacement in ``cells_``, the listed site's sublattice and the new site's.

    Image b numbers a site ``axes_[b]`` · cell + ``places_[sublattice, b]``, in the order of the sites. A pair's signs
    depend only on its image: the difference of these numbers, and the ``salts_`` of the sublattice where it starts.
    """
    pair, cell, axes, bits = pointer(pairs_), pointer(cells_), pointer(axes_), len(axes_)
    places, salts, words = pointer(places_), pointer(salts_), len(places_) * bits
    for _ in range(len(cells_)):
        for listed in range(0, words, bits):
            for new in range(0, words, bits):
                forward = backward = later = 0
                for bit in range(bits):
                    distance = (
                        axes[3 * bit] * cell[0] + axes[3 * bit + 1] * cell[1] + axes[3 * bit + 2] * cell[2]
                    )
                    distance += places[listed + bit] - places[new + bit]
                    apart = int(distance != 0)
                    forward |= (_coin(-distance, salts[listed + bit]) & apart) << bit
                    backward |= (_coin(distance, salts[new + bit]) & apart) << bit
                    later |= int(distance > 0) << bit
                pair[0], pair[1], pair[2] = forward, backward, later
                pair = advance(pair, PAIR_WORDS)
        cell = advance(cell, 3)


@inlined
def _append(entries: Pointer, end: int, pairs: Pointer, count: int, old: Pointer, new: Pointer) -> int:
    """Complete the entry at ``end``, where one letter replaces another, and return the signs that this flips.

    ``pairs`` points at the displacement zero, and ``count`` is the number of sublattices.
    """
    entry, forward, backward, later = advance(entries, end), 0, 0, 0
    near = advance(pairs, PAIR_WORDS * (entry[SUBLATTICE] - (entry[SPOT] - entry[SUBLATTICE]) * count))
    for place in range(0, end, ENTRY_WORDS):
        pair = advance(near, fetch(entries, place + PAIR))
        forward ^= pair[0] & entries[place + FIRST]
        backward ^= pair[1] & entries[place + SECOND]
        later ^= pair[2] & entries[place + ODD]
    first, second, odd = old[FIRST] ^ new[FIRST], old[SECOND] ^ new[SECOND], old[ODD] ^ new[ODD]
    entry[PAIR], entry[FIRST], entry[SECOND], entry[ODD] = (
        PAIR_WORDS * count * entry[SPOT],
        first,
        second,
        odd,
    )
    return old[FLIPS] ^ new[FLIPS] ^ (forward & second) ^ (backward & first) ^ (later & odd)


@inlined
def _signed_sum(sums: Pointer, signs: int) -> int:
    """The sum of each image's weight with its sign, a byte at a time. It is below 8 × ``PRIME``."""
    total = 0
    for byte in range(8):
        total += sums[256 * byte + (signs >> (8 * byte) & 255)]
    return total


@kernel
def value(
    rows_: Rows, settings: Words, sizes: tuple[int, ...], tables: tuple[Words, ...], lists: tuple[Words, ...]
) -> int:
    """The sum of weight × f over gathered rows, or with ``stepped`` over the step from them. -1 if one is malformed.

    Every table of residues is times 2**64. ``phases`` is empty without a momentum. An outcome is a coupling and the
    new letters. The grid comes in as zeros.
    """
    count, centre, outcome_words, stepped = sizes
    rows, width, total_rows = pointer(rows_), rows_.shape[1], rows_.shape[0]
    words, monomial_bits, tag_bits, letter_bits = settings[0], settings[1], settings[3], settings[4]
    monomials, letters, sums = pointer(tables[0]), pointer(tables[1]), pointer(tables[2])
    pairs, phases = advance(pointer(tables[3]), PAIR_WORDS * count * centre), pointer(tables[4])
    factors, first_contact, contacts = pointer(tables[5]), pointer(tables[6]), pointer(tables[7])
    first_outcome, outcomes, waves = pointer(tables[8]), pointer(tables[9]), len(tables[4]) > 0
    cells, grid, entries = pointer(lists[0]), pointer(lists[1]), pointer(lists[2])
    mask, halvings, kind_words = (
        (1 << monomial_bits) - 1,
        trailing_zeros(letter_bits),
        LETTER_WORDS << letter_bits,
    )
    total = own = 0
    for index in range(total_rows):
        row = advance(rows, index * width)
        place = min(2 * (row[0] & mask), len(tables[0]) - 2)
        own = sum_of(own, product_of(weight_of(row, words, width), monomials[place]))
        if index + 1 < total_rows and same_string(row, advance(row, width), words, ~mask):
            continue

        end = signs = wave = 0
        phase = phases
        for word in range(words):
            bits = row[word] if word else row[0] & (-1 << tag_bits)
            while bits:
                bit = trailing_zeros(bits) & -letter_bits
                letter = shift_down(bits, bit) & ((1 << letter_bits) - 1)
                bits ^= letter << bit
                cell = 2 * ((64 * word + bit - tag_bits) >> halvings)
                if cell >= len(lists[0]):
                    return -1
                spot, sublattice = cells[cell], cells[cell + 1]
                new = advance(letters, sublattice * kind_words + letter * LETTER_WORDS)
                if new[MASS] == 0:  # no such letter
                    return -1
                entries[end + SPOT], entries[end + SUBLATTICE], grid[spot] = spot, sublattice, letter
                signs ^= _append(entries, end, pairs, count, letters, new)
                if waves:
                    if end == 0:  # a row stands for the string whose first letter is in cell 0
                        phase = advance(phases, centre - spot + sublattice)
                    wave = sum_of(wave, product_of(new[MASS], phase[spot]))
                end += ENTRY_WORDS

        worth = 0 if stepped else _signed_sum(sums, signs)
        if waves:
            worth = product_of(worth, wave)
        for met in range(0, end if stepped else 0, ENTRY_WORDS):
            spot, sublattice = entries[met + SPOT], entries[met + SUBLATTICE]
            for number in range(first_contact[sublattice], first_contact[sublattice + 1]):
                contact = advance(contacts, number * CONTACT_WORDS)
                support, pattern, earlier = advance(factors, contact[FIRST_FACTOR] * FACTOR_WORDS), 0, 0
                for k in range(contact[SIZE]):
                    letter = grid[spot + fetch(support, k * FACTOR_WORDS + STEP)]
                    pattern = pattern * support[k * FACTOR_WORDS + RADIX] + letter
                    earlier |= letter & -int(k < contact[PLACE])
                # A support is counted at its first site that has a letter.
                span = advance(first_outcome, contact[PATTERNS] + (0 if earlier else pattern))
                for which in range(span[0], span[0] if earlier else span[1]):
                    outcome, last, flipped, moved = advance(outcomes, which * outcome_words), end, signs, wave
                    for k in range(contact[SIZE]):
                        factor = advance(support, k * FACTOR_WORDS)
                        site, kinds = spot + factor[STEP], advance(letters, factor[OWN] * kind_words)
                        old = advance(kinds, grid[site] * LETTER_WORDS)
                        new = advance(kinds, outcome[1 + k] * LETTER_WORDS)
                        if grid[site] != outcome[1 + k]:
                            entries[last + SPOT], entries[last + SUBLATTICE] = site, factor[OWN]
                            flipped ^= _append(entries, last, pairs, count, old, new)
                            last += ENTRY_WORDS
                            if waves:
                                moved = sum_of(moved, product_of(new[MASS] + PRIME - old[MASS], phase[site]))
                    term = product_of(_signed_sum(sums, flipped), outcome[0])
                    worth = sum_of(worth, product_of(term, moved) if waves else term)

        for met in range(0, end, ENTRY_WORDS):
            grid[entries[met + SPOT]] = 0
        total, own = sum_of(total, product_of(worth, own)), 0
    return total
