"""Closed forms for linear moment equations, solved block by block along their dependencies."""

from collections import Counter
from functools import cache
from math import comb, prod

import sympy as sp
from flint import fmpq, fmpq_mat
from gmpy2 import mpq
from sympy.utilities.iterables import strongly_connected_components

from ...errors import InvalidInput, NoClosedForm, shown
from ...limits import check_size
from ...scalars.arithmetic import atoms_of, by_power, is_gaussian
from ...scalars.conversion import scalar_symbols, substitute, to_sympy
from ...scalars.exact import IMAGINARY, IMAGINARY_ATOM, Coefficient, total
from ...scalars.factored_forms import factored_quotient
from ...scalars.zero_test import simplified
from ...spectral.exponentials import exponential_terms
from ...spectral.polynomials import Polynomial, X, polynomial
from ...spectral.transforms import (
    UNIT_STEP,
    Rows,
    Transform,
    adjugate_applied,
    characteristic,
    common_poles,
    constant,
    inverse_transform,
    numerator_over,
    resolvent,
)
from ..equations.cumulants import MomentSum
from .exact_coefficients import abbreviations, exact, is_inexact, rounded

DIGITS = 15


def _symbol_count(rows: Rows) -> int:
    return len(atoms_of(*(x for row in rows for x in row.values())) - {IMAGINARY_ATOM})


def _cost(rows: Rows) -> int:
    """About the number of terms that a closed form passes through."""
    n = len(rows)
    return n**3 * comb(n + max(_symbol_count(rows) - 1, 0), n) // 8


def _gaussian_solution(rows: Rows, force: list[Coefficient]) -> list[Coefficient] | None:
    """x in A x + force = 0, for complex rationals: a real system of twice the size. None if A is singular."""
    n = len(rows)

    def parts(value: Coefficient) -> list[fmpq]:
        found = by_power(value, IMAGINARY_ATOM)
        return [fmpq(int(x.numerator), int(x.denominator)) for x in (found.get(0, 0), found.get(1, 0))]

    matrix = fmpq_mat(2 * n, 2 * n)
    for j, row in enumerate(rows):
        for k, value in row.items():
            real, imaginary = parts(value)
            matrix[2 * j, 2 * k] = matrix[2 * j + 1, 2 * k + 1] = real
            matrix[2 * j, 2 * k + 1], matrix[2 * j + 1, 2 * k] = -imaginary, imaginary
    try:
        solution = matrix.solve(fmpq_mat(2 * n, 1, [x for value in force for x in parts(-value)]))
    except ZeroDivisionError:
        return None
    numbers = [mpq(int(x.p), int(x.q)) for x in solution.entries()]
    return [x + IMAGINARY * y for x, y in zip(numbers[::2], numbers[1::2], strict=True)]


class LinearSystem:
    """Each moment is solved for when it is first asked for, with only the moments that it depends on."""

    def __init__(self, changes: dict[int, MomentSum], start: dict[int, Coefficient], t: sp.Symbol) -> None:
        """``changes`` gives each moment's time derivative, and ``start`` its value at t = 0."""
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
        self._determinants: dict[tuple, Polynomial] = {}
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
        return max(_cost(self._rows(block)) for block in self._blocks)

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

    def _determinant(self, block: tuple) -> Polynomial:
        if block not in self._determinants:
            rows = self._rows(block)
            job = f"A closed form for {len(rows)} coupled moments in {_symbol_count(rows)} parameters"
            check_size(_cost(rows), f"{job} (fewer, if params gives values)")
            self._determinants[block] = characteristic(rows)
        return self._determinants[block]

    def _is_constant(self, block: tuple) -> bool:
        return not any(self.t in scalar_symbols(x) for row in self._rows(block) for x in row.values())

    def _responses(self, block: tuple, inputs: list[list[Transform]]) -> list[Transform]:
        """(s - A)⁻¹ applied to the sums of the inputs."""
        driven = any(part.numerator for parts in inputs for part in parts)
        return resolvent(self._rows(block), inputs, self._determinant(block) if driven else ())

    def _inputs(self, number: int) -> list[Transform] | None:
        inputs = [constant(self.start[number])]
        for source, value in self._sources(number):
            transform = UNIT_STEP if source is None else self._transforms[source]
            if transform is None or (terms := exponential_terms(value, self.t)) is None:
                return None
            inputs += [transform.modulated(*term) for term in terms]
        return inputs

    def transform(self, number: int) -> Transform | None:
        """The moment's Laplace transform, if it is rational. Pass what is made of it through ``finished``."""
        for block in self._needed(number, self._transforms):
            inputs: list = [self._inputs(n) for n in block]
            rational = None not in inputs and self._is_constant(block)
            results: list = self._responses(block, inputs) if rational else [None] * len(block)
            self._transforms.update(zip(block, results, strict=True))
        return self._transforms[number]

    def combination(self, weights: dict[int, Coefficient]) -> Transform:
        """The transform of a sum of moments, in the model's own symbols. The coefficients must be constant."""
        parts = [part.modulated(x, 0, 0) for n, x in weights.items() if (part := self.transform(n))]
        poles = common_poles(parts)

        def restored(p: Polynomial) -> Polynomial:
            return polynomial(simplified(substitute(x, self._abbreviated)) for x in p)

        return Transform(
            restored(numerator_over(poles, parts)), Counter(map(restored, poles.elements()))
        ).cancelled()

    def _inverse(self, transform: Transform) -> sp.Expr:
        return inverse_transform(transform, self.t, DIGITS if self.inexact else None)

    def function(self, number: int) -> sp.Expr:
        if number not in self._functions:
            transform = self.transform(number)
            closed = self._by_integrals(number) if transform is None else self._inverse(transform)
            self._functions[number] = self.finished(closed)
        return self._functions[number]

    def _by_integrals(self, number: int) -> sp.Expr:
        """Variation of constants, for drives of any shape."""
        t, past, block = self.t, sp.Dummy("tau", real=True), self._block_of[number]
        if self._is_constant(block):
            row = block.index(number)
            units = [[[constant(int(n == m))] for n in block] for m in block]
            columns = [self._inverse(self._responses(block, unit)[row]) for unit in units]
            kernels = [column.xreplace({t: t - past}) for column in columns]
        elif len(block) == 1:
            rate = self.changes[number][number,]
            if terms := exponential_terms(rate, t):
                parts = [UNIT_STEP.modulated(*term) for term in terms]
                poles = common_poles(parts)
                phase = self._inverse(Transform(numerator_over(poles, parts), poles + Counter([X])))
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
        return self.finished(factored_quotient(numerator, denominators.elements()))

    def _balanced(
        self, block: tuple, force: list[Coefficient]
    ) -> tuple[list[Coefficient], Coefficient] | None:
        """The numerators and the denominator of x in A x + force = 0."""
        rows = self._rows(block)
        if all(map(is_gaussian, [*force, *(x for row in rows for x in row.values())])):
            solution = _gaussian_solution(rows, force)
            return None if solution is None else (solution, 1)
        determinant = self._determinant(block)
        if not determinant[0]:
            return None
        values = adjugate_applied(rows, determinant, [polynomial([x]) for x in force], at_zero=True)
        return [simplified(p[0]) if p else 0 for p in values], determinant[0]

    def long_time_average(self, number: int) -> sp.Expr:
        """The residue of the moment's transform at s = 0. The coefficients must be constant."""
        transform = self.transform(number)
        assert transform is not None
        if transform.poles[X] > 1:
            raise InvalidInput(
                "There is no steady state: a moment grows without limit. Look at solve_exact()."
            )
        if not transform.poles[X]:
            return sp.S.Zero
        others = [factor[0] for factor in transform.poles.elements() if factor != X]
        return self.finished(factored_quotient(simplified(transform.numerator[0]), others))
