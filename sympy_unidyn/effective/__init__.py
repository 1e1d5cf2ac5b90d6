"""Effective Hamiltonians: Schrieffer-Wolff and Floquet series to any order, with no truncated Fock space."""

from .expansions import floquet_expansion, schrieffer_wolff
from .result import EffectiveHamiltonian

__all__ = ["EffectiveHamiltonian", "floquet_expansion", "schrieffer_wolff"]
