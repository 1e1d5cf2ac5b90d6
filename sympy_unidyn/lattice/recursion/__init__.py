"""The recursion method: Lanczos coefficients and autocorrelation functions from moments."""

# Released pickles name these functions under this module.
from .lanczos import autocorrelation, autocorrelation_bounds, lanczos_coefficients

__all__ = ["autocorrelation", "autocorrelation_bounds", "lanczos_coefficients"]
