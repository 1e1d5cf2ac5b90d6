"""Parts of an operator that obey [H, part] = K part, for an operator K.

If K is conserved, the part evolves into exp(-iKt) part. If not, K(t) may still give a Magnus series that ends.
"""

from contextlib import suppress
from functools import reduce
from itertools import product as choices
from typing import NamedTuple

import sympy as sp

from ...allowance import Unsolved
from ...kernel.form import Form
from ...kernel.functions.special_arguments import ratio
from ...kernel.sums.summed import Summed
from ...kernel.words import Word, word_key
from ...scalars.arithmetic import atoms_of
from ...scalars.exact import HALF, IMAGINARY, Atom, Coefficient, Kind
from ...scalars.univariate_functions import EXP, Z
from ...spectral.waves import phase
from ..conserved import is_finite_sum
from ..counted import combined, product
from ..dependence import Basis
from ..derivation import Equation, LinearMap, degree, word_degree
from ..modes import modes_of
from ..presentation import function_of
from ..splitting import commute, diagonal_operators, ordered_sites
from ..time_functions import Clock, Notation
from .baths import as_bath
from .flow import Flow, Piece, eigenparts, generator_powers


class Rotation(NamedTuple):
    """``exp(-i scale * angle)`` times ``form``, on its left or on its right."""

    scale: Coefficient
    angle: Form
    form: Form
    on_left: bool


def divisors(hamiltonian: Form) -> list[Form]:
    """The words that arise from the Hamiltonian's by leaving out generators, conserved ones first, then by degree."""
    words: set[Word] = set()
    for word in hamiltonian.terms if is_finite_sum(hamiltonian) else ():
        powers = generator_powers(word) or [(word, 1)]
        for counts in choices(*(range(power + 1) for _, power in powers)):
            singles = [Form({single: 1}) ** n for (single, _), n in zip(powers, counts, strict=True)]
            words.update(reduce(product, singles).terms)
    forms = [Form({word: 1}) for word in sorted(words, key=lambda word: (word_degree(word), word_key(word)))]
    return sorted(forms, key=lambda form: not commute(hamiltonian, form))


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


def _sums(form: Form) -> set[Atom]:
    return {atom for atom in atoms_of(*form.terms.values()) if atom.kind is Kind.COMPOUND}


def multiplier(change: Form, part: Form, pool: list[Form], on_left: bool) -> Form | None:
    """The combination K of ``pool`` with ``change == K * part``, or ``part * K``."""
    weights = Basis(product(x, part) if on_left else product(part, x) for x in pool).express(change)
    return None if weights is None else combined(weights.values(), (pool[j] for j in weights))


def rotations(flow: Flow, form: Form, displaced: bool) -> list[Rotation]:
    """The evolved form as a sum of parts that each obey a first-order equation."""
    operators = list(flow.conserved.operators.values())
    if not is_finite_sum(flow.hamiltonian):
        with suppress(Unsolved):
            return _rotations_in_bath(flow, form, displaced)
        operators = _own_numbers(form)
    parts = [form]
    for operator in operators:
        if not commute(operator, form):
            action = LinearMap(operator.commutator)
            parts = [eigenpart for part in parts for eigenpart in eigenparts(action, part)]
    return [_rotation(flow, part, displaced) for part in parts]


def _rotations_in_bath(flow: Flow, form: Form, displaced: bool) -> list[Rotation]:
    """Each mode multiplies a part by an exponential. If these commute, their exponents add up."""
    bath = as_bath(flow.written)
    if not bath.is_apart_from(form):
        raise Unsolved
    clock = Clock(flow.clock.time, Notation(flow.clock.notation.digits, naming=False))
    found = rotations(Flow(bath.mode, clock, flow.table), form, displaced)
    index = bath.limit.variable
    if not all(index not in r.form.symbols and bath.separates(bath.mode, r.angle) for r in found):
        raise Unsolved
    return [r._replace(angle=bath.total(r.angle)) for r in found]


def rotated(flow: Flow, form: Form, displaced: bool = True) -> list[Piece]:
    """The rotations written out. Two that turn in opposite senses about a scalar mean give cos and sin."""
    if flow.bracket(form).is_zero():
        return [Piece(sp.S.One, form)]
    waiting, pieces = rotations(flow, form, displaced), []
    while waiting:
        first = waiting.pop(0)
        opposite = [r for r in waiting if r[::3] == first[::3] and (r.angle + first.angle).is_scalar]
        if opposite and not first.angle.is_scalar:
            second = opposite[0]
            waiting.remove(second)
            mean = (first.angle + second.angle).constant * HALF
            common = phase(-flow.clock.notation.restored(mean) * first.scale)
            for body, weight in ((sp.cos(Z), 1), (sp.sin(Z), -IMAGINARY)):
                form = (first.form + second.form * (1 if weight == 1 else -1)) * (weight * common)
                pieces.append(_placed(function_of(body, first.scale, first.angle - mean), form, first))
        else:
            exponential = function_of(EXP, -IMAGINARY * first.scale, first.angle)
            pieces.append(_placed(exponential, first.form, first))
    return pieces


def _placed(function: sp.Expr, form: Form, rotation: Rotation) -> Piece:
    return Piece(function, form) if rotation.on_left else Piece(sp.S.One, form, function)


def _rotation(flow: Flow, part: Form, displaced: bool) -> Rotation:
    """Find K among the conserved operators, or with ``displaced`` among the divisors of H's words."""
    change = flow.bracket(part)
    functions = sorted(change.composites, key=lambda composite: composite.key)
    conserved = [form for _, form in flow.conserved.monomials(max(0, degree(change) - degree(part)))]
    if any(isinstance(composite, Summed) for composite in flow.hamiltonian.composites):
        conserved += _own_numbers(part) + _surroundings(change, part)
    conserved += [Form(function.terms) for function in functions]
    # A function of a†a cannot always be moved to the left of a†.
    for on_left in (True, False) if functions else (True,):
        rate = multiplier(change, part, conserved, on_left)
        if rate is not None and commute(flow.hamiltonian, rate):
            if _sums(rate) - _sums(
                change
            ):  # a conserved operator has been divided out again, but not cleanly
                plain = multiplier(change, part, divisors(flow.hamiltonian), on_left)
                rate = plain if plain is not None and commute(flow.hamiltonian, plain) else rate
            return Rotation(flow.clock.time, rate, part, on_left)
    rate = multiplier(change, part, divisors(flow.hamiltonian), True) if displaced else None
    if rate is None or flow.bracket(rate).is_zero():
        raise Unsolved
    return Rotation(1, _magnus(flow, rate, part) * IMAGINARY, part, True)


def _magnus(flow: Flow, rate: Form, part: Form) -> Form:
    """The exponent that solves d part/ds = K(s) part, if the commutators [K(s), K(s')] are central.

    They then depend on s - s' alone, so that the exponent obeys K's own equation with two more zero roots.
    """
    polynomial, powers = flow.bracket.equation(rate, flow.bracket.order(rate, 16))

    def is_central(form: Form) -> bool:
        return all(commute(form, other) for other in (flow.hamiltonian, *powers))

    brackets = [power.commutator(rate) for power in powers[:-1]]
    if not all(map(is_central, brackets)):
        raise Unsolved
    series = [Form({}), rate, *(x + y * HALF for x, y in zip(powers[1:], brackets, strict=True))]
    exponent = flow.clock.value(modes_of(Equation([0, 0, *polynomial], series), flow.clock.notation.restored))
    # A central word that has one value beside `part`, as Sz has beside S+, is that number.
    terms = []
    for word, value in exponent.terms.items():
        operator = Form({word: 1})
        number = ratio(operator * part, part) if is_central(operator) and (operator * part).terms else None
        terms.append(operator * value if number is None else Form.scalar(number * value))
    return flow.clock.denoised(Form.sum(terms))
