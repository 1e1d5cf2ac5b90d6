"""The cheapest way to write a normal form, by a beam search over the splits of its sums.

Costs follow ``count_ops``, but are counted on plain trees: only the winner becomes an expression.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import sympy as sp
from gmpy2 import mpq

from ...allowance import TooLarge, allowance, spend
from ...scalars.conversion import rational, to_sympy
from ...scalars.exact import HALF, IMAGINARY
from ...scalars.short_forms import compact, factors_of, power_expr
from .fourier import Factor, Fourier, Term
from .splits import Split, Splitter
from .variables import Key, Motion, power_cost

_BEAM = 3  # the splits of a sum, best first by their plain cost, that are searched further
_DEEPEST = 6
_FEW_LINES = 6  # a longer sum is never as short as a product of waves
_FEW_PHASES = 6  # of a divisor, each of which is tried as its origin
_SHORT = 16  # operations of a form that is not worth a deep search
_BRACKET = 0.4  # breaks ties in favour of products: sin²(x/2) does not lose digits as 1 - cos x does


class Piece(NamedTuple):
    """A factor of a product. ``cost`` counts its operations, and the one that joins it to the product."""

    cost: float
    imaginary: bool
    write: Callable[[], sp.Expr]


class Product(NamedTuple):
    number: mpq
    turns: int
    pieces: tuple[Piece, ...]

    def cost(self, scale: mpq = 1) -> float:
        number = self.number / scale
        digits = (abs(number.numerator) != 1) + (number.denominator != 1)
        if not self.pieces and not self.turns:
            return 1 + (number.denominator != 1)
        return sum(piece.cost for piece in self.pieces) + self.turns + digits

    @property
    def rank(self) -> tuple[bool, float]:
        """A form without i beats any that holds one."""
        return any(piece.imaginary for piece in self.pieces), self.cost()

    def times(self, other: "Product", power: int = 1) -> "Product":
        half_turns, turns = divmod(self.turns + other.turns * power, 2)
        number = self.number * other.number**power * (-1 if half_turns % 2 else 1)
        pieces = other.pieces if power == 1 else tuple(_raised(piece, power) for piece in other.pieces)
        return Product(number, turns, self.pieces + pieces)

    def written(self, scale: mpq = 1) -> sp.Expr:
        factors = [rational(self.number / scale), sp.I**self.turns, *(piece.write() for piece in self.pieces)]
        return sp.Mul(*factors)


def _raised(piece: Piece, power: int) -> Piece:
    if power == 1:
        return piece
    return Piece(piece.cost + (power != -1), piece.imaginary, lambda: piece.write() ** power)


def _negated(piece: Piece) -> Piece:
    return piece._replace(write=lambda: -piece.write())


def _summed(products: list[Product], outer: mpq) -> Product:
    """The sum, with the number taken out that leaves the fewest beside the terms and the ``outer`` number."""
    turns = min(product.turns for product in products)
    products = [product._replace(turns=product.turns - turns) for product in products]

    def cost(scale: mpq) -> float:
        return sum(product.cost(scale) for product in products) + Product(outer * scale, 0, ()).cost() / 2

    scale = min(dict.fromkeys([1 / abs(outer), *(abs(product.number) for product in products[:6])]), key=cost)
    negative = sum(product.number < 0 for product in products) * 2 - len(products)
    simplest = min(products, key=Product.cost)
    # 1 - cos x keeps its sign. Any other tie leaves the factor in front positive.
    led = not simplest.pieces and all(abs(product.number) <= abs(simplest.number) for product in products)
    if negative > 0 or (not negative and (simplest.number if led else outer) < 0):
        scale = -scale
    imaginary = any(product.turns or product.rank[0] for product in products)
    total = _BRACKET + sum(product.cost(scale) for product in products)
    return Product(
        scale, turns, (Piece(total, imaginary, lambda: sp.Add(*(p.written(scale) for p in products))),)
    )


class Search:
    """Writes the terms of one scalar. Once ``effort`` is spent, sums that remain are written line by line."""

    def __init__(self, fourier: Fourier) -> None:
        self._fourier, self._variables, self._splitter = fourier, fourier.variables, Splitter(fourier)
        self._plain = cache(self._splitter.plain)
        self._searched = cache(lambda factor: list(self._splitter.searched(factor)))
        self._polynomial, self._wave = cache(self._find_polynomial), cache(self._find_wave)
        self._waves = cache(self._find_waves)
        self._monomials: dict[tuple, Product] = {}
        self._norm = cache(fourier.norm)
        self._known: dict[tuple, Product] = {}
        self._radicals: dict[Factor, tuple[int, Term]] = {}
        for k, relation in self._variables.relations.items():
            generator = fourier.ring.gens[k]
            if k != self._variables.i_index and relation.degrees()[k] == 2:
                (factor,) = fourier.constant(generator).powers
                self._radicals[factor] = k, fourier.constant(generator**2 - relation)

    def shortest(self, term: Term, effort: float) -> sp.Expr:
        """Ever wider searches, for as long as the effort, a share of the size limit, lasts."""
        found: list[Product] = []
        with suppress(TooLarge), allowance(effort):
            if any(factor.moves and power < 0 for factor, power in term.powers.items()):
                term = self._splitter.without_conjugate_pairs(term)  # a quotient comes fully factored
            for depth, beam in ((0, 0), (1, 1), (_DEEPEST, 1), (_DEEPEST, _BEAM)):
                found.append(self._product(term, depth, beam))
                found.extend(self._quotients(term, depth, beam))
                if depth and min(product.rank for product in found) < (False, _SHORT):
                    break
        best = min(found, key=lambda product: product.rank) if found else self._product(term, -1, 0)
        return best.written()

    def _quotients(self, term: Term, depth: int, beam: int) -> Iterator[Product]:
        """Other ways to write a term whose divisors move, as a partition function does."""
        fourier = self._fourier
        divisors = sorted((f for f, n in term.powers.items() if f.moves and n < 0), key=lambda f: f.name)
        if len(divisors) == 1:
            yield from self._rebased(term, divisors[0], depth, beam)
            yield from self._divided(term, divisors[0], depth, beam)
        elif divisors and depth and sum(-term.powers[f] * f.size for f in divisors) <= 2 * _FEW_PHASES:
            below = fourier.one._replace(powers={f: -term.powers[f] for f in divisors})
            joined = term.times(below).times(fourier.term(fourier.expanded(below)), -1)
            yield self._product(joined, depth, beam)
            yield from self._quotients(joined, depth, beam)

    def _rebased(self, term: Term, divisor: Factor, depth: int, beam: int) -> Iterator[Product]:
        """With one term of the divisor as a constant: 2/(3 + exp(x)) for 2 exp(-x/2)/(3 exp(-x/2) + exp(x/2))."""
        power, wave = term.powers[divisor], self._wave(divisor)
        for key in divisor.series if len(divisor.series) <= _FEW_PHASES else ():
            if not any(key) or self._variables.opaque_factors(key):  # only an exponential is never zero
                continue
            phase = self._fourier.one._replace(shift=tuple(-n for n in key))
            rest = term.times(phase._replace(powers={divisor: 1}), -power)
            above, below = self._product(rest, depth, beam), self._sum(divisor, phase, depth, beam)
            # 1/(exp(x) - 1) reads better than -1/(1 - exp(x)).
            if power % 2 and above.number * below.number < 0 and wave and wave[0] is sp.sinh:
                below = below._replace(
                    number=-below.number, pieces=(_negated(below.pieces[0]), *below.pieces[1:])
                )
            yield above.times(below, power)

    def _divided(self, term: Term, divisor: Factor, depth: int, beam: int) -> Iterator[Product]:
        """As a sum, some of whose terms the divisor divides: 1 + x tanh(y) for (cosh(y) + x sinh(y))/cosh(y)."""
        fourier = self._fourier
        sums = [f for f, n in term.powers.items() if f.moves and n == 1 and not self._wave(f)]
        if not depth or len(sums) != 1:
            return
        below = fourier.one._replace(powers={divisor: term.powers[divisor]})
        rest = term.times(below, -1).times(fourier.one._replace(powers={sums[0]: 1}), -1)
        outside = self._product(rest, depth, beam)
        for split in [*self._plain(sums[0]), *self._searched(sums[0])]:
            terms = [fourier.factored(part).times(below) for part in split]
            if any(divisor not in part.powers for part in terms):
                yield outside.times(_summed([self._product(part, 0, 0) for part in terms], outside.number))

    def _product(self, term: Term, depth: int, beam: int) -> Product:
        """At depth -1 a sum is written line by line, at 0 it may be factored, and above that it is searched."""
        one = self._fourier.one
        sums = sorted((f for f in term.powers if f.moves), key=lambda f: (-f.size, f.name))
        outer = term._replace(powers={f: n for f, n in term.powers.items() if not f.moves})
        # One sum may take the outer factors in. A sine does so only for its phase, as in exp(ix) - 1.
        simple = [f for f in sums if term.powers[f] == 1]
        mains = [next((f for f in simple if not self._wave(f)), None)]
        if mains == [None] and any(term.shift):
            mains += [
                f
                for f in simple
                if all(abs(n) in (0, abs(k)) for n, k in zip(max(f.series), term.shift, strict=True))
            ][:1]
        options = []
        for main in mains:
            waves = {f: term.powers[f] for f in sums if self._wave(f) and f is not main}
            product = self._waves(tuple(waves.items())).times(
                self._sum(main, outer, depth, beam) if main else self._monomial(outer)
            )
            for factor in sums:
                if factor not in waves and factor is not main:
                    product = product.times(self._sum(factor, one, depth, beam), term.powers[factor])
            options.append(product)
        return min(options, key=lambda product: product.rank)

    def _sum(self, factor: Factor, outer: Term, depth: int, beam: int) -> Product:
        """``outer * factor``, where the outer term holds no sum that moves."""
        key = (factor, outer.number, outer.turns, outer.shift, frozenset(outer.powers.items()), depth, beam)
        if key in self._known:
            return self._known[key]
        products = self._splitter.products(factor) if depth >= 0 else []
        finished = any(all(self._wave(f) for f in product.powers if f.moves) for product in products)
        if depth < 0:
            # A real sum needs its exponentials only if nothing pairs.
            splits = self._plain(factor)
            real = self._fourier.conjugate(factor.series) == factor.series and not any(outer.shift)
            turning = any(key[k] for key in factor.series for k in self._variables.columns(Motion.CIRCULAR))
            options = [
                self._split(s, outer, -1, 0) for s in (splits[:-1] or splits if real and turning else splits)
            ]
        elif finished and len(factor.series) > _FEW_LINES:
            products, options = [p for p in products if all(self._wave(f) for f in p.powers if f.moves)], []
        else:
            options = [self._sum(factor, outer, -1, 0)]
            self._known[key] = options[0]  # a stand-in, as joined factors may lead back here
        options += [self._product(product.times(outer), depth, beam) for product in products]
        finished = finished or (len(factor.series) == 2 and factor.size < 4)
        if depth > 0 and not finished:
            ranked = sorted(
                ((self._split(s, outer, 0, 0), s) for s in self._searched(factor)), key=lambda x: x[0].rank
            )
            options += [product for product, _ in ranked[:1]]
            if depth > 1:
                options += [self._split(split, outer, depth - 1, beam) for _, split in ranked[:beam]]
        self._known[key] = min(options, key=lambda product: product.rank)
        return self._known[key]

    def _split(self, split: Split, outer: Term, depth: int, beam: int) -> Product:
        """The sum of the terms, with the divisors and the phase of ``outer`` inside or outside of the bracket."""
        spend(6 * len(split))
        one = self._fourier.one
        cancelling = {}
        for factor, power in outer.powers.items():
            if power < 0 and (most := max(term.powers.get(factor, 0) for term in split)) > 0:
                cancelling[factor] = max(power, -most)
        for radical, (_, radicand) in self._radicals.items():
            if radical in outer.powers and cancelling.keys() & radicand.powers.keys():
                cancelling[radical] = outer.powers[radical]
        insides = [one._replace(powers=cancelling)] * bool(cancelling) + [one]
        if any(outer.shift) and any(any(term.shift) for term in split):
            insides += [inside._replace(shift=outer.shift) for inside in insides]
        options = []
        for inside in insides:
            rest = self._monomial(outer.times(inside, -1))
            products = [self._product(term.times(inside), depth, beam) for term in split]
            options.append(rest.times(_summed(products, rest.number)))
        return min(options, key=lambda product: product.rank)

    def _find_wave(self, factor: Factor) -> tuple[type[sp.Function], Key] | None:
        """The function and the angle, if the sum is twice a cos, sin, cosh or sinh."""
        if len(factor.series) != 2 or any(map(sum, zip(*factor.series, strict=True))):
            return None
        (_, low), (key, high) = factor.series.items()
        motions = {motion for motion, n in zip(self._variables.motions, key, strict=True) if n}
        if motions == {Motion.CIRCULAR} and (high == low == 1 or high == -low == self._variables.i):
            return (sp.cos if high == low else sp.sin), key
        if motions == {Motion.HYPERBOLIC} and high == 1 and low in (1, -1):
            return (sp.cosh if high == low else sp.sinh), key
        return None

    def _find_waves(self, powers: tuple[tuple[Factor, int], ...]) -> Product:
        calls = {wave: power for factor, power in powers if (wave := self._wave(factor))}
        # The sum that stands for a sine is i exp(ix) - i exp(-ix).
        number = mpq(1)
        for (function, _), power in calls.items():
            number *= mpq(-2 if function is sp.sin else 2) ** power
        for odd, even, ratio in ((sp.sin, sp.cos, sp.tan), (sp.sinh, sp.cosh, sp.tanh)):
            for function, key in list(calls):
                if function is odd and calls.get((even, key)) == -calls[odd, key]:
                    calls[ratio, key] = calls.pop((odd, key))
                    del calls[even, key]
        for function, key in list(calls):
            if function is sp.tanh and calls[function, key] < 0:
                calls[sp.coth, key] = -calls.pop((function, key))
        pieces = (
            _raised(
                Piece(2 + self._variables.angle_cost(key), False, partial(self._call, function, key)), power
            )
            for (function, key), power in calls.items()
        )
        return Product(number, 0, tuple(pieces))

    def _call(self, function: type[sp.Function], key: Key) -> sp.Expr:
        exponent = self._variables.exponent(key)
        return function(compact(exponent * -IMAGINARY if function in (sp.cos, sp.sin, sp.tan) else exponent))

    def _monomial(self, term: Term) -> Product:
        """A term that holds no sum that moves."""
        key = (term.shift, frozenset(term.powers.items()))
        if key not in self._monomials:
            self._monomials[key] = self._find_monomial(term._replace(number=mpq(1), turns=0))
        return self._monomials[key].times(Product(term.number, term.turns, ()))

    def _find_monomial(self, term: Term) -> Product:
        """Radicals merge with the powers of their radicands, and norms with their factors."""
        variables, pieces = self._variables, []
        for factor, power in list(term.powers.items()):
            # (k - iw)/(k² + w²) is 1/(k + iw).
            if power > 0 and (norm := self._norm(factor)):
                below = self._fourier.constant(norm[1])
                if below.powers and all(term.powers.get(f, 0) <= -n * power for f, n in below.powers.items()):
                    pair = self._fourier.constant(norm[0]).times(
                        self._fourier.one._replace(powers={factor: 1})
                    )
                    term = term.times(below.times(pair, -1), power)
        for radical, (k, radicand) in self._radicals.items():
            odd = term.powers.get(radical, 0)
            term = term.times(radicand, odd // 2).times(self._fourier.one._replace(powers={radical: -odd}))
            counts = [int(mpq(term.powers.get(f, 0), n)) for f, n in radicand.powers.items()]
            whole = min(counts, key=abs) if counts and min(counts) * max(counts) > 0 else 0
            if not odd % 2 and not any(f.size > 1 for f in radicand.powers):
                whole = 0
            if power := whole + HALF * (odd % 2):
                atom, term = variables.generators[k][0], term.times(radicand, -whole)
                cost = power_cost(atom, HALF) - (0 if odd % 2 else 1 + (abs(whole) == 1))
                pieces.append(Piece(1 + cost, atom.base.has(sp.I), partial(power_expr, atom, power)))
        product = Product(term.number, term.turns, (*pieces, *self._shift(term.shift)))
        for factor, power in term.powers.items():
            product = product.times(self._polynomial(factor), power)
        return product

    def _shift(self, shift: Key) -> Iterable[Piece]:
        variables = self._variables
        if not any(shift):
            return
        for atom, power in variables.opaque_factors(shift):
            yield Piece(1 + power_cost(atom, power), False, partial(power_expr, atom, power))
        key = tuple(
            0 if motion is Motion.OPAQUE else n for n, motion in zip(shift, variables.motions, strict=True)
        )
        if any(key):
            turning = any(key[k] for k in variables.columns(Motion.CIRCULAR))
            yield Piece(2.5 + turning + variables.angle_cost(key), turning, partial(self._call, sp.exp, key))

    def _find_polynomial(self, factor: Factor) -> Product:
        """A polynomial in the symbols, with the sign that makes most of its terms positive."""
        p, generators = factor.polynomial, self._variables.generators
        cost = 0.0
        for powers, number in p.terms():
            factors = (
                1 + power_cost(a, step * int(n))
                for (a, step), n in zip(generators, powers, strict=False)
                if n
            )
            cost += max(sum(factors) + (abs(number) != 1), 1)
        sign = -1 if 2 * sum(number < 0 for number in p.coeffs()) > len(p) else 1

        @cache
        def written() -> sp.Expr:
            value = self._fourier.ring.value(p * sign)
            flat = to_sympy(value)
            return flat if len(p) < 3 else min(flat, sp.Mul(*factors_of(value)), key=sp.count_ops)

        imaginary = p.degrees()[self._variables.i_index] > 0
        return Product(mpq(sign), 0, (Piece(cost if len(p) < 4 else 0.8 * cost, imaginary, written),))
