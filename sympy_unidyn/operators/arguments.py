"""Turning a caller's argument into an expression in our operators."""

import re
from collections.abc import Callable
from numbers import Number

import sympy as sp
from sympy.physics.quantum import Operator
from sympy.physics.quantum.boson import BosonOp
from sympy.physics.quantum.fermion import FermionOp
from sympy.physics.quantum.pauli import SigmaMinus, SigmaOpBase, SigmaPlus, SigmaX, SigmaY, SigmaZ

from ..errors import InvalidType, shown
from ..families.paulis import DEFAULT_NAME
from .base import OperatorExpr, noncommuting_parts
from .factories import boson, fermion, pauli
from .foreign import READERS

_FOREIGN = (BosonOp, FermionOp, SigmaOpBase)
_INDEXED = re.compile(r"([^\[\]]+)\[([^\[\]]*)\]")


def _parsed(name: sp.Basic) -> tuple[str, list[str]] | None:
    """The name and index in a text such as "a[1, 2]". SymPy's operators keep nothing but text."""
    match = _INDEXED.fullmatch(str(name))
    return match and (match[1], match[2].split(", ") if match[2] else [])


def native_operator(operator: Operator) -> sp.Expr:
    """In SymPy different names are different subsystems, so a name is a label and never a symbolic index."""
    parsed = _parsed(operator.name)
    if isinstance(operator, BosonOp | FermionOp):
        name, index = parsed or (str(operator.name), [])
        pair = (boson if isinstance(operator, BosonOp) else fermion)(name, *index)
        return pair[0 if operator.is_annihilation else 1]
    name, index = parsed or (DEFAULT_NAME, [] if operator.name is sp.false else [str(operator.name)])
    x, y, z = pauli(*index, name=name)
    ladders = {SigmaPlus: (x + sp.I * y) / 2, SigmaMinus: (x - sp.I * y) / 2}
    return ({SigmaX: x, SigmaY: y, SigmaZ: z} | ladders)[type(operator)]


def _is_foreign(part: sp.Basic) -> bool:
    return isinstance(part, _FOREIGN) or type(part).__module__ in READERS


def with_native_operators(expr: sp.Basic) -> sp.Basic:
    """Replace SymPy's boson, fermion, Pauli and spin operators by ours."""
    leaves = noncommuting_parts(
        [expr], lambda x: len(x.args) != 2 if isinstance(x, OperatorExpr) else _is_foreign(x)
    )
    images = {}
    for leaf in filter(_is_foreign, leaves):
        if isinstance(leaf, _FOREIGN):
            images[leaf] = native_operator(leaf)
        elif (image := READERS[type(leaf).__module__](leaf)) is not None:
            images[leaf] = with_native_operators(image)
    return expr.xreplace(images) if images else expr


def as_expr(value: object, role: str = "The argument") -> sp.Expr:
    """A SymPy expression or a Python number as an expression. Text is never parsed."""
    if not isinstance(value, sp.Basic) and isinstance(value, Number) and not isinstance(value, bool):
        value = sp.sympify(value, strict=True)
    if not isinstance(value, sp.Expr) or value.is_Matrix or isinstance(value, sp.Lambda):
        hint = (
            "Unpack it: a, ad = boson()."
            if isinstance(value, tuple)
            else "Pass its .hamiltonian, or one of its orders."
            if hasattr(value, "hamiltonian")
            else "Build it from operators and symbols."
        )
        raise InvalidType(f"{role} must be a SymPy expression or a number, not {shown(value)}. {hint}")
    return with_native_operators(value)


def mapped(value: object, function: Callable[[sp.Expr], sp.Expr]) -> sp.Expr | sp.MatrixBase:
    """Apply ``function`` to an expression, to each entry of a matrix, or to both sides of an equation."""
    if isinstance(value, sp.MatrixBase):
        return value.applyfunc(lambda entry: mapped(entry, function))
    if isinstance(value, sp.Equality):
        return sp.Eq(*(mapped(side, function) for side in value.args), evaluate=False)
    return function(value if isinstance(value, sp.Expr) else as_expr(value))
