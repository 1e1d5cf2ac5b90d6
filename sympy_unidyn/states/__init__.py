"""States, and the averages of operators in them."""

from .averages import expect, normalized_trace, vev
from .local import Bloch, Coherent, Fock, Level, Thermal

__all__ = ["Bloch", "Coherent", "Fock", "Level", "Thermal", "expect", "normalized_trace", "vev"]
