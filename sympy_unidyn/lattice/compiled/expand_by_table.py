"""The compiled map for any model: look up what each support makes of a string, and bring that to canonical form.

It serves fermions, larger spins, dissipators, momenta, and groups that do not keep boxes or letters. Rows, routes
and boxes are those of ``expand.py``, and the tables are made by ``action_tables.py``.

The canonical image of a product is the one of highest *score*, and among several the least box and key. The score
is (Σ m·ωʳ)(Σ m'·ω⁻ʳ) modulo 2**32, over the letters at the cells r, with random m and m' for each kind of letter.
It does not depend on where the string is. Both sums are linear, so those of a product under every group element
are those of its source plus one tabulated term, four elements at a time. Only the best image is ever built.
"""

from ..arrays import Rows, Words
from .bits import (
    GOLDEN,
    Pointer,
    add,
    advance,
    below,
    count_ones,
    inlined,
    kernel,
    pointer,
    put,
    same_string,
    scale,
    shift_down,
    times,
    trailing_zeros,
)
from .merge import ROUTE_BITS
from .site_vectors import (
    Quad,
    dot,
    equal,
    lane,
    least,
    load,
    minus,
    most,
    plus,
    product,
    splat,
    spread_most,
    store,
)

# A site, or a factor of a support relative to the site that it meets. POINT is a quad (x, y, z, 0), SPOT an index
# into the grid, CELL one into the powers of ω, and KIND the sublattice's first row in the tables by letter.
POINT, KIND, SPOT, CELL, LETTER, RADIX, MARK, SITE_WORDS = 0, 2, 3, 4, 5, 5, 6, 7
# A move is a support placed with its factor CONTACT on a letter. PATTERNS is where its table starts.
FIRST_FACTOR, SIZE, CONTACT, PATTERNS, MOVE_WORDS = 0, 1, 2, 3, 4
FIRST_COUPLING, END_COUPLING, NEW_LETTERS = 0, 1, 2  # of an outcome
MONOMIAL, NEGATIVE, MAGNITUDE = 0, 1, 2  # of a coupling
COLUMNS, FLIP, TWIST, ELEMENT_WORDS = 0, 6, 7, 8  # three quads: the images of the axes
OFFSET, CODE, IMAGE_WORDS = (
    0,
    2,
    3,
)  # by element and letter: the quad (x, y, z, new sublattice), and the new letter
SIGN_BIT, ODD_BIT = 32, 33  # of a CODE
MOVED, ENTRY_WORDS = 3, 5  # a letter of a product has a POINT, a KIND, and the quad of its image

# The settings: quads first.
UNITS, CELL_MASK, WAVE, PARITY, SHAPE, CENTRE = 0, 8, 10, 12, 14, 16
WORDS, MONOMIAL_BITS, OFFSET_SHIFT, OFFSET_BITS, TAG_BITS, LIMBS = range(18, 24)
NEW = 6  # added to those six: the same for the products
LETTER_BITS, SUBLATTICES, KINDS, ELEMENTS, QUADS, ODD_WORDS, MOST_PER_SITE, BOX_SITES = range(30, 38)
LONGEST, OUTCOME_WORDS, COUPLING_WORDS, MONOMIALS, NEW_MONOMIALS, HAS_MOMENTUM, SETTINGS = range(38, 45)


@inlined
def _unpack(row: Pointer, given: Pointer, cells: Pointer, sites: Pointer, grid: Pointer) -> int:
    """List a row's letters from site 1 on, and put their places in that list on the grid. -1 if it is malformed."""
    weight, size = 0, given[LETTER_BITS]
    for word in range(given[WORDS]):
        bits = row[word] if word else row[0] & (-1 << given[TAG_BITS])
        while bits:
            bit = trailing_zeros(bits) & -size
            letter = shift_down(bits, bit) & ((1 << size) - 1)
            bits ^= letter << bit
            place = (64 * word + bit - given[TAG_BITS]) >> trailing_zeros(size)
            cell = advance(cells, place * SITE_WORDS)
            if place >= given[BOX_SITES] or weight == given[LONGEST] or letter >= cell[RADIX]:
                return -1
            weight += 1
            site = advance(sites, weight * SITE_WORDS)
            store(site, POINT, load(cell, POINT))
            site[KIND], site[SPOT], site[CELL], site[LETTER] = cell[KIND], cell[SPOT], cell[CELL], letter
            site[MARK] = 0
            grid[cell[SPOT]] = weight * SITE_WORDS
    return weight


@inlined
def _corner(row: Pointer, given: Pointer, sites: Pointer) -> Quad:
    """Where the box's lowest corner is: from the row's offset, or else such that the first letter is at 0."""
    bits = given[OFFSET_BITS]
    if not bits:
        return minus(splat(0), load(sites, SITE_WORDS + POINT))
    corner = splat(0)
    for k in range(3):
        offset = (shift_down(row[0], given[OFFSET_SHIFT] + k * bits) & ((1 << bits) - 1)) - (1 << (bits - 1))
        first = (offset + lane(load(given, CENTRE), k) - lane(load(given, SHAPE), k) + 1) >> 1
        corner = plus(corner, product(splat(first), load(given, UNITS + 2 * k)))
    return corner


@inlined
def _write_image(
    key: Pointer, given: Pointer, entries: Pointer, end: int, element: Pointer, images: Pointer, odd: Pointer
) -> tuple[int, int, int]:
    """The key of a product's image. Returns its box, 1 for a minus sign, and the shift of its monomial's number.

    The sign has that of the permutation which sorts the odd letters: each counts those placed above it so far.
    """
    low, high = splat(1 << 30), splat(-1 << 30)
    for place in range(0, end, ENTRY_WORDS):
        entry = advance(entries, place)
        point = load(entry, POINT)
        moved = plus(
            load(images, entry[KIND] * IMAGE_WORDS + OFFSET), product(splat(lane(point, 0)), load(element, 0))
        )
        moved = plus(moved, product(splat(lane(point, 1)), load(element, 2)))
        moved = plus(moved, product(splat(lane(point, 2)), load(element, 4)))
        store(entry, MOVED, moved)
        low, high = least(low, moved), most(high, moved)
    mask = load(given, CELL_MASK) if end else splat(0)
    low, high = product(low, mask), product(high, mask)
    edges = plus(minus(high, low), splat(1))
    strides, stride = load(given, UNITS + 6), given[SUBLATTICES]
    for k in range(2, -1, -1):
        strides = plus(strides, product(splat(stride), load(given, UNITS + 2 * k)))
        stride *= lane(edges, k)

    for word in range(given[NEW + WORDS]):
        put(key, word, 0)
    odd_words, size, tag_bits = given[ODD_WORDS], given[LETTER_BITS], given[NEW + TAG_BITS]
    for word in range(odd_words):
        put(odd, word, 0)
    codes, passed, first = 0, 0, 1 << 62
    for place in range(0, end, ENTRY_WORDS):
        code = images[entries[place + KIND] * IMAGE_WORDS + CODE]
        position = dot(minus(load(entries, place + MOVED), low), strides)
        bit = tag_bits + position * size
        key[bit >> 6] |= (code & 0xFFFFFFFF) << (bit & 63)
        codes, first, word = codes ^ code, min(first, position << 24 | place), 0
        while word < odd_words:
            shift, own = position - 64 * word, code >> ODD_BIT
            passed ^= odd[word] & ((-own << max(shift, 0)) if shift < 64 else 0)
            put(odd, word, odd[word] | ((own << shift) if below(shift, 64) else 0))
            word += 1

    negative, step = (codes >> SIGN_BIT ^ count_ones(passed) ^ element[FLIP]) & 1, 0
    if given[HAS_MOMENTUM]:
        cell = load(entries, (first & 0xFFFFFF) + MOVED)
        negative, step = (
            negative ^ dot(cell, load(given, PARITY)) & 1,
            -dot(cell, load(given, WAVE)) - element[TWIST],
        )
    bits = given[NEW + OFFSET_BITS]
    if bits:
        offsets = product(minus(plus(low, high), load(given, CENTRE)), mask)
        for k in range(3):
            key[0] |= (lane(offsets, k) + (1 << (bits - 1))) << (given[NEW + OFFSET_SHIFT] + k * bits)
    return lane(edges, 0) << 40 | lane(edges, 1) << 20 | lane(edges, 2), negative, step


@inlined
def _best_score(scores: Pointer, sums: Pointer, powers: Pointer, change: Pointer, quads: int) -> Quad:
    """Score a product under every element. The two sums of four elements alternate in the three tables."""
    best = splat(-1 << 31)
    for place in range(0, 4 * quads, 4):
        ahead = plus(load(sums, place), product(load(powers, place), load(change, place)))
        behind = plus(load(sums, place + 2), product(load(powers, place + 2), load(change, place + 2)))
        store(scores, place, product(ahead, behind))
        best = most(best, product(ahead, behind))
    return spread_most(best)


@inlined
def _route(key: Pointer, words: int, shape: int, shapes: Pointer) -> int:
    """The place of the box in the list, which it joins if it is new, and a hash that ignores words of padding."""
    target = 0
    while target < shapes[0] and shapes[1 + target] != shape:
        target += 1
    if target == shapes[0]:
        shapes[0] += 1
        shapes[1 + target] = shape
    mixed = 0
    while words:
        words -= 1
        mixed = times(add(mixed, key[words]), GOLDEN)
    return target << ROUTE_BITS | shift_down(mixed, 64 - ROUTE_BITS)


@kernel
def expand_by_table(
    rows_: Rows, start: int, settings: Words, tables: tuple[Words, ...], lists: tuple[Words, ...]
) -> tuple[int, int]:
    """Expand rows from ``start`` until the buffer is full. Returns the next row and the number of products.

    The next row is -1 if a row is malformed. ``lists`` are the kernel's own; the grid and the sites come in as zeros.
    """
    rows, given = pointer(rows_), pointer(settings)
    cells, powers, factors, masses = (
        pointer(tables[0]),
        pointer(tables[1]),
        pointer(tables[2]),
        pointer(tables[3]),
    )
    first_move, moves, starts = pointer(tables[4]), pointer(tables[5]), pointer(tables[6])
    outcomes, changes, couplings = pointer(tables[7]), pointer(tables[8]), pointer(tables[9])
    elements, images, successors = pointer(tables[10]), pointer(tables[11]), pointer(tables[12])
    grid, sites, entries, sums = pointer(lists[0]), pointer(lists[1]), pointer(lists[2]), pointer(lists[3])
    scores, key, trial, odd = pointer(lists[4]), pointer(lists[5]), pointer(lists[6]), pointer(lists[7])
    shapes, out, routes = pointer(lists[8]), pointer(lists[9]), pointer(lists[10])
    count, width, capacity = rows_.shape[0], rows_.shape[1], lists[10].shape[0]
    words, limbs, new_words, new_limbs = given[WORDS], given[LIMBS], given[NEW + WORDS], given[NEW + LIMBS]
    monomial_mask, monomials, quads = (1 << given[MONOMIAL_BITS]) - 1, given[MONOMIALS], given[QUADS]
    outcome_words, coupling_words = given[OUTCOME_WORDS], given[COUPLING_WORDS]
    rest = advance(entries, outcome_words * ENTRY_WORDS)  # a product's own letters go in front of the rest

    shapes[0] = made = stamp = 0
    while start < count:
        row = advance(rows, start * width)
        weight = _unpack(row, given, cells, sites, grid)
        if weight < 0:
            return -1, 0
        # The following rows of the same string share all the geometry, as far as their products fit.
        room, needed = capacity - made, weight * given[MOST_PER_SITE]
        end, other = start, row
        while end < count and room >= needed and same_string(row, other, words, ~monomial_mask):
            if not below((other[0] & monomial_mask) - 1, monomials):
                return -1, 0
            room, end, other = room - needed, end + 1, advance(other, width)

        corner, last = _corner(row, given, sites), (weight + 1) * SITE_WORDS
        for place in range(0, 4 * quads, 2):
            total = splat(0)
            for index in range(SITE_WORDS, last, SITE_WORDS):
                mass = load(masses, (sites[index + KIND] + sites[index + LETTER]) * 4 * quads + place)
                total = plus(total, product(mass, load(powers, sites[index + CELL] + place)))
            store(sums, place, total)

        for index in range(SITE_WORDS, last if end > start else 0, SITE_WORDS):
            site = advance(sites, index)
            point, near = plus(corner, load(site, POINT)), advance(grid, site[SPOT])
            for number in range(first_move[site[KIND]], first_move[site[KIND] + 1], MOVE_WORDS):
                move, stamp = advance(moves, number), stamp + 1
                support, size = advance(factors, move[FIRST_FACTOR]), move[SIZE]
                pattern = earlier = 0
                for k in range(size):
                    met = advance(sites, near[support[k * SITE_WORDS + SPOT]])
                    pattern = pattern * support[k * SITE_WORDS + RADIX] + met[LETTER]
                    earlier |= met[LETTER] if k < move[CONTACT] else 0
                    met[MARK] = stamp
                # A support that meets the string on several sites is taken at the first.
                first_outcome, end_outcome = (
                    starts[move[PATTERNS] + pattern],
                    starts[move[PATTERNS] + pattern + 1],
                )
                if earlier or first_outcome == end_outcome:
                    continue

                # List the other letters, and count the odd ones that the support's odd letters pass.
                rest_words = odd_before = passed = 0
                for place in range(SITE_WORDS, last, SITE_WORDS):
                    kind, stays = (
                        sites[place + KIND] + sites[place + LETTER],
                        int(sites[place + MARK] != stamp),
                    )
                    store(rest, rest_words + POINT, plus(corner, load(sites, place + POINT)))
                    rest[rest_words + KIND] = kind
                    is_odd = images[kind * IMAGE_WORDS + CODE] >> ODD_BIT
                    passed ^= is_odd & odd_before & ~stays
                    odd_before ^= is_odd & stays
                    rest_words += ENTRY_WORDS * stays

                for which in range(first_outcome, end_outcome):
                    outcome, listed, used = advance(outcomes, which * outcome_words), rest, rest_words
                    for k in range(size - 1, -1, -1):
                        entry, letter = advance(listed, -ENTRY_WORDS), outcome[NEW_LETTERS + k]
                        store(entry, POINT, plus(point, load(support, k * SITE_WORDS + POINT)))
                        entry[KIND] = support[k * SITE_WORDS + KIND] + letter
                        listed, used = (entry, used + ENTRY_WORDS) if letter else (listed, used)
                    if given[HAS_MOMENTUM] and not used:
                        continue
                    own_powers = advance(powers, site[CELL] + support[CELL])
                    best = _best_score(scores, sums, own_powers, advance(changes, which * 4 * quads), quads)

                    stabilizer = shape = negative = step = ties = chunk = 0
                    while stabilizer >= 0 and (ties or chunk < quads):
                        if not ties:
                            for k in range(min(16, quads - chunk)):
                                ties |= equal(load(scores, 4 * (chunk + k)), best) << (4 * k)
                            chunk += 16
                            continue
                        g = 4 * (chunk - 16) + trailing_zeros(ties)
                        ties &= add(ties, -1)
                        if g >= given[ELEMENTS]:
                            break
                        element = advance(elements, g * ELEMENT_WORDS)
                        by_letter = advance(images, g * given[KINDS] * IMAGE_WORDS)
                        box, sign, shift = _write_image(trial, given, listed, used, element, by_letter, odd)
                        word = 0
                        while stabilizer and word < new_words and trial[word] == key[word]:
                            word += 1
                        if box == shape and word == new_words:
                            # A string that a symmetry takes to minus itself is dropped.
                            stabilizer = stabilizer + 1 if sign == negative else -1
                        elif not stabilizer or box < shape or (box == shape and trial[word] < key[word]):
                            stabilizer, shape, negative, step, key, trial = 1, box, sign, shift, trial, key
                    if stabilizer < 0:
                        continue

                    key[0] |= (stabilizer - 1) << given[NEW + MONOMIAL_BITS]
                    route = _route(key, new_words, shape, shapes)
                    for place in range(outcome[FIRST_COUPLING], outcome[END_COUPLING]):
                        coupling = advance(couplings, place * coupling_words)
                        for source in range(start, end):
                            other = advance(rows, source * width)
                            following = successors[
                                coupling[MONOMIAL] * monomials - 1 + (other[0] & monomial_mask)
                            ]
                            flipped = (negative ^ passed ^ coupling[NEGATIVE] ^ following) & 1
                            if not below((following >> 1) + step - 1, given[NEW_MONOMIALS]):
                                return -1, 0
                            out[0] = key[0] | (following >> 1) + step
                            for word in range(1, new_words):
                                put(out, word, key[word])
                            if new_limbs == 1:
                                out[new_words] = times(
                                    other[words], (coupling[MAGNITUDE] ^ -flipped) + flipped
                                )
                            else:
                                magnitude, digits = advance(coupling, MAGNITUDE), coupling_words - MAGNITUDE
                                scaled, given_weight = advance(out, new_words), advance(other, words)
                                scale(scaled, new_limbs, given_weight, limbs, magnitude, digits, flipped)
                            routes[made] = route
                            made, out = made + 1, advance(out, new_words + new_limbs)

        for index in range(SITE_WORDS, last, SITE_WORDS):
            grid[sites[index + SPOT]] = 0
        if end == start:
            break
        start = end
    return start, made
