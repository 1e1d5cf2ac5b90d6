"""Closed dynamics: exp(-iHt) rho exp(+iHt) in closed form, from commutation relations alone."""

from ..spectral.root_sums import ExpRootSum, PolynomialRoot
from .equation import evolution_equation
from .evolution import evolve, evolve_sequence, evolve_series
from .frames import rotating_frame, time_average
from .signals.solver import signal

__all__ = [
    "ExpRootSum",
    "PolynomialRoot",
    "evolution_equation",
    "evolve",
    "evolve_sequence",
    "evolve_series",
    "rotating_frame",
    "signal",
    "time_average",
]
