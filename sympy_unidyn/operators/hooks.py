"""The sum or product at the top of a result, which answers ``coeff``, ``factor`` and ``integrate`` itself.

SymPy asks only the outermost node, so further arithmetic gives a plain ``Add`` or ``Mul`` and SymPy's own answers.
"""

from typing import SupportsIndex

import sympy as sp

from .functions import OperatorIntegral


class _Hooks:
    """Listed before ``Add`` or ``Mul``. Whatever SymPy builds from an instance is of that plain class."""

    __slots__ = ()
    args: tuple
    func: type[sp.Add]

    def _plain(self) -> sp.Expr:
        return self.func._from_args(self.args, False)

    def __eq__(self, other: object) -> bool:
        return self is other or self._plain() == (other._plain() if isinstance(other, _Hooks) else other)

    __hash__ = sp.Basic.__hash__

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple:
        return self.func, self.args

    def _eval_Integral(self, *limits: object, **assumptions: object) -> sp.Expr:
        return OperatorIntegral(self._plain(), *limits, **assumptions)


class HookedAdd(_Hooks, sp.Add):
    __slots__ = ()

    # SymPy takes the class of what it builds, matches or compares from any of these.
    __class__ = func = property(lambda self: sp.Add)
    _from_args, make_args, fromiter = sp.Add._from_args, sp.Add.make_args, sp.Add.fromiter

    def coeff(self, x: sp.Expr, n: int = 1, right: bool = False, _first: bool = True) -> sp.Expr:
        """For an operator x, what stands left of it in the terms that end in it.

        SymPy's answer is 1 wherever several terms start with x, whatever their scalars.
        """
        if right or n == 0 or not isinstance(x, sp.Expr) or x.is_commutative or x.is_Add:
            return self._plain().coeff(x, n, right, _first)
        (scalars, tail), parts = (x**n).args_cnc(), []
        for commuting, operators in (term.args_cnc() for term in self.args):
            if tail and operators[-len(tail) :] == tail:
                scalar = sp.Mul(*commuting).coeff(sp.Mul(*scalars)) if scalars else sp.Mul(*commuting)
                parts.append(sp.Mul(scalar, *operators[: -len(tail)]))
        return sp.Add(*parts)

    def _eval_factor(self, **hints: object) -> sp.Expr:
        """SymPy's factors, if they multiply back: it takes A² + 2AB + B² for a square."""
        try:
            factored = sp.factor(self._plain())
        except sp.PolynomialError:
            return sp.factor_terms(self._plain())
        powers = any(x.base.is_Add and not x.is_commutative for x in factored.atoms(sp.Pow))
        return sp.factor_terms(self._plain()) if powers and sp.expand(factored - self) != 0 else factored


class HookedMul(_Hooks, sp.Mul):
    __slots__ = ()

    __class__ = func = property(lambda self: sp.Mul)
    _from_args, make_args, fromiter = sp.Mul._from_args, sp.Mul.make_args, sp.Mul.fromiter


HookedAdd.__name__, HookedMul.__name__ = "Add", "Mul"  # SymPy hashes and sorts by the name of the class


def hooked(expr: sp.Expr) -> sp.Expr:
    """An equal expression. A sum or product of operators gets the hooks."""
    kind = {sp.Add: HookedAdd, sp.Mul: HookedMul}.get(type(expr))
    if kind is None or expr.is_commutative:
        return expr
    result = sp.Expr.__new__(kind, *expr.args)
    result.is_commutative = False
    return result
