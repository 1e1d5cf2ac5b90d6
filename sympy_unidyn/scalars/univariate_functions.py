"""The scalar function f of a factor f(X): an expression in the variable ``Z``."""

import sympy as sp
from sympy.core.function import AppliedUndef

# A fixed index makes Z the same in every process, so that pickled functions of operators compare equal.
Z = sp.Dummy("z", dummy_index=731_000)
EXP = sp.exp(Z)

_FINITE = (sp.exp, sp.cos, sp.sin, sp.cosh, sp.sinh, sp.sinc, sp.erf, sp.Abs, sp.conjugate, AppliedUndef)
_NOT_ANALYTIC = (
    sp.re,
    sp.im,
    sp.sign,
    sp.Abs,
    sp.conjugate,
    sp.Piecewise,
    sp.Heaviside,
    sp.floor,
    sp.ceiling,
)


def exponent_of(body: sp.Expr) -> sp.Expr | None:
    """p if the body is Z**p."""
    base, exponent = body.as_base_exp()
    return exponent if base == Z and not exponent.has(Z) else None


def is_finite(body: sp.Expr) -> bool:
    """Whether the function has no pole, so that it may be evaluated outside an operator's spectrum."""
    return all(isinstance(call, _FINITE) for call in body.atoms(sp.Function) if call.has(Z)) and not any(
        power.base.has(Z) and not power.exp.is_nonnegative for power in body.atoms(sp.Pow)
    )


def derivative(body: sp.Expr) -> sp.Expr | None:
    """f', or None if f is not analytic."""
    if any(part.has(Z) for part in body.atoms(*_NOT_ANALYTIC, sp.Min, sp.Max, sp.Mod, sp.KroneckerDelta)):
        return None
    return sp.powsimp(body.diff(Z), combine="exp")


def adjoint_body(body: sp.Expr, nonnegative: bool) -> sp.Expr:
    """g with f(X)† = g(X†). ``nonnegative`` says that the spectrum of X stays off every branch cut."""
    root = sp.Dummy(positive=True)
    through_root = body.xreplace({Z: root**2})
    # A function that is even in sqrt(z), such as cos(t sqrt(z)), has no branch cut.
    nonnegative = nonnegative or (
        body.has(sp.sqrt(Z))
        and not through_root.has(sp.log)
        and through_root.subs(root, -root) == through_root
    )
    real = root if nonnegative else sp.Dummy(real=True)
    conjugated = sp.conjugate(body.subs(Z, real))
    conjugated = conjugated.replace(
        lambda part: isinstance(part, sp.conjugate) and isinstance(part.args[0], sp.sinc),
        lambda part: sp.sinc(sp.conjugate(part.args[0].args[0])),
    )
    if any(part.has(real) for part in conjugated.atoms(sp.conjugate)):
        return sp.conjugate(body.subs(Z, sp.conjugate(Z)))
    return conjugated.subs(real, Z)
