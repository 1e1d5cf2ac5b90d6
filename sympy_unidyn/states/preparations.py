"""The states that are not products, and the one reader of a ``state`` argument."""

from collections.abc import Mapping

import sympy as sp

from ..errors import InvalidType, shown
from ..operators.arguments import as_expr
from .correlated.densities import Density
from .correlated.sandwich import Correlated
from .correlated.superpositions import Superposition
from .product import ProductState


class _Preparation:
    """An operator and a product state. Both are checked at once, and stored as they were given."""

    _kind: type[Superposition] | type[Density]

    def __init__(self, operator: object, base: Mapping | None) -> None:
        name = type(self).__name__
        if base is not None and not isinstance(base, Mapping):
            raise InvalidType(f"The base of {name} is a dict such as {{Z: Level(0)}}, not {shown(base)}")
        self.operator: sp.Expr = as_expr(operator, f"The operator of {name}")
        self.base = dict(base or {})
        self._read: Correlated = self._kind(self.operator, self.base)

    def __reduce__(self) -> tuple:
        return type(self), (self.operator, self.base)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Preparation) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash((type(self), self.operator))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.operator}{f', {self.base}' if self.base else ''})"


class Pure(_Preparation):
    """The state O|base⟩, normalized. It stands in place of the whole state mapping.

    ``base`` is a pure product state as in ``expect``, by default the vacuum. A state of norm zero is refused.

    >>> import sympy_unidyn as ud
    >>> (a, ad), (b, bd) = ud.boson("a"), ud.boson("b")
    >>> ud.expect(ad**3*b**3, ud.Pure(ad**3 + bd**3))
    3
    >>> (X1, Y1, Z1), (X2, Y2, Z2) = ud.pauli(1), ud.pauli(2)
    >>> bell = ud.Pure(1 + X1*X2, {Z1: ud.Level(0), Z2: ud.Level(0)})
    >>> ud.expect(Y1*Y2, bell), ud.expect(Z1, bell)
    (-1, 0)
    """

    _kind = Superposition

    def __init__(self, O: object, base: Mapping | None = None) -> None:
        super().__init__(O, base)


class Mixed(_Preparation):
    """The state rho/tr(rho) on the subsystems in rho, and the product state ``base`` on the others.

    It stands in place of the whole state mapping. ``Mixed(exp(-beta*H))`` is a Gibbs state.

    >>> import sympy_unidyn as ud
    >>> from sympy import exp, symbols
    >>> beta, w = symbols("beta w", positive=True)
    >>> X, Y, Z = ud.pauli()
    >>> ud.expect(Z, ud.Mixed(exp(-beta*w*Z)))
    -tanh(beta*w)
    """

    _kind = Density

    def __init__(self, rho: object, base: Mapping | None = None) -> None:
        super().__init__(rho, base)


def is_state(state: object) -> bool:
    """Whether this is ``Pure`` or ``Mixed``, which are not mappings."""
    return isinstance(state, _Preparation)


def read_state(state: object) -> ProductState:
    """A ``state`` argument as an object whose ``value`` averages a normal form."""
    if isinstance(state, _Preparation):
        return state._read
    if not isinstance(state, Mapping):
        raise InvalidType(
            "A state is a dict from operators to their states, such as {a: Fock(1)}, or Pure(...) or Mixed(...), "
            f"not {shown(state)}"
        )
    return ProductState(state)
