"""``spectral_lines`` against the eigenvalues and matrix elements of explicit matrices."""

import numpy as np
import pytest
import sympy as sp
from sympy import Sum, cos, cosh, exp, oo, sin, sinc, sqrt

import sympy_unidyn as ud
from tests.dynamics.systems import ONE, D, I, J, K, S, a, dot, g, na, q, random_values, t, w
from tests.textbook.resonance import AB

i, half = sp.I, sp.S.Half
k, phi = sp.symbols("k phi")
n = sp.Symbol("n", integer=True)
E = ud.transitions("E", 3)


def transitions(H, rho, detected, space, values):
    """Rows (frequency, amplitude) of tr(detected rho(t))/tr(1), by rising frequency."""
    hamiltonian, *matrices = (ud.to_numpy(x, dict.fromkeys(space), values) for x in (H, rho, detected))
    energies, vectors = np.linalg.eigh(hamiltonian)
    start, seen = (vectors.conj().T @ x @ vectors for x in matrices)
    lines = {}
    for (row, column), weight in np.ndenumerate(start * seen.T / len(start)):
        frequency = round(energies[column] - energies[row], 9)
        lines[frequency] = lines.get(frequency, 0) + weight
    return np.array(sorted(pair for pair in lines.items() if abs(pair[1]) > 1e-12))


SYSTEMS = {
    "AB": (AB, I.x + S.x, I.p + S.p, (I.z, S.z)),
    "A2": (AB.subs(D, 0), I.x + S.x, I.p + S.p, (I.z, S.z)),
    "AX2": (w * I.z + J * I.z * (S.z + K.z), I.x, I.p, (I.z, S.z, K.z)),
    "AB2": (D * I.z + J * (dot(I, S) + dot(I, K)), I.x + S.x + K.x, I.p + S.p + K.p, (I.z, S.z, K.z)),
    "spin 1": (w * ONE.z + q * ONE.z**2 + g * (ONE.x**2 - ONE.y**2), ONE.x, ONE.x, (ONE.z,)),
    "a cubic": (
        D * E(1, 1) + w * E(2, 2) + g * (E(0, 1) + E(1, 0) + E(1, 2) + E(2, 1)),
        E(0, 0),
        E(0, 0),
        (E(0, 0),),
    ),
    "ABC in Floats": (
        10.0 * I.z + 8.5 * S.z + 0.7 * dot(I, S) + 0.3 * dot(I, K) + 0.5 * dot(S, K),
        K.x,
        K.p,
        (I.z, S.z, K.z),
    ),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_lines_are_the_transitions(name):
    H, rho, detected, space = SYSTEMS[name]
    lines = ud.spectral_lines(ud.normalized_trace(detected * ud.evolve(H, t, rho)), t)
    values = random_values(H.free_symbols, seed=2)
    rows = [[complex(x.subs(values).evalf()) for x in line] for line in lines.items()]
    expected = transitions(H, rho, detected, space, values)
    assert np.array(sorted(rows, key=lambda row: row[0].real)) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    "expr, lines",
    [
        (0, {}),
        (k, {0: k}),
        (cos(t) ** 2, {-2: half / 2, 0: half, 2: half / 2}),
        (cos(w * t) ** 2 + sin(w * t) ** 2, {0: 1}),
        (exp(-k * t) * cos(w * t + phi), {w + i * k: exp(i * phi) / 2, i * k - w: exp(-i * phi) / 2}),
        (cosh(g * t), {i * g: half, -i * g: half}),
        (sin(3 * t) / sin(t), {-2: 1, 0: 1, 2: 1}),
        (t * sinc(w * t), {w: -i / (2 * w), -w: i / (2 * w)}),
        (cos(t * sqrt(D**2)) - cos(D * t), {}),
        (exp(i * t * (D**2 - J**2) / (D - J)) + exp(i * t * (D + J)), {D + J: 2}),
        (Sum(n * exp(i * n * w * t), (n, 0, 2)), {w: 1, 2 * w: 2}),
        (sp.Product(cos(t), (n, 1, 2)), {-2: half / 2, 0: half, 2: half / 2}),
        (ud.evolve(w * I.z, t, I.x), {w: I.x / 2 - i * I.y / 2, -w: I.x / 2 + i * I.y / 2}),
    ],
    ids=str,
)
def test_lines_of_a_formula(expr, lines):
    assert ud.spectral_lines(expr, t) == lines


def test_rounding_does_not_split_a_line():
    ((frequency, amplitude),) = ud.spectral_lines(exp(i * (0.1 + 0.2) * t) + exp(0.3 * i * t), t).items()
    assert (float(frequency), float(amplitude)) == pytest.approx((0.3, 2))
    assert len(ud.spectral_lines(exp(0.3000000001 * i * t) + exp(0.3 * i * t), t)) == 2


@pytest.mark.parametrize(
    "expr", [t * cos(t), exp(-(t**2)), 1 / cos(t), cos(t) ** n, Sum(cos(n * t) / 2**n, (n, 0, oo))], ids=str
)
def test_a_signal_without_a_finite_number_of_lines_is_refused(expr):
    with pytest.raises(ud.InvalidInput, match="has no lines"):
        ud.spectral_lines(expr, t)


def test_other_errors():
    with pytest.raises(ud.InvalidInput, match="is an operator"):
        ud.spectral_lines(ud.evolve(q * na**2, t, a), t)
    with pytest.raises(ud.UniDynError, match="takes a Symbol"):
        ud.spectral_lines(cos(t), 2 * t)
    with pytest.raises(ud.UniDynError, match="assumptions differ"):
        ud.spectral_lines(cos(t), sp.Symbol("t", real=True))
    with pytest.raises(ud.LimitExceeded):
        ud.spectral_lines(Sum(cos(n * t), (n, 0, 10**9)), t)
