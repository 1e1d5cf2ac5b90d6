"""Functions of operators against SciPy's matrix functions and QuTiP."""

import numpy as np
import pytest
import qutip as qt
import sympy as sp
from scipy import linalg

import sympy_unidyn as ud

a, ad = ud.boson()
Ix, Iy, Iz = ud.spin("I")
X, Y, Z = ud.pauli()
x, t, z = sp.symbols("x t z")
n = sp.Symbol("n", integer=True)
N = ad * a
HALF = sp.S.Half


def function(body, argument):
    return ud.OperatorFunction(sp.Lambda(z, body), argument)


def sinc_of_root(matrix):
    """sin(sqrt(M))/sqrt(M), as the corner of the oscillator's propagator."""
    size = len(matrix)
    generator = np.block([[np.zeros((size, size)), np.eye(size)], [-matrix, np.zeros((size, size))]])
    return linalg.expm(generator)[:size, size:]


ARGUMENTS = {
    "diagonal": (N, {a: 4}),
    "hermitian with a zero mode": ((a + ad) ** 2, {a: 3}),
    "complex hermitian": (Iy**2 + Iz / 2 + 1, {Iz: 3}),
    "antihermitian": (a - ad, {a: 4}),
    "normal": ((1 + sp.I) * Ix + 1, {Iz: 4}),
    "nilpotent": (ad / 2, {a: 5}),
    "nilpotent, not triangular": (Ix + sp.I * Iz, {Iz: 3}),
    "not normal": (N + 2 * a, {a: 4}),
    "defective": (Z + a + HALF, {a: 3, Z: None}),
    "blocks": ((X + sp.I * Y) * a + (X - sp.I * Y) * ad + Z, {Z: None, a: 3}),
}
BODIES = [
    (sp.exp(z), linalg.expm),
    (sp.cos(z), linalg.cosm),
    (2**z, lambda m: linalg.expm(np.log(2) * m)),
    (sp.sinc(sp.sqrt(z)), sinc_of_root),
    (sp.sin(sp.sqrt(z)) / sp.sqrt(z), sinc_of_root),
    (sp.sqrt(z + 5), lambda m: linalg.sqrtm(m + 5 * np.eye(len(m)))),
    (1 / (z + 5), lambda m: linalg.inv(m + 5 * np.eye(len(m)))),
]


@pytest.mark.parametrize("name", ARGUMENTS)
@pytest.mark.parametrize(("body", "oracle"), BODIES, ids=[str(body) for body, _ in BODIES])
def test_floating_functions(name, body, oracle):
    argument, space = ARGUMENTS[name]
    expected = oracle(ud.to_numpy(argument, space))
    np.testing.assert_allclose(ud.to_numpy(function(body, argument), space), expected, atol=1e-11)


@pytest.mark.parametrize("name", [name for name in ARGUMENTS if name != "complex hermitian"])
@pytest.mark.parametrize(("body", "oracle"), [BODIES[1], BODIES[4], BODIES[6]])
def test_exact_functions(name, body, oracle):
    argument, space = ARGUMENTS[name]
    matrix = ud.to_matrix(function(body, argument), space)
    assert not matrix.has(sp.Float)
    expected = oracle(ud.to_numpy(argument, space))
    np.testing.assert_allclose(np.array(matrix.evalf(), dtype=complex), expected, atol=1e-11)


def test_qutip_unitaries():
    alpha = 0.4 - 0.7j
    assert ud.to_qutip(sp.exp(x * ad - sp.conjugate(x) * a), {a: 80}, {x: alpha}) == qt.displace(80, alpha)
    squeeze = sp.exp((sp.conjugate(x) * a**2 - x * ad**2) / 2)
    assert ud.to_qutip(squeeze, {Z: None, a: 40}, {x: alpha}) == qt.tensor(qt.qeye(2), qt.squeeze(40, alpha))
    (c, cd), (d, dd), (f, _) = map(ud.fermion, "cdf")
    hop = qt.fcreate(3, 0) * qt.fdestroy(3, 2) + qt.fdestroy(3, 2)
    assert (
        ud.to_qutip(sp.cos(cd * d + d + dd * c + dd), {c: None, f: None, d: None}) == (hop + hop.dag()).cosm()
    )


def test_long_nilpotent_and_nearly_defective_arguments():
    for argument in (ad / 3, ad / 3 + N / 10**9):
        expected = linalg.cosm(ud.to_numpy(argument, {a: 40}))
        np.testing.assert_allclose(ud.to_numpy(sp.cos(argument), {a: 40}), expected, atol=1e-11)


def test_a_rounded_zero_eigenvalue():
    root = ud.to_numpy(sp.sqrt((a + ad) ** 2), {a: 11})
    np.testing.assert_allclose(root, root.conj().T, atol=1e-13)
    np.testing.assert_allclose(root @ root, ud.to_numpy((a + ad) ** 2, {a: 11}), atol=1e-12)
    rabi = function(sp.sin(t * sp.sqrt(z)) / sp.sqrt(z), N - 2)
    assert ud.to_numpy(rabi, {a: 4}, {t: 0.3})[2, 2] == pytest.approx(0.3)
    assert ud.to_matrix(rabi, {a: 4})[2, 2] == t


def test_functions_of_whole_numbers():
    for body in (
        sp.floor(z),
        sp.KroneckerDelta(z, 3),
        (-1) ** z,
        1 / sp.factorial(z),
        sp.Piecewise((1, z >= 3), (0, True)),
    ):
        expected = [complex(body.subs(z, level)) for level in range(80)]
        np.testing.assert_allclose(ud.to_numpy(function(body, N), {a: 80}).diagonal(), expected)
    np.testing.assert_allclose(ud.to_numpy(sp.log(sp.exp(-N) + sp.exp(-2 * N)), {a: 60})[59, 59], -59)


def test_symbolic_exponents():
    for power in range(4):
        expected = qt.create(6) ** power + (power * qt.create(6) ** (power - 1) if power else 0)
        assert ud.to_qutip(ad**n + n * ad ** (n - 1), {a: 6}, {n: power}) == expected


def test_undefined_functions():
    f = sp.Function("f")
    assert ud.to_matrix(f(N), {a: 3}) == sp.diag(f(0), f(1), f(2))
    assert ud.to_qutip(f(N), {a: 3}, {f: sp.Lambda(z, z**2 + 1)}) == qt.num(3) ** 2 + 1


def test_symbolic_matrices():
    rotation = ud.to_matrix(sp.exp(-sp.I * t * X), {X: None})
    expected = sp.Matrix([[sp.cos(t), -sp.I * sp.sin(t)], [-sp.I * sp.sin(t), sp.cos(t)]])
    assert (rotation - expected).applyfunc(sp.simplify) == sp.zeros(2)
    assert ud.to_matrix(sp.exp(x * ad), {a: 3})[2, 0] == x**2 / sp.sqrt(2)
    for expr, space in [
        (sp.exp(-sp.I * t * (x * Ix + Iz)), {Iz: 3}),
        (sp.cos(t * (a + ad)), {a: 6}),
        (1 / (x + a + t * ad), {a: 3}),
        (sp.exp(0.3 * X + 0.1 * Z), {X: None}),
    ]:
        matrix = ud.to_matrix(expr, space)
        numbers = matrix.xreplace({root: root.evalf(30) for root in matrix.atoms(sp.CRootOf)}).subs(
            {t: 0.7, x: 1.1}
        )
        expected = ud.to_numpy(expr, space, {t: 0.7, x: 1.1})
        np.testing.assert_allclose(np.array(numbers.evalf(), dtype=complex), expected, atol=1e-11)


@pytest.mark.parametrize("convert", [ud.to_numpy, ud.to_matrix])
@pytest.mark.parametrize(
    "expr",
    [a**-1, 1 / (N - 2), 1 / (a + ad), sp.log(N), sp.sqrt(a), 1 / (Ix + sp.I * Iz), sp.sqrt(Ix + sp.I * Iz)],
    ids=str,
)
def test_singular_functions(convert, expr):
    with pytest.raises(ud.UniDynError, match="no matrix in this space"):
        convert(expr, {a: 5, Iz: 3})


def test_no_closed_form():
    with pytest.raises(ud.UniDynError, match="Use to_numpy"):
        ud.to_matrix(sp.exp(x * N + a + ad), {a: 5})
