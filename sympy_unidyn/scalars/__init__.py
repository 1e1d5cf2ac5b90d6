"""Exact coefficients: their arithmetic, the zero test, and short forms. Nothing here knows operators."""
