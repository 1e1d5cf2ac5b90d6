"""Evolution in which frequencies are operators, or in which oscillators are displaced by conserved ones."""

from contextlib import suppress
from functools import cached_property, reduce
from itertools import product as choices
from math import comb
from typing import NamedTuple

import sympy as sp

from ...allowance import Unsolved
from ...kernel.form import Form
from ...kernel.functions.special_arguments import ratio
from ...kernel.sums.summed import Summed
from ...kernel.words import Word, word_key
from ...scalars.arithmetic import atom_key, atoms_of, quotient, split_square, square_root
from ...scalars.exact import HALF, IMAGINARY, Coefficient, from_terms, raised, terms_of
from ...scalars.short_forms import compact
from ...scalars.univariate_functions import EXP, Z
from ...spectral.root_sums import ExpRootSum
from ...spectral.waves import phase
from ..conserved import Conserved, is_finite_sum
from ..counted import combined, product
from ..dependence import Basis
from ..derivation import Equation, LinearMap, degree, word_degree
from ..modes import Polynomial, centred, modes_of
from ..presentation import function_of, presented, with_operators
from ..splitting import commute, diagonal_operators, ordered_sites
from ..time_functions import Clock, Notation
from .baths import as_bath
from .scalar_flow import Flow, ScalarFlow, eigenparts, first_success, generator_powers

_SHARE = 0.025  # of the size limit, for each method


class Piece(NamedTuple):
    """``left * form * right``."""

    left: sp.Expr
    form: Form
    right: sp.Expr = sp.S.One


class Rotation(NamedTuple):
    """``exp(-i scale * angle)`` times ``form``, on its left or on its right."""

    scale: Coefficient
    angle: Form
    form: Form
    on_left: bool


def summed(pieces: list[Piece]) -> sp.Expr:
    forms: dict[tuple, list[Form]] = {}
    for left, form, right in pieces:
        forms.setdefault((left, right), []).append(form)
    return sp.Add(*(presented(Form.sum(parts), left, right) for (left, right), parts in forms.items()))


def _divisors(hamiltonian: Form) -> list[Form]:
    """The words that arise from the Hamiltonian's by leaving out generators, lowest degree first."""
    words: set[Word] = set()
    for word in hamiltonian.terms:
        powers = generator_powers(word) or [(word, 1)]
        for counts in choices(*(range(power + 1) for _, power in powers)):
            singles = [Form({single: 1}) ** n for (single, _), n in zip(powers, counts, strict=True)]
            words.update(reduce(product, singles).terms)
    return [Form({word: 1}) for word in sorted(words, key=lambda word: (word_degree(word), word_key(word)))]


def _own_numbers(form: Form) -> list[Form]:
    """The number operators and z components of a polynomial's subsystems."""
    return [] if form.composites else [x for site in ordered_sites(form) for x in diagonal_operators(site)]


def _surroundings(change: Form, part: Form) -> list[Form]:
    """The words of ``change`` without the subsystems of ``part``, such as the field that other spins make."""
    if part.composites:
        return []
    rest = change.mapped(
        lambda site, local: Form.scalar(1) if site in part.sites else Form({((site, local),): 1})
    )
    return [Form({word: 1}) for word in sorted(rest.terms, key=word_key)]


def _multiplier(change: Form, part: Form, pool: list[Form], on_left: bool) -> Form | None:
    """The combination K of ``pool`` with ``change == K * part``, or ``part * K``."""
    weights = Basis(product(x, part) if on_left else product(part, x) for x in pool).express(change)
    return None if weights is None else combined(weights.values(), (pool[j] for j in weights))


class OperatorFlow(Flow):
    @cached_property
    def _multiplication(self) -> LinearMap:
        return LinearMap(self.hamiltonian.__mul__)

    @cached_property
    def conserved(self) -> Conserved:
        return Conserved(self.hamiltonian)

    @cached_property
    def conserved_with_energy(self) -> Conserved:
        conserved = Conserved(self.hamiltonian)
        if is_finite_sum(self.hamiltonian):
            conserved.include(self.hamiltonian)
        return conserved

    def __call__(self, form: Form, rotations_only: bool = False) -> sp.Expr:
        terms = list(self.divided(form))
        solve = self._rotations_alone if rotations_only else self._pieces
        images = {inside: solve(inside) for inside in dict.fromkeys(term[0] for term in terms)}
        return summed(
            [
                piece._replace(form=piece.form * Form({outside: value}))
                for inside, outside, value in terms
                for piece in images[inside]
            ]
        )

    def _rotations_alone(self, word: Word) -> list[Piece]:
        return first_success(lambda: self._rotated(Form({word: 1}), displaced=False), share=_SHARE)

    def _pieces(self, word: Word) -> list[Piece]:
        """The methods in the order of the length of their results."""
        form = Form({word: 1})
        return first_success(
            lambda: self._rotated(form, displaced=True),
            lambda: self._solved(self.conserved, form, any_order=False),
            lambda: self._conjugated(form, any_order=False),
            lambda: self._from_generators(word),
            lambda: self._conjugated(form, any_order=True),
            lambda: self._solved(self.conserved, form, any_order=True),
            lambda: self._solved(self.conserved_with_energy, form, any_order=True),
            share=_SHARE,
        )

    def _from_generators(self, word: Word) -> list[Piece]:
        powers = generator_powers(word)
        if not powers:
            raise Unsolved
        scalar = ScalarFlow(self.written, self.clock)

        def image(single: Word) -> sp.Expr:
            return first_success(
                lambda: presented(scalar(Form({single: 1}))), lambda: summed(self._pieces(single))
            )

        return [Piece(sp.Mul(*(image(single) ** n for single, n in powers)), Form.scalar(1))]

    def _conjugated(self, form: Form, any_order: bool) -> list[Piece]:
        """U rho U⁻¹, where H itself obeys an equation over the conserved operators."""
        equation = self._equation(self.conserved, self._multiplication, Form.scalar(1))
        if len(equation.polynomial) == 2:  # that would only restate the question
            raise Unsolved
        forward, backward = (
            summed(self._solution(self.conserved, equation, sign * self.clock.time, any_order))
            for sign in (1, -1)
        )
        return [Piece(forward, form, backward)]

    # First-order equations: [H, part] = K part.

    @cached_property
    def _divisors(self) -> list[Form]:
        if not is_finite_sum(self.hamiltonian):
            return []
        return sorted(_divisors(self.hamiltonian), key=lambda form: not commute(self.hamiltonian, form))

    def rotations(self, form: Form, displaced: bool) -> list[Rotation]:
        """The evolved form as a sum of parts that each obey a first-order equation."""
        operators = list(self.conserved.operators.values())
        if not is_finite_sum(self.hamiltonian):
            with suppress(Unsolved):
                return self._rotations_in_bath(form, displaced)
            operators = _own_numbers(form)
        parts = [form]
        for operator in operators:
            if not commute(operator, form):
                action = LinearMap(operator.commutator)
                parts = [eigenpart for part in parts for eigenpart in eigenparts(action, part)]
        return [self._rotation(part, displaced) for part in parts]

    def _rotations_in_bath(self, form: Form, displaced: bool) -> list[Rotation]:
        """Each mode multiplies a part by an exponential. If these commute, their exponents add up."""
        bath = as_bath(self.written)
        if not bath.is_apart_from(form):
            raise Unsolved
        clock = Clock(self.clock.time, Notation(self.clock.notation.digits, naming=False))
        rotations = OperatorFlow(bath.mode, clock).rotations(form, displaced)
        index = bath.limit.variable
        if not all(index not in r.form.symbols and bath.separates(bath.mode, r.angle) for r in rotations):
            raise Unsolved
        return [r._replace(angle=bath.total(r.angle)) for r in rotations]

    def _rotated(self, form: Form, displaced: bool) -> list[Piece]:
        if self.bracket(form).is_zero():
            return [Piece(sp.S.One, form)]
        rotations, pieces = self.rotations(form, displaced), []
        while rotations:
            first = rotations.pop(0)
            opposite = [r for r in rotations if r[::3] == first[::3] and (r.angle + first.angle).is_scalar]
            if opposite and not first.angle.is_scalar:
                second = opposite[0]
                rotations.remove(second)
                mean = (first.angle + second.angle).constant * HALF
                common = phase(-self.clock.notation.restored(mean) * first.scale)
                for body, weight in ((sp.cos(Z), 1), (sp.sin(Z), -IMAGINARY)):
                    form = (first.form + second.form * (1 if weight == 1 else -1)) * (weight * common)
                    pieces.append(
                        self._placed(function_of(body, first.scale, first.angle - mean), form, first)
                    )
            else:
                exponential = function_of(EXP, -IMAGINARY * first.scale, first.angle)
                pieces.append(self._placed(exponential, first.form, first))
        return pieces

    @staticmethod
    def _placed(function: sp.Expr, form: Form, rotation: Rotation) -> Piece:
        return Piece(function, form) if rotation.on_left else Piece(sp.S.One, form, function)

    def _rotation(self, part: Form, displaced: bool) -> Rotation:
        change = self.bracket(part)
        functions = sorted(change.composites, key=lambda composite: composite.key)
        conserved = [form for _, form in self.conserved.monomials(max(0, degree(change) - degree(part)))]
        if any(isinstance(composite, Summed) for composite in self.hamiltonian.composites):
            conserved += _own_numbers(part) + _surroundings(change, part)
        conserved += [Form(function.terms) for function in functions]
        # A function of a†a cannot always be moved to the left of a†.
        for on_left in (True, False) if functions else (True,):
            rate = _multiplier(change, part, conserved, on_left)
            if rate is not None and commute(self.hamiltonian, rate):
                return Rotation(self.clock.time, rate, part, on_left)
        rate = _multiplier(change, part, self._divisors, True) if displaced else None
        if rate is None or self.bracket(rate).is_zero():
            raise Unsolved
        return Rotation(1, self._magnus(rate, part) * IMAGINARY, part, True)

    def _magnus(self, rate: Form, part: Form) -> Form:
        """The exponent that solves d part/ds = K(s) part, if the commutators [K(s), K(s')] are central.

        They then depend on s - s' alone, so that the exponent obeys K's own equation with two more zero roots.
        """
        polynomial, powers = self.bracket.equation(rate, self.bracket.order(rate, 16))

        def is_central(form: Form) -> bool:
            return all(commute(form, other) for other in (self.hamiltonian, *powers))

        brackets = [power.commutator(rate) for power in powers[:-1]]
        if not all(map(is_central, brackets)):
            raise Unsolved
        series = [Form({}), rate, *(x + y * HALF for x, y in zip(powers[1:], brackets, strict=True))]
        exponent = self.clock.value(
            modes_of(Equation([0, 0, *polynomial], series), self.clock.notation.restored)
        )
        # A central word that has one value beside `part`, as Sz has beside S+, is that number.
        terms = []
        for word, value in exponent.terms.items():
            operator = Form({word: 1})
            number = (
                ratio(operator * part, part) if is_central(operator) and (operator * part).terms else None
            )
            terms.append(operator * value if number is None else Form.scalar(number * value))
        return self.clock.denoised(Form.sum(terms))

    # Equations of higher order. Frequencies may coincide on some states, so only entire functions appear.

    @cached_property
    def _equations(self) -> dict[tuple, Equation | None]:
        return {}

    def _equation(self, conserved: Conserved, action: LinearMap, form: Form) -> Equation:
        key = (conserved, action, form)
        if key not in self._equations:
            self._equations[key] = None  # a search that fails is not repeated
            self._equations[key] = conserved.equation(action, form)
        if (equation := self._equations[key]) is None:
            raise Unsolved
        return equation

    def _solved(self, conserved: Conserved, form: Form, any_order: bool) -> list[Piece]:
        equation = self._equation(conserved, self.bracket, form)
        return self._solution(conserved, equation, self.clock.time, any_order)

    def _solution(
        self, conserved: Conserved, equation: Equation, time: Coefficient, any_order: bool
    ) -> list[Piece]:
        mean, polynomial = centred(equation.polynomial)
        order = len(polynomial) - 1
        short = order < 3 or (order == 3 and not polynomial[0])
        if not short and not any_order:
            raise Unsolved
        if not short and _single_argument(conserved, equation.polynomial):
            mean, polynomial = 0, equation.polynomial
        powers = [
            Form.sum(
                product(conserved.form(raised(-mean, k - j) * comb(k, j)), equation.powers[j])
                for j in range(k + 1)
            )
            for k in range(order)
        ]
        if short:
            pieces = _oscillation(conserved, polynomial, powers, time)
        else:
            pieces = _root_sums(conserved, polynomial, powers, time)
        drift = function_of(EXP, -IMAGINARY * time, conserved.form(mean))
        return pieces if drift == 1 else [Piece(drift * summed(pieces), Form.scalar(1))]


def _oscillation(
    conserved: Conserved, polynomial: Polynomial, powers: list[Form], time: Coefficient
) -> list[Piece]:
    """The solution for the frequencies 0, or ±R, or 0 and ±R."""
    if len(powers) == 1:
        return [Piece(sp.S.One, powers[0])]
    square = -polynomial[-3]
    outside, inside = split_square(square)
    if atoms_of(inside).isdisjoint(conserved.operators):
        angle, argument = Z * compact(square_root(inside) * time if square else 0), outside
    elif atoms_of(outside).isdisjoint(conserved.operators):
        angle, argument = sp.sqrt(Z) * compact(outside * time), inside
    else:
        angle, argument = sp.sqrt(Z) * compact(time), square

    def function(body: sp.Expr) -> sp.Expr:
        return with_operators(body, argument, conserved.operators)

    odd = Piece(function(sp.sinc(angle)), powers[1] * (-IMAGINARY * time))
    if len(powers) == 2:
        return [Piece(function(sp.cos(angle)), powers[0]), odd]
    even = Piece(function(sp.sinc(angle / 2) ** 2), powers[2] * (-time * time * HALF))
    return [Piece(sp.S.One, powers[0]), odd, even]


def _single_argument(
    conserved: Conserved, polynomial: Polynomial
) -> tuple[Coefficient, list[sp.Expr]] | None:
    """One operator X, and the lower coefficients as functions of Z = X, if they depend on no other."""
    atoms = sorted(atoms_of(*polynomial) & conserved.operators.keys(), key=atom_key)
    if len(atoms) < 2:
        argument = from_terms({frozenset((atom, 1) for atom in atoms): 1})
        return argument, [compact(c).xreplace({atom.base: Z for atom in atoms}) for c in polynomial[:-1]]
    varying = [
        from_terms({m: x for m, x in terms_of(c).items() if any(atom in atoms for atom, _ in m)})
        for c in polynomial[:-1]
    ]
    argument = next(filter(None, reversed(varying)))
    weights = [quotient(part, argument) for part in varying]
    if None in weights or not atoms_of(*weights).isdisjoint(atoms):
        return None
    return argument, [
        compact(c - part) + compact(x) * Z for c, part, x in zip(polynomial, varying, weights, strict=False)
    ]


def _root_sums(
    conserved: Conserved, polynomial: Polynomial, powers: list[Form], time: Coefficient
) -> list[Piece]:
    found = _single_argument(conserved, polynomial)
    if found is None:
        raise Unsolved
    argument, coefficients = found
    pieces = []
    for k in range(len(powers)):
        body = ExpRootSum(compact(-IMAGINARY * time), k, *coefficients)
        terms = [
            product(conserved.form(c), power) for c, power in zip(polynomial[k + 1 :], powers, strict=False)
        ]
        pieces.append(Piece(with_operators(body, argument, conserved.operators), Form.sum(terms)))
    return pieces
