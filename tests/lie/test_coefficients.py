"""The rational coefficients, against a direct expansion of log(e^A e^B) and published values."""

from collections import Counter
from fractions import Fraction
from functools import cache
from itertools import product
from math import factorial, lcm

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sympy import Integer, Rational, bernoulli

import sympy_unidyn as ud

DEGREE = 9


def times(x, y, degree):
    result = Counter()
    for u, c in x.items():
        for v, d in y.items():
            if len(u) + len(v) <= degree:
                result[u + v] += c * d
    return result


@cache
def direct_expansion():
    """The sum of (-1)^(k+1) (e^A e^B - 1)^k / k, word by word."""
    y = {
        "A" * i + "B" * j: Fraction(1, factorial(i) * factorial(j))
        for i, j in product(range(DEGREE + 1), repeat=2)
        if 0 < i + j <= DEGREE
    }
    series, power = Counter(), {"": 1}
    for k in range(1, DEGREE + 1):
        power = times(power, y, DEGREE)
        for word, c in power.items():
            series[word] += c * Fraction((-1) ** (k + 1), k)
    return {word: Rational(c.numerator, c.denominator) for word, c in series.items()}


def is_lyndon(word):
    return all(word < word[i:] for i in range(1, len(word)))


@cache
def bracket(word):
    if len(word) == 1:
        return {word: 1}
    cut = next(i for i in range(1, len(word)) if is_lyndon(word[i:]))
    u, v = bracket(word[:cut]), bracket(word[cut:])
    result = times(u, v, len(word))
    result.subtract(times(v, u, len(word)))
    return result


@pytest.mark.parametrize("method", ["goldberg", "hofstaetter"])
def test_every_short_word_matches_the_direct_expansion(method):
    assert len(direct_expansion()) == 2 ** (DEGREE + 1) - 2
    for word, expected in direct_expansion().items():
        assert ud.bch_coeff(word, method=method) == expected, word


@given(st.lists(st.integers(1, 14), min_size=1, max_size=9), st.booleans())
def test_the_two_methods_agree(blocks, a_first):
    assert ud.bch_coeff(blocks, a_first) == ud.bch_coeff(blocks, a_first, method="hofstaetter")


def test_long_words():
    # The part linear in B is ad A / (1 - exp(-ad A)) B, and (AB)^k is a Beta integral.
    assert ud.bch_coeff("A" * 400 + "B") == bernoulli(400) / factorial(400)
    assert ud.bch_coeff("AB" * 200) == -Rational(factorial(200) * factorial(199), factorial(400))
    blocks = [1, 2, 3, 4] * 40
    assert ud.bch_coeff(blocks) == ud.bch_coeff(blocks, method="hofstaetter") != 0
    assert ud.bch_coeff([10**12]) == 0


def test_block_lengths_in_any_container():
    for blocks in ([2, 2], (2, 2), np.array([2, 2]), [Integer(2), 2]):
        assert ud.bch_coeff(blocks) == ud.bch_coeff("AABB") == Rational(1, 24)
        assert ud.bch_coeff(blocks, a_first=False) == ud.bch_coeff("BBAA") == Rational(-1, 24)


def test_denominators_match_table_1_of_hofstaetter():
    published = [1, 1, 2, 1, 6, 2, 6, 3, 10, 2, 6, 2, 210, 30, 12]
    published += [3, 30, 10, 210, 42, 330, 30, 60, 30, 546, 42, 28, 2, 60, 4]
    assert [ud.bch_denominator(n) for n in range(1, 31)] == published


def test_denominators_are_the_least_common_ones():
    least = {}
    for parts, coefficient in ud.bch_table(33).items():
        least[sum(parts)] = lcm(least.get(sum(parts), 1), coefficient.q)
    assert least == {n: factorial(n) * ud.bch_denominator(n) for n in range(1, 34)}


def test_table_sizes_match_table_2_of_hofstaetter():
    assert [len(ud.bch_table(n)) for n in (19, 20, 30, 40)] == [2086, 2713, 28628, 215307]


@pytest.mark.parametrize("degree", [1, 2, 3, 4, 7, 16, 17])
def test_table_matches_algorithm_1(degree):
    table = ud.bch_table(degree)
    assert list(table) == sorted(table, key=lambda parts: (sum(parts), [-part for part in parts]))
    assert list(table)[-1] == (1,) * degree
    for parts, coefficient in table.items():
        assert parts == tuple(sorted(parts, reverse=True))
        assert isinstance(coefficient, Rational)
        assert coefficient == ud.bch_coeff(parts, method="hofstaetter")


@pytest.mark.parametrize("degree", [1, 2, 3, 8, 12, 13])
def test_lyndon_brackets_expand_to_the_word_coefficients(degree):
    series = ud.bch_lyndon(degree)
    words = ["".join(letters) for n in range(1, degree + 1) for letters in product("AB", repeat=n)]
    assert list(series) == [word for word in words if is_lyndon(word)]
    denominator = lcm(*(c.q for c in series.values()))
    expanded = Counter()
    for lyndon, c in series.items():
        for word, count in bracket(lyndon).items():
            expanded[word] += count * c.p * (denominator // c.q)
    for word in words:
        assert Rational(expanded[word], denominator) == ud.bch_coeff(word), word


def test_lyndon_basis_to_degree_20():
    # Both counts are printed by Hofstätter's program bch.
    series = ud.bch_lyndon(20)
    assert len(series) == 111_013
    assert sum(1 for c in series.values() if c) == 76_760
    assert series["A" * 18 + "B"] == series["A" + "B" * 18] == bernoulli(18) / factorial(18)


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: ud.bch_coeff("ABCA"), ValueError, "'ABCA' holds 'C' at position 2"),
        (lambda: ud.bch_coeff("ab"), ValueError, "'a'"),
        (lambda: ud.bch_coeff(""), ValueError, "empty"),
        (lambda: ud.bch_coeff([]), ValueError, "empty"),
        (lambda: ud.bch_coeff([2, 0, 1]), ValueError, r"\[2, 0, 1\].*not 0"),
        (lambda: ud.bch_coeff([2, 1.5]), TypeError, "1.5"),
        (lambda: ud.bch_coeff(7), TypeError, "not 7"),
        (lambda: ud.bch_coeff(b"AB"), TypeError, "b'AB'"),
        (lambda: ud.bch_coeff({1, 2}), TypeError, "{1, 2}"),
        (lambda: ud.bch_coeff("AB", a_first=False), ValueError, "contradicts"),
        (lambda: ud.bch_coeff([1, 1], "B"), TypeError, "'B'"),
        (lambda: ud.bch_coeff("AB", method="dynkin"), ValueError, "dynkin"),
        (lambda: ud.bch_denominator(0), ValueError, "not 0"),
        (lambda: ud.bch_table(-3), ValueError, "-3"),
        (lambda: ud.bch_table(True), TypeError, "True"),
        (lambda: ud.bch_lyndon(2.5), TypeError, "2.5"),
        (lambda: ud.bch_table(60), ud.LimitExceeded, "6,639,348"),
        (lambda: ud.bch_table(10**30), ud.LimitExceeded, r"10\*\*"),
        (lambda: ud.bch_lyndon(30), ud.LimitExceeded, "74,248,451"),
        (lambda: ud.bch_lyndon(10**30), ud.LimitExceeded, r"10\*\*"),
        (lambda: ud.bch_coeff([10**9, 1]), ud.LimitExceeded, "1,000,000,001 letters"),
        (lambda: ud.bch_coeff("AB" * 5000, method="hofstaetter"), ud.LimitExceeded, "Algorithm 1"),
        (lambda: ud.bch_denominator(10**12), ud.LimitExceeded, "primes"),
    ],
)
def test_bad_input(call, kind, message):
    with pytest.raises(kind, match=message) as caught:
        call()
    assert isinstance(caught.value, ud.UniDynError)


def test_the_limit_is_the_exact_size():
    with ud.size_limit(14):
        assert len(ud.bch_lyndon(5)) == 14
    with ud.size_limit(13), pytest.raises(ud.LimitExceeded):
        ud.bch_lyndon(5)
