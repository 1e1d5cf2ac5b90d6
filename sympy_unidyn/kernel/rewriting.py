"""The product of words that hold symbolic indices or composite factors, by rewriting neighbours.

A factor moves left past those that it certainly commutes with, then meets one rule. Where no rule applies it stays,
so the result is always equal to the product.
"""

from collections.abc import Callable
from functools import lru_cache

import sympy as sp

from ..families.bosons import contractions
from ..limits import check_size
from ..scalars.exact import Coefficient
from .sites import Site, clash, overlap
from .words import (
    Composite,
    Factor,
    Rewrite,
    Terms,
    Word,
    add_into,
    factor_key,
    is_odd,
    is_plain,
    packed,
    plain_product,
    spread,
)


def word_product(left: Word, right: Word) -> Rewrite:
    if not left or not right:
        return ((left or right, 1),)
    if is_plain(left) and is_plain(right):
        return plain_product(left, right)
    for head, local in (left[0], right[0]):
        if local is None and head.binds:
            return head.product(left, right)
    (left, left_sign), (right, right_sign) = spread(left), spread(right)
    stored = ((*packed(word), value) for word, value in _extended(left, right, _appended).items())
    return [(word, value * (sign * left_sign * right_sign)) for word, sign, value in stored]


def ordered(factors: Word) -> Terms:
    """The normal form of a product of factors in any order."""
    return _extended((), factors, _times_factor)


def _times_factor(word: Word, factor: Factor) -> Rewrite:
    site, local = factor
    if local is not None and not site.plain and site.family.ladder_ordered and all(local):
        return word_product(word, ((site, (local[0], 0)), (site, (0, local[1]))))
    return word_product(word, (factor,))


def _extended(word: Word, factors: Word, times: Callable[[Word, Factor], Rewrite]) -> Terms:
    """``word`` multiplied by one factor after the other."""
    terms: Terms = {word: 1}
    for factor in factors:
        product: Terms = {}
        for head, value in terms.items():
            add_into(product, times(head, factor), value)
        terms = {word: value for word, value in product.items() if value}
        check_size(len(terms), "A product of indexed operators")
    return terms


@lru_cache(maxsize=1 << 12)
def _reach(composite: Composite, side: int) -> tuple[Site, ...]:
    """The sites that a factor may act on. Its bound indices are unrelated to their namesakes in the other factor."""
    fresh = {s: sp.Dummy(f"{s.name}{side}", **s.assumptions0) for s in composite.bound}
    return tuple(site.substituted(fresh) for site in composite.sites)


def independent(left: Factor, right: Factor) -> bool:
    """Whether two factors commute, or anticommute, because they act on different subsystems."""
    (u, x), (v, y) = left, right
    if x is not None and y is not None:
        if u.key == v.key and u is not v:
            raise clash(u, v)
        return not overlap(u, v)
    if any(local is None and head.universal for head, local in (left, right)):
        return False
    if all(head.fermionic and (local is None or is_odd(((head, local),))) for head, local in (left, right)):
        return False
    those, these = (_reach(u, 0) if x is None else (u,)), (_reach(v, 1) if y is None else (v,))
    return not any(overlap(first, second) for first in those for second in these)


@lru_cache(maxsize=1 << 15)
def _appended(word: Word, factor: Factor) -> tuple[tuple[Word, Coefficient], ...]:
    start = len(word)
    while start and independent(word[start - 1], factor):
        start -= 1
    odd = is_odd((factor,))
    rewritten = _rewrite(word[start - 1], factor) if start else None
    if rewritten is None or (factor[1] is None and factor[0].traps(word[:start])):
        key = factor_key(factor)
        place = next((j for j in range(start, len(word)) if key < factor_key(word[j])), len(word))
        return (((*word[:place], factor, *word[place:]), -1 if odd and is_odd(word[place:]) else 1),)
    sign = -1 if odd and is_odd(word[start:]) else 1
    terms: Terms = {}
    for factors, value in rewritten:
        add_into(terms, _extended(word[: start - 1], factors + word[start:], _appended).items(), value * sign)
    return tuple(item for item in terms.items() if item[1])


def _rewrite(left: Factor, right: Factor) -> Rewrite | None:
    """The rule for two neighbours that may not commute; None if they are in order or no rule applies."""
    (u, x), (v, y) = left, right
    if x is None or y is None:
        for head, local in (left, right):
            if local is None and (rewritten := head.rewrite(left, right)) is not None:
                return rewritten
        return None
    family = u.family
    if family.ladder_ordered and x[1] and y[0]:
        return _contracted(left, right)
    if u is v and not (family.ladder_ordered and x[0] and y[1]):
        return [(((u, m),) if m is not None else (), value) for m, value in family.product(x, y)]
    if not factor_key(right) < factor_key(left):
        return None
    if family.ladder_ordered:
        return [((right, left), -1 if u.fermionic else 1)]
    delta, sign = overlap(u, v), -1 if family.is_odd(x) and v.family.is_odd(y) else 1
    bracket = family.bracket(x, y, -sign) if delta else ()
    return [((right, left), sign), *((((u, m),) if m is not None else (), delta * z) for m, z in bracket)]


def _contracted(annihilators: Factor, creators: Factor) -> Rewrite:
    (u, x), (v, y) = annihilators, creators
    delta = overlap(u, v)
    if u.fermionic:
        return [((creators, annihilators), -1), ((), delta)]
    terms = []
    for powers, value in contractions(x, y, delta):
        m, n = powers or (0, 0)
        terms.append((((v, (m, 0)),) * (m > 0) + ((u, (0, n)),) * (n > 0), value))
    return terms
