"""The generator, the observable and the symmetry group as the flat arrays that the kernels read.

A site is one integer: its sublattice in the low ``place_bits``, and above that one balanced digit of ``axis_bits`` for
each coordinate. So a translation is an addition, and a symmetry is linear in the digits.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import LimitExceeded
from ..models.alphabets import PHASE
from ..models.model import Cell, Geometry, String
from ..models.symmetry import Group


class Move(NamedTuple):
    """A string P that anticommutes with a translate of ``trigger`` gains Re(``weight`` × ``factor`` × P).

    Re keeps the real part of the coefficient of the product string.
    """

    trigger: String
    factor: String
    weight: complex


def moves_of(
    hamiltonian: Mapping[String, float], channels: Mapping[tuple[String, String], complex]
) -> list[Move]:
    """The generator i[H, P] + Σ w (L P R - {L R, P}/2), which must keep P Hermitian.

    A term hR gives 2ih R P if P anticommutes with R. A channel is w (L [P, R] + [L, P] R)/2. Its first half is
    -w L R P if P anticommutes with R, and its second half is the adjoint of the first half of the channel (R, L).
    """
    weights: dict[tuple[String, String], complex] = {(term, term): 2j * h for term, h in hamiltonian.items()}
    for (left, right), rate in channels.items():
        letters, weight = dict(left), -2 * rate
        for site, letter in right:
            weight *= 1j ** PHASE[4 * letters.get(site, 0) + letter]
            letters[site] = letters.get(site, 0) ^ letter
        key = right, tuple(sorted(pair for pair in letters.items() if pair[1]))
        weights[key] = weights.get(key, 0) + weight
    return [Move(*key, weight) for key, weight in weights.items() if key[0] and weight]


class Packing(NamedTuple):
    dimension: int
    place_bits: int
    axis_bits: int

    def site(self, cell: Sequence[int], sublattice: int = 0) -> int:
        return sublattice + sum(x << (self.place_bits + k * self.axis_bits) for k, x in enumerate(cell))

    def locate(self, site: int) -> tuple[Cell, int]:
        half, (rest, sublattice), cell = 1 << (self.axis_bits - 1), divmod(site, 1 << self.place_bits), []
        for _ in range(self.dimension):
            rest, digit = divmod(rest + half, 2 * half)
            cell.append(digit - half)
        return tuple(cell), sublattice

    def check(self, reach: int) -> None:
        """A digit leaves room for one more move, a symmetry's matrix and the difference of two sites."""
        if reach >= (most := 1 << max(0, self.axis_bits - 6)):
            raise LimitExceeded(
                f"propagate holds coordinates below {most:,} in {self.dimension} dimensions, and a string has "
                f"reached {reach:,}. Move the observable to the origin, or use a finite system."
            )


class Tables(NamedTuple):
    """Move m has the trigger ``starts[2m]:starts[2m + 1]`` of ``sites`` and ``letters``, and its factor follows.

    The moves from ``first_seed`` on have no trigger: they are the observable's strings.
    """

    packing: Packing
    summed: bool  # translates of a string count as one
    starts: np.ndarray
    sites: np.ndarray
    letters: np.ndarray
    weights: np.ndarray  # [move, k]: the coefficient where factor × P is i**k times a string
    first_seed: int
    contact_starts: np.ndarray  # by 4 × sublattice + letter, into ``contacts``
    contacts: np.ndarray  # rows (move, entry) of the triggers' letters that anticommute with that one
    strides: np.ndarray  # [axis, element]: the image of a unit vector
    origins: np.ndarray  # [sublattice, element]: the image of that site of cell 0
    images: np.ndarray  # [4 × sublattice + letter, element]: the new letter, plus 4 if its sign changes
    odd: np.ndarray  # [element]: 1 if it changes the observable's sign
    entry_images: np.ndarray  # [entry, element]: the image of ``sites[entry]``


def packing_of(geometry: Geometry) -> Packing:
    place_bits = (geometry.sublattices - 1).bit_length()
    return Packing(geometry.dimension, place_bits, min(40, (60 - place_bits) // max(1, geometry.dimension)))


def tabulate(
    geometry: Geometry, moves: Sequence[Move], observable: Mapping[String, float], group: Group
) -> Tables:
    """Pack a model. The group must fix the generator, and fix the observable up to its characters."""
    packing = packing_of(geometry)
    listed = [*moves, *(Move((), string, weight) for string, weight in observable.items())]
    strings = [string for move in listed for string in move[:2]]
    entries = [(*geometry.locate(site), letter) for string in strings for site, letter in string]
    packing.check(max((abs(x) for cell, _, _ in entries for x in cell), default=0))
    starts = np.cumsum([0, *map(len, strings)], dtype=np.int64)
    touching: list[list[tuple[int, int]]] = [[] for _ in range(4 * geometry.sublattices)]
    for number, move in enumerate(moves):
        for entry in range(starts[2 * number], starts[2 * number] + len(move.trigger)):
            _, sublattice, own = entries[entry]
            for letter in {1, 2, 3} - {own}:
                touching[4 * sublattice + letter].append((number, entry))

    def by_element(rows: list[list[int]]) -> np.ndarray:
        return np.array(rows, np.int64).T.copy()

    unchanged = [range(4)] * geometry.sublattices
    strides = by_element([list(map(packing.site, zip(*g.matrix, strict=True))) for g in group])
    origins = by_element([list(map(packing.site, g.offsets, g.sublattices)) for g in group])
    cells = np.array([cell for cell, _, _ in entries], np.int64).reshape(len(entries), geometry.dimension)
    return Tables(
        packing,
        geometry.periodic,
        starts,
        np.array([packing.site(cell, sublattice) for cell, sublattice, _ in entries], np.int64),
        np.array([letter for _, _, letter in entries], np.int64),
        np.array([[(move.weight * phase).real for phase in (1, 1j, -1, -1j)] for move in listed], float),
        len(moves),
        np.cumsum([0, *map(len, touching)], dtype=np.int64),
        np.array([pair for pairs in touching for pair in pairs], np.int64).reshape(-1, 2),
        strides,
        origins,
        by_element([[abs(k) + 4 * (k < 0) for row in g.letters or unchanged for k in row] for g in group]),
        np.array([g.character < 0 for g in group], np.int64),
        cells @ strides + origins[[sublattice for _, sublattice, _ in entries]],
    )
