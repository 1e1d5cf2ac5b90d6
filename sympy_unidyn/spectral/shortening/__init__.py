"""The search for a short form of a scalar: a normal form, the ways to split it, and the cheapest way to write it."""
