"""Vacuum values against Wick's theorem written out, the Yacas manual's examples, and matrices."""

from itertools import permutations
from math import factorial

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from sympy.combinatorics import Permutation
from sympy.physics.quantum import AntiCommutator, Commutator, Dagger

import sympy_unidyn as ud

a, ad = ud.boson()
k, l, x, y, z = sp.symbols("k l x y z", real=True)
f, g = sp.Function("f"), sp.Function("g")
KINDS = [(ud.boson, 1), (ud.fermion, -1)]
everywhere = pytest.mark.parametrize("continuous", [False, True])
both_kinds = pytest.mark.parametrize(("mode", "sign"), KINDS)


def letters(mode, continuous):
    def delta(p, q):
        if not continuous:
            return sp.KroneckerDelta(p, q)
        return sp.DiracDelta(q - p if (p - q).could_extract_minus_sign() else p - q)

    return (
        (lambda p: mode("a", p, continuous=continuous)[0]),
        (lambda p: mode("a", p, continuous=continuous)[1]),
        delta,
    )


@everywhere
@both_kinds
def test_the_heisenberg_algebra_examples_of_the_yacas_manual(mode, sign, continuous):
    A, B, delta = letters(mode, continuous)
    assert ud.NO(A(x) * B(y)) == sign * B(y) * A(x) + delta(x, y)
    assert ud.NO(A(x) * B(y) * B(z)) == B(y) * B(z) * A(x) + sign * delta(x, z) * B(y) + delta(x, y) * B(z)
    assert ud.NO(2 * B(k) * 3 * A(l)) == 6 * B(k) * A(l)
    assert ud.vev(4) == 4
    assert ud.vev(delta(k, l)) == delta(k, l)
    assert ud.vev(B(x) * B(y) * A(k)) == ud.vev(B(k) * A(x) * B(y)) == 0
    assert ud.vev(A(k) * B(l)) == delta(k, l)
    assert ud.vev(A(k) * B(l) * A(x) * B(y)) == delta(k, l) * delta(x, y)
    assert ud.vev(A(k) * A(l) * B(x) * B(y)) == sign * delta(l, y) * delta(k, x) + delta(l, x) * delta(k, y)


def pairings(sign, size, term):
    return sp.Add(*(sign ** Permutation(list(p)).parity() * term(p) for p in permutations(range(size))))


@everywhere
@both_kinds
def test_permanents_and_determinants(mode, sign, continuous):
    A, B, delta = letters(mode, continuous)
    p, q = sp.symbols("p:6"), sp.symbols("q:6")
    word = sp.Mul(*map(A, p[::-1]), *map(B, q))
    assert ud.vev(word) == pairings(sign, 6, lambda s: sp.Mul(*(delta(p[n], q[s[n]]) for n in range(6))))
    bound = (sp.Integral if continuous else sp.Sum)(
        f(*q) * sp.Mul(*map(B, q)), *((v, -sp.oo, sp.oo) for v in q)
    )
    assert ud.vev(sp.Mul(*map(A, p[::-1])) * bound) == pairings(sign, 6, lambda s: f(*(p[n] for n in s)))


def test_eight_pairs():
    A, B, _ = letters(ud.fermion, False)
    p, q = sp.symbols("p:8"), sp.symbols("q:8")
    value = ud.vev(sp.Mul(*map(A, p[::-1]), *map(B, q)))
    assert len(value.args) == factorial(8)
    assert sum(term.args[0] == -1 for term in value.args) == factorial(8) // 2


@both_kinds
@pytest.mark.parametrize("separable", [False, True])
def test_every_index_bound(mode, sign, separable):
    A, B, _ = letters(mode, False)
    p, q, size = (
        sp.symbols("p:3", integer=True),
        sp.symbols("q:3", integer=True),
        sp.Symbol("N", integer=True),
    )
    weight = p[0] * p[1] ** 2 * q[1] * q[2] ** 2 if separable else f(*p) * g(*q)
    expr = sp.Sum(weight * sp.Mul(*map(A, p), *map(B, q)), *((v, 1, size) for v in p + q))
    params = {size: 3, f: sp.Lambda(p, p[0] / (p[1] + 2 * p[2])), g: sp.Lambda(q, q[0] ** q[1] / q[2])}
    space = {A(site): 4 if sign == 1 else 2 for site in (1, 2, 3)}
    expected = ud.to_numpy(expr, space, params)[0, 0]
    assert ud.to_numpy(ud.vev(expr), {}, params)[0, 0] == pytest.approx(expected)


@both_kinds
def test_the_short_cut_for_many_terms_agrees_with_the_kernel(mode, sign, monkeypatch):
    A, B, _ = letters(mode, False)
    p, q, size = (
        sp.symbols("p:4", integer=True),
        sp.symbols("q:4", integer=True),
        sp.Symbol("N", integer=True),
    )
    word = A(p[0]) * A(p[1] + 1) * A(p[2]) * A(p[3]) * sp.Mul(*map(B, q))
    expr = sp.Sum(f(*p) * q[0] * q[1] ** 2 * word, *((v, 0, size) for v in p + q[:3]))
    params = {size: 3, q[3]: 2, f: sp.Lambda(p, (1 + p[0]) ** p[3] / (1 + p[1] + 2 * p[2]))}
    expected = ud.to_numpy(ud.vev(expr), {}, params)
    monkeypatch.setattr("sympy_unidyn.states.delta_sums.CANONICAL_TERMS", 0)
    assert expected != 0
    np.testing.assert_allclose(ud.to_numpy(ud.vev(expr), {}, params), expected)


def test_wave_packets():
    A, B, _ = letters(ud.boson, True)
    line = (k, -sp.oo, sp.oo)
    down, up = sp.Integral(f(k) * A(k), line), sp.Integral(g(k) * B(k), line)
    overlap = ud.vev(down * up)
    assert overlap.dummy_eq(sp.Integral(f(k) * g(k), line))
    assert ud.vev(down**8 * up**8) == factorial(8) * overlap**8
    assert ud.vev(sp.exp(down + up)) == sp.exp(overlap / 2)
    assert ud.vev(sp.cos(down + up)) == sp.exp(-overlap / 2)


def test_long_products_and_high_powers():
    assert ud.vev((a + ad) ** 200) == sp.factorial2(199)
    assert ud.vev(a**500 * ad**500) == factorial(500)
    assert ud.vev((a * ad) ** 300) == 1
    field = sum(sum(ud.boson("a", site)) for site in range(40))
    assert ud.vev(field**200) == sp.factorial2(199) * 40**100
    modes = [ud.fermion("c", site) for site in range(102)]
    assert ud.vev(sp.Mul(*(c for c, _ in modes), *(cd for _, cd in modes))) == (-1) ** (102 * 101 // 2)
    i = sp.Symbol("i", integer=True)
    assert ud.vev(
        sp.Product(ud.boson("a", i)[0], (i, 1, 50)) * sp.Product(i * ud.boson("a", i)[1], (i, 1, 50))
    ) == factorial(50)


def test_too_many_pairings_are_refused():
    A, B, _ = letters(ud.boson, False)
    with pytest.raises(ud.LimitExceeded):
        ud.vev(sp.Mul(*map(A, sp.symbols("p:12")), *map(B, sp.symbols("q:12"))))
    with pytest.raises(ud.LimitExceeded):
        ud.vev((sum(A(site) + B(site) for site in range(40)) + ad * a) ** 200)


def test_functions_and_brackets():
    n = sp.Symbol("n", integer=True, positive=True)
    assert ud.vev(sp.cos(a + ad)) == sp.exp(-sp.S.Half)
    b, bd = ud.boson("b")
    assert ud.vev(f(ad * b + bd * a + x) * a * ad) == f(x)
    assert ud.vev(a**2 * sp.exp(x * ad)) == x**2
    assert ud.vev(a**3 * ad**n).subs(n, 3) == 6
    assert ud.vev(Commutator(a**2, ad**2) + AntiCommutator(a, ad)) == 3
    assert ud.vev(Dagger(sp.I * a * ad, evaluate=False)) == -sp.I
    with pytest.raises(ud.UniDynError, match="only bosons and fermions have a vacuum"):
        ud.vev(a * ad * ud.pauli()[2])


p, q = sp.symbols("p q", integer=True)
LETTERS = [op for mode in (ud.boson, ud.fermion) for index in (0, p, q) for op in mode(mode.__name__, index)]
SPACE = {
    ud.boson("boson", 0)[0]: 4,
    ud.boson("boson", 1)[0]: 4,
    ud.fermion("fermion", 0)[0]: 2,
    ud.fermion("fermion", 1)[0]: 2,
}
SUMS = [
    st.lists(st.sampled_from(part), min_size=1, max_size=4)
    for part in ([*LETTERS[:6], 2], LETTERS[6:], LETTERS)
]


@given(st.lists(st.one_of(SUMS[:2]), min_size=2, max_size=6) | st.lists(SUMS[2], min_size=2, max_size=4))
def test_products_of_sums_against_matrices(factors):
    expr = sp.Mul(*(sp.Add(*terms) for terms in factors))
    value = ud.vev(expr)
    for indices in ({p: 0, q: 0}, {p: 1, q: 0}, {p: 1, q: 1}):
        expected = ud.to_numpy(expr, SPACE, indices)[0, 0]
        assert complex(value.subs(indices)) == pytest.approx(expected)
        assert complex(ud.vev(expr.subs(indices))) == pytest.approx(expected)


def test_a_symbolic_power_below_what_it_contracts_with():
    (lower, upper), count = ud.boson(), sp.Symbol("N", integer=True, nonnegative=True)
    assert ud.vev(lower**count * upper**2) == 2 * sp.KroneckerDelta(count, 2)
    other = sp.Symbol("M", integer=True, nonnegative=True)
    value = ud.vev(lower ** (count + other) * upper**2)
    assert [value.subs({count: j, other: 0}) for j in range(4)] == [0, 0, 2, 0]
