"""From H, A and the dissipators to the integer model, with its notation."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain, product
from math import lcm, prod
from typing import NamedTuple

import sympy as sp
from gmpy2 import mpq

from ...errors import InvalidInput, LimitExceeded, shown
from ...expressions.dissipators import read_channels
from ...expressions.reading import to_forms
from ...expressions.writing import to_expr
from ...families.family import CARTESIAN, Family, Local, LocalTerms
from ...kernel.form import Form
from ...kernel.sites import Site
from ...kernel.translates import Translates, Wavevector, coordinates, may_vanish
from ...kernel.words import is_odd
from ...operators.arguments import as_expr
from ...scalars.conversion import atom_expr, exact_value, rational, to_sympy
from ...scalars.exact import HALF, IMAGINARY_ATOM, Atom, Coefficient, Kind, terms_of
from .alphabets import QUBIT, alphabet, kind_of
from .model import Cell, Geometry, Model, String, Weights, add_into, monomial
from .notation import Label, Notation, place_of
from .symmetry import sorting_sign

LARGEST_NUMBER = 1 << 40  # of a coordinate or an exponent; the fields of the model leave room for their sums

Spelled = dict[tuple[String, ...], Coefficient]  # a string, or the two of a channel, with its scalar


class Jump(NamedTuple):
    """The term rate·(left·X·right - {left·right, X}/2) of the adjoint Lindbladian."""

    rate: Coefficient
    left: Form
    right: Form


class Operators(NamedTuple):
    """The arguments of a call as normal forms."""

    hamiltonian: Form
    observable: Form
    jumps: tuple[Jump, ...] = ()

    @property
    def forms(self) -> list[Form]:
        parts = [(Form.scalar(rate), left, right) for rate, left, right in self.jumps]
        return [self.hamiltonian, self.observable, *chain(*parts)]

    @property
    def on_lattice(self) -> bool:
        return any(
            isinstance(part, Translates) for part in self.hamiltonian.composites | self.observable.composites
        )


def read_operators(H: object, A: object, D: object = None) -> Operators:
    """Check and order the arguments. They are read together, so that each subsystem has one basis."""
    channels = () if D is None else read_channels(D)
    for channel in channels:
        if channel.ranges:
            raise InvalidInput(
                f"A dissipator runs over the symbolic range {shown(channel.ranges[-1][1:])}. Give the range numbers. "
                "On a lattice leave it out: each dissipator is summed over all cells."
            )
    parts = [part for channel in channels for part in channel[:3]]
    hamiltonian, observable, *forms = (
        f.canonical() for f in to_forms(as_expr(H, "H"), as_expr(A, "A"), *parts)
    )
    if any(isinstance(part, Translates) for form in forms for part in form.composites):
        raise InvalidInput(
            "A jump operator is local, not a LatticeSum: each dissipator is summed over all cells."
        )
    jumps = (Jump(r.constant, P.adjoint(), O) for r, O, P in zip(*[iter(forms)] * 3, strict=True))
    operators = Operators(hamiltonian, observable, tuple(jumps))
    if operators.on_lattice:
        _check_parities(operators)
    return operators


def _parities(form: Form) -> set[bool]:
    return {
        is_odd(word) ^ bool(sum(part.fermionic for part, x in word if x is None) & 1) for word in form.terms
    }


def _check_parities(operators: Operators) -> None:
    """Refuse what acts at any distance: operators that are odd in fermions anticommute however far apart they are."""
    for part in operators.hamiltonian.composites:
        if isinstance(part, Translates) and part.fermionic:
            raise InvalidInput(
                f"The Hamiltonian's term {shown(to_expr(Form({part.word: 1})))} is odd in fermions, so its "
                "translates do not commute at any distance. Give every term an even number of fermion operators."
            )
    for _, left, right in operators.jumps:
        parities = _parities(left) | _parities(right)
        if len(parities) > 1 or (True in parities and True in _parities(operators.observable)):
            raise InvalidInput(
                f"The jump operator {shown(to_expr(right))} is odd in fermions, or partly so. On a lattice a "
                "dissipator must have one parity, and if that is odd then A must be even."
            )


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


def is_two_level(site: Site) -> bool:
    """Whether the site is one certain Pauli operator or spin 1/2."""
    return site.plain and kind_of(site.family) == QUBIT


@cache
def _letters(family: Family, local: Local) -> LocalTerms:
    """A monomial of a family that has an alphabet, as (letter, coefficient)."""
    letters = alphabet(kind_of(family) or QUBIT)
    if letters.kind == QUBIT and family.basis:
        terms = family.in_basis(CARTESIAN).spelled(family.powers(local))
        return tuple((0, x) if axis is None else (1 + axis.index(1), x * HALF) for axis, x in terms)
    return letters.spelled(letters.family.spelled(family.powers(local)))


def lettered(form: Form) -> Iterator[tuple[list[tuple[Site, int]], Coefficient]]:
    """A polynomial as products of letters, in the order of its words. Equal products are not merged."""
    for word, value in form.terms.items():
        for choice in product(*(_letters(site.family, local) for site, local in word)):
            letters = [(site, letter) for (site, _), (letter, _) in zip(word, choice, strict=True) if letter]
            yield letters, value * prod(share for _, share in choice)


def _density(form: Form) -> tuple[Form, Wavevector] | None:
    """The density and the momentum of a form that is one sum over a lattice and nothing else."""
    if not all(len(word) == 1 and isinstance(word[0][0], Translates) for word in form.terms):
        return None
    momenta = {word[0][0].momentum for word in form.terms}
    density = Form({word[0][0].word: value for word, value in form.terms.items()})
    return (density, next(iter(momenta), ())) if len(momenta) < 2 else None


def _check_lattice(hamiltonian: Form, others: Sequence[Form]) -> None:
    names = {site.name: site for site in hamiltonian.sites}
    for site in chain(*(form.sites for form in others)):
        other = names.get(site.name, site)
        if site.family.kind == other.family.kind and len(coordinates(site)) != len(coordinates(other)):
            raise InvalidInput(
                f"The site {site} and the Hamiltonian's site {other} mix lattice "
                "dimensions. Give every site the same number of coordinates."
            )
    for site in hamiltonian.sites.union(*(form.sites for form in others)):
        if any(type(x) is int and abs(x) >= LARGEST_NUMBER for x in site.index):
            raise LimitExceeded(f"The site {site} has a coordinate past 2**40: move it nearer the origin")


def _levels(family: Family) -> tuple:
    return family.levels or () if family.kind == "transition" else ()


class _Sites:
    """Numbers the subsystems. ``frame`` is a model with that geometry and no operators."""

    def __init__(self, sites: set[Site], dimension: int, periodic: bool) -> None:
        self._on_lattice = dimension > 0
        order = (lambda s: (s.name, str(self._key(s)))) if dimension else (lambda s: s.key)
        distinct = list({self._key(site): site for site in sorted(sites, key=order)}.values())
        self._numbers = {self._key(site): number for number, site in enumerate(distinct)}
        self.labels = tuple(
            Label(s.name, place_of(s, dimension > 0), s.family.basis, _levels(s.family)) for s in distinct
        )
        kinds = tuple(kind_of(site.family) or QUBIT for site in distinct)
        geometry = Geometry(dimension, max(1, len(distinct)), periodic)
        self.frame = Model(geometry, (), {}, {}, kinds=kinds if set(kinds) - {QUBIT} else ())

    def _key(self, site: Site) -> tuple:
        return place_of(site, self._on_lattice), site.species

    def _number(self, site: Site) -> int:
        cell = coordinates(site) if self._on_lattice else ()
        return self.frame.geometry.site(cell, self._numbers[self._key(site)])

    def strings(self, form: Form) -> dict[String, Coefficient]:
        frame = self.frame
        found: dict[String, Coefficient] = {}
        for letters, value in lettered(form):
            pairs = [(self._number(site), letter) for site, letter in letters]
            if frame.has_fermions:
                value = value * sorting_sign(
                    code for code, letter in pairs if frame.alphabet(code).odd[letter]
                )
            string = tuple(sorted(pairs))
            found[string] = found[string] + value if string in found else value
        return found


def _waves(momentum: Wavevector) -> tuple[Cell, dict[sp.Expr, Cell]]:
    """q as π·(a vector of zeros and ones) + Σ θ·(an integer vector), with as few angles θ as its terms allow."""
    parts: dict[sp.Expr, list[sp.Rational]] = {}
    for axis, component in enumerate(momentum):
        exact = component.xreplace({x: rational(exact_value(x)) for x in component.atoms(sp.Float)})
        for number, unit in (term.as_coeff_Mul() for term in sp.Add.make_args(exact) if term != 0):
            parts.setdefault(unit, [sp.S.Zero] * len(momentum))[axis] += number
    whole = all(x.is_Integer for x in parts.get(sp.pi, [sp.S.Half]))
    parity = tuple(int(x) % 2 for x in parts.pop(sp.pi)) if whole else ()
    waves = {}
    for unit, numbers in sorted(parts.items(), key=sp.default_sort_key):
        step = abs(sp.gcd_list(numbers))
        if max(map(abs, numbers)) <= 4 * step:
            waves[unit * step] = tuple(int(x / step) for x in numbers)
        else:  # one angle would need large exponents
            for size in sorted(set(map(abs, numbers)) - {0}):
                waves[unit * size] = tuple(int(sp.sign(x)) * (abs(x) == size) for x in numbers)
    return parity, waves


def _parameter(atom: Atom, power: int | mpq) -> tuple[sp.Expr, int]:
    """A power of an atom as a positive integer power of a parameter."""
    count = abs(int(power.numerator))
    if count >= LARGEST_NUMBER:
        raise LimitExceeded(
            f"The exponent of {shown(atom_expr(atom, power))} is past 2**40: use a new symbol"
        )
    return atom_expr(atom, mpq(power) / count), count


def _wave_power(atom: Atom, power: int | mpq, angles: list[sp.Expr]) -> tuple[int, int] | None:
    """(k, n) if this is exp(i·n·angles[k])."""
    base, exponent = atom_expr(atom, power).as_base_exp()
    ratios = [exponent / (sp.I * angle) for angle in angles] if base is sp.E else []
    return next(((k, int(n)) for k, n in enumerate(ratios) if n.is_Integer and abs(n) < 1 << 10), None)


class _Scalars:
    """Numbers the parameters. The last are the phases exp(iθ) of the momentum, which only the observable holds."""

    def __init__(
        self, step: Iterable, observed: Iterable, angles: list[sp.Expr], conjugation: Conjugation
    ) -> None:
        """``step`` and ``observed`` are the coefficients of the step's operators and of the observable."""
        in_step, in_observable = (
            {pair for value in values for factors in terms_of(value) for pair in factors}
            for values in (step, observed)
        )
        phases = {pair: found for pair in in_observable if angles and (found := _wave_power(*pair, angles))}
        atoms = in_step | (in_observable - set(phases))
        self.precision = max((int(atom.base) for atom, _ in atoms if atom.kind is Kind.INEXACT), default=0)
        powers = {
            p: _parameter(*p) for p in atoms if p[0].kind is not Kind.INEXACT and p[0] is not IMAGINARY_ATOM
        }
        self.parameters = sorted({parameter for parameter, _ in powers.values()}, key=sp.default_sort_key)
        conjugates = _pair_conjugates(self.parameters, conjugation)
        self.conjugates = (*conjugates, *range(len(conjugates), len(conjugates) + len(angles)))
        units = {parameter: monomial([0] * k + [1]) for k, parameter in enumerate(self.parameters, 1)}
        self.codes = {pair: units[parameter] * count for pair, (parameter, count) in powers.items()}
        self.codes[IMAGINARY_ATOM, 1] = 1
        self.phases = {
            pair: monomial([0] * (1 + len(conjugates) + k) + [n]) for pair, (k, n) in phases.items()
        }
        self.parameters += [sp.exp(sp.I * angle, evaluate=False) for angle in angles]

    def weights(self, value: Coefficient, scale: int, observed: bool = False) -> Weights:
        found: Weights = {}
        codes = self.codes | self.phases if observed and self.phases else self.codes
        for factors, number in terms_of(value).items():
            add_into(found, sum(codes.get(pair, 0) for pair in factors), int(number * scale))
        return found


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


def _denominator(value: Coefficient) -> int:
    return lcm(*(int(number.denominator) for number in terms_of(value).values()))


def _step_terms(sites: _Sites, hamiltonian: Form, jumps: Iterable[Jump]) -> tuple[Spelled, int]:
    """The anchored terms and channels, and a multiple of them for which a step has whole coefficients."""
    frame, geometry = sites.frame, sites.frame.geometry
    found: Spelled = {}
    entries: list[tuple[tuple[String, ...], Coefficient]]
    entries = [((geometry.anchored(term),), value) for term, value in sites.strings(hamiltonian).items()]
    for rate, *sides in jumps:
        pairs = product(*(sites.strings(side).items() for side in sides))
        entries += [(geometry.anchored_pair(left, right), rate * x * y) for (left, x), (right, y) in pairs]
    for key, value in entries:
        found[key] = found[key] + value if key in found else value
    found = {key: value for key, value in found.items() if value and any(key)}
    scale = 1
    for key, value in found.items():
        letters = [(frame.alphabet(site), letter) for site, letter in chain(*key)]
        # The commutator of two strings of Pauli or Majorana letters is an even multiple of a third.
        halves = (
            4 if len(key) == 2 else 2 if any(a.kind.name in ("spin", "levels") for a, _ in letters) else 1
        )
        scale = lcm(
            scale, _denominator(value) * halves * prod(a.denominator(letter) for a, letter in letters)
        )
    return found, scale


def integer_model(operators: Operators) -> tuple[Model, Notation] | None:
    """The model for the string engines, or None if the operators need the general one."""
    hamiltonian = Form({word: value for word, value in operators.hamiltonian.terms.items() if word})
    observable, momentum, periodic = operators.observable, (), False
    sides = [side for jump in operators.jumps for side in jump[1:]]
    if operators.on_lattice:
        if (density := _density(hamiltonian)) is None or density[1]:
            return None
        hamiltonian = density[0]
        if observable.terms and (summed := _density(observable)):
            (observable, momentum), periodic = summed, True
        _check_lattice(hamiltonian, [observable, *sides])
    elif any(True in _parities(form) for form in (hamiltonian, *sides)) and (
        True in _parities(hamiltonian) | _parities(observable)
        or any(len(_parities(left) | _parities(right)) > 1 for _, left, right in operators.jumps)
    ):
        return None
    forms = hamiltonian, observable, *sides
    sites = set().union(*(form.sites for form in forms))
    if not (all(form.plain for form in forms) and all(kind_of(site.family) for site in sites)):
        return None
    if (dimension := _dimension(sites) if operators.on_lattice else 0) is None:
        return None
    numbered = _Sites(sites, dimension, periodic)
    densities = Operators(hamiltonian, observable, operators.jumps)
    return _with_operators(numbered, densities, momentum, Conjugation(densities.forms))


def static_model(
    operators: Operators, density: Form, momentum: Wavevector | None
) -> tuple[Model, Notation] | None:
    """A model on the lattice of ``operators`` with no step, whose observable is ``density``: local, or else summed."""
    sites: set[Site] = set()
    for word in chain(density.terms, *(form.terms for form in operators.forms)):
        for part, local in word:
            if local is None and not isinstance(part, Translates):
                return None
            sites.update([part] if local is not None else (site for site, _ in part.word))
    if not all(kind_of(site.family) for site in sites) or not (dimension := _dimension(sites)):
        return None
    numbered, static = _Sites(sites, dimension, momentum is not None), Operators(Form({}), density)
    return _with_operators(numbered, static, momentum or (), Conjugation(operators.forms))


def _dimension(sites: set[Site]) -> int | None:
    """The number of coordinates, if all sites have that many, and only integers."""
    cells = [coordinates(site) for site in sites]
    if len(set(map(len, cells))) > 1 or () in cells or any(type(x) is not int for x in chain(*cells)):
        return None
    return max(map(len, cells), default=0)


def _with_operators(
    sites: _Sites, operators: Operators, momentum: Wavevector, conjugation: Conjugation
) -> tuple[Model, Notation]:
    """Turn the scalars of the densities into integer polynomials."""
    step, step_scale = _step_terms(sites, operators.hamiltonian, operators.jumps)
    observed = sites.strings(operators.observable)
    parity, waves = _waves(momentum)
    scalars = _Scalars(step.values(), observed.values(), list(waves), conjugation)
    model = replace(sites.frame, conjugates=scalars.conjugates, parity=parity, waves=tuple(waves.values()))
    scale = lcm(*map(_denominator, observed.values()))
    observable: dict[String, Weights] = {}
    for string, value in observed.items():
        string, shift, sign = model.anchored(string)
        for code, weight in scalars.weights(value, scale, True).items() if string or not momentum else ():
            add_into(observable.setdefault(string, {}), code + shift, sign * weight)
    terms = {
        key: found for key, value in sorted(step.items()) if (found := scalars.weights(value, step_scale))
    }
    model = replace(
        model,
        hamiltonian={key[0]: weights for key, weights in terms.items() if len(key) == 1},
        observable={string: weights for string, weights in sorted(observable.items()) if weights},
        channels={(key[0], key[1]): weights for key, weights in terms.items() if len(key) == 2},
    )
    precision = max([scalars.precision, *(x._prec for q in momentum for x in q.atoms(sp.Float))])
    constant = to_sympy(observed.get((), 0) if may_vanish(momentum) else 0)
    parameters = tuple(scalars.parameters)
    return model, Notation(parameters, sites.labels, step_scale, scale, precision, momentum, constant)


def read_model(H: object, A: object, D: object = None) -> tuple[Model, Notation] | None:
    """The model of these arguments, or None if they need the general engine."""
    return integer_model(read_operators(H, A, D))
