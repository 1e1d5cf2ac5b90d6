"""The ranges of bound indices, and the indicators that say whether an index lies in one."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import combinations, count
from math import prod
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from ...scalars.conversion import atom_symbols, map_atoms, to_scalar, to_sympy
from ...scalars.exact import Atom, Coefficient, Kind, Monomial, from_terms, terms_of, total
from ...scalars.integrals import DefiniteIntegral, InfiniteSeries


class Limit(NamedTuple):
    """One bound index. A sequence of limits lists the innermost first, as SymPy does."""

    variable: sp.Symbol
    lower: sp.Expr
    upper: sp.Expr
    integral: bool = False
    counting: bool = False  # the index is no plain site, so the convention on sums over 1…N does not apply

    @property
    def symbols(self) -> set:
        return self.lower.free_symbols | self.upper.free_symbols

    @property
    def length(self) -> sp.Expr:
        return self.upper - self.lower + (0 if self.integral else 1)

    @property
    def infinite(self) -> bool:
        return bool(self.lower.is_infinite or self.upper.is_infinite)

    @property
    def is_one_to_n(self) -> bool:
        return not self.integral and self.lower == 1 and type(self.upper) is sp.Symbol

    @property
    def assumptions(self) -> dict[str, bool]:
        """What is known of the index. From -s to s it need not be an integer."""
        start = self.upper if self.lower.is_infinite else self.lower
        return {"integer" if not self.integral and (start.is_integer or start.is_infinite) else "real": True}

    def substituted(self, mapping: Mapping) -> "Limit":
        variable, lower, upper = (part.xreplace(mapping) for part in self[:3])
        return Limit(variable, sp.expand(lower), sp.expand(upper), self.integral, self.counting)


@cache
def _standard(position: int, integral: bool, kind: str) -> sp.Dummy:
    letters = "pqrs" if integral else "ijlm"
    name = letters[position % 4] + (str(position // 4) if position >= 4 else "")
    # Fixed indices make these the same in every process; being Dummies, they capture no symbol of the user's.
    number = 731_001 + 2 * position + integral
    return sp.Dummy(name, number, **{kind: True})


def standard_variables(limits: Sequence[Limit], taken: Collection) -> list[sp.Dummy]:
    """The first standard variables that are not taken, and print like none that is; the outermost comes first."""
    names = {symbol.name for symbol in taken if symbol.is_Symbol or isinstance(symbol, sp.Idx)}

    def unused(integral: bool) -> Iterator[int]:
        return (position for position in count() if _standard(position, integral, "real").name not in names)

    free = {False: unused(False), True: unused(True)}
    return [_standard(next(free[x.integral]), x.integral, *x.assumptions) for x in reversed(limits)][::-1]


def may_name_a_site(index: sp.Expr) -> bool:
    """Whether the convention takes this free index for one of the sites 1…N. A capital counts sites."""
    return type(index) is sp.Symbol and not index.name[:1].isupper()


def is_whole(expr: sp.Expr) -> bool:
    """Whether ``expr`` is an integer, given that an unknown in an index is one unless declared otherwise."""
    if expr.is_integer is not None:
        return expr.is_integer
    if expr.is_Pow:
        return is_whole(expr.base) and bool(expr.exp.is_nonnegative or expr.exp.is_Symbol)
    if expr.is_Add or expr.is_Mul or isinstance(expr, sp.Mod | sp.Abs | sp.Min | sp.Max):
        return all(map(is_whole, expr.args))
    return isinstance(expr, sp.Symbol | sp.Indexed | AppliedUndef | sp.floor | sp.ceiling)


def _extreme(expr: sp.Expr, limits: Iterable[Limit], lowest: bool) -> sp.Expr:
    """A bound on ``expr`` over the ranges of the bound indices and of any ``Idx``."""

    def bounded(expr: sp.Expr, variable: sp.Expr, lower: sp.Expr | None, upper: sp.Expr | None) -> sp.Expr:
        slope = expr.coeff(variable)
        if not slope.is_Number or not slope or (expr - slope * variable).has(variable):
            return expr
        end = lower if (slope > 0) == lowest else upper
        return expr if end is None or end.is_infinite else sp.expand(expr.xreplace({variable: end}))

    for remainder in expr.atoms(sp.Mod):
        if is_whole(remainder) and not remainder.args[1].is_negative:  # a modulus counts the sites of a ring
            expr = bounded(expr, remainder, sp.S.Zero, remainder.args[1] - 1)
    for limit in limits:
        expr = bounded(expr, *limit[:3])
    for index in expr.atoms(sp.Idx):
        expr = bounded(expr, index, index.lower, index.upper)
    return expr


def indicator(margin: sp.Expr, limits: Sequence[Limit] = ()) -> Coefficient:
    """1 where ``margin >= 0`` and 0 elsewhere, decided by the ranges where they can."""
    margin = sp.expand(margin)
    if _extreme(margin, limits, lowest=True).is_extended_nonnegative:
        return 1
    if _extreme(margin, limits, lowest=False).is_extended_negative:
        return 0
    return to_scalar(sp.Heaviside(margin, 1))


def within(value: sp.Expr, limit: Limit, others: Sequence[Limit]) -> Coefficient:
    """Whether ``value`` lies in the range. A Dirac delta on the end of a range counts half."""
    product = 1
    for end, margin in ((limit.lower, value - limit.lower), (limit.upper, limit.upper - value)):
        if end.is_infinite:
            continue
        if not limit.integral:
            product = product * indicator(margin, others)
        elif not (margin.has(*(o.variable for o in others)) and indicator(margin, others) == 1):
            product = product * to_scalar(sp.Heaviside(sp.expand(margin)))
    return product


def condition(truth: sp.Basic) -> Coefficient:
    """The indicator of a SymPy condition."""
    if isinstance(truth, sp.And):
        return prod(map(condition, truth.args))
    if isinstance(truth, sp.GreaterThan | sp.LessThan):
        return indicator(truth.gts - truth.lts)
    if isinstance(truth, sp.Eq | sp.Ne) and truth.lhs.is_integer and truth.rhs.is_integer:
        delta = to_scalar(sp.KroneckerDelta(*truth.args))
        return delta if isinstance(truth, sp.Eq) else 1 - delta
    return to_scalar(sp.Piecewise((1, truth), (0, True)))


def indicators_decided(value: Coefficient, limits: Sequence[Limit]) -> Coefficient:
    """Settle each indicator that the ranges decide, and write the others in one way."""

    def image(atom: Atom, power: int) -> Coefficient:
        margin = margin_of(atom)
        return None if margin is None else indicator(margin, limits)

    return without_implied_indicators(map_atoms(value, image))


def margin_of(atom: Atom) -> sp.Expr | None:
    """m, if the atom is the indicator of m >= 0."""
    step = atom.kind is Kind.IDEMPOTENT and isinstance(atom.base, sp.Heaviside) and atom.base.args[1] == 1
    return atom.base.args[0] if step else None


def margins_of(monomial: Monomial) -> dict[tuple[Atom, int], sp.Expr]:
    return {pair: margin for pair in monomial if (margin := margin_of(pair[0])) is not None}


def without_implied_indicators(value: Coefficient) -> Coefficient:
    """Of N >= 2 and N >= 3 keep the second, and drop a term whose indicators exclude one another."""
    if not any(map(margins_of, terms_of(value))):
        return value
    parts = []
    for monomial, number in terms_of(value).items():
        margins = margins_of(monomial)
        if not any((x + y).is_Number and x + y < 0 for x, y in combinations(margins.values(), 2)):
            gaps = ((pair, x - y) for pair, x in margins.items() for y in margins.values())
            implied = {pair for pair, gap in gaps if gap.is_Number and gap > 0}
            parts.append(from_terms({monomial - implied: number}))
    return total(parts)


def with_poles_guarded(value: Coefficient) -> Coefficient:
    """Write Heaviside(i - k - 1, 1)/(i - k) as a Piecewise, since SymPy makes nan of that product at i = k."""
    if not any(map(margins_of, terms_of(value))):
        return value
    parts = []
    for monomial, number in terms_of(value).items():
        steps = margins_of(monomial)
        poles = frozenset(
            (atom, power)
            for atom, power in monomial
            if power < 0 and any(len(atom_symbols(atom) & m.free_symbols) > 1 for m in steps.values())
        )
        if poles:
            inside = sp.And(*(margin >= 0 for margin in steps.values()))
            number *= to_scalar(sp.Piecewise((to_sympy(from_terms({poles: 1})), inside), (0, True)))
            monomial = monomial - poles - steps.keys()
        parts.append(number * from_terms({frozenset(monomial): 1}))
    return total(parts)


def bound_expr(body: sp.Expr, limits: Iterable[Limit]) -> sp.Expr:
    """Nested ``Sum`` and ``Integral``. Their constructors are bypassed, as they fold a Piecewise around operators."""
    for limit in limits:
        kind = sp.Integral if limit.integral else sp.Sum
        inner = body.args if isinstance(body, kind) else (body,)
        commutative = body.is_commutative
        if commutative and (limit.integral or limit.infinite):
            kind = DefiniteIntegral if limit.integral else InfiniteSeries
        body = sp.Expr.__new__(kind, *inner, sp.Tuple(*limit[:3]))
        body.is_commutative = commutative
    return body
