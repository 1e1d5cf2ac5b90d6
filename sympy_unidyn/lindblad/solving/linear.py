"""Closed forms for linear moment equations, solved block by block along their dependencies."""

from collections import Counter
from collections.abc import Callable
from functools import cache
from math import prod
from typing import Any

import sympy as sp
from sympy.functions.elementary.hyperbolic import HyperbolicFunction
from sympy.functions.elementary.trigonometric import TrigonometricFunction
from sympy.utilities.iterables import strongly_connected_components

from ...errors import InvalidInput, NoClosedForm, shown
from ...progress import tracked
from ...scalars.conversion import atom_symbols, scalar_symbols, substitute, to_scalar, to_sympy
from ...scalars.exact import Coefficient, Kind, from_terms, terms_of, total
from ...scalars.zero_test import simplified
from ..equations.cumulants import MomentSum
from .factoring import (
    Rows,
    block_cost,
    characteristic,
    fraction,
    gaussian_matrix,
    gaussian_value,
    is_gaussian,
    monic_factors,
)
from .laplace import Poly, S, Transform, added, common_poles, constant, numerator_over, poly, scaled
from .recasting import abbreviations, exact, is_inexact, rounded
from .residues import SharedRoot, check_distinct_roots, inverse_transform, principal_part

_UNIT_STEP = Transform((1,), Counter([S]))


def _exponential_terms(value: Coefficient, t: sp.Symbol) -> list[tuple[Coefficient, int, Coefficient]] | None:
    """``value`` as a sum of weight * t**power * exp(rate * t), if it is one."""
    if t not in scalar_symbols(value):
        return [(value, 0, 0)]
    expr = to_sympy(value).replace(sp.conjugate(t), t)
    waves = (wave for wave in expr.atoms(TrigonometricFunction, HyperbolicFunction) if wave.has(t))
    terms = []
    for monomial, number in terms_of(to_scalar(expr.xreplace({w: w.rewrite(sp.exp) for w in waves}))).items():
        moving = {pair for pair in monomial if t in atom_symbols(pair[0])}
        power, rate = 0, 0
        for atom, exponent in moving:
            if atom.base == t and atom.kind is Kind.PLAIN and exponent > 0 and exponent % 1 == 0:
                power = int(exponent)
            elif atom.base is sp.E and not (atom.exponent / t).has(t):
                rate = rate + to_scalar(atom.exponent / t) * exponent
            else:
                return None
        terms.append((from_terms({monomial - moving: number}), power, rate))
    return terms


def _adjugate_applied(rows: Rows, determinant: Poly, vector: list[Poly], at_zero: bool = False) -> list[Poly]:
    """adj(s - A) @ vector, by Horner's rule in the theorem of Cayley and Hamilton."""
    term, result = vector, vector
    for coefficient in tracked(determinant[-2:0:-1], "Solving"):
        term = [
            added([scaled(own, coefficient), *(scaled(term[j], x) for j, x in row.items())])
            for own, row in zip(vector, rows, strict=True)
        ]
        result = term if at_zero else [added([(0, *old), new]) for old, new in zip(result, term, strict=True)]
    return result


class LinearSystem:
    """Each moment is solved for when it is first asked for, with only the moments that it depends on."""

    def __init__(self, changes: dict[int, MomentSum], start: dict[int, Coefficient], t: sp.Symbol) -> None:
        made_exact = cache(exact)
        values = [*start.values(), *(x for change in changes.values() for x in change.values())]
        self.inexact = any(map(is_inexact, set(values)))
        self.t, self.start = t, {n: made_exact(value) for n, value in start.items()}
        self.changes = {
            n: {key: y for key, x in change.items() if (y := simplified(made_exact(x)))}
            for n, change in changes.items()
        }
        edges = [(n, m) for n, change in self.changes.items() for key in change for m in key]
        self._blocks = [tuple(block) for block in strongly_connected_components((list(changes), edges))]
        self._block_of = {n: block for block in self._blocks for n in block}
        self._abbreviated: dict[sp.Dummy, sp.Expr] = {}
        self._abbreviate()
        self._thorough = False
        self._determinants: dict[tuple, Poly] = {}
        self._transforms: dict[int, Transform | None] = {}
        self._functions: dict[int, sp.Expr] = {}
        self._steady: dict[int, tuple[Coefficient, Counter]] = {}

    def _abbreviate(self) -> None:
        coupled = (block for block in self._blocks if len(block) > 1)
        entries = [x for block in coupled for row in self._rows(block) for x in row.values()]
        mapping = {}
        for symbol, combination in abbreviations(entries).items():
            if not combination.has(self.t):
                self._abbreviated[name := sp.Dummy(str(symbol))] = combination
                mapping[symbol] = name - combination + symbol
        if mapping:
            self.changes = {
                n: {k: substitute(x, mapping) for k, x in row.items()} for n, row in self.changes.items()
            }

    def finished(self, expr: sp.Expr) -> sp.Expr:
        expr = expr.xreplace(self._abbreviated)
        return rounded(expr) if self.inexact else expr

    @property
    def cost(self) -> int:
        return max(block_cost(self._rows(block)) for block in self._blocks)

    def _rows(self, block: tuple) -> Rows:
        position = {(n,): k for k, n in enumerate(block)}
        return [{position[key]: x for key, x in self.changes[n].items() if key in position} for n in block]

    def _sources(self, number: int) -> list[tuple[int | None, Coefficient]]:
        """The terms of a moment's equation from outside its block; None marks the constant one."""
        block = self._block_of[number]
        return [
            (key[0] if key else None, x)
            for key, x in self.changes[number].items()
            if not key or key[0] not in block
        ]

    def _needed(self, number: int, done: dict) -> list[tuple]:
        """The unsolved blocks that a moment depends on, in the order in which they can be solved."""
        wanted, blocks = {number}, []
        for block in reversed(self._blocks):
            if block[0] not in done and not wanted.isdisjoint(block):
                blocks.append(block)
                wanted.update(m for n in block for key in self.changes[n] for m in key)
        return blocks[::-1]

    def _determinant(self, block: tuple) -> Poly:
        if block not in self._determinants:
            self._determinants[block] = characteristic(self._rows(block))
        return self._determinants[block]

    def _is_constant(self, block: tuple) -> bool:
        return not any(self.t in scalar_symbols(x) for row in self._rows(block) for x in row.values())

    def _responses(self, block: tuple, inputs: list[list[Transform]]) -> list[Transform]:
        """(s - A)⁻¹ applied to the sums of the inputs."""
        poles = common_poles(part for parts in inputs for part in parts)
        vector = [numerator_over(poles, parts) for parts in inputs]
        if not any(vector):
            return [constant(0)] * len(block)
        determinant = self._determinant(block)
        poles = poles + monic_factors(determinant, self._thorough)
        return [
            Transform(p, poles).cancelled() for p in _adjugate_applied(self._rows(block), determinant, vector)
        ]

    def _inputs(self, number: int) -> list[Transform] | None:
        inputs = [constant(self.start[number])]
        for source, value in self._sources(number):
            transform = _UNIT_STEP if source is None else self._transforms[source]
            if transform is None or (terms := _exponential_terms(value, self.t)) is None:
                return None
            inputs += [transform.modulated(*term) for term in terms]
        return inputs

    def _transform(self, number: int) -> Transform | None:
        """None if the moment's Laplace transform is not rational."""
        for block in self._needed(number, self._transforms):
            inputs: list = [self._inputs(n) for n in block]
            rational = None not in inputs and self._is_constant(block)
            results: list = self._responses(block, inputs) if rational else [None] * len(block)
            self._transforms.update(zip(block, results, strict=True))
        return self._transforms[number]

    def _with_distinct_roots(self, find: Callable[[], Transform | None]) -> Transform | None:
        while True:
            try:
                if (transform := find()) is not None:
                    check_distinct_roots(list(transform.poles))
                return transform
            except SharedRoot:
                if self._thorough:
                    raise NoClosedForm(
                        "Two rates of these equations coincide through a relation between their coefficients. "
                        "Write the model in independent symbols, or use solve()."
                    ) from None
                self._thorough, self._transforms = True, {}

    def _inverse(self, find: Callable[[], Transform | None]) -> sp.Expr | None:
        transform = self._with_distinct_roots(find)
        return None if transform is None else inverse_transform(transform, self.t, self.inexact)

    def function(self, number: int) -> sp.Expr:
        if number not in self._functions:
            closed = self._inverse(lambda: self._transform(number))
            self._functions[number] = self.finished(self._by_integrals(number) if closed is None else closed)
        return self._functions[number]

    def _by_integrals(self, number: int) -> sp.Expr:
        """Variation of constants, for drives of any shape."""
        t, past, block = self.t, sp.Dummy("tau", real=True), self._block_of[number]
        if self._is_constant(block):
            row = block.index(number)
            units = [[[constant(int(n == m))] for n in block] for m in block]
            columns: list = [self._inverse(lambda u=u: self._responses(block, u)[row]) for u in units]  # type: ignore[misc]
            kernels = [column.xreplace({t: t - past}) for column in columns]
        elif len(block) == 1:
            rate = self.changes[number][number,]
            if terms := _exponential_terms(rate, t):
                parts = [_UNIT_STEP.modulated(*term) for term in terms]
                poles = common_poles(parts)
                phase: Any = self._inverse(
                    lambda: Transform(numerator_over(poles, parts), poles + Counter([S]))
                )
            else:
                inner = sp.Dummy("sigma", real=True)
                phase = sp.Integral(to_sympy(rate).subs(t, inner), (inner, 0, t))
            columns, kernels = [sp.exp(phase)], [sp.exp(phase - phase.subs(t, past))]
        else:
            moving = next(x for row in self._rows(block) for x in row.values() if t in scalar_symbols(x))
            raise NoClosedForm(
                f"The time-dependent coefficient {shown(to_sympy(moving))} couples moments to one another, so there "
                "is no general closed form. Go to a rotating frame first, or use solve()."
            )
        forces = [
            sp.Add(*(to_sympy(x) * (1 if m is None else self.function(m)) for m, x in self._sources(n)))
            for n in block
        ]
        driven = sp.Add(
            *(kernel * force.subs(t, past) for kernel, force in zip(kernels, forces, strict=True))
        )
        free = sp.Add(*(column * to_sympy(self.start[n]) for column, n in zip(columns, block, strict=True)))
        return free + (sp.Integral(driven, (past, 0, t)) if driven != 0 else 0)

    def stationary(self, number: int) -> sp.Expr | None:
        """The moment's value where nothing changes; None if the equations do not fix it."""
        for block in self._needed(number, self._steady):
            sources = [
                [((1, Counter()) if m is None else self._steady[m], x) for m, x in self._sources(n)]
                for n in block
            ]
            common: Counter = Counter()
            for (_, denominators), _ in (term for terms in sources for term in terms):
                common |= denominators
            force = [
                total(prod((common - below).elements(), start=above * x) for (above, below), x in terms)
                for terms in sources
            ]
            if (solved := self._balanced(block, force)) is None:
                return None
            for n, value in zip(block, solved[0], strict=True):
                self._steady[n] = (value, common + Counter([solved[1]]) if value else Counter())
        numerator, denominators = self._steady[number]
        return self.finished(fraction(numerator, denominators.elements()))

    def _balanced(
        self, block: tuple, force: list[Coefficient]
    ) -> tuple[list[Coefficient], Coefficient] | None:
        """The numerators and the denominator of x in A x + force = 0."""
        rows, size = self._rows(block), len(block)
        if all(map(is_gaussian, [*force, *(x for row in rows for x in row.values())])):
            augmented = [row | ({size: -x} if x else {}) for row, x in zip(rows, force, strict=True)]
            reduced, pivots = gaussian_matrix(augmented, size + 1).rref(method="GJ")
            if pivots != tuple(range(size)):
                return None
            return [gaussian_value(reduced[k, size].element) for k in range(size)], 1
        determinant = self._determinant(block)
        if not determinant[0]:
            return None
        values = _adjugate_applied(rows, determinant, [poly([x]) for x in force], at_zero=True)
        return [simplified(p[0]) if p else 0 for p in values], determinant[0]

    def long_time_average(self, number: int) -> sp.Expr:
        transform: Any = self._with_distinct_roots(lambda: self._transform(number))
        if transform.poles[S] > 1:
            raise InvalidInput(
                "There is no steady state: a moment grows without limit. Look at solve_exact()."
            )
        if not transform.poles[S]:
            return sp.S.Zero
        (numerator,), denominators = principal_part(transform, S)
        return self.finished(fraction(numerator[0], (p[0] for p in denominators)))
