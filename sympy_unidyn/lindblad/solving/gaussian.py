"""Second moments of linear boson networks, written in the solutions for the amplitudes.

If dx/dt = Ax + f, the covariances C = ⟨xx⟩ - ⟨x⟩⟨x⟩ obey dC/dt = AC + CAᵀ + D whatever the drive f, so
C(t) = C(∞) + G (C(0) - C(∞)) Gᵀ with G = exp(At). That needs the n rates of the amplitudes instead of their n² sums.
"""

from collections.abc import Callable
from functools import cache
from itertools import product

import sympy as sp

from ...kernel.form import Form
from ...kernel.words import Word
from ...scalars.conversion import scalar_symbols, to_sympy
from ...scalars.exact import Coefficient
from ...scalars.zero_test import simplified
from ...spectral.root_sums import ExpRootSum
from ..equations.cumulants import MomentSum, degree, runs_of
from ..equations.hierarchy import Hierarchy
from .linear import LinearSystem

_AFFORDABLE = 250_000
_SHORT = 100  # operations
_SMALL = 32  # moments times symbols: up to here the direct solution is quick, and may be the plainer one


class _NotGaussian(Exception):
    """The equations are not of this kind."""


def _is_bosonic(word: Word, size: int) -> bool:
    plain = all(local is not None and site.plain and site.family.kind == "boson" for site, local in word)
    return plain and degree(runs := runs_of(word)) == size and all(power > 0 for _, _, power in runs)


def _reached(first: int, change_of: Callable[[int], MomentSum]) -> dict[int, MomentSum]:
    """The equations that a moment depends on."""
    found: dict[int, MomentSum] = {}
    waiting = [first]
    while waiting:
        if (number := waiting.pop()) not in found:
            found[number] = change_of(number)
            waiting += [n for key in found[number] for n in key]
    return found


class ClosedForms:
    """Each moment of a linear set as a function of time, by the method that gives the shorter formula."""

    def __init__(
        self,
        hierarchy: Hierarchy,
        changes: dict[int, MomentSum],
        start: dict[int, Coefficient],
        parameters: Callable[[Coefficient], Coefficient],
    ) -> None:
        self._hierarchy, self._changes, self._start, self._parameters = hierarchy, changes, start, parameters
        self._direct, self._t = LinearSystem(changes, start, hierarchy.time), hierarchy.time
        self.function = cache(self._function)

    def _function(self, number: int) -> sp.Expr:
        """Both ways are tried only where the direct one is cheap."""
        if not _is_bosonic(self._hierarchy.words[number], 2) or self._hierarchy.closure.is_reduced:
            return self._direct.function(number)
        needed = _reached(number, self._changes.__getitem__)
        symbols = {s for change in needed.values() for x in change.values() for s in scalar_symbols(x)}
        if not symbols or len(needed) == 1:
            return self._direct.function(number)
        try:
            short = self._from_amplitudes(number)
        except _NotGaussian:
            return self._direct.function(number)
        driven = self._t in symbols and (len(needed) > 3 or sp.count_ops(short) > _SHORT)
        if len(needed) * len(symbols) > _SMALL or driven or short.has(sp.Integral):
            return short
        direct = self._direct.function(number)
        if direct.has(ExpRootSum) and not short.has(ExpRootSum):
            return short
        return direct if sp.count_ops(direct) <= 2 * sp.count_ops(short) else short

    def _amplitude_change(self, number: int) -> MomentSum:
        hierarchy = self._hierarchy
        change: MomentSum = {}
        for word, x in hierarchy.generator.applied(Form({hierarchy.words[number]: 1})).terms.items():
            if value := simplified(self._parameters(x)):
                if word and (not _is_bosonic(word, 1) or self._t in scalar_symbols(value)):
                    raise _NotGaussian
                change[(hierarchy.expansion.number(word),) if word else ()] = value
        return change

    def _pair(self, j: int, k: int) -> int:
        """The ordered word of two amplitudes."""
        words = self._hierarchy.words
        terms = (Form({words[j]: 1}) * Form({words[k]: 1})).terms
        number = self._hierarchy.expansion.number(next(word for word in terms if word))
        if number not in self._changes:
            raise _NotGaussian
        return number

    def _covariance_change(self, j: int, k: int, amplitudes: dict[int, MomentSum]) -> MomentSum:
        """The equation of ⟨jk⟩ without the drive, once it is seen to follow the product rule but for a constant."""
        change = self._changes[self._pair(j, k)]
        rest = {key: x for key, x in change.items() if key}
        for moving, other in ((j, k), (k, j)):
            for source, x in amplitudes[moving].items():
                key = (self._pair(source[0], other) if source else other,)
                rest[key] = rest.get(key, 0) - x
        if any(map(simplified, rest.values())) or self._t in scalar_symbols(change.get((), 0)):
            raise _NotGaussian
        return {key: x for key, x in change.items() if not key or key[0] not in amplitudes}

    def _from_amplitudes(self, number: int) -> sp.Expr:
        """⟨uv⟩ = ⟨u⟩⟨v⟩ + C, with the covariance C as at the top of this file."""
        u, v = (
            self._hierarchy.expansion.number(*Form.generator(site, generator, 1).terms)
            for site, generator, power in runs_of(self._hierarchy.words[number])
            for _ in range(power)
        )
        left, right = (_reached(n, self._amplitude_change) for n in (u, v))
        amplitudes = left | right
        pairs = {(j, k): self._pair(j, k) for j, k in product(left, right)}
        covariances = {n: self._covariance_change(j, k, amplitudes) for (j, k), n in pairs.items()}
        # Any solution of the amplitudes' equations serves, so one that the set does not hold starts at 0.
        start = {n: self._start.get(n, 0) for n in amplitudes}
        means = LinearSystem(amplitudes, start, self._t)
        initial = {n: self._start[n] - start[j] * start[k] for (j, k), n in pairs.items()}
        system = LinearSystem(covariances, initial, self._t)
        mean, noisy = means.function(u) * means.function(v), any(() in row for row in covariances.values())
        if noisy and system.cost <= _AFFORDABLE:
            # Each term below would hold a whole steady state, which is longer than this.
            return self._direct.finished(mean + system.function(number))
        final = {n: system.stationary(n) if noisy else sp.S.Zero for n in covariances}
        if None in final.values():
            raise _NotGaussian
        drift = {n: {key: x for key, x in change.items() if key} for n, change in amplitudes.items()}
        columns = {j: LinearSystem(drift, {n: int(n == j) for n in drift}, self._t) for j in drift}
        terms = [
            offset * columns[j].function(u) * columns[k].function(v)
            for (j, k), n in pairs.items()
            if (offset := to_sympy(initial[n]) - final[n]) != 0
        ]
        return self._direct.finished(sp.Add(mean, final[number], *terms))
