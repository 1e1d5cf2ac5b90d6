"""Expressions to and from the normal form, and the algebra on them."""

from .expectation import expect, normalized_trace, vev
from .local_states import Bloch, Coherent, Fock, Level, Thermal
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
    "Bloch",
    "Coherent",
    "Fock",
    "Level",
    "Thermal",
    "anticommutator",
    "coefficients",
    "collect_operators",
    "commutator",
    "dagger",
    "expect",
    "is_operator",
    "normal_ordering",
    "normalized_trace",
    "vev",
]
