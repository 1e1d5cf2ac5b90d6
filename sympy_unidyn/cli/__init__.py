"""The ``unidyn`` command: a thin layer over the lattice engine that reads and prints QCommute's formats."""

from .program import main

__all__ = ["main"]
