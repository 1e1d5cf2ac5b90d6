"""Subclasses that pass for a class of SymPy's, so that a result can carry hooks without SymPy being patched."""

from itertools import count
from typing import SupportsIndex

import sympy as sp


class Lookalike:
    """A mixin, listed before the SymPy class. An instance prints, sorts, compares and hashes as that class's would.

    SymPy's caches take the two for one another, so a result must not be built first from the plain class.
    """

    args: tuple
    original: type

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.original = cls.__bases__[-1]
        cls.__name__ = cls.original.__name__  # pickles use __qualname__, which stays

    @classmethod
    def of(cls, *args: sp.Basic) -> sp.Expr:
        """An instance with exactly these arguments. Pickles call this: see doc/stored-format.rst."""
        node = sp.Expr.__new__(cls, *args)
        if issubclass(cls, sp.Sum | sp.Integral):
            node.is_commutative = args[0].is_commutative
        return node

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple:
        return self.of, self.args

    def __eq__(self, other: object) -> bool:
        return isinstance(other, self.original) and self.args == other.args  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return sp.Basic.__hash__(self)

    def _subs(self, old: sp.Basic, new: sp.Basic, **hints: object) -> sp.Basic:
        return new if self == old else super()._subs(old, new, **hints)  # type: ignore[misc]

    def sort_key(self, order: str | None = None) -> tuple:
        return sp.Expr.__new__(self.original, *self.args).sort_key(order)


def own_variable(name: str, first_index: int, scope: sp.Basic, **assumptions: bool) -> sp.Dummy:
    """A bound variable that ``scope`` lacks. It keeps SymPy's caches from handing back the plain node for a lookalike.

    Its index counts up from ``first_index``, so it is the same in every process.
    """
    taken = scope.atoms(sp.Dummy)
    options = (sp.Dummy(name, index, **assumptions) for index in count(first_index))
    return next(option for option in options if option not in taken)
