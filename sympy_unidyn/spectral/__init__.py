"""The closed-form core: univariate polynomials, their factors and residues, root sums and waves."""
