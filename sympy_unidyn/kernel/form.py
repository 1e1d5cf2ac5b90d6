"""The normal form: a mapping from words to exact coefficients."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cache, cached_property

from ..errors import InvalidInput
from ..families.family import Generator, Local, LocalTerms
from ..garbage import collector_paused
from ..limits import check_size, term_limit
from ..progress import tracked
from ..scalars.conversion import conjugate, scalar_symbols, substitute, to_sympy
from ..scalars.exact import Coefficient, Scalar, from_terms, terms_of, total
from ..scalars.zero_test import simplified
from .bit_products import FEWEST_TERMS, bit_product
from .deltas import deltas_of, solved
from .forecasts import check_pairs
from .powers import HIGH_POWER, power
from .rewriting import ordered, word_product
from .sites import Site
from .words import (
    Composite,
    Factor,
    Terms,
    Word,
    add_into,
    is_odd,
    is_plain,
    plain_commutator,
    plain_product,
    word_key,
    word_sites,
)

_LARGE_PRODUCT = 100_000  # pairs of terms from which a product is worth checking first and tracking


def _total(values: list[Coefficient]) -> Coefficient:
    return total(values) if Scalar in map(type, values) else sum(values)


class Form:
    """An operator in normal order. Immutable; ``terms`` holds no coefficient that cancels term by term.

    ``canonical`` gives the unique representative, and ``is_zero`` is the full zero test.
    """

    def __init__(self, terms: Terms, plain: bool = False) -> None:
        self.terms = terms if all(terms.values()) else {w: value for w, value in terms.items() if value}
        if plain:  # known to the caller, which saves a pass over the words
            self.plain = True

    @staticmethod
    def scalar(value: Coefficient) -> Form:
        return Form({(): value})

    @staticmethod
    def on_site(site: Site, terms: LocalTerms) -> Form:
        products = ((() if local is None else ((site, local),), value) for local, value in terms)
        return Form(dict(products)) if site.plain else Form.of_products(products)

    @staticmethod
    def generator(site: Site, generator: Generator, exponent: int = 1) -> Form:
        if exponent > HIGH_POWER and len(terms := site.family.generator(generator)) > 1:
            return Form.on_site(site, terms) ** exponent
        return Form.on_site(site, site.family.power(generator, exponent))

    @staticmethod
    def of_products(products: Iterable[tuple[Word, Coefficient]]) -> Form:
        """A sum of products of factors that stand in any order."""
        terms: Terms = {}
        for factors, value in products:
            add_into(terms, ordered(factors).items(), value)
        return Form(terms)

    @staticmethod
    def sum(forms: Iterable[Form]) -> Form:
        return Form.of_terms(form.terms.items() for form in forms)

    @staticmethod
    def of_terms(parts: Iterable[Iterable[tuple[Word, Coefficient]]]) -> Form:
        """The sum of many lists of ordered words with their coefficients, in linear time."""
        values: dict[Word, list[Coefficient]] = {}
        limit = max(term_limit(), 1000)
        for part in parts:
            for word, value in part:
                values.setdefault(word, []).append(value)
            if len(values) > limit:
                check_size(len(values), "A sum of operators")
        return Form({word: _total(x) if len(x) > 1 else x[0] for word, x in values.items()})

    @cached_property
    def plain(self) -> bool:
        """Whether this is a polynomial in concrete sites."""
        return all(map(is_plain, self.terms))

    @cached_property
    def sites(self) -> frozenset[Site]:
        if self.plain:
            return frozenset({site for word in self.terms for site, _ in word})
        return frozenset().union(*map(word_sites, self.terms))

    @cached_property
    def symbols(self) -> frozenset:
        """The free SymPy symbols of the coefficients and indices."""
        heads = {head for word in self.terms for head, _ in word}
        return frozenset().union(*(h.symbols for h in heads), *map(scalar_symbols, self.terms.values()))

    @cached_property
    def composites(self) -> frozenset[Composite]:
        return frozenset(head for word in self.terms for head, local in word if local is None)

    @cached_property
    def key(self) -> tuple:
        """A total order on forms that is the same in every process."""
        return tuple(sorted((word_key(word), str(to_sympy(value))) for word, value in self.terms.items()))

    @property
    def is_scalar(self) -> bool:
        return not any(self.terms)

    @property
    def constant(self) -> Coefficient:
        return self.terms.get((), 0)

    @property
    def size(self) -> int:
        """The number of terms when written out."""
        return sum(len(value.terms) if type(value) is Scalar else 1 for value in self.terms.values())

    def __add__(self, other: Form | Coefficient) -> Form:
        terms = self.terms.copy()
        add_into(terms, other.terms.items() if isinstance(other, Form) else [((), other)])
        return Form(terms)

    __radd__ = __add__

    def __neg__(self) -> Form:
        return Form({word: -value for word, value in self.terms.items()})

    def __sub__(self, other: Form | Coefficient) -> Form:
        return self + -other

    def __rsub__(self, other: Coefficient) -> Form:
        return -self + other

    def __rmul__(self, other: Coefficient) -> Form:
        return self if other == 1 else Form({word: value * other for word, value in self.terms.items()})

    def __mul__(self, other: Form | Coefficient) -> Form:
        """Term by term. A product that is bound to pass the size limit is refused before it starts."""
        if not isinstance(other, Form):
            return self.__rmul__(other)
        product = plain_product if self.plain and other.plain else word_product
        limit, pairs = term_limit(), len(self.terms) * len(other.terms)
        terms: Terms = {}
        rows: Iterable = self.terms.items()
        if pairs > _LARGE_PRODUCT:
            if self.sites.isdisjoint(other.sites):
                check_size(pairs, "A product of operators")
            if pairs > limit:
                check_pairs(self.terms, other.terms, product, "A product of operators")
            rows = tracked(rows, "Multiplying")
        if product is plain_product and (quick := bit_product(self, other)) is not None:
            return Form(quick, plain=True)
        for left, x in rows:
            for right, y in other.terms.items():
                weight = x * y
                for word, value in product(left, right):
                    terms[word] = terms[word] + weight * value if word in terms else weight * value
            if len(terms) > limit:
                check_size(len(terms), "A product of operators")
        return Form(terms, plain=product is plain_product)

    def __pow__(self, exponent: int) -> Form:
        return power(self, exponent)

    @cached_property
    def _by_site(self) -> dict[Site | None, list[Word]]:
        """The words that act on each site; under None, those that are odd in fermions."""
        index: dict[Site | None, list[Word]] = {None: []}
        for word in self.terms:
            for site, _ in word:
                index.setdefault(site, []).append(word)
            if is_odd(word):
                index[None].append(word)
        return index

    def commutator(self, other: Form) -> Form:
        """[self, other]. For polynomials the cost follows the pairs of terms that share a site."""
        if not (self.plain and other.plain):
            left_part = self._without_partners_of(other)
            right_part = other._without_partners_of(left_part)
            return left_part * right_part - right_part * left_part
        with collector_paused(min(len(self.terms), len(other.terms))):
            return Form(self._plain_commutator(other), plain=True)

    def _plain_commutator(self, other: Form) -> Terms:
        """Each word of the shorter form meets the words of the longer one on its sites."""
        indexed, walked, sign = (other, self, -1) if len(self.terms) < len(other.terms) else (self, other, 1)
        index, limit = indexed._by_site, term_limit()
        if len(walked.terms) >= FEWEST_TERMS:
            meetings = sum(len(index.get(site, ())) for word in walked.terms for site, _ in word)
            meetings += len(index[None]) * sum(map(is_odd, walked.terms)) if index[None] else 0
            if meetings > max(limit, _LARGE_PRODUCT):
                check_pairs(self.terms, other.terms, plain_commutator, "A commutator")
            if (quick := bit_product(self, other, meetings)) is not None:
                return quick
        terms: Terms = {}
        for right, y in tracked(walked.terms.items(), "Commuting"):
            partners = dict.fromkeys([word for site, _ in right for word in index.get(site, ())])
            if is_odd(right):
                partners.update(dict.fromkeys(index[None]))
            for left in partners:
                if changes := plain_commutator(left, right):
                    add_into(terms, changes, indexed.terms[left] * y * sign)
            if len(terms) > limit:
                check_size(len(terms), "A commutator")
        return terms

    def _without_partners_of(self, other: Form) -> Form:
        """Drop the functions that commute with ``other``, as exp(H) does with H, though no rule moves its terms."""
        if len(other.terms) < 2 or not self.composites:
            return self
        partners = {factor for factor in self.composites if factor.commutes_with(other)}
        return Form({w: x for w, x in self.terms.items() if not all(head in partners for head, _ in w)})

    def anticommutator(self, other: Form) -> Form:
        return self * other + other * self

    def _map_factors(
        self, factor_image: Callable[[Factor], Form], scalar_image: Callable, reverse: bool = False
    ) -> Form:
        images: dict[Factor, Form] = {}
        products = []
        for word, value in self.terms.items():
            product = Form.scalar(1)
            for factor in reversed(word) if reverse else word:
                if factor not in images:
                    images[factor] = factor_image(factor)
                product = product * images[factor]
            products.append(product * scalar_image(value))
        return Form.sum(products)

    def adjoint(self) -> Form:
        def image(factor: Factor) -> Form:
            head, local = factor
            return Form(head.adjoint()) if local is None else Form.on_site(head, head.family.adjoint(local))

        factors = {factor for word in self.terms for factor in word} if self.plain else ()
        images = {(site, local): site.family.adjoint(local) for site, local in factors}
        if not self.plain or any(len(terms) != 1 or terms[0][1] != 1 for terms in images.values()):
            return self._map_factors(image, conjugate, reverse=True)
        # Each monomial turns into one other, so the sites keep their order, at the sign of reversing the odd ones.
        new = {factor: (factor[0], terms[0][0]) for factor, terms in images.items()}
        odd = {factor for factor in factors if is_odd((factor,))}
        conjugated = cache(conjugate)
        return Form(
            {
                tuple(map(new.__getitem__, word)): conjugated(-x if len(odd.intersection(word)) & 2 else x)
                for word, x in self.terms.items()
            },
            plain=True,
        )

    def substituted(self, mapping: Mapping) -> Form:
        """Put SymPy expressions in for symbols, in coefficients and indices."""

        def image(factor: Factor) -> Form:
            head, local = factor
            if local is not None:
                return Form.on_site(head.substituted(mapping), ((local, 1),))
            return Form(head.terms if head.symbols.isdisjoint(mapping) else head.substituted(mapping))

        return self._map_factors(image, lambda value: substitute(value, mapping))

    def mapped(self, local_image: Callable[[Site, Local], Form]) -> Form:
        """The homomorphism that sends each site's monomial to a form, also inside functions and sums."""

        def image(factor: Factor) -> Form:
            head, local = factor
            if local is None:
                return Form(head.mapped(lambda form: form.mapped(local_image)))
            return local_image(head, local)

        return self._map_factors(image, lambda value: value)

    def rebased(self, basis_of: Callable[[Site], str | None]) -> Form:
        """The same operator with each site in the basis ``basis_of(site)``; None keeps it."""

        def target(site: Site) -> Site:
            basis = basis_of(site)
            return site if basis is None else site.in_basis(basis)

        def image(site: Site, local: Local) -> Form:
            new = target(site)
            return Form.on_site(new, new.family.spelled(site.family.powers(local)))

        return self if all(target(site) is site for site in self.sites) else self.mapped(image)

    def canonical(self) -> Form:
        """Apply deltas, cancel fractions, and drop coefficients that are provably zero."""
        if Scalar not in map(type, self.terms.values()):
            return self
        form = self._deltas_applied()
        changed = {key: new for key, x in form._coefficients.items() if (new := simplified(x)) is not x}
        return Form({w: changed.get(id(x), x) for w, x in form.terms.items()}) if changed else form

    @property
    def _coefficients(self) -> dict[int, Coefficient]:
        """Each coefficient once, by its ``id``: many words may share one."""
        return dict(zip(map(id, self.terms.values()), self.terms.values(), strict=True))

    def is_zero(self) -> bool:
        return not self.terms or not self.canonical().terms

    def _deltas_applied(self) -> Form:
        """Use each term's deltas to substitute in the rest of it: δ_ij a_j becomes δ_ij a_i."""
        monomials = {monomial for value in self._coefficients.values() for monomial in terms_of(value)}
        deltas = {monomial: found for monomial in monomials if (found := deltas_of(monomial))}
        if not deltas:
            return self
        parts = []
        for word, value in self.terms.items():
            for monomial, number in terms_of(value).items():
                found = deltas.get(monomial, frozenset())
                term = Form({word: from_terms({monomial - found: number})})
                product, values = solved(found)
                new = term
                if product and not term.symbols.isdisjoint(values):
                    # A term that is singular where its delta holds stays as written.
                    with suppress(InvalidInput):
                        new = term.substituted(values)
                # Reordering under the substitution can give new deltas.
                parts.append(term * product if new == term else (new * product)._deltas_applied())
        return Form.sum(parts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Form) and self.terms == other.terms

    @cached_property
    def _hash(self) -> int:
        return hash(frozenset(self.terms.items()))

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        return f"Form({self.terms})"
