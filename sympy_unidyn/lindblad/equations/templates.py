"""Expressions with sums over identical subsystems, ready to be written out for any number of those."""

from collections.abc import Callable, Iterator
from itertools import product

import sympy as sp

from ...errors import InvalidInput, shown
from ...kernel.sites import Site
from ...kernel.sums.ranges import Limit, bound_expr
from ...operators.polynomial_reader import SiteOperator, holds_operator
from ...scalars.conversion import replace_symbols

Strand = tuple  # operators that differ only in one index: their species, its position, and the others
Degrees = set[tuple[sp.Dummy, ...]]  # for each term of an expression, the indices that it is summed over

_FURTHEST_END = 4  # by which a range may miss 1, N or another index, as in a sum over i < j < k


class NotIdentical(InvalidInput):
    """The subsystems under a sum cannot be exchanged."""


def refusal(term: object, reason: str) -> NotIdentical:
    return NotIdentical(
        f"A sum with a symbolic limit stands for identical subsystems, but {shown(term)} is not symmetric under their "
        f"exchange: {reason}. Give the sum numerical limits, or each kind of subsystem a sum of its own."
    )


def strand_of(site: Site, position: int) -> Strand:
    return site.species, position, site.index[:position] + site.index[position + 1 :]


class Template:
    """An expression in which each symbolic sum has an index of its own, and ends at a placeholder for its count."""

    def __init__(self, source: object, expr: sp.Basic, ranges: tuple = ()) -> None:
        self.source = source
        self.counts: dict[sp.Dummy, sp.Expr] = {}  # the count that a bound index runs to, if it names one
        self.from_zero: set[sp.Dummy] = set()  # the bound indices that start at 0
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
                self.source,
                f"the range {variable, lower, upper} is not (i, 1, N) or (i, 0, N - 1), nor runs between indices",
            )
        self.margin = max(self.margin, abs(int(start)), abs(int(end)))
        self.links.append({index, first, last} & {index, *bound})
        if lower == 0:
            self.from_zero.add(index)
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
        if indices and (not expr.args or isinstance(expr, sp.Indexed)):
            raise refusal(self.source, "a coefficient depends on the site")
        if not expr.args or not (indices or expr.has(SiteOperator)):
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
            self.links.append({site.index[positions[0]], strand_of(site, positions[0])})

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
