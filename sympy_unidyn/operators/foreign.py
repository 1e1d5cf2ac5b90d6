"""SymPy's spin, ``secondquant`` and ``paulialgebra`` operators in ours.

Each module is imported only once one of its objects has been met, so that importing this package stays light.
"""

from collections.abc import Callable

import sympy as sp

from ..errors import InvalidInput, shown
from .factories import boson, fermion, pauli, spin, spin_ladder


def _spin(operator: sp.Expr) -> sp.Expr | None:
    """SymPy's spin operators carry ħ: [Jx, Jy] = iħ Jz."""
    from sympy.physics.quantum import hbar
    from sympy.physics.quantum import spin as theirs

    if isinstance(operator, theirs.Rotation):
        (_, y, z), (alpha, beta, gamma) = spin("J"), operator.args
        return sp.Mul(*(sp.exp(-sp.I * angle * axis) for angle, axis in ((alpha, z), (beta, y), (gamma, z))))
    if not isinstance(operator, theirs.SpinOpBase):
        return None
    axes, ladders = spin(str(operator.name)), spin_ladder(str(operator.name))
    if isinstance(operator, theirs.J2Op):
        return hbar**2 * sp.Add(*(axis**2 for axis in axes))
    kinds = (theirs.JxOp, theirs.JyOp, theirs.JzOp, theirs.JplusOp, theirs.JminusOp)
    return hbar * (*axes, *ladders)[kinds.index(type(operator))]


def _second_quantized(expr: sp.Expr) -> sp.Expr | None:
    from sympy.physics import secondquant as theirs

    if isinstance(expr, theirs.Annihilator | theirs.Creator):
        pair = (
            boson("b", expr.state) if isinstance(expr, theirs.BosonicOperator) else fermion("f", expr.state)
        )
        return pair[isinstance(expr, theirs.Creator)]
    if isinstance(expr, theirs.Dagger):
        return sp.adjoint(expr.args[0], evaluate=False)
    if isinstance(expr, theirs.Commutator):
        left, right = expr.args
        return sp.Mul(left, right, evaluate=False) - sp.Mul(right, left, evaluate=False)
    if isinstance(expr, theirs.NO):
        if not all(factor.is_only_q_creator or factor.is_only_q_annihilator for factor in expr.args[0].args):
            raise InvalidInput(
                f"{shown(expr)} is ordered about the Fermi level, so each of its indices must be declared "
                "above_fermi or below_fermi."
            )
        return expr.args[0]
    return None


def _pauli(operator: sp.Expr) -> sp.Expr:
    return pauli(name=str(operator.label))[operator.i - 1]


# By the module of an object's class. What a reader returns may still hold SymPy's operators.
READERS: dict[str, Callable[[sp.Expr], sp.Expr | None]] = {
    "sympy.physics.quantum.spin": _spin,
    "sympy.physics.secondquant": _second_quantized,
    "sympy.physics.paulialgebra": _pauli,
}
