"""A textbook problem, its answer through the package, and its value by matrix exponentials."""

from functools import reduce
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.linalg import expm

import sympy_unidyn as ud
from tests.dynamics.systems import random_values


class Trace(NamedTuple):
    """tr(detected rho(t))/tr(1), as in magnetic resonance. ``space`` has one operator of each spin."""

    steps: list
    rho: sp.Expr
    detected: sp.Expr
    space: tuple
    textbook: sp.Expr

    def answer(self):
        return ud.normalized_trace(self.detected * ud.evolve_sequence(self.steps, self.rho))

    @property
    def sizes(self):
        return dict.fromkeys(self.space)

    def start(self, matrix):
        rho = matrix(self.rho)
        return rho / len(rho)


class Average(NamedTuple):
    """⟨detected⟩ after the steps. ``space`` maps an operator of each subsystem to (state, size, ket)."""

    steps: list
    detected: sp.Expr
    space: dict
    textbook: sp.Expr

    def answer(self):
        heisenberg = ud.evolve_sequence([(H, -time) for H, time in reversed(self.steps)], self.detected)
        return ud.expect(heisenberg, self.state)

    @property
    def state(self):
        return {key: state for key, (state, _, _) in self.space.items()}

    @property
    def sizes(self):
        return {key: size for key, (_, size, _) in self.space.items()}

    def start(self, matrix):
        kets = [np.ravel(matrix(sp.Matrix(ket))) for _, _, ket in self.space.values()]
        ket = reduce(np.kron, kets)
        return np.outer(ket, ket.conj()) / np.vdot(ket, ket)


class Reached(Average):
    """An average whose operator has no useful closed form."""

    def answer(self):
        return ud.signal(self.steps, self.detected, self.state)


UP, DOWN = (ud.Bloch(0, 0, 1), None, [1, 0]), (ud.Bloch(0, 0, -1), None, [0, 1])
ALONG_X = (ud.Bloch(1, 0, 0), None, [1, 1])


def fock(n, size):
    return ud.Fock(n), size, [int(k == n) for k in range(size)]


def filled(n):
    return ud.Fock(n), None, [1 - n, n]


def level(n, count):
    return ud.Level(n), None, [int(k == n) for k in range(count)]


def coherent(alpha, size=22):
    return ud.Coherent(alpha), size, [alpha**k / sp.sqrt(sp.factorial(k)) for k in range(size)]


def values_for(problem, seed):
    symbols = sp.Tuple(problem.textbook, *(part for step in problem.steps for part in step)).free_symbols
    return random_values(symbols, seed)


def by_matrices(problem, values):
    def matrix(expr):
        if isinstance(expr, sp.MatrixBase):
            return np.array(expr.subs(values), complex)
        return ud.to_numpy(expr, problem.sizes, values)

    rho = problem.start(matrix)
    for H, time in problem.steps:
        propagator = expm(-1j * complex(sp.sympify(time).subs(values)) * matrix(H))
        rho = propagator @ rho @ np.linalg.inv(propagator)
    return np.trace(matrix(problem.detected) @ rho)


def value_of(expr, values):
    """Sums over the photon number are cut where the states of these problems have no weight left."""
    finite = (
        sp.sympify(expr)
        .subs(values)
        .replace(sp.Sum, lambda f, limit: sp.Add(*(f.subs(limit[0], n) for n in range(int(limit[1]), 20))))
    )
    return complex(finite.evalf(20))


def is_short(answer, textbook):
    return sp.count_ops(answer) <= 2 * sp.count_ops(textbook)
