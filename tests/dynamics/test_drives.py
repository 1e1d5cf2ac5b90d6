"""Hamiltonians that depend on time, against the integrated Schrödinger equation."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad, solve_ivp
from sympy import besseli, besselj, cos, cosh, erf, exp, pi, sin, sinh, sqrt

import sympy_unidyn as ud
from sympy_unidyn.flows.drives.steps import static_steps
from tests.dynamics.systems import (
    PAIR,
    A,
    D,
    I,
    J,
    P,
    Q,
    S,
    a,
    ad,
    b,
    bd,
    c,
    cd,
    dot,
    f,
    fd,
    g,
    mismatch,
    na,
    nb,
    nc,
    nf,
    q,
    t,
    w,
)

i, v, envelope = sp.I, sp.Symbol("v"), sp.Function("envelope")
VALUES = {w: 0.9, v: 1.4, g: 0.25, D: -0.6, J: 0.7, q: 0.45}
SHAPE = sp.Lambda(t, 1 / (2 + sin(t) ** 2 + t**2))
SPIN, MODE = {A.z: 3}, {a: (24, 3)}


def turning(spin, angle):
    return spin.x * cos(angle) + spin.y * sin(angle)


E = ud.transitions("E", 3)
DRIVES = {
    "modulated": (g * cos(w * t + q) * A.z, A.p, SPIN),
    "decaying": (exp(-q * t) * sin(w * t) * (A.x + g * A.z), A.y, SPIN),
    "late Gaussian": (t**2 * exp(-((t - J) ** 2) / (2 * q**2)) * A.x, A.z, SPIN),
    "sech": (g / cosh(t / q - 1) * I.x + sp.sech(w * t) ** 2 * S.y, I.z * S.z, PAIR),
    "Lorentzian and root": (
        g / (q**2 + (t - 1) ** 2) * I.x + (t + 2) ** sp.Rational(-1, 3) * S.y,
        I.z + S.z,
        PAIR,
    ),
    "any envelope": (envelope(t) * A.x, A.z, SPIN),
    "Rabi": (w * A.z + g * turning(A, v * t + q), A.z, SPIN),
    "turning about x": (w * A.x + g * (A.y * cos(v * t) + A.z * sin(v * t)), A.x, SPIN),
    "shaped pulse": (w * A.z + envelope(t) * turning(A, w * t), A.y, SPIN),
    "sine pulse": (w * A.z + g * sin(q * t) ** 2 * turning(A, w * t), A.p, SPIN),
    "chirp": ((D + 2 * q * t) * A.z + g * turning(A, q * t**2), A.z, SPIN),
    "two frames": (
        w * I.z + g * turning(I, w * t) + q * (cos(v * t) * turning(I, w * t + pi / 2) + sin(v * t) * I.z),
        I.z,
        {I.z: None},
    ),
    "coupled pair": (
        J * dot(I, S) + w * (I.z + S.z) + g * (turning(I, v * t) + turning(S, v * t)),
        I.z,
        PAIR,
    ),
    "Raman": (
        D * E(2, 2)
        + g * (E(0, 2) * exp(i * w * t) + E(2, 0) * exp(-i * w * t))
        + q * (E(1, 2) * exp(i * w * t) + E(2, 1) * exp(-i * w * t)),
        E(0, 0),
        {E(0, 0): None},
    ),
    "pairing": (
        w * (nc + nf) + g * (cd * fd * exp(-i * v * t) + f * c * exp(i * v * t)),
        c,
        {c: None, f: None},
    ),
    "parametric": (w * na + g * (a**2 * exp(i * v * t) + ad**2 * exp(-i * v * t)) / 2, a, MODE),
    "forced": (w * na + g * cos(v * t) * (a + ad), na, MODE),
    "forced on resonance": (w * na + g * cos(w * t) * (a + ad), a, MODE),
    "any force": (w * na + envelope(t) * (a + ad), a, MODE),
    "forced and modulated": ((w + q * cos(v * t)) * na + g * (a + ad), a, MODE),
    "pumped and forced": (
        w * na + g * (a**2 * exp(2 * i * w * t) + ad**2 * exp(-2 * i * w * t)) / 2 + q * cos(v * t) * Q,
        a,
        {a: (34, 2)},
    ),
    "moving trap": (P**2 / 2 + w**2 * (Q - g * t) ** 2 / 2, Q, MODE),
    "growing mass": (g * t * P**2 + q * sin(t) * Q, Q, {a: (60, 2)}),
    "spin-dependent force": (w * na + g * cos(v * t) * S.z * (a + ad), S.p, {S.z: None, a: (20, 2)}),
    "Mølmer-Sørensen": (
        g * (I.x + S.x) * (a * exp(i * D * t) + ad * exp(-i * D * t)),
        I.z,
        {**PAIR, a: (16, 2)},
    ),
    "pulsed Jaynes-Cummings": (
        w * (na + S.z) + exp(-(t**2)) * (a * S.p + ad * S.m),
        S.z,
        {S.z: None, a: (6, 3)},
    ),
    "converter": (
        w * na + D * nb + g * (ad * b * exp(i * v * t) + a * bd * exp(-i * v * t)),
        a,
        {a: (4, 2), b: (4, 2)},
    ),
    "not Hermitian": (cos(t) * I.z + t * I.p, I.m, {I.z: None}),
    "nilpotent": (t * E(0, 1) + cos(w * t) * E(1, 2), E(2, 0), {E(0, 0): None}),
    "a bystander without closed form": (w * I.z + g * cos(v * t) * I.x + t * S.z, S.x, PAIR),
    "growing mass and spring": (exp(-q * t) * P**2 / 2 + exp(q * t) * w**2 * Q**2 / 2, Q, {a: (30, 2)}),
    "turning hop": (
        g * cos(v * t) * (nc - nf) + g * sin(v * t) * (cd * f + fd * c),
        c,
        {c: None, f: None},
    ),
    "turning modes": (
        g * cos(v * t) * (na - nb) + g * sin(v * t) * (ad * b + bd * a),
        a,
        {a: (4, 2), b: (4, 2)},
    ),
    "rectangle": (sp.Piecewise((g, (t > -q) & (t < J)), (t, t > 1), (0, True)) * A.x, A.z, SPIN),
    "switched force": (
        w * na + g * sp.Heaviside(2 * t - 1) * sp.Heaviside(w - t) * (a + ad),
        a,
        {a: (12, 2)},
    ),
    "Floats": (
        0.3 * A.z + 0.1 * exp(-(t**2) / 2.3) * (A.x * cos(0.3 * t) + A.y * sin((0.1 + 0.2) * t)),
        A.z,
        SPIN,
    ),
}


def numeric(expr, space, **more):
    sizes = {key: size[0] if isinstance(size, tuple) else size for key, size in space.items()}
    return ud.to_numpy(expr.replace(envelope, SHAPE), sizes, VALUES | {t: more.get("t", 0)})


def propagator(H, space, start, end):
    terms = ud.coefficients(H.replace(envelope, SHAPE))
    matrices = np.array([numeric(word, space) for word in terms])
    weights = sp.lambdify(
        t, [x.subs(VALUES).rewrite(sp.sech, exp) for x in terms.values()], ["scipy", "numpy"]
    )
    size = len(matrices[0])

    def slope(time, U):
        return (-1j * np.tensordot(weights(time), matrices, 1) @ U.reshape(size, size)).ravel()

    solution = solve_ivp(
        slope, (start, end), np.eye(size, dtype=complex).ravel(), "DOP853", rtol=1e-10, atol=1e-11
    )
    return solution.y[:, -1].reshape(size, size)


def assert_low_levels_equal(first, second, space):
    low = np.ones(1, bool)
    for key, size in space.items():
        low = np.kron(
            low,
            np.arange(size[0]) < size[1]
            if isinstance(size, tuple)
            else np.ones(len(numeric(key, {key: size})), bool),
        )
    assert np.abs((first - second)[np.ix_(low, low)]).max() < 1e-6


@pytest.mark.parametrize("name", DRIVES)
def test_drives_match_the_integrated_equation(name):
    H, rho, space = DRIVES[name]
    for end, picture in ((1.3, "schrodinger"), (-0.8, "heisenberg")):
        U = propagator(H, space, 0, end)
        U = U if picture == "schrodinger" else np.linalg.inv(U)
        result = numeric(ud.evolve(H, t, rho, picture=picture), space, t=end)
        assert_low_levels_equal(result, U @ numeric(rho, space) @ np.linalg.inv(U), space)


@pytest.mark.parametrize(
    ("H", "rho", "textbook"),
    [
        (g * cos(w * t) * A.z, A.p, exp(-i * g * sin(w * t) / w) * A.p),
        (
            g * exp(-(t**2)) * A.x,
            A.z,
            A.z * cos(g * sqrt(pi) * erf(t) / 2) - A.y * sin(g * sqrt(pi) * erf(t) / 2),
        ),
        (
            w * A.z + g * turning(A, w * t),
            A.z,
            A.z * cos(g * t) + sin(g * t) * (A.x * sin(w * t) - A.y * cos(w * t)),
        ),
        (
            w * na + g * (a**2 * exp(2 * i * w * t) + ad**2 * exp(-2 * i * w * t)) / 2,
            a,
            exp(i * w * t) * cosh(g * t) * a + i * exp(-i * w * t) * sinh(g * t) * ad,
        ),
        (
            w * na + g * (a * exp(i * v * t) + ad * exp(-i * v * t)),
            a,
            exp(i * w * t) * a + g * (exp(i * (w - v) * t) - 1) / (w - v),
        ),
        (envelope(t).diff(t) * A.z, A.p, exp(-i * (envelope(t) - envelope(0))) * A.p),
    ],
)
def test_textbook_drives(H, rho, textbook):
    result = ud.evolve(H, t, rho)
    assert ud.NO(result - textbook) == 0 and sp.count_ops(result) <= 1.5 * sp.count_ops(textbook)


def test_a_rotating_trap_follows_the_classical_motion():
    (x, px), (y, py) = ud.quadratures("a"), ud.quadratures("b")
    H = (px**2 + py**2) / 2 + 2 * (x * cos(t) + y * sin(t)) ** 2 + 3 * (y * cos(t) - x * sin(t)) ** 2

    def slope(time, z):
        turn = np.array([[np.cos(time), np.sin(time)], [-np.sin(time), np.cos(time)]])
        return [*z[2:], *(-turn.T @ np.diag([4, 6]) @ turn @ z[:2])]

    start = [0.3, -0.5, 0.7, 0.2]
    weights = ud.coefficients(ud.evolve(H, t, x, picture="heisenberg"))
    found = sum(weights[z].subs(t, 1.1) * value for z, value in zip((x, y, px, py), start, strict=True))
    assert complex(found) == pytest.approx(solve_ivp(slope, (0, 1.1), start, rtol=1e-10, atol=1e-12).y[0, -1])


def test_switches_and_kicks_have_closed_areas():
    kicked = ud.evolve(g * t * sp.DiracDelta(3 - 2 * t) * A.z, t, A.p)
    assert [kicked.subs(t, time) for time in (1, 2)] == [A.p, exp(-3 * i * g / 4) * A.p]
    assert not any(
        ud.evolve(H, t, rho).has(sp.Integral)
        for H, rho, _ in map(DRIVES.get, ("rectangle", "switched force"))
    )


def test_each_step_has_its_own_clock_unless_it_has_a_span():
    H = DRIVES["Rabi"][0]
    whole, first, second = (propagator(H, SPIN, *ends) for ends in ((0, 1.2), (0, 0.6), (0.6, 1.2)))
    for steps, U in [
        ([(H, t), (H, t)], first @ first),
        ([(H, t), (H, (t, t, 2 * t))], whole),
        ([(H, (t, 0.6, 1.2)), (A.x, (t, 1, 2))], propagator(A.x, SPIN, 0, 1) @ second),
    ]:
        forward, backward = (
            ud.evolve_sequence(steps, A.z, picture) for picture in ("schrodinger", "heisenberg")
        )
        assert np.allclose(numeric(forward, SPIN, t=0.6), U @ numeric(A.z, SPIN) @ U.conj().T)
        assert np.allclose(numeric(backward, SPIN, t=0.6), U.conj().T @ numeric(A.z, SPIN) @ U)


def test_a_constant_hamiltonian_has_both_pictures():
    assert ud.evolve(w * A.z, t, A.x, picture="heisenberg") == ud.evolve(w * A.z, -t, A.x)


def test_static_steps_keep_floats():
    assert static_steps(0.5 * t * A.z, sp.Tuple(t, 0, t)) == [(0.25 * A.z, t**2)]


def test_a_driven_bath_of_any_size():
    k, N = sp.symbols("k N", integer=True, positive=True)
    rate, (mode, moded), first = sp.IndexedBase("w"), ud.boson("m", k), ud.boson("m", 1)[0]
    drive = cos(v * t) * (mode + moded) / k + rate[k] * moded * mode
    assert ud.NO(ud.evolve(sp.Sum(drive, (k, 1, N)), t, first) - ud.evolve(drive.subs(k, 1), t, first)) == 0


@pytest.mark.parametrize("name", ["tp", "tau", "t1"])
def test_a_hamiltonian_with_a_pole_in_the_length_of_its_pulse_is_constant(name):
    length = sp.Symbol(name)
    assert ud.evolve(q / length * A.x, length, A.z) == cos(q) * A.z - sin(q) * A.y
    assert ud.evolve(q / length * A.x, length / 2, A.z) == cos(q / 2) * A.z - sin(q / 2) * A.y
    assert ud.evolve(q / (length - J) * A.x, length - J, A.z) == cos(q) * A.z - sin(q) * A.y
    assert ud.evolve(sin(length) / length * A.x, length, A.z).has(sp.Integral)


def test_taylor_series_and_frames_of_drives():
    H = DRIVES["Rabi"][0].subs(q, 0)
    exact = ud.collect_operators(ud.evolve(H.subs(v, w), t, A.z), lambda x: x.series(t, 0, 5).removeO())
    assert ud.NO(ud.evolve_series(H.subs(v, w), t, A.z, 4) - exact) == 0
    assert ud.NO(ud.rotating_frame(t * A.z + A.p, t * A.z, t) - exp(i * t**2 / 2) * A.p) == 0


@pytest.mark.parametrize(
    "H",
    [
        w * A.z + g * cos(v * t) * A.x,
        t * A.z + g * A.x,
        A.z * (w * na + g * cos(v * t) * Q**2),
        A.z * cos(Q - t) + A.x,
        A.z**2 + g * turning(A, v * t),
    ],
)
def test_a_drive_without_closed_form_names_the_expansions(H):
    with pytest.raises(ud.NoClosedForm, match="floquet_expansion.*magnus") as caught:
        ud.evolve(H, t, A.y)
    assert ud.NO(caught.value.derivatives[1] + i * ud.commutator(H.subs(t, 0), A.y)) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ud.evolve(A.z, t, A.x, picture="Dirac"), "picture must be"),
        (lambda: ud.evolve(t * A.z, 2 * t, A.x), "span"),
        (lambda: ud.evolve(A.z / t, t, A.x), "no integral"),
        (lambda: ud.evolve(t * A.z, (t, 1), A.x), "A span of time is"),
        (lambda: ud.evolve(t * A.z, (t, 0, sp.oo), A.x), "finite"),
        (lambda: ud.time_average(cos(sin(t) + sin(2 * t)), t), "commensurate"),
        (lambda: ud.time_average(cos(sin(2 * t) + sp.Symbol("n", integer=True) * t), t), "its integers"),
    ],
)
def test_bad_drives(call, message):
    with pytest.raises(ud.UniDynError, match=message):
        call()


def test_modulated_phases_give_bessel_functions():
    n = sp.Symbol("n", integer=True)
    assert ud.time_average(cos(g * sin(w * t)), t) == besselj(0, g)
    assert ud.time_average(exp(i * g * sin(w * t) - i * n * w * t) * a, t) == besselj(n, g) * a
    assert ud.time_average(exp(g * cos(w * t)), t) == besseli(0, g)
    assert ud.time_average(cos(g * sin(w * t) + D * t), t) == 0
    assert ud.time_average(cos(g * sin(w * t) + q * sin(v * t) - w * t), t) == besselj(1, g) * besselj(0, q)


@pytest.mark.parametrize(
    "wave",
    [
        cos(g * sin(t + q) + 2 * t + D),
        sin(g * sin(t) + D * cos(t)) * cos(3 * t + q),
        exp(i * D * sin(t) ** 2 - 2 * i * t),
        exp(g * exp(i * t) - 2 * i * t),
        cos(0.3 * sin(2.0 * t)) * cos(4.0 * t),
    ],
)
def test_averages_of_modulated_waves_match_quadrature(wave):
    mean = quad(sp.lambdify(t, wave.subs(VALUES)), 0, 2 * np.pi, complex_func=True)[0] / (2 * np.pi)
    assert abs(complex(ud.time_average(wave, t).subs(VALUES)) - mean) < 1e-10 < abs(mean)


def test_the_adjoint_of_a_drive_has_the_same_frequencies():
    drive = exp(i * g * sin(w * t) - i * w * t) * a
    average = ud.time_average(drive + ud.dagger(drive), t)
    assert average == besselj(1, g) * a + besselj(1, sp.conjugate(g)) * ad
    assert ud.time_average(ud.dagger(drive) * drive, t).subs(g, 2) == na
    drive = g * exp(i * v * t) * S.m
    assert ud.floquet_expansion(drive + ud.dagger(drive), t, 1)[1] == -2 * g * sp.conjugate(g) * S.z / v
    with pytest.raises(ud.NoClosedForm, match="real=True"):
        ud.evolve(w * S.z + drive + ud.dagger(drive), t, S.z)


j, k, l, m = sp.symbols("j k l m", integer=True)
N, W = sp.Symbol("N", integer=True, positive=True), sp.IndexedBase("W")


def hop(end, start):
    return ud.boson("a", end)[1] * ud.boson("a", start)[0]


@pytest.mark.parametrize(
    "term",
    [
        exp(i * (W[j] - W[k]) * t) * hop(j, k),
        cos((envelope(j) - envelope(1)) * t) * hop(j, 2),
        exp(i * (j - k - 1) * w * t) * hop(j, k),
        (cos((j - 2) ** 2 * w * t) + cos(j * w * t) + cos((j * w + D) * t)) * hop(j, j),
        exp(i * (W[j] - W[k] + w) * t - i * g * sin(w * t)) * hop(j, k),
        exp(i * (W[j] + W[k] - W[l] - W[m]) * t) * hop(j, l) * hop(k, m),
    ],
)
def test_the_resonant_terms_of_a_sum_stay(term):
    whole = sp.Sum(term, *((index, 1, N) for index in (j, k, l, m) if term.has(index)))
    assert ud.NO(ud.time_average(whole, t).subs(N, 3) - ud.time_average(whole.subs(N, 3).doit(), t)) == 0


@pytest.mark.parametrize(
    "wave",
    [sp.Mod(t, 1), t - sp.floor(t), (-1) ** t, sp.Sum(sp.DiracDelta(t - j), (j, -sp.oo, sp.oo))],
)
def test_a_periodic_factor_is_not_taken_for_an_envelope(wave):
    with pytest.raises(ud.InvalidInput, match="cannot split"):
        ud.time_average(wave * sin(2 * pi * t) * a, t)


@pytest.mark.parametrize(
    ("shape", "branch"),
    [
        (abs(sin(t)) + abs(t - 1), sin(t) + 1 - t),
        (sp.Heaviside(t) + sp.sign(-t) * t, 1 - t),
        (sp.Piecewise((g, t > 0), (0, True)), g),
        (sp.Max(t, 0) + sp.Min(t**2, 1), t + t**2),
        (sp.Mod(-t, 2) + sp.ceiling(t) + sp.floor(t + sp.S.Half) + sp.frac(3 * t), 3 + 2 * t),
        (sp.sinc(t) + (1 - cos(t)) / t, 1 + t / 2 - t**2 / 6),
    ],
)
def test_a_series_follows_the_drive_just_after_its_start(shape, branch):
    series = [ud.evolve_series(x * A.x + A.z, t, A.z, 3) for x in (shape, branch)]
    assert ud.NO(series[0] - series[1]) == 0


def test_a_series_backwards_and_a_kink_of_unknown_sign():
    assert ud.evolve_series(abs(t) * A.x, (t, 0, -1), A.z, 2) == A.z + A.y / 2
    with pytest.raises(ud.InvalidInput, match="sign"):
        ud.evolve_series(abs(sqrt(t)) * A.x, t, A.z, 2)


@pytest.mark.parametrize(
    ("H", "steps", "rho", "space"),
    [
        (w * A.z + g * sp.DiracDelta(t - 1) * A.x, [(w * A.z, 1), (A.x, g), (w * A.z, 2)], A.y, SPIN),
        (
            g * A.z * (sp.DiracDelta(t - 1) * (Q + P) + sp.DiracDelta(t - 2) * P),
            [(A.z * (Q + P), g), (A.z * P, g)],
            A.p,
            {**SPIN, a: (20, 2)},
        ),
    ],
)
def test_a_kick_is_a_short_step(H, steps, rho, space):
    result = ud.evolve(H, (t, 0, 3), rho)
    assert not result.has(sp.Integral) and mismatch(result, steps, rho, space, VALUES) < 1e-8


@pytest.mark.parametrize("span", [(t, 0, 2), (t, 2, 1)])
def test_a_span_must_not_reach_a_pole(span):
    with pytest.raises(ud.InvalidInput, match="across t = 1"):
        ud.evolve(A.x / (t - 1), span, A.z)


def test_a_frame_over_a_span_is_taken_at_its_end():
    assert ud.NO(ud.rotating_frame(w * na + t * a, w * na, (t, 1, q)) - q * exp(-i * w * (q - 1)) * a) == 0


def test_an_envelope_can_be_put_in_afterwards():
    """A narrow pulse needs the package's quadrature, also where the area stands inside a function."""
    H, pulse = envelope(t) * S.x, sp.Lambda(t, 50 * exp(-((100 * (t - 3)) ** 2)))
    for value in (
        ud.coefficients(ud.evolve(H, t, S.z))[S.z],
        ud.evolve(H, t, S.z).subs({S.z: 1, S.y: 0}),
        2 * ud.signal([(H, t)], S.z, {S.z: ud.Bloch(0, 0, 1)}),
    ):
        curve = sp.lambdify(t, value.subs(envelope, pulse))(np.array([1, 40]))
        assert curve == pytest.approx([1, np.cos(np.sqrt(np.pi) / 2)])
        assert value.subs(envelope, cos).doit() == cos(sin(t))
