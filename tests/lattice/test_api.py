import pickle
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp

import sympy_unidyn as ud
from sympy_unidyn.lattice import api
from sympy_unidyn.lattice.engine import meter
from sympy_unidyn.lattice.storage.memory import parse_limit
from tests.lattice.models import ROOT, J, h, ising, mixed_field_chain, results

S, P = ud.LatticeSum, ud.PauliString
X, Y, Z = ud.pauli()
a, ad = ud.boson()


def test_the_result_is_a_sequence():
    r = ud.nested_commutators(X, Z, np.int64(3))
    assert len(r) == 4
    assert r[-1] == r[3] == -8 * sp.I * Y
    assert r[::2] == [Z, 4 * Z]
    assert "order 3" in repr(r)
    with pytest.raises(IndexError, match="0 to 3"):
        r[4]
    assert ud.moments(X, Z, 0) == [1]


def test_sums_and_multiples_of_lattice_sums():
    H, A = ising(1)
    assert ud.moments(S(P("XX")) + h * S(P("Z")) + 5, 3 * A, 4) == ud.moments(H, A, 4)


def test_an_observable_with_parameters_is_normalized():
    assert ud.moments(X, h * X + J * Z, 1) == [1, 4 * J**2 / (J**2 + h**2)]
    assert ud.moments(X, h * Z, 1) == [1, 4]


def test_floats_give_floats(each_engine):
    exact = ud.moments(*ising(2, sp.Rational(304438, 100000)), 6)
    rounded = ud.moments(*ising(2, 3.04438), 6)
    assert rounded[6].is_Float
    assert abs(rounded[6] / exact[6] - 1) < 1e-15


def test_a_phase_does_not_change_a_norm(each_engine):
    phase, g = sp.exp(sp.I * h), sp.Symbol("g")
    raising, lowering = (X + sp.I * Y) / 2, (X - sp.I * Y) / 2
    assert ud.moments(phase * raising + lowering / phase, Z, 2) == [1, 4, 16]
    assert ud.moments(g * raising + sp.conjugate(g) * lowering, Z, 1) == [1, 4 * g * sp.conjugate(g)]
    assert ud.moments(h * Z, raising, 2) == [1, 4 * h**2, 16 * h**4]


def test_spins_one_half_keep_their_basis(each_engine):
    (p0, m0), (p1, m1) = (ud.spin_ladder("S", k, s=sp.S.Half) for k in (0, "b"))
    z0 = ud.spin("S", 0, s=sp.S.Half)[2]
    H = J * (p0 * m1 + m0 * p1) + h * z0 + z0 * X
    r = ud.nested_commutators(H, z0 + p1, 2)
    assert r[2] == ud.commutator(H, ud.commutator(H, z0 + p1))
    Ix, Iy, Iz = ud.spin("I", s=sp.S.Half)
    assert ud.quench_coefficients(h * Iz, Ix, 2, p=(1, J, 0)) == [sp.S.Half, -h * J / 2, -(h**2) / 2]


def test_bosons():
    r = ud.nested_commutators(h * ad * a + J * (a + ad), a, 2)
    assert list(r) == [a, -h * a - J, h**2 * a + h * J]
    assert r.string_counts() == [1, 2, 2]


def matrix_moments(H, A, order):
    layers = [A]
    for _ in range(order):
        layers.append(H @ layers[-1] - layers[-1] @ H)
    return [np.vdot(layer, layer).real / np.vdot(A, A).real for layer in layers]


def test_moments_of_a_spin_one_with_two_fermions_and_three_levels():
    def embed(place, matrix):
        factors = [np.eye(3), np.eye(4), np.eye(3)]
        factors[place] = matrix
        return np.kron(np.kron(*factors[:2]), factors[2])

    def model(x, z, c, d, cd, dd, up, down, times):
        H = times(z, z) + 2 * times(x, times(cd, c)) + times(cd, d) + times(dd, c) + times(x, up + down)
        return H, z + times(dd, d) + times(c, up)

    (Ix, _, Iz), (c, cd), (d, dd), E = ud.spin(s=1), ud.fermion("c"), ud.fermion("d"), ud.transitions("E", 3)
    found = ud.moments(*model(Ix, Iz, c, d, cd, dd, E(2, 0), E(0, 2), sp.Mul), 4)
    lower, hop = np.eye(2, k=1), np.eye(3, k=1) + np.eye(3, k=-1)
    first, second = embed(1, np.kron(lower, np.eye(2))), embed(1, np.kron(np.diag([1, -1]), lower))
    spins = embed(0, hop / np.sqrt(2)), embed(0, np.diag([1, 0, -1]))
    levels = embed(2, np.eye(3, k=-2)), embed(2, np.eye(3, k=2))
    matrices = model(*spins, first, second, first.T, second.T, *levels, np.matmul)
    assert np.allclose(np.array(found, float), matrix_moments(*matrices, 4))


def test_an_impurity_in_a_lattice():
    H, _ = ising(1)
    patch = sum(P({k: "X", k + 1: "X"}) + h * P({k: "Z"}) for k in range(-4, 5))
    impurity, A = J * P("Y"), P("Z")
    assert results(ud.nested_commutators(H + impurity, A, 3)) == results(
        ud.nested_commutators(patch + impurity, A, 3)
    )


def test_plain_results_for_the_command_line():
    run = api.compute(S(P("XX") / 2 + h * P("Z")), S(P("Z")), 2, True)
    assert run.parameters == (h,)
    assert run.complex_norm(1) == {(0,): (2, 0)}
    assert run.expectation(1) == {(1, 1, 0): {(0,): (0, -2)}}
    assert dict(run.terms(1))[((0,), 0, "X"), ((1,), 0, "Y")] == {(0,): (0, -1)}


def test_a_norm_with_a_complex_parameter(each_engine):
    g = sp.Symbol("g")
    run = api.compute(g * (X + sp.I * Y) + sp.conjugate(g) * (X - sp.I * Y), X + 2 * Y + Z, 1, True)
    assert run.parameters == (g, sp.conjugate(g))
    # H = u X + v Y with u = g + g*, v = i (g - g*), and the norm is 4 (u² + v² + (2u - v)²).
    assert run.complex_norm(1) == {(2, 0): (12, -16), (1, 1): (56, 0), (0, 2): (12, 16)}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ud.moments("X", Z, 2), "H must be a SymPy expression"),
        (lambda: ud.moments(X, [Z], 2), "A must be a SymPy expression"),
        (lambda: ud.moments(X, Z, -1), "order must be .* not -1"),
        (lambda: ud.moments(X, Z, 2.5), "order must be .* not 2.5"),
        (lambda: ud.moments(X, Z, 10**9), "size_limit"),
        (lambda: pickle.dumps(ud.nested_commutators(X, Z, 2)), "cannot be pickled"),
        (lambda: ud.moments(X, 0, 2), "A is zero"),
        (lambda: ud.moments(ising(2)[0], ising(1)[1], 2), "mix lattice dimensions"),
        (lambda: ud.moments(ising(2)[0], P("Z"), 2), "mix lattice dimensions"),
        (lambda: ud.moments(ising(1)[0], P({2**50: "Z"}), 2), "coordinate past"),
        (lambda: ud.moments(h ** (2**50) * X, Z, 2), "exponent"),
        (lambda: ud.moments(X, Z, 2, worker=2), "no option 'worker'"),
        (lambda: ud.moments(X, Z, 2, workers=0), "workers must be"),
        (lambda: ud.moments(X, Z, 2, symmetry="no"), "symmetry must be"),
        (lambda: ud.moments(X, Z, 2, progress="yes"), "progress must be"),
        (lambda: ud.moments(X, Z, 2, client="tcp://scheduler"), "client must be"),
        (lambda: ud.moments(X, Z, 2, directory=3), "directory takes a path"),
        (lambda: ud.moments(X, Z, 2, memory_limit="lots"), "not 'lots'"),
        (lambda: ud.moments(X, Z, 2, memory_limit=-1), "not -1"),
        (lambda: ud.moments(X, Z, 2, memory_limit=[1]), r"not \[1\]"),
        (lambda: ud.moments(*ising(2), 12, memory_limit="20MB"), "Pass at least memory_limit="),
        (lambda: ud.moments(ad * a, a, 2), "no finite dimension"),
        (lambda: ud.moments(P("X"), S(P("Z")), 1), "Moments need a polynomial"),
        (lambda: ud.nested_commutators(ad * a, a, 2, directory="unused"), "`directory` needs"),
        (lambda: ud.quench_coefficients(ad * a, a, 2), "A polarization fixes"),
        (lambda: ud.quench_coefficients(X, Z, 2, p=(0, 1)), r"not \(0, 1\)"),
        (lambda: ud.quench_coefficients(X, Z, 2, p=1), "three components"),
        (lambda: ud.quench_coefficients(X, Z, 2, p=(0, 0, Z)), "three components"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ud.UniDynError, match=message):
        call()


def test_a_huge_expression_is_refused_but_its_sums_are_not():
    with ud.size_limit(3000):
        r = ud.nested_commutators(*ising(2), 10)
        assert r.moments()[1] == 16
        with pytest.raises(ud.LimitExceeded, match="19,469 terms"):
            r[10]


def test_memory_limits_in_words():
    limits = ["4GB", "1.5 gb", "512MiB", "2k", "100", 4e9]
    assert list(map(parse_limit, limits)) == [4 * 10**9, 15 * 10**8, 2**29, 2000, 100, 4 * 10**9]


def test_progress_in_a_log(capsys, monkeypatch, compiled):
    ud.moments(*mixed_field_chain(), 5)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(meter, "LOG_SECONDS", 0)
    ud.moments(*ising(2), 5, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "order 5/5: 120 strings" in err
    assert all(word in err for word in ("% done", " MB", " left"))
    assert "\r" not in err and "\x1b" not in err


def test_progress_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    ud.moments(*ising(2), 3, progress=True)
    assert "order 3/3: 20 strings" in capsys.readouterr().err.replace("\n", "").split("\r")[-3]


def test_small_jobs_do_not_load_numba(tmp_path):
    script = """if True:
        import sys, sympy_unidyn as ud
        from tests.lattice.models import ising
        ud.nested_commutators(*ising(2), 8, directory=sys.argv[1])[4]
        assert ud.load_commutators(sys.argv[1]).string_counts()[8] == 2505
        assert "numba" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True, cwd=ROOT)


def test_moments_of_an_observable_with_a_norm_of_several_terms():
    J, g, theta = sp.symbols("J g theta")
    X, Y, Z = ud.pauli()
    # About the z axis, the transverse part of a spin turns at the frequency 2.
    assert ud.moments(Z, (J + g) * X, 2) == [1, 4, 16]
    assert ud.moments(Z, (J + g) * (J * X + g * Z), 1)[1] == 4 * J**2 / (J**2 + g**2)
    assert ud.moments(Z, sp.sin(theta) * Y + sp.cos(theta) * Z, 1)[1] == 4 * sp.sin(theta) ** 2
    assert ud.moments(Z, (1 + sp.sqrt(2)) * X + Z, 1)[1] == 2 + sp.sqrt(2)
    assert ud.moments(0.25 * Z, J * X + g * Y, 1)[1].subs({J: 1, g: 2}) == pytest.approx(0.25)
