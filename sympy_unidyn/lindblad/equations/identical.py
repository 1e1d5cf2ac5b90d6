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
from ...kernel.sums.ranges import Limit, bound_expr
from ...kernel.words import Terms, Word, add_into
from ...operators.polynomial_reader import SiteOperator, holds_operator, site_operators
from ...scalars.conversion import replace_symbols, to_scalar
from ...scalars.exact import Coefficient
from ...scalars.zero_test import simplified
from .frozen import thawed
from .generator import Bases, Generator

Strand = tuple  # operators that differ only in one index: their species, its position, and the others
Degrees = set[tuple[sp.Dummy, ...]]  # for each term of an expression, the indices that it is summed over
Sizes = tuple[int, ...]  # how many subsystems of each ensemble are written out

_FURTHEST_END = 4  # by which a range may miss 1, N or another index, as in a sum over i < j < k


class NotIdentical(InvalidInput):
    """The subsystems under a sum cannot be exchanged."""


def refusal(term: object, reason: str) -> NotIdentical:
    return NotIdentical(
        f"A sum with a symbolic limit stands for identical subsystems, but {shown(term)} is not symmetric under their "
        f"exchange: {reason}. Give the sum numerical limits, or each kind of subsystem a sum of its own."
    )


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


def _strand(site: Site, position: int) -> Strand:
    return site.species, position, site.index[:position] + site.index[position + 1 :]


def _relabelled(word: Word, sites: list[Site]) -> tuple[Word, int]:
    """The word with its factors on other, distinct sites, and the sign of their reordering."""
    factors = [(site, local) for site, (_, local) in zip(sites, word, strict=True)]
    odd = [site.key for site, local in factors if site.fermionic and site.family.is_odd(local)]
    swaps = sum(x > y for x, y in combinations(odd, 2))
    return tuple(sorted(factors, key=lambda factor: factor[0].key)), (-1) ** swaps


def _moved(site: Site, position: int, number: int) -> Site:
    return Site(site.family, site.name, (*site.index[:position], number, *site.index[position + 1 :]))


class _Template:
    """An expression in which each symbolic sum has an index of its own, and ends at a placeholder for its count."""

    def __init__(self, source: object, expr: sp.Basic, ranges: tuple = ()) -> None:
        self.source = source
        self.counts: dict[sp.Dummy, sp.Expr] = {}  # the count that a bound index runs to, if it names one
        self.placeholders: dict[sp.Dummy, sp.Dummy] = {}
        self.links: list[set] = []  # indices and strands that must be permuted together
        self.sites: set[Site] = set()  # those outside every sum
        self.margin = 0
        self.body, self.limits = self._opened(expr, ranges, frozenset())
        self.degrees = {(*(x.variable for x in self.limits), *d) for d in self._degrees(self.body)}

    def _opened(self, body: sp.Basic, ranges: tuple, bound: frozenset) -> tuple[sp.Basic, list[Limit]]:
        """The body and limits of a sum, the innermost limit first."""
        if not ranges:
            return self._walked(body, bound), []
        variable, lower, upper = ranges[-1]
        index = sp.Dummy(integer=True)
        (start, first), (end, last) = lower.as_coeff_Add(), upper.as_coeff_Add()
        whole = start.is_Integer and end.is_Integer and max(abs(start), abs(end)) <= _FURTHEST_END
        if (
            not whole
            or not (first == 0 or first in bound)
            or (last not in bound and (last == 0 or last.has(*bound)))
        ):
            raise refusal(
                self.source, f"the range {variable, lower, upper} is not (i, 1, N), nor runs between indices"
            )
        self.margin = max(self.margin, abs(int(start)), abs(int(end)))
        self.links.append({index, first, last} & {index, *bound})
        if last not in bound:
            self.counts[index] = last
            upper = end + self.placeholders.setdefault(index, sp.Dummy(integer=True))
        inner = tuple(sp.Tuple(*ends).xreplace({variable: index}) for ends in ranges[:-1])
        body, limits = self._opened(replace_symbols(body, {variable: index}), inner, bound | {index})
        return body, [*limits, Limit(index, lower, upper)]

    def _walked(self, expr: sp.Basic, bound: frozenset) -> sp.Basic:
        """A bound index may label a site, end a range, or be compared with another. Anything else tells sites apart."""
        if isinstance(expr, SiteOperator):
            self._note(expr.site, bound)
            return expr
        indices = expr.free_symbols & bound
        if isinstance(expr, sp.Sum) and (indices or holds_operator(expr)):
            variable, lower, upper = expr.limits[-1]
            inner = bound_expr(expr.function, [Limit(*ends) for ends in expr.limits[:-1]])
            if lower.is_Integer and upper.is_Integer and lower <= upper:
                values = map(sp.Integer, range(lower, upper + 1))
                return self._walked(sp.Add(*(replace_symbols(inner, {variable: x}) for x in values)), bound)
            return bound_expr(*self._opened(inner, expr.limits[-1:], bound))
        if isinstance(expr, sp.KroneckerDelta | sp.Rel) and indices:
            gap = sp.expand(expr.args[0] - expr.args[1])
            if len(indices) == 2 and gap in {x - y for x in indices for y in indices}:
                self.links.append(set(indices))
                return expr
        if indices and (expr.is_Atom or isinstance(expr, sp.Indexed)):
            raise refusal(self.source, "a coefficient depends on the site")
        if expr.is_Atom or not (indices or expr.has(SiteOperator)):
            return expr
        args = [self._walked(arg, bound) for arg in expr.args]
        return expr if args == list(expr.args) else expr.func(*args)

    def _note(self, site: Site, bound: frozenset) -> None:
        positions = [
            k for k, entry in enumerate(site.index) if isinstance(entry, sp.Expr) and entry.free_symbols
        ]
        if not positions:
            self.sites.add(site)
        elif len(positions) > 1 or site.index[positions[0]] not in bound or site.family.continuous:
            raise refusal(
                self.source, "each operator must have one summed index, as it stands, and no free one"
            )
        else:
            self.links.append({site.index[positions[0]], _strand(site, positions[0])})

    def _degrees(self, expr: sp.Basic) -> Degrees:
        if not expr.has(sp.Sum):
            return {()}
        if isinstance(expr, sp.Sum):
            own = tuple(v for v in expr.variables if any(v in link for link in self.links))
            return {own + degrees for degrees in self._degrees(expr.function)}
        parts = [self._degrees(arg) for arg in expr.args]
        if expr.is_Add:
            return set().union(*parts)
        if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
            parts = parts[:1] * int(expr.exp)
        return {tuple(sorted(sum(choice, ()), key=hash)) for choice in product(*parts)}

    def written(self, size_of: Callable[[sp.Dummy], int]) -> Iterator[sp.Basic]:
        """The body at each value of the template's own ranges, with its sums written out."""
        sizes = {holder: sp.Integer(size_of(index)) for index, holder in self.placeholders.items()}
        return self._each(self.body, self.limits, sizes)

    def _each(self, body: sp.Basic, limits: list, values: dict) -> Iterator[sp.Basic]:
        if not limits:
            yield self._written(body, values)
            return
        variable, lower, upper = limits[-1][:3]
        for number in range(lower.xreplace(values), upper.xreplace(values) + 1):
            yield from self._each(body, limits[:-1], values | {variable: sp.Integer(number)})

    def _written(self, expr: sp.Basic, values: dict) -> sp.Basic:
        if isinstance(expr, sp.Sum) and any(expr.variables[0] in link for link in self.links):
            return sp.Add(*self._each(expr.function, list(expr.limits), values))
        if isinstance(expr, sp.Sum) or not expr.has(sp.Sum):
            return expr.xreplace(values)
        return expr.func(*(self._written(arg, values) for arg in expr.args))


class Ensembles:
    """The generator of a model of identical subsystems. Its words are those that stand for all their permutations."""

    def __init__(
        self, H: sp.Expr, channels: tuple[Channel, ...], hbar: sp.Expr, time: sp.Symbol, bases: Bases
    ) -> None:
        self.time, self.bases, self._hbar = time, bases, hbar
        self._coherent = [_Template(term, term) for term in sp.Add.make_args(H)]
        self._dissipative = [
            _Template([c.rate, *dict.fromkeys(c[1:3]), *c.ranges], sp.Tuple(*c[:3]), c.ranges)
            for c in channels
        ]
        model = self._coherent + self._dissipative
        self.counts: list[sp.Expr] = []
        self._ensemble: dict[object, int] = {}  # of each bound index and each strand
        self._group(model)
        self._place, self._explicit = cache(self._find_place), cache(self._write_out)
        self._template = cache(self._read_later)
        self._differences = self._below(degrees for template in model for degrees in template.degrees)
        self._least = max(template.margin + max(map(len, template.degrees)) for template in model)
        self._check_model(model)

    def _group(self, templates: list[_Template], later: bool = False) -> None:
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

    def _read_later(self, expr: sp.Expr) -> _Template:
        self._group([template := _Template(expr, expr)], later=True)
        return template

    def _find_place(self, site: Site) -> tuple[int, int] | None:
        """The ensemble of a site, and the position of the index that numbers it there."""
        for position, entry in enumerate(site.index):
            if (ensemble := self._ensemble.get(_strand(thawed(site), position))) is not None:
                if not isinstance(entry, int) or entry < 1:
                    raise NotIdentical(
                        f"Identical subsystems are numbered 1, 2, …, and {site} is none of them"
                    )
                return ensemble, position
        return None

    def position(self, site: Site) -> int | None:
        """Which index numbers the site among identical ones; None if it is not one of those."""
        return next((k for k in range(len(site.index)) if _strand(site, k) in self._ensemble), None)

    def _below(self, terms: Iterable[tuple[sp.Dummy, ...]]) -> list[Sizes]:
        """The exponents that the counts can have, in terms that are summed over these indices."""
        tops = [Counter(map(self._ensemble.__getitem__, degrees)) for degrees in terms]
        return sorted(
            {x for top in tops for x in product(*(range(top[k] + 1) for k in range(len(self.counts))))}
        )

    def _written(self, template: _Template, sizes: Sizes) -> Iterator[sp.Basic]:
        return template.written(lambda index: sizes[self._ensemble[index]])

    def _generator(self, coherent: list[_Template], dissipative: list[_Template], sizes: Sizes) -> Generator:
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
        size, found = self._least + 1, set()
        swap, cycle = (
            {k: k for k in range(3, size + 1)} | {1: 2, 2: 1},
            {k: k % size + 1 for k in range(1, size + 1)},
        )
        for ensemble, numbers in product(range(len(self.counts)), (swap, cycle)):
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

    def _check_model(self, model: list[_Template]) -> None:
        """Refuse a model that tells its subsystems apart, with the first term that does."""
        for template in model:
            if site := next(filter(lambda site: self.position(site) is not None, template.sites), None):
                raise refusal(template.source, f"it singles out {site}")
            written = sp.Tuple(*self._written(template, self._sample_sizes))
            for site in (operator.site for operator in site_operators(written)):
                if (k := self.position(site)) is not None and not 1 <= site.index[k] <= self._least + 1:
                    raise refusal(template.source, "it runs past the sites 1 to N")
        if unmatched := self._unmatched(self.sample().table()):
            for template in model:
                alone = ([template], []) if template in self._coherent else ([], [template])
                table = self._generator(*alone, self._sample_sizes).table()
                if not unmatched.isdisjoint(self._unmatched(table)):
                    raise refusal(template.source, "it treats some of them differently")

    def representative(self, word: Word) -> tuple[Word, int]:
        """The permutation of a word that stands for all, on the sites 1, 2, …, and its sign: 0 if it can be either."""
        columns: dict[tuple[int, int], list] = {}
        for site, local in word:
            if local is not None and (place := self._place(site)):
                odd = site.fermionic and site.family.is_odd(local)
                columns.setdefault((place[0], site.index[place[1]]), []).append(
                    (_moved(site, place[1], 0).key, local, odd)
                )
        numbers: dict[int, dict[int, int]] = {}
        for ensemble, number in sorted(columns, key=lambda key: sorted(columns[key]), reverse=True):
            numbers.setdefault(ensemble, {})[number] = len(numbers.get(ensemble, ())) + 1
        fermionic = [sorted(column) for column in columns.values() if sum(entry[2] for entry in column) % 2]
        if any(x == y for x, y in combinations(fermionic, 2)):
            return word, 0
        return self._permuted(word, numbers) if numbers else (word, 1)

    def _interpolated(
        self, form_at: Callable[[Sizes], Form], sites: Iterable[Site], least: int, orders: list[Sizes]
    ) -> Form:
        """Σ_α Δ^α f(base) Π C(N - base, α), where f is the form in representatives, and base holds the ``sites``."""
        base = [least] * len(self.counts)
        for site in sites:
            if place := self._place(site):
                base[place[0]] = max(base[place[0]], site.index[place[1]])
        # One base for all ensembles lets the words share the models that are written out.
        start, parts = max(base), []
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
