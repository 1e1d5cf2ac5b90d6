"""Observables that hold a function of a field, such as cos(Q) or a displaced parity, on few-photon states.

Such a function reaches every level, but only its matrix elements into the levels that a bra can hold are needed.
"""

from collections.abc import Iterable, Mapping
from functools import cache
from math import factorial

from gmpy2 import mpq

from ...allowance import Unsolved, spend
from ...families.spins import falling
from ...kernel.form import Form
from ...kernel.sites import Site
from ...kernel.words import Word, word_sites
from ...scalars.exact import Coefficient
from ...states.product import ProductState
from .kets import BasisStates, Ket, Ladder, Levels, gathered

_COST_OF_AN_ELEMENT = 2000


def _is_on_modes(factor: tuple) -> bool:
    return all(site.family.kind == "boson" for site in word_sites((factor,)))


class FieldFunctions:
    """An observable's columns, cut to the photon numbers that occur in ``window``."""

    def __init__(
        self, observable: Form, basis: BasisStates, ladders: Mapping[Site, Ladder], window: Iterable[Levels]
    ) -> None:
        self._observable, self._basis = observable, basis
        self._modes = {basis.places[s]: (s, x.origin) for s, x in ladders.items() if s.family.kind == "boson"}
        if any(type(x.origin) is not int or x.reach for s, x in ladders.items() if s.family.kind == "boson"):
            raise Unsolved
        self._targets = sorted({tuple(levels[place] for place in self._modes) for levels in window})
        self._element = cache(self._matrix_element)

    def _matrix_element(self, word: Word, old: Levels, new: Levels) -> Coefficient:
        """⟨0|a^m word a†^n|0⟩/m!, rescaled: d levels below the origin o, a basis state is o!/(o - d)! a†^n|0⟩."""
        spend(_COST_OF_AN_ELEMENT)
        form, scale = Form.of_products([(word, 1)]), mpq(1)
        for (site, origin), start, end in zip(self._modes.values(), old, new, strict=True):
            form = Form.generator(site, "-", origin + end) * form * Form.generator(site, "+", origin + start)
            below = (falling(origin, max(-distance, 0)) for distance in (start, end))
            scale *= mpq(*below) / factorial(origin + end)
        return ProductState({}).value(form) * scale

    def __call__(self, levels: Levels) -> Ket:
        old, terms = tuple(levels[place] for place in self._modes), []
        for word, value in self._observable.terms.items():
            on_modes = tuple(filter(_is_on_modes, word))
            rest = Form.of_products([(tuple(f for f in word if not _is_on_modes(f)), value)])
            if any(site.family.kind == "boson" for site in rest.sites):
                raise Unsolved
            for new in self._targets:
                moved = dict(zip(self._modes, new, strict=True))
                column = self._basis.column(rest, tuple(moved.get(j, n) for j, n in enumerate(levels)))
                terms += [(image, x * self._element(on_modes, old, new)) for image, x in column.items()]
        return gathered(terms)
