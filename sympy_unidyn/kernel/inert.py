"""Factors that stay in place: operators with unknown rules, and products over a symbolic range."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import sympy as sp
from sympy.physics.quantum import Dagger

from ..errors import InvalidInput
from ..limits import check_size
from ..scalars.conversion import replace_symbols, to_scalar, to_sympy
from .form import Form
from .powers import product
from .sums.ranges import Limit, standard_variables
from .words import FUNCTION, LAST, Composite, Factor, Rewrite, Terms, factor_key


class Unknown(Composite):
    """A non-commutative SymPy expression whose rules are not known."""

    universal = True

    def __init__(self, expr: sp.Expr) -> None:
        if isinstance(expr, sp.adjoint):
            expr = Dagger(expr.args[0])
        self.expr, self.identity = expr, (expr,)
        self.symbols = frozenset(symbol for symbol in expr.free_symbols if symbol.is_commutative)
        self.key = (LAST, "unknown", str(expr))

    def rewrite(self, left: Factor, right: Factor) -> Rewrite | None:
        both = isinstance(left[0], Unknown) and isinstance(right[0], Unknown)
        return [((), 1)] if both and left[0].expr * right[0].expr == 1 else None

    def adjoint(self) -> Terms:
        return Unknown(Dagger(self.expr)).terms

    def substituted(self, mapping: Mapping) -> Terms:
        return Unknown(replace_symbols(self.expr, mapping)).terms

    def mapped(self, image: Callable[[Form], Form]) -> Terms:
        return self.terms


def multiplied(body: Form, limit: Limit) -> Form:
    """The product of ``body`` over a range, lowest index leftmost. The variable must be a ``Dummy``."""
    length = limit.length
    if length.is_Integer:
        if length < 0:
            raise InvalidInput(
                f"A Product of operators must not run backwards, from {limit.lower} to {limit.upper}"
            )
        check_size(int(length), "This Product")
        factors = [body.substituted({limit.variable: limit.lower + step}) for step in range(int(length))]
        return product([Form.scalar(1), *factors])
    (variable,) = standard_variables([limit], (body.symbols | limit.symbols) - {limit.variable})
    body, limit = body.substituted({limit.variable: variable}).canonical(), limit._replace(variable=variable)
    if body.is_scalar:
        return Form.scalar(to_scalar(sp.Product(to_sympy(body.constant), limit[:3])))
    return Form(Multiplied(body, limit).terms)


class Multiplied(Composite):
    """The ordered product of ``body`` over a range of unknown length. Build one with ``multiplied``."""

    def __init__(self, body: Form, limit: Limit) -> None:
        self.body, self.limit, self.identity = body, limit, (body, limit)
        self.bound = frozenset({limit.variable})
        self.enclose([body])
        self.symbols = frozenset(
            s for s in self.symbols | limit.symbols if limit.variable not in s.free_symbols
        )

    @cached_property
    def key(self) -> tuple:  # type: ignore[override]
        return (FUNCTION, (1, True, ()), self.body.key, str(self.limit))

    def _opened(self) -> tuple[Form, Limit]:
        variable = sp.Dummy(integer=True)
        return self.body.substituted({self.limit.variable: variable}), self.limit._replace(variable=variable)

    def rewrite(self, left: Factor, right: Factor) -> Rewrite | None:
        if self.universal or not factor_key(right) < factor_key(left):
            return None
        other = Form({(right if left[0] is self else left,): 1})
        return [((right, left), 1)] if self._opened()[0].commutator(other).is_zero() else None

    def adjoint(self) -> Terms:
        body, limit = self._opened()
        if not body.commutator(self._opened()[0]).is_zero():
            ends = limit.lower + limit.upper
            if ends.is_infinite:
                raise InvalidInput(
                    "The adjoint of a half-infinite Product of non-commuting factors is no Product"
                )
            body = body.substituted({limit.variable: (0 if ends is sp.nan else ends) - limit.variable})
        return multiplied(body.adjoint(), limit).terms

    def substituted(self, mapping: Mapping) -> Terms:
        body, limit = self._opened()
        return multiplied(body.substituted(mapping), limit.substituted(mapping)).terms

    def mapped(self, image: Callable[[Form], Form]) -> Terms:
        body, limit = self._opened()
        return multiplied(image(body), limit).terms
