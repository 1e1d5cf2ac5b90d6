"""The public calls of the operator algebra."""

from .formulas import spectral_lines, tidy
from .integration import integrate_operators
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
from .substitution import substitute

__all__ = [
    "NO",
    "anticommutator",
    "coefficients",
    "collect_operators",
    "commutator",
    "dagger",
    "integrate_operators",
    "is_operator",
    "normal_ordering",
    "spectral_lines",
    "tidy",
    "substitute",
]
