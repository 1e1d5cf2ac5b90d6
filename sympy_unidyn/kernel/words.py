"""Words, and the fast product of plain ones.

A word is a tuple of factors ``(site, local monomial)``, read as their product from left to right. In a plain word
every site is concrete, occurs once, and stands in the order of the sites' keys. Other words may also hold symbolic
sites and ``(composite, None)`` factors; ``rewriting`` multiplies those.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from math import prod
from typing import TYPE_CHECKING, Any

from ..families.family import Local
from ..limits import check_size
from ..scalars.exact import Coefficient
from .sites import Site, clash

if TYPE_CHECKING:
    from .form import Form

# (Site, Local) or (Composite, None). A type checker cannot tell the first entry from the second, once unpacked.
Factor = tuple[Any, Any]
Word = tuple[Factor, ...]
Terms = dict[Word, Coefficient]
Rewrite = Iterable[tuple[Word, Coefficient]]  # a sum of products of factors, in any order

# The order in which factors are written.
BOSON_CREATOR, FERMION_CREATOR, FUNCTION, BOSON_ANNIHILATOR, FERMION_ANNIHILATOR, OTHER, LAST = range(7)

_FORECAST_FROM = 500  # terms of a product of two words from which its final size is checked


class Composite:
    """A factor that is no monomial: a function of operators, a sum over an index, an unknown operator."""

    plain = False
    binds = False  # whether the factor takes in the rest of the word, as a sum over an index does
    key: tuple  # sorts among the keys of `factor_key`
    identity: tuple  # equal for equal composites
    sites: frozenset[Site] = frozenset()
    symbols: frozenset = frozenset()
    bound: frozenset = frozenset()  # the indices of the sums and products in it
    universal = False  # commutes with no operator
    fermionic = False  # holds a term that is odd in fermions, so it need not commute with other fermions

    def rewrite(self, left: Factor, right: Factor) -> Rewrite | None:
        """``left * right``, one of which is this factor, nearer to normal order; None to leave them."""
        return None

    def traps(self, word: Word) -> bool:
        """Whether rewriting would never end if the last factor of ``word`` passed this one."""
        return False

    def commutes_with(self, form: Form) -> bool:
        """Whether the factor is known to commute with a form as a whole, if not with each of its terms."""
        return False

    def adjoint(self) -> Terms:
        raise NotImplementedError

    def substituted(self, mapping: Mapping) -> Terms:
        raise NotImplementedError

    def mapped(self, image: Callable[[Form], Form]) -> Terms:
        """The factor with ``image``, a homomorphism from forms to forms, applied to what it holds."""
        raise NotImplementedError

    def enclose(self, forms: Iterable[Form]) -> None:
        """Take over the sites, symbols and commutation flags of the forms that the factor holds."""
        for form in forms:
            self.sites |= form.sites
            self.symbols |= form.symbols
            self.bound = self.bound.union(*(inner.bound for inner in form.composites))
            self.universal |= any(inner.universal for inner in form.composites)
            self.fermionic |= any(map(is_odd, form.terms)) or any(c.fermionic for c in form.composites)

    @property
    def terms(self) -> Terms:
        return {((self, None),): 1}

    def __eq__(self, other: object) -> bool:
        return self is other or (type(self) is type(other) and self.identity == other.identity)

    def __hash__(self) -> int:
        return hash(self.identity)


def is_plain(word: Word) -> bool:
    for head, _ in word:  # noqa: SIM110 - a generator costs more than the loop on this hot path
        if not head.plain:
            return False
    return True


def is_odd(word: Word) -> bool:
    """Whether the word's monomials hold an odd number of fermion operators."""
    odd = False
    for head, local in word:
        if head.fermionic and local is not None and head.family.is_odd(local):
            odd = not odd
    return odd


def word_sites(word: Word) -> set[Site]:
    return {site for head, local in word for site in (head.sites if local is None else (head,))}


def add_into(terms: Terms, more: Iterable[tuple[Word, Coefficient]], factor: Coefficient = 1) -> None:
    """``terms += factor * more``. Coefficients that cancel stay, as zeros."""
    held = terms.get
    for word, value in more:
        value = factor * value
        terms[word] = value if (old := held(word)) is None else old + value


def _product_size(left: Word, right: Word) -> int:
    others = dict(right)
    return prod(len(site.family.product(local, others[site])) for site, local in left if site in others)


def plain_product(left: Word, right: Word) -> list[tuple[Word, Coefficient]]:
    """Merge two plain words. Only the sites that they share multiply."""
    results: list[tuple[Word, Coefficient]] | None = None
    run: Word = ()
    i = j = 0
    sign = 1
    m, n = len(left), len(right)
    while i < m and j < n:
        site, local = left[i]
        other, other_local = right[j]
        if site is not other and site.key < other.key:
            run += (left[i],)
            i += 1
            continue
        # The right word's factor moves past what remains of the left word.
        if other.fermionic and other.family.is_odd(other_local) and is_odd(left[i + (site is other) :]):
            sign = -sign
        if site is other:
            terms = site.family.product(local, other_local)
            if len(terms) == 1:
                local, value = terms[0]
                if value != 1:
                    sign = sign * value
                if local is not None:
                    run += ((site, local),)
            else:
                if results is not None and len(results) > _FORECAST_FROM:
                    if not (size := _product_size(left, right)):
                        return []
                    check_size(size, "A product of operators")
                tails = [(run if u is None else (*run, (site, u)), x) for u, x in terms]
                results = tails if results is None else [(u + v, x * y) for u, x in results for v, y in tails]
                run = ()
            i += 1
        elif site.key == other.key:
            raise clash(site, other)
        else:
            run += (right[j],)
        j += 1
    run += left[i:] or right[j:]
    if results is None:
        return [(run, sign)]
    return [(head + run, x * sign) for head, x in results] if run or sign != 1 else results


def plain_commutator(left: Word, right: Word) -> list[tuple[Word, Coefficient]]:
    """Words that commute or anticommute on each site, as Pauli strings do, need one product at most."""
    sign, others = 1, dict(right)
    for site, local in left:
        if site.fermionic:
            sign = 0
        elif site in others:
            sign *= site.family.exchange_sign(local, others[site])
    if sign:
        return [] if sign == 1 else [(word, 2 * value) for word, value in plain_product(left, right)]
    bracket = dict(plain_product(left, right))
    for word, value in plain_product(right, left):
        bracket[word] = bracket.get(word, 0) - value
    return [item for item in bracket.items() if item[1]]


@dataclass(frozen=True)
class _Descending:
    """Reverses a sort key."""

    key: tuple

    def __lt__(self, other: _Descending) -> bool:
        return other.key < self.key


def factor_key(factor: Factor) -> tuple:
    """Where a factor of a spread word stands. Fermion annihilators descend, so that c†d†dc has no sign."""
    head, local = factor
    if local is None:
        return head.key
    if not head.family.ladder_ordered:
        return (OTHER, head.key)
    if head.fermionic:
        return (FERMION_CREATOR, head.key) if local[0] else (FERMION_ANNIHILATOR, _Descending(head.key))
    return (BOSON_CREATOR if local[0] else BOSON_ANNIHILATOR, head.key)


def word_key(word: Word) -> tuple:
    """A total order on words that is the same in every process."""
    return (len(word), tuple((factor_key(factor), str(factor[1])) for factor in word))


def spread(word: Word) -> tuple[Word, int]:
    """A word as it is written, creators left, with the sign of that reordering. Other words are stored so."""
    if not is_plain(word):
        return word, 1
    creators: list[Factor] = []
    bosons: list[Factor] = []
    fermions: list[Factor] = []
    others: list[Factor] = []
    swaps = 0
    for site, local in word:
        if not site.family.ladder_ordered:
            others.append((site, local))
            continue
        # Each fermion operator jumps over the annihilators that have been set aside.
        if site.fermionic:
            swaps += len(fermions) * (local[0] + local[1])
        if local[0]:
            creators.append((site, (local[0], 0)))
        if local[1]:
            (fermions if site.fermionic else bosons).append((site, (0, local[1])))
    return (*creators, *bosons, *reversed(fermions), *others), -1 if swaps & 1 else 1


def packed(word: Word) -> tuple[Word, int]:
    """The inverse of ``spread``."""
    if not is_plain(word):
        return word, 1
    locals_: dict[Site, Local] = {}
    for site, local in word:
        locals_[site] = (locals_[site][0], local[1]) if site in locals_ else local
    result = tuple(sorted(locals_.items(), key=lambda factor: factor[0].key))
    return result, spread(result)[1]
