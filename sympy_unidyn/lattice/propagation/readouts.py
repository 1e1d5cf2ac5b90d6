"""The linear functionals that turn an evolved operator into a number: an overlap, or the value in a state.

Each takes strings as ``branching.spell`` gives them: their letters end to end, as 4 × packed site + letter, and where
each string ends.
"""

from collections.abc import Callable, Hashable, Mapping
from functools import cache
from itertools import product

import numpy as np
import sympy as sp

from ...errors import InvalidInput, shown
from ...numeric.parameters import unknowns_in
from ...scalars.conversion import to_sympy
from ...scalars.exact import Coefficient
from ..initial.blockwise import LatticeState
from ..initial.matrix_product import Chain
from ..models.model import Geometry, Model, String
from ..models.symmetry import Element, Group, image
from .moves import packing_of

# What one exact value in a state and one overlap cost, in links of a product with a vector.
_EXACT_WORK, _OVERLAP_WORK = 100_000, 2_000


def require_numbers(exprs: sp.Basic) -> None:
    if unknown := unknowns_in(exprs):
        names = ", ".join(sorted(map(shown, unknown)))
        raise InvalidInput(
            f"propagate works in floating point, so {names} must have a value. Put it in with subs."
        )


def number(value: Coefficient) -> complex:
    require_numbers(expr := to_sympy(value))
    return complex(expr)


def _real_if_possible(values: np.ndarray) -> np.ndarray:
    return values if values.imag.any() else values.real


class Readout:
    """It is zero on a string of over ``longest`` letters, and on one with a letter marked in ``unseen``."""

    longest = 1 << 30
    work = 0

    def __init__(self, geometry: Geometry) -> None:
        packing = packing_of(geometry)
        self.unseen = np.zeros(4 * geometry.sublattices, np.int64)
        self._letter = cache(lambda code: (geometry.site(*packing.locate(code >> 2)), code & 3))

    def values(self, letters: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The mean over the group of the character times the value of the image."""
        raise NotImplementedError


class Overlap(Readout):
    """tr(A†X)/tr(A†A). For a ``momentum``, X is one cell's share, and A sums ``density`` over all cells."""

    def __init__(
        self,
        model: Model,
        density: Mapping[String, complex],
        momentum: tuple[float, ...] | None,
        group: Group,
    ) -> None:
        super().__init__(model.geometry)
        norm = sum(abs(value) ** 2 for value in density.values())
        self._model, self._geometry, self._momentum = model, model.geometry, momentum
        # The group leaves the overlap as it is, unless it turns the momentum.
        self._group = group if momentum else group[:1]
        self._density = {string: value.conjugate() / norm for string, value in density.items()}
        self.longest = max(map(len, density))

    def _mean(self, codes: list[int]) -> complex:
        string = tuple(map(self._letter, codes))
        images = ((g.character, *image(self._model, g, string)) for g in self._group)
        self.work += _OVERLAP_WORK * len(self._group)
        return sum(odd * sign * self._value(moved) for odd, moved, sign in images) / len(self._group)

    def _value(self, string: String) -> complex:
        if self._momentum is None or not string:
            return self._density.get(string, 0)
        if not (value := self._density.get(self._geometry.anchored(string), 0)) or not self._momentum:
            return value
        return value * np.exp(-1j * np.dot(self._momentum, self._geometry.locate(string[0][0])[0]))

    def values(self, letters: np.ndarray, ends: np.ndarray) -> np.ndarray:
        codes, starts = letters.tolist(), [0, *ends[:-1].tolist()]
        return _real_if_possible(
            np.array([self._mean(codes[a:b]) for a, b in zip(starts, ends, strict=True)], complex)
        )


class InState(Readout):
    """The value in a state, averaged over its period if the observable is summed.

    A *view* is one element of the group followed by one translation within the period.
    """

    def __init__(self, state: LatticeState, group: Group, shifts: Mapping[int, Coefficient]) -> None:
        super().__init__(state.model.geometry)
        self._state = state
        self._views = list(product(group, shifts))
        self._shares = np.array(
            [g.character * number(shifts[shift]) / len(group) for g, shift in self._views]
        )
        self._exact = cache(self._new_exact)

    def _new_exact(self, string: String) -> complex:
        self.work += _EXACT_WORK
        return number(self._state.value(string))

    def _seen(self, pair: tuple[int, int], element: Element, shift: int) -> tuple[int, int, int]:
        """The site, the letter and the sign that one letter has in a view."""
        ((site, letter),), sign = image(self._state.model, element, (pair,))
        return site + shift, letter, sign


class InProductState(InState):
    def __init__(self, state: LatticeState, group: Group, shifts: Mapping[int, Coefficient]) -> None:
        super().__init__(state, group, shifts)
        self._row = cache(self._new_row)
        if state.period is not None:
            geometry, cells = state.model.geometry, list(product(*map(range, state.period)))
            for own, letter in product(range(geometry.sublattices), (1, 2, 3)):
                images = {self._seen((own, letter), g, 0)[:2] for g in group}
                places = (
                    (geometry.site(c, site % geometry.sublattices), x) for site, x in images for c in cells
                )
                self.unseen[4 * own + letter] = not any(self._exact(((state.home(s), x),)) for s, x in places)

    def _new_row(self, code: int) -> list[float]:
        seen = (self._seen(self._letter(code), *view) for view in self._views)
        return [sign * self._exact(((self._state.home(site), letter),)).real for site, letter, sign in seen]

    def values(self, letters: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Views that agree on every letter here are taken once. In a uniform state they all do."""
        codes, places = np.unique(letters, return_inverse=True)
        table = np.array([*map(self._row, codes.tolist()), [1.0] * len(self._views)])
        columns, kinds = np.unique(table, axis=1, return_inverse=True)
        places, starts = np.append(places, len(codes)), np.r_[0, ends[:-1]]
        total = np.zeros(len(ends), complex)
        for kind, column in enumerate(columns.T):
            if share := self._shares[kinds.ravel() == kind].sum():
                total += share * np.where(ends > starts, np.multiply.reduceat(column[places], starts), 1)
        return _real_if_possible(total)


class InBlocks(InState):
    """A product of entangled blocks, where ``block`` names the one that holds a site."""

    def __init__(
        self,
        state: LatticeState,
        group: Group,
        shifts: Mapping[int, Coefficient],
        block: Callable[[int], Hashable],
    ) -> None:
        super().__init__(state, group, shifts)
        self._block, self._row = block, cache(self._new_row)
        self._blocks: dict[Hashable, int] = {}
        self._homes: dict[tuple[int, int], int] = {}

    def _new_row(self, code: int) -> list[tuple[int, int, int]]:
        """In each view: the numbers of the letter's block and of its translate in the first period, and its sign."""
        row = []
        for site, letter, sign in (self._seen(self._letter(code), *view) for view in self._views):
            home = self._homes.setdefault((self._state.home(site), letter), len(self._homes))
            row.append((self._block_number(site), home, sign))
        return row

    def _block_number(self, site: int) -> int:
        return self._blocks.setdefault(self._block(site), len(self._blocks))

    def values(self, letters: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """In each view, cut the strings into the parts that lie in one block, and fold those into values."""
        if not len(letters):
            return np.full(len(ends), self._shares.sum())
        codes, places = np.unique(letters, return_inverse=True)
        table = np.array([*map(self._row, codes.tolist())])
        owners = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
        pairs, total = list(self._homes), np.zeros(len(ends), complex)
        for view, share in enumerate(self._shares):
            blocks, homes, signs = table[places, view].T
            order = np.lexsort((homes, blocks, owners))
            blocks, homes = blocks[order], homes[order]
            first = np.r_[True, (np.diff(blocks) != 0) | (np.diff(owners) != 0)]
            part = np.cumsum(first) - 1
            rank = np.arange(len(part)) - np.flatnonzero(first)[part]
            kinds, patterns = np.zeros(part[-1] + 1, np.int64), [()]
            for place in range(rank.max() + 1):  # number the distinct parts, a letter at a time
                here = rank == place
                found, numbers = np.unique(kinds[part[here]] * len(pairs) + homes[here], return_inverse=True)
                kinds[part[here]] = len(patterns) + numbers
                patterns += [
                    (*patterns[key // len(pairs)], pairs[key % len(pairs)]) for key in found.tolist()
                ]
            used, kinds = np.unique(kinds, return_inverse=True)
            parts: list[String] = [tuple(sorted(patterns[kind])) for kind in used]
            values = self._folded(len(ends), owners[first], blocks[first], kinds, parts)
            total += share * values * (1 - 2 * (np.bincount(owners, signs < 0, len(ends)) % 2))
        return _real_if_possible(total)

    def _folded(
        self, count: int, owners: np.ndarray, blocks: np.ndarray, kinds: np.ndarray, parts: list[String]
    ) -> np.ndarray:
        """The values of ``count`` strings. String ``owners[k]`` has ``parts[kinds[k]]`` in ``blocks[k]``."""
        values = np.ones(count)
        np.multiply.at(values, owners, np.array([self._exact(part).real for part in parts])[kinds])
        return values


class InChain(InBlocks):
    """A matrix product state. Its blocks are the cells."""

    def __init__(self, state: Chain, group: Group, shifts: Mapping[int, Coefficient]) -> None:
        super().__init__(state, group, shifts, state.block)
        require_numbers(sp.Tuple(*state.tensors))
        self._chain = state.rounded()

    def _block_number(self, site: int) -> int:
        return self._state.block(site)[0]

    def _folded(
        self, count: int, owners: np.ndarray, blocks: np.ndarray, kinds: np.ndarray, parts: list[String]
    ) -> np.ndarray:
        grid = np.full((blocks.max() - blocks.min() + 1, count), len(parts))
        grid[blocks - blocks.min(), owners] = kinds
        return self._chain.cell_values(np.array([*map(self._chain.code, parts), 0])[grid])
