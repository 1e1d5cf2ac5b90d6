"""From expressions to the integer model that the engines run, and its symmetry."""
