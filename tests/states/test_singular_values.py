"""Values at the end of a spectrum, and values that diverge."""

import pytest
import sympy as sp

import sympy_unidyn as ud

(a, ad), (b, bd), (Q, P) = ud.boson("a"), ud.boson("b"), ud.quadratures("a")
n, k = sp.symbols("n k", integer=True, nonnegative=True)
w, number = sp.Symbol("w", real=True), ad * a


@pytest.mark.parametrize(
    "expr",
    [
        ad * (number + 1) ** -1 * a,
        ad**2 * (number + 1) ** -1 * (number + 2) ** -1 * a**2,
        ad * sp.log(number + 1) * a,
        ad * sp.factorial(number) * a,
        ad * (number + bd * b + 1) ** -1 * a,
        ad * (number + 1) ** -sp.S.Half * a * ad**2 * (number + 2) ** -1 * a**2,
        ad**k * (number + 1) ** -1 * a**k,
        a**k * ad ** (k + 1) * (number + 1) ** -1 * a,
    ],
    ids=str,
)
def test_a_symbolic_fock_state_below_the_lowering(expr):
    value = ud.expect(expr, {a: ud.Fock(n)})
    for power in (0, 1, 2):
        diagonal = ud.to_numpy(expr, {a: 9, b: 1}, {k: power}).diagonal()
        values = [complex(value.subs({n: level, k: power})) for level in range(4)]
        assert values == pytest.approx(diagonal[:4])


def test_a_guard_is_written_only_where_it_is_needed():
    assert ud.expect(ad * (number + 3) ** -1 * a, {a: ud.Fock(n)}) == n / (n + 2)


def test_a_symbolic_level_at_the_end_of_a_spins_ladder():
    (up, down), Iz, m = ud.spin_ladder("I"), ud.spin("I")[2], sp.Symbol("m")
    value = ud.expect(up * (Iz + 2) ** -1 * down, {Iz: ud.Level(m, 1)})
    assert [value.subs(m, level) for level in (-1, 0, 1)] == [0, 2, 1]


@pytest.mark.parametrize(
    ("expr", "state"),
    [
        (sp.exp((2 + 2 * sp.I) * Q**2), ud.Fock(0)),
        (sp.exp((1 + sp.I * w) * P**2), ud.Fock(2)),
        (sp.cos((1 + 3 * sp.I) * Q**2), ud.Coherent(1)),
        (sp.exp((1 + sp.I) * (Q + P) ** 2), ud.Fock(0)),
        (sp.exp((1 + sp.I) * number), ud.Thermal(1)),
        (sp.factorial(number), ud.Thermal(1)),
        (sp.sqrt(number) * 2**number, ud.Thermal(1)),
        (sp.exp(number**2), ud.Coherent(1)),
    ],
    ids=str,
)
def test_a_value_that_diverges_is_refused(expr, state):
    with pytest.raises(ud.InvalidInput, match="diverges"):
        ud.expect(expr, {a: state})


def test_a_complex_gaussian_that_converges():
    value = ud.vev(sp.exp((sp.S.Half + 2 * sp.I) * Q**2))
    assert complex(value) == pytest.approx((0.5 - 2j) ** -0.5)


def test_sandwiches_are_evaluated():
    r = sp.Symbol("r", positive=True)
    for G in (r * (a**2 - ad**2) / 2, r * (a * b - ad * bd)):
        value = ud.vev(sp.exp(-G) * number * sp.exp(G))
        assert complex(value.subs(r, 0.3)) == pytest.approx(sp.sinh(0.3) ** 2)
    G = r * (ad * b - bd * a)
    value = ud.expect(sp.exp(-G) * number * sp.exp(G), {a: ud.Fock(n)})
    assert sp.simplify(value - n * sp.cos(r) ** 2) == 0
