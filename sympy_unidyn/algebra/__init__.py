"""The public calls of the operator algebra."""

from .algebra_maps import substitute
from .formulas import spectral_lines, tidy
from .operator_integrals import integrate_operators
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
    "integrate_operators",
    "is_operator",
    "normal_ordering",
    "spectral_lines",
    "tidy",
    "substitute",
]
