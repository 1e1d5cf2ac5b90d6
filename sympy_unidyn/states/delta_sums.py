"""Summing the thousands of products of deltas that Wick's theorem gives.

The kernel's ``summed`` brings each term to a canonical shape, at milliseconds a term. Here a term is first cut into
pieces that share no bound index, since few of those differ, and a delta between two bare indices is a renaming.
"""

from collections.abc import Sequence
from functools import cache
from itertools import starmap
from math import prod

import sympy as sp
from sympy.core.function import AppliedUndef

from ..garbage import collector_paused
from ..kernel.deltas import delta_argument, deltas_of
from ..kernel.form import Form
from ..kernel.sums.ranges import Limit, bound_expr
from ..kernel.sums.summed import summed
from ..progress import tracked
from ..scalars.conversion import atom_expr, atom_symbols, replace_symbols, to_scalar, to_sympy
from ..scalars.exact import Atom, Coefficient, Kind, Monomial, from_terms, terms_of, total

CANONICAL_TERMS = 200  # up to which a result is worth the kernel's canonical shape
_BARE = {sp.Symbol, sp.Dummy, sp.Integer, type(sp.S.Zero), type(sp.S.One)}


def scalar_sum(value: Coefficient, limits: Sequence[Limit]) -> Coefficient:
    variables = {limit.variable for limit in limits}
    if len(terms_of(value)) <= CANONICAL_TERMS or any(limit.symbols & variables for limit in limits):
        return summed(Form.scalar(value), limits).constant
    summation = _Summation(limits)
    terms = tracked(terms_of(value).items(), "Summing")
    with collector_paused(len(terms_of(value))):
        return total(summation.of_term(monomial) * number for monomial, number in terms)


def _renamed(atom: Atom, power: int, mapping: dict[sp.Expr, sp.Expr]) -> Coefficient:
    """A power of an atom with values put in for its indices.

    An amplitude f(i, j) with bare indices has nothing to evaluate. It is built directly, since SymPy's
    constructor would take longer than all the rest.
    """
    old = atom.base
    if isinstance(old, AppliedUndef) and not hasattr(old, "is_expectation_value"):
        values = [mapping.get(index, index) for index in old.args]
        if _BARE.issuperset(map(type, values)) and old.eval(*values) is None:
            new = sp.Expr.__new__(type(old), *values)
            new.nargs = old.nargs
            return from_terms({frozenset({(Atom(Kind.PLAIN, new), power)}): 1})
    return to_scalar(replace_symbols(atom_expr(atom, power), mapping))


class _Summation:
    def __init__(self, limits: Sequence[Limit]) -> None:
        self._limits = {limit.variable: limit for limit in limits}
        self._variables = frozenset(self._limits)
        self._bound = cache(lambda atom: frozenset(atom_symbols(atom) & self._limits.keys()))
        self._renaming = cache(self._find_renaming)
        self._piece = cache(self._of_piece)

    def of_term(self, monomial: Monomial) -> Coefficient:
        held = [self._bound(atom) for atom, _ in monomial]
        if self._variables in held and all(held):  # an amplitude links all the indices
            return self._of_piece(self._variables, monomial)
        pieces: dict[frozenset, list] = {frozenset([variable]): [] for variable in self._limits}
        free = []
        for pair in monomial:
            if not (variables := self._bound(pair[0])):
                free.append(pair)
                continue
            linked = [key for key in pieces if not key.isdisjoint(variables)]
            members = [member for key in linked for member in pieces.pop(key)]
            pieces[variables.union(*linked)] = [pair, *members]
        product = from_terms({frozenset(free): 1})
        for variables, members in pieces.items():
            product = product * self._piece(variables, frozenset(members))
        return product

    def _find_renaming(self, atom: Atom) -> tuple[sp.Symbol, sp.Expr, Coefficient] | None:
        """(index, its value, whether that is in range) if summing over the delta only renames the index."""
        if not deltas_of(frozenset({(atom, 1)})):
            return None
        for variable, limit in self._limits.items():
            if variable not in self._bound(atom) or limit.integral != isinstance(atom.base, sp.DiracDelta):
                continue
            for value in (variable - delta_argument(atom), variable + delta_argument(atom)):
                if value in self._limits and self._limits[value][1:] == limit[1:]:
                    return variable, value, 1
                if value.free_symbols.isdisjoint(self._limits):
                    return variable, value, summed(Form.scalar(to_scalar(atom.base)), [limit]).constant
        return None

    def _of_piece(self, variables: frozenset, monomial: Monomial) -> Coefficient:
        """The sum of a monomial over ``variables``: renamings first, and the kernel for what is left."""
        mapping: dict[sp.Expr, sp.Expr] = {}
        weight, others, used = 1, [], set()  # type: Coefficient, list, set
        for atom, power in monomial:
            renaming = self._renaming(atom) if power == 1 else None
            if renaming is None or not used.isdisjoint(self._bound(atom)):
                others.append((atom, power))
                continue
            mapping[renaming[0]], weight = renaming[1], weight * renaming[2]
            used |= self._bound(atom)
        if len(mapping) == len(variables) and all(atom.kind is Kind.PLAIN for atom, _ in others):
            return prod([_renamed(atom, power, mapping) for atom, power in others], start=weight)
        body = replace_symbols(sp.Mul(*starmap(atom_expr, others)), mapping)
        rest = [limit for variable, limit in self._limits.items() if variable in variables - mapping.keys()]
        listed = any((limit.upper - limit.lower).is_Integer for limit in rest)
        if len(rest) < 3 or listed or body.has(sp.KroneckerDelta, sp.DiracDelta):
            return summed(Form.scalar(to_scalar(body)), rest).constant * weight
        return to_scalar(bound_expr(to_sympy(to_scalar(body)), rest)) * weight
