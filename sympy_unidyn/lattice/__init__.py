"""Nested commutators: the compiled Pauli-string engine, its storage, and the recursion method."""

from .api import load_commutators, moments, nested_commutators, quench_coefficients
from .initial.matrix_product import MatrixProductState
from .propagation.curves import propagate
from .recursion.lanczos import autocorrelation, autocorrelation_bounds, lanczos_coefficients

__all__ = [
    "MatrixProductState",
    "autocorrelation",
    "autocorrelation_bounds",
    "lanczos_coefficients",
    "load_commutators",
    "moments",
    "nested_commutators",
    "propagate",
    "quench_coefficients",
]
