"""What the nested-commutator calls return."""

import operator
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cache
from typing import NoReturn

import sympy as sp

from ..allowance import TooLarge, allowance
from ..errors import InvalidInput, InvalidType, shown
from ..operators.arguments import as_expr
from ..operators.polynomial_reader import holds_operator
from ..scalars.arithmetic import factored, quotient, size
from ..scalars.conversion import reciprocal, to_scalar, to_sympy
from ..scalars.exact import Coefficient, raised, total
from ..scalars.zero_test import simplified
from ..spectral.tidying import BOUNDED, shortest
from .general import GeneralRun
from .run import Run

_SIMPLIFIED_TERMS = 6
NO_MOMENTS = (
    "With dissipators L is not Hermitian, so the norms of its powers are not the moments of C(t). "
    "Pass D to quench_coefficients or nested_commutators."
)


def polarization(p: object) -> list[Coefficient]:
    if p is None:
        p = sp.symbols("p_x p_y p_z")
    advice = f"p is the three components of the polarization, such as (0, 0, 1), not {shown(p)}"
    if isinstance(p, str | bytes | dict | set) or not isinstance(p, Collection):
        raise InvalidType(advice)
    components = [as_expr(component, "A component of p") for component in p]
    if len(components) != 3 or any(map(holds_operator, components)):
        raise InvalidInput(advice)
    return list(map(to_scalar, components))


class NestedCommutators(Sequence):
    """The operators Lⁿ A for n from 0 to the order, with L = [H, ·], as ``nested_commutators`` returns them.

    An entry becomes an expression only when it is asked for. The methods never build one.

    >>> import sympy_unidyn as ud
    >>> X, Y, Z = ud.pauli()
    >>> r = ud.nested_commutators(X, Z, 2)
    >>> list(r), r.moments(), r.quench_coefficients(), r.string_counts()
    ([Z, -2*I*Y, 4*Z], [1, 4, 16], [p_z, 2*p_y, -4*p_z], [1, 1, 1])
    """

    def __init__(self, run: Run | GeneralRun) -> None:
        self._run = run
        self._expression = cache(run.expression)

    def __len__(self) -> int:
        return self._run.order + 1

    def __getitem__(self, n: int | slice) -> sp.Expr | list[sp.Expr]:
        if isinstance(n, slice):
            return [self[k] for k in range(len(self))[n]]
        if not -len(self) <= operator.index(n) < len(self):
            raise IndexError(f"order {n} is not among those computed, 0 to {self._run.order}")
        return self._expression(operator.index(n) % len(self))

    def __repr__(self) -> str:
        return f"<nested commutators to order {self._run.order}; the last has {self.string_counts()[-1]:,} terms>"

    def __reduce__(self) -> NoReturn:
        raise InvalidType(
            "Nested commutators cannot be pickled. Pickle list(r) or r.moments(), or compute with `directory` "
            "and reopen the run with load_commutators."
        )

    def string_counts(self) -> list[int]:
        """The number of Pauli strings, or other operator words, of each order. Translates count as one."""
        return [self._run.string_count(n) for n in range(len(self))]

    def moments(self) -> list[sp.Expr]:
        """μ₂ₙ = ‖Lⁿ A‖²/‖A‖² for each n."""
        if self._run.dissipates:
            raise InvalidInput(NO_MOMENTS)
        first = _shortened(simplified(self._run.squared_norm(0)))
        if not first:
            raise InvalidInput("Moments are divided by the norm of A, and A is zero")
        norms = map(self._run.squared_norm, range(1, len(self)))
        if size(first) == 1:
            return [sp.S.One, *(to_sympy(simplified(norm * reciprocal(first))) for norm in norms)]
        return [sp.S.One, *(_ratio(simplified(norm), first) for norm in norms)]

    def quench_coefficients(self, p: object = None, *, state: object = None) -> list[sp.Expr]:
        """qₙ = ⟨(iL)ⁿ A⟩ for each n, in the product state with polarization ``p``, or in ``state``."""
        if state is not None:
            if p is not None:
                raise InvalidInput("Give the initial state as p or as state, not both")
            return [_tidied(to_sympy(simplified(value))) for value in self._run.quench_values(state)]
        components = polarization(p)
        power = cache(lambda axis, count: raised(components[axis], count) if count else 1)
        values = []
        for n in range(len(self)):
            parts = self._run.quench_parts(n).items()
            value = total(part * (power(0, x) * power(1, y) * power(2, z)) for (x, y, z), part in parts)
            values.append(to_sympy(simplified(value)))
        return values


def _tidied(value: sp.Expr) -> sp.Expr:
    """The angles of a spiral leave many terms that cancel over its period."""
    return shortest(value, BOUNDED) if value.has(sp.sin, sp.cos) else value


def _shortened(norm: Coefficient) -> Coefficient:
    """The norm of a spin along a tilted axis is cos² + sin², which every moment would be divided by."""
    if 1 < size(norm) <= _SIMPLIFIED_TERMS and to_sympy(norm).has(sp.sin, sp.cos):
        return min(norm, to_scalar(sp.trigsimp(to_sympy(norm))), key=size)
    return norm


def _ratio(numerator: Coefficient, denominator: Coefficient) -> sp.Expr:
    """Cancelled by trial division: SymPy's gcd takes minutes on a moment in five parameters."""
    if not numerator or to_sympy(denominator).has(sp.Float):
        return to_sympy(numerator) / to_sympy(denominator)
    unit, factors = 1, [(denominator, 1)]
    with suppress(TooLarge), allowance(0.1):
        unit, factors = factored(denominator)
    below = []
    for factor, count in factors:
        while count and (reduced := quotient(numerator, factor)) is not None:
            numerator, count = reduced, count - 1
        below.append(to_sympy(factor) ** count)
    return to_sympy(numerator * reciprocal(unit)) / sp.Mul(*below)
