"""Quenches from periodic, entangled and matrix product states, against state vectors on rings."""

import pickle
from functools import reduce
from itertools import product

import numpy as np
import pytest
import sympy as sp

import sympy_unidyn as ud
from tests.lattice.models import J, h, heisenberg, hop, hubbard, occupation, string, v
from tests.lattice.rings import Ring

S, P, I = ud.LatticeSum, ud.PauliString, sp.I
i, j = sp.symbols("i j", cls=sp.Wild)
g, theta = sp.symbols("gamma theta")
VALUES = {h: -1.3, J: 0.4, v: 0.7, g: 0.9, theta: 0.6}
UP, DOWN, PLUS = np.array([1, 0]), np.array([0, 1]), np.array([1, 1]) / 2**0.5
SINGLET = np.array([0, 1, -1, 0]) / 2**0.5
Z = ud.pauli(j)[2]
NEEL = {Z: ud.Bloch(0, 0, (-1) ** j)}
XXZ = S(P("XX") + P("YY") + J * P("ZZ"))
CHAIN = S(P("XY") + J * P("ZZ") + h * P("X"))
DIMERS = ud.Pure(P("X") - P("IX"), {Z: ud.Level(0)})
CLUSTER = [[[1, 1], [0, 0]], [[0, 0], [1, -1]]]
ROOT = sp.sqrt(2)
AKLT = [[[0, ROOT], [0, 0]], [[-1, 0], [0, 1]], [[0, 0], [-ROOT, 0]]]


def c(*index):
    return ud.fermion("c", *index)[0]


def spin(x):
    return ud.spin("S", x, s=1)


def tiled(count, *factors):
    return reduce(np.kron, factors * count)


BOND = sum(a * b for a, b in zip(spin(0), spin(1), strict=True))
SPINLESS = S(hop(c(0), c(1)) + v * occupation(c(0)) * occupation(c(1)))
WAVE = {c(j): ud.Fock((1 + (-1) ** j) / 2)}
TILTED = np.array([np.cos(0.3), np.sin(0.3)])
GIBBS = (np.eye(4) + np.diag([1, -1, -1, 1]) / 2 + np.kron([[0, 1], [1, 0]], np.eye(2)) / 3) / 4
LEVELS = [ud.transitions("E", "gef", x) for x in (0, 1, j)]

# H, A, the state, the cells of a ring, and the state on it.
QUENCHES = {
    "Néel": (XXZ, S(P("Z"), momentum=sp.pi), NEEL, [6], tiled(3, UP, DOWN)),
    "Néel bonds": (CHAIN, S(P("ZZ") + P("Y")), NEEL, [6], tiled(3, UP, DOWN)),
    "Néel, local": (XXZ, P("IZ"), NEEL, [8], tiled(4, UP, DOWN)),
    "period three": (
        XXZ,
        S(P("IZ"), momentum=2 * sp.pi / 3),
        {Z: ud.Bloch(0, 0, sp.Piecewise((1, sp.Eq(j % 3, 0)), (-1, True)))},
        [6],
        tiled(2, UP, DOWN, DOWN),
    ),
    "spiral": (
        CHAIN,
        S(P("X") + P("ZY"), momentum=sp.pi / 2),
        {Z: ud.Bloch(sp.sin(sp.pi * j / 2), 0, sp.cos(sp.pi * j / 2))},
        [8],
        tiled(2, UP, PLUS, DOWN, PLUS * [1, -1]),
    ),
    "angles": (
        CHAIN,
        S(P("X") + P("ZY"), momentum=sp.pi / 2),
        {Z: ud.SpinCoherent(sp.pi * j / 2, 0)},
        [8],
        tiled(2, UP, PLUS, DOWN, PLUS * [1, -1]),
    ),
    "canted": (
        XXZ,
        S(P("XX") + P("YY")),
        {Z: ud.Bloch((-1) ** j * sp.sin(theta), 0, sp.cos(theta))},
        [6],
        tiled(3, TILTED, TILTED * [1, -1]),
    ),
    "one flipped spin": (
        XXZ,
        P("IIIZ"),
        {Z: ud.Level(0), P("IIZ"): ud.Level(1)},
        [8],
        tiled(1, UP, UP, DOWN, *[UP] * 5),
    ),
    "charge wave": (SPINLESS, S(occupation(c(0)), momentum=sp.pi), WAVE, [6], tiled(3, DOWN, UP)),
    "Hubbard Néel": (
        hubbard(1)[0],
        S(occupation(c(0, "up")) * occupation(c(0, "down"))),
        {c(j, "up"): ud.Fock(j % 2), c(j, "down"): ud.Fock(1 - j % 2)},
        [4],
        tiled(2, DOWN, UP, UP, DOWN),
    ),
    "spin 1": (
        S(BOND),
        S(spin(0)[2], momentum=sp.pi),
        {spin(j)[2]: ud.Level((-1) ** j)},
        [4],
        tiled(2, *np.eye(3)[[0, 2]]),
    ),
    "levels": (
        S(hop(LEVELS[0]("e", "g"), LEVELS[1]("f", "e"))),
        S(LEVELS[0]("e", "e") + LEVELS[0]("g", "g") * 3),
        {LEVELS[2]("g", "g"): ud.Level("e")},
        [4],
        tiled(4, np.eye(3)[1]),
    ),
    "dimers": (XXZ, S(P("ZZ"), momentum=sp.pi), DIMERS, [6], tiled(3, SINGLET)),
    "dimers, local": (CHAIN, P("IIIXX") + P("IIZZ"), DIMERS, [8], tiled(4, SINGLET)),
    "mixed pairs": (CHAIN, S(P("Y") + P("ZZ")), ud.Mixed(1 + P("ZZ") / 2 + P("X") / 3), [6], tiled(3, GIBBS)),
    "bonding orbitals": (
        SPINLESS,
        S(hop(c(0), c(1))),
        ud.Pure(ud.dagger(2 * c(0) + I * c(1))),
        [6],
        tiled(3, np.array([0, -1j, 2, 0]) / 5**0.5),
    ),
    "Cooper pairs": (
        hubbard(1)[0],
        S(c(0, "up") * c(0, "down")),
        ud.Pure(2 + ud.dagger(c(0, "up") * c(0, "down"))),
        [4],
        tiled(4, np.array([2, 0, 0, 1]) / 5**0.5),
    ),
}


@pytest.mark.parametrize("name", QUENCHES)
def test_quenches_equal_a_ring(name, each_engine):
    H, A, state, edges, rho = QUENCHES[name]
    ring, order = Ring(edges, [H, A], VALUES), 2 if edges == [4] else 3
    expected = ring.quench(H, A, order, rho)
    assert abs(expected[1:]).max() > 0.01
    assert np.allclose(ring.numbers(ud.quench_coefficients(H, A, order, state=state)), expected)


def test_a_quench_with_decay(each_engine):
    A, D = S(P("Z") + P("XX")), [[g, (P("X") - I * P("Y")) / 2]]
    ring = Ring([6], [CHAIN], VALUES)
    for given, rho in [({"state": NEEL}, tiled(3, UP, DOWN)), ({"p": (1, 0, 0)}, tiled(6, PLUS))]:
        found = ud.quench_coefficients(CHAIN, A, 3, D=D, **given)
        assert np.allclose(ring.numbers(found), ring.quench(CHAIN, A, 3, rho, D))


PLANE = ud.pauli(i, j)[2]
Z2 = string(("Z", 0, 0))
TRIANGULAR = S(sum(string((x, 0, 0), (x, *cell)) for x in "XY" for cell in ((1, 0), (0, 1), (1, 1))))
FERMIONS = S(sum(hop(c(0, 0), c(*r)) + v * occupation(c(0, 0)) * occupation(c(*r)) for r in ((1, 0), (0, 1))))
PLANES = {
    "Néel": (heisenberg(2), S(Z2, momentum=(sp.pi, sp.pi)), {PLANE: ud.Bloch(0, 0, (-1) ** (i + j))}),
    "stripes": (TRIANGULAR, S(string(("Z", 0, 0), ("Z", 1, 1))), {PLANE: ud.Level(i % 2)}),
    "three colours": (
        TRIANGULAR,
        string(("Z", 1, 0)),
        {PLANE: ud.Bloch(sp.sin(2 * sp.pi * (i + j) / 3), 0, sp.cos(2 * sp.pi * (i + j) / 3))},
    ),
    "domain wall": (heisenberg(2), Z2, {PLANE: ud.Bloch(0, 0, sp.sign(i - sp.S.Half))}),
    "columns": (
        heisenberg(2),
        S(string(("Z", 0, 0), ("Z", 1, 0)) + 2 * string(("Z", 0, 0), ("Z", 0, 1))),
        ud.Pure(string(("X", 0, 0)) - string(("X", 1, 0)), {PLANE: ud.Level(0)}),
    ),
    "orbitals": (
        FERMIONS,
        S(hop(c(0, 0), c(1, 0)) + hop(c(0, 0), c(0, 1))),
        ud.Pure(ud.dagger(c(0, 0) + 2 * c(1, 0))),
    ),
}


@pytest.mark.parametrize("name", PLANES)
def test_states_that_break_the_group(name, use_engine):
    H, A, state = PLANES[name]
    use_engine("plain")
    expected = ud.quench_coefficients(H, A, 3, state=state)
    use_engine("compiled")
    assert ud.quench_coefficients(H, A, len(expected) - 1, state=state) == expected
    assert expected[2] != 0


def test_fermion_cells_across_the_order_of_sites():
    """The two sites of a cell are not neighbours in the order of the strings, nor in that of the matrices."""
    H, A, state = PLANES["orbitals"]
    ring = Ring([4, 3], [H], VALUES)
    ket = np.eye(1, ring.size)[0]
    for cell in product((0, 2), range(3)):
        ket = ring.matrix(state.operator, cell) @ ket / 5**0.5
    A = S(hop(c(0, 0), I * c(1, 0)), momentum=(sp.pi, 0))
    assert np.allclose(ring.numbers(ud.quench_coefficients(H, A, 2, state=state)), ring.quench(H, A, 2, ket))


RANDOM = np.random.default_rng(1).normal(size=(3, 10, 10))


def window(tensors, size):
    """The density matrix of some sites in the middle of a long chain."""
    tensors = np.array(tensors, complex)
    left = right = np.eye(tensors.shape[1])
    for _ in range(300):
        left = sum(a.conj().T @ left @ a for a in tensors) / np.trace(left)
        right = sum(a @ right @ a.conj().T for a in tensors) / np.trace(right)
    words = np.array([reduce(np.matmul, word) for word in product(tensors, repeat=size)])
    rho = np.einsum("sab,bc,tdc,da->st", words, right, words.conj(), left, optimize=True)
    return rho / np.trace(rho)


@pytest.mark.parametrize(
    "tensors, H, density",
    [
        (CLUSTER, CHAIN, P("IIZXZ") + P("IIY")),
        (AKLT, S(spin(0)[2] * spin(1)[2] + h * spin(0)[0]), spin(2)[0] ** 2 + spin(2)[2] ** 2 * 3),
        ([[[1, 1], [0, 1]], [[0, 0], [I, 2]]], XXZ, P("IIZ") + P("IIXY")),
        ([[[1, 0], [1, 0]], [[0, 1], [0, 0]]], CHAIN, P("IIZ")),
        ([[[0.3, 1j], [0.2, 0.5]], [[0.1, 0.7], [-0.4, 1]]], CHAIN, P("IIZ")),
        (RANDOM[:2], XXZ, P("IIZZ") + P("IIX")),
        (RANDOM[:, :3, :3] + 1j * RANDOM[:, 3:6, :3], S(BOND), spin(2)[2] ** 2),
    ],
)
def test_matrix_product_states(tensors, H, density, each_engine):
    size = 7 if len(tensors) == 2 else 5
    ring, state = Ring([size], [H], VALUES), ud.MatrixProductState(tensors)
    expected = ring.quench(H, density, 2, window(tensors, size))
    for A in (density, S(density)):
        assert np.allclose(ring.numbers(ud.quench_coefficients(H, A, 2, state=state)), expected)


@pytest.mark.parametrize("scale", [1, 1.0])
def test_a_matrix_product_state_of_cells(scale, each_engine):
    """The mirror moves the two sublattices by different numbers of cells."""
    H = S(sum(string((x + "a", 0), (x + "b", r)) for x in "XY" for r in (0, 1)))
    A = string(("Za", 2)) + string(("Xa", 2), ("Xb", 2)) + string(("Xa", 2), ("Xb", 3))
    tensors = np.array([[[0, 0], [1, 1]], [[1, 2], [0, 0]]])
    pairs = [scale * (a @ b) for a, b in product(tensors, repeat=2)]
    ring = Ring([5], [H])
    expected = ring.quench(H, A, 2, window(tensors, 10))
    assert np.allclose(
        ring.numbers(ud.quench_coefficients(H, S(A), 2, state=ud.MatrixProductState(pairs))), expected
    )


def test_rounded_tensors_agree_with_exact_ones_at_high_order(compiled):
    """These couplings make the weights too large for a float."""
    H, A = S(P("XX") + (1 + sp.Rational(1, 10**60)) * P("Z") + h * P("Y")), S(P("ZXZ"))
    r = ud.nested_commutators(H, A, 6)
    exact, rounded = (
        r.quench_coefficients(state=ud.MatrixProductState(np.array(CLUSTER) * x)) for x in (1, 0.3)
    )
    assert not any(x.has(I) for x in rounded)
    assert np.allclose(*([float(x.subs(h, 2)) for x in found] for found in (exact, rounded)))


def test_the_aklt_state_is_stationary_with_its_known_correlations():
    H, state = S(BOND + BOND**2 / 3), ud.MatrixProductState(AKLT)
    assert ud.quench_coefficients(H, H, 0, state=state) == [-sp.Rational(2, 3)]
    far = S(spin(0)[2] * spin(3)[2])
    assert ud.quench_coefficients(H, far, 2, state=state) == [-sp.Rational(4, 81), 0, 0]
    assert pickle.loads(pickle.dumps(state)) == state


def test_a_matrix_product_state_with_a_parameter():
    x = sp.Symbol("x", positive=True)
    state = ud.MatrixProductState([[[0, 0], [1, 1]], [[1, x], [0, 0]]])
    (value,) = ud.quench_coefficients(XXZ, S(P("X")), 0, state=state)
    assert sp.simplify(value - 4 * x / (1 + x) ** 2) == 0


def test_finite_systems_take_the_states_of_expect(each_engine):
    a, ad = ud.boson()
    H, A = (
        sum(hop(c(x), c(x + 1)) + v * occupation(c(x)) * occupation(c(x + 1)) for x in range(3)),
        occupation(c(1)),
    )
    for extra, state in product(
        (0, ad * a * A), ({c(1): ud.Fock(1)}, ud.Pure(ud.dagger(c(0) * c(2) + I * c(1) * c(2))))
    ):
        r = ud.nested_commutators(H + extra, A, 3)
        expected = [sp.expand(ud.expect(I**n * r[n], state)) for n in range(4)]
        assert (
            ud.quench_coefficients(H + extra, A, 3, state=state)
            == expected
            == r.quench_coefficients(state=state)
        )


def test_a_wave_that_does_not_fit_the_period_has_no_value():
    assert ud.quench_coefficients(XXZ, S(P("Z"), momentum=sp.pi / 2), 2, state=NEEL) == [0, 0, 0]
    assert ud.quench_coefficients(XXZ, S(P("Z"), momentum=sp.pi), 2, p=(0, 0, 1)) == [0, 0, 0]
    assert ud.quench_coefficients(XXZ, S(P("Z"), momentum=np.pi), 2, state=NEEL) == [1, 0, -32]


@pytest.mark.parametrize(
    "H, A, given, message",
    [
        (XXZ, S(P("Z")), {"state": {P("Z"): ud.Level(0)}}, "does not fit a cell"),
        (XXZ, S(P("Z")), {"state": {Z: ud.Bloch(0, 0, sp.cos(j))}}, "does not fit a cell"),
        (XXZ, S(P("Z")), {"state": {ud.pauli(i, j)[2]: ud.Level(0)}}, "No state is given"),
        (XXZ, S(P("Z")), {"state": {ud.pauli(2 * j)[2]: ud.Level(0)}}, "No state is given"),
        (XXZ, S(P("Z")), {"state": {Z: ud.Fock(0)}}, "not a state of"),
        (XXZ, S(P("Z")), {"state": {Z: 1}}, "is not a state"),
        (XXZ, S(P("Z")), {"state": {Z: ud.Level(0), ud.pauli(i)[0]: ud.Level(1)}}, "twice"),
        (XXZ, S(P("Z")), {"state": (0, 0, 1)}, "state is a dict"),
        (XXZ, S(P("Z")), {"state": NEEL, "p": (0, 0, 1)}, "not both"),
        (XXZ, S(P("Z"), momentum=h), {"state": NEEL}, "Give the momentum a value"),
        (XXZ, S(P("Z")), {"state": ud.Pure(1 + P("XIX"), {Z: ud.Level(0)})}, "do not fill their box"),
        (XXZ, S(P("Z")), {"state": ud.Pure(ud.dagger(c(0)))}, "no site of the lattice"),
        (XXZ, S(P("Z")), {"state": ud.Pure(2 + P("X"), NEEL)}, "must repeat with it"),
        (XXZ, S(P("Z")), {"state": ud.MatrixProductState(AKLT)}, "3 matrices, and a cell has 2"),
        (heisenberg(2), Z2, {"state": ud.MatrixProductState(CLUSTER)}, "on a chain"),
        (XXZ + ud.boson()[0], P("Z"), {"state": DIMERS}, "lie on that lattice"),
        (SPINLESS, S(c(0)), {"state": ud.Pure(1 + ud.dagger(c(0)))}, "even or an odd number"),
        (SPINLESS, S(occupation(c(0))), {}, "Pass state="),
    ],
)
def test_states_that_are_refused(H, A, given, message):
    with pytest.raises(ud.UniDynError, match=message):
        ud.quench_coefficients(H, A, 50, **given)


@pytest.mark.parametrize(
    "tensors, message",
    [
        ([[[1, 0], [0, 0]], [[0, 0], [0, 1]]], "no unique limit"),
        ([[[0, 1], [0, 0]], [[0, 0], [1, 0]]], "no unique limit"),
        ([[[1.0, 0], [0, 0]], [[0, 0], [0, 1.0]]], "no unique limit"),
        ([[[1, 0], [0, 1]], [[0, 1], [0, 0]]], "no unique limit"),
        ([np.kron(np.eye(2), x[:5, :5]) for x in RANDOM], "no unique limit"),
        ([np.kron([[0, 1], [1, 0]], x[:5, :5]) for x in RANDOM], "no unique limit"),
        ([np.eye(2), [[0.3, 0.9], [-0.1, -0.3]]], "no unique limit"),
        (np.zeros((2, 9, 9)), "norm is zero"),
        ([[[0, 1], [0, 0]], [[0, 2], [0, 0]]], "norm is zero"),
        ([[[1, 0], [0, 0]], [[0, 0], [0, h]]], "cannot be singled out"),
        ([[[1, 0]], [[0, 1]]], "square matrix"),
        ([[[1]], [[1, 0], [0, 1]]], "of one size"),
        ([[[Z]], [[1]]], "finite scalars"),
        ("AKLT", "a list with a matrix"),
    ],
)
def test_tensors_that_are_refused(tensors, message):
    with pytest.raises(ud.UniDynError, match=message):
        ud.MatrixProductState(tensors)


def test_a_spiral_does_not_keep_its_overall_angle():
    angle = 2 * sp.pi * j / 3 + theta
    found = ud.quench_coefficients(XXZ, S(P("ZZ")), 2, state={Z: ud.Bloch(sp.cos(angle), sp.sin(angle), 0)})
    assert found == ud.quench_coefficients(
        XXZ, S(P("ZZ")), 2, state={Z: ud.SpinCoherent(sp.pi / 2, angle - theta)}
    )


def test_an_eigenvalue_with_no_radicals_gives_a_reduced_polynomial():
    tensors = [[[1, 2, 0], [0, 1, 1], [1, 0, -1]], [[1, 0, 2], [1, -2, 0], [0, 1, 0]]]
    found = ud.quench_coefficients(XXZ, S(P("ZZ")), 2, state=ud.MatrixProductState(tensors))
    (root,) = found[0].atoms(sp.CRootOf)
    assert all(sp.degree(x.xreplace({root: h}), h) < root.poly.degree() for x in found)
    ring = Ring([6], [XXZ], VALUES)
    assert np.allclose(ring.numbers(found), ring.quench(XXZ, P("IIZZ"), 2, window(tensors, 6)))
