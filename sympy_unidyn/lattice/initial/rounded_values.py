"""The value of a whole layer in a matrix product state of Floats. Only the strings' values are rounded."""

from collections.abc import Iterator
from math import ldexp

import numpy as np
import sympy as sp
from gmpy2 import mpq

from ...progress import tracked
from ...scalars.conversion import to_scalar
from ...scalars.exact import IMAGINARY, Coefficient
from ..arrays import Rows
from ..models.model import Weights, add_into
from ..models.symmetry import Group, site_image
from ..storage.blocks import WORD
from ..storage.layer import Layer, PackedLayer, Shard
from ..storage.memory import Memory
from .matrix_product import RoundedChain

PIECE_BYTES = 4 << 20
FRACTION_BITS = 100  # weights can be past the range of a float, so values become integers instead
NOISE_BITS = 48  # a sum that is this far below its terms is rounding error, and counts as zero


def rounded_value(state: RoundedChain, group: Group, layer: Layer) -> Coefficient:
    """As ``layer_value``."""
    real: Weights = {}
    imaginary: Weights = {}
    sizes: Weights = {}
    for code, weight, value in _terms(state, group, layer):
        x, y = (weight * int(ldexp(part, FRACTION_BITS)) for part in (value.real, value.imag))
        add_into(real, code, x)
        add_into(imaginary, code, y)
        add_into(sizes, code, abs(x) + abs(y))
    unit = to_scalar(sp.Float(1)) * mpq(1, 1 << FRACTION_BITS)
    first, second = (
        state.notation.scalar({c: x for c, x in part.items() if abs(x) << NOISE_BITS > sizes[c]}, unit)
        for part in (real, imaginary)
    )
    return first + IMAGINARY * second


def _terms(state: RoundedChain, group: Group, layer: Layer) -> Iterator[tuple[int, int, complex]]:
    """Each monomial and weight, with the mean value of the strings that it stands for."""
    if not isinstance(layer, PackedLayer):
        for weights, value in zip(layer.values(), state.string_values(list(layer)).tolist(), strict=True):
            yield from ((code, weight, value) for code, weight in weights.items())
        return
    for shard in tracked(layer.shards, "Averaging"):
        for rows in shard.block.pieces(Memory(), PIECE_BYTES):
            values = _orbit_values(state, group, layer, shard, rows).tolist()
            numbers = (rows[:, 0] & (1 << layer.layout.monomial_bits) - 1).tolist()
            data, size = rows[:, shard.words :].astype(WORD).tobytes(), 8 * (rows.shape[1] - shard.words)
            for at, number, value in zip(range(0, len(data), size), numbers, values, strict=True):
                weight = int.from_bytes(data[at : at + size], "little", signed=True)
                yield layer.monomials[number - 1] or 0, weight, value


def _orbit_values(
    state: RoundedChain, group: Group, layer: PackedLayer, shard: Shard, rows: Rows
) -> np.ndarray:
    model, count = state.model, state.model.geometry.sublattices
    found = np.zeros(len(rows), complex)
    for element in group:
        sites = [site_image(model.geometry, element, site) for site in range(shard.shape[0] * count)]
        first, end = min(sites) // count * count, (max(sites) // count + 1) * count
        letters = np.zeros((end - first, len(rows)), np.int64)
        for place, site in enumerate(sites):
            own = layer.layout.letters(rows, place)
            letters[site - first] = np.array(element.letters[place % count])[own] if element.letters else own
        signs = element.character * (1 - 2 * ((letters < 0).sum(0) & 1))
        found += signs * state.letter_values(abs(letters))
    return found / len(group)
