"""The operator expressions, their printing, and polynomials in them to and from normal forms."""

from .factories import PauliString, boson, fermion, pauli, quadratures, spin, spin_ladder, transitions
from .functions import OperatorFunction
from .lattice_sum import LatticeSum
from .relations import operators

__all__ = [
    "LatticeSum",
    "OperatorFunction",
    "PauliString",
    "boson",
    "fermion",
    "operators",
    "pauli",
    "quadratures",
    "spin",
    "spin_ladder",
    "transitions",
]
