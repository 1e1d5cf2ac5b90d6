"""The strings that are kept and the links between them, grown where most amplitude would flow."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ..storage.memory import budget_within
from .branching import VISIBLE, Ancestry, Products, branch, spell, workspace
from .linking import Matrix, Strings, enter, link, reindex, widen
from .moves import Tables
from .readouts import Readout

T = TypeVar("T")

_STRING_TYPES = "i4 i4 i8 i8 i1 f8 f4 f8 f4 f4"
_SOURCES_A_JOB, _PRODUCTS_A_JOB, _READ_AT_ONCE = 1024, 1 << 15, 1 << 12
# At the peak. A string has its record with room to grow, the hash table, the readout and the vectors of a pass. A
# link is in the list of new ones and in the matrix.
STRING_BYTES, LINK_BYTES = 156, 20
_MOST_STRINGS = 2_000_000_000


class Workers(NamedTuple):
    pool: Executor | None
    size: int

    def map(self, job: Callable[[int], T], items: range) -> Iterable[T]:
        return map(job, items) if self.pool is None or len(items) < 2 else self.pool.map(job, items)


class Graph:
    """The generator restricted to some strings. No weight of a move may be above 1.

    Nothing here depends on the number of threads: jobs are of a fixed size, and are entered in order.
    """

    def __init__(self, tables: Tables, readout: Readout, workers: Workers, memory_limit: int | None) -> None:
        """Start from the strings of the observable."""
        self._tables, self.readout, self.workers, self._limit = tables, readout, workers, memory_limit
        self.weights = tables.weights.ravel()
        self.strings = Strings(*(np.zeros(0, kind) for kind in _STRING_TYPES.split()))
        self.matrix = Matrix(np.zeros(1, np.int64), np.zeros((0, 2), np.int32))
        self.visible, self.values = np.zeros(0, np.int32), np.zeros(0)  # where the readout is not zero
        self.count = self.link_count = self._read_count = 0
        self.fastest = 0.0  # the largest rate at which a string turns into others
        self._index = np.zeros(2, np.int32)
        self._new_links: list[np.ndarray] = []
        self._longest_factor = int(np.diff(tables.starts)[1::2].max())
        self._room = self._longest_factor + 2
        self._branch(np.array([-1], np.int32), np.zeros(1), np.full(1, np.inf))
        seeds, self._new_links, self.link_count = np.concatenate(self._new_links), [], 0
        self.start = np.bincount(seeds[:, 0], self.weights[seeds[:, 2]])
        # The first strings get their true rates, and no links yet.
        self._branch(np.arange(self.count, dtype=np.int32), *np.full((2, self.count), np.inf))
        self._finish()

    @cached_property
    def _budget(self) -> int:
        """First asked for after a pass, when the compiler and the kernels are in memory."""
        return budget_within(self._limit)

    @property
    def is_full(self) -> bool:
        return (
            self.count > _MOST_STRINGS
            or STRING_BYTES * self.count + LINK_BYTES * self.link_count > self._budget
        )

    def flows(self, first: int = 0) -> np.ndarray:
        """For each string from ``first`` on, the most amplitude that a product left out could have received."""
        return self.strings.exposure[first : self.count] * self.strings.largest[first : self.count]

    def grow(self, threshold: float, most_links: float) -> None:
        """Link the products with the largest flows, down to ``threshold``, until there are ``most_links`` links."""
        first, cut = 0, np.inf
        while self.link_count < most_links and not self.is_full:
            due = first + np.flatnonzero(self.flows(first) > cut).astype(np.int32)
            if len(due):
                first, largest = self.count, self.strings.largest[due]
                lows = np.minimum(largest, cut / self.strings.exposure[due].astype(float))
                self._branch(due, lows, largest, most_links)
            elif cut > threshold:
                first, cut = 0, max(threshold, min(cut, self.flows().max()) / 1.3)
            else:
                break
        if self._new_links:
            self._finish()

    def _branch(
        self, sources: np.ndarray, lows: np.ndarray, highs: np.ndarray, most_links: float = np.inf
    ) -> None:
        """Link the products of each source with weights from ``lows`` to ``highs``."""

        def job(first: int) -> list[tuple[np.ndarray, Products, int]]:
            part = slice(first, first + _SOURCES_A_JOB)
            return self._products(sources[part], lows[part], highs[part], ancestry, room)

        wave = 4 * _SOURCES_A_JOB * self.workers.size
        for start in range(0, len(sources), wave):
            ancestry, room = Ancestry(*self.strings[:3]), self._room
            for results in self.workers.map(
                job, range(start, min(start + wave, len(sources)), _SOURCES_A_JOB)
            ):
                for done, products, touched in results:
                    self._room = max(self._room, touched + 2 * self._longest_factor + 1)
                    links = np.empty((products.ends[len(done) - 1], 3), np.int32)
                    self._reserve(self.count + len(links))
                    self.count, rate = link(
                        done, products, self.weights, self.strings, self.count, self._index, links
                    )
                    self.fastest, self.link_count = max(self.fastest, rate), self.link_count + len(links)
                    self._new_links.append(links)
                if self.link_count >= most_links or (most_links < np.inf and self.is_full):
                    return

    def _products(
        self, sources: np.ndarray, lows: np.ndarray, highs: np.ndarray, ancestry: Ancestry, room: int
    ) -> list[tuple[np.ndarray, Products, int]]:
        """Runs of sources, each with its products and the most sites that one of them touched."""
        results, size = [], min(_PRODUCTS_A_JOB, 256 * len(sources))
        while len(sources):
            by_product = (np.empty(size, kind) for kind in ("i8", "i4", "i8", "i1"))
            products = Products._make(
                [*by_product, np.empty(len(sources), np.int64), np.empty((len(sources), 6))]
            )
            seen, work = (self.readout.unseen, self.readout.longest), workspace(room, len(self._tables.odd))
            done, touched, reach = branch(
                sources, lows, highs, ancestry, self._tables, *seen, room, work, products
            )
            self._tables.packing.check(reach)
            if done:
                results.append((sources[:done], products, touched))
            sources, lows, highs, size = sources[done:], lows[done:], highs[done:], size if done else 2 * size
        return results

    def _reserve(self, count: int) -> None:
        if count > len(self.strings.keys):
            for name in Strings._fields:  # one at a time, so that only one is ever held twice
                old = getattr(self.strings, name)
                self.strings = self.strings._replace(**{name: np.zeros(count * 3 // 2, old.dtype)})
                getattr(self.strings, name)[: self.count] = old[: self.count]
        if 3 * count > 2 * len(self._index):
            self._index = np.zeros(1 << (3 * count // 2).bit_length(), np.int32)
            reindex(self.strings.keys[: self.count], self._index)

    def _finish(self) -> None:
        """Move the new links into the matrix, and read the new strings."""
        starts = np.zeros(self.count + 1, np.int64)
        starts[1 : len(self.matrix.starts)] = np.diff(self.matrix.starts)
        for links in self._new_links:
            np.add.at(starts[1:], links[:, 0], 1)
        matrix = Matrix(np.cumsum(starts, out=starts), np.empty((self.link_count, 2), np.int32))
        free = np.empty(self.count, np.int64)
        widen(self.matrix, matrix, free)
        self.matrix = matrix
        while self._new_links:
            enter(self._new_links.pop(0), matrix, free)
        new = np.flatnonzero(self.strings.flags[self._read_count : self.count] & VISIBLE) + self._read_count

        def read(first: int) -> tuple[np.ndarray, np.ndarray]:
            part = new[first : first + _READ_AT_ONCE].astype(np.int32)
            scratch = self._room, workspace(self._room, 1)
            values = self.readout.values(*spell(part, Ancestry(*self.strings[:3]), self._tables, *scratch))
            return part[values != 0], values[values != 0]

        found = [(self.visible, self.values), *map(read, range(0, len(new), _READ_AT_ONCE))]
        self.visible, self.values = map(np.concatenate, zip(*found, strict=True))
        self._read_count = self.count
