"""Entangled, Gibbs and spin coherent states as the start of an evolution, against density matrices."""

import numpy as np
import pytest
import qutip as qt
import sympy as sp

import sympy_unidyn as ud
from tests.lindblad.liouvillians import Liouvillian

(X1, Y1, Z1), (X2, Y2, Z2), (a, ad) = ud.pauli(1), ud.pauli(2), ud.boson()
x1, z1 = (np.kron(matrix.full(), np.eye(2)) for matrix in (qt.sigmax(), qt.sigmaz()))
x2, z2 = (np.kron(np.eye(2), matrix.full()) for matrix in (qt.sigmax(), qt.sigmaz()))
BELL = np.outer([1, 0, 0, 2], [1, 0, 0, 2]) / 5
GIBBS = (qt.Qobj(-x1 @ x2 - z1).expm().unit()).full()


@pytest.mark.parametrize(
    ("state", "rho"),
    [
        (ud.Pure(1 + 2 * X1 * X2, {Z1: ud.Level(0), Z2: ud.Level(0)}), BELL),
        (ud.Mixed(sp.exp(-X1 * X2 - Z1)), GIBBS),
    ],
)
def test_correlated_qubits(state, rho):
    system = ud.moment_equations(X1 * X2 + Z1, [[sp.Rational(1, 4), Z2]], [Z1])
    exact = Liouvillian(x1 @ x2 + z1, [z2 / 2])
    later = exact.evolved(rho, 0.7)
    solution = system.solve([0, 0.7], state)
    assert solution[Z1][-1] == pytest.approx(np.trace(z1 @ later))
    assert complex(system.solve_exact(state)[Z1].subs(system.t, 0.7)) == pytest.approx(np.trace(z1 @ later))
    assert solution.correlation(X1, X2, 0.7, [0.4]) == pytest.approx(exact.correlation(x1, x2 @ later, [0.4]))


def test_a_cat_loses_its_photons():
    alpha, kappa = sp.symbols("alpha kappa", positive=True)
    system = ud.moment_equations(0, [[kappa, a]], [ad * a])
    photons = system.solve_exact(ud.Pure(sp.exp(alpha * ad) + sp.exp(-alpha * ad)))[ad * a]
    assert photons == alpha**2 * sp.tanh(alpha**2) * sp.exp(-kappa * system.t)


def test_a_spin_coherent_state_dephases_as_it_precesses():
    (Sx, _, Sz), (w, gamma, theta) = ud.spin("S", s=2), sp.symbols("w gamma theta", positive=True)
    system = ud.moment_equations(w * Sz, [[gamma, Sz]], [Sx])
    expected = 2 * sp.sin(theta) * sp.cos(w * system.t) * sp.exp(-gamma * system.t / 2)
    assert system.solve_exact({Sz: ud.SpinCoherent(theta, 0)})[Sx] == expected


def test_a_steady_state_remembers_the_dark_part_of_a_superposition():
    b, bd = ud.boson("b")
    system = ud.moment_equations(0, [[1, a + b]], [ad * a])
    assert system.steady_state(initial=ud.Pure(ad - 2 * bd))[ad * a] == sp.Rational(9, 20)
