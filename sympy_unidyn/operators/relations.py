"""Operators whose commutation relations the user declares."""

from collections.abc import Callable, Mapping, Sequence

import sympy as sp

from ..errors import InvalidInput, InvalidType, shown
from ..families.declared import Relations, declared
from ..families.family import collected
from ..kernel.sites import Site
from ..scalars.conversion import to_sympy
from ..scalars.exact import Coefficient
from .arguments import as_expr
from .generators import generator_expr
from .labels import checked_name
from .polynomial_reader import PolynomialReader, SiteOperator


def operators(
    names: str | Sequence[str], relations: Callable[..., Mapping] | None = None, hermitian: bool = False
) -> tuple[sp.Expr, ...]:
    """Operators of one new subsystem, in the order in which ``NO`` writes them.

    Without ``relations`` they are free: no two commute. Otherwise ``relations`` takes the operators and returns
    their commutators, each linear in the operators plus a scalar; unlisted pairs commute. Adjoints are operators
    of their own unless ``hermitian``, and take part in the relations only if these mention one.

    >>> import sympy_unidyn as ud
    >>> from sympy import I, Symbol
    >>> hbar = Symbol("hbar", positive=True)
    >>> x, p = ud.operators("x p", lambda x, p: {(x, p): I*hbar}, hermitian=True)
    >>> ud.commutator(x, p**2)
    2*I*hbar*p
    """
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InvalidType(f'names is text such as "A B", not {shown(names)}')
    stems = tuple((names if isinstance(names, str) else " ".join(names)).replace(",", " ").split())
    if not stems or len(set(stems)) < len(stems):
        raise InvalidInput(f'names must be different from one another, as in "A B", not {shown(names)}')

    def created(table: Relations | None) -> tuple[sp.Expr, ...]:
        site = Site(declared(stems, bool(hermitian), table), checked_name(" ".join(stems)).name, ())
        return tuple(generator_expr(site, (position, False)) for position in range(len(stems)))

    free = created(None)
    if relations is None:
        return free
    given = relations(*free) if callable(relations) else None
    if not isinstance(given, Mapping):
        raise InvalidType(
            f"relations must be a function that returns a dict, such as lambda x, p: {{(x, p): I}}, "
            f"not {shown(relations if given is None else given)}"
        )
    return created(_table(given, free[0].site, bool(hermitian)))


def _table(given: Mapping, site: Site, hermitian: bool) -> Relations:
    table: dict[tuple, tuple] = {}
    for pair, value in given.items():
        own = isinstance(pair, tuple) and all(isinstance(g, SiteOperator) and g.site is site for g in pair)
        if not own or len(pair) != 2:
            raise InvalidInput(f"A relation's key is a pair of the declared operators, not {shown(pair)}")
        x, y = (operator.generator for operator in pair)
        linear = _linear(pair, as_expr(value, f"The commutator of {pair}"), site)
        if x > y:
            x, y, linear = y, x, tuple((g, -c) for g, c in linear)
        if (x == y and linear) or table.setdefault((x, y), linear) != linear:
            raise InvalidInput(f"The relation {pair}: {shown(value)} contradicts [A, B] = -[B, A]")
    for (x, y), linear in table.items():
        _check_adjoint(table, x, y, linear, site, hermitian)
    return tuple((x, y, table[x, y]) for x, y in sorted(table) if x != y)


def _linear(pair: tuple, value: sp.Expr, site: Site) -> tuple:
    forms = PolynomialReader.try_read(value)
    words: dict = {(): None} | {((site, ((g, 1),)),): g for g in site.family.stems(site.name)}
    if forms and (terms := forms[0].canonical().terms).keys() <= words.keys():
        return tuple(sorted(((words[word], c) for word, c in terms.items()), key=lambda term: term[0] or ()))
    raise InvalidInput(
        f"The commutator of {pair} must be linear in the declared operators plus a scalar, not {shown(value)}"
    )


def _check_adjoint(table: dict, x: tuple, y: tuple, linear: tuple, site: Site, hermitian: bool) -> None:
    """[x, y]† = [y†, x†], where both are declared. A symbol counts as real, as nothing says that it is not."""
    adjoint = site.family.adjoint_generator
    mirror, sign = (adjoint(y), adjoint(x)), 1
    if mirror[0] > mirror[1]:
        mirror, sign = mirror[::-1], -1
    if mirror not in table:
        return
    expected = [(g and adjoint(g), sp.conjugate(_as_real(c))) for g, c in linear]
    difference = collected([*expected, *((g, -sign * _as_real(c)) for g, c in table[mirror])])
    if any(sp.simplify(value) != 0 for _, value in difference):
        first, second = (generator_expr(site, g) for g in (x, y))
        rule = "The commutator of Hermitian operators is i times a Hermitian one."
        hint = rule if hermitian else "Check its sign."
        raise InvalidInput(f"The relation for ({first}, {second}) contradicts its own adjoint. {hint}")


def _as_real(value: Coefficient) -> sp.Expr:
    expr = to_sympy(value)
    plain = [symbol for symbol in expr.atoms(sp.Symbol) if symbol.is_real is None]
    real = expr.xreplace({s: sp.Symbol(s.name, positive=True) for s in plain})
    return real.replace(sp.conjugate, lambda x: x)
