"""The Hamiltonian and the point group as the tables that ``expand.py`` reads."""

from functools import lru_cache
from itertools import accumulate, pairwise, product
from math import prod
from operator import add
from typing import NamedTuple

import numpy as np

from ..arrays import Rows, Words
from ..models.alphabets import PHASE
from ..models.model import Model, Weights
from ..models.symmetry import Group
from ..storage.layer import Shape, limbs_for, padded
from . import expand


def quads(lanes: object) -> Rows:
    """Rows of four lanes as rows of two words."""
    return np.ascontiguousarray(lanes, np.int32).reshape(-1, 4).view(np.int64)


def coupling_table(polynomials: list[Weights]) -> tuple[list[int], int, Rows]:
    """The monomials, the bits of the largest coupling, and a row (monomial's place, sign, magnitude) for each."""
    pairs = [pair for weights in polynomials for pair in weights.items()]
    numbers = {code: number for number, code in enumerate(sorted({code for code, _ in pairs}))}
    bits = max((value.bit_length() for _, value in pairs), default=1)
    data = b"".join(abs(value).to_bytes(8 * limbs_for(bits), "little") for _, value in pairs)
    heads = np.array([(numbers[code], value < 0) for code, value in pairs], np.int64).reshape(-1, 2)
    return list(numbers), bits, np.hstack([heads, np.frombuffer(data, "<i8").reshape(-1, limbs_for(bits))])


@lru_cache(maxsize=16)
def _group_tables(group: Group) -> tuple[Rows, Words]:
    """The elements, and for each pose of a string the chain of elements that bring it to the best pose."""
    axes = np.array([(*g.axes, *range(len(g.axes), 3)) for g in group])
    signs = np.array([padded(g.signs, 1) for g in group])
    shuffles = 2 * np.array([g.sublattices for g in group])
    elements = np.column_stack([axes, signs, [g.character for g in group], shuffles]).astype(np.int64)

    states = np.array(list(product(range(3), repeat=6)))
    ranks, directions, bits = states[:, :3], states[:, 3:] - 1, [1, 2, 4]
    following = np.roll(ranks, -1, axis=1)
    poses = ((ranks > following) @ bits | (following > ranks) @ bits << 3) << 6
    poses |= (directions > 0) @ bits << 3 | (directions < 0) @ bits
    poses, distinct = np.unique(poses, return_index=True)
    merit = (ranks[:, axes] @ [243, 81, 27] + (directions[:, axes] * signs) @ [9, 3, 1])[distinct]
    owners, numbers = (merit == merit.max(1, keepdims=True)).nonzero()
    continues = np.append(owners[1:] == owners[:-1], False)
    links = numbers | np.where(continues, 4097 + np.arange(len(numbers)), 0) << 12
    heads = np.zeros(4096, np.int64)
    heads[poses] = links[np.searchsorted(owners, np.arange(len(poses)))]
    return elements, np.concatenate([heads, links])


class Grid(NamedTuple):
    """A source box with a margin for the terms that stick out of it."""

    size: int
    most_sites: int  # in the box of a product
    bounds: list[int]  # three quads: the box's lowest and highest corner, and the strides between cells
    cells: Rows
    factors: Rows


class Rules:
    """A *move* is a term of the Hamiltonian placed so that a given one of its factors meets a given letter."""

    def __init__(self, model: Model, group: Group) -> None:
        """List the couplings by term, the moves by the sublattice and letter met, and the factors by move."""
        self.model, self.group = model, group
        self.elements, self.candidates = _group_tables(group)
        geometry, terms = model.geometry, model.hamiltonian
        self._extents = [padded(extent, 0) for extent in model.extents]
        self._margin = tuple(map(max, zip(*self._extents, strict=True)))
        self.longest_term = max(map(len, terms), default=1)
        self.monomials, self.coupling_bits, self.couplings = coupling_table(list(terms.values()))
        spans = dict(zip(terms, pairwise([0, *accumulate(map(len, terms.values()))]), strict=True))

        first_move, moves = [0], []
        factors: list[tuple[int, ...]] = []
        self.most_per_site = self.strength = 1  # the most products, and the most coupling, at one site
        for met, letter in product(range(geometry.sublattices), range(4)):
            contacts = model.contacts.get((met, letter), [])
            for term, contact in contacts:
                span = len(factors), len(factors) + len(term)
                moves.append((*(end * expand.FACTOR_WORDS for end in span), *spans[term]))
                for place, (site, factor) in enumerate(term):
                    cell, sublattice = geometry.locate(site - term[contact][0] + met)
                    factors.append((*padded(cell, 0), sublattice - met, sublattice, factor, place < contact))
            first_move.append(len(moves) * expand.MOVE_WORDS)
            values = [abs(value) for term, _ in contacts for value in terms[term].values()]
            self.most_per_site = max(self.most_per_site, len(values))
            self.strength = max(self.strength, sum(values))
        self.first_move = np.array(first_move, np.int64)
        self.moves = np.array(moves, np.int64).reshape(-1, expand.MOVE_WORDS)

        table = np.array(factors, np.int64).reshape(-1, 7)
        self._steps, own, earlier = quads(table[:, :4] * [1, 1, 1, 0]), table[:, 5], table[:, 6]
        columns, masses = [self._steps, table[:, 3:6]], np.array(expand.MASSES)
        for exposed, old in product((0, 1), range(4)):
            turn = np.array(PHASE)[4 * own + old]
            columns.append(
                turn | (turn & earlier) << expand.EARLIER | (own == old) * (exposed << expand.EMPTIED)
            )
            columns.append(quads(np.repeat(masses[own ^ old] - masses[old], 4)))
        self._factors = np.column_stack(columns)
        self._grids: dict[Shape, Grid] = {}
        self._grid_words = 0

    def headroom(self, longest: int, shapes: Rows, order: int) -> int:
        """By how many bits a coefficient can grow in a step from strings of at most ``longest`` letters.

        A new coefficient has one summand for each coupling of each term that anticommutes with the new string, so it
        is at most (its letters) × strength × (the largest old coefficient).
        """
        return ((longest + self.longest_term - 1) * self.strength).bit_length()

    def grid(self, shape: Shape) -> Grid:
        if (grid := self._grids.get(shape)) is None:
            # A sweep asks for one shape many times in a row, and small steps ask for the same few again.
            if self._grid_words > 100_000:
                self._grids, self._grid_words = {}, 0
            grid = self._grids[shape] = self._new_grid(shape)
            self._grid_words += grid.cells.size + grid.factors.size
        return grid

    def _new_grid(self, shape: Shape) -> Grid:
        """Number the sites of the padded box, and turn each factor's displacement into a step among them."""
        sublattices, margin = self.model.geometry.sublattices, self._margin
        spans = [edge + 2 * extra for edge, extra in zip(shape, margin, strict=True)]
        high = [edge + extra - 1 for edge, extra in zip(shape, margin, strict=True)]
        bounds = quads([*margin, 1, *high, 1, spans[1] * spans[2], spans[2], 1, 0]).ravel()
        cells, factors = np.empty((prod(shape) * sublattices, expand.LETTER), np.int64), self._factors.copy()
        expand.lay_out(cells, factors, self._steps, bounds, sublattices)
        most_cells = max(prod(map(add, shape, extent)) for extent in self._extents)
        return Grid(prod(spans) * sublattices, most_cells * sublattices, bounds.tolist(), cells, factors)
