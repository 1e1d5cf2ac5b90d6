"""Equations of higher order whose coefficients are conserved operators.

Their frequencies may coincide on some states, so only entire functions appear in a solution.
"""

from math import comb

import sympy as sp

from ...allowance import Unsolved
from ...kernel.form import Form
from ...scalars.arithmetic import atom_key, atoms_of, quotient, split_square, square_root
from ...scalars.exact import HALF, IMAGINARY, Coefficient, from_terms, raised, terms_of
from ...scalars.short_forms import compact
from ...scalars.univariate_functions import EXP, Z
from ...spectral.polynomials import Polynomial, centred
from ...spectral.root_sums import ExpRootSum
from ..conserved import Conserved
from ..counted import product
from ..derivation import Equation, LinearMap
from ..presentation import function_of, presented, with_operators
from .flow import Flow, Piece, Stage, added, first_success, generator_powers


def _equation(flow: Flow, conserved: Conserved, action: LinearMap, form: Form) -> Equation:
    key = (conserved, action, form)
    if key not in flow.equations:
        flow.equations[key] = None  # a search that fails is not repeated
        flow.equations[key] = conserved.equation(action, form)
    if (equation := flow.equations[key]) is None:
        raise Unsolved
    return equation


def over_conserved(flow: Flow, form: Form, any_order: bool, energy: bool = False) -> list[Piece]:
    """Solve the word's own equation. With ``energy``, H is one of the conserved operators."""
    conserved = flow.conserved_with_energy if energy else flow.conserved
    return _solution(conserved, _equation(flow, conserved, flow.bracket, form), flow.clock.time, any_order)


def by_operator_propagator(flow: Flow, form: Form, any_order: bool) -> list[Piece]:
    """U rho U⁻¹, where H itself obeys an equation over the conserved operators."""
    equation = _equation(flow, flow.conserved, flow.multiplication, Form.scalar(1))
    if len(equation.polynomial) == 2:  # that would only restate the question
        raise Unsolved
    forward, backward = (
        added(_solution(flow.conserved, equation, sign * flow.clock.time, any_order)) for sign in (1, -1)
    )
    return [Piece(forward, form, backward)]


def from_operator_generators(flow: Flow, word: Form) -> list[Piece]:
    """The product of the word's evolved generators, not multiplied out."""

    def image(single: Form) -> sp.Expr:
        return first_success(
            lambda: presented(flow.solved(Stage.POLYNOMIAL, single)),
            lambda: added(flow.solved(Stage.OPERATOR_WORD, single)),
        )

    factors = (image(Form({single: 1})) ** n for single, n in generator_powers(*word.terms))
    return [Piece(sp.Mul(*factors), Form.scalar(1))]


def _solution(conserved: Conserved, equation: Equation, time: Coefficient, any_order: bool) -> list[Piece]:
    """exp(-it mean) times the solution about the mean frequency. Only ``any_order`` allows sums over roots."""
    whole = tuple(equation.polynomial)
    mean, polynomial = centred(whole)
    order = len(polynomial) - 1
    short = order < 3 or (order == 3 and not polynomial[0])
    if not short and not any_order:
        raise Unsolved
    if not short and _single_argument(conserved, whole):
        mean, polynomial = 0, whole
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
    return pieces if drift == 1 else [Piece(drift * added(pieces), Form.scalar(1))]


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
