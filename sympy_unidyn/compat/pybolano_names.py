"""The three spellings of pyBoLaNO that the top package offers."""

import sympy as sp
from sympy.core.symbol import Str

from ..algebra import commutator
from ..operators import boson


class Label(sp.Symbol):
    """A text subscript, as pyBoLaNO shows it: equal to the plain Symbol, but ``ops`` reads it as a label again."""

    def __eq__(self, other: object) -> bool:
        return sp.Symbol(self.name) == (sp.Symbol(other.name) if isinstance(other, Label) else other)

    def __hash__(self) -> int:
        return hash(sp.Symbol(self.name))


def ops(sub: object = None) -> tuple[sp.Expr, sp.Expr]:
    """The pair (b, b†) with the subscript ``sub``: pyBoLaNO's spelling of ``boson("b", sub)``.

    A SymPy expression is an index that may equal another; any other object is a label, by its text.

    >>> import sympy_unidyn as ud
    >>> ud.ops(), ud.ops(1) == ud.ops("1") == ud.boson("b", 1)
    ((b, Dagger(b)), True)
    """
    if isinstance(sub, Label | Str) or not isinstance(sub, sp.Basic | None):
        sub = str(sub)
    return boson("b") if sub is None or str(sub) == "" else boson("b", sub)


NO_commutator = do_commutator = commutator
