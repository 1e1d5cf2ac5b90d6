"""Turning a caller's argument into an expression in our operators."""

from numbers import Number
from typing import Any

import sympy as sp
from sympy.physics.quantum import Operator
from sympy.physics.quantum.boson import BosonOp
from sympy.physics.quantum.fermion import FermionOp
from sympy.physics.quantum.pauli import SigmaMinus, SigmaOpBase, SigmaPlus, SigmaX, SigmaY, SigmaZ

from ..errors import InvalidType, shown
from .base import OperatorExpr
from .factories import boson, fermion, pauli


def _native(operator: Operator) -> sp.Expr:
    if isinstance(operator, BosonOp | FermionOp):
        pair = (boson if isinstance(operator, BosonOp) else fermion)(str(operator.name))
        return pair[0 if operator.is_annihilation else 1]
    x, y, z = pauli(*([operator.name] if operator.use_name else []))
    return {SigmaX: x, SigmaY: y, SigmaZ: z, SigmaPlus: (x + sp.I * y) / 2, SigmaMinus: (x - sp.I * y) / 2}[
        type(operator)
    ]


def with_native_operators(expr: sp.Basic) -> sp.Basic:
    """Replace SymPy's boson, fermion and Pauli operators by ours."""
    foreign = set()
    stack = [expr]
    while stack:
        part = stack.pop()
        if isinstance(part, OperatorExpr) and len(part.args) != 2:
            continue
        if isinstance(part, BosonOp | FermionOp | SigmaOpBase):
            foreign.add(part)
        elif not getattr(part, "is_commutative", False):
            stack += part.args
    return expr.xreplace({operator: _native(operator) for operator in foreign}) if foreign else expr


def as_expr(value: Any, role: str = "The argument") -> sp.Expr:
    """A SymPy expression or a Python number as an expression. Text is never parsed."""
    if not isinstance(value, sp.Basic) and isinstance(value, Number) and not isinstance(value, bool):
        value = sp.sympify(value, strict=True)
    if not isinstance(value, sp.Expr) or value.is_Matrix or isinstance(value, sp.Lambda):
        hint = (
            "Unpack it: a, ad = boson()."
            if isinstance(value, tuple)
            else "Build it from operators and symbols."
        )
        raise InvalidType(f"{role} must be a SymPy expression or a number, not {shown(value)}. {hint}")
    return with_native_operators(value)
