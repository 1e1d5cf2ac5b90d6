"""One nested commutator as packed rows, and its conversion from and to plain terms.

A row is a key and a weight, each a little-endian run of 64-bit words. From its lowest bit, the key holds the
monomial's number (from 1), the stabilizer's size less 1, the box's offset from a local observable's centre, and
then two bits for each site of the box. The weight is the *total* over the string's orbit. Rows of one string are
adjacent. ``doc/stored-format.rst`` is the specification.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from math import prod
from typing import NamedTuple

import numpy as np

from ..models.model import Model, String, Terms, Weights
from ..models.symmetry import Group, image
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

    @classmethod
    def fitting(cls, model: Model, group: Group, order: int, monomials: int) -> "Layout":
        geometry, offset_bits = model.geometry, 0
        if geometry.dimension and not geometry.periodic:
            low, high = geometry.box(site for string in model.observable for site, _ in string)
            start = max(b - a for a, b in zip(low, high, strict=True))
            offset_bits = (start + 2 * order * max(map(max, model.extents))).bit_length() + 1
        return cls(monomials.bit_length(), (len(group) - 1).bit_length(), offset_bits)

    @property
    def offset_shift(self) -> int:
        return self.monomial_bits + self.stabilizer_bits

    @property
    def tag_bits(self) -> int:
        """Even, so that no site straddles two words."""
        return (self.offset_shift + 3 * self.offset_bits + 1) & ~1

    def words(self, sites: int) -> int:
        return (self.tag_bits + 2 * sites + 63) // 64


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


def fits_in_rows(model: Model, group: Group, order: int, shapes: set[Shape]) -> bool:
    """Whether the step to ``order`` from strings in these boxes is within the compiled engine's bounds."""
    geometry = model.geometry
    reach = np.array([padded(extent, 0) for extent in model.extents], float)
    edges = np.array([*shapes, (1, 1, 1)], float)
    return (
        Layout.fitting(model, group, order, 1 << 23).tag_bits <= 62
        and (edges[:, None] + reach).prod(2).max() * geometry.sublattices <= MOST_BOX_SITES
        and (edges + 2 * reach.max(0)).prod(1).max() * geometry.sublattices <= MOST_GRID_SITES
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
                key |= letter << (layout.tag_bits + 2 * (place * geometry.sublattices + sublattice))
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
        bit = ((letters & -letters).bit_length() - 1) & ~1
        letter = (letters >> bit) & 3
        letters ^= letter << bit
        place, sublattice = divmod(bit // 2, geometry.sublattices)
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
    bits, geometry, periodic = layer.layout.monomial_bits, model.geometry, model.geometry.periodic
    for shard in layer.shards:
        for key, rows in groupby(_rows(shard), lambda row: row[0] >> bits):
            string = _string(model, layer.layout, shard.shape, key << bits)
            orbit = {image(model, element, string, periodic): element.character for element in group[1:]}
            orbit[geometry.anchored(string) if periodic else string] = 1
            weights = {layer.monomials[tag % (1 << bits) - 1] or 0: w // len(orbit) for tag, w in rows}
            for member, sign in orbit.items():
                yield member, {code: sign * weight for code, weight in weights.items()}
