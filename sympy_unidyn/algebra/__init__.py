"""The public calls of the operator algebra."""

from .formulas import spectral_lines, tidy
from .ordering import (
    NO,
    anticommutator,
    coefficients,
    collect_operators,
    commutator,
    dagger,
    is_operator,
    normal_ordering,
)

__all__ = [
    "NO",
    "anticommutator",
    "coefficients",
    "collect_operators",
    "commutator",
    "dagger",
    "is_operator",
    "normal_ordering",
    "spectral_lines",
    "tidy",
]
