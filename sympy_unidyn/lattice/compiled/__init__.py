"""The Numba kernels and the tables that they read. Importing any of them imports Numba."""
