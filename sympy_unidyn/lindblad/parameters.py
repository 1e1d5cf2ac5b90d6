"""The values of a model's parameters: numbers, expressions, or Python functions of time."""

from collections.abc import Callable, Iterable, Mapping
from itertools import count
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction
from sympy.utilities.lambdify import implemented_function

from ..errors import InvalidInput, InvalidType, shown
from ..operators.arguments import as_expr
from ..operators.polynomial_reader import holds_operator
from ..scalars.conversion import (
    NOT_FINITE,
    atom_expr,
    exact_value,
    map_atoms,
    rational,
    replace_symbols,
    to_scalar,
)
from ..scalars.exact import Atom, Coefficient, terms_of

_serial = count()


def _scalar(key: Any, value: Any) -> sp.Expr:
    value = as_expr(
        value.item() if getattr(value, "shape", None) == () else value, f"The value of {shown(key)}"
    )
    if holds_operator(value) or value.has(*NOT_FINITE):
        raise InvalidInput(f"params must map {shown(key)} to a finite scalar, not to {shown(value)}")
    return value


def without_floats(expr: sp.Expr) -> sp.Expr:
    """Each Float as the decimal that it shows."""
    return expr.xreplace({x: rational(exact_value(x)) for x in expr.atoms(sp.Float)})


def _entries(key: sp.IndexedBase, value: Any, index: tuple = ()) -> Iterable[tuple[sp.Expr, Any]]:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [entry for i, part in enumerate(value) for entry in _entries(key, part, (*index, i))]
    if not index:
        raise InvalidType(f"params must map the IndexedBase {key} to an array, not to {shown(value)}")
    return [(key[index], value)]


class Parameters:
    def __init__(self, params: Mapping | None, time: sp.Symbol, numerical: bool) -> None:
        """Python functions are accepted only for ``numerical`` work."""
        if not isinstance(params, Mapping | None):
            raise InvalidType(f"params must be a dict from symbols to numbers, not {shown(params)}")
        self.time, self._numerical = time, numerical
        self._values: dict[sp.Expr, sp.Expr] = {}
        self._functions: dict[Any, Any] = {}
        self._powers: dict[tuple, Coefficient] = {}
        self._coefficients: dict[Coefficient, Coefficient] = {}
        for key, value in (params or {}).items():
            for entry in _entries(key, value) if isinstance(key, sp.IndexedBase) else [(key, value)]:
                self._add(*entry)

    def _add(self, key: Any, value: Any) -> None:
        symbolic = isinstance(value, sp.Lambda | sp.FunctionClass)
        is_function = symbolic or (callable(value) and not isinstance(value, sp.Basic))
        if is_function and not symbolic:
            if not self._numerical:
                raise InvalidType(
                    f"Only solve takes a Python function in params. Map {shown(key)} to a SymPy expression."
                )
            value = implemented_function(f"_drive{next(_serial)}", _checked_function(key, value))
        if isinstance(key, UndefinedFunction):
            self._functions[key] = value if is_function else sp.Lambda(self.time, _scalar(key, value))
        elif not isinstance(key, sp.Expr) or key.is_number or holds_operator(key):
            raise InvalidType(
                f"A key of params must be a scalar symbol, not {shown(key)}. Use the Symbol itself."
            )
        elif key == self.time:
            raise InvalidInput(f"{key} is the time, so params cannot give it a value")
        else:
            self._values[key] = value(self.time) if is_function else _scalar(key, value)
            if self._numerical:
                # A Float would turn each factor of a pulse into a number of its own, far out of range.
                self._values[key] = without_floats(self._values[key])

    def in_expr(self, expr: sp.Expr) -> sp.Expr:
        """``expr`` with the values put in. A value may refer to other parameters."""
        for _ in range(len(self._values) + len(self._functions) + 2):
            new = replace_symbols(expr, self._values)
            for function, value in self._functions.items():
                new = new.replace(function, value)
            if new == expr:
                return expr
            expr = new.doit() if new.has(sp.Derivative, sp.Sum) else new
        raise InvalidInput(f"params defines {_names(expr.free_symbols & self._values.keys())} through itself")

    def _power(self, atom: Atom, power: Any) -> Coefficient:
        if (atom, power) not in self._powers:
            expr = atom_expr(atom, power)
            new = self.in_expr(expr)
            if new in NOT_FINITE or new.has(sp.nan, sp.zoo):
                raise InvalidInput(f"The coefficient {shown(expr)} is not finite at these params")
            self._powers[atom, power] = None if new == expr else to_scalar(new)
        return self._powers[atom, power]

    def __call__(self, value: Coefficient) -> Coefficient:
        if value not in self._coefficients:
            self._coefficients[value] = map_atoms(value, self._power)
        return self._coefficients[value]


def _names(unknowns: Iterable) -> str:
    return ", ".join(sorted(map(str, unknowns)))


def atom_exprs(values: Iterable[Coefficient]) -> sp.Tuple:
    powers = {pair for value in values for monomial in terms_of(value) for pair in monomial}
    return sp.Tuple(*(atom_expr(*pair) for pair in powers))


def unknowns_in(exprs: sp.Basic, time: sp.Symbol) -> set:
    """The parameters that still have no value."""
    indexed = exprs.atoms(sp.Indexed)
    calls = {call for call in exprs.atoms(AppliedUndef) if not hasattr(call, "_imp_")}
    return indexed | calls | (exprs.free_symbols - {entry.base.label for entry in indexed} - {time})


def require_values(exprs: sp.Basic, time: sp.Symbol) -> None:
    if missing := unknowns_in(exprs, time):
        raise InvalidInput(
            f"params has no value for {_names(missing)}. A key must be the very Symbol of the model, "
            "with the same assumptions."
        )


def time_function(expr: sp.Expr, time: sp.Symbol) -> Callable[[float], complex]:
    """A scalar as a function of real time."""
    require_values(expr, time)
    if expr.has(sp.DiracDelta):
        raise InvalidInput(
            f"The kick {shown(expr)} cannot be integrated numerically. Use a narrow pulse, or start after the kick."
        )
    return sp.lambdify(time, expr, ["scipy", "numpy"], dummify=True)


def _checked_function(key: Any, function: Callable) -> Callable:
    def checked(*arguments: Any) -> Any:
        value = function(*arguments)
        try:
            number = complex(value)
        except (TypeError, ValueError):
            raise InvalidType(
                f"The function given for {shown(key)} must return a number, not {shown(value)}"
            ) from None
        return number if number.imag else number.real

    return checked
