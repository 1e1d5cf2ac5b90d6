"""``schrieffer_wolff`` beside pymablock: ``python -m benchmarks.effective``.

Both take operators with symbolic frequencies and give every order of the effective Hamiltonian as a function of number
operators. Times are CPU times from empty caches. pymablock gets a spin as a 2 × 2 matrix, which is its faster way.
Before a time is printed, both results are compared on low levels, in exact numbers, with the series from matrices.
"""

from collections.abc import Callable
from itertools import product
from time import process_time
from typing import NamedTuple

import numpy as np
import sympy as sp
from pymablock import block_diagonalize
from pymablock.number_ordered_form import NumberOperator, NumberOrderedForm
from sympy.physics.quantum import Dagger
from sympy.physics.quantum.boson import BosonOp

import sympy_unidyn as ud
from tests.effective.level_series import ladder, level_series

from .harness import clear_caches, report

w, D, q, g = sp.symbols("w D q g", real=True)
VALUES = {w: sp.Integer(1), D: sp.Rational(173, 101), q: sp.Rational(-7, 97), g: sp.Integer(1)}
(a, ad), (b, bd), (X, _, Z) = ud.boson("a"), ud.boson("b"), ud.pauli()
A, B = BosonOp("a"), BosonOp("b")


class Model(NamedTuple):
    """H0 and V for this package, H for pymablock, and the matrices of H0 and V given the levels of a mode."""

    ours: tuple[sp.Expr, sp.Expr]
    theirs: sp.Expr | sp.Matrix
    matrices: Callable
    reach: int  # the most levels by which V moves a mode
    subsystems: tuple


def rabi_matrices(levels):
    low, high = ladder(levels)
    H0 = (
        np.kron(high @ low, np.eye(2, dtype=int))
        + np.kron(np.eye(levels, dtype=int), np.diag([1, -1])) * VALUES[D] / 2
    )
    return H0, np.kron(low + high, [[0, 1], [1, 0]])


def transmon_matrices(levels):
    (low, high), one = ladder(levels), np.eye(levels, dtype=int)
    transmon = VALUES[D] * (high @ low) + VALUES[q] * (high @ high @ low @ low) / 2
    return np.kron(transmon, one) + np.kron(one, high @ low), np.kron(low + high, low + high)


def quartic_matrices(levels):
    low, high = ladder(levels)
    return high @ low, np.linalg.matrix_power(low + high, 4)


RABI = Model(
    (w * ad * a + D * Z / 2, g * X * (a + ad)),
    sp.Matrix(
        [[w * Dagger(A) * A + D / 2, g * (A + Dagger(A))], [g * (A + Dagger(A)), w * Dagger(A) * A - D / 2]]
    ),
    rabi_matrices,
    1,
    (a, Z),
)
TRANSMON = Model(
    (D * ad * a + q * ad**2 * a**2 / 2 + w * bd * b, g * (a + ad) * (b + bd)),
    D * Dagger(A) * A
    + q * Dagger(A) ** 2 * A**2 / 2
    + w * Dagger(B) * B
    + g * (A + Dagger(A)) * (B + Dagger(B)),
    transmon_matrices,
    1,
    (a, b),
)
QUARTIC = Model(
    (w * ad * a, g * (a + ad) ** 4), w * Dagger(A) * A + g * (A + Dagger(A)) ** 4, quartic_matrices, 4, (a,)
)


def our_terms(model, order):
    return ud.schrieffer_wolff(*model.ours, order)[1:]


def their_terms(model, order):
    series = block_diagonalize(model.theirs, symbols=[g])[0]
    return [series[0, 0, n] for n in range(1, order + 1)]


def our_energy(term, levels):
    state = {x: ud.Level(n) if x == Z else ud.Fock(n) for x, n in levels.items()}
    return ud.expect(term.subs(VALUES), state)


def their_energy(term, levels):
    term = term[levels[Z], levels[Z]] if isinstance(term, sp.MatrixBase) else term
    if not isinstance(term, sp.Expr):  # pymablock's marker of an order that is absent
        return 0
    numbers = {NumberOperator(mode): sp.Integer(levels.get(x, 0)) for mode, x in ((A, a), (B, b))}
    return term.replace(lambda x: isinstance(x, NumberOrderedForm), lambda x: x.as_expr()).xreplace(
        numbers | VALUES
    )


def timed_and_checked(solve, energy, model, order, repeats):
    """The best CPU time, and whether the terms are right on the two lowest levels of each subsystem."""
    times = []
    for _ in range(repeats):
        clear_caches()
        start = process_time()
        terms = solve(model, order)
        times.append(process_time() - start)
    size = 3 + model.reach * (order // 2 + 1)
    matrices, shape = model.matrices(size), [2 if x == Z else size for x in model.subsystems]
    return min(times), all(
        [energy(term, dict(zip(model.subsystems, levels, strict=True))) for term in terms]
        == level_series(*matrices, np.ravel_multi_index(levels, shape), order)[1:]
        for levels in product((0, 1), repeat=len(shape))
    )


def compare(name, model, order, with_peer=True):
    ours, right = timed_and_checked(our_terms, our_energy, model, order, 3)
    assert right, name
    peers = {}
    if with_peer:
        seconds, right = timed_and_checked(their_terms, their_energy, model, order, 1)
        peers["pymablock" if right else "pymablock, with other values,"] = seconds
    report(f"{name}, order {order}", ours, **peers)


def main():
    compare("Rabi model", RABI, 4)
    compare("Rabi model", RABI, 6)
    compare("Rabi model", RABI, 8, with_peer=False)
    compare("transmon and resonator", TRANSMON, 4)
    compare("transmon and resonator", TRANSMON, 6, with_peer=False)
    compare("quartic oscillator", QUARTIC, 3)
    compare("quartic oscillator", QUARTIC, 20, with_peer=False)


if __name__ == "__main__":
    main()
