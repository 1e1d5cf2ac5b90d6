"""bch, zassenhaus and magnus against explicit matrices, which are built here without the package."""

import itertools
from functools import cache, reduce
from math import log2

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from sympy import I, Rational, cos, exp, pi, sin
from sympy.physics.quantum import Commutator as C

import sympy_unidyn as ud

A, B, D = ud.operators("A B D")
Ix, Iy, Iz = ud.spin("I")
a, ad = ud.boson()
c, cd = ud.fermion("c")
d, dd = ud.fermion("d")
x, y, t, w, v, phi = sp.symbols("x y t w v phi")
VALUES = dict(zip((x, y, w, v, phi), map(sp.Float, (0.7, -1.3, 1.9, 0.8, 0.4)), strict=True))

RAISE = np.diag([3**0.5, 2, 3**0.5], 1)  # spin 3/2
SPIN = {Ix: (RAISE + RAISE.T) / 2, Iy: (RAISE - RAISE.T) / 2j, Iz: np.diag([1.5, 0.5, -0.5, -1.5])}
LOWER, PARITY, ONE = np.array([[0, 1], [0, 0]]), np.diag([1, -1]), np.eye(2)
FERMIONS = {c: np.kron(LOWER, ONE), d: np.kron(PARITY, LOWER)}
FERMIONS |= {cd: FERMIONS[c].T, dd: FERMIONS[d].T}
FREE = dict(zip((A, B, D), np.random.default_rng(1).normal(size=(3, 4, 4)) / 2, strict=True))
MIXED = {op: np.kron(m, np.eye(4)) for op, m in FREE.items()}
MIXED |= {op: np.kron(np.eye(4), m) for op, m in SPIN.items()}


def matrix(expr, matrices, values=VALUES):
    one = np.eye(len(next(iter(matrices.values()))))

    @cache
    def value(part):
        if part in matrices:
            return matrices[part]
        if part.is_commutative:
            return complex(part.xreplace(values)) * one
        if part.is_Pow:
            return np.linalg.matrix_power(value(part.base), int(part.exp))
        parts = [value(arg) for arg in part.args]
        if isinstance(part, C):
            return parts[0] @ parts[1] - parts[1] @ parts[0]
        return sum(parts) if part.is_Add else reduce(np.matmul, parts)

    return value(sp.sympify(expr))


def product_of_exponentials(exponents, matrices):
    return reduce(np.matmul, [expm(matrix(exponent, matrices)) for exponent in exponents])


def observed_order(error, step):
    return log2(np.linalg.norm(error(step)) / np.linalg.norm(error(step / 2)))


EXPONENTS = {
    "free": ([A, B], FREE),
    "free, exchanged and scaled": ([x * B, I * y * A], FREE),
    "three free": ([A, B, D], FREE),
    "free sums": ([A + x * D + 1, B - A], FREE),
    "free commutators": ([C(A, B) + D, x * B], FREE),
    "free products": ([A**2, B * A], FREE),
    "dependent free products": ([A + A**2, A * B + A * B * A], FREE),
    "free inverse": ([A + A**-1 / 9, B], FREE),
    "free beside spin": ([A + Ix, B + Iy], MIXED),
    "free times spin": ([A * Ix, B + Iy], MIXED),
    "su(2)": ([-I * x * Ix, -I * y * (cos(phi) * Iy + sin(phi) * Ix)], SPIN),
    "awkward scalars": ([Ix / x + sp.sqrt(x) * Iz, x**17 * Iz + x * Ix + exp(I * y) * Iy / (1 + x)], SPIN),
    "floats": ([0.3 * Ix, 1.25j * Iy, Iz / 3], SPIN),
    "spin squares": ([Iz**2 / 2, Ix], SPIN),
    "fermions": ([cd * d + dd * c + x * c, y * cd * c * dd * d + dd + cd * c], FERMIONS),
}


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("case", EXPONENTS)
def test_bch_error_falls_at_the_right_order(case, order):
    exponents, matrices = EXPONENTS[case]

    def error(step):
        scaled = [step * exponent for exponent in exponents]
        return product_of_exponentials(scaled, matrices) - expm(
            matrix(ud.bch(*scaled, order=order), matrices)
        )

    assert observed_order(error, Rational(1, 32)) == pytest.approx(order + 1, abs=0.25)


@pytest.mark.parametrize("order", [2, 5])
@pytest.mark.parametrize("case", [case for case in EXPONENTS if len(EXPONENTS[case][0]) == 2])
def test_zassenhaus_error_falls_at_the_right_order(case, order):
    (first, second), matrices = EXPONENTS[case]
    exponents = [matrix(exponent, matrices) for exponent in ud.zassenhaus(first, second, order)]
    first, second = matrix(first, matrices), matrix(second, matrices)

    def error(step):
        s = float(step)
        factors = [s * first, s * second, *(s**n * exponent for n, exponent in enumerate(exponents, 2))]
        return expm(s * (first + second)) - reduce(np.matmul, map(expm, factors))

    assert observed_order(error, Rational(1, 64 if order == 2 else 16)) == pytest.approx(order + 1, abs=0.25)


@given(st.lists(st.tuples(*[st.integers(-2, 2)] * 3), min_size=2, max_size=4), st.integers(1, 6))
def test_bch_is_exact_on_triangular_matrices(weights, order):
    # A product of more than `order` of these matrices is zero.
    rng = np.random.default_rng(order)
    matrices = {op: np.triu(rng.normal(size=(order + 1, order + 1)), 1) / 2 for op in (A, B, D)}
    exponents = [i * A + j * B + k * D for i, j, k in weights]
    series = matrix(ud.bch(*exponents, order=order), matrices)
    np.testing.assert_allclose(expm(series), product_of_exponentials(exponents, matrices), atol=1e-9)


def test_su2_to_order_12():
    exponents = [-I * (x * Ix + y * Iz), -I * w * Ix]
    free = {A: matrix(exponents[0], SPIN), B: matrix(exponents[1], SPIN)}
    series = matrix(ud.bch(*exponents, order=12), SPIN)
    np.testing.assert_allclose(series, matrix(ud.bch(A, B, order=12), free), atol=1e-12)
    assert abs(series - matrix(ud.bch(A, B, order=11), free)).max() > 1e-5


def test_textbook_terms():
    third = C(A, C(A, B)) / 12 + C(B, C(B, A)) / 12
    assert ud.bch(A, B, order=3) == A + B + C(A, B) / 2 + third
    assert ud.NO(ud.bch(A, B, order=4) - ud.bch(A, B, order=3) + C(B, C(A, C(A, B))) / 24) == 0
    assert ud.bch(A / 2, B, A / 2, order=4) == A + B - C(A, C(A, B)) / 24 + C(B, C(B, A)) / 12
    assert ud.zassenhaus(A, B, 3) == [-C(A, B) / 2, C(B, C(A, B)) / 3 + C(A, C(A, B)) / 6]
    assert ud.bch(A**2, B, order=2) == A**2 + B + C(A**2, B) / 2


def test_plain_symbols_and_sympy_operators_are_free():
    for M, N in (sp.symbols("M N", commutative=False), map(sp.physics.quantum.Operator, "MN")):
        assert ud.bch(M, N, order=3) == M + N + C(M, N) / 2 + C(M, C(M, N)) / 12 + C(N, C(N, M)) / 12
        assert ud.NO(ud.bch(M, Ix, order=2) - M - Ix - C(M, Ix) / 2) == 0


def test_free_results_are_canonical_expressions():
    def rebuilt(expr):
        return expr if expr.is_Atom else expr.func(*map(rebuilt, expr.args))

    series = ud.bch(x * A, B, I * D, order=6)
    assert rebuilt(series) == series
    assert series + ud.bch(-I * D, -B, -x * A, order=6) == 0


def test_the_recursion_agrees_with_the_lyndon_table():
    assert ud.bch(A / 3, 2 * A / 3, B, order=12) == ud.bch(A, B, order=12)
    assert len(ud.bch(A, B, order=12).args) == sum(1 for value in ud.bch_lyndon(12).values() if value)


def test_series_that_end():
    # D(x) D(y) = exp((x y* - x* y)/2) D(x + y)
    def displacement(alpha):
        return alpha * ad - sp.conjugate(alpha) * a

    phase = (x * sp.conjugate(y) - sp.conjugate(x) * y) / 2
    assert ud.bch(displacement(x), displacement(y), order=10**9) == sp.expand(displacement(x + y) + phase)
    assert ud.bch(A, x * A, order=10**9) == A + x * A
    assert ud.bch(1, x, order=10**9) == 1 + x
    assert ud.bch(0, 0, order=3) == 0
    assert ud.bch(A, ud.operators("E F")[0], order=50) == A + ud.operators("E F")[0]
    # exp(a† + f'(a)) = exp(a†) exp(f(a + 1) - f(a)), as for d/dx + f'(x)
    assert ud.bch(ad, sp.expand((a + 1) ** 20 - a**20), order=10**6) == ad + 20 * a**19
    assert ud.zassenhaus(ad, 3 * a**2, 500) == [3 * a, 1] + [0] * 497
    assert ud.zassenhaus(A, B, 1) == []


def test_a_series_that_does_not_end_is_not_cut_short():
    # [a†a, a†] = a†, so the series is a†a x + a† x/(1 - exp(-x)).
    expected = x * ad * a + sum(sp.bernoulli(n, 1) * x**n / sp.factorial(n) for n in range(19)) * ad
    assert ud.bch(x * ad * a, ad, order=19) == sp.expand(expected)


def test_symbolic_indices_and_lattice_sums():
    k, q = sp.symbols("k q", integer=True)
    left, right = ud.boson("b", k)[0], ud.boson("b", q)[1]
    assert ud.bch(left, right, order=40) == left + right + sp.KroneckerDelta(k, q) / 2
    (X0, Y0, Z0), (X1, Y1, _) = ud.pauli(0), ud.pauli(1)
    series = ud.bch(ud.LatticeSum(X0 * X1), ud.LatticeSum(Z0), order=2)
    assert series == ud.LatticeSum(X0 * X1 + Z0 - I * X0 * Y1 - I * Y0 * X1)


HAMILTONIANS = {
    "polynomial": (Ix + t * Iy + x * t**2 * Iz**2, SPIN),
    "rabi": (w * Iz + cos(v * t + phi) * Ix, SPIN),
    "resonant": (sin(w * t) * Ix + cos(w * t + pi / 3) ** 2 * Iy + t * exp(I * w * t) * Iz, SPIN),
    "damped": (Iz + exp(-x * t) * sin(w * t) * Ix, SPIN),
    "hyperbolic": (sp.sinh(t + 1) * Iz / 2 + 2**t * Ix, SPIN),
    "rounded resonance": (cos(2.1 * t) * Ix + sin(3 * 0.7 * t) * Iy + Iz, SPIN),
    "free": (A + t * B + sp.cosh(t) * D, FREE),
    "free beside spin": (A + t * B + Ix + t * Iy, MIXED),
    "fermions": (exp(I * w * t) * cd * d + exp(-I * w * t) * dd * c + cd * c, FERMIONS),
}


def propagator(hamiltonian, matrices, strength):
    terms = [term.as_independent(t, as_Add=False) for term in sp.Add.make_args(sp.expand_mul(hamiltonian))]
    terms = [(matrix(op, matrices), sp.lambdify(t, f.subs(VALUES))) for op, f in terms]
    size = len(terms[0][0])

    def derivative(time, U):
        return (-1j * strength * sum(f(time) * op for op, f in terms) @ U.reshape(size, size)).ravel()

    start = np.eye(size, dtype=complex).ravel()
    return (
        solve_ivp(derivative, (0, 1.2), start, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1].reshape(size, size)
    )


@pytest.mark.parametrize("case", HAMILTONIANS)
def test_magnus_error_falls_at_the_right_order(case):
    hamiltonian, matrices = HAMILTONIANS[case]
    omegas = ud.magnus(hamiltonian, t, 4)
    assert not sp.Tuple(*omegas).has(sp.Integral)
    omegas = [matrix(omega, matrices, VALUES | {t: sp.Float(1.2)}) for omega in omegas]
    exact = {s: propagator(hamiltonian, matrices, s) for s in (1 / 16, 1 / 32)}
    for order in range(1, 5):

        def error(s, order=order):
            return exact[s] - expm(sum(s**n * omega for n, omega in enumerate(omegas[:order], 1)))

        assert observed_order(error, 1 / 16) == pytest.approx(order + 1, abs=0.25)


def test_magnus_of_the_driven_oscillator_ends():
    first, second, *rest = ud.magnus(
        2 * x * cos(w * t) * (a + ad) + 2 * x * sin(w * t) * I * (ad - a), t, 300
    )
    # [H(t1), H(t2)] = -8i x^2 sin(w (t1 - t2))
    assert second == sp.expand(4 * I * x**2 * (t / w - sin(w * t) / w**2))
    assert first != 0
    assert rest == [0] * 298
    assert ud.magnus(w * Iz, t, 3) == [-I * w * t * Iz, 0, 0]
    assert ud.magnus(0, t, 2) == [0, 0]


def test_magnus_sees_the_resonance_under_a_delta():
    k, q = sp.symbols("k q", integer=True)
    omega = sp.IndexedBase("omega")
    down, up = exp(-I * omega[k] * t), exp(I * omega[q] * t)
    for H in (
        down * ud.boson("b", k)[0] + up * ud.boson("b", q)[1],
        down * sp.KroneckerDelta(k, q) * a + up * ad,
    ):
        second = ud.magnus(H, t, 2)[1].subs(q, k)
        assert ud.NO(second - ud.magnus(H.subs(q, k), t, 2)[1]) == 0


def test_magnus_keeps_real_functions_real():
    (first,) = ud.magnus(exp(-x * t) * cos(w * t) * Ix, t, 1)
    area = (x + exp(-x * t) * (w * sin(w * t) - x * cos(w * t))) / (w**2 + x**2)
    assert not (I * first).expand().has(I)
    assert ud.NO(first + I * area * Ix) == 0


def test_magnus_leaves_other_dependence_unevaluated():
    f = sp.Function("f")
    omegas = ud.magnus(cos(t) * Iz + f(t) * Ix + Iy, t, 3)
    assert all(omega.has(sp.Integral) and omega.free_symbols == {t} for omega in omegas)
    assert omegas == ud.magnus(cos(t) * Iz + f(t) * Ix + Iy, t, 3)
    for omega, closed in zip(omegas, ud.magnus(cos(t) * Iz + t * Ix + Iy, t, 3), strict=True):
        assert ud.NO(omega.replace(f, lambda s: s).doit() - closed) == 0
    assert ud.magnus(exp(-(t**2)) * Ix, t, 1)[0].doit() == -I * sp.sqrt(pi) * sp.erf(t) * Ix / 2


def test_magnus_of_a_pulse_sequence_is_bch():
    omegas = ud.magnus(sp.Piecewise((Ix, t < 1), (Iy, True)), t, 2)
    assert ud.NO(sum(omegas).subs(t, 3).doit()) == ud.bch(-2 * I * Iy, -I * Ix, order=2)


def test_magnus_of_an_unknown_operator_function():
    H = sp.Function("H", commutative=False)
    for omega, closed in zip(ud.magnus(H(t), t, 4), ud.magnus(A + t * B, t, 4), strict=True):
        integrand = omega.function.replace(H, lambda s: A + s * B)
        terms = ud.coefficients(integrand).items()
        assert ud.NO(sum(sp.integrate(f, *omega.limits) * word for word, f in terms) - closed) == 0


def general_rotations():
    p, q = sp.symbols("p:3"), sp.symbols("q:3")
    return [sum(n * op for n, op in zip(axis, (Ix, Iy, Iz), strict=True)) for axis in (p, q)]


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: ud.bch("A", B, order=2), TypeError, "'A'"),
        (lambda: ud.bch(A, B, order=0), ValueError, "order.*not 0"),
        (lambda: ud.bch(A, B, order=2.0), TypeError, "2.0"),
        (lambda: ud.bch(Ix, ud.spin("I", s=1)[1], order=2), ValueError, "different rules"),
        (lambda: ud.zassenhaus(A, [B], 2), TypeError, r"\[B\]"),
        (lambda: ud.zassenhaus(A, B, x), TypeError, "not x"),
        (lambda: ud.magnus(Ix, 2 * t, 2), TypeError, r"2\*t"),
        (lambda: ud.magnus(None, t, 2), TypeError, "None"),
        (lambda: ud.magnus(Ix, t, -1), ValueError, "-1"),
        (lambda: ud.bch(A, B, order=30), ud.LimitExceeded, "74,248,451"),
        (lambda: ud.bch(A, B, D, order=10**12), ud.LimitExceeded, "3 free"),
        (lambda: ud.bch(Ix, Iy, order=10**6), ud.LimitExceeded, "1,000,000"),
        (lambda: ud.bch(*general_rotations(), order=100), ud.LimitExceeded, "degree 100 needs"),
        (lambda: ud.zassenhaus(A, B, 40), ud.LimitExceeded, "zassenhaus"),
        (lambda: ud.zassenhaus(a, ad, 10**9), ud.LimitExceeded, "list"),
        (lambda: ud.magnus(A + t * B, t, 40), ud.LimitExceeded, "magnus"),
        (lambda: ud.magnus(Ix + t * Iy, t, 1000), ud.LimitExceeded, "magnus"),
        (lambda: ud.magnus(sp.Function("H", commutative=False)(t), t, 20), ud.LimitExceeded, "depend on t"),
    ],
)
def test_bad_input(call, kind, message):
    with pytest.raises(kind, match=message) as caught:
        call()
    assert isinstance(caught.value, ud.UniDynError)


def test_bch_of_dense_operators():
    """Long columns make ``bch`` take whole commutators."""
    rng = np.random.default_rng(0)
    strings = [sp.Mul(*word) for word in itertools.product(*((1, *ud.pauli(j)) for j in range(4)))]
    X, Y = (sp.Add(*(int(rng.integers(1, 9)) * word for word in strings)) for _ in range(2))
    XY = ud.commutator(X, Y)
    assert ud.bch(X, Y, order=3) == ud.NO(X + Y + XY / 2 + ud.commutator(X - Y, XY) / 12)
