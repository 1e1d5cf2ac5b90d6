"""The checked input of one call, and the way back from its results to expressions."""

import re
from collections.abc import Sequence
from contextlib import suppress
from math import prod

import sympy as sp
from sympy.core.evalf import prec_to_dps
from sympy.physics.quantum import TensorProduct

from ..allowance import TooLarge, Unsolved
from ..errors import InvalidInput, InvalidType, LimitExceeded, NoClosedForm, shown
from ..expressions.reading import Reader, to_forms
from ..expressions.writing import to_expr
from ..families.family import CARTESIAN, LADDER
from ..kernel.form import Form
from ..kernel.sites import Site
from ..operators.arguments import as_expr
from ..operators.polynomial_reader import bases_in, holds_operator, site_operators
from ..scalars.conversion import NOT_FINITE, exact_value, rational, to_sympy
from ..scalars.exact import IMAGINARY
from .derivation import depth
from .presentation import with_floats
from .time_functions import Notation

_DERIVATIVES_SHOWN, _TERMS_SHOWN, _DEPTH_SHOWN = 4, 200, 2
_COMPLEX_PARTS = (sp.conjugate, sp.Abs, sp.re, sp.im)
_NAME_OF_A_TIME = re.compile(r"(t|\\?tau|τ|time)_?\d*")


class ClosedFormTooLarge(NoClosedForm, LimitExceeded):
    """The search for a closed form ran past the size limit."""


def checked_time(t: object) -> sp.Expr:
    time = as_expr(t, "The time")
    if holds_operator(time):
        raise InvalidType(f"The time must be a scalar, not {shown(time)}. The arguments are (H, t, rho).")
    return time


def check_namesakes(time: sp.Expr, expr: sp.Expr) -> None:
    """Refuse a symbol that prints like the time but is another, since it would be taken for a constant."""
    for symbol in time.free_symbols if len(time.free_symbols) == 1 else time.free_symbols - expr.free_symbols:
        namesakes = [other for other in expr.free_symbols if other != symbol and other.name == symbol.name]
        if not symbol.is_Dummy and not all(other.is_Dummy for other in namesakes):
            raise InvalidInput(
                f"{shown(expr)} holds a symbol {symbol} that is not the {symbol} of the time: their assumptions "
                "differ. Use one Symbol for both."
            )


def has_pole(expr: sp.Expr, symbol: sp.Symbol) -> bool:
    """Whether some coefficient of an expression grows like 1/symbol or faster as the symbol vanishes."""
    if not expr.has(symbol) or not expr.subs(symbol, 0).has(*NOT_FINITE):
        return False
    small = sp.Dummy(positive=True)
    for value in to_forms(expr)[0].terms.values():
        with suppress(ValueError, NotImplementedError, sp.PoleError):
            if (to_sympy(value).subs(symbol, small).leadterm(small)[1] + 1).is_nonpositive:
                return True
    return False


def _runs_with(time: sp.Expr, symbol: sp.Expr, hamiltonian: sp.Expr) -> bool:
    """Whether a symbol of both H and the time is the clock, rather than a parameter as J is in pi/(2*J)."""
    named = _NAME_OF_A_TIME.fullmatch(str(symbol))
    if not time.is_polynomial(symbol):
        return bool(named) and not (time * symbol).diff(symbol).is_zero
    calls = (
        x for x in hamiltonian.atoms(sp.Function) if x.is_commutative and not isinstance(x, _COMPLEX_PARTS)
    )
    if not (named or time.diff(symbol).is_number or any(call.has(symbol) for call in calls)):
        return False
    # No drive starts from a pole, so the tp of (beta/tp)*Ix is the length of a pulse. For t that is not guessed.
    return str(symbol) == "t" or not has_pole(hamiltonian, symbol)


def _divides_by(hamiltonian: sp.Expr, time: sp.Expr) -> bool:
    """Whether H holds the symbols of a time such as t1 + t2 only in its inverse, as the length of a pulse."""
    length = sp.Dummy()
    renamed = hamiltonian.xreplace({time: length, -time: -length})
    return time.is_Add and not renamed.has(*time.free_symbols) and has_pole(renamed, length)


def _checked_span(hamiltonian: sp.Expr, span: Sequence[object]) -> sp.Expr:
    if len(span) != 3 or not isinstance(span[0], sp.Symbol) or not span[0].is_commutative:
        raise InvalidType(f"A span of time is (t, start, end) with a Symbol t, not {shown(span)}")
    t, start, end = map(checked_time, span)
    check_namesakes(t, hamiltonian)
    if start.has(*NOT_FINITE) or end.has(*NOT_FINITE):
        raise InvalidInput(f"The span of time {shown(span)} must be finite. Take the limit of the result.")
    return sp.Tuple(t, start, end) if t in hamiltonian.free_symbols else end - start


def checked_step(H: object, t: object) -> tuple[sp.Expr, sp.Expr]:
    """A Hamiltonian and its time, which is the Tuple (t, start, end) exactly if the Hamiltonian depends on it.

    A time such as pi/(2*J) may share parameters with a constant Hamiltonian.
    """
    hamiltonian = as_expr(H, "The Hamiltonian")
    if isinstance(t, tuple | sp.Tuple):
        return hamiltonian, _checked_span(hamiltonian, t)
    time = checked_time(t)
    check_namesakes(time, hamiltonian)
    shared = time.free_symbols & hamiltonian.free_symbols
    for symbol in () if shared and _divides_by(hamiltonian, time) else sp.ordered(shared):
        if not symbol.is_Symbol or not _runs_with(time, symbol, hamiltonian):
            continue
        if time == symbol:
            return hamiltonian, sp.Tuple(symbol, 0, symbol)
        start = f"The Hamiltonian {shown(hamiltonian)} depends on the time {symbol}"
        if time == -symbol:
            raise InvalidInput(
                f'{start}, so -{symbol} does not give the Heisenberg picture. Pass {symbol} and picture="heisenberg".'
            )
        raise InvalidInput(
            f"{start}, so the time must be {symbol} itself or a span ({symbol}, start, end), not {shown(time)}. "
            f"If {symbol} is a constant here, evolve for another symbol and substitute."
        )
    return hamiltonian, time


def _amplitude(expr: sp.Expr) -> float:
    """The largest number that multiplies a function or an operator."""
    if expr.is_Mul and expr.has(sp.sinc):  # the number is a frequency, beside a power of the time
        return 1
    if expr.is_Add or expr.is_Mul:
        parts = map(_amplitude, expr.args)
        return max(parts) if expr.is_Add else min(prod(parts), 1e100)
    return min(abs(float(expr)), 1e100) if expr.is_Float or expr.is_Rational else 1


class Problem:
    """Reads Hamiltonians and operators in rho's basis. Floats in ``inexact`` are computed with as exact numbers."""

    def __init__(self, rho: sp.Expr, hamiltonians: Sequence[sp.Expr], inexact: Sequence[sp.Expr]) -> None:
        Reader(rho, *hamiltonians)  # refuses operators that print alike
        floats = set().union(*(expr.atoms(sp.Float) for expr in inexact))
        self.notation = Notation(max(15, *(prec_to_dps(x._prec) for x in floats)) if floats else None)
        self.notation.outside = [rho, *(expr for expr in inexact if not holds_operator(expr))]
        self._rho = rho
        own, others = site_operators([rho]), site_operators(hamiltonians)
        self._bases = [bases_in(own), bases_in(own | others)]
        # A subsystem that rho does not touch follows those of its kind that rho does.
        self._by_kind: dict[str, str] = {}
        for site in {operator.site for operator in own}:
            if (basis := self._bases[0](site)) and self._by_kind.get(site.family.kind) != LADDER:
                self._by_kind[site.family.kind] = basis

    def _basis_of(self, site: Site) -> str:
        return (
            self._bases[0](site) or self._by_kind.get(site.family.kind) or self._bases[1](site) or CARTESIAN
        )

    def exact(self, expr: sp.Expr) -> sp.Expr:
        if self.notation.digits is None:
            return expr
        return expr.xreplace({x: rational(exact_value(x)) for x in expr.atoms(sp.Float)})

    def read(self, expr: sp.Expr) -> Form:
        return to_forms(self.exact(expr))[0].rebased(self._basis_of)

    def rounded(self, expr: sp.Expr) -> sp.Expr:
        """An expression in the caller's symbols, and in Floats if the input held any."""
        expr = expr.xreplace(self.notation.sums)
        return expr if self.notation.digits is None else with_floats(expr, self.notation.digits)

    def result(self, expr: sp.Expr) -> sp.Expr:
        """``rounded``, for an evolved rho."""
        inexact = self.rounded(expr)
        if self.notation.digits is None:
            return inexact
        # Frequencies that nearly coincide give large amplitudes that cancel, so these need more digits.
        lost = len(str(int(_amplitude(inexact) / max(_amplitude(self._rho), 1e-100))))
        if not 4 < lost < 100:
            return inexact
        return with_floats(expr.xreplace(self.notation.sums), self.notation.digits + lost)

    def failure(self, cause: Unsolved, H: sp.Expr, rho: sp.Expr) -> NoClosedForm:
        """The error for a search that found nothing, with as many derivatives of rho as are quick to get."""
        if products := sp.Tuple(H, rho).atoms(TensorProduct):
            return NoClosedForm(
                f"Found no closed form, since the TensorProduct {shown(next(sp.ordered(products)))} counts as an "
                "unknown operator. Give each subsystem operators of its own name or index, and multiply those: "
                "pauli(0)[0]*pauli(1)[2] is X ⊗ Z.",
                [rho],
            )
        hamiltonian, forms = self.read(H), [self.read(rho)]
        while len(forms) <= _DERIVATIVES_SHOWN and forms[-1].size < _TERMS_SHOWN:
            forms.append(hamiltonian.commutator(forms[-1]) * -IMAGINARY)
            if (
                sum(max(map(depth, form.terms), default=0) for form in (hamiltonian, forms[-1]))
                > _DEPTH_SHOWN
            ):
                break
        derivatives = [self.rounded(to_expr(form)) for form in forms]
        message = (
            f"Found no closed form for {shown(derivatives[0])} under the Hamiltonian {shown(H)}. "
            f"Its derivatives at t = 0 begin {shown(derivatives[1:4], 300)} (see this error's .derivatives). "
            "Use evolve_series(H, t, rho, order) for the Taylor series in t."
        )
        if not isinstance(cause, TooLarge):
            return NoClosedForm(message, derivatives)
        return ClosedFormTooLarge(
            f"{message} The search stopped at the size limit: put in numbers for some parameters, or raise the "
            "limit by running the call inside `with sympy_unidyn.size_limit(terms):`.",
            derivatives,
        )
