"""The algebra of one subsystem, one file a family: product rules, matrices and trace."""
