"""Functions of operators: their canonical shape, and the rules that move other factors past them.

A function stands right of the creators and left of everything else: a†^m f(N) a^n, f(Iz) I+.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache

import sympy as sp

from ...errors import InvalidInput
from ...families.declared import Free
from ...families.family import Generator, Local
from ...scalars.conversion import replace_symbols, to_scalar, to_sympy
from ...scalars.exact import HALF, Coefficient
from ...scalars.univariate_functions import EXP, Z, adjoint_body, derivative, exponent_of, is_finite
from ..form import Form
from ..sites import Site, overlap
from ..sums.convergence import rejoined
from ..words import FUNCTION, Composite, Factor, Rewrite, Terms, Word, factor_key, is_odd, spread, word_key
from .special_arguments import disjoint_parts, is_nonnegative, ladder_side, ratio, two_level_value


class NoInverse(InvalidInput):
    """A negative power of an operator that has no inverse. The reader words it with the caller's input."""


class _Stuck(Exception):
    pass


def applied(body: sp.Expr, argument: Form) -> Form:
    """The normal form of f(argument), where ``body`` is f(Z)."""
    return _applied(body, argument.canonical())


@lru_cache(maxsize=1 << 12)
def _applied(body: sp.Expr, argument: Form) -> Form:
    """Split f into sums and products of whole powers, exponentials and what is neither."""
    if argument.is_scalar:
        return Form.scalar(to_scalar(body.subs(Z, to_sympy(rejoined(argument.constant)))))
    parts = []
    for term in sp.Add.make_args(sp.expand_mul(body, deep=False)):
        scalar, rest = term.as_independent(Z, as_Add=False)
        product, others = Form.scalar(to_scalar(scalar)), []
        for factor in sp.Mul.make_args(sp.powsimp(rest, combine="exp") if rest.is_Mul else rest):
            power = exponent_of(factor)
            if power is not None and power.is_Integer and power > 0:
                product = product * argument ** int(power)
            elif isinstance(factor, sp.exp) and not (slope := factor.exp.diff(Z)).has(Z):
                offset = to_scalar(factor.exp.subs(Z, 0))
                product = product * _exponential(argument * to_scalar(slope) + offset)
            elif factor != 1:
                others.append(factor)
        parts.append(product * _irreducible(sp.Mul(*others), argument) if others else product)
    return Form.sum(parts)


def _exponential(argument: Form) -> Form:
    product = Form.scalar(to_scalar(sp.exp(to_sympy(rejoined(argument.constant)))))
    for part in disjoint_parts(argument - argument.constant):
        creators, mixed, annihilators = (
            Form({w: x for w, x in part.terms.items() if ladder_side(w) == side}) for side in (0, 1, 2)
        )
        if creators.terms and annihilators.terms and not mixed.terms:
            bracket = annihilators.commutator(creators).canonical()
            if bracket.is_scalar:
                product = product * _exponential(creators + bracket * HALF) * _exponential(annihilators)
                continue
        value = two_level_value(EXP, part)
        product = product * (Form(Applied(EXP, part).terms) if value is None else value)
    return product


def _irreducible(body: sp.Expr, argument: Form) -> Form:
    """f(argument) as a polynomial, an inverse or one composed function where it is one; else as a factor."""
    if (value := two_level_value(body, argument)) is not None:
        return value
    words = [word for word in argument.terms if word]
    power = exponent_of(body)
    whole = power is not None and power.is_Integer
    if len(words) == 1:
        (word,), scale = words, to_sympy(argument.terms[words[0]])
        head, local = word[0]
        if len(word) == 1 and isinstance(head, Applied) and (head.body != EXP or whole):
            return _applied(body.subs(Z, to_sympy(argument.constant) + scale * head.body), head.argument)
        if power is not None and len(word) == 1 and is_odd(word) and scale != 1 and not argument.constant:
            # Only whole powers of a fermion mean anything. Left inside, a sign would change the factor's place.
            return _irreducible(body, Form({word: 1})) * to_scalar(scale**power)
        if whole and not argument.constant and not argument.composites:
            return _monomial_inverse(word, int(power)) * to_scalar(scale**power)  # type: ignore[arg-type]
    if body.is_Pow and body.exp == Z and not body.base.has(Z) and argument.constant:
        factor = to_scalar(body.subs(Z, to_sympy(argument.constant)))
        return _applied(body, argument - argument.constant) * factor
    if to_sympy(argument.terms[min(words, key=word_key)]).could_extract_minus_sign():
        mirrored = body.subs(Z, -Z)
        if mirrored in (body, -body):
            return Form(Applied(body, -argument).terms) * (1 if mirrored == body else -1)
    return Form(Applied(body, argument).terms)


def _monomial_inverse(word: Word, power: int) -> Form:
    """``word ** power`` for a negative power."""
    if any(site.family.kind not in ("pauli", "declared") for site, _ in word):
        raise NoInverse
    powers = [(site, *pair) for site, local in word for pair in site.family.powers(local)]
    outer, inner = (1, power) if len(powers) == 1 else (-power, -1)
    product = Form.scalar(1)
    for site, generator, exponent in reversed(powers):
        exponent *= inner
        if site.family.kind == "pauli":
            product = product * Form.generator(site, generator, exponent % 2)
        elif isinstance(site.family, Free):
            product = product * Form.generator(site, generator, exponent)
        else:
            product = product * Form(Applied(Z**exponent, Form.generator(site, generator)).terms)
    return product**outer


def _sequences(*forms: Form | Factor) -> Rewrite | None:
    """The product of forms and factors, multiplied out but not ordered. None if a sum would have to be opened."""
    products: list[tuple[Word, Coefficient]] = [((), 1)]
    for form in forms:
        if not isinstance(form, Form):
            products = [((*word, form), x) for word, x in products]
            continue
        if any(inner.binds for inner in form.composites):
            return None
        written = [(*spread(word), y) for word, y in form.terms.items()]
        products = [(u + v, x * y * sign) for u, x in products for v, sign, y in written]
    return products


class Applied(Composite):
    """f(argument). Build one with ``applied``."""

    def __init__(self, body: sp.Expr, argument: Form) -> None:
        self.body, self.argument, self.identity = body, argument, (body, argument)
        self.symbols = frozenset(body.free_symbols - {Z})
        self.enclose([argument])
        inner = argument.composites
        self.finite: bool = is_finite(body) and all(getattr(other, "finite", True) for other in inner)
        self.concrete: bool = all(site.plain for site in self.sites) and all(
            isinstance(other, Applied) and other.concrete for other in inner
        )

    @cached_property
    def base(self) -> tuple[Site, Generator] | None:
        """The generator, if this is a power of one."""
        (word, value), *others = self.argument.terms.items()
        if others or value != 1 or len(word) != 1 or word[0][1] is None or exponent_of(self.body) is None:
            return None
        site, local = word[0]
        (generator, power), *others = site.family.powers(local)
        return (site, generator) if power == 1 and not others else None

    @cached_property
    def key(self) -> tuple:  # type: ignore[override]
        if self.base and self.base[0].family.ladder_ordered:
            return factor_key(next(iter(self.argument.terms))[0])
        words = [word for word in self.argument.terms if word]
        sides = set(map(ladder_side, words))
        shape = (sides.pop() if len(sides) == 1 else 1, self.body == EXP, tuple(sorted(map(word_key, words))))
        return (FUNCTION, shape, self.argument.key, str(self.body))

    def adjoint(self) -> Terms:
        if self.base and self.base[1] in ("+", "-"):  # only whole powers of a ladder operator mean anything
            return applied(self.body, self.argument.adjoint()).terms
        return applied(adjoint_body(self.body, is_nonnegative(self.argument)), self.argument.adjoint()).terms

    def substituted(self, mapping: Mapping) -> Terms:
        return applied(replace_symbols(self.body, mapping), self.argument.substituted(mapping)).terms

    def mapped(self, image: Callable[[Form], Form]) -> Terms:
        return applied(self.body, image(self.argument)).terms

    def rewrite(self, left: Factor, right: Factor) -> Rewrite | None:
        """Absorb a power of this function's own generator, or pass one generator of the neighbour at a time."""
        if left[1] is None and right[1] is None:
            both = isinstance(left[0], Applied) and isinstance(right[0], Applied)
            return _reordered_functions(left[0], right[0]) if both and left[0] is self else None
        rightwards = right[1] is None
        site, local = left if rightwards else right
        powers = site.family.powers(local)
        generator, power = powers.pop() if rightwards else powers.pop(0)
        if self.base == (site, generator):
            rest = Form.on_site(site, site.family.spelled(powers))
            function = applied(self.body * Z**power, self.argument)
            return _sequences(rest, function) if rightwards else _sequences(function, rest)
        if self.universal or not factor_key(right) < factor_key(left):
            return None
        if self.commutes_with(Form.on_site(site, ((local, 1),))):
            return [((right, left), 1)]
        step = 1 if power > 0 else -1
        powers.insert(len(powers) if rightwards else 0, (generator, power - step))
        rest = Form.on_site(site, site.family.spelled(powers))
        moved = self._passed(site, Form.generator(site, generator, step), rightwards)
        if moved is None:
            return None
        products = [_sequences(rest, *pair) if rightwards else _sequences(*pair, rest) for pair in moved]
        return None if None in products else [term for product in products for term in product]  # type: ignore[union-attr]

    def _passed(self, site: Site, single: Form, rightwards: bool) -> list[tuple[Form, ...]] | None:
        """``single * self`` (or, not ``rightwards``, ``self * single``) as products in the opposite order."""
        sign = 1 if rightwards else -1
        bracket = single.commutator(self.argument).canonical()
        shifted = None
        if not bracket.terms:
            shifted = self.argument
        elif self.finite or site.family.kind == "boson":
            shift = ratio(bracket, single)
            shifted = (
                self._shifted(site, single, rightwards) if shift is None else self.argument + shift * sign
            )
        if shifted is not None:
            return [(applied(self.body, shifted), single)[::sign]]
        slope = derivative(self.body)
        if slope is None or not bracket.commutator(self.argument).is_zero():
            return None
        # The extra term must be simpler than the product, or rewriting would not end.
        elsewhere = bracket.plain and site not in bracket.sites
        if not elsewhere and not self._commutes_with_each_factor(bracket):
            return None
        try:
            return [(Form(self.terms), single)[::sign], (applied(slope, self.argument), bracket * sign)]
        except NoInverse:  # the derivative of log Q
            return None

    def traps(self, word: Word) -> bool:
        """Whether the last monomial of ``word`` would bounce for ever between this function and an earlier one.

        In exp(a²) a exp(a†²) or exp(ab) b exp(a†b†), passing either function leaves an operator that must pass the
        other.
        """
        *earlier, (site, local) = word
        if local is None:
            return False
        single = Form.generator(site, site.family.powers(local)[-1][0])

        def left_behind(form: Form, function: Applied) -> Form | None:
            bracket = form.commutator(function.argument).canonical()
            return None if bracket.is_scalar or ratio(bracket, form) is not None else bracket

        functions = [head for head, _ in earlier if isinstance(head, Applied)]
        first = left_behind(single, self) if functions else None
        waiting, seen = [] if first is None else [first], set()
        while waiting:  # follow what is left behind from mode to mode, until it is on the first one again
            form = waiting.pop()
            for bracket in (left_behind(form, function) for function in (*functions, self)):
                if bracket is not None and bracket.sites not in seen:
                    if any(overlap(site, other) for other in bracket.sites):
                        return True
                    seen.add(bracket.sites)
                    waiting.append(bracket)
        return False

    def _commutes_with_each_factor(self, form: Form) -> bool:
        if form.composites:
            return False
        generators = {(s, g) for word in form.terms for s, local in word for g, _ in s.family.powers(local)}
        return all(self.commutes_with(Form.generator(*generator)) for generator in generators)

    def commutes_with(self, form: Form) -> bool:
        return form.commutator(self.argument).is_zero()

    def _shifted(self, site: Site, single: Form, rightwards: bool) -> Form | None:
        """X' with g X = X' g (or X g = g X'), found monomial by monomial."""
        if not (self.concrete and site.plain):
            return None
        ((factor,),) = single.terms

        def image(other: Site, local: Local) -> Form:
            if other is not site:
                return Form({((other, local),): -1 if is_odd((factor,)) and is_odd(((other, local),)) else 1})
            terms = site.family.shifted(factor[1], local, rightwards)
            if terms is None:
                raise _Stuck
            return Form.on_site(site, terms)

        try:
            return self.argument.mapped(image)
        except _Stuck:
            return None


def _reordered_functions(left: Applied, right: Applied) -> Rewrite | None:
    """Merge two neighbouring functions, or exchange them. e^X e^Y = e^(X + Y + [X, Y]/2) if [X, Y] is a scalar."""
    exponentials = (left.body == EXP, right.body == EXP)
    first, second = left.argument, right.argument
    if first == second and not any(exponentials):
        return _sequences(applied(left.body * right.body, first))
    mergeable = all(exponentials) and left.key[1][0] == right.key[1][0]
    if not mergeable and not right.key < left.key:
        return None
    bracket = first.commutator(second).canonical()
    if mergeable and bracket.is_scalar:
        return _sequences(applied(EXP, first + second + bracket * HALF))
    if not bracket.terms:
        return [(((right, None), (left, None)), 1)] if right.key < left.key else None
    # The rules below change an argument but not the start of its key, so they cannot undo one another.
    if not right.key[:2] < left.key[:2]:
        return None
    for mover, target, sign in ((left, right, 1), (right, left, -1)):
        moved = _conjugated(mover, target, bracket)
        if moved is not None:
            pieces = [applied(target.body, moved), Form(mover.terms)]
            return _sequences(*pieces[::sign])
    return None


def _conjugated(mover: Applied, target: Applied, bracket: Form) -> Form | None:
    """The argument of ``target`` once ``mover`` has passed it, given the commutator of their arguments."""
    if mover.body == EXP:
        if bracket.is_scalar:
            return target.argument + bracket
        rate = ratio(bracket, target.argument)
        return None if rate is None else target.argument * to_scalar(sp.exp(to_sympy(rate)))
    if mover.base and (target.finite or mover.base[0].family.kind == "boson"):
        shift = ratio(bracket, mover.argument)
        return None if shift is None else target.argument + shift * to_scalar(exponent_of(mover.body))
    return None
