"""The sum of all translates of a Pauli string over an infinite lattice."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import sympy as sp

from .form import Form
from .sites import Site, index_entry
from .words import LAST, Composite, Factor, Rewrite, Terms, Word, add_into, factor_key, word_key

_COORDINATE = sp.IndexedBase(sp.Dummy("r"), integer=True)


def translated(word: Word, shift: Sequence[int | sp.Expr]) -> Word:
    """A Pauli word moved by ``shift``, which may be symbolic."""

    def moved(site: Site) -> Site:
        index = (x + step for x, step in zip(site.index, shift, strict=True))
        return Site(site.family, site.name, tuple(x if type(x) is int else index_entry(x) for x in index))

    return tuple((moved(site), local) for site, local in word) if any(shift) else word


def anchored(density: Form) -> Form:
    """Move each string so that its lexicographically first site is the origin."""
    terms: Terms = {}
    for word, value in density.terms.items():
        first = min((site.index for site, _ in word), default=())
        add_into(terms, [(translated(word, [-x for x in first]), value)])
    return Form(terms)


def all_translates(density: Form) -> Form:
    return Form({((Translates(word), None),): value for word, value in anchored(density).terms.items()})


class Translates(Composite):
    """Every translate of the anchored, plain Pauli word ``word``."""

    def __init__(self, word: Word) -> None:
        self.word, self.identity = word, (word,)

    @cached_property
    def sites(self) -> frozenset[Site]:  # type: ignore[override]
        def anywhere(site: Site) -> Site:
            return Site(site.family, site.name, tuple(_COORDINATE[axis] for axis in range(len(site.index))))

        return frozenset(anywhere(site) for site, _ in self.word)

    @cached_property
    def key(self) -> tuple:  # type: ignore[override]
        return (LAST, "translates", word_key(self.word))

    def commutator(self, word: Word) -> Form:
        """The commutator with one Pauli word: only the translates that touch it count."""
        shifts = {
            tuple(x - y for x, y in zip(site.index, own.index, strict=True))
            for site, _ in word
            for own, _ in self.word
            if own.species == site.species
        }
        touching = Form.of_products((translated(self.word, shift), 1) for shift in shifts)
        return touching.commutator(Form({word: 1}))

    def rewrite(self, left: Factor, right: Factor) -> Rewrite | None:
        if left[0] is not self or not factor_key(right) < factor_key(left):
            return None
        if isinstance(right[0], Translates):
            bracket = all_translates(self.commutator(right[0].word))
        elif right[1] is not None and not any(isinstance(entry, str) for entry in right[0].index):
            bracket = self.commutator((right,))
        else:
            return None
        return [((right, left), 1), *bracket.terms.items()]

    def adjoint(self) -> Terms:
        return self.terms

    def substituted(self, mapping: Mapping) -> Terms:
        return self.terms

    def mapped(self, image: Callable[[Form], Form]) -> Terms:
        return all_translates(image(Form({self.word: 1}))).terms
