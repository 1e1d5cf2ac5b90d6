"""Polynomials in operators to normal forms. ``expressions`` extends this reader to every other expression."""

from bisect import bisect
from collections.abc import Callable, Iterable
from functools import lru_cache
from math import prod
from operator import attrgetter

import sympy as sp

from ..errors import InvalidInput, shown
from ..families.family import CARTESIAN, LADDER, Generator, LocalTerms
from ..garbage import collector_paused
from ..kernel.form import Form
from ..kernel.powers import HIGH_POWER, product
from ..kernel.sites import Site, check_distinguishable
from ..kernel.words import Rewrite
from ..limits import check_size
from ..scalars.conversion import complex_literal, to_scalar
from ..scalars.exact import Coefficient
from .base import OperatorExpr, noncommuting_parts

_BASIS_OF = {"+": LADDER, "-": LADDER, "Q": CARTESIAN, "P": CARTESIAN, "x": CARTESIAN, "y": CARTESIAN}
_TRANSPARENT = (sp.Add, sp.Mul, sp.Pow, sp.Function, sp.Sum, sp.Integral, sp.Product, sp.Derivative, sp.Tuple)


class NotPolynomial(Exception):
    pass


class SiteOperator(OperatorExpr):
    """One generator of one subsystem."""

    site: Site  # in the basis that the generator belongs to
    generator: Generator


@lru_cache(maxsize=1 << 14, typed=True)
def holds_operator(expr: sp.Basic) -> bool:
    """Whether an expression is an operator. SymPy's own flag is wrong for Abs(A), re(A) and their like."""
    if isinstance(expr, sp.Expr) and expr.is_commutative is False:
        return True
    if not isinstance(expr, _TRANSPARENT) or getattr(expr, "is_expectation_value", False):
        return False
    return any(map(holds_operator, expr.args))


def site_operators(exprs: Iterable[sp.Basic]) -> set[SiteOperator]:
    """The generators in some expressions, but not those inside an expectation value."""
    return set(noncommuting_parts(exprs, lambda part: isinstance(part, SiteOperator)))


def _subsystem(site: Site, symbolic: set[tuple]) -> tuple:
    return site.species if site.species in symbolic else (site.species, site.key)


def bases_in(operators: Iterable[SiteOperator]) -> Callable[[Site], str | None]:
    """The basis that each subsystem came in: ladder if mixed, None if its operators do not tell."""
    operators = list(operators)
    # Sites that may coincide need the same basis.
    symbolic = {operator.site.species for operator in operators if not operator.site.plain}
    chosen: dict[tuple, str] = {}
    for operator in operators:
        if operator.site.family.basis and operator.generator in _BASIS_OF:
            subsystem = _subsystem(operator.site, symbolic)
            if chosen.get(subsystem) != LADDER:
                chosen[subsystem] = _BASIS_OF[operator.generator]
    return lambda site: chosen.get(_subsystem(site, symbolic))


@lru_cache(maxsize=256)
def _site_map(operators: frozenset[SiteOperator], basis: str | None) -> dict[Site, Site]:
    sites = {operator.site for operator in operators}
    check_distinguishable(sites)
    basis_of = bases_in(operators)
    return {site: site.in_basis(basis or basis_of(site) or CARTESIAN) for site in sites}


# A power of a generator of a plain site: the site, the power in its basis, whether it is odd, and the expression.
_Letter = tuple[Site, LocalTerms, bool, sp.Expr]


class PolynomialReader:
    """Reads the expressions of one calculation, with one basis for each subsystem."""

    def __init__(self, *exprs: sp.Basic, basis: str | None = None) -> None:
        if basis not in (None, LADDER, CARTESIAN):
            raise InvalidInput(f'basis must be "ladder", "cartesian" or None, not {shown(basis)}')
        self._operators = frozenset(site_operators(exprs))
        self._basis = basis
        with collector_paused(len(self._operators)):
            self._sites = _site_map(self._operators, basis)
        self._basis_of: Callable[[Site], str | None] | None = None
        self._letters: dict[int, _Letter] = {}  # by the id of the expression, which the entry keeps alive

    @classmethod
    def try_read(cls, *exprs: sp.Expr) -> list[Form] | None:
        reader = cls(*exprs)
        try:
            return [reader.read(expr) for expr in exprs]
        except NotPolynomial:
            return None

    def site(self, operator: SiteOperator) -> Site:
        """The operator's site in this calculation's basis."""
        site = operator.site
        if site in self._sites:
            return self._sites[site]
        self._basis_of = self._basis_of or bases_in(self._operators)
        return site.in_basis(self._basis or self._basis_of(site) or site.family.basis or CARTESIAN)

    def read(self, expr: sp.Expr) -> Form:
        if expr.is_Mul and not expr.is_commutative:
            return self._product(expr.args)
        if isinstance(expr, SiteOperator):
            return Form.generator(self.site(expr), expr.generator)
        if expr.is_Add and not expr.is_commutative:
            with collector_paused(len(expr.args)):
                return self._sum(expr.args)
        if not holds_operator(expr):
            return self.read_scalar(expr)
        if expr.is_Pow and expr.exp.is_Integer and expr.exp.p >= 0:
            if isinstance(expr.base, SiteOperator):
                return Form.generator(self.site(expr.base), expr.base.generator, expr.exp.p)
            return self.read(expr.base) ** expr.exp.p
        return self.read_other(expr)

    def read_scalar(self, expr: sp.Expr) -> Form:
        return Form.scalar(to_scalar(expr))

    def read_other(self, expr: sp.Expr) -> Form:
        raise NotPolynomial(expr)

    def _letter(self, expr: sp.Expr) -> _Letter | None:
        base, power = expr, 1
        if expr.is_Pow and expr.args[1].is_Integer and expr.args[1].p > 0:
            base, power = expr.args[0], expr.args[1].p
        if not (isinstance(base, SiteOperator) and base.site.plain):
            return None
        site = self.site(base)
        if power > HIGH_POWER and len(site.family.generator(base.generator)) > 1:
            return None
        terms = site.family.power(base.generator, power)
        letter = self._letters[id(expr)] = (site, terms, site.fermionic and power % 2 == 1, expr)
        return letter

    def _sum(self, terms: tuple[sp.Expr, ...]) -> Form:
        return Form.of_terms(
            self._product_terms(term.args)
            if term.is_Mul and not term.is_commutative
            else self.read(term).terms.items()
            for term in terms
        )

    def _product(self, factors: tuple[sp.Expr, ...]) -> Form:
        return Form(dict(self._product_terms(factors)))

    def _product_terms(self, factors: tuple[sp.Expr, ...]) -> Rewrite:
        """Runs of generators are multiplied site by site, and only then combined."""
        forms: list[Form] = []
        run: dict[Site, LocalTerms] = {}
        odd: list[tuple] = []  # the keys of the run's fermion operators, sorted
        scale, sign, known = 1, 1, self._letters.get
        for factor in factors:
            letter = known(id(factor))
            if letter is None and (number := _simple_scalar(factor)) is not None:
                scale = number if scale == 1 else scale * number
            elif letter := letter or self._letter(factor):
                site, terms, is_odd, _ = letter
                run[site] = site.family.times(run[site], terms) if site in run else terms
                if is_odd:
                    place = bisect(odd, site.key)
                    if (len(odd) - place) & 1:
                        sign = -sign
                    odd.insert(place, site.key)
            elif (form := self.read(factor)).is_scalar:
                scale = scale * form.constant
            else:
                forms += [Form(dict(_combined(run)), plain=True), form] if run else [form]
                run, odd = {}, []
        if not forms:
            return _combined(run, scale if sign == 1 else -scale)
        forms += [Form(dict(_combined(run)), plain=True)] if run else []
        return (product(forms) * (scale * sign)).terms.items()


def _simple_scalar(expr: sp.Expr) -> Coefficient | None:
    return to_scalar(expr) if type(expr) is sp.Symbol and expr.is_commutative else complex_literal(expr)


_KEY = attrgetter("key")


def _combined(run: dict[Site, LocalTerms], scale: Coefficient = 1) -> Rewrite:
    """``scale`` times the product over distinct sites, in the order of their keys."""
    sites = sorted(run, key=_KEY)
    word, weight = [], 1
    for site in sites:
        if len(single := run[site]) != 1:
            break
        ((local, value),) = single
        weight *= value
        if local is not None:
            word.append((site, local))
    else:
        return ((tuple(word), scale if weight == 1 else scale * weight),)
    size = prod(map(len, run.values()))
    check_size(size, "A product of operators")
    terms: list = [((), scale)] if size else []
    for site in sites:
        terms = [
            (head if u is None else (*head, (site, u)), x * y) for head, x in terms for u, y in run[site]
        ]
    return terms
