"""Operators applied to basis states.

Bosons and spins use the unnormalized states a†^d|n⟩ and a^d|n⟩ about a level n that may be a symbol, so no square root
appears. A state below the vacuum is then a null vector, and what is computed for a general n holds at small n too.
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from ...allowance import Unsolved, spend
from ...families.family import Local, LocalTerms
from ...kernel.form import Form
from ...kernel.functions.applied import Applied
from ...kernel.functions.finite_subsystems import as_polynomial
from ...kernel.sites import Site
from ...kernel.words import Factor, is_odd
from ...scalars.arithmetic import times
from ...scalars.conversion import scalar_symbols, to_scalar, to_sympy
from ...scalars.exact import Coefficient, raised, total
from ...spectral.matrix_functions import NoValue, taylor_coefficients

Levels = tuple[int, ...]  # one for each site: a basis state's number, or its distance from a ladder's origin
Ket = dict[Levels, Coefficient]  # also a bra, in the dual basis


_as_polynomial = lru_cache(maxsize=64)(as_polynomial)


class Ladder(NamedTuple):
    """A boson's or a spin's levels. Level 0 is the vacuum or m = s, and ``origin`` is where distances start."""

    origin: Coefficient
    size: Coefficient = None  # of a spin
    reach: int | None = None  # the distance beyond which this ladder no longer models the subsystem

    def link(self, distance: int) -> Coefficient:
        """The square of the matrix element from this distance to the next higher one."""
        level = self.origin + distance
        return level + 1 if self.size is None else (level + 1) * (2 * self.size - level)

    def column(self, local: Local, distance: int) -> LocalTerms:
        """a†^m a^n or I+^a Iz^b I-^c on one state. A move away from the origin has the factor 1."""
        weight = 1
        runs = zip((-1, 1) if self.size is None else (1, 0, -1), reversed(local), strict=True)
        for move, count in runs:
            if not move:
                weight = weight * raised(self.size - self.origin - distance, count)
            for _ in range(count * abs(move)):
                if not (link := self.link(min(distance, distance + move))):
                    return ()
                weight = weight * link if move * distance < 0 else weight
                distance += move
        if self.reach is not None and abs(distance) > self.reach:
            raise Unsolved
        return ((distance, weight),) if weight else ()


def gathered(terms: Iterable[tuple[Levels, Coefficient]]) -> Ket:
    parts: dict[Levels, list[Coefficient]] = {}
    for levels, value in terms:
        parts.setdefault(levels, []).append(value)
    return {levels: value for levels, values in parts.items() if (value := total(values))}


class BasisStates:
    """The product basis of some subsystems. Forms must be in the ladder basis, and signs follow the order of sites."""

    def __init__(self, sites: list[Site], ladders: Mapping[Site, Ladder]) -> None:
        self._sites, self._ladders = sites, ladders
        self.places = {site: place for place, site in enumerate(sites)}
        self._columns: dict[tuple[Form, Levels], Ket] = {}
        self._local_columns: dict[tuple[Factor, int], LocalTerms] = {}

    def column(self, form: Form, levels: Levels) -> Ket:
        """The form applied to one basis state."""
        if (form, levels) not in self._columns:
            spend(3 * len(form.terms))
            terms = []
            for word, value in form.terms.items():
                images = [(levels, value)]
                for factor in reversed(word):
                    images = [(new, x * y) for old, x in images for new, y in self._moved(factor, old)]
                terms += images
            self._columns[form, levels] = gathered(terms)
        return self._columns[form, levels]

    def applied(self, form: Form, ket: Ket) -> Ket:
        return gathered(
            (new, times(x, y)) for old, x in ket.items() for new, y in self.column(form, old).items()
        )

    def applied_to_bra(self, bra: Ket, form: Form, support: Iterable[Levels]) -> Ket:
        """The entries of bra · form on ``support``."""
        return gathered(
            (old, times(bra[new], y))
            for old in support
            for new, y in self.column(form, old).items()
            if new in bra
        )

    def _moved(self, factor: Factor, levels: Levels) -> list[tuple[Levels, Coefficient]]:
        site, local = factor
        if local is None:
            return list(self._function_column(site, levels).items())
        place = self.places[site]
        if (key := (factor, levels[place])) not in self._local_columns:
            column = self._ladders.get(site, site.family).column(local, levels[place])
            if column is None:
                raise Unsolved
            self._local_columns[key] = column
        passed = sum(n for other, n in zip(self._sites[:place], levels, strict=False) if other.fermionic)
        sign = -1 if passed % 2 and is_odd((factor,)) else 1
        return [((*levels[:place], n, *levels[place + 1 :]), x * sign) for n, x in self._local_columns[key]]

    def _function_column(self, function: object, levels: Levels) -> Ket:
        """f(X) on a basis state. That must be an eigenstate of X, unless X acts on finite subsystems."""
        if not isinstance(function, Applied):
            raise Unsolved
        image = self.column(function.argument, levels)
        origins = (self._ladders[site].origin for site in function.sites if site in self._ladders)
        if not function.finite and any(map(scalar_symbols, origins)):
            raise Unsolved  # a pole on a null vector would cancel the zero that stands for it
        try:
            if image.keys() <= {levels}:
                value = taylor_coefficients(function.body, to_sympy(image.get(levels, 0)), 1)[0]
                return gathered([(levels, to_scalar(value))])
            if (polynomial := _as_polynomial(function)) is not None:
                return self.column(polynomial, levels)
        except NoValue:
            pass
        raise Unsolved
