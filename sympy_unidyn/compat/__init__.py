"""Other packages' spellings: pyBoLaNO's names and SymPy's own operators."""

from .pybolano_names import NO_commutator, do_commutator, ops
from .sympy_operators import from_sympy, to_sympy

__all__ = ["NO_commutator", "do_commutator", "from_sympy", "ops", "to_sympy"]
