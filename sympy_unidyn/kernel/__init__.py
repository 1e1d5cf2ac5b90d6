"""The normal form: words over subsystems, and their sums with exact coefficients.

Nothing here knows the operator classes. SymPy appears only inside scalars and indices.
"""
