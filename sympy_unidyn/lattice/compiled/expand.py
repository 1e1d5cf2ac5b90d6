"""The compiled map: commute rows of one box with the Hamiltonian, and bring each product to canonical form.

Rows are laid out as ``storage/layer.py`` says. Of the images of a product under the point group, the canonical one has
its axes ordered by edge length and then by first moment, and its first moments positive, as far as the group
allows. That leaves one candidate for most strings. Among several, the least key wins.

A *frame* is a product's box together with a group element: it says at which bit each site lands. The key of the
source string in a frame is kept, so that most products cost only the few bits that the term changes.

A string's products go through each stage together: a mispredicted branch then never waits for a long chain.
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
    high_times,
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
    greater,
    lane,
    least,
    load,
    minus,
    most,
    placed,
    plus,
    product,
    rotated,
    spare,
    splat,
    spread_dot,
    store,
    toggled,
)

# Columns of the tables that ``rule_tables.py`` makes. POINT is a quad: (x, y, z, 1) for a site, and (x, y, z, 0) for a
# factor of a term, relative to the site that the term meets. SPOT is the same as an index into the grid.
POINT, SPOT, SUBLATTICE, LETTER, SITE_WORDS = 0, 2, 3, 4, 5
EFFECTS, EFFECT_WORDS, FACTOR_WORDS = 5, 3, 29  # for each mark that a factor can meet: FLAGS and MASS
EXPOSED = 4  # a mark in the grid is a letter, plus this if the box might shrink without that letter
FLAGS, MASS = 0, 1
# FLAGS add up: the phase, and two counts from these bits on. Only exposed letters count as emptied.
EARLIER, EMPTIED = 20, 40
FIRST_FACTOR, END_FACTOR, FIRST_COUPLING, END_COUPLING, MOVE_WORDS = 0, 1, 2, 3, 4
AXES, SIGNS, CHARACTER, SHUFFLE = 0, 3, 6, 7
MONOMIAL, NEGATIVE, MAGNITUDE = 0, 1, 2
# Columns of the kernel's own lists: products under way, and frames.
LOW, HIGH, MOMENTS, SITE, MOVE, SUMMED, PENDING_WORDS = 0, 2, 4, 6, 7, 8, 9
CORNERS, POSE = MOMENTS, MOMENTS + 1
STRIDES, SIGNATURE, STAMP, TARGET, SHRUNK, KEY = 4, 6, 7, 8, 9, 10

SPARE_WORDS = 3
# Nearly equal masses: the support decides the orientation and the letters only break ties, so that the
# products of one string mostly share their frames.
MASSES = (0, 61, 62, 66)
_MASSES = sum(mass << (8 * letter) for letter, mass in enumerate(MASSES))
_MOMENT_CAP = 1 << 14


@kernel
def lay_out(cells_: Rows, factors_: Rows, steps_: Rows, bounds_: Words, sublattices: int) -> None:
    """List the sites of a box, and add each factor's step in the grid to its SPOT. ``bounds_`` are as in ``Grid``."""
    cell, factors, steps, bounds = pointer(cells_), pointer(factors_), pointer(steps_), pointer(bounds_)
    low, high, strides = load(bounds, 0), load(bounds, 2), load(bounds, 4)
    for x in range(lane(low, 0), lane(high, 0) + 1):
        for y in range(lane(low, 1), lane(high, 1) + 1):
            for z in range(lane(low, 2), lane(high, 2) + 1):
                for own in range(sublattices):
                    cell[POINT], cell[POINT + 1] = x | y << 32, z | 1 << 32
                    cell[SPOT], cell[SUBLATTICE] = dot(load(cell, POINT), strides) * sublattices + own, own
                    cell = advance(cell, LETTER)
    for factor in range(len(factors_)):
        factors[factor * FACTOR_WORDS + SPOT] += dot(load(steps, 2 * factor), strides) * sublattices


@inlined
def _open_frame(
    frame: Pointer, element: Pointer, low: Quad, high: Quad, sublattices: int, tag_bits: int, shapes: Pointer
) -> None:
    """Fill in the strides of a box, with the origin as the fourth, and find or list the box's image.

    An edge must be below 2**20, and a bit's place in a key below 2**31: ``fits_in_rows`` sees to both.
    """
    stride, origin, shape = 2 * sublattices, tag_bits, 0
    store(frame, LOW, low)
    store(frame, HIGH, high)
    frame[STRIDES] = frame[STRIDES + 1] = 0
    for k in range(2, -1, -1):
        axis, sign = element[AXES + k], element[SIGNS + k]
        first, last = lane(low, axis), lane(high, axis)
        frame[STRIDES + (axis >> 1)] |= (sign * stride & 0xFFFFFFFF) << (32 * (axis & 1))
        origin -= sign * stride * (first if sign > 0 else last)
        stride *= last - first + 1
        shape = shape >> 20 | (last - first + 1) << 40
    frame[STRIDES + 1] |= origin << 32
    target = 0
    while target < shapes[0] and shapes[1 + target] != shape:
        target += 1
    if target == shapes[0]:
        shapes[0] += 1
        shapes[1 + target] = shape
    frame[TARGET] = target


@inlined
def _expose(
    sites: Pointer, weight: int, grid: Pointer, low: Quad, high: Quad, lower: Quad, upper: Quad
) -> None:
    """Mark the letters on those faces of the box that one term could empty.

    ``lower`` and ``upper`` are by how many letters each lower and upper face falls short of the longest term.
    """
    zero, one = splat(0), splat(1)
    low, high = plus(low, least(most(lower, zero), one)), minus(high, least(most(upper, zero), one))
    for place in range(0, weight * SITE_WORDS, SITE_WORDS):
        point = load(sites, place + POINT)
        grid[sites[place + SPOT]] = sites[place + LETTER] + EXPOSED * (
            greater(low, point) | greater(point, high) != 0
        )


@inlined
def _shrink(
    entry: Pointer, site: Pointer, move: Pointer, factors: Pointer, sites: Pointer, weight: int, grid: Pointer
) -> None:
    """Measure a product's box on the grid, with the term applied for the moment."""
    low = high = point = load(site, POINT)  # the site that the term meets is never emptied
    for place in range(move[FIRST_FACTOR], move[END_FACTOR], FACTOR_WORDS):
        spot = site[SPOT] + factors[place + SPOT]
        grid[spot] ^= factors[place + LETTER]
        other = plus(point, product(load(factors, place + POINT), splat(grid[spot] & 3 != 0)))
        low, high = least(low, other), most(high, other)
    for place in range(0, weight * SITE_WORDS, SITE_WORDS):
        other = load(advance(sites, place) if grid[sites[place + SPOT]] & 3 else site, POINT)
        low, high = least(low, other), most(high, other)
    for place in range(move[FIRST_FACTOR], move[END_FACTOR], FACTOR_WORDS):
        grid[site[SPOT] + factors[place + SPOT]] ^= factors[place + LETTER]
    store(entry, LOW, low)
    store(entry, HIGH, high)


@inlined
def _pose(low: Quad, high: Quad, moments: Quad) -> int:
    """How the axes rank and which way they point. Moments may wrap: they still transform as a vector."""
    zero = splat(0)
    ahead = minus(plus(moments, moments), product(spare(moments), plus(low, high)))
    behind = minus(zero, ahead)
    size = least(most(most(ahead, behind), zero), splat(_MOMENT_CAP - 1))
    rank = plus(product(minus(high, low), splat(_MOMENT_CAP)), size)
    order = greater(rank, rotated(rank)) | greater(rotated(rank), rank) << 3
    return order << 6 | greater(ahead, zero) << 3 | greater(behind, zero)


@inlined
def _toggle(
    out: Pointer,
    base: Pointer,
    words: int,
    items: Pointer,
    size: int,
    step: int,
    point: Quad,
    frame: Pointer,
    element: Pointer,
) -> None:
    """``out`` = ``base`` times the letters of some sites, or of factors placed at ``point``.

    It works on four words at a time, in registers. Sites outside a box that has shrunk cancel, and are skipped.
    """
    strides, shrunk, word = load(frame, STRIDES), frame[SHRUNK], 0
    if words <= 2 and not shrunk:  # the usual case, with half the work
        lower, place = load(base, 0), 0
        while True:
            item = advance(items, place)
            bit = spread_dot(plus(point, load(item, POINT)), strides)
            lower = toggled(
                lower, placed(splat(item[LETTER]), plus(bit, splat(element[SHUFFLE + item[SUBLATTICE]])))
            )
            place += step
            if place >= size:
                store(out, 0, lower)
                return
    while True:
        lower, upper, place = load(base, word), load(base, word + 2), 0
        while True:
            item = advance(items, place)
            moved = plus(point, load(item, POINT))
            if not (shrunk and greater(load(frame, LOW), moved) | greater(moved, load(frame, HIGH))):
                bit = plus(spread_dot(moved, strides), splat(element[SHUFFLE + item[SUBLATTICE]] - 64 * word))
                lower = toggled(lower, placed(splat(item[LETTER]), bit))
                upper = toggled(upper, placed(splat(item[LETTER]), minus(bit, splat(128))))
            place += step
            if place >= size:
                break
        store(out, word, lower)
        store(out, word + 2, upper)
        word += 4
        if word >= words:
            break


@inlined
def _offsets(tag: int, bits: int, change: Pointer, element: Pointer, new_bits: int) -> int:
    """The offset fields of a product's image, from those of its source and the move of the box's centre."""
    fields = 0
    for k in range(3):
        axis = element[AXES + k]
        offset = (shift_down(tag, axis * bits) & ((1 << bits) - 1)) - (1 << (bits - 1)) + lane(change, axis)
        fields |= (element[SIGNS + k] * offset + (1 << (new_bits - 1))) << (k * new_bits)
    return fields


@kernel
def expand(
    rows_: Rows,
    start: int,
    settings: Words,
    cells_: Rows,
    first_move_: Words,
    moves_: Rows,
    factors_: Rows,
    couplings_: Rows,
    successors_: Rows,
    elements_: Rows,
    candidates_: Words,
    grid_: NDArray[uint8],
    sites_: Rows,
    pending_: Rows,
    frames_: Rows,
    trial_: Words,
    shapes_: Words,
    products_: Words,
    routes_: Words,
) -> tuple[int, int]:
    """Expand rows from ``start`` until the buffer is full. Returns the next row and the number of products.

    The next row is -1 if a row is malformed. ``shapes_`` receives the number of distinct boxes and then the
    boxes. A product's route is the place of its box in that list, followed by ``ROUTE_BITS`` of a hash.
    A key may be written ``SPARE_WORDS`` too long. ``trial_`` has room for two, and comes in as zeros.
    """
    rows, cells, first_move, moves = pointer(rows_), pointer(cells_), pointer(first_move_), pointer(moves_)
    factors, couplings, successors = pointer(factors_), pointer(couplings_), pointer(successors_)
    elements, candidates, grid = pointer(elements_), pointer(candidates_), pointer(grid_)
    sites, pending, frames, trial = pointer(sites_), pointer(pending_), pointer(frames_), pointer(trial_)
    shapes, products, routes = pointer(shapes_), pointer(products_), pointer(routes_)
    given = pointer(settings)
    source_low, source_high, grid_strides = load(given, 0), load(given, 2), load(given, 4)
    words, monomial_bits, offset_shift = given[6], given[7], given[8]
    offset_bits, tag_bits = given[9], given[10]
    new_words, new_monomial_bits, new_offset_shift = given[11], given[12], given[13]
    new_offset_bits, new_tag_bits, new_limbs = given[14], given[15], given[16]
    sublattices, most_per_site, narrow, longest_term = given[17], given[18], given[19], given[20]
    count, width, new_width = rows_.shape[0], rows_.shape[1], new_words + new_limbs
    frame_words, element_words, coupling_words = frames_.shape[1], elements_.shape[1], couplings_.shape[1]
    monomials, last_frame = successors_.shape[1], frames_.shape[0] - 1
    limbs, monomial_mask = width - words, (1 << monomial_bits) - 1

    shapes[0] = 0
    for slot in range(last_frame + 1):
        put(frames, slot * frame_words + SIGNATURE, -1)
    made, out, blank = 0, products, advance(trial, new_words + SPARE_WORDS)
    while start < count:
        # Unpack the string into a list of sites and a padded grid, with its first moments and its mass.
        row, site, weight, moments = advance(rows, start * width), sites, 0, splat(0)
        off_low = off_high = splat(0)  # the letters that are not on each face
        for word in range(words):
            bits = row[word] if word else row[0] & (-1 << tag_bits)
            occupied = (bits | shift_down(bits, 1)) & EVEN_BITS
            while occupied:
                bit = trailing_zeros(occupied)
                occupied &= occupied - 1
                place, letter = (64 * word + bit - tag_bits) >> 1, shift_down(bits, bit) & 3
                if place >= cells_.shape[0] or weight == sites_.shape[0]:
                    return -1, 0
                cell = advance(cells, place * LETTER)
                store(site, POINT, load(cell, POINT))
                site[SPOT], site[SUBLATTICE], site[LETTER] = cell[SPOT], cell[SUBLATTICE], letter
                off_low = plus(off_low, least(minus(load(cell, POINT), source_low), splat(1)))
                off_high = plus(off_high, least(minus(source_high, load(cell, POINT)), splat(1)))
                moments = plus(moments, product(load(cell, POINT), splat(_MASSES >> (8 * letter) & 0xFF)))
                site = advance(site, SITE_WORDS)
                weight += 1
        short = splat(longest_term - weight)
        _expose(sites, weight, grid, source_low, source_high, plus(short, off_low), plus(short, off_high))

        # The following rows of the same string share all the geometry, as far as their products fit.
        room, needed = routes_.shape[0] - made, weight * most_per_site
        end, other = start, row
        while end < count and room >= needed and same_string(row, other, words, ~monomial_mask):
            if not below((other[0] & monomial_mask) - 1, monomials):
                return -1, 0
            room, end, other = room - needed, end + 1, advance(other, width)

        # List the terms that anticommute with the string, each with its product's box and moments.
        listed = 0
        for index in range(0, weight * SITE_WORDS if end > start else 0, SITE_WORDS):
            site = advance(sites, index)
            point, near = load(site, POINT), advance(grid, site[SPOT])
            kind = 4 * site[SUBLATTICE] + site[LETTER]
            for number in range(first_move[kind], first_move[kind + 1], MOVE_WORDS):
                flags, low, high, summed = 0, source_low, source_high, moments
                factor, last = advance(factors, moves[number + FIRST_FACTOR]), moves[number + END_FACTOR]
                place = moves[number + FIRST_FACTOR]
                while True:
                    effect = advance(factor, EFFECTS + EFFECT_WORDS * near[factor[SPOT]])
                    moved = plus(point, load(factor, POINT))
                    flags += effect[FLAGS]
                    low, high = least(low, moved), most(high, moved)
                    summed = plus(summed, product(moved, load(effect, MASS)))
                    factor, place = advance(factor, FACTOR_WORDS), place + FACTOR_WORDS
                    if place == last:
                        break
                entry = advance(pending, listed)
                store(entry, LOW, low)
                store(entry, HIGH, high)
                store(entry, MOMENTS, summed)
                entry[SITE], entry[MOVE], entry[SUMMED] = index, number, flags
                # A term that anticommutes on several sites is met once at each: take it at the first.
                listed += PENDING_WORDS * (flags & ((1 << EMPTIED) - (1 << EARLIER) + 1) == 1)

        for index in range(0, listed, PENDING_WORDS):
            entry = advance(pending, index)
            if entry[SUMMED] >> EMPTIED:
                site, move = advance(sites, entry[SITE]), advance(moves, entry[MOVE])
                _shrink(entry, site, move, factors, sites, weight, grid)

        for index in range(0, listed, PENDING_WORDS):
            entry = advance(pending, index)
            low, high = load(entry, LOW), load(entry, HIGH)
            entry[POSE] = candidates[_pose(low, high, load(entry, MOMENTS))]
            entry[CORNERS] = dot(low, grid_strides) << 36 | dot(high, grid_strides) << 12

        for index in range(0, listed, PENDING_WORDS):
            entry = advance(pending, index)
            site, move = advance(sites, entry[SITE]), advance(moves, entry[MOVE])
            low, high, point = load(entry, LOW), load(entry, HIGH), load(site, POINT)
            key, choices, stabilizer, character, target = out, entry[POSE], 0, 0, 0
            while choices >= 0:
                # A list of candidates is a chain: an element's number, and where the next link is.
                signature = entry[CORNERS] | choices & 0xFFF
                element = advance(elements, (choices & 0xFFF) * element_words)
                choices = candidates[choices >> 12] if choices >> 12 else -1
                frame = advance(frames, (shift_down(times(signature, GOLDEN), 48) & last_frame) * frame_words)
                if frame[SIGNATURE] != signature:
                    frame[SIGNATURE], frame[STAMP] = signature, -1
                    frame[SHRUNK] = greater(low, source_low) | greater(source_high, high)
                    _open_frame(frame, element, low, high, sublattices, new_tag_bits, shapes)
                base = advance(frame, KEY)
                if frame[STAMP] != start:
                    frame[STAMP], size = start, weight * SITE_WORDS
                    _toggle(base, blank, new_words, sites, size, SITE_WORDS, splat(0), frame, element)
                term, size = advance(factors, move[FIRST_FACTOR]), move[END_FACTOR] - move[FIRST_FACTOR]
                _toggle(key, base, new_words, term, size, FACTOR_WORDS, point, frame, element)
                if new_offset_bits:
                    moved, tag = minus(plus(low, high), plus(source_low, source_high)), row[0] >> offset_shift
                    key[0] |= _offsets(tag, offset_bits, moved, element, new_offset_bits) << new_offset_shift

                if stabilizer == 0:
                    stabilizer, character, target, key = 1, element[CHARACTER], frame[TARGET], trial
                    continue
                word = 0
                while word < new_words and key[word] == out[word]:
                    word += 1
                if word == new_words:
                    stabilizer += 1
                    if element[CHARACTER] != character:
                        character = 0  # a symmetry takes the string to minus itself
                        break
                elif key[word] < out[word]:
                    stabilizer, character = 1, element[CHARACTER]
                    for word in range(new_words):
                        put(out, word, key[word])
            if character == 0:
                continue

            key = out
            head = key[0] | (stabilizer - 1) << new_monomial_bits
            mixed, word = 0, new_words - 1
            while word:  # from the top, so that words of padding make no difference
                mixed, word = times(add(mixed, key[word]), GOLDEN), word - 1
            route = target << ROUTE_BITS | shift_down(times(add(mixed, head), GOLDEN), 64 - ROUTE_BITS)
            flipped = (entry[SUMMED] >> 1 & 1) ^ (character < 0)
            place, source, other, first = move[FIRST_COUPLING], start, row, made
            while True:
                coupling = advance(couplings, place * coupling_words)
                following = successors[coupling[MONOMIAL] * monomials - 1 + (other[0] & monomial_mask)]
                negative = flipped ^ coupling[NEGATIVE] ^ (following & 1)
                out[0] = head | following >> 1
                if made != first:
                    for word in range(1, new_words):
                        put(out, word, key[word])
                if narrow:
                    signed, value = (coupling[MAGNITUDE] ^ -negative) + negative, other[words]
                    out[new_words] = times(value, signed)
                    if new_limbs == 2:
                        upper = other[words + 1] if limbs > 1 else value >> 63
                        upper = add(times(upper, signed), high_times(value, signed))
                        out[new_words + 1] = add(upper, times(value, signed >> 63))
                else:
                    magnitude, digits = advance(coupling, MAGNITUDE), coupling_words - MAGNITUDE
                    scaled, given_weight = advance(out, new_words), advance(other, words)
                    scale(scaled, new_limbs, given_weight, limbs, magnitude, digits, negative)
                routes[made] = route
                made, out = made + 1, advance(out, new_width)
                source, other = source + 1, advance(other, width)
                if source == end:
                    place, source, other = place + 1, start, row
                    if place == move[END_COUPLING]:
                        break

        for index in range(0, weight * SITE_WORDS, SITE_WORDS):
            grid[sites[index + SPOT]] = 0
        if end == start:
            break
        start = end
    return start, made
