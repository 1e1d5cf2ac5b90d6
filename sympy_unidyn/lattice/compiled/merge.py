"""The compiled reduce: add products into hash tables, gather each string's rows, and sum over a shard.

A table is an array of rows with linear probing. The first word of a key is never zero, so zero marks a free slot.
"""

from ..arrays import Indices, Rows, Words
from .bits import (
    EVEN_BITS,
    GOLDEN,
    Pointer,
    add,
    add_at,
    advance,
    below,
    count_ones,
    fetch,
    high_times,
    inlined,
    int64,
    kernel,
    leading_zeros,
    pointer,
    prefetch,
    put,
    same_string,
    shift_down,
    times,
)

ROUTE_BITS = 16  # of a hash, which picks one of the parts of a box
LOOKAHEAD = 48  # rows that are on their way from memory
BATCH = 160  # rows whose slots are on their way from memory
PENDING_WORDS = 4 * (BATCH + 1)  # two queues, each of a row's place and its slot's
CLASS_SHIFT = 20
COUNT_BITS = 20  # for each of the numbers of X, Y and Z in a string
STRINGS, WEIGHT_BITS, LONGEST, NORM_ENTRIES, EXPECTATION_ENTRIES, TALLY_WORDS = 0, 1, 2, 3, 4, 5


@inlined
def _string_hash(row: Pointer, words: int, monomial_mask: int) -> int:
    mixed = row[0] & ~monomial_mask
    for word in range(1, words):
        mixed = times(mixed, GOLDEN) ^ high_times(mixed, GOLDEN) ^ row[word]
    return times(times(mixed, GOLDEN) ^ high_times(mixed, GOLDEN), GOLDEN)


@kernel
def partition(routes_: Words, count: int, first_part_: Words, ends_: Words, order_: Indices) -> None:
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


@inlined
def _probe(
    slot: Pointer, row: Pointer, words: int, limbs: int, own_words: int, own_limbs: int
) -> tuple[int, int]:
    """Add the row if the slot is free or has its key, without a branch. Returns [it was not added], [it was free]."""
    free, differences = below(slot[0], 1), 0
    for word in range(words):
        differences |= fetch(slot, word) ^ row[word]
    mask, carry, fill = -(free | below(differences, 1)), 0, row[own_words + own_limbs - 1] >> 63
    for word in range(words):
        put(slot, word, slot[word] | (row[word] & -free))
    for limb in range(limbs):
        value = (row[own_words + limb] if limb == 0 or limb < own_limbs else fill) & mask
        partial = add(slot[words + limb], value)
        total = add(partial, carry)
        carry = below(partial, value) | below(total, partial)
        put(slot, words + limb, total)
    return mask + 1, free


@inlined
def _insert(arrays: tuple[Pointer, ...], settings: tuple[int, ...], words: int, limbs: int) -> int:
    """Each round finds the slots of a batch of rows, and meanwhile probes once for each row in the queue.

    Whether a slot has another key cannot be predicted, so no branch asks: such a row queues for the next slot.
    """
    table, rows, order, queue = arrays
    slots, monomial_mask, own_words, own_width, listed, start, stop = settings
    width, own_limbs, following = words + limbs, own_width - own_words, advance(queue, PENDING_WORDS // 2)
    queued = taken = 0
    while queued or start < stop:
        end = fresh = min(stop - start, BATCH - queued)
        for index in range(max(queued, fresh)):
            if index < fresh:
                source = (start + index) * own_width
                if listed:
                    source = order[start + index] * own_width
                    prefetch(rows, order[min(start + index + LOOKAHEAD, stop - 1)] * own_width)
                row = advance(rows, source)
                # The monomials of one string land near one another, which keeps ``gather`` in the cache.
                place = high_times(_string_hash(row, words, monomial_mask), slots)
                place += 7 * (row[0] & monomial_mask)
                if place >= slots:
                    place %= slots
                following[2 * index], following[2 * index + 1] = source, place * width
                prefetch(table, place * width)
                prefetch(table, place * width + 8)
            if index < queued:
                source, place = queue[2 * index], queue[2 * index + 1]
                slot, row = advance(table, place), advance(rows, source)
                missed, free = _probe(slot, row, words, limbs, own_words, own_limbs)
                place = place + width if place + width < slots * width else 0
                following[2 * end], following[2 * end + 1] = source, place
                prefetch(table, place + 8)
                end, taken = end + missed, taken + free
        queue, following, queued, start = following, queue, end, start + fresh
    return taken


@kernel
def insert(
    table_: Rows,
    words: int,
    monomial_bits: int,
    rows_: Rows,
    own_words: int,
    order_: Indices,
    start: int,
    stop: int,
    pending_: Words,
) -> int:
    """Add the rows ``order_[start:stop]``, or all if ``order_`` is empty. Returns the slots newly taken.

    The table must have room. The rows may have more key words than the table (zeros) and any number of limbs:
    sums are taken modulo the table's limbs, which the plan proves wide enough for the final values.
    """
    arrays = pointer(table_), pointer(rows_), pointer(order_), pointer(pending_)
    settings = len(table_), (1 << monomial_bits) - 1, own_words, rows_.shape[1], len(order_), start, stop
    limbs = table_.shape[1] - words
    # The usual widths get code without loops. Numba would compile ``_insert`` again for each bare literal.
    one, two, three = int64(1), int64(2), int64(3)
    if limbs == one and words == one:
        return _insert(arrays, settings, one, one)
    if limbs == one and words == two:
        return _insert(arrays, settings, two, one)
    if limbs == one and words == three:
        return _insert(arrays, settings, three, one)
    if limbs == two and words == one:
        return _insert(arrays, settings, one, two)
    if limbs == two and words == two:
        return _insert(arrays, settings, two, two)
    return _insert(arrays, settings, words, limbs)


@kernel
def compact(table_: Rows, words: int) -> int:
    """Move the rows of nonzero weight to the front, which ends the array's life as a table. Counts them."""
    table, width, kept = pointer(table_), table_.shape[1], 0
    if width == 2:
        for index in range(0, 2 * table_.shape[0], 2):
            key, weight = table[index], table[index + 1]
            table[2 * kept], table[2 * kept + 1] = key, weight
            kept += weight != 0
        return kept
    for index in range(table_.shape[0]):
        row, out = advance(table, index * width), advance(table, kept * width)
        for word in range(words):
            put(out, word, row[word])
        weight = 0
        for word in range(words, width):
            weight |= row[word]
            put(out, word, row[word])
        kept += weight != 0
    return kept


@kernel
def select(rows_: Rows, words: int, monomial_bits: int, share: int, shares: int, order_: Indices) -> int:
    """List the rows in one of ``shares`` disjoint sets of strings, and count them."""
    rows, order, width, chosen = pointer(rows_), pointer(order_), rows_.shape[1], 0
    for index in range(rows_.shape[0]):
        mixed = _string_hash(advance(rows, index * width), words, (1 << monomial_bits) - 1)
        order[chosen] = index
        chosen += ((mixed >> 8) & 0xFFFFFF) * shares >> 24 == share
    return chosen


@kernel
def gather(rows_: Rows, words: int, monomial_bits: int, heads_: Indices, links_: Indices, out_: Rows) -> None:
    """Copy the rows so that those of one string are adjacent. ``heads_`` is zeros, and longer than the rows."""
    rows, heads, links, out = pointer(rows_), pointer(heads_), pointer(links_), pointer(out_)
    width, slots, mask = rows_.shape[1], heads_.shape[0], -1 << monomial_bits
    for index in range(rows_.shape[0]):
        row = advance(rows, index * width)
        slot = high_times(_string_hash(row, words, ~mask), slots)
        while heads[slot] and not same_string(advance(rows, (heads[slot] - 1) * width), row, words, mask):
            slot = slot + 1 if slot + 1 < slots else 0
        links[index] = heads[slot]
        heads[slot] = index + 1
    strings = 0
    for slot in range(slots):  # no branch asks whether a slot is free, as that cannot be predicted
        heads[strings] = link = heads[slot]
        strings += link != 0
    for string in range(strings):
        link = heads[string]
        prefetch(rows, heads[min(string + LOOKAHEAD, strings - 1)] * width - width)
        while link:
            for word in range(width):
                put(out, word, rows[(link - 1) * width + word])
            out = advance(out, width)
            link = links[link - 1]


@kernel
def reaching(reach_: Rows, totals_: Rows, x: int, y: int, z: int) -> tuple[int, int, int, int]:
    """The largest of each total, over the source boxes from which a step can reach the box (x, y, z).

    A row of ``reach_`` lists bounds of three edges each. One of ``totals_`` has the sum of the source's edges, and
    then the totals. The first of these counts only for sources that are no larger than the box.
    """
    rows = bits = longest = last = 0
    for source in range(len(reach_)):
        bounds, totals = (
            advance(pointer(reach_), source * reach_.shape[1]),
            advance(pointer(totals_), 5 * source),
        )
        for place in range(0, reach_.shape[1], 3):
            if bounds[place] >= x and bounds[place + 1] >= y and bounds[place + 2] >= z:
                rows = max(rows, totals[1] if totals[0] <= x + y + z else 0)
                bits, longest, last = max(bits, totals[2]), max(longest, totals[3]), max(last, totals[4])
                break
    return rows, bits, longest, last


@inlined
def _entry(table: Pointer, slots: int, width: int, first: int, second: int, taken: Pointer) -> Pointer:
    """The limbs of the sum that is kept under a key of two words, of which the first is not zero. Needs a free slot."""
    slot = high_times(times(add(times(first, GOLDEN), second) ^ (second >> 17), GOLDEN), slots)
    while True:
        entry = advance(table, slot * width)
        if entry[0] == first and entry[1] == second:
            return advance(entry, 2)
        if entry[0] == 0:
            entry[0], entry[1] = first, second
            taken[0] += 1
            return advance(entry, 2)
        slot = slot + 1 if slot + 1 < slots else 0


@kernel
def survey(
    rows_: Rows,
    start: int,
    settings: Words,
    codes_: Rows,
    norms_: Rows,
    expectations_: Rows,
    used_: Words,
    tally_: Words,
    magnitudes_: Rows,
    classes_: Words,
) -> int:
    """Add gathered rows from ``start`` to the sums, until a table of sums is half full. Returns the next row.

    Sums are unsigned: the sign and the other small factors are part of the key. A norm's key is
    (4 × stabilizer + 2 × [two different rows] + [negative], ``codes_[0, left] + codes_[1, right]``).
    An expectation's is (2 × monomial + [negative], the letter counts). An empty table is not summed into.
    If ``classes_`` is not empty, a row's entry in it is added to its norm's key from ``CLASS_SHIFT`` on.
    """
    rows, given, codes, used = pointer(rows_), pointer(settings), pointer(codes_), pointer(used_)
    norms, expectations = pointer(norms_), pointer(expectations_)
    tally, magnitudes = pointer(tally_), pointer(magnitudes_)
    words, monomial_bits, stabilizer_bits, tag_bits, group = given[0], given[1], given[2], given[3], given[4]
    count, width, monomials = rows_.shape[0], rows_.shape[1], codes_.shape[1]
    limbs, monomial_mask, stride = width - words, (1 << monomial_bits) - 1, magnitudes_.shape[1]
    norm_slots, norm_width = norms_.shape
    expectation_slots, expectation_width = expectations_.shape
    while start < count:
        first = advance(rows, start * width)
        end = start + 1
        while end < count and same_string(first, advance(rows, end * width), words, ~monomial_mask):
            end += 1
        size = end - start
        stabilizer = (shift_down(first[0], monomial_bits) & ((1 << stabilizer_bits) - 1)) + 1
        letters, label = 0, 4 * stabilizer + (classes_[start] << CLASS_SHIFT if classes_.shape[0] else 0)
        for word in range(words):
            bits = first[word] if word else first[0] & (-1 << tag_bits)
            low, high = bits & EVEN_BITS, shift_down(bits, 1) & EVEN_BITS
            letters += count_ones(low & ~high) + (count_ones(high & ~low) << COUNT_BITS)
            letters += count_ones(low & high) << (2 * COUNT_BITS)
        length = (letters + (letters >> COUNT_BITS) + (letters >> (2 * COUNT_BITS))) & ((1 << COUNT_BITS) - 1)
        tally[LONGEST] = max(tally[LONGEST], length)

        # Each row as (monomial, sign, limbs in use, magnitude).
        for index in range(size):
            row, own = advance(first, index * width), advance(magnitudes, index * stride)
            negative = shift_down(row[width - 1], 63)
            carry, top = negative, 0
            for limb in range(limbs):
                value = add(row[words + limb] ^ -negative, carry)
                carry &= value == 0
                put(own, 3 + limb, value)
                top = limb if value else top
            own[0], own[1], own[2] = (row[0] & monomial_mask) - 1, negative, top + 1
            used[own[0]] = 1
            bits = 64 * (top + 2) - leading_zeros(own[3 + top]) - leading_zeros(stabilizer - 1)
            tally[WEIGHT_BITS] = max(tally[WEIGHT_BITS], bits)

        # Stopping inside a string is safe: each row is paired only with itself and the rows after it.
        for index in range(size):
            if norm_slots and 2 * (tally[NORM_ENTRIES] + size) > norm_slots:
                return start + index
            if expectation_slots and 2 * tally[EXPECTATION_ENTRIES] > expectation_slots:
                return start + index
            left = advance(magnitudes, index * stride)
            if expectation_slots:
                total = _entry(expectations, expectation_slots, expectation_width, 2 * left[0] + 2 + left[1],
                               letters, advance(tally, EXPECTATION_ENTRIES))  # fmt: skip
                for limb in range(left[2]):
                    add_at(total, limb, expectation_width - 2, left[3 + limb])
            for other in range(index, size if norm_slots else 0):
                right = advance(magnitudes, other * stride)
                kind = label + 2 * (other != index) + (left[1] ^ right[1])
                code = codes[left[0]] + codes[monomials + right[0]]
                total = _entry(norms, norm_slots, norm_width, kind, code, advance(tally, NORM_ENTRIES))
                for a in range(left[2]):
                    carry = 0
                    for b in range(right[2]):
                        low = add(times(left[3 + a], right[3 + b]), carry)
                        carry = add(high_times(left[3 + a], right[3 + b]), below(low, carry))
                        total[a + b] = add(total[a + b], low)
                        carry = add(carry, below(total[a + b], low))
                    add_at(total, a + right[2], norm_width - 2, carry)
        tally[STRINGS] += group if stabilizer == 1 else group // stabilizer
        start = end
    return start
