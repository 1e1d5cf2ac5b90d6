"""Facts about the argument of a function of operators, and the functions that reduce to polynomials."""

import sympy as sp

from ...errors import InvalidInput
from ...scalars.conversion import reciprocal, scalar_symbols, to_scalar, to_sympy
from ...scalars.exact import HALF, Coefficient, Kind, terms_of
from ...scalars.univariate_functions import EXP, Z, derivative, is_finite
from ...scalars.zero_test import simplified
from ..form import Form
from ..words import Word, is_odd, word_key, word_sites

_TWO_LEVEL_TERMS = 16


def ladder_side(word: Word) -> int:
    """0 for a word of boson creators alone, 2 for one of annihilators alone, else 1."""
    if len(word) == 1 and word[0][1] is None and word[0][0].binds:
        word = word[0][0].word
    if any(local is None or not head.family.ladder_ordered or head.fermionic for head, local in word):
        return 1
    return 0 if not any(local[1] for _, local in word) else 2 if not any(local[0] for _, local in word) else 1


def disjoint_parts(form: Form) -> list[Form]:
    """Split a form into parts that act on different subsystems."""
    if any(map(is_odd, form.terms)) or any(inner.universal or inner.fermionic for inner in form.composites):
        return [form]
    merged = {site.species for site in form.sites if not site.plain}
    groups: list[tuple[set, dict]] = []
    for word, value in form.terms.items():
        support = {site.species if site.species in merged else site for site in word_sites(word)}
        terms = {word: value}
        for group in [group for group in groups if not support.isdisjoint(group[0])]:
            groups.remove(group)
            support |= group[0]
            terms |= group[1]
        groups.append((support, terms))
    return [Form(terms) for _, terms in groups]


def ratio(form: Form, unit: Form) -> Coefficient:
    """The scalar x with ``form == x * unit``, or None."""
    if len(form.terms) == 1 == len(unit.terms) and next(iter(unit.terms.values())) == 1:
        guess = next(iter(form.terms.values()))
    else:
        word = min(unit.terms, key=word_key)
        atoms = [atom for monomial in terms_of(unit.terms[word]) for atom, _ in monomial]
        if word not in form.terms or any(atom.kind is Kind.IDEMPOTENT for atom in atoms):
            return None
        guess = simplified(form.terms[word] * reciprocal(unit.terms[word]))
    return guess if (form - unit * guess).is_zero() else None


def split_scale(form: Form) -> tuple[sp.Expr, Form]:
    """The scalar factor, such as -it, that every term holds, and the form without it."""
    marks = [sp.Dummy() for _ in form.terms]
    marked = sp.Add(*(to_sympy(value) * mark for value, mark in zip(form.terms.values(), marks, strict=True)))
    may_vanish = (sp.KroneckerDelta, sp.DiracDelta, sp.Heaviside, sp.Piecewise)
    scale = sp.Mul(*(x for x in sp.Mul.make_args(sp.factor_terms(marked)) if not x.has(*marks, *may_vanish)))
    return scale, (form * reciprocal(to_scalar(scale))).canonical()


def is_nonnegative(form: Form) -> bool:
    """Whether the form is visibly a sum of terms x†x."""
    return form.plain and all(
        all(site.family.ladder_ordered and local[0] == local[1] for site, local in word)
        and to_sympy(value).is_nonnegative
        for word, value in form.terms.items()
    )


def is_two_level(argument: Form) -> bool:
    """Whether this is a short polynomial on subsystems in which it may well obey a quadratic equation."""
    sites = argument.sites
    one_site = len(sites) == 1 and not argument.composites and not any(s.family.continuous for s in sites)
    short = (argument.plain or one_site) and len(argument.terms) <= _TWO_LEVEL_TERMS
    return short and all(site.family.dimension == 2 or site.family.kind == "transition" for site in sites)


def two_level_value(body: sp.Expr, argument: Form) -> Form | None:
    """f(c + xB) as a polynomial, where B has numerical coefficients and obeys a quadratic equation."""
    if not is_two_level(argument):
        return None
    operator = argument - argument.constant
    pivot = min(operator.terms, key=word_key)
    scale = operator.terms[pivot]
    numbers = {w: ratio(Form.scalar(x), Form.scalar(scale)) for w, x in operator.terms.items() if w != pivot}
    if any(number is None or scalar_symbols(number) for number in numbers.values()):
        return None
    unit = Form({pivot: 1, **numbers})
    square = unit * unit
    mean = square.terms.get(pivot, 0) * HALF
    centred = unit - mean
    square = (centred * centred).canonical()
    if not square.is_scalar:
        return None
    centre, radius = to_sympy(argument.constant + scale * mean), sp.sqrt(to_sympy(square.constant))
    step = to_sympy(scale) * radius
    if radius == 0:
        slope = derivative(body)
        if slope is None or not is_finite(slope):
            return None
        even, odd = body.subs(Z, centre), slope.subs(Z, centre) * to_sympy(scale)
    elif body == EXP and centre == 0:
        even, odd = sp.cosh(step), sp.sinh(step) / radius
    else:
        upper, lower = (body.subs(Z, sp.expand(centre + sign * step)) for sign in (1, -1))
        even, odd = (upper + lower) / 2, (upper - lower) / (2 * radius)
    try:
        return centred * to_scalar(odd) + to_scalar(even)
    except InvalidInput:  # f has a pole at an eigenvalue
        return None
