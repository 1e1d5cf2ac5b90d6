"""Between normal forms and the integer model: which scalars the parameters are, and which spins the sites."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from itertools import chain, starmap
from math import lcm
from typing import NamedTuple

import sympy as sp
from gmpy2 import mpq

from ...errors import InvalidInput, LimitExceeded, shown
from ...families.family import CARTESIAN
from ...families.paulis import PAULI
from ...families.spins import spins
from ...kernel.form import Form
from ...kernel.sites import Site
from ...kernel.translates import Translates
from ...kernel.words import Factor, Word
from ...scalars.conversion import atom_expr, to_scalar
from ...scalars.exact import (
    HALF,
    IMAGINARY,
    IMAGINARY_ATOM,
    Atom,
    Coefficient,
    Kind,
    Monomial,
    atom_power,
    from_terms,
    raised,
    terms_of,
)
from .model import FIELD_BITS, Geometry, Model, String, Terms, Weights, add_into, monomial

AXES = " xyz"  # by letter
LARGEST_NUMBER = 1 << 40  # of a coordinate or an exponent; the fields of the model leave room for their sums


def is_two_level(site: Site) -> bool:
    """Whether the site is one certain Pauli operator or spin 1/2."""
    return site.plain and (
        site.family is PAULI or (site.family.kind == "spin" and site.family.dimension == 2)
    )


def _halves(word: Word) -> int:
    return sum(site.family is not PAULI for site, _ in word)


def pauli_terms(form: Form) -> Iterable[tuple[list[tuple[Site, int]], Coefficient]]:
    """A polynomial in two-level sites as Pauli strings: each a list of sites and letters, with its scalar."""
    for word, value in form.rebased(lambda site: CARTESIAN if site.family.basis else None).terms.items():
        letters = [(site, AXES.index(site.family.powers(local)[0][0])) for site, local in word]
        yield letters, value * HALF ** _halves(word)


class Conjugation:
    """Complex conjugation with every symbol real, unless it is declared not to be or the input conjugates it."""

    def __init__(self, forms: Iterable[Form]) -> None:
        values = {value for form in forms for value in form.terms.values()}
        bases = {atom.base for value in values for factors in terms_of(value) for atom, _ in factors}
        self._complex = {found.args[0] for base in bases for found in base.atoms(sp.conjugate, sp.re, sp.im)}

    def __call__(self, scalar: sp.Expr) -> sp.Expr:
        unreal = (part in self._complex or part.is_extended_real is False for part in scalar.atoms(sp.Expr))
        if scalar.is_extended_real or not any(unreal):
            return scalar
        unknown = scalar.atoms(sp.Symbol, sp.Indexed, sp.core.function.AppliedUndef) - self._complex
        real = {part: sp.Dummy(real=True) for part in unknown if part.is_extended_real is None}
        return sp.conjugate(scalar.xreplace(real)).xreplace({dummy: part for part, dummy in real.items()})


class Label(NamedTuple):
    """A sublattice, or one spin of a finite system."""

    name: str
    place: tuple[int | str | sp.Expr, ...]  # its index: empty on a lattice
    basis: str | None  # the basis that a spin 1/2 came in; None for Pauli operators


@dataclass(frozen=True)
class Notation:
    parameters: tuple[sp.Expr, ...]
    labels: tuple[Label, ...]
    hamiltonian_scale: int  # the model's H is this multiple of the caller's
    observable_scale: int
    precision: int  # in bits, of the Floats in the input; 0 if it is exact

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
            place = (code.bit_length() - 1) // FIELD_BITS
            power, rest = divmod(code, 1 << (place * FIELD_BITS))
            if rest:
                return self._monomials.setdefault(code, self._monomial(rest) * self._monomial(code - rest))
            self._monomials[code] = raised(to_scalar((sp.I, *self.parameters)[place]), power)
        return self._monomials[code]

    def rounded(self, value: Coefficient) -> Coefficient:
        """Marked as inexact if the input was."""
        return value * atom_power(Atom(Kind.INEXACT, sp.Integer(self.precision))) if self.precision else value

    def form(self, model: Model, order: int, terms: Iterable[tuple[String, Weights]]) -> Form:
        """Layer ``order`` as an operator, or as the density of one."""
        factor = self.rounded(raised(IMAGINARY, order) * mpq(self.scale(order)))

        @cache
        def letter_at(code: int, letter: int) -> Factor:
            cell, sublattice = model.geometry.locate(code)
            name, index, basis = self.labels[sublattice]
            site = Site(spins(CARTESIAN, HALF) if basis else PAULI, name, index + cell)
            return site, site.family.generator(AXES[letter])[0][0]

        @lru_cache(maxsize=1024)  # the strings of an orbit come together, with one coefficient
        def coefficient(weights: tuple[tuple[int, int], ...], halves: int) -> Coefficient:
            return self.scalar(dict(weights), factor * 2**halves)

        words: dict[Word, Coefficient] = {}
        for string, weights in terms:
            word = tuple(sorted(starmap(letter_at, string), key=lambda pair: pair[0].key))
            words[word] = coefficient(tuple(weights.items()), _halves(word))
        bases = {label[:2]: label.basis for label in self.labels if label.basis}
        form = Form(words)
        return (
            form.rebased(lambda site: site.family.basis and bases[site.name, site.index]) if bases else form
        )


def _density(form: Form) -> Form | None:
    """The density of a form that is a sum over a lattice and nothing else."""
    if all(len(word) == 1 and isinstance(word[0][0], Translates) for word in form.terms):
        return Form({word[0][0].word: value for word, value in form.terms.items()})
    return None


def _parameter(atom: Atom, power: int | mpq) -> tuple[sp.Expr, int]:
    """A power of an atom as a positive integer power of a parameter."""
    count = abs(int(power.numerator))
    if count >= LARGEST_NUMBER:
        raise LimitExceeded(
            f"The exponent of {shown(atom_expr(atom, power))} is past 2**40: use a new symbol"
        )
    return atom_expr(atom, mpq(power) / count), count


def _check_lattice(hamiltonian: Form, observable: Form) -> None:
    names = {site.name: site for site in hamiltonian.sites}
    for site in observable.sites:
        if site.family is PAULI and site.name in names and len(site.index) != len(names[site.name].index):
            raise InvalidInput(
                f"The observable's site {site} and the Hamiltonian's site {names[site.name]} mix lattice "
                "dimensions. Give every site the same number of coordinates."
            )
    for site in hamiltonian.sites | observable.sites:
        if any(type(x) is int and abs(x) >= LARGEST_NUMBER for x in site.index):
            raise LimitExceeded(f"The site {site} has a coordinate past 2**40: move it nearer the origin")


def pauli_model(hamiltonian: Form, observable: Form) -> tuple[Model, Notation] | None:
    """The model for the Pauli engines, or None if the operators need the general one."""
    hamiltonian = Form({word: value for word, value in hamiltonian.terms.items() if word})
    density, summed = _density(hamiltonian), _density(observable) if observable.terms else None
    on_lattice = density is not None and (bool(density.terms) or summed is not None)
    if density is not None and on_lattice:
        hamiltonian, observable = density, summed or observable
        _check_lattice(hamiltonian, observable)
    sites = hamiltonian.sites | observable.sites
    if not (hamiltonian.plain and observable.plain and all(map(is_two_level, sites))):
        return None
    dimensions = {len(site.index) for site in sites} if on_lattice else set()
    if on_lattice:
        if len(dimensions) > 1 or any(
            s.family is not PAULI or set(map(type, s.index)) - {int} for s in sites
        ):
            return None
        labels = [Label(name, (), None) for name in sorted({site.name for site in sites})]
    else:
        labels = [Label(s.name, s.index, s.family.basis) for s in sorted(sites, key=lambda s: s.key)]
    geometry = Geometry(max(dimensions, default=0), max(1, len(labels)), on_lattice and summed is not None)
    places = {(label.name, label.place, label.basis is None): place for place, label in enumerate(labels)}

    def code(site: Site) -> int:
        cell, index = (site.index, ()) if on_lattice else ((), site.index)
        return geometry.site(cell, places[site.name, index, site.family is PAULI])

    listed = [list(pauli_terms(form)) for form in (hamiltonian, observable)]
    atoms = {pair for _, value in chain(*listed) for factors in terms_of(value) for pair in factors}
    precision = max((int(atom.base) for atom, _ in atoms if atom.kind is Kind.INEXACT), default=0)
    powers = {
        (atom, power): _parameter(atom, power)
        for atom, power in atoms
        if atom.kind is not Kind.INEXACT and atom is not IMAGINARY_ATOM
    }
    parameters = sorted({parameter for parameter, _ in powers.values()}, key=sp.default_sort_key)
    conjugates = _pair_conjugates(parameters, Conjugation([hamiltonian, observable]))
    units = {parameter: monomial([0] * place + [1]) for place, parameter in enumerate(parameters, 1)}
    codes = {pair: units[parameter] * count for pair, (parameter, count) in powers.items()}
    codes[IMAGINARY_ATOM, 1] = 1

    scales, integers = [], []
    for terms in listed:
        scale = lcm(*(int(number.denominator) for _, value in terms for number in terms_of(value).values()))
        found: Terms = {}
        for letters, value in terms:
            weights = found.setdefault(tuple(sorted((code(site), letter) for site, letter in letters)), {})
            for factors, number in terms_of(value).items():
                add_into(weights, sum(codes.get(pair, 0) for pair in factors), int(number * scale))
        scales.append(scale)
        integers.append({string: weights for string, weights in sorted(found.items()) if weights})
    integers[0].pop((), None)
    model = Model(geometry, conjugates, integers[0], integers[1])
    return model, Notation(tuple(parameters), tuple(labels), scales[0], scales[1], precision)


def _pair_conjugates(parameters: list[sp.Expr], conjugation: Conjugation) -> tuple[int, ...]:
    """Append the conjugates that are missing, and say where each parameter's is."""
    places = {parameter: place for place, parameter in enumerate(parameters)}
    partners: dict[int, int] = {}
    for place, parameter in enumerate(parameters.copy()):
        if place not in partners:
            conjugate = conjugation(parameter)
            other = places.get(conjugate)
            if other is None or other in partners:
                other = len(parameters)
                parameters.append(conjugate)
            partners[place], partners[other] = other, place
    return tuple(partners[place] for place in range(len(parameters)))
