"""Identical subsystems whose number is a symbol.

The model is written out for a few small numbers of subsystems. Once every word is replaced by the one that stands for
all its permutations, each coefficient is a polynomial in those numbers, whose degree is that of the nested sums.
Newton's forward differences then give it exactly, however the sums were spelled.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache
from itertools import combinations, product
from math import comb, prod

import sympy as sp
from gmpy2 import mpq

from ...errors import InvalidInput, shown
from ...expressions.dissipators import Channel
from ...expressions.writing import word_expr
from ...kernel.form import Form
from ...kernel.sites import Site
from ...kernel.words import Terms, Word, add_into
from ...operators.polynomial_reader import holds_operator, site_operators
from ...scalars.conversion import to_scalar
from ...scalars.exact import Coefficient
from ...scalars.zero_test import simplified
from .frozen import thawed
from .generator import Bases, Generator
from .templates import NotIdentical, Template, refusal, strand_of

Sizes = tuple[int, ...]  # how many subsystems of each ensemble are written out


def _operator_sums(expr: sp.Basic) -> list[sp.Sum]:
    return [part for part in expr.atoms(sp.Sum) if holds_operator(part)]


def has_symbolic_count(H: sp.Expr, channels: tuple[Channel, ...]) -> bool:
    sums = _operator_sums(sp.Tuple(H, *(part for channel in channels for part in channel[1:3])))
    ends = {
        end
        for part in sums
        for limit in part.limits
        for end in limit[1:]
        if end.free_symbols & part.free_symbols
    }
    return bool(ends) or any(channel.ranges for channel in channels)


def _relabelled(word: Word, sites: list[Site]) -> tuple[Word, int]:
    """The word with its factors on other, distinct sites, and the sign of their reordering."""
    factors = [(site, local) for site, (_, local) in zip(sites, word, strict=True)]
    odd = [site.key for site, local in factors if site.fermionic and site.family.is_odd(local)]
    swaps = sum(x > y for x, y in combinations(odd, 2))
    return tuple(sorted(factors, key=lambda factor: factor[0].key)), (-1) ** swaps


def _moved(site: Site, position: int, number: int) -> Site:
    return Site(site.family, site.name, (*site.index[:position], number, *site.index[position + 1 :]))


class Ensembles:
    """The generator of a model of identical subsystems. Its words are those that stand for all their permutations."""

    def __init__(
        self, H: sp.Expr, channels: tuple[Channel, ...], hbar: sp.Expr, time: sp.Symbol, bases: Bases
    ) -> None:
        self.time, self.bases, self._hbar = time, bases, hbar
        self._coherent = [Template(term, term) for term in sp.Add.make_args(H)]
        self._dissipative = [
            Template([c.rate, *dict.fromkeys(c[1:3]), *c.ranges], sp.Tuple(*c[:3]), c.ranges)
            for c in channels
        ]
        model = self._coherent + self._dissipative
        self.counts: list[sp.Expr] = []
        self._ensemble: dict[object, int] = {}  # of each bound index and each strand
        self._group(model)
        from_zero = {self._ensemble[index] for template in model for index in template.from_zero}
        self._first = [
            int(k not in from_zero) for k in range(len(self.counts))
        ]  # the number of each first site
        self._place, self._explicit = cache(self._find_place), cache(self._write_out)
        self._template = cache(self._read_later)
        self._differences = self._below(degrees for template in model for degrees in template.degrees)
        self._least = max(template.margin + max(map(len, template.degrees)) for template in model)
        self._check_model(model)

    def _group(self, templates: list[Template], later: bool = False) -> None:
        """Number each ensemble of linked indices and strands. Those that come ``later`` must join one of the model."""
        groups: list[set] = []
        for link in (link for template in templates for link in template.links):
            touching = [group for group in groups if not group.isdisjoint(link)]
            groups = [group for group in groups if group.isdisjoint(link)] + [link.union(*touching)]
        for group in groups:
            counts = [(count, t) for t in templates for index, count in t.counts.items() if index in group]
            known = {self._ensemble[member] for member in group if member in self._ensemble}
            count = self.counts[min(known)] if known else counts[0][0]
            for other, template in counts:
                if other != count or len(known) > 1:
                    raise refusal(
                        template.source,
                        f"its subsystems are counted to {count} in one sum and to {other} in another"
                        if other != count
                        else "it pairs subsystems that the model does not",
                    )
            if not known and later:
                if count not in self.counts or any(isinstance(member, tuple) for member in group):
                    raise NotIdentical(
                        f"{shown(counts[0][1].source)} sums over subsystems that the model does not hold"
                    )
                known = {self.counts.index(count)}
            elif not known:
                self.counts.append(count)
            self._ensemble |= dict.fromkeys(group, min(known, default=len(self.counts) - 1))

    def _read_later(self, expr: sp.Expr) -> Template:
        self._group([template := Template(expr, expr)], later=True)
        self._check_range(template)
        return template

    def _numbers(self, ensemble: int, size: int) -> range:
        return range(self._first[ensemble], self._first[ensemble] + size)

    def _check_range(self, template: Template) -> None:
        written = sp.Tuple(*self._written(template, self._sample_sizes))
        for site in {operator.site for operator in site_operators(written)} - template.sites:
            if (k := self.position(site)) is not None:
                numbers = self._numbers(self._ensemble[strand_of(site, k)], self._least + 1)
                if site.index[k] not in numbers:
                    raise refusal(
                        template.source, f"it runs past the sites {('0 to N - 1', '1 to N')[numbers[0]]}"
                    )

    def _find_place(self, site: Site) -> tuple[int, int] | None:
        """The ensemble of a site, and the position of the index that numbers it there."""
        for position, entry in enumerate(site.index):
            if (ensemble := self._ensemble.get(strand_of(thawed(site), position))) is not None:
                first = self._first[ensemble]
                if not isinstance(entry, int) or entry < first:
                    raise NotIdentical(
                        f"Identical subsystems are numbered {first}, {first + 1}, …, and {site} is none of them"
                    )
                return ensemble, position
        return None

    def position(self, site: Site) -> int | None:
        """Which index numbers the site among identical ones; None if it is not one of those."""
        return next((k for k in range(len(site.index)) if strand_of(site, k) in self._ensemble), None)

    def needs(self, sites: Iterable[Site]) -> dict[sp.Expr, int]:
        """For each count, the least value at which these sites exist."""
        least = dict.fromkeys(self.counts, 0)
        for site in sites:
            if place := self._place(site):
                count = self.counts[place[0]]
                least[count] = max(least[count], site.index[place[1]] + 1 - self._first[place[0]])
        return least

    def _below(self, terms: Iterable[tuple[sp.Dummy, ...]]) -> list[Sizes]:
        """The exponents that the counts can have, in terms that are summed over these indices."""
        tops = [Counter(map(self._ensemble.__getitem__, degrees)) for degrees in terms]
        return sorted(
            {x for top in tops for x in product(*(range(top[k] + 1) for k in range(len(self.counts))))}
        )

    def _written(self, template: Template, sizes: Sizes) -> Iterator[sp.Basic]:
        return template.written(lambda index: sizes[self._ensemble[index]])

    def _generator(self, coherent: list[Template], dissipative: list[Template], sizes: Sizes) -> Generator:
        H = sp.Add(*(term for template in coherent for term in self._written(template, sizes)))
        channels = tuple(
            Channel(*parts) for template in dissipative for parts in self._written(template, sizes)
        )
        return Generator(H, channels, self._hbar, self.time, self.bases)

    def _write_out(self, sizes: Sizes) -> Generator:
        return self._generator(self._coherent, self._dissipative, sizes)

    @property
    def _sample_sizes(self) -> Sizes:
        return (self._least + 1,) * len(self.counts)

    def sample(self) -> Generator:
        """The model with enough subsystems to show every kind of term."""
        return self._explicit(self._sample_sizes)

    def sampled(self, expr: sp.Expr) -> Form:
        """An operator that must be symmetric, on the subsystems of ``sample``."""
        template = self._template(expr)
        form = self.bases.read(*self._written(template, self._sample_sizes))
        if any(map(self._place, template.sites)) or self._unmatched({(w,): x for w, x in form.terms.items()}):
            raise refusal(expr, "it treats some of them differently")
        return form

    def _unmatched(self, table: dict[tuple[Word, ...], Coefficient]) -> set[tuple[Word, ...]]:
        """The entries that a swap or a cycle of some ensemble changes. Those two generate every permutation."""
        found = set()
        for ensemble, length in product(range(len(self.counts)), (2, self._least + 1)):
            old = self._numbers(ensemble, self._least + 1)
            numbers = dict(zip(old, [*old[1:length], old[0], *old[length:]], strict=True))
            for words, value in table.items():
                images = [self._permuted(word, {ensemble: numbers}) for word in words]
                image = table.get(tuple(word for word, _ in images), 0) * prod(sign for _, sign in images)
                if simplified(image - value):
                    found |= {words, tuple(word for word, _ in images)}
        return found

    def _permuted(self, word: Word, numbers: dict[int, dict[int, int]]) -> tuple[Word, int]:
        """A site that has no new number goes to one that no model holds."""
        sites = []
        for site, local in word:
            if local is None:
                raise InvalidInput(
                    f"moment_equations needs polynomials in the operators, not {shown(word_expr(word)[0])}"
                )
            place = self._place(site)
            moves = place is not None and place[0] in numbers
            sites.append(
                _moved(site, place[1], numbers[place[0]].get(site.index[place[1]], 10**9))
                if place and moves
                else site
            )
        return _relabelled(word, sites)

    def _check_model(self, model: list[Template]) -> None:
        """Refuse a model that tells its subsystems apart, with the first term that does."""
        for template in model:
            if site := next(filter(lambda site: self.position(site) is not None, template.sites), None):
                raise refusal(template.source, f"it singles out {site}")
            self._check_range(template)
        if unmatched := self._unmatched(self.sample().table()):
            for template in model:
                alone = ([template], []) if template in self._coherent else ([], [template])
                table = self._generator(*alone, self._sample_sizes).table()
                if not unmatched.isdisjoint(self._unmatched(table)):
                    raise refusal(template.source, "it treats some of them differently")

    def representative(self, word: Word) -> tuple[Word, int]:
        """The permutation of a word that stands for all, on the first sites, and its sign: 0 if it can be either."""
        columns: dict[tuple[int, int], list] = {}
        for site, local in word:
            if local is not None and (place := self._place(site)):
                odd = site.fermionic and site.family.is_odd(local)
                columns.setdefault((place[0], site.index[place[1]]), []).append(
                    (_moved(site, place[1], 0).key, local, odd)
                )
        numbers: dict[int, dict[int, int]] = {}
        for ensemble, number in sorted(columns, key=lambda key: sorted(columns[key]), reverse=True):
            numbers.setdefault(ensemble, {})[number] = len(numbers.get(ensemble, ())) + self._first[ensemble]
        fermionic = [sorted(column) for column in columns.values() if sum(entry[2] for entry in column) % 2]
        if any(x == y for x, y in combinations(fermionic, 2)):
            return word, 0
        return self._permuted(word, numbers) if numbers else (word, 1)

    def _interpolated(
        self, form_at: Callable[[Sizes], Form], sites: Iterable[Site], least: int, orders: list[Sizes]
    ) -> Form:
        """Σ_α Δ^α f(base) Π C(N - base, α), where f is the form in representatives, and base holds the ``sites``."""
        # One base for all ensembles lets the words share the models that are written out.
        start, parts = max([least, *self.needs(sites).values()]), []
        for steps in orders:
            terms: Terms = {}
            for word, value in form_at(tuple(start + step for step in steps)).terms.items():
                add_into(terms, [self.representative(word)], value)
            parts.append(Form(terms) * _newton_weight(tuple(self.counts), start, steps, tuple(orders)))
        return Form.sum(parts).canonical()

    def applied(self, observable: Form) -> Form:
        return self._interpolated(
            lambda sizes: self._explicit(sizes).applied(observable),
            observable.sites,
            self._least,
            self._differences,
        )

    def combined(self, exprs: list[sp.Expr], build: Callable[..., Form]) -> Form:
        """``build`` of the forms of some operators, which may hold sums. It must be linear in each."""
        templates = list(map(self._template, exprs))
        terms = [sum(choice, ()) for choice in product(*(template.degrees for template in templates))]

        def form_at(sizes: Sizes) -> Form:
            return build(*(self.bases.read(*self._written(template, sizes)) for template in templates))

        sites = (site for template in templates for site in template.sites)
        return self._interpolated(
            form_at, sites, max(t.margin for t in templates) + max(map(len, terms)), self._below(terms)
        )

    def read(self, expr: sp.Expr) -> Form:
        return self.combined([expr], lambda form: form)


@lru_cache(maxsize=1 << 10)
def _newton_weight(
    counts: tuple[sp.Expr, ...], start: int, steps: Sizes, orders: tuple[Sizes, ...]
) -> Coefficient:
    """The weight of f(start + steps) in the interpolation over ``orders``."""
    weight = 0
    for order in orders:
        term = 1
        for count, n, k in zip(counts, order, steps, strict=True):
            binomial = prod((to_scalar(count) - start - j) * mpq(1, j + 1) for j in range(n))
            term = term * binomial * (comb(n, k) * (-1) ** ((n - k) % 2))
        weight = weight + term
    return weight
