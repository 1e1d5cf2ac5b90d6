"""Folds a function over the letters of many strings at once, calling it only for pairs that it has not met."""

from collections.abc import Callable, Hashable

import numpy as np

from ..limits import check_size
from .arrays import Indices, Words

DEAD, START = 0, 1


class Automaton:
    """Numbers the values that ``step(value, kind, letter)`` reaches from ``start``. None is dead, and stays so."""

    def __init__(self, start: Hashable, step: Callable, letters: int) -> None:
        self.values: list = [None, start]
        self._numbers = {None: DEAD, start: START}
        self._step, self._letters = step, letters
        self._tables: dict[Hashable, Indices] = {}

    def _next(self, state: int, kind: Hashable, letter: int) -> int:
        value = None if state == DEAD else self._step(self.values[state], kind, letter)
        if (number := self._numbers.setdefault(value, len(self.values))) == len(self.values):
            self.values.append(value)
            check_size(number, "The different values of the strings in this state")
        return number

    def advance(self, states: Indices, kind: Hashable, letters: Words) -> Indices:
        """The next state of each string, which has one of ``letters`` at a site of this ``kind``."""
        table = self._tables.get(kind, np.zeros(0, np.int32))
        if len(table) < (size := len(self.values) * self._letters):
            table = self._tables[kind] = np.append(table, np.full(2 * size - len(table), -1, np.int32))
        pairs = states * np.int64(self._letters) + letters
        found = table[pairs]
        if found.min(initial=0) >= 0:
            return found
        for pair in np.unique(pairs[found < 0]).tolist():
            table[pair] = self._next(pair // self._letters, kind, pair % self._letters)
        return table[pairs]
