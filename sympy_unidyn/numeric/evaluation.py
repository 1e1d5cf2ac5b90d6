"""Evaluating an expression tree, as it is written, on the matrices of a back end.

Each intermediate matrix lives on the subsystems that it touches, so a function of one mode is cheap in any space.
"""

from collections.abc import Callable, Iterable
from functools import reduce
from itertools import groupby
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import sympy as sp
from sympy.physics.quantum import AntiCommutator, Commutator

from ..errors import InvalidInput, shown
from ..families.family import LADDER, Generator
from ..operators.functions import OperatorFunction, ordered_derivative
from ..operators.generators import BosonOperator
from ..operators.lattice_sum import LatticeSum
from ..operators.polynomial_reader import SiteOperator, holds_operator, site_operators
from ..progress import tracked
from ..scalars.conversion import to_sympy
from ..scalars.exact import Coefficient
from ..scalars.univariate_functions import Z, exponent_of
from ..spectral.matrix_functions import NoValue
from .parameters import Values
from .space import Band, Space, Support, bands
from .substitution import NotFinite, index_range, outermost, substituted

Matrix = TypeVar("Matrix")


class Backend(Protocol[Matrix]):
    """Square matrices of one kind of number."""

    def scalar(self, expr: sp.Expr, values: Values) -> complex | Coefficient: ...
    def body(self, body: sp.Expr, values: Values, source: sp.Expr) -> sp.Expr: ...
    def constant(self, value: complex | Coefficient) -> Matrix: ...
    def generator(self, entries: list[Band], size: int) -> Matrix: ...
    def widened(self, matrix: Matrix, space: Space, support: Support, target: Support) -> Matrix: ...
    def sum(self, matrices: Iterable[Matrix], clean: bool) -> Matrix: ...
    def scaled(self, matrix: Matrix, value: complex | Coefficient) -> Matrix: ...
    def product(self, left: Matrix, right: Matrix) -> Matrix: ...
    def adjoint(self, matrix: Matrix) -> Matrix: ...
    def function(self, body: sp.Expr, matrix: Matrix) -> Matrix: ...
    def integral(self, expr: sp.Integral, at: Callable[[sp.Expr], Matrix], values: Values) -> Matrix: ...


class Placed(NamedTuple):
    matrix: Any
    support: Support


def _is_quadrature(factor: sp.Expr) -> bool:
    """Whether this is Q, P or a whole power of one."""
    base, power = factor.args if factor.is_Pow else (factor, sp.S.One)
    return isinstance(base, BosonOperator) and base.generator in "QP" and power.is_Integer and power > 0


def _by_operator(terms: Iterable[sp.Expr]) -> dict[tuple[sp.Expr, ...], sp.Expr]:
    """The whole scalar of each word. Its terms, such as exp(iwt)/w and -1/w, may have no value alone."""
    scalars: dict[tuple[sp.Expr, ...], list[sp.Expr]] = {}
    for term in terms:
        factors = sp.Mul.make_args(term)
        scalar = sp.Mul._from_args([factor for factor in factors if not holds_operator(factor)])
        scalars.setdefault(tuple(filter(holds_operator, factors)), []).append(scalar)
    return {factors: sp.Add._from_args(parts) for factors, parts in scalars.items()}


class Evaluation(Generic[Matrix]):
    def __init__(self, space: Space, backend: Backend[Matrix], values: Values) -> None:
        self._space, self._backend, self._values = space, backend, values
        self._generators: dict[tuple, Matrix] = {}
        self._known: dict[sp.Expr, Placed] = {}
        self._in_argument = False

    def matrix(self, expr: sp.Expr) -> Matrix:
        return self._on(self._value(expr, self._values), self._space.everything)

    def _on(self, value: Placed, target: Support) -> Matrix:
        if value.support == target:
            return value.matrix
        return self._backend.widened(value.matrix, self._space, value.support, target)

    def _constant(self, value: complex | Coefficient) -> Placed:
        return Placed(self._backend.constant(value), ())

    def _scaled(self, value: Placed, factor: complex | Coefficient) -> Placed:
        return value if factor == 1 else Placed(self._backend.scaled(value.matrix, factor), value.support)

    def _times(self, left: Placed, right: Placed) -> Placed:
        target = tuple(sorted({*left.support, *right.support}))
        return Placed(self._backend.product(self._on(left, target), self._on(right, target)), target)

    def _sum(self, terms: Iterable[Placed]) -> Placed:
        totals: dict[Support, Matrix] = {}
        for matrix, support in terms:
            earlier = totals.get(support)
            totals[support] = (
                matrix if earlier is None else self._backend.sum([earlier, matrix], self._in_argument)
            )
        if not totals:
            return self._constant(0)
        target = tuple(sorted(set().union(*totals)))
        parts = (self._on(Placed(matrix, support), target) for support, matrix in totals.items())
        return Placed(self._backend.sum(tracked(parts, "Adding", len(totals)), self._in_argument), target)

    def _power(self, base: Placed, exponent: int) -> Placed:
        if exponent < 2:
            return base if exponent else self._constant(1)
        half = self._power(base, exponent // 2)
        square = self._times(half, half)
        return self._times(square, base) if exponent & 1 else square

    def _value(self, expr: sp.Expr, values: Values) -> Placed:
        """Sums and products here; any other node through ``_other``, once if its value cannot vary."""
        if isinstance(expr, SiteOperator):
            return self._generator(expr, values)
        if not holds_operator(expr):
            return self._constant(self._backend.scalar(expr, values))
        if expr.is_Add:
            terms = tracked(list(_by_operator(expr.args).items()), "Evaluating")
            return self._sum(self._term(scalar, factors, values) for factors, scalar in terms)
        if expr.is_Mul:
            ((factors, scalar),) = _by_operator([expr]).items()
            return self._term(scalar, factors, values)
        if _is_quadrature(expr):
            return self._corner([expr], values)
        if values is not self._values or self._in_argument:
            return self._other(expr, values)
        if expr not in self._known:
            self._known[expr] = self._other(expr, values)
        return self._known[expr]

    def _term(self, scalar: sp.Expr, factors: tuple[sp.Expr, ...], values: Values) -> Placed:
        # A vanishing delta or exponent often guards a factor that has no matrix, as in n a†^(n-1).
        if (scale := self._backend.scalar(scalar, values)) == 0 or not factors:
            return self._constant(scale)
        parts: list[Placed] = []
        for quadratures, run in ((key, list(run)) for key, run in groupby(factors, _is_quadrature)):
            parts += [self._corner(run, values)] if quadratures else [self._value(f, values) for f in run]
        return self._scaled(reduce(self._times, parts), scale)

    def _corner(self, factors: list[sp.Expr], values: Values) -> Placed:
        """A product of quadratures as the corner of its infinite matrix, which normal order in a and a† gives."""
        modes: dict[int, list[tuple[Generator, int]]] = {}
        for base, power in (factor.as_base_exp() for factor in factors):
            modes.setdefault(self._space.position(base, values), []).append((base.generator, int(power)))
        parts = []
        for position, powers in modes.items():
            family, size = (
                self._space.sites[position].family.in_basis(LADDER),
                self._space.dimensions[position],
            )
            up, down = (
                Placed(self._backend.generator(bands(family, g, size), size), (position,)) for g in "+-"
            )
            terms = ((local or (0, 0), to_sympy(weight)) for local, weight in family.spelled(powers))
            parts.append(
                self._sum(
                    self._scaled(
                        self._times(self._power(up, m), self._power(down, n)), self._backend.scalar(x, {})
                    )
                    for (m, n), x in terms
                    if max(m, n) < size
                )
            )
        return reduce(self._times, parts)

    def _generator(self, operator: SiteOperator, values: Values) -> Placed:
        position = self._space.position(operator, values)
        size = self._space.dimensions[position]
        key = (operator.site.family, operator.generator, size)
        if key not in self._generators:
            self._generators[key] = self._backend.generator(bands(*key), size)
        return Placed(self._generators[key], (position,))

    def _other(self, expr: sp.Expr, values: Values) -> Placed:
        """A function, bracket, adjoint, Piecewise or bound sum of operators. Anything else has no matrix."""
        if isinstance(expr, OperatorFunction):
            return self._function(expr, expr.body, expr.argument, values)
        if isinstance(expr, Commutator | AntiCommutator):
            left, right = (self._value(arg, values) for arg in expr.args)
            sign = -1 if isinstance(expr, Commutator) else 1
            return self._sum([self._times(left, right), self._scaled(self._times(right, left), sign)])
        if isinstance(expr, sp.adjoint):
            matrix, support = self._value(expr.args[0], values)
            return Placed(self._backend.adjoint(matrix), support)
        if isinstance(expr, sp.Sum | sp.Product | sp.Integral):
            return self._bound(expr, values)
        if isinstance(expr, sp.Piecewise):
            return self._piecewise(expr, values)
        if isinstance(expr, sp.UnevaluatedExpr):
            return self._value(expr.args[0], values)
        if isinstance(expr, sp.Derivative):
            if (done := reduce(ordered_derivative, expr.variables, expr.expr)) != expr:
                return self._value(done, values)
        elif expr.is_commutative or isinstance(expr, sp.conjugate | sp.transpose):
            raise InvalidInput(
                f"{shown(expr)} applies a function meant for scalars to an operator. "
                "For an adjoint write dagger(A); for |A| write sqrt(dagger(A)*A)."
            )
        elif expr.is_Pow or isinstance(expr, sp.Function):
            argument, *others = {arg for arg in expr.args if holds_operator(arg)} or {None}
            if argument is not None and not others:
                body = expr.func(*(Z if arg == argument else arg for arg in expr.args))
                return self._function(expr, body, argument, values)
        hint = (
            "It covers an infinite lattice: write a Sum over finitely many sites."
            if isinstance(expr, LatticeSum)
            else "Write it in boson, fermion, spin, Pauli or transition operators."
        )
        raise InvalidInput(f"{shown(expr)} has no matrix. {hint}")

    def _function(self, expr: sp.Expr, body: sp.Expr, argument: sp.Expr, values: Values) -> Placed:
        body = self._backend.body(body, values, expr)
        power = exponent_of(body)
        if power is not None and power.is_Number and power >= 0 and power % 1 == 0:
            if power > 1 and _is_quadrature(argument):
                return self._corner([argument ** int(power)], values)
            return self._power(self._value(argument, values), int(power))
        if not body.has(Z):
            return self._constant(self._backend.scalar(body, values))
        outer, self._in_argument = self._in_argument, True
        matrix, support = self._value(argument, values)
        self._in_argument = outer
        try:
            return Placed(self._backend.function(body, matrix), support)
        except NoValue as error:
            raise NotFinite(f"{shown(expr)} has no matrix in this space: {error}") from None

    def _piecewise(self, expr: sp.Piecewise, values: Values) -> Placed:
        terms, remaining = [], sp.S.One
        for branch, condition in expr.args:
            holds = substituted(sp.Piecewise((1, condition), (0, True)), values)
            if weight := self._backend.scalar(remaining * holds, values):
                terms.append(self._scaled(self._value(branch, values), weight))
            if (remaining := remaining * (1 - holds)) == 0:
                return self._sum(terms)
        raise InvalidInput(f"{shown(expr)} is undefined where no condition holds. End it with (0, True).")

    def _bound(self, expr: sp.Expr, values: Values) -> Placed:
        if any(len(ends) != 3 for ends in expr.limits):
            raise InvalidInput(f"{shown(expr)} needs both limits, as in (t, 0, 1)")
        body, (variable, *ends) = outermost(expr)
        listed = (
            None if isinstance(expr, sp.Integral) else index_range(*(substituted(e, values) for e in ends))
        )
        if listed is None:
            return self._unlisted(expr, values)
        parts = (self._value(body, {**values, variable: index}) for index in listed[0])
        if isinstance(expr, sp.Sum):
            return self._scaled(self._sum(parts), listed[1])
        if listed[1] < 0:
            raise InvalidInput(f"A Product of operators must not run backwards, as {shown(expr)} does")
        return reduce(self._times, parts, self._constant(1))

    def _unlisted(self, expr: sp.Expr, values: Values) -> Placed:
        """An integral, or a sum that cannot be listed. Each operator gets one sum of all its scalars, if it can."""
        terms = _by_operator(sp.Add.make_args(sp.expand_mul(expr.function)))
        fixed = all(factor.free_symbols.isdisjoint(expr.variables) for factors in terms for factor in factors)
        if fixed and not isinstance(expr, sp.Product):
            kind = sp.Sum if isinstance(expr, sp.Sum) else sp.Integral
            return self._sum(
                self._term(kind(sp.together(x), *expr.limits), word, values) for word, x in terms.items()
            )
        operators = site_operators([expr])
        if not isinstance(expr, sp.Integral) or any(op.has(*expr.variables) for op in operators):
            raise InvalidInput(
                f"{shown(expr)} does not run over finitely many known operators. Give it whole numbers as "
                "limits, in params or with subs, or evaluate it first."
            )
        body, (variable, *_) = outermost(expr)
        support = tuple(sorted({self._space.position(operator, values) for operator in operators}))

        def at(point: sp.Expr) -> Matrix:
            return self._on(self._value(body, {**values, variable: point}), support)

        return Placed(self._backend.integral(expr, at, values), support)
