"""Names that the exact solvers still import from here."""

from ..numeric.parameters import Parameters, atom_exprs, unknowns_in, without_floats

__all__ = ["Parameters", "atom_exprs", "unknowns_in", "without_floats"]
