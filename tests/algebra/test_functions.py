"""Functions of operators and symbolic exponents."""

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import I, Rational, cos, exp, sin, sqrt

import sympy_unidyn as ud
from sympy_unidyn import NO, commutator, dagger
from tests.explicit_matrices import Model

a, ad = ud.boson()
Q, P = ud.quadratures()
c, cd = ud.fermion("c")
d, dd = ud.fermion("d")
Ix, Iy, Iz = ud.spin("I")
Ip, Im = ud.spin_ladder("I")
Sx, Sy, Sz = ud.spin("S", s=1 / 2)
Sp, Sm = ud.spin_ladder("S", s=1 / 2)
X, Y, Z = ud.pauli()
x, y = sp.symbols("x y")
n = sp.Symbol("n", integer=True)
f = sp.Function("f")
N = ad * a
VALUES = {x: Rational(1, 5), y: Rational(-1, 7) + I / 9, n: 2}

POOLS = {
    "boson": (
        Model().boson("a", levels=45, trusted=3),
        [a, ad, a**2, ad**n, a**n, exp(x * a), exp(y * ad), exp(I * x * N), cos(x * N), sqrt(N), 1 / (N + 1)]
        + [
            exp(I * x * N**2),
            exp(y * ad - x * a),
            cos(x * (a + ad)),
            sin(x * ad),
            exp(x * a**2 / 4),
            (-1) ** N,
        ],
    ),
    "quadratures": (
        Model().boson("a", levels=45, trusted=3),
        [Q, P, Q * P, exp(I * x * Q), exp(I * x * P), cos(x * Q), sin(x * (P + Q)), Q**n, exp(I * x * Q**2)],
    ),
    "spin": (
        Model().spin("I"),
        [
            Ip,
            Im,
            Iz,
            Ip * Iz * Im,
            exp(x * Iz),
            cos(x * Iz**2),
            exp(y * Ip),
            exp(x * Im),
            Ip**n,
            Iz**n,
            sqrt(Iz),
        ]
        + [1 / (Iz - Rational(5, 2)), sin(x * Ix)],
    ),
    "cartesian spin": (
        Model().spin("I"),
        [Ix, Iy, Iz, exp(x * Iz), exp(-x * Iz), cos(x * Ix), sin(x * Ix), Iy**n],
    ),
    "fermions": (
        Model().fermion("c").fermion("d").spin("I", stand_in=1),
        [
            c,
            cd,
            d,
            dd,
            Ip,
            exp(x * cd * c),
            exp(x * (c + cd)),
            exp(x * cd + y * d),
            cos(x * Iz * dd * d),
            c**n,
        ]
        + [exp(x * (cd * d + dd * c)), exp(x * Iz * (c + cd)), sqrt(1 + Iz**2 + cd * c)],
    ),
    "two-level": (
        Model().pauli().spin("S", s=1 / 2).spin("I", stand_in=1),
        [
            X,
            Y,
            Z,
            Sx,
            Sz,
            exp(I * x * X),
            cos(x * Z + Sz),
            exp(x * X + y * Z),
            exp(x * Z * Iz),
            X**n,
            1 / (2 + X),
        ]
        + [sin(x * (X + Z)), exp(x * (X * Sx + Y * Sy))],
    ),
    "spin and boson": (
        Model().spin("S", s=1 / 2).boson("a", levels=30, trusted=3),
        [
            a,
            ad,
            Sp,
            Sm,
            Sz,
            cos(x * sqrt(N + Sz + 1)),
            exp(x * Sz * (ad - a)),
            exp(I * x * N * Sz),
            exp(x * a + Sz),
        ]
        + [sp.sinc(x * sqrt(N + 1)), exp(I * x * (a * Sp + ad * Sm))],
    ),
}


@pytest.mark.parametrize("model, pool", POOLS.values(), ids=POOLS)
@settings(max_examples=25)
@given(data=st.data())
def test_ordering_keeps_the_matrix(model, pool, data):
    factors = data.draw(st.lists(st.sampled_from(pool), min_size=2, max_size=4))
    expected = model.matrix(factors[0].subs(VALUES))
    for factor in factors[1:]:
        expected = expected @ model.matrix(factor.subs(VALUES))
    ordered = NO(sp.Mul(*factors))
    model.assert_equal(expected, ordered, VALUES)
    model.assert_equal(expected.conj().T, dagger(ordered), VALUES)
    assert NO(ordered - sp.Mul(*factors)) == 0


@pytest.mark.parametrize(
    "left, right",
    [
        (a * f(N), f(N + 1) * a),
        (f(N) * ad**2, ad**2 * f(N + 2)),
        (a**n * f(N), f(N + n) * a**n),
        (a * f(N**2), f((N + 1) ** 2) * a),
        (Ip * f(Iz), f(Iz - 1) * Ip),
        (Im * f(Iz**2), f((Iz + 1) ** 2) * Im),
        (c * f(cd * c), f(1) * c),
        (X * f(Z * Iz), f(-Z * Iz) * X),
        (a * exp(x * ad), exp(x * ad) * (a + x)),
        (P * cos(x * Q), cos(x * Q) * P + I * x * sin(x * Q)),
        (exp(x * a) * exp(y * ad), exp(x * y) * exp(y * ad) * exp(x * a)),
        (exp(x * a) * f(ad), f(ad + x) * exp(x * a)),
        (exp(x * N) * a * exp(-x * N), exp(-x) * a),
        (exp(x * N) * exp(y * ad), exp(y * exp(x) * ad) * exp(x * N)),
        (exp(x * ad - y * a) * a * exp(y * a - x * ad), a - x),
        (exp(I * x * Q) * exp(I * y * P), exp(-I * x * y) * exp(I * y * P) * exp(I * x * Q)),
        (exp(x * Iz) * exp(y * Iz + N), exp(N) * exp((x + y) * Iz)),
        (exp(I * x * X), cos(x) + I * X * sin(x)),
        (exp(x * c), 1 + x * c),
        (sqrt(N) * Iz * sqrt(N), N * Iz),
        (cos(-x * Iz), cos(x * Iz)),
        (ad * ad**n, ad ** (n + 1)),
        (exp(x * (a * ad - ad * a)), exp(x)),
    ],
)
def test_identities(left, right):
    assert NO(left - right) == 0


def test_symbolic_exponent():
    assert NO(a * ad**n) == ad**n * a + n * ad ** (n - 1)
    assert [NO(a * ad**n).subs(n, value) for value in (0, 1, 2)] == [a, ad * a + 1, ad**2 * a + 2 * ad]
    assert NO(sp.expand(NO(a**2 * ad**n)) - a**2 * ad**n) == 0


def test_exponential_of_a_linear_form_is_normal_ordered():
    assert NO(exp(x * ad + y * a)) == exp(x * y / 2) * NO(exp(x * ad)) * NO(exp(y * a))
    assert commutator(a, exp(x * ad)) == x * NO(exp(x * ad))


def test_functions_with_symbolic_indices_and_sums():
    i, k, size = sp.symbols("i k size", integer=True)
    (ai, adi), (ak, _) = ud.boson("a", i), ud.boson("a", k)
    assert NO(ak * f(adi * ai) - f(adi * ai + sp.KroneckerDelta(i, k)) * ak) == 0
    total = sp.Sum(adi * ai, (i, 1, size))
    assert NO(exp(x * total) * ak * exp(-x * total)) == exp(-x) * ak
    g = sp.IndexedBase("g")
    shift = sp.Sum(g[i] * (adi - ai), (i, 1, size))
    assert NO(commutator(ak, exp(shift)) - g[k] * exp(shift)) == 0


def test_adjoints():
    real = sp.Symbol("r", real=True)
    assert dagger(cos(real * Iz)) == NO(cos(real * Iz))
    assert dagger(exp(I * real * Q)) == NO(exp(-I * real * Q))
    assert dagger(sqrt(N + 1) * a) == NO(ad * sqrt(N + 1))
    assert dagger(ad**n) == a**n
    # Iz has negative eigenvalues, so its square root is not Hermitian.
    assert dagger(sqrt(Iz)) != NO(sqrt(Iz))


def test_inverses():
    A, B = ud.operators("A B")
    q, p = ud.operators("q p", lambda q, p: {(q, p): I}, hermitian=True)
    assert NO(A * B * (A * B) ** -1) == 1 == NO((A**-1 + B) * A - B * A)
    assert NO((2 * A * B) ** -2 - B**-1 * A**-1 * B**-1 * A**-1 / 4) == 0
    assert NO(commutator(p, 1 / q) - I * q**-2) == 0
    assert NO(q * p / q - p - I / q) == 0


@pytest.mark.parametrize(
    "expr", [a * ad**-1, a / a, Ip**-2 * Ip, 1 / c, 1 / N, 1 / Iz, (2 * Q) ** -1, (ad**n).subs(n, -1)]
)
def test_no_inverse(expr):
    with pytest.raises(ud.UniDynError, match="has no inverse"):
        NO(expr)


@pytest.mark.parametrize("function", [sp.Abs, sp.re, sp.sign, sp.conjugate])
def test_scalar_only_functions_are_refused(function):
    with pytest.raises(ud.UniDynError, match="meant for scalars"):
        NO(a * function(Iz) * Ip)
