"""What the solvers return: expectation values that are looked up by operator."""
