"""Bases, orders and signs against QuTiP, and the tree against products of its matrices."""

import numpy as np
import pytest
import qutip as qt
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sympy.physics.quantum import AntiCommutator, Commutator, Dagger
from sympy.physics.quantum.boson import BosonOp
from sympy.physics.quantum.pauli import SigmaMinus

import sympy_unidyn as ud

a, ad = ud.boson()
Q, P = ud.quadratures()
Ix, Iy, Iz = ud.spin("I")
Ip, Im = ud.spin_ladder("I")
SPIN = {"x": Ix, "y": Iy, "z": Iz, "+": Ip, "-": Im}
X, Y, Z = ud.pauli()
E = ud.transitions("E", ["g", "e", "r"])
(c, cd), (d, dd), (f, fd) = map(ud.fermion, "cdf")
x, y = sp.symbols("x y")
i, j, k, n = sp.symbols("i j k n", integer=True)


def assert_all_forms(expr, space, expected):
    expected = expected.full() if isinstance(expected, qt.Qobj) else expected
    compressed = ud.to_numpy(expr, space, sparse=True)
    assert isinstance(compressed, sparse.csr_array)
    exact = np.zeros_like(expected, dtype=complex)
    for place, entry in ud.to_matrix(expr, space).todok().items():
        exact[place] = complex(entry)
    for matrix in (ud.to_numpy(expr, space), compressed.toarray(), ud.to_qutip(expr, space).full(), exact):
        np.testing.assert_allclose(matrix, expected, atol=1e-11)


@pytest.mark.parametrize(
    ("operator", "dimension", "expected"),
    [
        (a, 5, qt.destroy(5)),
        (ad, 70, qt.create(70)),
        (a, 1, np.zeros((1, 1))),
        (Q, 4, qt.position(4)),
        (P, 4, qt.momentum(4)),
        *((op, size, qt.jmat((size - 1) / 2, axis)) for axis, op in SPIN.items() for size in (2, 3, 6)),
        (ud.spin("S", s=1.5)[1], None, qt.jmat(1.5, "y")),
        (X, None, qt.sigmax()),
        (Y, 2, qt.sigmay()),
        (Z, None, qt.sigmaz()),
        (c, None, qt.destroy(2)),
        (E("r", "g"), None, qt.projection(3, 2, 0)),
        (E("g", "g"), 3, qt.projection(3, 0, 0)),
        (BosonOp("a"), 3, qt.destroy(3)),
        (SigmaMinus(), None, qt.sigmam()),
    ],
)  # fmt: skip
def test_generators(operator, dimension, expected):
    assert_all_forms(operator, {operator: dimension}, expected)


def test_kronecker_order_and_dims():
    expected = qt.tensor(qt.jmat(1, "x"), qt.qeye(2), qt.destroy(4))
    assert ud.to_qutip(Ix * a, {Iz: 3, Z: None, ad * a: 4}) == expected
    assert ud.to_qutip(Ix * a, {P: 4, Z: None, Ip: 3}) == expected.permute([2, 1, 0])
    assert ud.to_qutip(3, {}).full() == [[3]]


def test_jordan_wigner_strings():
    modes = [ud.fermion("c", site) for site in range(7)]
    space = {pair[0]: None for pair in modes}
    expected = qt.fcreate(7, 5) * qt.fdestroy(7, 1) * qt.fdestroy(7, 3) + qt.fdestroy(7, 6)
    assert_all_forms(modes[5][1] * modes[1][0] * modes[3][0] + modes[6][0], space, expected)


SPACE = {d: None, a: 3, f: None, Iz: 2, c: None}
ONE, PARITY = qt.qeye, qt.sigmaz()
MATRICES = {
    d: qt.tensor(qt.destroy(2), ONE(3), ONE(2), ONE(2), ONE(2)),
    a: qt.tensor(ONE(2), qt.destroy(3), ONE(2), ONE(2), ONE(2)),
    f: qt.tensor(PARITY, ONE(3), qt.destroy(2), ONE(2), ONE(2)),
    Im: qt.tensor(ONE(2), ONE(3), ONE(2), qt.sigmam(), ONE(2)),
    c: qt.tensor(PARITY, ONE(3), PARITY, ONE(2), qt.destroy(2)),
}
LEAVES = [(op, m.full()) for op, m in MATRICES.items()] + [
    (Dagger(op), m.dag().full()) for op, m in MATRICES.items()
]
RULES = [
    lambda u, v: (u[0] + sp.I * v[0] + 2, u[1] + 1j * v[1] + 2 * np.eye(48)),
    lambda u, v: (u[0] * v[0], u[1] @ v[1]),
    lambda u, v: (Commutator(u[0], v[0]), u[1] @ v[1] - v[1] @ u[1]),
    lambda u, v: (AntiCommutator(u[0], v[0]), u[1] @ v[1] + v[1] @ u[1]),
    lambda u, v: (Dagger(u[0] - v[0], evaluate=False), (u[1] - v[1]).conj().T),
    lambda u, v: ((u[0] + v[0]) ** 2, (u[1] + v[1]) @ (u[1] + v[1])),
]
TREES = st.recursive(
    st.sampled_from(LEAVES),
    lambda trees: st.builds(lambda rule, u, v: rule(u, v), st.sampled_from(RULES), trees, trees),
    max_leaves=7,
)


@given(TREES)
def test_trees(tree):
    assert_all_forms(tree[0], SPACE, tree[1])


def test_the_tree_is_evaluated_as_written():
    assert ud.to_matrix(a * ad, {a: 3}) == sp.diag(1, 2, 0)
    assert ud.to_matrix(ud.NO(a * ad), {a: 3}) == sp.diag(1, 2, 3)


def test_free_operators_after_substitution():
    A, B = ud.operators("A B")
    assert ud.to_matrix((A * B - B * A).subs({A: X, B: Z}), {X: None}) == sp.Matrix([[0, -2], [2, 0]])


def test_exact_entries():
    tiny = sp.Rational(1, 10**30)
    assert ud.to_matrix(x * Z + tiny * X, {X: None}) == sp.Matrix([[x, tiny], [tiny, -x]])
    assert ud.to_matrix(Dagger(x * a, evaluate=False), {a: 2}) == sp.Matrix([[0, 0], [sp.conjugate(x), 0]])
    assert ud.to_matrix(sp.Piecewise((Z, x > 0), (1, True)), {Z: None}).subs(x, 1) == sp.diag(1, -1)


def test_sums_products_and_indices():
    g = sp.IndexedBase("g")
    space = {ud.pauli(site)[0]: None for site in range(3)}
    chain = sp.Sum(g[i] * ud.pauli(i)[0] * ud.pauli(i + 1)[1], (i, 0, n - 2))
    expected = 2 * qt.tensor(qt.sigmax(), qt.sigmay(), ONE(2)) + 3 * qt.tensor(
        ONE(2), qt.sigmax(), qt.sigmay()
    )
    assert ud.to_qutip(chain, space, {n: 3, g: [2, 3], i: 7}) == expected
    assert ud.to_qutip(chain, space, {n: 3.0, g[0]: 2, g[1]: np.float64(3)}) == expected
    assert_all_forms(chain.subs(n, 3).xreplace({g[i]: i + 2}), space, expected)
    assert_all_forms(
        sp.Product(X + i * Z, (i, 1, 2)), {X: None}, (qt.sigmax() + PARITY) * (qt.sigmax() + 2 * PARITY)
    )
    assert_all_forms(sp.Sum(j * X, (j, 1, i), (i, 1, 3)), {X: None}, 10 * qt.sigmax())
    assert_all_forms(sp.Sum(i * X, (i, 4, 1)), {X: None}, -5 * qt.sigmax())
    assert_all_forms(sp.Integral(x * (X + x * Z), (x, 0, 1)), {X: None}, qt.sigmax() / 2 + PARITY / 3)


def test_deltas_and_conditions():
    Xk = ud.pauli(k)[0]
    expr = sp.KroneckerDelta(k, 1) * Xk + sp.Piecewise((2 * Xk, k < 2), (0, True))
    space = {ud.pauli(1)[0]: None}
    assert ud.to_qutip(expr, space, {k: 1}) == 3 * qt.sigmax()
    assert not ud.to_numpy(expr, space, {k: 5}).any()
    assert ud.to_qutip(Xk, {Xk: None}) == ud.to_qutip(Xk, {Xk: None}, {k: 4}) == qt.sigmax()


def value(scalar, params):
    return ud.to_numpy(scalar, {}, params)[0, 0]


def test_params_take_what_the_solvers_take():
    h, g, t = sp.Function("h"), sp.IndexedBase("g"), sp.Symbol("t", positive=True)
    assert value(x, {x: 2 * y, y: 0.25}) == 0.5
    assert value(h(x), {h: 3, x: 1}) == 3
    assert value(h(x), {h: lambda z: np.exp(1j * z), x: 2}) == pytest.approx(np.exp(2j))
    assert value(x + h(t), {x: np.cos, h: t**2, t: 2}) == pytest.approx(np.cos(2) + 4)
    assert value(g[0, 1] + g[1, 0], {g: [range(2), [y]], y: 4}) == 5


def test_scalars():
    h, r = sp.Function("h"), sp.Symbol("r")
    assert value(sp.conjugate(x) * sp.Abs(y), {x: 1 + 2j, y: -2}) == 2 - 4j
    assert value(h(x).diff(x) + h(2), {h: sp.Lambda(r, r**3), x: 0.5}) == 8.75
    assert value(h(x), {h(x): 4}) == 4
    assert value(sp.Sum(x**k / sp.factorial(k), (k, 0, sp.oo)), {x: 0.5}) == pytest.approx(np.exp(0.5))
    assert value(sp.Sum(x / k**2, (k, 1, sp.oo)), {x: 6.0}) == pytest.approx(np.pi**2)
    assert value(sp.sin(x * y) / x, {x: 0, y: 0.3}) == pytest.approx(0.3)
    assert value((1 - sp.cos(x)) / x**2, {x: 1e-9}) == pytest.approx(0.5, abs=1e-14)
    root = sp.CRootOf(x**5 - x - 1, 0)
    assert value(x * root, {x: 2}) == pytest.approx(2 * np.roots([1, 0, 0, 0, -1, -1]).real.max())


@pytest.mark.parametrize(("p", "q"), [(0.7, 1.3), (-3, 2), (0, 0), (1e-3, 1e-8)])
def test_root_sums_also_where_roots_coincide(p, q):
    r, t = sp.symbols("r t")
    response = sp.RootSum(r**3 + x * r + y, sp.Lambda(r, sp.exp(r * t) / (3 * r**2 + x)), r)
    companion = qt.Qobj([[0, 1, 0], [0, 0, 1], [-q, -p, 0]])
    assert value(response, {x: p, y: q, t: 0.9, r: 5}) == pytest.approx(
        (0.9 * companion).expm()[0, 2], abs=1e-12
    )


def test_a_large_sparse_chain():
    sites = [ud.pauli(site) for site in range(14)]
    chain = sum(left[0] * right[0] + left[2] for left, right in zip(sites, sites[1:], strict=False))
    matrix = ud.to_numpy(chain, {site[0]: None for site in sites}, sparse=True)
    assert matrix.nnz == 14 * 2**14
    assert abs(matrix.data**2).sum() == 26 * 2**14


@pytest.mark.parametrize(
    ("expr", "space", "params", "message"),
    [
        ("a", {a: 2}, None, "SymPy expression"),
        (a, [a], None, "space must be a dict"),
        (a, {x: 2}, None, "one subsystem"),
        (a, {a * X: 2}, None, "one subsystem"),
        (a, {a: None}, None, "does not fix"),
        (a, {a: 2.5}, None, "integer or None"),
        (a, {a: 0}, None, "positive"),
        (X, {X: 3}, None, "dimension 2, not 3"),
        (a, {a: 2, Q: 2}, None, "twice"),
        (a * X, {a: 2}, None, "X is not in space"),
        (ud.spin("I", s=1)[0], {Ix: 3}, None, "print alike"),
        (ud.pauli(k)[0], {ud.pauli(1)[0]: None}, None, "index a value"),
        (1, {ud.pauli(1)[0]: None, ud.pauli(k)[0]: None}, None, "may be one"),
        (ud.boson("a", x, continuous=True)[0], {}, None, "continuous"),
        (ud.operators("A")[0], {}, None, "fixes no matrix"),
        (sp.Symbol("M", commutative=False), {}, None, "M has no matrix"),
        (ud.LatticeSum(ud.pauli(0)[0]), {}, None, "infinite lattice"),
        (sp.Abs(a), {a: 2}, None, "meant for scalars"),
        (x * y * a, {a: 2}, {x: 1}, "value for y"),
        (sp.exp(x * a), {a: 2}, None, "value for x"),
        (a**n, {a: 2}, None, "value for n"),
        (a / x, {a: 2}, {x: 0}, "not finite"),
        (x / y, {}, {x: 0, y: 0}, "not finite"),
        (sp.DiracDelta(x), {}, {x: 0}, "no numerical value"),
        (x, {}, [1], "params must be a dict"),
        (x, {}, {"x": 1}, "Symbol itself"),
        (x, {}, {a: 1}, "subs"),
        (x, {}, {x: "1"}, "to a number"),
        (x, {}, {x: float("nan")}, "finite scalar"),
        (x, {}, {x: y, y: x + 1}, "through itself"),
        (x, {}, {sp.IndexedBase("g"): 1}, "array"),
        (sp.Piecewise((a, x > 0)), {a: 2}, {x: -1}, "undefined"),
        (sp.Piecewise((a, x > 0), (0, True)), {a: 2}, {x: 1j}, "not real"),
        (sp.Sum(ud.pauli(i)[0], (i, 1, n)), {}, None, "finitely many"),
        (sp.Product(X + i * Z, (i, 4, 1)), {X: None}, None, "backwards"),
        ((a + ad) ** 2000, {a: 9}, None, "overflows"),
    ],
)
def test_errors(expr, space, params, message):
    with pytest.raises(ud.UniDynError, match=message):
        ud.to_numpy(expr, space, params)


def test_size_limits():
    qubits = {ud.pauli(site)[0]: None for site in range(60)}
    for job in (
        lambda: ud.to_numpy(a, {a: 10_001}),
        lambda: ud.to_numpy(1, qubits, sparse=True),
        lambda: ud.to_matrix(a, {a: 1500}),
        lambda: ud.to_numpy(sp.exp(a + ad), {a: 20_000}, sparse=True),
        lambda: ud.to_numpy(sp.cos(a), {a: 200}),
    ):
        with pytest.raises(ud.LimitExceeded, match="size_limit"):
            job()
    with ud.size_limit(1), pytest.raises(ud.LimitExceeded):
        ud.to_numpy(a, {a: 8})


def test_missing_qutip(monkeypatch):
    monkeypatch.setitem(__import__("sys").modules, "qutip", None)
    with pytest.raises(ImportError, match="pip install"):
        ud.to_qutip(a, {a: 2})
