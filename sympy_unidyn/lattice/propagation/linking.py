"""The compiled work on the graph: enter products as strings and links, and sort the links by target."""

from typing import NamedTuple

import numpy as np

from ..compiled.bits import kernel, pointer, prefetch
from .branching import NEGATIVE, Products, scrambled

_AHEAD = 12  # products between the request for a slot of the hash table and its use
_DAMPING = 0.7  # on the square-lattice Ising model, results are alike from 0.3 to 1.2


class Strings(NamedTuple):
    """One entry for each orbit that is kept. Its amplitude is the orbit's total, in the sign of the member stored."""

    parents: np.ndarray
    moves: np.ndarray
    shifts: np.ndarray
    keys: np.ndarray
    flags: np.ndarray
    diagonal: np.ndarray  # the rate at which it grows, with the loss to the products left out
    left_out: np.ndarray  # the sum of their squared weights
    largest: np.ndarray  # the largest of those weights, or a bound on it until the string has branched
    exposure: np.ndarray  # the integral of its modulus over time: measured, or forecast while it is new
    leak: np.ndarray  # the sum of the moduli of the weights left out


class Matrix(NamedTuple):
    """The links into string s are the rows from ``starts[s]`` to ``starts[s + 1]``, each (source, weight's code)."""

    starts: np.ndarray
    links: np.ndarray


@kernel
def reindex(keys: np.ndarray, index: np.ndarray) -> None:
    """Fill an empty hash table, whose size is a power of two, with the places of the keys from 1."""
    mask = len(index) - 1
    for string, key in enumerate(keys):
        slot = scrambled(key) & mask
        while index[slot]:
            slot = (slot + 1) & mask
        index[slot] = string + 1


@kernel
def link(
    sources: np.ndarray,
    products: Products,
    weights: np.ndarray,
    strings: Strings,
    count: int,
    index: np.ndarray,
    links: np.ndarray,
) -> tuple[int, float]:
    """Write a row (target, source, code) of ``links`` for each product. The unknown ones become strings.

    A product left out drains its source at the golden-rule rate, about weight²/b, where b² is the sum of all
    the source's squared weights. A new string takes b from its parent until it branches, and weight/b of its
    exposure. There must be room for every product. Returns the new count of strings, and the largest b.
    """
    mask, first, fastest = len(index) - 1, 0, 0.0
    for number, source in enumerate(sources):
        diagonal, squares, left_out, largest, moduli, leak = products.rates[number]
        rate = gain = np.sqrt(squares)
        if source >= 0:
            fastest, gain = max(fastest, rate + abs(diagonal)), strings.exposure[source]
            strings.diagonal[source] = diagonal - (_DAMPING * left_out / rate if left_out else 0.0)
            strings.left_out[source], strings.largest[source], strings.leak[source] = left_out, largest, leak
        for product in range(first, products.ends[number]):
            key, flags, code = products.keys[product], products.flags[product], products.codes[product]
            ahead = scrambled(products.keys[min(product + _AHEAD, len(links) - 1)]) & mask
            prefetch(pointer(index.view(np.int64)), ahead >> 1)
            slot = scrambled(key) & mask
            while index[slot] and strings.keys[index[slot] - 1] != key:
                slot = (slot + 1) & mask
            if not index[slot]:
                strings.parents[count], strings.moves[count] = source, code >> 2
                strings.shifts[count], strings.keys[count] = products.shifts[product], key
                strings.flags[count], strings.largest[count] = flags, 1.0
                strings.diagonal[count], strings.left_out[count] = diagonal - _DAMPING * rate, squares
                strings.exposure[count], strings.leak[count] = gain * abs(weights[code]) / rate, moduli
                index[slot] = count = count + 1
            target = index[slot] - 1
            links[product, 0], links[product, 1] = target, source
            links[product, 2] = code ^ 2 if (flags ^ strings.flags[target]) & NEGATIVE else code
        first = products.ends[number]
    return count, fastest


@kernel
def widen(old: Matrix, new: Matrix, free: np.ndarray) -> None:
    """Copy the rows of ``old`` to the start of the longer ones of ``new``, and note where each then goes on."""
    for string in range(len(free)):
        free[string] = new.starts[string]
        if string + 1 < len(old.starts):
            for place in range(old.starts[string], old.starts[string + 1]):
                new.links[free[string], 0], new.links[free[string], 1] = (
                    old.links[place, 0],
                    old.links[place, 1],
                )
                free[string] += 1


@kernel
def enter(links: np.ndarray, matrix: Matrix, free: np.ndarray) -> None:
    for place in range(len(links)):
        target = links[place, 0]
        matrix.links[free[target], 0], matrix.links[free[target], 1] = links[place, 1], links[place, 2]
        free[target] += 1
