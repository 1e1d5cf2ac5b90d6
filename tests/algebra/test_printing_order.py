"""Polynomials print by degree, and are ordinary sums otherwise."""

import copy
import pickle

import pytest
import sympy as sp

import sympy_unidyn as ud

a, ad = ud.boson()
b, bd = ud.boson("b")
g, w, x = sp.symbols("g w x")


def test_a_power_prints_as_in_a_paper():
    result = ud.NO((a + ad) ** 4)
    assert str(result).replace("Dagger(a)", "A") == (
        "A**4 + 4*A**3*a + 6*A**2*a**2 + 4*A*a**3 + a**4 + 6*A**2 + 12*A*a + 6*a**2 + 3"
    )
    terms = [ad**4, 4 * ad**3 * a, 6 * ad**2 * a**2, 4 * ad * a**3, a**4, 6 * ad**2, 12 * ad * a, 6 * a**2, 3]
    assert sp.latex(result) == " + ".join(map(sp.latex, terms))
    assert sp.pretty(ud.NO(a * ad - a), use_unicode=True) == "a†⋅a - a + 1"


def test_the_degree_comes_before_the_scalars():
    assert str(ud.NO(w * a * ad + g * (a + ad) - x * ad * a)) == (
        "w*Dagger(a)*a - x*Dagger(a)*a + g*Dagger(a) + g*a + w"
    )
    assert str(ud.commutator(a**2, ad**2)) == "4*Dagger(a)*a + 2"
    c, cd = ud.fermion("c")
    assert str(ud.NO(c * cd)) == "1 - Dagger(c)*c"
    modes = [ud.boson("a", j)[0] for j in (2, 10, sp.Symbol("k"))]
    assert str(ud.NO(sum(modes) + 1)) == "a[2] + a[10] + a[k] + 1"


def test_an_order_that_the_user_asks_for_is_kept():
    result = ud.NO((a + ad + g) ** 2)
    for order in ("lex", "rev-lex", "none"):
        assert sp.sstr(result, order=order) == sp.sstr(sp.Add(*result.args), order=order)


@pytest.mark.parametrize(
    "call",
    [
        lambda e: e,
        hash,
        sp.srepr,
        sp.default_sort_key,
        sp.expand,
        sp.simplify,
        sp.factor_terms,
        sp.count_ops,
        sp.adjoint,
        sp.cse,
        copy.deepcopy,
        pickle.dumps,
        lambda e: e.func,
        lambda e: e.evalf(),
        lambda e: e.diff(g),
        lambda e: e.series(g, 0, 2),
        lambda e: e.as_independent(g),
        lambda e: e.as_two_terms(),
        lambda e: e.could_extract_minus_sign(),
        lambda e: (x * e + b).args,
        lambda e: (e**2 * bd).expand(),
        lambda e: sp.Add(*e.args, b).has(e),
        lambda e: sp.Add(*e.args).compare(e),
        lambda e: (b * sp.Add(*e.args)).subs(e, bd),
        lambda e: (b * sp.Add(*e.args)).xreplace({e: bd}),
        lambda e: sp.Add(*e.args).match(e),
        lambda e: (sp.Add(*e.args) != e, e != sp.Add(*e.args), e == 0, e == "text"),
    ],
)
def test_it_is_an_ordinary_sum(call):
    result = ud.NO((a + ad + g) ** 2)
    plain = sp.Add(*result.args)
    assert type(plain) is sp.Add
    value = call(result)
    sp.core.cache.clear_cache()
    expected = call(plain)
    if call is pickle.dumps:
        assert b"by_degree" not in value
        value, expected = pickle.loads(value), plain
    assert value == expected
    assert expected == value
