"""Lie series: Baker-Campbell-Hausdorff, Zassenhaus and Magnus."""

from .coefficients import bch_coeff, bch_denominator, bch_lyndon, bch_table
from .series import bch, magnus, zassenhaus

__all__ = ["bch", "bch_coeff", "bch_denominator", "bch_lyndon", "bch_table", "magnus", "zassenhaus"]
