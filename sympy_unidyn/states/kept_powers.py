"""The power of a sum by the number of spins, kept in one piece until the result is written."""

import sympy as sp


class _KeptPower(sp.Function):
    """As a coefficient, x**(n - 1) would be x**n/x, with a pole that it does not have, and x**99 be multiplied out."""

    def _eval_conjugate(self) -> sp.Expr:
        return self.func(sp.conjugate(self.args[0]), self.args[1])


def kept_power(base: sp.Expr, count: sp.Expr) -> sp.Expr:
    return _KeptPower(base, count) if base.has(sp.Add) and count not in (0, 1, 2) else base**count


def finished(value: sp.Expr) -> sp.Expr:
    """A value as the user gets it."""
    return value.replace(_KeptPower, sp.Pow)
