"""Lie series: Baker-Campbell-Hausdorff, Zassenhaus and Magnus."""

from .coefficients import bch_coeff, bch_denominator, bch_lyndon, bch_table

__all__ = ["bch_coeff", "bch_denominator", "bch_lyndon", "bch_table"]
