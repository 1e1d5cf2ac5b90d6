"""The checked input of one call, and the way back from its results to expressions."""

from collections.abc import Sequence
from math import prod
from typing import Any

import sympy as sp
from sympy.core.evalf import prec_to_dps

from ..algebra.allowance import TooLarge, Unsolved
from ..algebra.reading import Reader, to_forms
from ..algebra.writing import to_expr
from ..errors import InvalidInput, InvalidType, LimitExceeded, NoClosedForm, shown
from ..kernel.family import CARTESIAN, LADDER
from ..kernel.form import Form
from ..kernel.scalar_io import exact_value, rational
from ..kernel.scalars import IMAGINARY
from ..kernel.sites import Site
from ..operators.arguments import as_expr
from ..operators.reading import bases_in, holds_operator, site_operators
from .clock import Notation
from .presentation import with_floats

_DERIVATIVES_SHOWN, _TERMS_SHOWN = 4, 200


class ClosedFormTooLarge(NoClosedForm, LimitExceeded):
    """The search for a closed form ran past the size limit."""


def checked_time(t: Any) -> sp.Expr:
    time = as_expr(t, "The time")
    if holds_operator(time):
        raise InvalidType(f"The time must be a scalar, not {shown(time)}. The arguments are (H, t, rho).")
    return time


def checked_step(H: Any, t: Any) -> tuple[sp.Expr, sp.Expr]:
    """A time-independent Hamiltonian and its time. A time such as pi/(2*J) may share parameters with H."""
    hamiltonian, time = as_expr(H, "The Hamiltonian"), checked_time(t)
    for symbol in time.free_symbols & hamiltonian.free_symbols:
        if str(symbol) == "t" or time.diff(symbol).is_number:
            raise InvalidInput(
                f"The Hamiltonian {shown(hamiltonian)} depends on the time {symbol}, so exp(-iHt) is not its "
                "propagator. Remove the time dependence with rotating_frame and time_average, or expand the "
                f"propagator with magnus. If {symbol} is a constant here, evolve for another symbol and substitute."
            )
    return hamiltonian, time


def _amplitude(expr: sp.Expr) -> float:
    """The largest number that multiplies a function or an operator."""
    if expr.is_Add or expr.is_Mul:
        parts = map(_amplitude, expr.args)
        return max(parts) if expr.is_Add else min(prod(parts), 1e100)
    return min(abs(float(expr)), 1e100) if expr.is_Float else 1


class Problem:
    """Reads Hamiltonians and operators in rho's basis. Floats in ``inexact`` are computed with as exact numbers."""

    def __init__(self, rho: sp.Expr, hamiltonians: Sequence[sp.Expr], inexact: Sequence[sp.Expr]) -> None:
        Reader(rho, *hamiltonians)  # refuses operators that print alike
        floats = set().union(*(expr.atoms(sp.Float) for expr in inexact))
        self.notation = Notation(max(15, *(prec_to_dps(x._prec) for x in floats)) if floats else None)
        self.notation.outside = [rho, *(expr for expr in inexact if not holds_operator(expr))]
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

    def result(self, expr: sp.Expr) -> sp.Expr:
        expr = expr.xreplace(self.notation.sums)
        if self.notation.digits is None:
            return expr
        inexact = with_floats(expr, self.notation.digits)
        # Frequencies that nearly coincide give large amplitudes that cancel, so these need more digits.
        lost = len(str(int(_amplitude(inexact))))
        return with_floats(expr, self.notation.digits + lost) if 4 < lost < 100 else inexact

    def failure(self, cause: Unsolved, H: sp.Expr, rho: sp.Expr) -> NoClosedForm:
        hamiltonian, forms = self.read(H), [self.read(rho)]
        while len(forms) <= _DERIVATIVES_SHOWN and forms[-1].size < _TERMS_SHOWN:
            forms.append(hamiltonian.commutator(forms[-1]) * -IMAGINARY)
        derivatives = [self.result(to_expr(form)) for form in forms]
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
