"""Expressions as matrices: exact, floating-point, and for QuTiP."""

from .conversions import to_matrix, to_numpy, to_qutip

__all__ = ["to_matrix", "to_numpy", "to_qutip"]
