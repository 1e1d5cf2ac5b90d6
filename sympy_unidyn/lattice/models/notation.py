"""What the integers of a model stand for: which scalars the parameters are, and which subsystems the sites."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import sympy as sp
from gmpy2 import mpq

from ...families.family import CARTESIAN, LocalTerms
from ...families.spins import spins
from ...families.transitions import transition_family
from ...kernel.form import Form
from ...kernel.sites import Site
from ...kernel.translates import Wavevector
from ...kernel.words import Word
from ...limits import check_size
from ...scalars.conversion import to_scalar
from ...scalars.exact import (
    HALF,
    IMAGINARY,
    Atom,
    Coefficient,
    Kind,
    Monomial,
    atom_power,
    from_terms,
    raised,
    terms_of,
    total,
)
from .alphabets import QUBIT
from .model import FIELD_BITS, Model, String, Weights, exponents
from .symmetry import sorting_sign


class Label(NamedTuple):
    """A sublattice, or one subsystem of a finite system."""

    name: str
    place: tuple[int | str | sp.Expr | None, ...]  # its index, with None for a coordinate; empty if all are
    basis: str | None  # the basis that a spin came in
    levels: tuple = ()  # the labels of the levels of transitions


@dataclass(frozen=True)
class Notation:
    parameters: tuple[sp.Expr, ...]
    labels: tuple[Label, ...]
    hamiltonian_scale: int  # the model's H, and its dissipators, are this multiple of the caller's
    observable_scale: int
    precision: int  # in bits, of the Floats in the input; 0 if it is exact
    momentum: Wavevector = ()
    constant: sp.Expr = sp.S.Zero  # in A's density, if the momentum is symbolic and so may yet become zero

    @cached_property
    def _monomials(self) -> dict[int, Coefficient]:
        return {0: 1}

    def scale(self, order: int) -> Fraction:
        """L**order A is i**order times this times the layer."""
        return Fraction(2**order, self.hamiltonian_scale**order * self.observable_scale)

    def scalar(self, weights: Weights, factor: Coefficient = 1) -> Coefficient:
        terms: dict[Monomial, mpq] = {}
        for code, weight in weights.items():
            for factors, number in terms_of(self._monomial(code)).items():
                terms[factors] = terms.get(factors, 0) + number * weight
        return from_terms({factors: number for factors, number in terms.items() if number}) * factor

    def _monomial(self, code: int) -> Coefficient:
        if code not in self._monomials:
            # Split off the last variable's power: the rest is likely to be known.
            place = abs(code).bit_length() // FIELD_BITS
            power = exponents(code, place + 1)[place]
            if rest := code - (power << (place * FIELD_BITS)):
                return self._monomials.setdefault(code, self._monomial(rest) * self._monomial(code - rest))
            base = (sp.I, *self.parameters)[place]
            is_phase = isinstance(base, sp.exp) and base.is_number and self.momentum
            self._monomials[code] = self._phase(base**power) if is_phase else raised(to_scalar(base), power)
        return self._monomials[code]

    def real_scalar(self, model: Model, weights: Weights, factor: Coefficient) -> Coefficient:
        """``scalar``, with the phases of the momentum written as cosines and sines."""
        first = model.variables - len(model.waves)
        by_phase: dict[tuple[int, ...], Weights] = {}
        for code, weight in weights.items():
            powers = exponents(code, model.variables)[first:] if model.waves else ()
            by_phase.setdefault(powers, {})[code % (1 << FIELD_BITS * first)] = weight
        angles = [phase.args[0] / sp.I for phase in self.parameters[first - 1 :]]
        parts = []
        for powers, part in by_phase.items():
            angle = sp.expand(sum(n * theta for n, theta in zip(powers, angles, strict=True)))
            parts.append(self.scalar(part, self._phase(sp.cos(angle) + sp.I * sp.sin(angle)) * factor))
        return total(parts)

    def _phase(self, value: sp.Expr) -> Coefficient:
        """The phase of a Float momentum is a number. It gets spare digits, as the phases of a small one cancel."""
        if not (value.is_number and sp.Tuple(*self.momentum).has(sp.Float)):
            return to_scalar(value)
        real, imaginary = (to_scalar(sp.Rational(x)) for x in value.evalf(self.precision).as_real_imag())
        return real + IMAGINARY * imaginary

    def rounded(self, value: Coefficient) -> Coefficient:
        """Marked as inexact if the input was."""
        return value * atom_power(Atom(Kind.INEXACT, sp.Integer(self.precision))) if self.precision else value

    def subsystem(self, model: Model, site: int) -> Site:
        """The subsystem at a site of the model, in the basis that its letters are spelled in."""
        cell, sublattice = model.geometry.locate(site)
        name, place, basis, levels = self.labels[sublattice]
        family, entries = model.alphabet(site).family, iter(cell)
        if levels or (basis and family.basis is None):
            family = transition_family(levels) if levels else spins(CARTESIAN, HALF)
        return Site(family, name, tuple(next(entries) if x is None else x for x in place) if place else cell)

    def spelling(self, model: Model, site: int, letter: int) -> LocalTerms:
        """A letter in the monomials of ``subsystem``."""
        letters = model.alphabet(site)
        if letter and letters.kind == QUBIT and self.labels[site % len(self.labels)].basis:
            return ((spins(CARTESIAN, HALF).generator(" xyz"[letter])[0][0], 2),)
        return letters.letters[letter]

    def operator(self, model: Model, terms: Iterable[tuple[String, Coefficient]]) -> Form:
        """A sum of strings as a normal form.

        The strings on one set of sites are rewritten together, a site at a time, so that terms merge as they go.
        """
        subsystem = cache(lambda site: self.subsystem(model, site))
        spelling = cache(lambda sublattice, letter: self.spelling(model, sublattice, letter))
        groups: dict[tuple[int, ...], dict[tuple, Coefficient]] = {}
        for string, value in terms:
            string, sign = tuple(sorted(string, key=lambda pair: subsystem(pair[0]).key)), 1
            if model.has_fermions:
                sign = sorting_sign(site for site, letter in string if model.alphabet(site).odd[letter])
            group = groups.setdefault(tuple(site for site, _ in string), {})
            group[tuple(letter for _, letter in string)] = value * sign
        words: dict[Word, Coefficient] = {}
        for sites, group in groups.items():
            for site in sites:  # each key's first letter leaves, and its monomial joins at the end
                old, group, own = group, {}, site % model.geometry.sublattices
                for key, value in old.items():
                    for local, share in spelling(own, key[0]):
                        new = (*key[1:], local)
                        group[new] = group[new] + value * share if new in group else value * share
            for key, value in group.items():
                word = tuple((subsystem(s), m) for s, m in zip(sites, key, strict=True) if m is not None)
                words[word] = words[word] + value if word in words else value
            check_size(len(words), "This nested commutator as an expression")
        return Form(words)

    def form(self, model: Model, order: int, terms: Iterable[tuple[String, Weights]]) -> Form:
        """Layer ``order`` as an operator, or as the density of one, with each spin in the basis that it came in."""
        factor = self.rounded(raised(IMAGINARY, order) * mpq(self.scale(order)))
        # The strings of an orbit come together, with one coefficient.
        coefficient = lru_cache(maxsize=1024)(lambda weights: self.scalar(dict(weights), factor))
        form = self.operator(model, ((s, coefficient(tuple(weights.items()))) for s, weights in terms))
        bases = {label[:2]: label.basis for label in self.labels if label.basis}
        if not bases:
            return form
        on_lattice = model.geometry.dimension > 0
        return form.rebased(lambda s: s.family.basis and bases[s.name, place_of(s, on_lattice)])


def place_of(site: Site, on_lattice: bool) -> tuple:
    """The ``place`` of the site's label."""
    if not on_lattice:
        return site.index
    place = tuple(entry if isinstance(entry, str) else None for entry in site.index)
    return place if any(entry is not None for entry in place) else ()
