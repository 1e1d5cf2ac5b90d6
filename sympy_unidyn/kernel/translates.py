"""The sum of all translates of a word over an infinite lattice, the one by r weighted with exp(iq·r).

The integer entries of a site's index are its coordinates. Its name and any text entries say which site of the
cell it is.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import zip_longest

import sympy as sp

from ..scalars.conversion import replace_symbols, to_scalar, to_sympy
from ..scalars.exact import Coefficient
from .form import Form
from .sites import Site, index_entry
from .words import (
    LAST,
    Composite,
    Factor,
    Rewrite,
    Terms,
    Word,
    add_into,
    factor_key,
    is_odd,
    spread,
    word_key,
)

Wavevector = tuple[sp.Expr, ...]  # empty if it is zero
Shift = tuple[int | sp.Expr, ...]

_COORDINATE = sp.IndexedBase(sp.Dummy("r"), integer=True)
_ROUNDING = 1e-14  # a Float this near a multiple of π stands for it


def coordinates(site: Site) -> Shift:
    return tuple(entry for entry in site.index if not isinstance(entry, str))


def placed_at(site: Site, cell: Iterable[int | sp.Expr]) -> Site:
    """The same site of another cell."""
    entries = (x if type(x) is int else index_entry(x) for x in cell)
    return Site(site.family, site.name, tuple(x if isinstance(x, str) else next(entries) for x in site.index))


def translated(word: Word, shift: Sequence[int | sp.Expr]) -> Word:
    """A word moved by ``shift``, which may be symbolic. Its sites keep their order."""

    def moved(site: Site) -> Site:
        return placed_at(site, (x + step for x, step in zip(coordinates(site), shift, strict=True)))

    return tuple((moved(site), local) for site, local in word) if any(shift) else word


def reduced_wavevector(components: Iterable[sp.Expr]) -> Wavevector:
    """With each rational multiple of π brought into (-π, π], so that equal sums have equal momenta."""
    found = []
    for component in map(sp.expand, components):
        if component.is_number and component.has(sp.Float):
            turns = float(component / sp.pi)
            component = (
                sp.pi * round(turns) if abs(turns - round(turns)) <= _ROUNDING * abs(turns) else component
            )
        turns = component.coeff(sp.pi).as_coeff_Add(rational=True)[0]
        found.append(component - 2 * sp.pi * sp.ceiling((turns - 1) / 2))
    return tuple(found) if any(component != 0 for component in found) else ()


def may_vanish(momentum: Wavevector) -> bool:
    """Whether it is not zero, but values for its symbols may make it so."""
    return bool(momentum) and not any(q.is_number for q in momentum if q != 0)


@lru_cache(maxsize=1 << 12)
def phase(momentum: Wavevector, shift: Shift) -> Coefficient:
    """exp(iq·shift)"""
    if not momentum or not shift:
        return 1
    return to_scalar(sp.exp(sp.expand(sp.I * sum(q * x for q, x in zip(momentum, shift, strict=True)))))


def anchored(density: Form, momentum: Wavevector = ()) -> Form:
    """The density with the same sum in which each word has its lexicographically first cell at the origin."""
    terms: Terms = {}
    for word, value in density.terms.items():
        shift = tuple(-x for x in min((coordinates(site) for site, _ in word), default=()))
        add_into(terms, [(translated(word, shift), value * phase(momentum, shift))])
    if momentum and not may_vanish(momentum):
        terms.pop((), None)  # the phases of a constant cancel
    return Form(terms)


def all_translates(density: Form, momentum: Wavevector = ()) -> Form:
    terms = anchored(density, momentum).terms
    return Form({((Translates(word, momentum), None),): value for word, value in terms.items()})


def touching_shifts(moving: Iterable[Site], word: Word) -> set[Shift]:
    """The translations that can bring one of some sites onto a site of ``word``."""
    return {
        tuple(x - y for x, y in zip(coordinates(site), coordinates(own), strict=True))
        for own in moving
        for site, _ in word
        if own.species == site.species and _labels(own) == _labels(site)
    }


def _labels(site: Site) -> list[str | None]:
    return [entry if isinstance(entry, str) else None for entry in site.index]


class Translates(Composite):
    """Every translate of the anchored, plain word ``word``."""

    def __init__(self, word: Word, momentum: Wavevector = ()) -> None:
        self.word, self.momentum, self.identity = word, momentum, (word, momentum)
        self.fermionic = is_odd(word)
        self.symbols = frozenset().union(*(q.free_symbols for q in momentum))

    @cached_property
    def sites(self) -> frozenset[Site]:  # type: ignore[override]
        anywhere = [_COORDINATE[axis] for axis in range(max((len(s.index) for s, _ in self.word), default=0))]
        return frozenset(placed_at(site, anywhere) for site, _ in self.word)

    @cached_property
    def key(self) -> tuple:  # type: ignore[override]
        return (LAST, "translates", word_key(self.word), str(self.momentum))

    def _bracket(self, word: Word) -> tuple[Form, int]:
        """(B, s) with self·word = s·word·self + B. Only the translates that touch the word are in B."""
        shifts = touching_shifts((site for site, _ in self.word), word)
        touching = Form.of_products((translated(self.word, r), phase(self.momentum, r)) for r in shifts)
        if self.fermionic and is_odd(word):
            return touching.anticommutator(Form({word: 1})), -1
        return touching.commutator(Form({word: 1})), 1

    def rewrite(self, left: Factor, right: Factor) -> Rewrite | None:
        if left[0] is not self or not factor_key(right) < factor_key(left):
            return None
        if isinstance(other := right[0], Translates):
            bracket, sign = self._bracket(other.word)
            pairs = zip_longest(self.momentum, other.momentum, fillvalue=sp.S.Zero)
            bracket = all_translates(bracket, reduced_wavevector(p + q for p, q in pairs))
        elif right[1] is not None:
            bracket, sign = self._bracket((right,))
        else:
            return None
        written = ((*spread(word), value) for word, value in bracket.terms.items())
        return [((right, left), sign), *((word, flip * value) for word, flip, value in written)]

    def adjoint(self) -> Terms:
        return all_translates(*adjoint_sum(Form({self.word: 1}), self.momentum)).terms

    def substituted(self, mapping: Mapping) -> Terms:
        momentum = reduced_wavevector(replace_symbols(q, mapping) for q in self.momentum)
        return all_translates(Form({self.word: 1}), momentum).terms

    def mapped(self, image: Callable[[Form], Form]) -> Terms:
        return all_translates(image(Form({self.word: 1})), self.momentum).terms


def adjoint_sum(density: Form, momentum: Wavevector) -> tuple[Form, Wavevector]:
    """The density and the momentum of the adjoint. A momentum is real, whatever its symbols declare."""
    terms = density.adjoint().terms
    unknown = {s for q in momentum for s in q.free_symbols if s.is_real is None}
    if real := {sp.conjugate(symbol): symbol for symbol in unknown}:
        terms = {word: to_scalar(to_sympy(value).xreplace(real)) for word, value in terms.items()}
    return Form(terms), reduced_wavevector(-q for q in momentum)
