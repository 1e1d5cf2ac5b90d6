"""The power of a sum by the number of spins, kept in one piece until the result is written."""

import sympy as sp

from ..scalars.integrals import with_summation
from ..spectral.tidying import tidied


class _KeptPower(sp.Function):
    """As a coefficient, x**(n - 1) would be x**n/x, with a pole that it does not have, and x**99 be multiplied out."""

    def _eval_conjugate(self) -> sp.Expr:
        return self.func(sp.conjugate(self.args[0]), self.args[1])


def kept_power(base: sp.Expr, count: sp.Expr) -> sp.Expr:
    base = tidied(base)
    is_simple = base.is_number or isinstance(base, sp.exp) or (count.is_Integer and not base.has(sp.Add))
    return base**count if is_simple or count in (0, 1, 2) else _KeptPower(base, count)


def _merged(sums: sp.Expr) -> sp.Expr:
    """Thermal occupations 1/(exp(x) - 1) stay whole, which leaves the search only the waves to pair."""
    occupations = [x for x in sums.atoms(sp.Pow) if x.exp == -1 and x.base.has(sp.exp)]
    return tidied(sums.xreplace({x: _KeptPower(*x.args) for x in occupations}))


def released(value: sp.Expr) -> sp.Expr:
    """The value with plain powers, short arguments of polynomials, and the sums in one exponent merged."""
    # The many terms of a sum over pairings share a few factors, so these are searched rather than the whole tree.
    factors = {id(x): x for term in sp.Add.make_args(value) for x in sp.Mul.make_args(term)}
    if not any(x.has(sp.laguerre, sp.legendre, sp.Sum, _KeptPower) for x in factors.values()):
        return value
    value = value.replace(
        lambda x: isinstance(x, sp.laguerre | sp.legendre), lambda x: x.func(x.args[0], tidied(x.args[1]))
    )
    exponentials = [x for x in value.atoms(sp.exp) if len(x.atoms(sp.Sum)) > 1]
    value = value.xreplace({x: sp.exp(_merged(x.exp)) for x in exponentials})
    return with_summation(value.replace(_KeptPower, sp.Pow))


def finished(value: sp.Expr) -> sp.Expr:
    """A value in its short form."""
    return released(tidied(value))
