"""A normal form back to an expression."""

import sympy as sp

from ..kernel.form import Form
from ..kernel.functions.applied import Applied
from ..kernel.inert import Multiplied, Unknown
from ..kernel.sums.boundaries import boundary_terms
from ..kernel.sums.ranges import bound_expr, with_poles_guarded
from ..kernel.sums.summed import Summed
from ..kernel.translates import Translates
from ..kernel.words import Composite, Word
from ..operators.functions import operator_function, shielded
from ..operators.generators import factor_exprs, polynomial_expr, word_factors
from ..operators.lattice_sum import LatticeSum
from ..scalars.conversion import to_sympy


def _guarded(form: Form) -> Form:
    return Form({word: with_poles_guarded(value) for word, value in form.terms.items()})


def _finished(form: Form) -> Form:
    form = form.canonical()
    return form if form.plain else _guarded(boundary_terms(form))


def _is_polynomial(word: Word) -> bool:
    return all(local is not None for _, local in word)


def _composite_expr(factor: Composite) -> sp.Expr:
    if isinstance(factor, Applied):
        return operator_function(factor.body, to_expr(factor.argument))
    if isinstance(factor, Summed):
        return shielded(bound_expr(to_expr(_guarded(factor.body), canonical=False), factor.limits))
    if isinstance(factor, Multiplied):
        return shielded(sp.Product(to_expr(factor.body), factor.limit[:3]))
    if isinstance(factor, Translates):
        return LatticeSum.from_form(Form({factor.word: 1}))
    assert isinstance(factor, Unknown)
    return factor.expr


def word_expr(word: Word) -> tuple[sp.Expr, int]:
    """The word as it is written, creators left, and the sign by which that differs from the word."""
    if _is_polynomial(word):
        factors, sign = word_factors(word)
        return sp.Mul._from_args(factors, False), sign
    parts = [(_composite_expr(f[0]),) if f[1] is None else factor_exprs(f) for f in word]
    return sp.Mul(*(factor for part in parts for factor in part)), 1


def to_expr(form: Form, canonical: bool = True) -> sp.Expr:
    """The expanded expression of a form."""
    form = _finished(form) if canonical else form
    if form.plain or not form.composites:
        return polynomial_expr(form)
    polynomial, density, terms = {}, {}, []
    for word, value in form.terms.items():
        if _is_polynomial(word):
            polynomial[word] = value
        elif len(word) == 1 and isinstance(word[0][0], Translates):
            density[word[0][0].word] = value
        else:
            operators = word_expr(word)[0]
            terms += [scalar * operators for scalar in sp.Add.make_args(to_sympy(value))]
    return sp.Add(polynomial_expr(Form(polynomial)), LatticeSum.from_form(Form(density)), *terms)


def written_terms(form: Form) -> dict[sp.Expr, sp.Expr]:
    """Each word's expression, with its scalar."""
    terms: dict[sp.Expr, sp.Expr] = {}
    for word, value in _finished(form).terms.items():
        operators, sign = word_expr(word)
        scalar = to_sympy(value * sign)
        terms[operators] = terms[operators] + scalar if operators in terms else scalar
    return terms
