"""The compiled work on strings: spell one from its ancestors, apply the moves, and fingerprint the products.

A string is stored as its parent and the move that made it, in 16 bytes whatever its length. An orbit is known by a
64-bit fingerprint: the least, over the group, of a sum of one pseudorandom word for each letter of the image. Under
a ``LatticeSum`` the image is first moved so that its lowest site is in cell 0.
"""

from typing import NamedTuple

import numpy as np

from ..compiled.bits import GOLDEN, Pointer, add, advance, inlined, kernel, pointer, shift_down, times
from ..models.alphabets import PHASE
from .moves import Tables

_PHASE = np.array(PHASE)
_FIRST, _SECOND = 0xBF58476D1CE4E5B9 - (1 << 64), 0x94D049BB133111EB - (1 << 64)  # of SplitMix64
_NO_SITE = 1 << 62
NEGATIVE, VISIBLE = 1, 2


class Ancestry(NamedTuple):
    """String s is string ``parents[s]`` times the factor of ``moves[s]``, translated by ``shifts[s]``."""

    parents: np.ndarray
    moves: np.ndarray
    shifts: np.ndarray


class Products(NamedTuple):
    """What ``branch`` writes: the first four for each product, and the others for each source."""

    keys: np.ndarray
    codes: np.ndarray  # 4 × move + k, the place of the weight in ``Tables.weights``
    shifts: np.ndarray
    flags: np.ndarray  # NEGATIVE: minus the orbit's least member. VISIBLE: the readout may see it
    ends: np.ndarray
    # The diagonal. The squared weights of all products, and of those left out. The largest of these. The moduli of
    # the weights of all products, and of those left out.
    rates: np.ndarray


class Desk(NamedTuple):
    """The string under way. Its sites have places from 1 on, and place 0 stands for a site that it does not touch."""

    sites: Pointer
    letters: Pointer  # 0 where the ancestors' letters cancel
    kinds: Pointer  # 4 × sublattice
    slots: Pointer  # of each place in ``lookup``
    lookup: Pointer  # a hash table from a site to its place, of size ``mask`` + 1
    moved: Pointer  # [place × order + element]: the image of the site
    prints: Pointer  # [3 × element + k]: the string's ``_fingerprint``
    changed: Pointer  # the places of the factor under way
    former: Pointer  # and the letters that were there
    images: Pointer
    odd: Pointer
    mask: int
    order: int  # of the group
    cell_mask: int  # takes the cell from a site; 0 if translates are distinct


def workspace(room: int, order: int) -> np.ndarray:
    """Scratch rows for one call of a kernel here, in which no string touches ``room`` sites."""
    return np.zeros((9, (room + 8) * max(8, order)), np.int64)


@inlined
def _desk(work: np.ndarray, tables: Tables, room: int) -> Desk:
    size = 64
    while size < 4 * room:
        size *= 2
    return Desk(
        pointer(work[0]), pointer(work[1]), pointer(work[2]), pointer(work[3]), pointer(work[4]),
        pointer(work[5]), pointer(work[6]), pointer(work[7]), pointer(work[8]),
        pointer(tables.images), pointer(tables.odd),
        size - 1, len(tables.odd), -(1 << tables.packing.place_bits) if tables.summed else 0,
    )  # fmt: skip


@inlined
def scrambled(word: int) -> int:
    word = add(word, GOLDEN)
    word = times(word ^ shift_down(word, 30), _FIRST)
    word = times(word ^ shift_down(word, 27), _SECOND)
    return word ^ shift_down(word, 31)


@inlined
def _slot(desk: Desk, site: int) -> int:
    """Where ``site`` is or belongs in the desk's hash table."""
    slot = shift_down(times(site, GOLDEN), 40) & desk.mask
    while desk.lookup[slot] and desk.sites[desk.lookup[slot]] != site:
        slot = (slot + 1) & desk.mask
    return slot


@inlined
def _lay_out(desk: Desk, string: int, ancestry: Ancestry, tables: Tables) -> int:
    """Multiply the factors of a string's ancestors onto an empty desk. Returns the next free place."""
    count = 1
    while string >= 0:
        move = ancestry.moves[string]
        for entry in range(tables.starts[2 * move + 1], tables.starts[2 * move + 2]):
            site = tables.sites[entry] + ancestry.shifts[string]
            slot = _slot(desk, site)
            if not desk.lookup[slot]:
                desk.lookup[slot], desk.sites[count], desk.slots[count] = count, site, slot
                desk.letters[count] = 0
                count += 1
            desk.letters[desk.lookup[slot]] ^= tables.letters[entry]
        string = ancestry.parents[string]
    return count


@inlined
def _clear(desk: Desk, count: int) -> None:
    for place in range(1, count):
        desk.lookup[desk.slots[place]] = desk.letters[place] = 0


@kernel
def spell(
    strings: np.ndarray, ancestry: Ancestry, tables: Tables, room: int, work: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The strings' letters, each as 4 × site + letter, and where each string ends."""
    desk, used = _desk(work, tables, room), 0
    found, ends = np.empty(len(strings) * room, np.int64), np.empty(len(strings), np.int64)
    for number, string in enumerate(strings):
        count = _lay_out(desk, string, ancestry, tables)
        for place in range(1, count):
            if desk.letters[place]:
                found[used] = 4 * desk.sites[place] + desk.letters[place]
                used += 1
        _clear(desk, count)
        ends[number] = used
    return found[:used], ends


@inlined
def _fingerprint(desk: Desk, element: int, count: int) -> tuple[int, int, int]:
    """The lowest site, the sum of words, and 4 × the parity of the sign changes, of one image of a whole string."""
    lowest, total, sign = _NO_SITE, 0, 0
    for place in range(1, count):
        lowest = min(lowest, desk.moved[place * desk.order + element] if desk.letters[place] else _NO_SITE)
    for place in range(1, count):
        if desk.letters[place]:
            image = desk.images[(desk.kinds[place] + desk.letters[place]) * desk.order + element]
            site = desk.moved[place * desk.order + element] - (lowest & desk.cell_mask)
            total, sign = add(total, scrambled(4 * site + (image & 3))), sign ^ image
    return lowest, total, sign & 4


@inlined
def _take_images(desk: Desk, count: int, tables: Tables) -> int:
    """Fill in ``kinds``, ``moved`` and ``prints``. Returns the largest coordinate."""
    packing, order, reach = tables.packing, desk.order, 0
    half = 1 << (packing.axis_bits - 1)
    for place in range(1, count):
        rest = desk.sites[place] >> packing.place_bits
        sublattice = desk.sites[place] - (rest << packing.place_bits)
        desk.kinds[place] = 4 * sublattice
        for element in range(order):
            desk.moved[place * order + element] = tables.origins[sublattice, element]
        for axis in range(packing.dimension):
            coordinate, rest = ((rest + half) & (2 * half - 1)) - half, (rest + half) >> packing.axis_bits
            reach = max(reach, abs(coordinate))
            for element in range(order):
                desk.moved[place * order + element] += coordinate * tables.strides[axis, element]
    for element in range(order):
        own = advance(desk.prints, 3 * element)
        own[0], own[1], own[2] = _fingerprint(desk, element, count)
    return reach


@inlined
def _is_triggered(desk: Desk, sites: Pointer, letters: Pointer, size: int, touch: int, shift: int) -> bool:
    """Whether a trigger, moved by ``shift``, anticommutes with the string, and first does so at its entry ``touch``.

    So each translate is taken once. It must anticommute at that entry.
    """
    clashes = 1
    for entry in range(size):
        if entry != touch:
            letter = desk.letters[desk.lookup[_slot(desk, sites[entry] + shift)]]
            if letter and letter != letters[entry]:
                if entry < touch:
                    return False
                clashes += 1
    return clashes & 1 == 1


@inlined
def _least_image(desk: Desk, size: int, count: int) -> tuple[int, int, bool]:
    """The key of a product's orbit, 1 if the product is minus its least member, and whether the orbit sums to zero.

    Each image is the source's, corrected at the ``size`` places that changed, unless its lowest site is another.
    """
    key, negative, vanishes, order = 0, 0, False, desk.order
    for element in range(order):
        own, displaced = advance(desk.prints, 3 * element), False
        lowest, total, sign = own[0], own[1], own[2]
        for k in range(size):
            place = desk.changed[k]
            site, letter = desk.moved[place * order + element], desk.letters[place]
            displaced |= site < lowest or (site == lowest and not letter)
            site = 4 * (site - (lowest & desk.cell_mask))
            if desk.former[k]:
                image = desk.images[(desk.kinds[place] + desk.former[k]) * order + element]
                total, sign = add(total, add(~scrambled(site + (image & 3)), 1)), sign ^ image
            if letter:
                image = desk.images[(desk.kinds[place] + letter) * order + element]
                total, sign = add(total, scrambled(site + (image & 3))), sign ^ image
        if displaced and desk.cell_mask:
            _, total, sign = _fingerprint(desk, element, count)
        sign = (sign >> 2 & 1) ^ desk.odd[element]
        if element == 0 or total < key:
            key, negative, vanishes = total, sign, False
        elif total == key and sign != negative:
            vanishes = True
    return key, negative, vanishes


@kernel
def branch(
    sources: np.ndarray,
    lows: np.ndarray,
    highs: np.ndarray,
    ancestry: Ancestry,
    tables: Tables,
    unseen: np.ndarray,
    longest: int,
    room: int,
    work: np.ndarray,
    out: Products,
) -> tuple[int, int, int]:
    """List the products of each source whose weight is from its ``lows`` to its ``highs``, until ``out`` is full.

    The source -1 gives the observable's strings. A product is visible if it has at most ``longest`` letters, and
    none is marked in ``unseen``. Returns the number of sources done, the most sites that one touched, and the
    largest coordinate.
    """
    desk, order, place_mask = _desk(work, tables, room), len(tables.odd), (1 << tables.packing.place_bits) - 1
    letters, kinds, moved, changed, former = desk.letters, desk.kinds, desk.moved, desk.changed, desk.former
    starts, own_sites, own_letters = pointer(tables.starts), pointer(tables.sites), pointer(tables.letters)
    used = touched = reach = 0
    for done, source in enumerate(sources):
        count = _lay_out(desk, source, ancestry, tables)
        touched, reach = max(touched, count), max(reach, _take_images(desk, count, tables))
        hidden = length = 0
        for place in range(1, count):
            hidden, length = hidden + unseen[kinds[place] + letters[place]], length + (letters[place] != 0)
        diagonal = squares = left_out = largest = moduli = leak = 0.0
        for place in range(0 if source < 0 else 1, count):
            first, last = tables.first_seed, len(tables.weights)
            if place:
                kind = kinds[place] + letters[place]
                first, last = tables.contact_starts[kind], tables.contact_starts[kind + 1]
            for contact in range(first, last):
                move, touch, shift = contact, 0, 0
                if place:
                    move, touch = tables.contacts[contact, 0], tables.contacts[contact, 1]
                    begin, shift = starts[2 * move], desk.sites[place] - own_sites[touch]
                    trigger = (
                        advance(own_sites, begin),
                        advance(own_letters, begin),
                        starts[2 * move + 1] - begin,
                    )
                    if not _is_triggered(desk, *trigger, touch - begin, shift):
                        continue
                begin, size, phase = starts[2 * move + 1], starts[2 * move + 2] - starts[2 * move + 1], 0
                for k in range(size):
                    changed[k] = desk.lookup[_slot(desk, own_sites[begin + k] + shift)]
                    former[k] = letters[changed[k]]
                    phase += _PHASE[4 * own_letters[begin + k] + former[k]]
                weight = tables.weights[move, phase & 3]
                if size == 0 and place:
                    diagonal += weight
                    continue
                squares, moduli = squares + weight * weight, moduli + abs(weight)
                if abs(weight) < lows[done]:
                    left_out, largest = left_out + weight * weight, max(largest, abs(weight))
                    leak += abs(weight)
                    continue
                if weight == 0 or abs(weight) > highs[done]:
                    continue
                if used == len(out.keys):
                    return done, touched, reach

                # Multiply in place, with new sites at the end.
                grown, now_hidden, now_length = count, hidden, length
                for k in range(size):
                    if not changed[k]:
                        changed[k], kinds[grown] = grown, 4 * (own_sites[begin + k] & place_mask)
                        for element in range(order):
                            image = tables.entry_images[begin + k, element]
                            if place:
                                image += moved[place * order + element] - tables.entry_images[touch, element]
                            moved[grown * order + element] = image
                        grown += 1
                    letter = letters[changed[k]] = former[k] ^ own_letters[begin + k]
                    now_hidden += unseen[kinds[changed[k]] + letter] - unseen[kinds[changed[k]] + former[k]]
                    now_length += (letter != 0) - (former[k] != 0)
                key, negative, vanishes = _least_image(desk, size, grown)
                for k in range(size):
                    letters[changed[k]] = former[k]
                if not vanishes:
                    visible = now_hidden == 0 and now_length <= longest
                    out.keys[used], out.codes[used], out.shifts[used] = key, 4 * move + (phase & 3), shift
                    out.flags[used] = NEGATIVE * negative + VISIBLE * visible
                    used += 1
        _clear(desk, count)
        out.ends[done] = used
        out.rates[done, 0], out.rates[done, 1] = diagonal, squares
        out.rates[done, 2], out.rates[done, 3] = left_out, largest
        out.rates[done, 4], out.rates[done, 5] = moduli, leak
    return len(sources), touched, reach
