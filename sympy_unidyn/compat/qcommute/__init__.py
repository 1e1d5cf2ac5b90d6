"""QCommute's files from Python: models, lists of terms, moments and quench coefficients.

In every function, ``parameters`` lists what the file's h0, h1, ... stand for: symbols, or for reading any scalars.
By default they are the symbols of those names.
"""

from .files import (
    Model,
    read_listing,
    read_model,
    read_moments,
    read_quench,
    read_terms,
    write_model,
    write_moments,
    write_quench,
    write_terms,
)

__all__ = [
    "Model",
    "read_listing",
    "read_model",
    "read_moments",
    "read_quench",
    "read_terms",
    "write_model",
    "write_moments",
    "write_quench",
    "write_terms",
]
