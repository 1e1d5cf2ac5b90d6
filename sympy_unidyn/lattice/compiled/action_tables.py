"""A model's action and its group as the tables that ``expand_by_table.py`` reads."""

from itertools import accumulate, chain, pairwise
from math import prod
from random import Random
from typing import NamedTuple

import numpy as np

from ..arrays import Rows, Words
from ..models.action import Action
from ..models.model import Model, Weights, exponents
from ..models.symmetry import Group
from ..storage.layer import Shape, padded, padded_matrices, reach
from . import expand_by_table as kernel
from .rule_tables import coupling_table, quads


class TableGrid(NamedTuple):
    """A source box with a margin for the supports that stick out of it."""

    size: int
    most_sites: int  # in the box of a product's image
    most_shapes: int
    tables: tuple[Words, Words, Words]  # the box's sites, the powers of ω at each cell, and the factors


class _Scores:
    """The terms of the two sums of a score, as arrays of 32 bits whose last two axes are (sum, element)."""

    def __init__(self, group: Group, kinds: int) -> None:
        random = Random(0)  # every process of a run must choose the same images
        waves = [random.getrandbits(29) << 3 | 5 for _ in range(3)]
        self._waves = np.array([waves, [pow(wave, -1, 1 << 32) for wave in waves]], np.uint32)
        self._masses = np.array([[random.getrandbits(32) for _ in range(2)] for _ in range(kinds)], np.uint32)
        self._axes = self._power(padded_matrices(group).transpose(2, 0, 1))

    def _power(self, cells: Rows) -> np.ndarray:
        """ωʳ and ω⁻ʳ for cells r by (..., element, axis). The order of an odd number divides 2**30."""
        powers = self._waves[:, None] ** (cells % (1 << 30)).astype(np.uint32)[..., None, :, :]
        return powers.prod(-1, dtype=np.uint32)

    def masses(self, kinds: Rows, offsets: Rows) -> np.ndarray:
        """For letters whose images are of these kinds and in these cells, both by (letter, element)."""
        return self._masses[kinds].transpose(0, 2, 1) * self._power(offsets)

    def powers(self, cells: Rows) -> np.ndarray:
        """What moving a letter by each of these cells multiplies its terms with."""
        found = np.ones((len(cells), *self._axes.shape[1:]), np.uint32)
        for axis, column in zip(self._axes, cells.T, strict=True):
            distinct, places = np.unique(column % (1 << 30), return_inverse=True)
            found *= (axis ** distinct.astype(np.uint32)[:, None, None])[places]
        return found

    @staticmethod
    def interleaved(terms: np.ndarray) -> Words:
        """Quads of the two sums in turn. The last is filled up with the first element again."""
        count = terms.shape[-1]
        filled = terms[..., [*range(count), *[0] * (-count % 4)]].reshape(len(terms), 2, (count + 3) // 4, 4)
        return np.ascontiguousarray(filled.transpose(0, 2, 1, 3)).ravel().view(np.int64)


class TableRules:
    """A *kind* is a letter on a sublattice, and a *move* a support placed with one of its sites on a letter."""

    def __init__(self, model: Model, group: Group) -> None:
        self.model, self.group = model, group
        self._sizes = [model.alphabet(own).size for own in range(model.geometry.sublattices)]
        self._first_kind = [0, *accumulate(self._sizes)]
        self.kinds = self._first_kind[-1]
        self._scores = _Scores(group, self.kinds)
        self._list_images()
        self._list_outcomes(Action(model))
        self._grids: dict[Shape, TableGrid] = {}
        self._margin = np.array([padded(extent, 0) for extent in model.extents]).max(0)
        columns = np.zeros((len(group), 3, 4), np.int64)
        columns[..., :3] = padded_matrices(group).transpose(0, 2, 1)
        self._elements = np.column_stack([quads(columns).reshape(-1, 6), [g.character < 0 for g in group]])
        twists = np.array([exponents(g.twist, model.variables) for g in group], np.int64)
        self._twists = twists[:, model.variables - len(model.waves) :]

    def _list_images(self) -> None:
        """Where each element takes each kind, and the terms of the scores that it has at cell 0."""
        rows = []
        for g in self.group:
            for own, (offset, new) in enumerate(zip(g.offsets, g.sublattices, strict=True)):
                odd = self.model.alphabet(own).odd
                for letter in g.letters[own] if g.letters else range(len(odd)):
                    code = abs(letter) | (letter < 0) << kernel.SIGN_BIT | odd[abs(letter)] << kernel.ODD_BIT
                    rows.append((*padded(offset, 0), new, code, self._first_kind[new] + abs(letter)))
        table = np.array(rows, np.int64)
        if self.model.geometry.dimension and not self.model.geometry.periodic:
            # The kernel counts cells from near the observable's centre, so that they fit in 32 bits.
            home = np.array(padded(self.model.centre, 0)) // 2
            table[:, :3] += np.repeat(padded_matrices(self.group) @ home - home, self.kinds, axis=0)
        self._images = np.column_stack([quads(table[:, :4]), table[:, 4]]).ravel()
        by_kind = table.reshape(len(self.group), self.kinds, -1).transpose(1, 0, 2)
        self._masses = self._scores.masses(by_kind[..., 5], by_kind[..., :3])
        self._masses[self._first_kind[:-1]] = 0

    def _list_outcomes(self, action: Action) -> None:
        """Tabulate every pattern of every support, with what each outcome adds to the sums of a score."""
        geometry, longest = self.model.geometry, max(map(len, action.supports), default=0)
        starts, rows, changes = [0], [], [self._masses[:0]]
        polynomials: list[Weights] = []
        tables, most = {}, {}
        for support in action.supports:
            tables[support] = len(starts) - 1
            pairs, counts = [], []
            for pattern in action.patterns(support):
                found = action.outcomes(support, pattern)
                starts.append(starts[-1] + len(found))
                counts.append(sum(len(weights) for _, weights in found))
                pairs += [(pattern, new) for new, _ in found]
                polynomials += [weights for _, weights in found]
            rows += [(*new, *[0] * (longest - len(new))) for _, new in pairs]
            most[support] = max(counts)
            cells, own = zip(*map(geometry.locate, support), strict=True)
            kinds = np.array(pairs, np.int64).reshape(-1, 2, len(support)) + [
                self._first_kind[j] for j in own
            ]
            powers = self._scores.powers(np.array([padded(cell, 0) for cell in cells]))
            terms = (self._masses[kinds[:, 1]] - self._masses[kinds[:, 0]]) * powers
            changes.append(terms.sum(1, dtype=np.uint32))
        self.monomials, self.coupling_bits, couplings = coupling_table(polynomials)
        self.strength = max(1, sum(abs(value) for weights in polynomials for value in weights.values()))
        spans = pairwise([0, *accumulate(map(len, polynomials))])
        self.outcome_words, self.coupling_words = kernel.NEW_LETTERS + longest, couplings.shape[1]
        outcomes = [(*span, *row) for span, row in zip(spans, rows, strict=True)]
        self.most_per_site = max([1, *(sum(most[s] for s, _ in found) for found in action.contacts.values())])
        self._shared = (
            _Scores.interleaved(self._masses),
            *self._list_moves(action, tables),
            *(np.array(part, np.int64).ravel() for part in (starts, outcomes)),
            _Scores.interleaved(np.concatenate(changes)),
            couplings.ravel(),
        )

    def _list_moves(self, action: Action, tables: dict[tuple[int, ...], int]) -> tuple[Words, Words]:
        """The moves by the sublattice that they meet, which is looked up by its first kind, and their factors."""
        geometry = self.model.geometry
        first_move = np.zeros(self.kinds + 1, np.int64)
        moves: list[tuple[int, ...]] = []
        factors: list[tuple[int, ...]] = []
        for met in range(geometry.sublattices):
            first_move[self._first_kind[met]] = len(moves) * kernel.MOVE_WORDS
            for support, contact in action.contacts.get(met, ()):
                moves.append((len(factors) * kernel.SITE_WORDS, len(support), contact, tables[support]))
                for cell, own in (geometry.locate(site - support[contact] + met) for site in support):
                    factors.append((*padded(cell, 0), own, own - met))
            first_move[self._first_kind[met] + 1] = len(moves) * kernel.MOVE_WORDS
        self._factors = np.array(factors, np.int64).reshape(-1, 5)
        return first_move, np.array(moves, np.int64).ravel()

    def headroom(self, longest: int, shapes: Rows, order: int) -> int:
        """By how many bits a coefficient can grow in a step from strings in these boxes.

        A string gets at most ``strength`` from each place of a support. As a support can erase all its letters,
        that place may be anywhere in a source's box around the string, or for the identity wherever A has spread.
        """
        places = prod(2 * (shapes.max(0) + self._margin).astype(object))
        if not self.model.geometry.periodic:
            places *= prod(2 * radius + 1 for radius in self.model.spread(order))
        return int(places * self.strength).bit_length()

    def tables(self, grid: TableGrid, successors: Rows, strides: list[int]) -> tuple[Words, ...]:
        """The kernel's ``tables``, if the phases of the momentum move a monomial's number by ``strides``."""
        elements = np.column_stack([self._elements, self._twists @ np.array(strides, np.int64)])
        return *grid.tables, *self._shared, elements.ravel(), self._images, successors.ravel()

    def quad_settings(self, shape: Shape, strides: list[int]) -> list[int]:
        """The settings up to ``WORDS``."""
        model = self.model
        waves = np.array([padded(n, 0) for n in model.waves], np.int64).reshape(-1, 3)
        wave = np.array(strides, np.int64) @ waves
        vectors = (1, 1, 1), wave, padded(model.parity, 0), shape, [x % 2 for x in padded(model.centre, 0)]
        return quads([*np.eye(4, dtype=int), *((*vector, 0) for vector in vectors)]).ravel().tolist()

    def grid(self, shape: Shape) -> TableGrid:
        if (grid := self._grids.get(shape)) is None:
            if sum(map(len, chain(*(known.tables for known in list(self._grids.values()))))) > 100_000:
                self._grids = {}
            grid = self._grids[shape] = self._new_grid(shape)
        return grid

    def _new_grid(self, shape: Shape) -> TableGrid:
        """Number the sites of the padded box, and turn each factor's displacement into a step among them."""
        sublattices, margin = self.model.geometry.sublattices, self._margin
        spans = (shape + 2 * margin).tolist()
        strides, cell_words = np.array([spans[1] * spans[2], spans[2], 1]), 4 * ((len(self.group) + 3) // 4)

        def sites(points: Rows, own: Words, cells: Words, within: Words) -> Words:
            columns = np.array(self._first_kind)[own], cells * sublattices + within, cells * cell_words
            vectors = quads(np.column_stack([points, 0 * own]))
            return np.column_stack([vectors, *columns, np.array(self._sizes)[own], 0 * own]).ravel()

        box = np.indices((*shape, sublattices)).reshape(4, -1).T
        cells = sites(box[:, :3], box[:, 3], (box[:, :3] + margin) @ strides, box[:, 3])
        steps = self._factors[:, :3]
        factors = sites(steps, self._factors[:, 3], steps @ strides, self._factors[:, 4])
        powers = _Scores.interleaved(self._scores.powers(np.indices(spans).reshape(3, -1).T))
        bounds = reach(self.model, self.group, [shape])[0]
        most_sites = int(bounds.prod(1).max()) * sublattices
        return TableGrid(
            prod(spans) * sublattices, most_sites, int(bounds.max(0).prod()), (cells, powers, factors)
        )
