"""One equation of motion from a Lindblad master equation."""

import sympy as sp

from ..expressions.dissipators import checked, read_channels
from ..kernel.form import Form
from .equations.generator import channel_exprs, generator_for
from .expectation import Expectation, expectation_expr, free_symbols, time_symbol


def time_derivative(value: sp.Expr, time: sp.Symbol) -> sp.Expr:
    if isinstance(value, Expectation):
        # What Derivative(value, time) returns, without its costly search for a reason to vanish.
        return sp.Expr.__new__(sp.Derivative, value, sp.Tuple(time, 1))
    return value.diff(time)


def LME_expval_evo(
    H: sp.Expr,
    D: object,
    A: sp.Expr,
    hbar_is_one: bool = True,
    *,
    t: sp.Symbol | None = None,
    basis: str | None = None,
) -> sp.Eq:
    """The equation for d⟨A⟩/dt under a Lindblad master equation, in normal order.

    dρ/dt = -i[H, ρ]/ħ + Σ rate (OρP† - {P†O, ρ}/2). Each entry of ``D`` is one of

    - ``[rate, O]``, where P = O, or ``[rate, O, P]``;
    - either of these followed by ranges ``(i, 1, N)``, which sum it as they would in a ``Sum``;
    - ``[rates, [O1, O2, …]]`` with a matrix of rates, which stands for every ``[rates[i, j], Oi, Oj]``.

    The time ``t`` defaults to the symbol named t in the input, else ``Symbol("t")``; ħ is found in the same way
    if ``hbar_is_one`` is false. Each subsystem is written in ``basis`` if given, else in that of A, of H, or of D.

    >>> import sympy_unidyn as ud
    >>> from sympy import symbols
    >>> omega, kappa = symbols("omega kappa")
    >>> a, ad = ud.boson()
    >>> ud.LME_expval_evo(omega*ad*a, [[kappa, a]], a)
    Eq(Derivative(<a>, t), -kappa*<a>/2 - I*omega*<a>)
    """
    H, A, channels = checked(H, "The Hamiltonian H"), checked(A, "The observable A"), read_channels(D)
    time = time_symbol(t, [H, A, *channel_exprs(channels)])
    generator = generator_for(H, channels, [A], time, hbar_is_one, basis)
    observable = generator.bases.read(A)
    change = generator.applied(observable)
    if time in free_symbols(A):
        change = Form.sum([change, generator.bases.read(A.diff(time))])
    left = time_derivative(expectation_expr(observable, time), time)
    return sp.Eq(left, expectation_expr(change, time), evaluate=False)
