"""The recursion method: Lanczos coefficients and autocorrelation functions from moments."""
