"""One nested commutator as packed rows, and its conversion from and to plain terms.

A row is a key and a weight, each a little-endian run of 64-bit words. From its lowest bit, the key holds the
monomial's number (from 1), the stabilizer's size less 1, the box's offset from a local observable's centre, and
then ``letter_bits`` for each site of the box. The weight is the *total* over the string's orbit. Rows of one string are
adjacent. ``doc/stored-format.rst`` is the specification.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from math import prod
from typing import NamedTuple

import numpy as np

from ..arrays import Rows, Words
from ..models.action import MOST_PATTERNS, Action
from ..models.model import Model, String, Terms, Weights
from ..models.symmetry import Group, has_box_rules, orbit
from .blocks import WORD, Block, Folder
from .memory import Memory

Shape = tuple[int, ...]  # the edges of a box, padded with ones to three axes

MOST_BOX_SITES = 1 << 16
MOST_GRID_SITES = 1 << 24


def padded(values: tuple[int, ...], filler: int) -> tuple[int, ...]:
    return values + (filler,) * (3 - len(values))


def limbs_for(bits: int) -> int:
    """The words that hold a magnitude of that many bits and a sign."""
    return bits // 64 + 1


class Layout(NamedTuple):
    monomial_bits: int
    stabilizer_bits: int
    offset_bits: int  # for each of three axes
    letter_bits: int = 2

    @classmethod
    def fitting(cls, model: Model, group: Group, order: int, monomials: int) -> "Layout":
        geometry, offset_bits = model.geometry, 0
        if geometry.dimension and not geometry.periodic:
            low, high = geometry.box(site for string in model.observable for site, _ in string)
            start = max(b - a for a, b in zip(low, high, strict=True))
            offset_bits = (start + 2 * order * max(map(max, model.extents))).bit_length() + 1
        return cls(monomials.bit_length(), (len(group) - 1).bit_length(), offset_bits, model.letter_bits)

    @property
    def offset_shift(self) -> int:
        return self.monomial_bits + self.stabilizer_bits

    @property
    def tag_bits(self) -> int:
        """A multiple of ``letter_bits``, so that no site straddles two words."""
        return (self.offset_shift + 3 * self.offset_bits + self.letter_bits - 1) & -self.letter_bits

    def words(self, sites: int) -> int:
        return (self.tag_bits + self.letter_bits * sites + 63) // 64

    def letters(self, rows: Rows, place: int) -> Words:
        """The letter that each row has at one site of its box."""
        word, bit = divmod(self.tag_bits + self.letter_bits * place, 64)
        return rows[:, word] >> bit & ((1 << self.letter_bits) - 1)


class Shard(NamedTuple):
    """Rows whose strings all have one box."""

    shape: Shape
    words: int
    weight_bits: int  # the group's size times any one string's coefficient is below 2**weight_bits
    longest: int  # the most letters in a string
    block: Block


@dataclass
class PackedLayer:
    layout: Layout
    monomials: list[int | None]  # None where no row uses the number
    shards: list[Shard]

    @property
    def rows(self) -> int:
        return sum(shard.block.count for shard in self.shards)


Layer = Terms | PackedLayer


@lru_cache(maxsize=16)
def padded_matrices(group: Group) -> Rows:
    matrices, dimension = np.tile(np.eye(3, dtype=np.int64), (len(group), 1, 1)), len(group[0].matrix)
    matrices[:, :dimension, :dimension] = np.reshape(
        [g.matrix for g in group], (len(group), dimension, dimension)
    )
    return matrices


@lru_cache(maxsize=16)
def _stretches(group: Group) -> tuple[Rows, Rows]:
    """The different ways in which the elements can stretch a box: by a matrix, and by the sublattices' offsets."""
    spreads = [
        padded(tuple(max(axis) - min(axis) for axis in zip(*g.offsets, strict=True)), 0) for g in group
    ]
    distinct = np.unique(np.column_stack([abs(padded_matrices(group)).reshape(-1, 9), spreads]), axis=0)
    return distinct[:, :9].reshape(-1, 3, 3), distinct[:, 9:]


def reach(model: Model, group: Group, shapes: Iterable[Shape]) -> Rows:
    """For each box some bounds: the image of any product of a string in that box fits in one of them."""
    matrices, spreads = _stretches(group)
    extents = np.array([padded(extent, 0) for extent in model.extents], np.int64)
    widths = np.array(list(shapes), np.int64).reshape(-1, 1, 3) - 1 + extents
    bounds = widths @ matrices.reshape(-1, 3).T + (spreads.ravel() + 1)
    return bounds.reshape(len(widths), len(extents) * len(matrices), 3)


def fits_in_rows(model: Model, group: Group, order: int, shapes: set[Shape]) -> bool:
    """Whether the step to ``order`` from strings in these boxes is within the compiled engine's bounds."""
    sublattices, listed = model.geometry.sublattices, [*shapes, (1, 1, 1)]
    a, b, c = (2 * max(axis) for axis in zip(*(padded(extent, 0) for extent in model.extents), strict=True))
    grid = max((x + a) * (y + b) * (z + c) for x, y, z in listed) * sublattices
    if not has_box_rules(model, group):
        grid *= 4 * len(group)  # each cell has its powers for each element
        if Action(model).pattern_count > MOST_PATTERNS:
            return False
    return (
        grid <= MOST_GRID_SITES
        and Layout.fitting(model, group, order, 1 << 23).tag_bits <= 62
        and reach(model, group, listed).prod(2, dtype=float).max() * sublattices <= MOST_BOX_SITES
    )


def boxes(model: Model, terms: Terms) -> dict[Shape, list[tuple[String, tuple[int, ...]]]]:
    """The strings other than the identity, each with its lowest corner, by the shape of their box."""
    found: dict[Shape, list[tuple[String, tuple[int, ...]]]] = {}
    for string in filter(None, terms):
        low, high = model.geometry.box(site for site, _ in string)
        shape = padded(tuple(b - a + 1 for a, b in zip(low, high, strict=True)), 1)
        found.setdefault(shape, []).append((string, low))
    return found


def pack(model: Model, group: Group, order: int, terms: Terms, folder: Folder) -> PackedLayer:
    """Rows for a step to start from. Every string has its own row: a step adds up the orbits anyway."""
    geometry = model.geometry
    monomials = sorted({code for weights in terms.values() for code in weights})
    numbers = {code: number for number, code in enumerate(monomials, 1)}
    layout = Layout.fitting(model, group, order, len(monomials))
    shards = []
    for shape, members in boxes(model, terms).items():
        words = layout.words(prod(shape) * geometry.sublattices)
        bits = max(weight.bit_length() for string, _ in members for weight in terms[string].values())
        data = bytearray()
        for string, low in members:
            key = 0
            for site, letter in string:
                cell, sublattice = geometry.locate(site)
                place = 0
                for edge, coordinate, first in zip(shape, cell, low, strict=False):
                    place = place * edge + coordinate - first
                key |= letter << (
                    layout.tag_bits + layout.letter_bits * (place * geometry.sublattices + sublattice)
                )
            if layout.offset_bits:
                offsets = tuple(2 * a + e - 1 - c for a, e, c in zip(low, shape, model.centre, strict=False))
                for axis, offset in enumerate(padded(offsets, 0)):
                    field = offset + (1 << (layout.offset_bits - 1))
                    key |= field << (layout.offset_shift + axis * layout.offset_bits)
            for code, weight in terms[string].items():
                data += (key | numbers[code]).to_bytes(8 * words, "little")
                data += weight.to_bytes(8 * limbs_for(bits), "little", signed=True)
        rows = np.frombuffer(data, WORD).reshape(-1, words + limbs_for(bits))
        longest = max(len(string) for string, _ in members)
        block = Block(folder, *rows.shape, array=rows)
        shards.append(Shard(shape, words, bits + len(group).bit_length(), longest, block))
    return PackedLayer(layout, list(monomials), shards)


def _string(model: Model, layout: Layout, shape: Shape, key: int) -> String:
    """The string in the key of a row of that box."""
    geometry = model.geometry
    low = [0] * geometry.dimension
    for axis in range(geometry.dimension if layout.offset_bits else 0):
        field = (key >> (layout.offset_shift + axis * layout.offset_bits)) % (1 << layout.offset_bits)
        low[axis] = (field - (1 << (layout.offset_bits - 1)) + model.centre[axis] - shape[axis] + 1) // 2
    string = []
    letters = key >> layout.tag_bits
    while letters:
        bit = ((letters & -letters).bit_length() - 1) & -layout.letter_bits
        letter = (letters >> bit) % (1 << layout.letter_bits)
        letters ^= letter << bit
        place, sublattice = divmod(bit // layout.letter_bits, geometry.sublattices)
        cell = low.copy()
        for axis in reversed(range(geometry.dimension)):
            place, step = divmod(place, shape[axis])
            cell[axis] += step
        string.append((geometry.site(cell, sublattice), letter))
    return tuple(string)


def _rows(shard: Shard) -> Iterator[tuple[int, int]]:
    split, size = 8 * shard.words, 8 * shard.block.width
    for piece in shard.block.pieces(Memory(), 1 << 22):
        data = np.ascontiguousarray(piece, WORD).data.cast("B")
        for at in range(0, len(data), size):
            key = int.from_bytes(data[at : at + split], "little")
            yield key, int.from_bytes(data[at + split : at + size], "little", signed=True)


def unpack(model: Model, group: Group, layer: Layer) -> Iterator[tuple[String, Weights]]:
    """Every string of a computed layer, with its own coefficient."""
    if not isinstance(layer, PackedLayer):
        yield from layer.items()
        return
    bits = layer.layout.monomial_bits
    for shard in layer.shards:
        for key, rows in groupby(_rows(shard), lambda row: row[0] >> bits):
            string = model.anchored(_string(model, layer.layout, shard.shape, key << bits))[0]
            members = orbit(model, group, string)
            weights = {layer.monomials[tag % (1 << bits) - 1] or 0: w // len(members) for tag, w in rows}
            for member, (shift, sign) in members.items():
                yield member, {code + shift: sign * weight for code, weight in weights.items()}
