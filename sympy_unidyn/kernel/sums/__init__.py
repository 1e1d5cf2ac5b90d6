"""Sums and integrals over indices, as factors of a word."""
