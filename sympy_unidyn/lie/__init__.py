"""Lie series: Baker-Campbell-Hausdorff, Zassenhaus and Magnus."""

from .series import bch, magnus, zassenhaus
from .tables.coefficients import bch_coeff, bch_denominator, bch_lyndon, bch_table

__all__ = ["bch", "bch_coeff", "bch_denominator", "bch_lyndon", "bch_table", "magnus", "zassenhaus"]
