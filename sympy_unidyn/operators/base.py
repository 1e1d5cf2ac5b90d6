"""What all our operator expressions share: how SymPy must treat them."""

from collections.abc import Callable, Iterable
from typing import NoReturn, SupportsIndex

import sympy as sp
from sympy.physics.quantum import HilbertSpace, Operator
from sympy.printing.printer import Printer

from ..errors import InvalidType, shown


class OperatorExpr(Operator):
    """An operator that SymPy treats as a single non-commuting atom."""

    # `cse` reorders the factors of a product unless they are atoms, and `equals` recurses unless they are no number.
    is_Atom = True
    is_number = False
    is_commutative = False

    def __new__(cls, *args: sp.Basic) -> sp.Expr:
        return sp.Expr.__new__(cls, *args)

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple:
        # The class's import path and its arguments are the stored format: see doc/stored-format.rst.
        return type(self), self.args

    @property
    def hilbert_space(self) -> HilbertSpace:
        return HilbertSpace()

    @property
    def free_symbols(self) -> set:
        return set().union(*(arg.free_symbols for arg in self.args))

    def doit(self, **hints: object) -> sp.Expr:
        return self

    def _subs(self, old: sp.Basic, new: sp.Basic, **hints: object) -> sp.Basic:
        if isinstance(new, sp.MatrixBase) and old == self:
            raise InvalidType(
                f"subs would put a matrix in for {shown(self)} and treat the other operators as its entries. "
                "Use sympy_unidyn.to_matrix(expr, space). For the operators of operators(), which have no "
                "matrices of their own, give every one a matrix in one subs with simultaneous=True."
            )
        return super()._subs(old, new, **hints)

    def _eval_simplify(self, **options: object) -> sp.Expr:
        return self

    def _eval_conjugate(self) -> None:
        return None

    def _eval_transpose(self) -> None:
        return None

    def _refuse_code(self, printer: Printer, *args: object) -> NoReturn:
        raise InvalidType(
            f"{shown(self)} is an operator, and generated code would multiply it elementwise. "
            "Use sympy_unidyn.to_numpy(expr, space) for a matrix, or coefficients(expr) for its scalars."
        )

    _lambdacode = _pythoncode = _numpycode = _mpmathcode = _jaxcode = _cupycode = _numexprcode = _refuse_code
    _tensorflowcode = _torchcode = _ccode = _cxxcode = _fcode = _refuse_code


class OperatorPower(sp.Pow):
    """An integer power of a generator: a ``Pow`` in every way but one.

    ``cse`` replaces a repeated factor by a commuting symbol, and so reorders a product, unless it is an atom.
    """

    __slots__ = ()
    is_Atom = True

    def __new__(cls, base: sp.Expr, exponent: int) -> sp.Expr:
        if exponent == 1:
            return base
        power = sp.Expr.__new__(cls, base, sp.Integer(exponent))
        power.is_commutative = False
        return power

    @property
    def func(self) -> type:
        return sp.Pow

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple:
        return sp.Pow, self.args

    def _sympyrepr(self, printer: Printer) -> str:
        return f"Pow({printer._print(self.base)}, {printer._print(self.exp)})"


def noncommuting_parts(exprs: Iterable[sp.Basic], is_leaf: Callable[[sp.Basic], bool]) -> list[sp.Basic]:
    """The parts of some expressions that ``is_leaf`` accepts. Neither those nor scalars are entered.

    Level by level, and each object once: a Hamiltonian holds few operators many times.
    """
    leaves, level = [], list(exprs)
    while level:
        distinct, level = dict(zip(map(id, level), level, strict=True)), []
        for part in distinct.values():
            if getattr(part, "is_commutative", False):
                continue
            if type(part) is not sp.Mul and is_leaf(part):
                leaves.append(part)
            else:
                level += part.args
    return leaves
