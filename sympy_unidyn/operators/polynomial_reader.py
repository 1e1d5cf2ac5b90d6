"""Polynomials in operators to normal forms. ``expressions`` extends this reader to every other expression."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from math import prod

import sympy as sp

from ..errors import InvalidInput, shown
from ..families.family import CARTESIAN, LADDER, Generator, LocalTerms
from ..kernel.form import Form
from ..kernel.powers import product
from ..kernel.sites import Site, check_distinguishable
from ..limits import check_size
from ..scalars.conversion import to_scalar
from .base import OperatorExpr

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
    found = set()
    stack = list(exprs)
    while stack:
        expr = stack.pop()
        if isinstance(expr, SiteOperator):
            found.add(expr)
        elif not getattr(expr, "is_commutative", False):
            stack += expr.args
    return found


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


class PolynomialReader:
    """Reads the expressions of one calculation, with one basis for each subsystem."""

    def __init__(self, *exprs: sp.Basic, basis: str | None = None) -> None:
        if basis not in (None, LADDER, CARTESIAN):
            raise InvalidInput(f'basis must be "ladder", "cartesian" or None, not {shown(basis)}')
        self._operators = frozenset(site_operators(exprs))
        self._basis = basis
        self._sites = _site_map(self._operators, basis)
        self._basis_of: Callable[[Site], str | None] | None = None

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
        if isinstance(expr, SiteOperator):
            return Form.generator(self.site(expr), expr.generator)
        if expr.is_Mul and not expr.is_commutative:
            return self._product(expr.args)
        if expr.is_Add and not expr.is_commutative:
            return Form.sum(map(self.read, expr.args))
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

    def _product(self, factors: tuple[sp.Expr, ...]) -> Form:
        """Runs of generators are multiplied site by site, and only then combined."""
        forms: list[Form] = []
        run: dict[Site, LocalTerms] = {}
        scale = 1
        for factor in factors:
            base, power = factor, 1
            if factor.is_Pow and factor.args[1].is_Integer and factor.args[1].p > 0:
                base, power = factor.args[0], factor.args[1].p
            if isinstance(base, SiteOperator) and base.site.plain:
                site = self.site(base)
                if not site.fermionic or not any(other.fermionic and other is not site for other in run):
                    family, generator = site.family, base.generator
                    terms = family.generator(generator) if power == 1 else family.power(generator, power)
                    run[site] = family.times(run[site], terms) if site in run else terms
                    continue
            form = self.read(factor)
            if form.is_scalar:
                scale = scale * form.constant
            else:
                forms += [_combined(run), form] if run else [form]
                run = {}
        if run or not forms:
            forms.append(_combined(run))
        return product(forms) * scale


def _combined(run: dict[Site, LocalTerms]) -> Form:
    """The product over distinct sites, of which at most one is a fermion."""
    check_size(prod(map(len, run.values())), "A product of operators")
    terms: list = [((), 1)]
    for site in sorted(run, key=lambda site: site.key):
        terms = [
            (word if u is None else (*word, (site, u)), x * y) for word, x in terms for u, y in run[site]
        ]
    return Form(dict(terms))
