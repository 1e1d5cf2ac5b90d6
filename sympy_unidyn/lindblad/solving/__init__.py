"""Solutions of moment equations: exact, numerical and stationary."""
