"""Identical subsystems and symmetries, against the equations of explicit subsystems."""

from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import I, Rational, Sum

import sympy_unidyn as ud
from sympy_unidyn import expval, moment_equations

i, j, k, N, M = sp.symbols("i j k N M", integer=True)
Delta, g, kappa, Gamma, R, nu = sp.symbols("Delta g kappa Gamma R nu", real=True)
any_site, (a, ad), TIMES = sp.Wild("j"), ud.boson(), np.linspace(0, 1.5, 4)
LASER = {Delta: 0, nu: 0, g: 1, kappa: 1, Gamma: 0.25, R: 4}


def s(site, left="g", right="e"):
    return ud.transitions("s", "ge", site)(left, right)


def up(site):
    return s(site, "e", "g")


def z(site):
    return s(site, "e", "e")


def laser(count, order=2, charged=True, extra=0, observables=(ad * a,)):
    H = -Delta * ad * a + g * Sum(ad * s(i) + a * up(i), (i, 1, count)) + extra
    D = [[kappa, a], [Gamma, s(i), (i, 1, count)], [R, up(i), (i, 1, count)], [nu, z(i), (i, 1, count)]]
    return moment_equations(H, D, observables, order, ad * a + Sum(z(i), (i, 1, count)) if charged else None)


def test_the_four_equations_of_the_superradiant_laser():
    n, e, c, p = map(expval, (ad * a, z(1), ad * s(1), up(1) * s(2)))
    d = sp.conjugate(c)
    expected = {
        n: -kappa * n + I * N * g * (d - c),
        e: R - (R + Gamma) * e + I * g * (c - d),
        c: (-I * Delta - (kappa + Gamma + R + nu) / 2) * c + I * g * (e + n * (2 * e - 1) + (N - 1) * p),
        p: -(Gamma + R + nu) * p + I * g * (2 * e - 1) * (d - c),
    }
    system = laser(N)
    found = {equation.lhs.expr: equation.rhs for equation in system.all_equations}
    assert len(system) == 4 and all(sp.expand(found[key] - value) == 0 for key, value in expected.items())


@pytest.mark.parametrize("charged", [True, False])
def test_the_spectrum_of_the_superradiant_laser(charged):
    steady = laser(N, charged=charged).steady_state(LASER | {N: 50})
    assert steady[ad * a] == pytest.approx(91.9609012769, rel=1e-11)
    assert steady.spectrum(ad, a, 0) == pytest.approx(2188.838595, rel=1e-9)
    assert steady[Sum(z(i), (i, 1, N))] == pytest.approx(50 * steady[z(7)])
    assert steady.correlation(ad * a, a, TIMES, left=ad).dtype == float
    assert steady[Sum(expval(z(i)), (i, 1, N))] == pytest.approx(50 * steady[z(1)])
    assert isinstance(steady[up(1) * s(2)], float)


def test_correlations_tell_an_atom_from_its_neighbour():
    few, many = laser(3).steady_state(LASER), laser(N).steady_state(LASER | {N: 3})
    for A, B, left in (up(1), s(1), None), (up(3), s(2), None), (z(2), s(1), up(1)), (ad, s(2), None):
        assert np.allclose(many.correlation(A, B, TIMES, left), few.correlation(A, B, TIMES, left))
    field = Sum(s(i), (i, 1, N)), sum(map(s, (1, 2, 3)))
    assert np.allclose(*(x.spectrum(ud.dagger(J), J, TIMES) for x, J in zip((many, few), field, strict=True)))


def collective(N, M):
    J = Sum(s(i), (i, 1, N))
    return (
        ud.dagger(J) * J / N + Sum(s(i) + up(i), (i, 1, N)),
        [[0.3, J], [0.2, s(i, "g", "g"), (i, 1, N)]],
        [z(1), ud.dagger(J) * J],
    )


def pairs(N, M):
    H = Sum(z(i) * z(j), (j, 1, i - 1), (i, 1, N)) + Sum(s(i) + up(i), (i, 1, N))
    H += Sum((1 - sp.KroneckerDelta(i, j)) * up(i) * s(j), (i, 1, N), (j, 1, N)) / 3
    return H, [[0.2 + 0.3 * sp.KroneckerDelta(i, j), s(i), s(j), (i, 1, N), (j, 1, N)]], [z(2), up(1) * s(2)]


def triples(N, M):
    H = Sum(z(i) * z(j) * z(k), (k, j + 1, N), (j, i + 1, N - 1), (i, 1, N - 2)) + Sum(
        s(i) + up(i), (i, 1, N)
    )
    return H + Sum(sp.Piecewise((z(i) * z(j), sp.Ne(i, j)), (0, True)), (i, 1, N), (j, 1, N)), [], [z(1)]


def three(site):
    return ud.transitions("r", 3, site)


def species(N, M):
    H = Sum(ad * s(i) + a * up(i), (i, 1, N)) + Sum(
        a * three(j)(2, 0) + ad * three(j)(0, 2) + three(j)(1, 2) + three(j)(2, 1), (j, 1, M)
    )
    return (
        H,
        [[1, a], [0.5, three(j)(1, 2), (j, 1, M)], [1, up(i), (i, 1, N)]],
        [ad * a, z(1) * three(1)(1, 1)],
    )


def moving(N, M):
    b, bd = ud.boson("b", i)
    H = Sum(bd * b + (b + bd) * z(i) / 2 + ad * s(i) + a * up(i), (i, 1, N))
    return H, [[1, a]], [z(1) * ud.boson("b", 1)[0], z(1) * ud.boson("b", 2)[0]]


def fermions(N, M):
    (c, cd), (d, dd), (e, _) = ud.fermion("c", i), ud.fermion("d"), ud.fermion("c", j)
    H = Sum(cd * d + dd * c + cd * c * dd * d, (i, 1, N)) + Sum(cd * e, (i, 1, N), (j, 1, N))
    return H, [[1, dd], [0.4, c, (i, 1, N)]], [dd * d, ud.fermion("c", 2)[1] * ud.fermion("c", 1)[0]]


def twisting(N, M):
    Jz, Jx = (Sum(ud.pauli(i)[axis], (i, 1, N)) / 2 for axis in (2, 0))
    return Jz**2 + Jx / 3, [[0.1, ud.pauli(i)[2], (i, 1, N)]], [Jx, Jx**2]


@pytest.mark.parametrize(
    ("model", "order"),
    [
        (collective, 1),
        (collective, 2),
        (collective, 3),
        (pairs, 2),
        (triples, 2),
        (species, 2),
        (moving, 2),
        (fermions, 2),
        (twisting, 2),
    ],
)
def test_identical_subsystems_equal_explicit_ones(model, order):
    state = {
        s(any_site): ud.Level("e"),
        three(any_site)(0, 0): ud.Level(1),
        ud.pauli(any_site)[2]: ud.Bloch(0.6, 0, 0.8),
    }
    many = moment_equations(*model(N, M), order).solve(TIMES, state, {N: 4.0, M: 2})
    few = moment_equations(*model(4, 2), order).solve(TIMES, state)
    for ours, explicit in zip(many, few, strict=True):
        assert abs(few[explicit]).max() > 1e-3 and np.allclose(many[ours], few[explicit], atol=1e-8)


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_random_ensembles_of_spins_equal_explicit_ones(seed):
    def solved(count):
        random, S, T = np.random.default_rng(seed), ud.spin("S", i, s=1), ud.spin("S", j, s=1)
        p, q, u, v, x = random.integers(0, 3, 5)
        H = (
            Sum(S[p] ** 2 + S[q] / 2, (i, 1, count))
            + Sum(S[u] * T[v] + T[u] * S[v], (j, 1, i - 1), (i, 1, count)) / 4
        )
        total = Sum(S[0] + S[1] + S[2], (i, 1, count))
        state = {ud.spin("S", any_site, s=1)[2]: ud.SpinCoherent(1, 0.5)}
        return moment_equations(H, [[0.3, S[x], (i, 1, count)]], [total], 2).solve(TIMES / 5, state, {N: 3})[
            total
        ]

    assert np.allclose(solved(N), solved(3))


def test_the_spectrum_of_a_collective_operator_costs_nothing_more_for_many_atoms():
    field = Sum(s(i), (i, 1, N))
    system = moment_equations(0, [[1, field], [R, up(i), (i, 1, N)]], [z(1)], 2, Sum(z(i), (i, 1, N)))
    steady = system.steady_state({N: 10**6, R: 5e5})
    # The width is d(z/p - 1), with the inversion d = R/N = 1/2, z = 3/4 and the pair moment p = R(1 - z)/N = 1/8.
    width = 4 * steady[ud.dagger(field) * field] / steady.spectrum(ud.dagger(field), field, 0)
    assert width == pytest.approx(2.5, rel=1e-4)


def test_a_symbolic_site_is_pointed_to_the_numbered_ones():
    with pytest.raises(ud.InvalidInput, match="ask for the sites 1, 2"):
        laser(N, observables=[z(j)])


def test_a_dicke_state_is_symmetric():
    ground = {s(any_site): ud.Level("g")}
    many, few = (
        laser(count).solve(TIMES, ud.Pure(Sum(up(i), (i, 1, count)), ground), LASER | {N: 3})
        for count in (N, 3)
    )
    assert many[z(1)][0] == pytest.approx(1 / 3) and np.allclose(many[ad * a], few[ad * a])
    with pytest.raises(ud.InvalidInput, match="not symmetric"):
        laser(N).solve(TIMES, ud.Pure(up(1) + up(2), ground), LASER | {N: 3})


def test_the_count_must_cover_the_sites():
    with pytest.raises(ud.InvalidInput, match="at least 0, not -3"):
        laser(N).steady_state(LASER | {N: [4, -3]})
    steady, field = laser(N).steady_state(LASER | {N: 1}), Sum(s(i), (i, 1, N))
    assert steady[ud.dagger(field) * field] == pytest.approx(steady[z(1)])
    for call in (lambda: steady[up(1) * s(2)], lambda: steady.correlation(up(2), s(1), 0)):
        with pytest.raises(ud.InvalidInput, match="at least 2, not 1"):
            call()


def test_a_long_sum_over_pairs_is_refused_before_it_is_written_out(monkeypatch):
    monkeypatch.setattr("sympy_unidyn.lindblad.moments.generator_of", None)
    with pytest.raises(ud.LimitExceeded, match="symbol N"):
        moment_equations(*pairs(500, None), 2)


def test_a_linear_set_has_formulas_in_the_count():
    b, bd = ud.boson("b", i)
    system = moment_equations(g * Sum(ad * b + bd * a, (i, 1, N)), [], [ad * a])
    formula = system.solve_exact({a: ud.Fock(1)})[ad * a]
    assert complex(formula.subs({N: 9, g: 1, system.t: 0.3})) == pytest.approx(np.cos(0.9) ** 2)
    pumped = moment_equations(0, [[Gamma, s(i), (i, 1, N)], [R, up(i), (i, 1, N)]], [Sum(z(i), (i, 1, N))])
    assert pumped.steady_state()[Sum(z(j), (j, 1, N))] == N * R / (Gamma + R)


@pytest.mark.parametrize(
    ("term", "named"),
    [
        (Sum(sp.IndexedBase("w")[i] * z(i), (i, 1, N)), r"w\[i\]"),
        (Sum(i * z(i), (i, 1, N)), r"i\*s"),
        (Sum(z(i) * z(i + 1), (i, 1, N - 1)), r"i \+ 1"),
        (Sum(z(i), (i, 2, N)), "2, N"),
        (Sum(z(i), (i, 1, N + 1)), r"N \+ 1"),
        (Sum(z(i), (i, 1, N - 50)), "N - 50"),
        (Sum(z(i), (i, 1, M)), "1, [MN]"),
        (Sum(I * (up(i) * s(j) - s(i) * up(j)), (j, 1, i - 1), (i, 1, N)), "i - 1"),
        (Sum(sp.KroneckerDelta(i, 100) * z(i), (i, 1, N)), "100"),
        (3 * z(70), r"3\*s\[70\]"),
    ],
)
def test_a_term_that_tells_atoms_apart_is_named(term, named):
    with pytest.raises(ud.InvalidInput, match=f"{named}.*not symmetric"):
        laser(N, charged=False, extra=term)


@pytest.mark.parametrize(
    "state",
    [
        {s(1): ud.Level("e"), s(any_site): ud.Level("g")},
        {s(any_site): ud.Level("g"), ud.boson("b", any_site)[0]: ud.Fock(any_site)},
        {expval(z(1)): 1, expval(z(2)): 0},
    ],
)
def test_a_state_that_tells_atoms_apart_is_refused(state):
    with pytest.raises(ud.InvalidInput, match="[Ii]dentical subsystems"):
        moment_equations(*moving(N, M), 2).solve(TIMES, state, {N: 5})


def test_uncoupled_sites_may_differ():
    system = moment_equations(0, [[1, s(i), (i, 1, N)]], [z(1), z(2)])
    solution = system.solve(TIMES, {s(1): ud.Level("g"), s(2): ud.Level("e")}, {N: 5})
    assert np.allclose([solution[z(1)], solution[z(2)]], [0 * TIMES, np.exp(-TIMES)])
    assert [equation.rhs.subs(N, 5) for equation in system] == [-expval(z(1)), -expval(z(2))]
    assert system.solve_exact(params={N: 5})[z(2)] == expval(z(2), 0) * sp.exp(-system.t)


def paulis():
    (X1, Y1, Z1), (X2, Y2, Z2) = ud.pauli(1), ud.pauli(2)
    state = {Z1: ud.Level(0), Z2: ud.Level(1)}
    yield X1 * X2 + Y1 * Y2 + Z1 * Z2, [[0.3, X1 - I * Y1]], [Z2, X1], Z1 + Z2, state
    yield X1 * X2 + Z1 + Z2, [[0.3, X1 - I * Y1]], [Z2, X1], Z1 * Z2, state
    yield (a + ad) * X1 / 3 + ad * a + Z1, [[1, a]], [ad * a, a], sp.exp(I * sp.pi * (ad * a + Z1 / 2)), state
    yield ad**2 + a**2 + ad**2 * a**2, [[1, a]], [ad * a, a], (-1) ** (ad * a), {a: ud.Fock(1)}
    yield (
        ad * s(1) + a * up(1),
        [[1, a]],
        [ad * a, a],
        [ad * a + z(1)],
        ud.Pure(a * up(1) + 2, {a: ud.Fock(1), s(1): ud.Level("g")}),
    )


@pytest.mark.parametrize(("H", "D", "observables", "Q", "state"), list(paulis()))
def test_a_symmetry_drops_only_moments_that_vanish(H, D, observables, Q, state):
    whole, reduced = (moment_equations(H, D, observables, 2, symmetry) for symmetry in (None, Q))
    assert len(reduced) < len(whole)
    assert np.allclose(*([system.solve(TIMES, state)[A] for A in observables] for system in (whole, reduced)))


def test_a_broken_symmetry_is_refused():
    with pytest.raises(ud.InvalidInput, match=r"breaks symmetry.*\ba\b.* in H"):
        laser(N, extra=a + ad)
    for Q in (ad * a, sp.exp(I * sp.pi * ad * a)):
        with pytest.raises(ud.InvalidInput, match="breaks symmetry.* in D"):
            moment_equations(0, [[1, a + ad * a]], [ad * a], 2, Q)
    for Q in (Rational(1), (ad * a) ** 2):
        with pytest.raises(ud.InvalidInput, match="sum of number operators"):
            moment_equations(0, [[1, ad * a]], [a], 2, Q)
    system = moment_equations(0, [[1, a]], [ad * a], symmetry=ad * a)
    for state in ({a: ud.Coherent(1)}, ud.Pure(1 + ad**3), {expval(a): 1, expval(ad * a): 1}):
        with pytest.raises(ud.InvalidInput, match="initial state breaks"):
            system.solve(TIMES, state)


@pytest.mark.parametrize("count", [200, 200_000])
def test_too_many_explicit_atoms_point_to_a_symbolic_count(count, monkeypatch):
    monkeypatch.setattr("sympy_unidyn.lindblad.equations.hierarchy.Hierarchy._close", None)
    with pytest.raises(ud.LimitExceeded, match="symbol N"):
        laser(count, charged=False)


@pytest.mark.parametrize("hard_core", [True, False])
def test_a_long_chain_is_refused_early(hard_core, monkeypatch):
    monkeypatch.setattr("sympy_unidyn.lindblad.equations.hierarchy.tracked", lambda *_: range(300))
    lower = [s(x) if hard_core else ud.boson("b", x)[0] for x in range(60)]
    H = sp.Add(*(ud.dagger(x) * y + ud.dagger(y) * x for x, y in pairwise(lower)))
    with ud.size_limit(9000), pytest.raises(ud.LimitExceeded, match="terms"):
        moment_equations(H, [[1, lower[0]]], [ud.dagger(lower[0]) * lower[0]], 2 if hard_core else None)


def test_a_chain_that_just_fits_is_not_refused():
    H = sp.Add(*(up(x) * s(x + 1) + s(x) * up(x + 1) for x in range(13)))
    arguments = H, [[1, s(0)]], [z(1)], 2, sp.Add(*map(z, range(14)))
    terms = sum(len(sp.Add.make_args(x.rhs)) for x in moment_equations(*arguments).all_equations)
    with ud.size_limit(terms):
        assert len(moment_equations(*arguments)) == 14 + 91


def test_coupled_atoms_without_an_order_are_refused_by_their_degree():
    with pytest.raises(ud.LimitExceeded, match="degree keeps growing.*order=2"):
        moment_equations(0, [[1, Sum(s(i), (i, 1, N))]], [z(1)])


def test_sites_may_count_from_zero():
    def steady(count):
        atoms = (i, 0, count - 1)
        H = Sum(z(i) * z(j), (j, 0, i - 1), atoms) + Sum(s(i) + up(i), atoms)
        D = [[0.3, Sum(s(i), atoms)], [1.0, s(i), atoms]]
        return moment_equations(H, D, [z(0), up(0) * s(2)], 2).steady_state({N: 3})

    many, few = steady(N), steady(3)
    assert many[up(0) * s(2)] == pytest.approx(few[up(0) * s(2)])
    assert many[Sum(z(i), (i, 0, N - 1))] == pytest.approx(3 * few[z(0)])
    assert many.spectrum(up(0), s(1), 0.4) == pytest.approx(few.spectrum(up(0), s(1), 0.4))
    for key, message in (z(3), "at least 4"), (Sum(z(i), (i, 1, N)), "past the sites 0 to N - 1"):
        with pytest.raises(ud.InvalidInput, match=message):
            many[key]


@pytest.mark.parametrize(
    "key", [z(6), Sum(z(i), (i, 1, 6)), z(6) + Sum(z(i), (i, 1, N)), Sum(z(i), (i, 1, N + 1))]
)
def test_a_site_beyond_the_count_has_no_value(key):
    with pytest.raises(ud.InvalidInput, match="at least 6|runs past"):
        laser(N).steady_state(LASER | {N: 5})[key]


def test_moments_of_more_atoms_than_there_are_do_not_disturb():
    params = LASER | {Delta: 0.3, g: 2, R: 1}
    one, system = laser(1, 4).steady_state(params)[ad * a], laser(N, 4)
    assert system.steady_state(params | {N: 1})[ad * a] == pytest.approx(one)
    assert system.steady_state(params | {N: [0, 1, 2]})[ad * a][:2] == pytest.approx([0, one])
    decay = moment_equations(0, [[Gamma, Sum(s(i), (i, 1, N))]], [z(1)], 2)
    assert decay.solve_exact({s(any_site): ud.Level("e")}, {N: 1})[z(1)] == sp.exp(-Gamma * decay.t)


def test_a_spectrum_is_exact_when_the_order_covers_all_atoms():
    def spectrum(count):
        J = Sum(s(i), (i, 1, count))
        system = moment_equations(0.7 * (J + ud.dagger(J)), [[1, J], [0.2, up(i), (i, 1, count)]], [z(1)], 2)
        return system.steady_state({N: 2}).spectrum(ud.dagger(J), J, TIMES)

    assert np.allclose(spectrum(N), spectrum(2))


def test_the_formula_of_a_laser_line_holds_no_rounding_errors():
    w = sp.Symbol("w", real=True)
    assert sp.fraction(laser(N).steady_state(LASER | {N: 50, Delta: 0.3}).spectrum(ad, a, w))[0].is_number


def test_a_continuous_transition_is_no_jump(recwarn):
    X, Y, Z = ud.pauli(i)
    H = ad * a + Sum(Z / 2 + g / sp.sqrt(N) * (a + ad) * X, (i, 1, N))
    system = moment_equations(H, [[1, a], [0.02, X - I * Y, (i, 1, N)]], [a], 1)
    initial = {a: ud.Coherent(1), ud.pauli(any_site)[2]: ud.Bloch(0, 0, -1)}
    photons = system.steady_state({N: 1000, g: np.linspace(0, 1, 6)}, initial=initial)[ad * a]
    assert photons[2] < 1e-9 < 60 < photons[3] and not recwarn
