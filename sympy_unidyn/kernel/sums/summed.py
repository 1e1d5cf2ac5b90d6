"""Sums and integrals over indices.

A summed term is one factor that holds the whole word, so a product of sums is a multiple sum. ``summed`` removes
deltas, shifts and names the bound indices in one way, and so makes equal sums the same factor.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from functools import cached_property, lru_cache
from itertools import chain, combinations, groupby, permutations, product
from math import factorial, prod

import sympy as sp
from gmpy2 import mpq
from sympy.core.function import AppliedUndef

from ...limits import check_size
from ...progress import tracked
from ...scalars.arithmetic import atoms_of
from ...scalars.conversion import atom_symbols, to_scalar, to_sympy
from ...scalars.exact import Atom, Coefficient, Kind, Monomial, from_terms, terms_of
from ..deltas import delta_argument, deltas_of, linear_solutions
from ..form import Form
from ..words import LAST, Composite, Rewrite, Terms, Word, factor_key, word_key, word_sites
from .convergence import is_bound, limits_of, whole
from .ranges import (
    Limit,
    bound_expr,
    indicators_decided,
    is_whole,
    may_name_a_site,
    standard_variables,
    with_poles_guarded,
    within,
)
from .reindexing import CHANGES, Limits, is_over_sites, minus_signs, origins, single_term

WRITTEN_OUT = 10_000  # a sum of at most this many terms is written out
_ALL_PERMUTED = 3  # bound indices up to which every naming of them is tried
_PERMUTED = 5  # and those up to which every naming that could sort first is tried


def summed(form: Form, limits: Sequence[Limit]) -> Form:
    """The sum or integral of ``form``. Each variable must be a ``Dummy``, bound nowhere else."""
    limits = tuple(limits)
    if not limits or not form.terms:
        return form
    variables = {limit.variable for limit in limits}
    for limit in reversed(limits):
        length = limit.length
        short = not limit.integral and length.is_Integer and abs(length) <= WRITTEN_OUT
        if short and limit.symbols.isdisjoint(variables):
            _check_written_size(form, limits)
            return _written_out(form, limits, limit, int(length))
    parts = []
    for word, value in form.canonical().terms.items():
        value = indicators_decided(value, limits)
        if _must_stay_whole(word, value, limits):
            body, renamed = _renamed(Form.scalar(value), limits, _outside(Form.scalar(value), limits))
            parts.append(Form({word: whole(body.constant, renamed)}))
        else:
            parts += [_summed_term(word, monomial, limits) * x for monomial, x in terms_of(value).items()]
    return Form.sum(parts)


def _outside(body: Form, limits: Limits) -> frozenset:
    """The symbols that stay free."""
    return body.symbols.union(*(limit.symbols for limit in limits)) - {limit.variable for limit in limits}


def _must_stay_whole(word: Word, value: Coefficient, limits: Limits) -> bool:
    """An explicit series or integral of scalars may converge although its terms, taken one by one, do not."""
    if len(terms_of(value)) < 2 or not any(x.integral or x.infinite for x in limits):
        return False
    formal = (sp.KroneckerDelta, sp.DiracDelta, sp.Indexed, AppliedUndef)
    return Form({word: 1}).symbols.isdisjoint(x.variable for x in limits) and not to_sympy(value).has(*formal)


def _check_written_size(form: Form, limits: Limits) -> None:
    """Refuse a multiple sum by its number of terms, with each inner range taken in the middle of the outer ones."""
    # A delta or a step may leave few terms of its word.
    words = [
        word for word, x in form.terms.items() if all(a.kind is not Kind.IDEMPOTENT for a in atoms_of(x))
    ]
    if len(limits) < 2 or not words:
        return
    count, middles = 1, {}  # type: int, dict[sp.Symbol, sp.Expr]
    for limit in (limit.substituted(middles) for limit in reversed(limits)):
        if not limit.integral and limit.length.is_Integer and abs(limit.length) <= WRITTEN_OUT:
            count *= abs(int(limit.length))
            middles[limit.variable] = (limit.lower + limit.upper) // 2
    # Exchanging the indices of like operators gives the same word.
    like = (Counter((getattr(head, "species", head), local) for head, local in word) for word in words)
    check_size(count // min(prod(map(factorial, counts.values())) for counts in like), "This Sum")


def _written_out(form: Form, limits: Limits, limit: Limit, length: int) -> Form:
    parts = []
    # As in SymPy, a range that runs backwards counts the values between its ends negatively.
    for step in tracked(range(min(length, 0), max(length, 0)), "Summing"):
        mapping = {limit.variable: limit.lower + step}
        rest = [other.substituted(mapping) for other in limits if other is not limit]
        parts.append(summed(form.substituted(mapping), rest))
    return Form.sum(parts) * (1 if length > 0 else -1)


@lru_cache(maxsize=1 << 13)
def _summed_term(word: Word, monomial: Monomial, limits: Limits) -> Form:
    for step in (_flattened, _delta_removed, _power_summed, _factored):
        if (result := step(word, monomial, limits)) is not None:
            return result
    for change in CHANGES:
        if (changed := change(word, monomial, limits)) is not None:
            return summed(*changed)
    return _named(single_term(word, monomial), limits)


def _flattened(word: Word, monomial: Monomial, limits: Limits) -> Form | None:
    """Merge an inner sum, of operators or of scalars, into this one."""
    variables = {limit.variable for limit in limits}
    taken = variables.union(single_term(word, monomial).symbols, *(limit.symbols for limit in limits))
    if word and isinstance(word[0][0], Summed):
        body, inner = word[0][0].opened(taken)
        return summed(body * single_term((), monomial), inner + limits)
    for atom, power in monomial:
        if power == 1 and is_bound(atom) and not variables.isdisjoint(atom_symbols(atom)):
            body, inner = _renamed(Form.scalar(to_scalar(atom.base.function)), limits_of(atom.base), taken)
            return summed(body * single_term(word, monomial - {(atom, power)}), inner + limits)
    return None


def _renamed(body: Form, limits: Limits, taken: Set[sp.Symbol]) -> tuple[Form, Limits]:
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
                if value.free_symbols.isdisjoint(blocked) and (dirac or is_whole(value)):
                    yield atom, limit, value, abs(slope)


def _is_site_of(value: sp.Expr, limit: Limit, word: Word) -> bool:
    """The one convention: beside a sum over the sites 1…N, a free index k is one of those sites."""
    entries = [e for site in word_sites(word) for e in site.index if isinstance(e, sp.Expr)]
    return (
        limit.is_one_to_n
        and not limit.counting
        and (may_name_a_site(value) or value == limit.upper)
        and all(entry.is_Symbol for entry in entries if entry.has(limit.variable, value))
    )


def _delta_removed(word: Word, monomial: Monomial, limits: Limits) -> Form | None:
    """Sum out a delta. Of the indices that it fixes, take the one that leaves the fewest indicators."""
    options = []
    for atom, limit, value, jacobian in _solutions(monomial, limits):
        mapping = {limit.variable: value}
        rest = tuple(other.substituted(mapping) for other in limits if other is not limit)
        inside = 1 if _is_site_of(value, limit, word) else within(value, limit, rest)
        cost = sum(map(len, terms_of(inside)))
        rank = (cost, str([other[1:] for other in rest]), str(mapping))
        options.append((rank, atom, mapping, rest, inside, jacobian))
    if not options:
        return None
    _, atom, mapping, rest, inside, jacobian = min(options, key=lambda option: option[0])
    if not inside:
        return Form({})
    power = dict(monomial)[atom]
    remainder = single_term(word, monomial - {(atom, power)} | ({(atom, power - 1)} if power > 1 else set()))
    return summed(remainder.substituted(mapping) * (inside * to_scalar(1 / jacobian)), rest)


def _power_summed(word: Word, monomial: Monomial, limits: Limits) -> Form | None:
    """Sum out an index that occurs only as a whole power, or not at all, by Faulhaber's formula."""
    powers = [(dict(monomial).get(Atom(Kind.PLAIN, limit.variable), 0), limit) for limit in limits]
    for power, limit in sorted(powers, key=lambda pair: pair[0] != 0):
        if limit.infinite or (power and (limit.integral or power < 0 or power % 1)):
            continue
        rest = single_term(word, monomial - {(Atom(Kind.PLAIN, limit.variable), power)})
        if limit.variable not in rest.symbols.union(*(other.symbols for other in limits)):
            n = int(power) + 1
            value = sp.bernoulli(n, limit.upper + 1) - sp.bernoulli(n, limit.lower) if power else limit.length
            return summed(rest * to_scalar(value / n), [other for other in limits if other is not limit])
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
    return summed(single_term(word, near), [limit for limit in limits if limit.variable in linked]) * summed(
        single_term((), monomial - near), [limit for limit in limits if limit.variable not in linked]
    )


def _is_nested(limits: Limits) -> bool:
    """Whether each range depends only on the indices outside it."""
    return not any(inner.variable in outer.symbols for inner, outer in combinations(limits, 2))


def _orders(term: Form, limits: Limits) -> list[Limits]:
    """The orders of the limits among which the canonical one is sought."""
    variables = {limit.variable for limit in limits}
    if len(limits) <= _ALL_PERMUTED or any(not variables.isdisjoint(limit.symbols) for limit in limits):
        return list(filter(_is_nested, permutations(limits))) if len(limits) <= _PERMUTED else [limits]
    (word,) = term.terms

    def role(limit: Limit) -> tuple:
        held = [factor for factor in word if factor[1] is not None and limit.variable in factor[0].symbols]
        return not held, sorted((factor_key(f)[0], f[0].name, str(f[1])) for f in held), str(limit[1:])

    # Only indices that play the same part need to be exchanged.
    groups = [tuple(group) for _, group in groupby(sorted(limits, key=role, reverse=True), role)]
    if prod(factorial(len(group)) for group in groups) > factorial(_PERMUTED):
        return [tuple(chain(*groups))]
    return [tuple(chain(*choice)) for choice in product(*map(permutations, groups))]


def _named(term: Form, limits: Limits) -> Form:
    """Give the bound indices their standard names, in the order that sorts first."""
    taken, (first,) = _outside(term, limits), term.terms
    limits = tuple(x._replace(counting=not is_over_sites(first, x)) for x in limits)
    candidates = product(origins(term, limits), _orders(term, limits))
    namings: dict[tuple, list[tuple[Form, Limits]]] = {}
    for body, renamed in dict.fromkeys(_renamed(variant, order, taken) for variant, order in candidates):
        keys = sorted(
            (word_key(word), str(to_sympy(from_terms({monomial: 1}))))
            for word, value in body.terms.items()
            for monomial in terms_of(value)
            if not any(_solutions(monomial, renamed))
        )
        namings.setdefault((minus_signs(body), tuple(keys), str(renamed)), []).append((body, renamed))
    # Namings that tie differ at most in sign, so their mean makes an antisymmetric sum vanish.
    best = namings[min(namings)]
    parts = [
        # Reordering the renamed operators may have left deltas to sum out.
        (_summed_term if any(_solutions(monomial, renamed)) else _closed)(word, monomial, renamed) * number
        for body, renamed in best
        for word, value in body.terms.items()
        for monomial, number in terms_of(value).items()
    ]
    return Form.sum(parts) * mpq(1, len(best))


def _closed(word: Word, monomial: Monomial, limits: Limits) -> Form:
    if word:
        return Form(Summed(word, monomial, limits).terms)
    return Form.scalar(to_scalar(bound_expr(to_sympy(with_poles_guarded(from_terms({monomial: 1}))), limits)))


class Summed(Composite):
    """The sum of ``body`` (one word with one monomial) over ``limits``. Build one with ``summed``."""

    binds = True

    def __init__(self, word: Word, monomial: Monomial, limits: Limits) -> None:
        limits = tuple(x._replace(counting=not is_over_sites(word, x)) for x in limits)
        self.word, self.limits, self.identity = word, limits, (word, monomial, limits)
        self.body = single_term(word, monomial)
        self.enclose([self.body])
        ends = frozenset().union(*(limit.symbols for limit in limits))
        variables = {limit.variable for limit in limits}
        self.bound |= variables
        self.symbols = frozenset(s for s in self.symbols | ends if variables.isdisjoint(s.free_symbols))

    @cached_property
    def key(self) -> tuple:  # type: ignore[override]
        return (LAST, "sum", self.body.key, str(self.limits))

    def opened(self, taken: Set[sp.Symbol]) -> tuple[Form, Limits]:
        """The body and limits, with bound indices that are not among the symbols ``taken``."""
        return _renamed(self.body, self.limits, self.symbols | taken)

    def product(self, left: Word, right: Word) -> Rewrite:
        return _product(left, right).terms.items()

    def adjoint(self) -> Terms:
        return summed(self.body.adjoint(), self.limits).terms

    def substituted(self, mapping: Mapping) -> Terms:
        body, limits = self.opened(set(mapping).union(*(value.free_symbols for value in mapping.values())))
        return summed(body.substituted(mapping), [limit.substituted(mapping) for limit in limits]).terms

    def mapped(self, image: Callable[[Form], Form]) -> Terms:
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
