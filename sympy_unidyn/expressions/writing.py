"""A normal form back to an expression."""

import sympy as sp
from sympy.physics.quantum import StateBase, TensorProduct

from ..kernel.form import Form
from ..kernel.functions.applied import Applied
from ..kernel.inert import Multiplied, Unknown
from ..kernel.sums.boundaries import boundary_terms
from ..kernel.sums.convergence import has_pole, is_bound, limits_of, rejoined
from ..kernel.sums.ranges import Limit, bound_expr, with_poles_guarded
from ..kernel.sums.summed import Summed
from ..kernel.translates import Translates
from ..kernel.words import Composite, Word
from ..operators.functions import operator_function, shielded
from ..operators.generators import factor_exprs, polynomial_expr, word_factors
from ..operators.lattice_sum import LatticeSum
from ..scalars.conversion import atom_expr, map_atoms, to_scalar, to_sympy
from ..scalars.exact import Atom, Coefficient, Scalar, from_terms, terms_of
from ..scalars.integrals import with_quadrature


def _guarded(form: Form) -> Form:
    return Form({word: with_poles_guarded(value) for word, value in form.terms.items()})


def _finished(form: Form) -> Form:
    form = form.canonical()
    return form if form.plain else _guarded(boundary_terms(form))


def _holds_sums(form: Form) -> bool:
    monomials = {monomial for x in form.terms.values() if type(x) is Scalar for monomial in x.terms}
    atoms = {atom for monomial in monomials for atom, _ in monomial}
    parts = (part for atom in atoms for part in (atom.base, atom.exponent) if part.args)
    return any(part.has(sp.Sum, sp.Integral) for part in parts)


def _evaluable(value: Coefficient) -> Coefficient:
    """A coefficient whose sums and integrals can be given numerical values."""

    def image(atom: Atom, power: Coefficient) -> Coefficient:
        old = atom_expr(atom, power)
        return None if (new := with_quadrature(old)) is old else to_scalar(new)

    return map_atoms(rejoined(value), image)


def _singular_integrals(form: Form) -> tuple[Form, list[sp.Expr]]:
    """Take out the integrals of operators that may converge only together, and write each such set as one."""
    groups: dict[tuple, dict[Word, Form]] = {}
    for word, value in form.terms.items():
        if word and isinstance(head := word[0][0], Summed) and len(head.limits) == 1:
            (limit,), (weight,) = head.limits, head.body.terms.values()
            if limit.integral and has_pole(to_sympy(weight), limit):
                groups.setdefault(limit[:4], {})[word] = head.body * value
    written = []
    for limit, members in ((Limit(*ends), members) for ends, members in groups.items()):

        def is_partner(atom: Atom, limit: Limit = limit) -> bool:
            same = is_bound(atom) and limits_of(atom.base) == (limit,)
            return same and has_pole(atom.base.function, limit)

        rest, bodies = {word: x for word, x in form.terms.items() if word not in members}, [*members.values()]
        for word, value in rest.items():
            for monomial, number in terms_of(value).items():
                if pair := next((p for p in monomial if p[1] == 1 and is_partner(p[0])), None):
                    weight = from_terms({monomial - {pair}: number})
                    bodies.append(Form({word: weight * to_scalar(pair[0].base.function)}))
                    rest[word] -= from_terms({monomial: number})
        if len(bodies) > 1 and not any(inner.binds for body in bodies for inner in body.composites):
            form = Form(rest)
            written.append(shielded(bound_expr(to_expr(Form.sum(bodies), canonical=False), [limit])))
    return form, written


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
        return LatticeSum.from_form(Form({factor.word: 1}), factor.momentum)
    assert isinstance(factor, Unknown)
    return factor.expr


def _tensor_products_merged(factors: list[sp.Expr]) -> list[sp.Expr]:
    """SymPy merges neighbours too, but fails on the square of one that starts with a number, such as 1 ⊗ X."""
    merged: list[sp.Expr] = []
    for factor in factors:
        pair = [*merged[-1:], factor]
        if (
            merged
            and all(isinstance(x, TensorProduct) and not x.has(StateBase) for x in pair)
            and len(pair[0].args) == len(factor.args)
        ):
            scalar, factor = TensorProduct(*map(sp.Mul, merged.pop().args, factor.args)).args_cnc()
            merged[:0], factor = scalar, sp.Mul(*factor)
        merged.append(factor)
    return merged


def word_expr(word: Word) -> tuple[sp.Expr, int]:
    """The word as it is written, creators left, and the sign by which that differs from the word."""
    if _is_polynomial(word):
        factors, sign = word_factors(word)
        return sp.Mul._from_args(factors, False), sign
    parts = [(_composite_expr(f[0]),) if f[1] is None else factor_exprs(f) for f in word]
    return sp.Mul(*_tensor_products_merged([factor for part in parts for factor in part])), 1


def to_expr(form: Form, canonical: bool = True) -> sp.Expr:
    """The expanded expression of a form."""
    form = _finished(form) if canonical else form
    if canonical and not form.plain and (split := _singular_integrals(form))[1]:
        return sp.Add(to_expr(split[0]), *split[1])
    if _holds_sums(form):
        form = Form({word: _evaluable(value) for word, value in form.terms.items()})
    if form.plain or not form.composites:
        return polynomial_expr(form)
    polynomial, terms = {}, []
    densities: dict[tuple, dict] = {}  # by momentum
    for word, value in form.terms.items():
        if _is_polynomial(word):
            polynomial[word] = value
        elif len(word) == 1 and isinstance(word[0][0], Translates):
            densities.setdefault(word[0][0].momentum, {})[word[0][0].word] = value
        else:
            operators = word_expr(word)[0]
            terms += [scalar * operators for scalar in sp.Add.make_args(to_sympy(value))]
    sums = (LatticeSum.from_form(Form(density), momentum) for momentum, density in densities.items())
    return sp.Add(polynomial_expr(Form(polynomial)), *sums, *terms)


def written_terms(form: Form) -> dict[sp.Expr, sp.Expr]:
    """Each word's expression, with its scalar."""
    terms: dict[sp.Expr, sp.Expr] = {}
    if not (form := _finished(form)).plain:
        form, integrals = _singular_integrals(form)
        terms = dict.fromkeys(integrals, sp.S.One)
    holds_sums = _holds_sums(form)
    for word, value in form.terms.items():
        operators, sign = word_expr(word)
        scalar = to_sympy((_evaluable(value) if holds_sums else value) * sign)
        terms[operators] = terms[operators] + scalar if operators in terms else scalar
    return terms
