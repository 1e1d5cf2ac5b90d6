"""Ways to write a sum as a few terms, each of which may then be short."""

from collections.abc import Iterator
from functools import partial
from itertools import chain

from flint import fmpq_mpoly

from ...scalars.arithmetic import content
from ...scalars.conversion import atom_symbols
from .fourier import Factor, Fourier, Series, Term, added
from .variables import Key, Motion

Columns = tuple[int, ...]
Split = list[Term]


def _negated(series: Series) -> Series:
    return {key: -x for key, x in series.items()}


def _flipped(key: Key, columns: Columns) -> Key:
    return tuple(-n if k in columns else n for k, n in enumerate(key))


def _grouped(series: Series, columns: Columns) -> list[Series]:
    groups: dict[Key, Series] = {}
    for key, x in series.items():
        groups.setdefault(tuple(key[k] for k in columns), {})[key] = x
    return list(groups.values())


def _paired(series: Series, flip: Columns, by: Columns) -> list[Series]:
    """A cosine and a sine part for each angle in ``flip``, and for each power of the rest of ``by``."""
    groups: dict[Key, Series] = {}
    for key, x in series.items():
        mirror = _flipped(key, flip)
        groups.setdefault(max(tuple(key[k] for k in by), tuple(mirror[k] for k in by)), {})[key] = x / 2
    parts = []
    for half in groups.values():
        mirrored = {_flipped(key, flip): x for key, x in half.items()}
        lone = len({tuple(key[k] for k in by) for key in half}) == 1
        parts += (
            [added([half, half])] if lone else [added([half, mirrored]), added([half, _negated(mirrored)])]
        )
    return [part for part in parts if part]


def _at_origin(series: Series, columns: Columns, half_turn: bool = False) -> Series:
    """The sum with the angles of these columns put to 0, or their one angle to π."""
    step = int(content(key[columns[0]] for key in series)) if half_turn else 0
    return added(
        {
            tuple(0 if k in columns else n for k, n in enumerate(key)): -x
            if step and key[columns[0]] // step % 2
            else x
        }
        for key, x in series.items()
    )


def _by_coefficient(series: Series, fourier: Fourier) -> list[Series]:
    """One part for each coefficient, up to a number."""
    groups: dict[frozenset, Series] = {}
    for key, x in series.items():
        groups.setdefault(frozenset(fourier.constant(x).powers.items()), {})[key] = x
    return list(groups.values())


def _by_monomial(series: Series, fourier: Fourier) -> list[Series]:
    """One part for each function that multiplies a product of symbols, up to a number."""
    i = fourier.variables.i_index
    functions: dict[tuple, list] = {}
    for key, x in series.items():
        for powers, number in x.terms():
            functions.setdefault(powers[:i] + powers[i + 1 :], []).append((key, powers, number))
    groups: dict[tuple, dict[Key, dict]] = {}
    for rows in functions.values():
        group = groups.setdefault(tuple((key, powers[i], x / rows[0][2]) for key, powers, x in rows), {})
        for key, powers, number in rows:
            group.setdefault(key, {})[powers] = number
    from_dict = fourier.ring.context.from_dict
    return [{key: from_dict(terms) for key, terms in group.items()} for group in groups.values()]


class Splitter:
    """The splits of the sums of one scalar."""

    def __init__(self, fourier: Fourier) -> None:
        self._fourier, self._variables = fourier, fourier.variables
        self._all = tuple(range(len(self._variables.units)))
        self._symbols = [
            {str(s) for atom, _ in unit for s in atom_symbols(atom)} for unit in self._variables.units
        ]
        self._products: dict[Factor, list[Term]] = {}

    def _terms(self, parts: list[Series]) -> Split:
        return [self._fourier.term(part) for part in parts]

    def _moving(self, series: Series, *motions: Motion) -> Columns:
        first = next(iter(series))
        return tuple(
            k for k in self._variables.columns(*motions) if any(key[k] != first[k] for key in series)
        )

    def plain(self, factor: Factor) -> list[Split]:
        """Line by line: in cos and sin, in cosh and sinh, and in exponentials."""
        series = factor.series
        flips = (self._moving(series, motion) for motion in (Motion.CIRCULAR, Motion.HYPERBOLIC))
        options = [_paired(series, flip, self._all) for flip in flips if flip]
        options.append(_grouped(series, self._all))
        return [self._terms(parts) for parts in options if len(parts) > 1]

    def _column_sets(self, series: Series) -> tuple[list[Columns], list[Columns]]:
        """Columns that make up one angle, and columns that share a symbol, such as a time."""
        moving = self._moving(series, *Motion)
        angles: dict[tuple, Columns] = {}
        for k in moving:
            column = [key[k] for key in series]
            step = content(column) * (1 if next(filter(None, column)) > 0 else -1)
            kind = (self._variables.motions[k], *(n / step for n in column))
            angles[kind] = (*angles.get(kind, ()), k)
        names = sorted(set().union(*(self._symbols[k] for k in moving)))
        shared = (tuple(k for k in moving if name in self._symbols[k]) for name in names)
        return list(angles.values()), [
            c for c in dict.fromkeys([*shared, moving]) if c not in angles.values()
        ]

    def searched(self, factor: Factor) -> Iterator[Split]:
        """Every other split that is worth a look."""
        series, fourier = factor.series, self._fourier
        circular, hyperbolic = (
            self._moving(series, motion) for motion in (Motion.CIRCULAR, Motion.HYPERBOLIC)
        )
        angles, shared = self._column_sets(series)
        real = fourier.conjugate(series) == series
        options = [_by_coefficient(series, fourier), _by_monomial(series, fourier)]
        for columns in dict.fromkeys([*angles, *shared, self._moving(series, Motion.DECAY, Motion.OPAQUE)]):
            flip = tuple(k for k in columns if k in circular) or tuple(k for k in columns if k in hyperbolic)
            options.append(_paired(series, flip, columns))
            if flip and not (real and flip[0] in circular):
                options.append(_grouped(series, columns))
        if not real:
            half = {key: x / 2 for key, x in series.items()}
            mirror = fourier.conjugate(half)
            options.append([added([half, mirror]), added([half, _negated(mirror)])])
        seen = set()
        for parts in options:
            if len(parts) > 1 and all(parts) and (name := tuple(sorted(map(repr, parts)))) not in seen:
                seen.add(name)
                yield (split := self._terms(parts))
                yield from self._gathered(parts, split)
        yield from self._offsets(series, angles, shared)
        for columns in angles if len(angles) > 2 else ():
            yield from self._peeled(series, columns[0])

    def _peeled(self, series: Series, column: int) -> Iterator[Split]:
        """The lines that hold one angle, apart from the others, if they are cos(x) f; and with cos(x) - 1 for cos(x).

        Here x may be a sum of angles, as in the delay τ + T of a stimulated echo.
        """
        fourier = self._fourier
        part = {key: x for key, x in series.items() if key[column]}
        if len(part) == len(series) or len(part) < 3:
            return
        term, rest = fourier.term(part), {key: x for key, x in series.items() if not key[column]}
        for product in self.products(next(f for f in term.powers if f.moves))[:1]:
            holders = [f for f in product.powers if any(key[column] for key in f.series)]
            if len(holders) == 1 and product.powers[holders[0]] == 1 and len(holders[0].series) == 2:
                yield [term, fourier.term(rest)]
                others = term._replace(powers={f: n for f, n in term.powers.items() if not f.moves})
                others = others.times(product).times(fourier.one._replace(powers={holders[0]: 1}), -1)
                start = fourier.product(fourier.expanded(others), _at_origin(holders[0].series, self._all))
                if start and (remainder := added([rest, start])):
                    yield self._terms([added([part, _negated(start)]), remainder])

    def _gathered(self, parts: list[Series], split: Split) -> Iterator[Split]:
        """The same split, with the parts joined that share their longest sum."""
        groups: dict[object, list[Series]] = {}
        for number, (part, term) in enumerate(zip(parts, split, strict=True)):
            longest = max((f for f in term.powers if f.moves), key=lambda f: (f.size, f.name), default=number)
            groups.setdefault(longest, []).append(part)
        if 1 < len(groups) < len(parts):
            yield self._terms([added(group) for group in groups.values()])

    def _offsets(self, series: Series, angles: list[Columns], shared: list[Columns]) -> Iterator[Split]:
        """f(0) + (f - f(0)) and the like, where the second part has factors, as in 1 - sin²."""
        opaque = set(self._variables.columns(Motion.OPAQUE))
        for columns in chain(shared, angles):
            if opaque.intersection(columns) or all(any(key[k] for k in columns) for key in series):
                continue
            start = _at_origin(series, columns)
            offsets = [start, _at_origin(series, columns, True)] if columns in angles else [start]
            for offset in offsets + [_negated(start)] * (len(start) == 1):
                if offset and (rest := added([series, _negated(offset)])):
                    term = self._fourier.term(rest)
                    if any(not f.moves or len(f.series) == 2 or self.products(f) for f in term.powers):
                        yield [self._fourier.term(offset), term]

    def products(self, factor: Factor) -> list[Term]:
        """The sum as a product of shorter ones, in the ways that were found."""
        if factor not in self._products:
            self._products[factor] = []
            if len(factor.series) > 2:
                found = self._fourier.factors(factor.series) or self._hidden_factors(factor.series)
                self._products[factor] = [] if found is None else self._joined(found, factor)
        return self._products[factor]

    def _hidden_factors(self, series: Series) -> Term | None:
        """Factors that an equation hides from FLINT, as in (W cos + D sin)² with W² = D² + w².

        They may show once w² is written as W² - D², and once iD is the variable in place of D.
        """
        gens, i = self._fourier.ring.gens, self._variables.i_index
        degrees = [max(column) for column in zip(*(x.degrees() for x in series.values()), strict=True)]
        variants = [series]
        for root, relation in self._variables.relations.items():
            for k, degree in enumerate(relation.degrees() if degrees[root] and root != i else ()):
                slope = relation.derivative(k).derivative(k) / 2
                if degree == 2 and k != root and degrees[k] > 1 and slope.is_constant():
                    variants.append(
                        {key: _lowered(x, gens[k], k, relation / slope) for key, x in series.items()}
                    )

        def turned(k: int, sign: int, p: fmpq_mpoly) -> fmpq_mpoly:
            return p.compose(*(x * gens[i] * sign if j == k else x for j, x in enumerate(gens))) % (
                gens[i] ** 2 + 1
            )

        for variant in variants:
            if variant is not series and (found := self._fourier.factors(variant)):
                return found
            rows = [powers for x in variant.values() for powers in x.monoms()] if degrees[i] else []
            for k in range(len(gens)):
                if k != i and len({(powers[k] + powers[i]) % 2 for powers in rows}) == 1 and degrees[k]:
                    real = {key: turned(k, 1, x) for key, x in variant.items()}
                    if found := self._fourier.factors(real, partial(turned, k, -1)):
                        return found
                    break
        return None

    def _multiplied(self, term: Term, first: Factor, second: Factor) -> Term:
        """The term with two sums as one. Their powers have the same sign."""
        fourier, count = self._fourier, min(term.powers[first], term.powers[second], key=abs)
        both = fourier.term(fourier.product(first.series, second.series))
        return term.times(fourier.one._replace(powers={first: 1, second: 1}), -count).times(both, count)

    def without_conjugate_pairs(self, term: Term) -> Term:
        """With conjugate factors multiplied together, which frees them of i."""
        fourier = self._fourier
        for factor in [f for f in term.powers if f.moves]:
            (mirror,) = (f for f in fourier.term(fourier.conjugate(factor.series)).powers if f.moves)
            if mirror is not factor and term.powers.get(factor, 0) * term.powers.get(mirror, 0) > 0:
                term = self._multiplied(term, factor, mirror)
        return term

    def _joined(self, product: Term, whole: Factor) -> list[Term]:
        """The product with conjugate factors multiplied together, and also with sin x cos x as sin 2x."""
        fourier, found = self._fourier, [self.without_conjugate_pairs(product)]
        while len(found) < 6:
            sums = sorted(
                (f for f in found[-1].powers if f.moves and f.size < 8), key=lambda f: (f.size, f.name)
            )
            pairs = ((x, y) for j, x in enumerate(sums) for y in sums[j + 1 :] if len(x.series) == 2)
            pair = next((p for p in pairs if len(fourier.product(p[0].series, p[1].series)) == 2), None)
            if pair is None:
                break
            found.append(self._multiplied(found[-1], *pair))
        return [term for term in found if whole not in term.powers]


def _lowered(p: fmpq_mpoly, x: fmpq_mpoly, index: int, monic: fmpq_mpoly) -> fmpq_mpoly:
    """The remainder of p by a polynomial that is monic and quadratic in the generator x."""
    while (degree := p.degrees()[index]) > 1:
        p -= p // x**degree * x ** (degree - 2) * monic
    return p
