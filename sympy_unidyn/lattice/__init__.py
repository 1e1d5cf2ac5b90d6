"""Nested commutators: the compiled Pauli-string engine, its storage, and the recursion method."""

from .api import load_commutators, moments, nested_commutators, quench_coefficients
from .recursion.lanczos import autocorrelation, autocorrelation_bounds, lanczos_coefficients

__all__ = [
    "autocorrelation",
    "autocorrelation_bounds",
    "lanczos_coefficients",
    "load_commutators",
    "moments",
    "nested_commutators",
    "quench_coefficients",
]
