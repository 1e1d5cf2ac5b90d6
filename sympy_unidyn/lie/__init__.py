"""Lie series: Baker-Campbell-Hausdorff, Zassenhaus and Magnus."""

from typing import TYPE_CHECKING

from ..lazy_loading import loaded
from .tables.coefficients import bch_coeff, bch_denominator, bch_lyndon, bch_table

__all__ = ["bch", "bch_coeff", "bch_denominator", "bch_lyndon", "bch_table", "magnus", "zassenhaus"]

if TYPE_CHECKING:
    from .series import bch, magnus, zassenhaus
else:

    def __getattr__(name: str) -> object:
        """The tables hold only numbers, so they do not wait for the operators to load."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(loaded(f"{__name__}.series"), name)
