"""States, and the averages of operators in them."""

from .averages import expect, normalized_trace, vev
from .local import Bloch, Coherent, Fock, Level, Thermal
from .preparations import Mixed, Pure
from .spin_coherent import SpinCoherent

__all__ = [
    "Bloch",
    "Coherent",
    "Fock",
    "Level",
    "Mixed",
    "Pure",
    "SpinCoherent",
    "Thermal",
    "expect",
    "normalized_trace",
    "vev",
]
