"""Pauli propagation: curves in floating point, from the equation of motion on the strings that matter most."""
