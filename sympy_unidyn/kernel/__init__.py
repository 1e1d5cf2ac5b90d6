"""The normal form: exact scalars, one file of product rules a family, and words over subsystems.

Nothing here knows the operator classes. SymPy appears only inside scalars and indices.
"""
