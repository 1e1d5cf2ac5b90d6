"""Functions of operators, as factors of a word."""

from .applied import NoInverse

__all__ = ["NoInverse"]  # released pickles look for it here
