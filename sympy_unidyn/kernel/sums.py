"""Sums and integrals over indices.

A summed term is one factor that holds the whole word, so a product of sums is a multiple sum. ``summed`` removes
deltas, shifts and names the bound indices in one way, and so makes equal sums the same factor.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import permutations
from typing import Any

import sympy as sp
from gmpy2 import mpq
from sympy.core.function import AppliedUndef

from ..progress import tracked
from .deltas import delta_argument, deltas_of, linear_solutions
from .form import Form
from .ranges import Limit, bound_expr, indicators_decided, standard_variables, within
from .scalar_io import atom_symbols, to_scalar, to_sympy
from .scalars import Atom, Coefficient, Kind, Monomial, atom_power, from_terms, terms_of
from .words import LAST, Composite, Rewrite, Terms, Word, word_key, word_sites

WRITTEN_OUT = 10_000  # a sum of at most this many terms is written out
_PERMUTED = 5  # bound indices up to which every naming of them is tried

Limits = tuple[Limit, ...]


def summed(form: Form, limits: Sequence[Limit]) -> Form:
    """The sum or integral of ``form``. Each variable must be a ``Dummy``, bound nowhere else."""
    limits = tuple(limits)
    if not limits or not form.terms:
        return form
    variables = {limit.variable for limit in limits}
    for limit in reversed(limits):
        length = limit.upper - limit.lower + 1
        short = not limit.integral and length.is_Integer and abs(length) <= WRITTEN_OUT
        if short and limit.symbols.isdisjoint(variables):
            return _written_out(form, limits, limit, int(length))
    parts = []
    for word, value in form.tidy().terms.items():
        value = indicators_decided(value, limits)
        if _must_stay_whole(word, value, limits):
            body, renamed = _renamed(Form.scalar(value), limits, _outside(Form.scalar(value), limits))
            parts.append(Form({word: to_scalar(bound_expr(to_sympy(body.constant), renamed))}))
        else:
            parts += [_summed_term(word, monomial, limits) * x for monomial, x in terms_of(value).items()]
    return Form.sum(parts)


def _outside(body: Form, limits: Limits) -> frozenset:
    """The symbols that stay free."""
    return body.symbols.union(*(limit.symbols for limit in limits)) - {limit.variable for limit in limits}


def _must_stay_whole(word: Word, value: Coefficient, limits: Limits) -> bool:
    """An explicit series or integral of scalars may converge although its terms, taken one by one, do not."""
    if len(terms_of(value)) < 2 or not any(
        x.integral or x.lower.is_infinite or x.upper.is_infinite for x in limits
    ):
        return False
    formal = (sp.KroneckerDelta, sp.DiracDelta, sp.Indexed, AppliedUndef)
    return Form({word: 1}).symbols.isdisjoint(x.variable for x in limits) and not to_sympy(value).has(*formal)


def _written_out(form: Form, limits: Limits, limit: Limit, length: int) -> Form:
    parts = []
    # As in SymPy, a range that runs backwards counts the values between its ends negatively.
    for step in tracked(range(min(length, 0), max(length, 0)), "Summing"):
        mapping = {limit.variable: limit.lower + step}
        rest = [other.substituted(mapping) for other in limits if other is not limit]
        parts.append(summed(form.substituted(mapping), rest))
    return Form.sum(parts) * (1 if length > 0 else -1)


def _term(word: Word, monomial: Monomial) -> Form:
    return Form({word: from_terms({monomial: 1})})


@lru_cache(maxsize=1 << 13)
def _summed_term(word: Word, monomial: Monomial, limits: Limits) -> Form:
    for step in (_flattened, _delta_removed, _counted, _factored, _shifted):
        if (result := step(word, monomial, limits)) is not None:
            return result
    return _named(_term(word, monomial), limits)


def _flattened(word: Word, monomial: Monomial, limits: Limits) -> Form | None:
    """Merge an inner sum, of operators or of scalars, into this one."""
    variables = {limit.variable for limit in limits}
    taken = variables.union(_term(word, monomial).symbols, *(limit.symbols for limit in limits))
    if word and isinstance(word[0][0], Summed):
        body, inner = word[0][0].opened(taken)
        return summed(body * _term((), monomial), inner + limits)
    for atom, power in monomial:
        scalar_sum = atom.base
        if atom.kind is not Kind.PLAIN or power != 1 or not isinstance(scalar_sum, sp.Sum | sp.Integral):
            continue
        if not variables.isdisjoint(atom_symbols(atom)) and all(len(ends) == 3 for ends in scalar_sum.limits):
            inner = tuple(
                Limit(v, lo, hi, isinstance(scalar_sum, sp.Integral)) for v, lo, hi in scalar_sum.limits
            )
            body, inner = _renamed(Form.scalar(to_scalar(scalar_sum.function)), inner, taken)
            return summed(body * _term(word, monomial - {(atom, power)}), inner + limits)
    return None


def _renamed(body: Form, limits: Limits, taken: Any) -> tuple[Form, Limits]:
    new = standard_variables(limits, taken | _bound_in_scalars(body))
    mapping = {limit.variable: variable for limit, variable in zip(limits, new, strict=True)}
    if all(old == variable for old, variable in mapping.items()):
        return body, limits
    return body.substituted(mapping), tuple(limit.substituted(mapping) for limit in limits)


def _bound_in_scalars(form: Form) -> set:
    atoms = {atom for value in form.terms.values() for monomial in terms_of(value) for atom, _ in monomial}
    binders = [
        part for atom in atoms for part in (atom.base**atom.exponent).atoms(sp.Sum, sp.Integral, sp.Product)
    ]
    return {variable for binder in binders for variable in binder.variables}


def _solutions(monomial: Monomial, limits: Limits) -> Iterator[tuple[Atom, Limit, sp.Expr, sp.Expr]]:
    """Each way in which a delta fixes a bound index: (delta, limit, value, Jacobian)."""
    for atom, _ in deltas_of(monomial):
        dirac = isinstance(atom.base, sp.DiracDelta)
        for symbol, value, slope in linear_solutions(delta_argument(atom)):
            for position, limit in enumerate(limits):
                if limit.variable != symbol or limit.integral != dirac or not (dirac or abs(slope) == 1):
                    continue
                # The value and range must not depend on an index whose own range depends on this one.
                dependent = {symbol}
                for other in reversed(limits[:position]):
                    if not dependent.isdisjoint(other.symbols):
                        dependent.add(other.variable)
                inner = {other.variable for other in limits[:position]}
                blocked = dependent if len(dependent) == 1 else inner
                whole = all(term.as_coeff_Mul()[0].is_Integer for term in sp.Add.make_args(value))
                if value.free_symbols.isdisjoint(blocked) and (dirac or whole):
                    yield atom, limit, value, abs(slope)


def _is_site_of(value: sp.Expr, limit: Limit, word: Word) -> bool:
    """The one convention: beside a sum over the sites 1…N, a free index k is one of those sites."""
    entries = [e for site in word_sites(word) for e in site.index if isinstance(e, sp.Expr)]
    return (
        not limit.integral
        and limit.lower == 1
        and type(limit.upper) is sp.Symbol
        and type(value) is sp.Symbol
        and all(entry.is_Symbol for entry in entries if entry.has(limit.variable, value))
    )


def _delta_removed(word: Word, monomial: Monomial, limits: Limits) -> Form | None:
    options = []
    for atom, limit, value, jacobian in _solutions(monomial, limits):
        mapping = {limit.variable: value}
        rest = tuple(other.substituted(mapping) for other in limits if other is not limit)
        inside = 1 if _is_site_of(value, limit, word) else within(value, limit, rest)
        cost = sum(map(len, terms_of(inside)))
        options.append(
            ((cost, str([other[1:] for other in rest]), str(mapping)), atom, mapping, rest, inside, jacobian)
        )
    if not options:
        return None
    _, atom, mapping, rest, inside, jacobian = min(options, key=lambda option: option[0])
    if not inside:
        return Form({})
    power = dict(monomial)[atom]
    remainder = _term(word, monomial - {(atom, power)}) * (atom_power(atom, power - 1) if power > 1 else 1)
    return summed(remainder.substituted(mapping) * (inside * to_scalar(1 / jacobian)), rest)


def _counted(word: Word, monomial: Monomial, limits: Limits) -> Form | None:
    """An index that nothing depends on gives the length of its range."""
    term = _term(word, monomial)
    used = term.symbols.union(*(limit.symbols for limit in limits))
    for limit in limits:
        if limit.variable not in used and not (limit.lower.is_infinite or limit.upper.is_infinite):
            length = to_scalar(limit.upper - limit.lower + (0 if limit.integral else 1))
            return summed(term * length, [other for other in limits if other is not limit])
    return None


def _factored(word: Word, monomial: Monomial, limits: Limits) -> Form | None:
    """Split off the scalars and indices that are not linked to the operators, or to the first index."""
    variables = {limit.variable for limit in limits}
    links = [atom_symbols(atom) & variables for atom, _ in monomial]
    links += [(limit.symbols & variables) | {limit.variable} for limit in limits]
    linked = set(Form({word: 1}).symbols & variables) if word else {limits[0].variable}
    while more := [link for link in links if link & linked and link - linked]:
        linked.update(*more)
    near = frozenset(pair for pair in monomial if not linked.isdisjoint(atom_symbols(pair[0])))
    if near == monomial and linked == variables:
        return None
    return summed(_term(word, near), [limit for limit in limits if limit.variable in linked]) * summed(
        _term((), monomial - near), [limit for limit in limits if limit.variable not in linked]
    )


def _shifted(word: Word, monomial: Monomial, limits: Limits) -> Form | None:
    """Shift an index so that its lowest offset in the operators is 0."""
    entries = [e for site in word_sites(word) for e in site.index if isinstance(e, sp.Expr)]
    for limit in limits:
        offsets = [entry - limit.variable for entry in entries if (entry - limit.variable).is_Integer]
        if offsets and (offset := min(offsets)):
            mapping = {limit.variable: limit.variable - offset}
            moved = limit._replace(lower=limit.lower + offset, upper=limit.upper + offset)
            rest = [moved if other is limit else other.substituted(mapping) for other in limits]
            return summed(_term(word, monomial).substituted(mapping), rest)
    return None


def _named(term: Form, limits: Limits) -> Form:
    """Give the bound indices their standard names, in the order that sorts first."""
    variables = {limit.variable for limit in limits}
    ends = set().union(*(limit.symbols for limit in limits))
    taken = _outside(term, limits)
    free_order = ends.isdisjoint(variables) and len(limits) <= _PERMUTED
    namings: dict[tuple, list[Form]] = {}
    for order in permutations(limits) if free_order else [limits]:
        body, renamed = _renamed(term, order, taken)
        keys, parts = [], []
        for word, value in body.terms.items():
            for monomial, number in terms_of(value).items():
                if any(_solutions(monomial, renamed)):  # from reordering the renamed operators
                    parts.append(_summed_term(word, monomial, renamed) * number)
                else:
                    keys.append((word_key(word), str(to_sympy(from_terms({monomial: 1})))))
                    parts.append(_closed(word, monomial, renamed) * number)
        namings.setdefault((tuple(sorted(keys)), str(renamed)), []).append(Form.sum(parts))
    # Namings that tie differ at most in sign, so their mean makes an antisymmetric sum vanish.
    best = namings[min(namings)]
    return Form.sum(best) * mpq(1, len(best))


def _closed(word: Word, monomial: Monomial, limits: Limits) -> Form:
    if word:
        return Form(Summed(word, monomial, limits).terms)
    return Form.scalar(to_scalar(bound_expr(to_sympy(from_terms({monomial: 1})), limits)))


class Summed(Composite):
    """The sum of ``body`` (one word with one monomial) over ``limits``. Build one with ``summed``."""

    binds = True

    def __init__(self, word: Word, monomial: Monomial, limits: Limits) -> None:
        self.word, self.limits, self.identity = word, limits, (word, monomial, limits)
        self.body = _term(word, monomial)
        self.enclose([self.body])
        ends = frozenset().union(*(limit.symbols for limit in limits))
        variables = {limit.variable for limit in limits}
        self.symbols = frozenset(s for s in self.symbols | ends if variables.isdisjoint(s.free_symbols))

    @cached_property
    def key(self) -> tuple:  # type: ignore[override]
        return (LAST, "sum", self.body.key, str(self.limits))

    def opened(self, taken: Any) -> tuple[Form, Limits]:
        """The body and limits, with bound indices that are not among the symbols ``taken``."""
        return _renamed(self.body, self.limits, self.symbols | taken)

    def product(self, left: Word, right: Word) -> Rewrite:
        return _product(left, right).terms.items()

    def adjoint(self) -> Terms:
        return summed(self.body.adjoint(), self.limits).terms

    def substituted(self, mapping: Mapping) -> Terms:
        body, limits = self.opened(set(mapping).union(*(value.free_symbols for value in mapping.values())))
        return summed(body.substituted(mapping), [limit.substituted(mapping) for limit in limits]).terms

    def mapped(self, image: Any) -> Terms:
        return summed(image(self.body), self.limits).terms


@lru_cache(maxsize=1 << 12)
def _product(left: Word, right: Word) -> Form:
    bodies, limits = [], ()  # type: list[Form], Limits
    taken = set().union(*(head.symbols for head, _ in left + right))
    for word in (left, right):
        body = Form({word: 1})
        if isinstance(word[0][0], Summed):
            body, bound = word[0][0].opened(taken)
            limits += bound
            taken |= {limit.variable for limit in bound}
        bodies.append(body)
    return summed(bodies[0] * bodies[1], limits)
