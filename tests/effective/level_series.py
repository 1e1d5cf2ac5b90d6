"""The perturbation series of one level, from matrices in exact numbers. An oracle for high orders."""

from fractions import Fraction

import numpy as np


def ladder(levels):
    """a and a† on the states a†^n|0⟩, which are not normalized and so need no square roots."""
    return np.diag(np.arange(1, levels), 1).astype(object), np.eye(levels, k=-1, dtype=int).astype(object)


def level_series(H0, V, level, order):
    """The orders 0 … ``order`` of the energy of a level of the diagonal H0 that is not degenerate."""
    energies = [Fraction(x) for x in np.diag(H0)]
    resolvent = np.array([0 if j == level else 1 / (energies[level] - x) for j, x in enumerate(energies)])
    terms, states = [energies[level]], [np.eye(len(H0), dtype=int).astype(object)[level]]
    for _ in range(order):
        source = V @ states[-1]
        terms.append(source[level])
        states.append(resolvent * (source - sum(x * y for x, y in zip(terms[1:], states[::-1], strict=True))))
    return terms
