"""Nested commutators: the compiled Pauli-string engine, its storage, and the recursion method."""

from .api import load_commutators, moments, nested_commutators, quench_coefficients

__all__ = ["load_commutators", "moments", "nested_commutators", "quench_coefficients"]
