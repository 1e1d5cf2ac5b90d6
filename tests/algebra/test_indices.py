"""Symbolic indices, and sums, products and integrals over them."""

import itertools

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import DiracDelta, Integral, KroneckerDelta, Product, Sum, oo
from sympy.physics.quantum import Dagger

import sympy_unidyn as ud
from sympy_unidyn import NO, anticommutator, commutator, dagger
from tests.explicit_matrices import Model, polynomials

i, j, k, l, N, M = sp.symbols("i j k l N M", integer=True)
g, J = sp.IndexedBase("g"), sp.IndexedBase("J")

FAMILIES = {
    "boson": lambda n: ud.boson("a", n),
    "quadratures": lambda n: ud.quadratures("a", n),
    "fermion": lambda n: ud.fermion("c", n),
    "two fermions": lambda n: (*ud.fermion("c", n, "up"), *ud.fermion("d", n)),
    "any spin": lambda n: ud.spin("I", n),
    "spin 1": lambda n: (*ud.spin_ladder("I", n, s=1), ud.spin("I", n, s=1)[2]),
    "pauli": lambda n: ud.pauli(n),
    "transition": lambda n: [
        ud.transitions("E", 3, n)(*pair) for pair in [(0, 0), (0, 1), (1, 0), (1, 2), (2, 2)]
    ],
}
every_family = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)


def a(n):
    return ud.boson("a", n)[0]


def c(n):
    return ud.fermion("c", n)[0]


def s(n):
    return ud.transitions("s", "ge", n)("g", "e")


def number(operator):
    return Dagger(operator) * operator


def written_out(expr):
    """Expand every Sum with integer limits, without the code under test."""
    if isinstance(expr, Sum):
        *inner, (index, lower, upper) = expr.limits
        body = Sum(expr.function, *inner) if inner else expr.function
        return sp.Add(*(written_out(body.subs(index, value)) for value in range(lower, upper + 1)))
    return expr.func(*map(written_out, expr.args)) if expr.has(Sum) else expr


@every_family
@settings(max_examples=15)
@given(data=st.data())
def test_substituting_indices_commutes_with_ordering(family, data):
    operators = [operator for index in (i, j, k, i + 1, 1) for operator in family(index)]
    x = data.draw(polynomials(operators, scalars=(1, sp.I, g[i], g[j + 1]), degree=5, terms=2))
    ordered = NO(x)
    assert NO(ordered) == ordered
    for values in data.draw(st.lists(st.tuples(*[st.integers(0, 2)] * 3), min_size=3, max_size=3)):
        numbers = dict(zip((i, j, k), values, strict=True))
        assert NO(ordered.subs(numbers) - x.subs(numbers)) == 0


@every_family
@settings(max_examples=10)
@given(data=st.data())
def test_the_form_with_symbolic_indices_is_canonical(family, data):
    operators = [operator for index in (i, j, k, 1) for operator in family(index)]
    x, y, z = (data.draw(polynomials(operators, degree=2, terms=1)) for _ in range(3))
    assert NO(NO(x * y) * z - x * NO(y * z)) == 0
    assert NO(dagger(x * y) - dagger(y) * dagger(x)) == 0


@every_family
@settings(max_examples=8)
@given(data=st.data())
def test_sums_agree_with_writing_them_out(family, data):
    def summand(*indices):
        operators = [operator for index in indices for operator in family(index)]
        return data.draw(polynomials(operators, scalars=(1, g[i], J[i, indices[-1]]), degree=2, terms=1))

    ranges = st.sampled_from([(1, N), (0, N - 1), (1, N - 1), (2, M)])
    first = Sum(summand(i, i + 1), (i, *data.draw(ranges)))
    second = data.draw(
        st.sampled_from(
            [
                Sum(summand(i, i - 1), (i, *data.draw(ranges))),
                Sum(summand(i, j), (j, *data.draw(st.sampled_from([(1, N), (i + 1, N), (0, i)]))), (i, 1, N)),
                summand(k, 2).subs(i, 0),
            ]
        )
    )
    result = commutator(first, second) + NO(second * first)
    for values in [{N: 3, M: 2, k: 1}, {N: 2, M: 4, k: 2}, {N: 1, M: 1, k: 1}]:
        assert NO(written_out(result.subs(values)) - written_out((first * second).subs(values))) == 0


def test_deltas():
    assert anticommutator(c(i), Dagger(c(j))) == KroneckerDelta(i, j)
    assert commutator(a(i), Dagger(a(i + 1))) == 0
    assert commutator(a("up"), Dagger(a("down"))) == 0 == commutator(a("up"), Dagger(a(i)))
    assert NO(KroneckerDelta(i, j) * (g[i] * a(i) - g[j] * a(j))) == 0
    assert NO(KroneckerDelta(i, j) * (KroneckerDelta(j, k) - KroneckerDelta(i, k)) * a(l)) == 0
    assert NO(KroneckerDelta(i, 1) * KroneckerDelta(i, 2) * a(i)) == 0
    assert NO(KroneckerDelta(i, j) * c(i) * c(j)) == 0


def test_a_term_singular_on_its_delta_is_kept():
    term = KroneckerDelta(i, j) * a(k) / (g[i] - g[j])
    assert NO(term) == term


def test_sums_over_all_integers():
    everywhere = (i, -oo, oo)
    assert commutator(c(j), Sum(Dagger(c(i + 1)) * c(i), everywhere)) == c(j - 1)
    assert commutator(a(j), Sum(g[i] * number(a(i)), everywhere)) == g[j] * a(j)
    assert NO(Sum(KroneckerDelta(i, k) * c(i), everywhere)) == c(k)
    n, L = number(s(j)), s(i)
    assert NO(Sum(Dagger(L) * n * L - (number(L) * n + n * number(L)) / 2, everywhere)) == NO(-n)
    assert NO(Sum(Dagger(c(i + 1)) * c(i), everywhere) - Sum(Dagger(c(j)) * c(j - 1), (j, -oo, oo))) == 0
    hopping = Sum(Dagger(c(i + 1)) * c(i) + Dagger(c(i)) * c(i + 1), everywhere)
    assert commutator(hopping, Sum(number(c(i)), everywhere)) == 0


def test_sums_up_to_n():
    assert commutator(Dagger(s(k)), -Sum(number(s(j)), (i, 1, N), (j, 1, N))) == N * Dagger(s(k))
    assert NO(Sum(a(i), (i, 1, N))) == NO(Sum(a(j), (j, 1, N)))
    assert (
        NO(
            Sum(J[i, j] * a(i) * a(j), (i, 1, N), (j, 1, N))
            - Sum(J[l, k] * a(k) * a(l), (k, 1, N), (l, 1, N))
        )
        == 0
    )
    assert NO(Sum(c(i), (i, 1, N)) ** 2) == 0
    assert commutator(Sum(a(i), (i, 1, N)), Sum(Dagger(a(i)), (i, 1, N))) == N
    assert (
        NO(commutator(Sum(g[i] * a(i), (i, 1, N)), Sum(Dagger(a(i)), (i, 1, N))) - Sum(g[k], (k, 1, N))) == 0
    )
    assert NO(Sum(a(i) * Sum(J[i, j], (j, 1, N)), (i, 1, N)) - Sum(J[k, l] * a(k), (k, 1, N), (l, 1, N))) == 0
    x, y, z = (Sum(component, (i, 1, N)) for component in ud.spin("S", i, s=1 / 2))
    assert NO(commutator(x, y) - sp.I * z) == 0
    assert commutator(x**2 + y**2 + z**2, z) == 0


def test_a_free_index_beside_a_bound_one_of_the_same_name():
    result = NO(a(i) * Sum(Dagger(a(i)), (i, 1, N)))
    assert NO(written_out(result.subs({i: 2, N: 2})) - a(2) * (Dagger(a(1)) + Dagger(a(2)))) == 0


@pytest.mark.parametrize("limits", [(1, N - 1), (0, N), (2, N), (1, 3), (1, 10**6), (0, oo)])
def test_boundary_terms_are_kept(limits):
    result = commutator(c(j), Sum(Dagger(c(i + 1)) * c(i) + Dagger(c(i)) * c(i + 1), (i, *limits)))
    lower, upper = (sp.S(end).subs(N, 4) for end in limits)
    for site in range(-1, 7):
        expected = int(bool(lower <= site - 1 <= upper)) * c(site - 1) + int(
            bool(lower <= site <= upper)
        ) * c(site + 1)
        assert result.subs({N: 4, j: site}) == expected


def test_only_a_plain_symbol_is_taken_to_be_one_of_the_sites():
    H = Sum(number(a(i)), (i, 1, N))
    assert commutator(a(k), H) == a(k)
    assert commutator(a(k + 1), H).subs({k: 3, N: 3}) == 0
    assert commutator(a(5), H).subs(N, 3) == 0
    inside, anywhere = sp.Idx("p", (1, N)), sp.Idx("q")
    assert commutator(a(inside), H) == a(inside)
    assert commutator(a(anywhere), H).subs({anywhere: 4, N: 3}) == 0
    nested = NO(Sum(a(k) * H - H * a(k), (k, 1, M)))
    assert NO(written_out(nested.subs({N: 2, M: 3}))) == a(1) + a(2)


def test_finite_sums_and_products_are_written_out():
    assert NO(Sum(g[i] * a(i), (i, 1, 2))) == g[1] * a(1) + g[2] * a(2)
    assert NO(Sum(a(i), (i, 3, 2))) == 0
    assert NO(Sum(a(i), (i, 4, 1))) == -a(2) - a(3)
    assert NO(Product(c(i), (i, 1, 3)) - c(1) * c(2) * c(3)) == 0


def test_a_convergent_scalar_series_is_not_split_into_divergent_ones():
    telescope = 1 / i - 1 / (i + 1)
    assert (
        NO(Sum(telescope * a(1), (i, 1, oo))).doit() == a(1) == NO(Sum(telescope, (i, 1, oo)) * a(1)).doit()
    )


def test_products_up_to_n():
    (_, _, Zi), (Xk, _, Zk) = ud.pauli(i), ud.pauli(k)
    string = Product(Zi, (i, 1, N))
    assert NO(string - string.subs(i, j).xreplace({i: j})) == 0
    assert commutator(string, Zk) == 0 == commutator(string, a(1))
    model = Model().pauli(1).pauli(2).fermion("c", 1).fermion("c", 2)
    for expr in [Xk * string * Xk, Dagger(c(k)) * Product(c(i), (i, 1, N)) * Xk]:
        model.assert_equal(NO(expr), expr, {N: 2, k: 2})
        model.assert_equal(dagger(expr), model.matrix(expr.subs({N: 2, k: 2})).conj().T, {N: 2, k: 2})


def test_continuous_modes():
    p, q, r = sp.symbols("p q r", real=True)
    w = sp.Function("w")

    def b(x):
        return ud.boson("b", x, continuous=True)[0]

    def f(x):
        return ud.fermion("f", x, continuous=True)[0]

    assert commutator(b(p), Dagger(b(q))) == DiracDelta(p - q) == anticommutator(f(q), Dagger(f(p)))
    assert commutator(b(p), Dagger(b(p))) == DiracDelta(0)
    assert commutator(b(p) ** 2, Dagger(b(q)) ** 2) == NO(
        2 * DiracDelta(p - q) ** 2 + 4 * DiracDelta(p - q) * Dagger(b(q)) * b(p)
    )
    for mode in (b, f):
        assert commutator(mode(q), Integral(w(p) * number(mode(p)), (p, -oo, oo))) == w(q) * mode(q)
    assert commutator(b(q), Integral(Dagger(b(2 * p)) * b(p), (p, -oo, oo))) == b(q / 2) / 2
    half_line = commutator(b(q), Integral(number(b(p)), (p, 0, oo)))
    assert [half_line.subs(q, value) for value in (-1, 1)] == [0, b(1)]
    packet = Integral(w(p) * b(p), (p, -oo, oo))
    assert NO(commutator(packet, dagger(packet)) - Integral(w(r) * w(r).conjugate(), (r, -oo, oo))) == 0


def test_dirac_deltas_agree_however_they_were_reached():
    p, q, r = sp.symbols("p q r")
    modes = [ud.boson("b", x, continuous=True) for x in (p, q, r)]
    for x, y, z in itertools.permutations([modes[0][0], modes[1][1] * modes[1][0], modes[2][1]]):
        assert NO(NO(x * y) * z - x * NO(y * z)) == 0


@pytest.mark.parametrize(
    "expr, message",
    [
        (Integral(a(1), sp.Symbol("t")), "both limits"),
        (Product(a(i), (i, 5, 1)), "backwards"),
        (sp.adjoint(Product(c(i), (i, 0, oo)), evaluate=False), "half-infinite"),
        (sp.Piecewise((a(1), N > 1)), "undefined"),
    ],
)
def test_errors(expr, message):
    with pytest.raises(ud.UniDynError, match=message):
        NO(expr)
