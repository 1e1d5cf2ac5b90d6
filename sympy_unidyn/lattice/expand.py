"""The compiled map: commute rows of one box with the Hamiltonian, and bring each product to canonical form.

Rows are laid out as ``layer.py`` says. Of the images of a product under the point group, the canonical one has
its axes ordered by edge length and then by first moment, and its first moments positive, as far as the group
allows. That leaves one candidate for most strings. Among several, the least key wins.

A *frame* is a product's box together with a group element: it says at which bit each site lands. The key of the
source string in a frame is kept, so that most products cost only the few bits that the term changes.
"""

from typing import Any

from .bits import (
    EVEN_BITS,
    GOLDEN,
    add,
    add_at,
    advance,
    below,
    high_times,
    inlined,
    kernel,
    pointer,
    put,
    same_string,
    shift_down,
    times,
    trailing_zeros,
)
from .model import PHASE

# Columns of the tables that ``plan.py`` makes. A site, and a factor of a term, has SITE_WORDS columns.
X, Y, Z, SUBLATTICE, SPOT, LETTER, SITE_WORDS = 0, 1, 2, 3, 4, 5, 6
FIRST_FACTOR, END_FACTOR, CONTACT, FIRST_COUPLING, END_COUPLING, MOVE_WORDS = 0, 1, 2, 3, 4, 5
AXES, SIGNS, CHARACTER, SHUFFLE = 0, 3, 6, 7
FACTOR, NEGATIVE, MAGNITUDE = 0, 1, 2
SIGNATURE, STAMP, STRIDES, ORIGIN, TARGET, KEY = 0, 1, 2, 5, 6, 7

ROUTE_BITS = 16

_PHASES = sum(phase << (2 * place) for place, phase in enumerate(PHASE))
# Nearly equal masses: the support decides the orientation and the letters only break ties, so that the
# products of one string mostly share their frames.
_MASSES = (1021 << 16) | (1031 << 32) | (1058 << 48)


@inlined
def _mass(letter: int) -> int:
    return (_MASSES >> (16 * letter)) & 0xFFFF


@inlined
def _compare(a: int, b: int) -> int:
    return (a > b) + (a >= b)


@inlined
def _open_frame(frame: Any, element: Any, box: Any, sublattices: int, tag_bits: int, shapes: Any) -> None:
    """Fill in the strides of ``box`` (three lows, three edges), and find or list the box's image."""
    stride, origin = 2 * sublattices, tag_bits
    for k in range(2, -1, -1):
        axis, sign = element[AXES + k], element[SIGNS + k]
        frame[STRIDES + axis] = sign * stride
        origin -= sign * stride * (box[axis] if sign > 0 else box[axis] + box[3 + axis] - 1)
        stride *= box[3 + axis]
    frame[ORIGIN] = origin
    shape = box[3 + element[AXES]] << 40 | box[3 + element[AXES + 1]] << 20 | box[3 + element[AXES + 2]]
    target = 0
    while target < shapes[0] and shapes[1 + target] != shape:
        target += 1
    if target == shapes[0]:
        shapes[0] += 1
        shapes[1 + target] = shape
    frame[TARGET] = target


@inlined
def _inside(box: Any, x: int, y: int, z: int) -> int:
    return below(x - box[0], box[3]) & below(y - box[1], box[4]) & below(z - box[2], box[5])


@inlined
def _scale(out: Any, limbs: int, weight: Any, own: int, magnitude: Any, digits: int, negative: int) -> None:
    """``out`` = ±``weight`` × ``magnitude`` in two's complement, modulo the size of ``out``."""
    fill = weight[own - 1] >> 63
    for limb in range(limbs):
        put(out, limb, 0)
    for digit in range(min(digits, limbs)):
        for limb in range(limbs - digit):
            word = (weight[limb] if limb < own else fill) ^ -negative
            add_at(out, limb + digit, limbs, times(word, magnitude[digit]))
            add_at(out, limb + digit + 1, limbs, high_times(word, magnitude[digit]))
        add_at(out, digit, limbs, magnitude[digit] & -negative)


@kernel
def expand(
    rows_: Any,
    start: int,
    settings: Any,
    cells_: Any,
    first_move_: Any,
    moves_: Any,
    factors_: Any,
    couplings_: Any,
    successors_: Any,
    elements_: Any,
    candidates_: Any,
    grid_: Any,
    sites_: Any,
    frames_: Any,
    scratch_: Any,
    shapes_: Any,
    products_: Any,
    routes_: Any,
) -> tuple[int, int]:
    """Expand rows from ``start`` until the buffer is full. Returns the next row and the number of products.

    The next row is -1 if a row is malformed. ``shapes_`` receives the number of distinct boxes and then the
    boxes. A product's route is the place of its box in that list, followed by ``ROUTE_BITS`` of a hash.
    """
    rows, cells, first_move, moves = pointer(rows_), pointer(cells_), pointer(first_move_), pointer(moves_)
    factors, couplings, successors = pointer(factors_), pointer(couplings_), pointer(successors_)
    elements, candidates, grid = pointer(elements_), pointer(candidates_), pointer(grid_)
    sites, frames, shapes = pointer(sites_), pointer(frames_), pointer(shapes_)
    products, routes, given = pointer(products_), pointer(routes_), pointer(settings)
    words, limbs, monomial_bits, offset_shift, offset_bits, tag_bits = (
        given[0], given[1], given[2], given[3], given[4], given[5])  # fmt: skip
    new_words, new_limbs, new_monomial_bits, new_offset_shift, new_offset_bits, new_tag_bits = (
        given[6], given[7], given[8], given[9], given[10], given[11])  # fmt: skip
    low_x, low_y, low_z, high_x, high_y, high_z = (
        given[12], given[13], given[14], given[15], given[16], given[17])  # fmt: skip
    span_y, span_z, sublattices, most_per_site, narrow = given[18], given[19], given[20], given[21], given[22]
    count, width, new_width = rows_.shape[0], words + limbs, new_words + new_limbs
    frame_words, element_words, coupling_words = frames_.shape[1], elements_.shape[1], couplings_.shape[1]
    monomials, last_frame = successors_.shape[1], frames_.shape[0] - 1
    monomial_mask = (1 << monomial_bits) - 1
    box = pointer(scratch_)
    offsets, trial = advance(box, 6), advance(box, 9)

    shapes[0] = 0
    for slot in range(last_frame + 1):
        frames[slot * frame_words + SIGNATURE] = -1
    made = 0
    while start < count:
        row = advance(rows, start * width)

        # Unpack the string into a list of sites and a padded grid, with its mass and first moments.
        weight = mass = moment_x = moment_y = moment_z = 0
        for word in range(words):
            bits = row[word] if word else row[0] & (-1 << tag_bits)
            occupied = (bits | shift_down(bits, 1)) & EVEN_BITS
            while occupied:
                bit = trailing_zeros(occupied)
                occupied &= occupied - 1
                place = (64 * word + bit - tag_bits) >> 1
                if place >= cells_.shape[0]:
                    return -1, 0
                cell, site = advance(cells, place * SITE_WORDS), advance(sites, weight * SITE_WORDS)
                letter = shift_down(bits, bit) & 3
                x, y, z, spot = cell[X], cell[Y], cell[Z], cell[SPOT]
                site[X], site[Y], site[Z], site[SUBLATTICE] = x, y, z, cell[SUBLATTICE]
                site[SPOT], site[LETTER] = spot, letter
                grid[spot] = letter
                own = _mass(letter)
                mass += own
                moment_x += own * x
                moment_y += own * y
                moment_z += own * z
                weight += 1

        # The following rows of the same string share all the geometry, as far as their products fit.
        room, needed = routes_.shape[0] - made, weight * most_per_site
        end = start
        while end < count and room >= needed:
            other = advance(rows, end * width)
            if not same_string(row, other, words, ~monomial_mask):
                break
            if not below((other[0] & monomial_mask) - 1, monomials):
                return -1, 0
            room -= needed
            end += 1

        for index in range(weight if end > start else 0):
            site = advance(sites, index * SITE_WORDS)
            site_x, site_y, site_z, site_spot = site[X], site[Y], site[Z], site[SPOT]
            kind = 4 * site[SUBLATTICE] + site[LETTER]
            for number in range(first_move[kind], first_move[kind + 1]):
                move = advance(moves, number * MOVE_WORDS)
                first_factor, end_factor = move[FIRST_FACTOR], move[END_FACTOR]

                phase = earlier = emptied = 0
                total, sum_x, sum_y, sum_z = mass, moment_x, moment_y, moment_z
                x0, y0, z0, x1, y1, z1 = low_x, low_y, low_z, high_x, high_y, high_z
                for place in range(first_factor, end_factor):
                    factor = advance(factors, place * SITE_WORDS)
                    old, own = grid[site_spot + factor[SPOT]], factor[LETTER]
                    turn = (_PHASES >> (8 * own + 2 * old)) & 3
                    phase += turn
                    earlier |= turn & (place < move[CONTACT])
                    emptied |= old == own
                    x, y, z = site_x + factor[X], site_y + factor[Y], site_z + factor[Z]
                    change = _mass(old ^ own) - _mass(old)
                    total += change
                    sum_x += change * x
                    sum_y += change * y
                    sum_z += change * z
                    x0, y0, z0 = min(x0, x), min(y0, y), min(z0, z)
                    x1, y1, z1 = max(x1, x), max(y1, y), max(z1, z)
                # A term that anticommutes on several sites is met once at each: take it at the first.
                if earlier | (~phase & 1):
                    continue

                if emptied:
                    # The box may have shrunk: measure it on the grid, with the term applied for the moment.
                    x0 = y0 = z0 = 1 << 30
                    x1 = y1 = z1 = 0
                    for place in range(first_factor, end_factor):
                        factor = advance(factors, place * SITE_WORDS)
                        grid[site_spot + factor[SPOT]] ^= factor[LETTER]
                        if grid[site_spot + factor[SPOT]]:
                            x, y, z = site_x + factor[X], site_y + factor[Y], site_z + factor[Z]
                            x0, y0, z0 = min(x0, x), min(y0, y), min(z0, z)
                            x1, y1, z1 = max(x1, x), max(y1, y), max(z1, z)
                    for place in range(weight):
                        other = advance(sites, place * SITE_WORDS)
                        other = other if grid[other[SPOT]] else site  # the contact site is never emptied
                        x0, y0, z0 = min(x0, other[X]), min(y0, other[Y]), min(z0, other[Z])
                        x1, y1, z1 = max(x1, other[X]), max(y1, other[Y]), max(z1, other[Z])
                    for place in range(first_factor, end_factor):
                        factor = advance(factors, place * SITE_WORDS)
                        grid[site_spot + factor[SPOT]] ^= factor[LETTER]
                shrunk = (x0 > low_x) | (y0 > low_y) | (z0 > low_z)
                shrunk |= (x1 < high_x) | (y1 < high_y) | (z1 < high_z)
                box[0], box[1], box[2] = x0, y0, z0
                box[3], box[4], box[5] = x1 - x0 + 1, y1 - y0 + 1, z1 - z0 + 1

                sum_x = 2 * sum_x - total * (x0 + x1)
                sum_y = 2 * sum_y - total * (y0 + y1)
                sum_z = 2 * sum_z - total * (z0 + z1)
                rank_x = ((x1 - x0) << 44) + abs(sum_x)
                rank_y = ((y1 - y0) << 44) + abs(sum_y)
                rank_z = ((z1 - z0) << 44) + abs(sum_z)
                pose = 9 * _compare(rank_x, rank_y) + 3 * _compare(rank_x, rank_z) + _compare(rank_y, rank_z)
                pose = 27 * pose + 9 * _compare(sum_x, 0) + 3 * _compare(sum_y, 0) + _compare(sum_z, 0)
                corners = ((x0 * span_y + y0) * span_z + z0) << 36 | ((x1 * span_y + y1) * span_z + z1) << 12

                best = advance(products, made * new_width)
                key = best
                stabilizer = character = target = 0
                for choice in range(candidates[pose], candidates[pose + 1]):
                    element = advance(elements, candidates[choice] * element_words)
                    signature = corners | candidates[choice]
                    slot = shift_down(times(signature, GOLDEN), 48) & last_frame
                    frame = advance(frames, slot * frame_words)
                    if frame[SIGNATURE] != signature:
                        frame[SIGNATURE], frame[STAMP] = signature, -1
                        _open_frame(frame, element, box, sublattices, new_tag_bits, shapes)
                    step_x, step_y, step_z = frame[STRIDES], frame[STRIDES + 1], frame[STRIDES + 2]
                    origin, base = frame[ORIGIN], advance(frame, KEY)
                    if frame[STAMP] != start:
                        frame[STAMP] = start
                        for word in range(new_words):
                            put(base, word, 0)
                        for place in range(weight):
                            other = advance(sites, place * SITE_WORDS)
                            x, y, z = other[X], other[Y], other[Z]
                            if shrunk and not _inside(box, x, y, z):
                                continue
                            bit = origin + x * step_x + y * step_y + z * step_z
                            bit += element[SHUFFLE + other[SUBLATTICE]]
                            base[bit >> 6] |= other[LETTER] << (bit & 63)
                        if new_offset_bits:
                            offsets[0] = x0 + x1 - low_x - high_x
                            offsets[1] = y0 + y1 - low_y - high_y
                            offsets[2] = z0 + z1 - low_z - high_z
                            for k in range(3):
                                axis = element[AXES + k]
                                field = shift_down(row[0], offset_shift + axis * offset_bits)
                                field = (field & ((1 << offset_bits) - 1)) - (1 << (offset_bits - 1))
                                field = element[SIGNS + k] * (field + offsets[axis])
                                field += 1 << (new_offset_bits - 1)
                                base[0] |= field << (new_offset_shift + k * new_offset_bits)

                    for word in range(new_words):
                        put(key, word, base[word])
                    origin += site_x * step_x + site_y * step_y + site_z * step_z
                    for place in range(first_factor, end_factor):
                        factor = advance(factors, place * SITE_WORDS)
                        x, y, z = factor[X], factor[Y], factor[Z]
                        if shrunk and not _inside(box, site_x + x, site_y + y, site_z + z):
                            continue
                        bit = origin + x * step_x + y * step_y + z * step_z
                        bit += element[SHUFFLE + factor[SUBLATTICE]]
                        key[bit >> 6] ^= factor[LETTER] << (bit & 63)

                    if stabilizer == 0:
                        stabilizer, character, target, key = 1, element[CHARACTER], frame[TARGET], trial
                        continue
                    word = 0
                    while word < new_words and key[word] == best[word]:
                        word += 1
                    if word == new_words:
                        stabilizer += 1
                        if element[CHARACTER] != character:
                            character = 0  # a symmetry takes the string to minus itself
                            break
                    elif key[word] < best[word]:
                        stabilizer, character = 1, element[CHARACTER]
                        for word in range(new_words):
                            put(best, word, key[word])
                if character == 0:
                    continue

                head = best[0] | (stabilizer - 1) << new_monomial_bits
                mixed = times(head, GOLDEN)
                for word in range(1, new_words):
                    put(trial, word, best[word])
                    mixed = add(mixed, times(best[word], times(2 * word + 1, GOLDEN) ^ (word << 33)))
                route = target << ROUTE_BITS | shift_down(mixed, 64 - ROUTE_BITS)
                flipped = ((phase >> 1) & 1) ^ (character < 0)
                for place in range(move[FIRST_COUPLING], move[END_COUPLING]):
                    coupling = advance(couplings, place * coupling_words)
                    successor = advance(successors, coupling[FACTOR] * monomials - 1)
                    magnitude = coupling[MAGNITUDE]
                    for source in range(start, end):
                        other, out = advance(rows, source * width), advance(products, made * new_width)
                        following = successor[other[0] & monomial_mask]
                        negative = flipped ^ coupling[NEGATIVE] ^ (following & 1)
                        out[0] = head | following >> 1
                        for word in range(1, new_words):
                            put(out, word, trial[word])
                        routes[made] = route
                        made += 1
                        if narrow:
                            signed, value = (magnitude ^ -negative) + negative, other[words]
                            out[new_words] = times(value, signed)
                            if new_limbs == 2:
                                upper = other[words + 1] if limbs > 1 else value >> 63
                                upper = add(times(upper, signed), high_times(value, signed))
                                out[new_words + 1] = add(upper, times(value, signed >> 63))
                        else:
                            _scale(advance(out, new_words), new_limbs, advance(other, words), limbs,
                                   advance(coupling, MAGNITUDE), coupling_words - MAGNITUDE, negative)  # fmt: skip

        for index in range(weight):
            grid[sites[index * SITE_WORDS + SPOT]] = 0
        if end == start:
            break
        start = end
    return start, made


@kernel
def partition(routes_: Any, count: int, first_part_: Any, ends_: Any, order_: Any) -> None:
    """Sort the products' numbers by destination. Box k is split into the parts from ``first_part_[k]`` on.

    ``ends_`` comes in as zeros, and leaves with the end of each destination's stretch of ``order_``.
    """
    routes, first_part, ends, order = pointer(routes_), pointer(first_part_), pointer(ends_), pointer(order_)
    for index in range(count):
        target, mixed = routes[index] >> ROUTE_BITS, routes[index] & ((1 << ROUTE_BITS) - 1)
        part = first_part[target] + (mixed * (first_part[target + 1] - first_part[target]) >> ROUTE_BITS)
        routes[index] = part
        ends[part] += 1
    total = 0
    for part in range(ends_.shape[0]):
        total, ends[part] = total + ends[part], total
    for index in range(count):
        part = routes[index]
        order[ends[part]] = index
        ends[part] += 1
