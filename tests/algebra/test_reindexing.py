"""Sums that are equal after a change of index, and sums and products that SymPy must not rearrange."""

import pickle

import pytest
import sympy as sp
from sympy import I, Integral, KroneckerDelta, Mod, Product, Sum, exp, oo, pi

import sympy_unidyn as ud
from tests.explicit_matrices import Model

i, j, k, q, N, t, x = sp.symbols("i j k q N t x")
g = sp.IndexedBase("g")


def indexed(factory, position):
    return lambda index: factory(index)[position]


c, cd = (indexed(lambda index: ud.fermion("c", index), position) for position in range(2))
X, Y, Z = (indexed(ud.pauli, position) for position in range(3))


def n(index):
    return cd(index) * c(index)


def chain(kind, sites):
    model = Model()
    for site in sites:
        model.pauli(site) if kind == "pauli" else model.fermion("c", site)
    return model


@pytest.mark.parametrize(
    ("A", "B"),
    [
        (Product(Z(i + 1), (i, 1, N)), Product(X(i), (i, 1, N))),
        (Sum(X(i) * X(i + 2), (i, 1, N - 1)), Product(Z(j + 1), (j, 1, N))),
        (Sum(X(i) * Y(i + 1), (i, 1, N)), exp(I * Sum(Z(j), (j, 1, N)))),
        (Sum(X(i) * X(i + 1), (i, 1, N - 1)), Sum(Z(i) * Z(i + 1), (i, 1, N - 1))),
        (Sum(g[i] * X(i) * X(j), (j, i + 1, N), (i, 1, N)), Sum(Z(N + 1 - i), (i, 1, N))),
        (Sum(i * X(i) * Y(Mod(i, N) + 1), (i, 1, N)), Sum(Z(Mod(i - 2, N) + 1) * X(i), (i, 1, N))),
    ],
)
@pytest.mark.parametrize("size", [1, 2, 3])
def test_commutators_hold_in_small_systems(A, B, size):
    result = ud.commutator(A, B).subs(N, size).doit().replace(sp.Indexed, lambda _, index: index**2)
    A, B = (side.subs(N, size).replace(sp.Indexed, lambda _, index: index**2) for side in (A, B))
    model = chain("pauli", range(1, 5))
    left, right = model.matrix(A), model.matrix(B)
    model.assert_equal(result, left @ right - right @ left)


@pytest.mark.parametrize(
    ("A", "B"),
    [
        (Sum(cd(i) * c(Mod(i + 1, N)), (i, 0, N - 1)), Sum(n(j), (j, 0, N - 1))),
        (Sum(cd(i) * c(Mod(i + 1, N)), (i, 0, N - 1)), Sum(cd(Mod(i + 1, N)) * c(i), (i, 0, N - 1))),
        (Sum(cd(i) * c(Mod(i, N) + 1), (i, 1, N)), Sum(cd(Mod(i, N) + 1) * c(i), (i, 1, N))),
        (Sum(X(i) * X(j) + Y(i) * Y(j), (j, 1, i - 1), (i, 1, N)), Sum(Z(i), (i, 1, N))),
        (Sum(X(i) * X(j) + Y(i) * Y(j), (j, i + 1, N), (i, 1, N - 1)), Sum(Z(i), (i, 1, N))),
    ],
)
def test_conservation_laws(A, B):
    assert ud.commutator(A, B) == 0


@pytest.mark.parametrize(
    ("expr", "value"),
    [
        (Sum(c(i) * c(-i), (i, -oo, oo)), 0),
        (Sum(n(-i) - n(i + q), (i, -oo, oo)), 0),
        (Sum(cd(i + q) * c(i) - cd(i) * c(i - q), (i, -oo, oo)), 0),
        (Sum(n(N + 1 - i) - n(i), (i, 1, N)), 0),
        (Sum(n(Mod(i + 2, N)) - n(i), (i, 0, N - 1)), 0),
        (Sum(n(i), (i, 1, N)) - Sum(n(i), (i, 1, N - 1)), n(N)),
        (Sum(n(i + 1) - n(i), (i, 1, N - 1)), n(N) - n(1)),
        (
            Sum(c(i) * g[i, j] * X(j), (j, 1, i - 1), (i, 2, N))
            - Sum(c(i) * g[i, j] * X(j), (i, j + 1, N), (j, 1, N)),
            0,
        ),
        (Sum(KroneckerDelta(2 * i, 2 * k) * c(i), (i, -oo, oo)), c(k)),
        (Sum(KroneckerDelta(2 * pi * i / N, 2 * pi * k / N) * c(i), (i, -oo, oo)), c(k)),
    ],
)
def test_equal_sums_cancel(expr, value):
    assert ud.NO(expr) == value


def test_a_row_with_a_pole_is_not_added_to_a_triangle():
    total = Sum(X(j) / (j - 1), (j, i + 1, N), (i, 1, N))
    assert ud.NO(ud.NO(total).subs(N, 3)) == X(2) + X(3)


def test_a_delta_at_a_fraction_is_not_summed_out():
    result = ud.NO(Sum(KroneckerDelta(i, k / q) * c(i), (i, 1, N)))
    assert ud.NO(result.subs({N: 3, k: 3, q: 2})) == 0
    assert ud.NO(result.subs({N: 3, k: 4, q: 2})) == c(2)


@pytest.mark.parametrize(
    "call", [sp.simplify, sp.expand, lambda e: e.doit(), lambda e: pickle.loads(pickle.dumps(e))]
)
def test_sympy_keeps_the_order_of_products(call):
    expr = Product(X(i) * Y(k), (i, 1, N)) * Z(1) * Product(Z(i + 1), (i, 1, N)) * X(2)
    chain("pauli", range(1, 4)).assert_equal(call(ud.NO(expr)), expr, {N: 2, k: 1})


def test_doit_keeps_the_order_under_an_integral():
    a, ad = ud.boson()
    result = ud.NO(Integral(exp(I * t * ad * a) * a, (t, 0, x)))
    assert result.doit() == result
    sandwich = ud.NO(ad * result)
    assert ud.NO(sp.simplify(sandwich).doit()) == sandwich
    assert ud.NO(result.diff(x) - exp(I * x * ad * a) * a) == 0


def test_simplify_does_not_split_a_product():
    expr = Product(X(i) * Y(k) * Z(1), (i, 1, N))
    chain("pauli", (1, 2)).assert_equal(sp.simplify(ud.NO(expr)), expr, {N: 2, k: 1})


def test_the_adjoint_of_a_product():
    expr = Product(cd(i), (i, 1, N))
    for adjoint in (sp.adjoint(expr), sp.adjoint(ud.NO(expr))):
        assert ud.NO(ud.NO(adjoint).subs(N, 2)) == c(2) * c(1)


def test_a_triangle_is_counted():
    assert ud.normalized_trace(Sum(X(i) * X(j), (j, 1, i - 1), (i, 1, N)) ** 2) == N**2 / 2 - N / 2
    assert ud.NO(Sum(i**2 * X(k), (i, 2, N)).subs(k, 1)).subs(N, 4) == 29 * X(1)


def test_powers_of_a_collective_spin_are_canonical():
    x_total, z_total = (Sum(axis(i), (i, 1, N)) for axis in (X, Z))
    assert (
        ud.NO(z_total**2 * x_total**2 - x_total**2 * z_total**2 - ud.commutator(z_total**2, x_total**2)) == 0
    )
    power = (x_total + z_total) ** 4
    chain("pauli", (1, 2)).assert_equal(ud.NO(power), power, {N: 2})


def test_a_sum_over_half_integers():
    half = sp.S.Half
    assert ud.NO(Sum(sp.sin(pi * i) * c(i), (i, -half, half))) == c(half) - c(-half)
    assert ud.NO(Product((-1) ** (2 * i) * X(1), (i, half, half))) == -X(1)
    assert ud.commutator(c(half), Sum(n(i), (i, half, oo))) == c(half)
    assert ud.commutator(c(1), Sum(n(i), (i, half, oo))) == 0


def test_other_ends_of_a_range():
    assert ud.NO(Sum(c(i), (i, 1.0, 2.0))) == c(1) + c(2)
    zone = ud.commutator(c(k), Sum(n(i), (i, -N / 2, N / 2 - 1)))
    assert not zone.has(Sum)
    assert [zone.subs({N: 4, k: site}) for site in (-2, 2)] == [c(-2), 0]


@pytest.mark.parametrize("distance", [(i - j) ** 2, sp.Abs(i - j) ** 3, sp.sin(pi * (i - j) / 4) ** 2])
def test_a_piecewise_leaves_out_the_pole_of_a_long_range_coupling(distance):
    coupling = sp.Piecewise((0, sp.Eq(i, j)), (1 / distance, True))
    H = Sum(coupling * (X(i) * X(j) + Y(i) * Y(j)), (i, 1, N), (j, 1, N))
    pairs = [(u, v) for u in (1, 2, 3) for v in (1, 2, 3) if u != v]
    explicit = sum((X(u) * X(v) + Y(u) * Y(v)) / distance.subs({i: u, j: v}) for u, v in pairs)
    assert ud.NO(H.subs(N, 3) - explicit) == 0
    assert ud.commutator(H, Sum(Z(i), (i, 1, N))) == 0
    assert ud.NO(ud.commutator(H, Z(k)).subs({N: 3, k: 2}) - ud.commutator(explicit, Z(2))) == 0


@pytest.mark.parametrize("B", [Z(k), Sum(Z(i) * Z(j) / (i - j), (j, i + 1, N), (i, 1, N))])
def test_a_triangle_with_a_pole_on_its_diagonal(B):
    A, values = Sum(X(i) * X(j) / (i - j) ** 2, (j, 1, i - 1), (i, 1, N)), {N: 3, k: 2}
    chain("pauli", (1, 2, 3)).assert_equal(ud.commutator(A, B), A * B - B * A, values)
