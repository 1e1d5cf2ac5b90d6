"""The one reader of ``params``, whose values are numbers, expressions, arrays and functions."""

from collections.abc import Callable, Iterable, Mapping
from itertools import count

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction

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

Values = Mapping[sp.Basic, sp.Basic]

DIGITS = 40  # closed forms cancel heavily near a degeneracy, so scalars carry more digits than a double
_serial = count()
_FACTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "real": lambda x: abs(x.imag) <= 1e-14 * abs(x),
    "imaginary": lambda x: abs(x.real) <= 1e-14 * abs(x),
    "nonnegative": lambda x: x.real >= 0,
    "nonpositive": lambda x: x.real <= 0,
    "integer": lambda x: abs(x - x.real.round()) <= 1e-14 * abs(x),
    "even": lambda x: x.real.round() % 2 == 0,
    "odd": lambda x: x.real.round() % 2 == 1,
}
_DECLARED = {"nonnegative": "positive or zero", "nonpositive": "negative or zero"}


class _OperatorValue(InvalidInput, InvalidType):
    """Callers catch it as a ValueError from the solvers, and as a TypeError from ``to_numpy``."""


def _scalar(key: object, given: object) -> sp.Expr:
    try:
        value = as_expr(
            given.item() if hasattr(given, "item") and getattr(given, "shape", 0) == () else given
        )
    except InvalidType:
        hint = ". Only steady_state sweeps over an array." if isinstance(given, np.ndarray | list) else ""
        raise InvalidType(
            f"params must map {shown(key)} to a number or a formula, not to {shown(given)}{hint}"
        ) from None
    if holds_operator(value) or value.has(*NOT_FINITE):
        error = _OperatorValue if holds_operator(value) else InvalidInput
        raise error(f"params must map {shown(key)} to a finite scalar, not to {shown(value)}")
    return value


def without_floats(expr: sp.Expr) -> sp.Expr:
    """Each Float as the decimal that it shows."""
    return expr.xreplace({x: rational(exact_value(x)) for x in expr.atoms(sp.Float)})


def widened(expr: sp.Basic, digits: int) -> sp.Basic:
    return expr.xreplace({x: sp.Float(x, digits) for x in expr.atoms(sp.Float)})


def _whole(value: sp.Expr) -> sp.Expr:
    """A whole Float must serve as an index, an exponent and the limit of a sum."""
    return value.xreplace({x: sp.Integer(x) for x in value.atoms(sp.Float) if x % 1 == 0})


def _entries(key: sp.IndexedBase, value: object, index: tuple = ()) -> Iterable[tuple[sp.Expr, object]]:
    if not isinstance(value, list | tuple):
        value = value.tolist() if hasattr(value, "tolist") else np.array(value, dtype=object).tolist()
    if isinstance(value, list | tuple):
        return [entry for i, part in enumerate(value) for entry in _entries(key, part, (*index, i))]
    if not index:
        raise InvalidType(f"params must map the IndexedBase {key} to an array, not to {shown(value)}")
    return [(key[index], value)]


def _check_assumptions(key: object, values: np.ndarray, facts: Iterable[str] = _FACTS) -> None:
    """SymPy has used the assumptions of a symbol before it gets a value. Zero passes for a positive one, as a limit."""
    for fact in facts:
        if getattr(key, f"is_{fact}", None) is True and not (holds := _FACTS[fact](values)).all():
            value = complex(values[~holds][0])
            raise InvalidInput(
                f"{key} is declared {_DECLARED.get(fact, fact)}, so params cannot give it the value "
                f"{value if value.imag else value.real:.6g}. Create the symbol without that assumption."
            )


def _sympy_function(key: object, function: Callable) -> type:
    """A Python function as one that ``evalf`` and ``lambdify`` can call."""

    def checked(*arguments: complex) -> complex | np.ndarray:
        if any(map(np.ndim, arguments)):
            values = np.vectorize(checked, otypes=[complex])(*arguments)
            return values if values.imag.any() else values.real
        value = function(*arguments)
        try:
            number = complex(value)
        except (TypeError, ValueError):
            raise InvalidType(
                f"The function given for {shown(key)} must return a number, not {shown(value)}"
            ) from None
        if number.imag and np.isfinite(number):
            _check_assumptions(key, np.array([number]), ["real"])
        return number if number.imag else number.real

    def evalf(call: sp.Expr, bits: int) -> sp.Expr | None:
        if not call.is_number:
            return None
        return sp.sympify(checked(*(x if x.imag else x.real for x in map(complex, call.args))), strict=True)

    return type(
        f"_drive{next(_serial)}", (sp.Function,), {"_imp_": staticmethod(checked), "_eval_evalf": evalf}
    )


def _expressions(source: object) -> list[sp.Basic]:
    """The SymPy objects in an argument, such as a space or a state."""
    if isinstance(source, sp.Basic):
        return [source]
    if isinstance(source, Mapping):
        source = [*source, *source.values()]
    elif not isinstance(source, list | tuple):
        source = [x for name, x in getattr(source, "__dict__", {}).items() if not name.startswith("_")]
    return [expr for part in source for expr in _expressions(part)]


def _uses(expr: sp.Basic, key: sp.Expr) -> bool:
    """g[i] may be g[1], and f(2*t) takes its values from f(t)."""
    if isinstance(key, sp.Indexed):
        entries = (entry for entry in expr.atoms(sp.Indexed) if entry.base == key.base)
        return any(entry == key or sp.Tuple(*entry.indices).free_symbols for entry in entries)
    return expr.has(key.func if isinstance(key, AppliedUndef) else key)


class Parameters:
    """The values of a model's symbols. Called on an exact coefficient, it puts them in."""

    def __init__(
        self,
        params: Mapping | None,
        time: sp.Symbol | None = None,
        numerical: bool = True,
        sweep: bool = False,
    ) -> None:
        """Functions depend on ``time``, by default the key named t. Only ``numerical`` work takes Python ones.

        In a ``sweep``, a symbol that is given an array becomes a key of ``swept``. The arrays broadcast to ``shape``.
        """
        if not isinstance(params, Mapping | None):
            raise InvalidType(f"params must be a dict from symbols to numbers, not {shown(params)}")
        self._keys = params = params or {}
        if time is not None and time in params:
            raise InvalidInput(f"{time} is the time, so params cannot give it a value")
        named = (key for key in params if isinstance(key, sp.Symbol) and key.name == "t")
        self.time, self._numerical = next(named, sp.Symbol("t")) if time is None else time, numerical
        # A Float would turn each factor of a pulse into a number of its own, far out of range.
        self._exact = numerical and time is not None
        self._values: dict[sp.Expr, sp.Expr] = {}
        self._functions: dict[UndefinedFunction, Callable] = {}
        self.swept: dict[sp.Dummy, np.ndarray] = {}
        self.shape: tuple[int, ...] = ()
        self._powers: dict[tuple, Coefficient] = {}
        self._coefficients: dict[Coefficient, Coefficient] = {}
        self._refusals: dict[sp.Expr, str] = {}
        for key, value in params.items():
            for entry in _entries(key, value) if isinstance(key, sp.IndexedBase) else [(key, value)]:
                is_array = isinstance(entry[1], list | tuple | range) or (
                    isinstance(entry[1], np.ndarray) and entry[1].ndim
                )
                self._add(entry[0], self._stand_in(*entry) if sweep and is_array else entry[1])
        for key, value in [
            *self._values.items(),
            *((f(self.time), f(self.time)) for f in self._functions if 1 in f.nargs),
        ]:
            if key.is_real or key.is_imaginary:
                try:
                    self._check(key, value)
                except InvalidInput as error:
                    self._refusals[key] = str(error)

    def used_by(self, *sources: object) -> "Parameters":
        """Refuse a value that breaks its key's assumptions, if the ``sources`` use that key, even through other values.

        The other keys do no harm: one dict may serve several models.
        """
        if not self._refusals:
            return self
        pending = _expressions(sources)
        unused = self._values | {f(self.time): value for f, value in self._functions.items() if 1 in f.nargs}
        while pending:
            expr = pending.pop()
            for key in [key for key in unused if _uses(expr, key)]:
                if key in self._refusals:
                    raise InvalidInput(self._refusals[key])
                if isinstance(value := unused.pop(key), sp.Basic):
                    pending.append(value)
        return self

    def _stand_in(self, key: object, given: object) -> sp.Dummy:
        """The symbol that takes the values of an array in turn."""
        try:
            values = np.array(given, complex)
            self.shape = np.broadcast_shapes(self.shape, values.shape)
        except (TypeError, ValueError):
            raise InvalidInput(
                f"The array for {shown(key)} must hold numbers, and broadcast with the others in params. "
                "For a grid, give one a new axis: x[:, None]."
            ) from None
        if not values.size or not np.isfinite(values).all():
            raise InvalidInput(f"The array for {shown(key)} must hold finite numbers, not {shown(given)}")
        symbol = sp.Dummy(str(key), **{"complex" if values.imag.any() else "real": True})
        self.swept[symbol] = values if values.imag.any() else values.real
        return symbol

    def _check(self, key: sp.Expr, value: sp.Expr) -> None:
        """Hold a value to its key's assumptions: over a whole sweep, and a function of time at some times."""
        if value.is_Rational and (
            value > 0 and key.is_integer is None and not key.is_nonpositive and key.is_real
        ):
            return
        try:
            value = value if value.is_number else self._resolved(value)
        except TypeError:  # a function of several variables
            return
        if any(hasattr(call, "_imp_") for call in value.atoms(sp.Function)):
            return  # checked at each call
        if value.has(self.time):
            samples = (value.subs(self.time, sp.Float(x)) for x in (1e-6, 0.013, 0.61, 2.3, 17.0, 431.0))
            parts = [x.evalf().as_real_imag() for x in samples if x.is_number]
            phases = [
                complex((x + sp.I * y) / (abs(x) + abs(y))) for x, y in parts if x.is_Number and y.is_Float
            ]
            _check_assumptions(key, np.array(phases), ["real"])
        elif not unknowns_in(value, *self.swept):
            with np.errstate(all="ignore"):
                found = (
                    complex(value)
                    if value.is_number
                    else sp.lambdify(list(self.swept), value)(*self.swept.values())
                )
            _check_assumptions(key, np.atleast_1d(np.nan_to_num(found)))
        elif key.is_real and value.is_real is False:
            raise InvalidInput(f"{key} is declared real, so params cannot give it the value {shown(value)}")

    def _formula(self, key: object, value: object) -> sp.Expr:
        """A symbol with the time's name and no value is the time, whatever its assumptions."""
        expr = _scalar(key, value)
        namesakes = (s for s in expr.free_symbols if s not in self._keys and str(s) == self.time.name)
        return expr.xreplace(dict.fromkeys(namesakes, self.time))

    def _add(self, key: object, value: object) -> None:
        """Check one entry, and file it under the functions or the values."""
        function = value if isinstance(value, sp.Lambda | sp.FunctionClass) else None
        if function is None and callable(value) and not isinstance(value, sp.Basic):
            if not self._numerical:
                raise InvalidType(
                    f"Only solve takes a Python function in params. Map {shown(key)} to a formula."
                )
            function = _sympy_function(key(self.time) if isinstance(key, UndefinedFunction) else key, value)
        if isinstance(key, UndefinedFunction):
            self._functions[key] = function or sp.Lambda(self.time, self._formula(key, value))
        elif not isinstance(key, sp.Expr) or key.is_number or holds_operator(key):
            hint = (
                "Replace an operator with expr.subs."
                if isinstance(key, sp.Expr)
                else "Use the Symbol itself."
            )
            raise InvalidType(f"A key of params must be a scalar symbol, not {shown(key)}. {hint}")
        else:
            expr = function(self.time) if function else self._formula(key, value)
            self._values[key] = (
                without_floats(expr) if self._exact else _whole(expr) if key.is_integer else expr
            )

    def numbers(self) -> Values:
        """The values for ``substituted``, with those that refer to other parameters worked out."""
        solved = {key: x if x.is_number else self._resolved(x) for key, x in self._values.items()}
        return {key: widened(_whole(x), DIGITS) for key, x in solved.items()} | self._functions

    def in_expr(self, expr: sp.Expr) -> sp.Expr:
        """``expr`` with the values put in. A value may refer to other parameters."""
        return self.used_by(expr)._resolved(expr)

    def _resolved(self, expr: sp.Expr) -> sp.Expr:
        for _ in range(len(self._values) + len(self._functions) + 2):
            counts = {
                s for part in expr.atoms(sp.Sum, sp.Product) for s in sp.Tuple(*part.limits).free_symbols
            }
            whole = {s: _whole(self._values[s]) for s in counts & self._values.keys()}
            new = replace_symbols(expr, self._values | whole if whole else self._values)
            for function, value in self._functions.items():
                new = new.replace(function, value)
            if new == expr:
                return expr
            expr = new.doit() if new.has(sp.Derivative, sp.Sum) else new
        raise InvalidInput(f"params defines {_names(expr.free_symbols & self._values.keys())} through itself")

    def _power(self, atom: Atom, power: Coefficient) -> Coefficient:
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


def unknowns_in(exprs: sp.Basic, *variables: sp.Symbol) -> set[sp.Expr]:
    """The parameters that still have no value."""
    indexed = exprs.atoms(sp.Indexed)
    calls = {call for call in exprs.atoms(AppliedUndef) if not hasattr(call, "_imp_")}
    return indexed | calls | (exprs.free_symbols - {entry.base.label for entry in indexed} - set(variables))


def require_values(exprs: sp.Basic, *variables: sp.Symbol) -> None:
    if missing := unknowns_in(exprs, *variables):
        raise InvalidInput(
            f"params has no value for {_names(missing)}. A key must be the very Symbol of the model, "
            "with the same assumptions."
            + " Arrays count from 0, so sites 1 to n need n + 1 entries, or a key each."
            * any(isinstance(x, sp.Indexed) for x in missing)
        )
