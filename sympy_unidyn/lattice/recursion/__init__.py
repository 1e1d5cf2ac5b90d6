"""The recursion method: Lanczos coefficients and autocorrelation functions from moments."""

from .lanczos import autocorrelation, autocorrelation_bounds, lanczos_coefficients

__all__ = ["autocorrelation", "autocorrelation_bounds", "lanczos_coefficients"]
