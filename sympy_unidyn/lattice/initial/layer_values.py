"""The expectation value of a whole layer.

A row stands for an orbit with its total weight w, so it contributes w/|G| Σ χ(g) f(g·string), where f is the value
in the state, averaged over the state's period. The rows of one box are walked together, a site at a time, by an
automaton that does the exact arithmetic once for each different partial value.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from math import lcm

import numpy as np
from gmpy2 import mpq

from ...progress import tracked
from ...scalars.exact import Coefficient, total
from ..arrays import Indices, Rows, Words
from ..automaton import DEAD, START, Automaton
from ..models.model import Cell, Weights, add_into
from ..models.symmetry import Element, Group, site_image
from ..storage.layer import Layer, PackedLayer, Shape, Shard
from ..storage.memory import Memory
from .blockwise import LatticeState
from .matrix_product import RoundedChain
from .rounded_values import PIECE_BYTES, rounded_value

OUTSIDE = -1  # the place of a site that a route crosses between the images of a box's sites: it has no letter


def layer_value(state: LatticeState, group: Group, layer: Layer) -> Coefficient:
    """Per cell if the observable is summed. The layer's scale is left to the caller."""
    if not state.shifts:
        return 0
    if isinstance(state, RoundedChain):
        return rounded_value(state, group, layer)
    if isinstance(layer, PackedLayer):
        return _PackedValue(state, group, layer).value()
    by_value: dict[Coefficient, Weights] = {}
    for string, weights in tracked(layer.items(), "Averaging"):
        moved = ((tuple((s + shift, x) for s, x in string), weight) for shift, weight in state.shifts.items())
        if value := total(state.value(translate) * weight for translate, weight in moved):
            for code, weight in weights.items():
                add_into(by_value.setdefault(value, {}), code, weight)
    return total(state.notation.scalar(weights, value) for value, weights in by_value.items())


class _PackedValue:
    def __init__(self, state: LatticeState, group: Group, layer: PackedLayer) -> None:
        self._state, self._group, self._layer, self._model = state, group, layer, state.model
        self._automaton = Automaton((state.start, ()), self._step, 1 << layer.layout.letter_bits)
        self._kinds: list[tuple] = []
        self._numbers: dict[tuple, int] = {}
        self._sums: dict[tuple[int, Coefficient], Weights] = {}  # by the automaton's last state and a factor
        self._kind, self._walks = cache(self._new_kind), cache(self._new_walks)
        self._possible = cache(self._new_possible)

    def value(self) -> Coefficient:
        for shard in tracked(self._layer.shards, "Averaging"):
            for rows in shard.block.pieces(Memory(), PIECE_BYTES):
                self._add(shard, self._candidates(shard, rows))
        values, state = self._automaton.values, self._state
        parts = (
            state.notation.scalar(w, state.closed(values[last][0]) * x) for (last, x), w in self._sums.items()
        )
        return total(parts) * mpq(1, len(self._group))

    def _step(self, carry: tuple, kind: int, letter: int) -> tuple | None:
        """In a product state a kind lists the letters' values, and otherwise the stop and the letters' images."""
        if self._state.is_product:
            return (value, ()) if (value := carry[0] * self._kinds[kind][letter]) else None
        stop, images = self._kinds[kind]
        return self._state.step(carry, stop, abs(images[letter]))

    def _new_kind(self, stop: tuple[int, bool], images: tuple[int, ...]) -> int:
        kind: tuple = stop, images
        if self._state.is_product:
            kind = tuple(
                self._state.value(((stop[0], abs(x)),) if x else ()) * (-1 if x < 0 else 1) for x in images
            )
        if self._numbers.setdefault(kind, len(self._kinds)) == len(self._kinds):
            self._kinds.append(kind)
        return self._numbers[kind]

    def _images(self, element: Element, site: int) -> tuple[int, ...]:
        own = site % self._model.geometry.sublattices
        return element.letters[own] if element.letters else tuple(range(self._model.alphabet(own).size))

    def _new_walks(self, shape: Shape, corner: Cell) -> dict[tuple, Coefficient]:
        """The different walks through the images and translates of a box, each with its total factor.

        A walk is the places in the box, in the order of the visit, each with its kind of step.
        """
        state, geometry = self._state, self._model.geometry
        cells = product(*(range(low, low + edge) for low, edge in zip(corner, shape, strict=False)))
        sites = [geometry.site(cell, own) for cell in cells for own in range(geometry.sublattices)]
        walks: dict[tuple, Coefficient] = {}
        for element in self._group:
            factor = state.notation.scalar({-element.twist: element.character})
            moved = [site_image(geometry, element, site) for site in sites]
            for shift, weight in state.shifts.items():
                places = {site + shift: place for place, site in enumerate(moved)}
                route = [(places.get(site, OUTSIDE), stop) for site, stop in state.route(places)]
                steps = [(place, self._kind(stop, self._images(element, place))) for place, stop in route]
                walk = tuple(sorted(steps) if state.is_product else steps)
                walks[walk] = walks.get(walk, 0) + factor * weight
        return {walk: factor for walk, factor in walks.items() if factor}

    def _new_possible(self, sublattice: int) -> np.ndarray:
        """Whether each letter of a sublattice has a value anywhere in a periodic product state."""
        state, geometry = self._state, self._model.geometry
        cells = list(product(*map(range, state.period or ())))
        images = {(g.sublattices[sublattice], self._images(g, sublattice)) for g in self._group}
        kinds = {self._kind((geometry.site(c, own), True), letters) for c in cells for own, letters in images}
        return np.array([any(values) for values in zip(*(self._kinds[kind] for kind in kinds), strict=True)])

    def _box_sites(self, shard: Shard) -> range:
        return range(int(np.prod(shard.shape)) * self._model.geometry.sublattices)

    def _candidates(self, shard: Shard, rows: Rows) -> Rows:
        """Leave out the rows with a letter that has no value. In a Néel state that is nearly all."""
        if self._state.is_product and self._state.period is not None:
            for place in self._box_sites(shard):
                if (
                    len(rows)
                    and not (possible := self._possible(place % self._model.geometry.sublattices)).all()
                ):
                    rows = rows[possible[self._layer.layout.letters(rows, place)]]
        return rows

    def _corners(self, shard: Shard, rows: Rows, letters: np.ndarray) -> Iterator[tuple[Cell, Words]]:
        """The rows by where their box stands, as far as the state can tell."""
        model, layout, period = self._model, self._layer.layout, self._state.period
        dimension, bits = model.geometry.dimension, layout.offset_bits
        if bits:
            fields = rows[:, :1] >> layout.offset_shift + bits * np.arange(dimension) & (1 << bits) - 1
            corners = (fields - (1 << bits - 1) + model.centre - shard.shape[:dimension] + 1) // 2
        elif model.has_momentum:  # its first letter is in cell 0
            first = (letters != 0).argmax(0) // model.geometry.sublattices
            corners = -np.column_stack(np.unravel_index(first, shard.shape)[:dimension])
        else:
            yield (0,) * dimension, np.arange(len(rows))
            return
        # Any image of a step of this length is a multiple of the period.
        distinct, numbers = np.unique(
            corners % lcm(*period) if period else corners, axis=0, return_inverse=True
        )
        for number, corner in enumerate(distinct.tolist()):
            yield tuple(corner), np.flatnonzero(numbers.ravel() == number)

    def _add(self, shard: Shard, rows: Rows) -> None:
        """Walk the rows through every image of their box, and add up the weights of those that have a value."""
        if not len(rows):
            return
        layout = self._layer.layout
        letters = np.zeros((len(self._box_sites(shard)) + 1, len(rows)), np.uint16)
        for place in self._box_sites(shard):
            letters[place] = layout.letters(rows, place)
        for corner, members in self._corners(shard, rows, letters):
            for walk, factor in self._walks(shard.shape, corner).items():
                alive, states = members, np.full(len(members), START, np.int32)
                for place, kind in walk:
                    states = self._automaton.advance(states, kind, letters[place][alive])
                    if 2 * np.count_nonzero(states) <= len(states):
                        alive, states = alive[states != DEAD], states[states != DEAD]
                    if not len(alive):
                        break
                alive, states = alive[states != DEAD], states[states != DEAD]
                if len(alive):
                    self._include(
                        rows[alive], shard.words, states, self._signs(walk, letters[:, alive]), factor
                    )

    def _signs(self, walk: tuple, letters: np.ndarray) -> Words:
        """From the letters' images and from the order in which odd letters are visited. A product state has both."""
        flips = np.zeros(letters.shape[1], bool)
        if not self._state.is_product:
            visited = np.zeros(letters.shape, bool)
            for place, kind in walk:
                if min(images := self._kinds[kind][1]) < 0:
                    flips ^= (np.array(images) < 0)[letters[place]]
                if any(odd := self._model.alphabet(place).odd):
                    visited[place] = np.array(odd)[letters[place]]
                    flips ^= visited[place] & np.logical_xor.reduce(visited[place + 1 :])
        return 1 - 2 * flips.astype(np.int64)

    def _include(self, rows: Rows, words: int, states: Indices, signs: Words, factor: Coefficient) -> None:
        """Sum the weights by last state and monomial, in halves of words so that nothing overflows."""
        bits = self._layer.layout.monomial_bits
        keys = states.astype(np.int64) << bits | rows[:, 0] & (1 << bits) - 1
        order = keys.argsort()
        distinct, starts = np.unique(keys[order], return_index=True)
        halves = np.ascontiguousarray(rows[:, words:]).view("<u4").astype(np.int64)
        halves[:, -1] = rows[:, -1] >> 32
        sums = np.add.reduceat((halves * signs[:, None])[order], starts).tolist()
        for key, parts in zip(distinct.tolist(), sums, strict=True):
            code = self._layer.monomials[key % (1 << bits) - 1] or 0
            weight = sum(part << 32 * place for place, part in enumerate(parts))
            add_into(self._sums.setdefault((key >> bits, factor), {}), code, weight)
