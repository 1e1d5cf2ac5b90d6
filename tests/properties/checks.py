"""Take a result through SymPy's calls, and compare what comes out with explicit matrices.

``python -m tests.properties.checks FIRST_SEED SECONDS [VALUES]`` runs one seed after another and prints what it
finds. With few VALUES for each call, the time goes into more results.
A case is one result, taken through one call, compared with its matrix at one random set of values.
"""

import copy
import pickle
import signal
import sys
import time
from collections import Counter, defaultdict
from functools import cache, partial
from random import Random

import numpy as np
import sympy as sp

import sympy_unidyn as ud
from tests.properties.oracle import Undefined, slope
from tests.properties.results import FAMILIES, g, some_result, some_values, w, x

VALUES_A_CALL = 40  # for a rewrite; each other call costs more at every point, and gets a quarter of them
GAUSS = np.polynomial.legendre.leggauss(6)
root, top = sp.Symbol("r", positive=True), sp.Symbol("T", real=True)


class TooSlow(BaseException):
    """Not an ``Exception``, which SymPy would catch here and there."""


def through_cse(expr):
    replacements, (reduced,) = sp.cse(expr)
    for symbol, value in reversed(replacements):
        reduced = reduced.xreplace({symbol: value})
    return reduced


# Each keeps the operator. The number is the share of results that it gets, which is less for the slow ones.
REWRITES = {
    "as it is": (1, lambda e: e),
    "NO": (1, ud.NO),
    "arithmetic": (0.5, lambda e: (2 * e - e / 2) * 2 / 3),
    "arithmetic, factor": (0.1, lambda e: sp.factor(3 * e + 1) / 3 - sp.Rational(1, 3)),
    "expand": (1, sp.expand),
    "doit": (0.3, lambda e: e.doit()),
    "cse": (1, through_cse),
    "evalf": (1, lambda e: e.evalf()),
    "nfloat": (0.3, sp.nfloat),
    "pickle": (1, lambda e: pickle.loads(pickle.dumps(e))),
    "deepcopy": (0.3, copy.deepcopy),
    "adjoint twice": (0.5, lambda e: sp.adjoint(sp.adjoint(e))),
    "factor_terms": (0.5, sp.factor_terms),
    "factor": (0.2, sp.factor),
    "factor the scalars": (0.1, lambda e: ud.collect_operators(e, sp.factor)),
    "together": (0.3, sp.together),
    "powsimp": (0.3, sp.powsimp),
    "simplify": (0.1, sp.simplify),
    "trigsimp": (0.05, sp.trigsimp),
}
# Each is given the result and the values.
SUBSTITUTIONS = {
    "subs": (0.4, lambda e, values: e.subs(values)),
    "subs, simultaneous": (0.08, lambda e, values: e.subs(values, simultaneous=True)),
    "subs, NO": (0.12, lambda e, values: ud.NO(e.subs(values))),
    "subs, evalf": (0.08, lambda e, values: e.subs(values).evalf()),
    "subs, doit": (0.05, lambda e, values: e.subs(values).doit()),
}


def lambdified(expr, oracle):
    """The scalars through ``lambdify``, and the operators through the oracle."""
    terms = ud.coefficients(expr)
    symbols = sorted(sp.Tuple(*terms.values()).free_symbols, key=str)
    function = sp.lambdify(symbols, list(terms.values()))

    def matrix(values):
        numbers = [
            int(v) if s.is_integer else float(v) if s.is_real else complex(v)
            for s in symbols
            for v in [values[s]]
        ]
        try:
            with np.errstate(all="ignore"):
                scalars = function(*numbers)
        except ZeroDivisionError:
            raise Undefined from None
        parts = (c * oracle.matrix(word, values) for word, c in zip(terms, scalars, strict=True) if c != 0)
        return sum(parts, 0 * oracle.one)

    return matrix


def calls(expr, result, expected):
    """Each call's name and share, and a function that makes it and gives (got, wanted) as functions of the values."""
    oracle, space = result.family.oracle, result.family.space

    @cache  # many calls give the result back as it was
    def at(new, items):
        return oracle.matrix(new, dict(items))

    def matrix(new):
        return lambda values: at(new, tuple(values.items()))

    def derivative(values, at):
        return slope(lambda point: expected({**values, x: point}), float(at))

    def taylor(values):
        return expected({**values, x: 0}) + complex(values[x]) * derivative(values, 0)

    def in_a_root():
        series = expr.subs(x, sp.sqrt(root)).series(root, 0, 1).removeO()
        return matrix(series.subs(root, x**2).subs(abs(x), x)), taylor

    def limit():
        quotient = (expr.subs(x, sp.sqrt(root)) - expr.subs(x, 0)) / sp.sqrt(root)
        if (value := sp.limit(quotient, root, 0)).has(sp.Limit):
            raise NotImplementedError
        return matrix(value), lambda values: derivative(values, 0)

    def area(values):
        half = float(values[x]) / 2
        return half * sum(c * expected({**values, x: half * (1 + u)}) for u, c in zip(*GAUSS, strict=True))

    def to_numpy(values):
        return ud.to_numpy(expr, space, {**values, g: [1 / (2 + site) + 0.3j for site in range(6)]})

    for name, (share, rewrite) in REWRITES.items():
        yield name, share, lambda rewrite=rewrite: (matrix(rewrite(expr)), expected)
    for name, (share, put) in SUBSTITUTIONS.items():
        yield name, share, lambda put=put: (lambda values: oracle.matrix(put(expr, values), {}), expected)
    if space:
        yield "to_numpy", 0.12, lambda: (to_numpy, expected)
    if not expr.has(g):
        yield "lambdify", 0.4, lambda: (lambdified(expr, oracle), expected)
    if x in expr.free_symbols:
        yield "integrate", 0.3, lambda: (matrix(sp.integrate(expr, (x, 0, top)).subs(top, x)), area)
        yield "diff", 1, lambda: (matrix(expr.diff(x)), lambda values: derivative(values, values[x]))
        if any(power.base == x and not power.exp.is_Number for power in expr.atoms(sp.Pow)):
            return  # SymPy's series of the scalar x**k*exp(x) is O(x**2)
        yield "series", 0.6, lambda: (matrix(expr.series(x, 0, 2).removeO()), taylor)
        yield "series in a root", 0.25, in_a_root
        yield "limit", 0.3, limit


def outcomes(seed, start_call=lambda: None, values_a_call=VALUES_A_CALL):
    """(call, outcome, result, values) for each comparison of a random result. The outcome is "right" or why not."""
    random = Random(seed)
    result = some_result(random, random.choice(list(FAMILIES)))
    block, points = result.family.oracle.trusted, [some_values(random) for _ in range(VALUES_A_CALL)]
    known = cache(lambda items: result.expected(dict(items)))
    try:
        start_call()
        expr = result.compute()
    except (ud.NoClosedForm, TooSlow):
        yield "the result", "refused", result.text, None
        return
    except Exception as error:
        no_value = isinstance(error, ud.InvalidInput) and "No value is known" in str(error)
        yield "the result", "refused" if no_value else f"raises {error!r:.150}", result.text, None
        return
    for name, share, call in calls(expr, result, lambda values: known(tuple(values.items()))):
        if random.random() > share:
            continue
        try:
            start_call()
            got, wanted = call()
            for values in points[: values_a_call if name in REWRITES else max(values_a_call // 4, 1)]:
                yield name, compared(got, wanted, values, block), result.text, values
        except TooSlow:
            yield name, "slow", result.text, None
        except Exception as error:
            may_refuse = name.startswith(("series", "limit")) and isinstance(
                error, sp.PoleError | NotImplementedError
            )
            yield name, "refused" if may_refuse else f"raises {error!r:.150}", result.text, None


def compared(got, wanted, values, block):
    try:
        first, second = got(values)[block], wanted(values)[block]
    except (Undefined, ud.InvalidInput):
        if values[w] in (0, values[x]):
            return "0/0"
        raise
    if not np.isfinite(first).all() and values[w] in (0, values[x]):
        return "0/0"
    return "right" if abs(first - second).max() <= 1e-6 * (1 + abs(second).max()) else "wrong"


def main(seed, seconds, values_a_call=VALUES_A_CALL):
    def interrupt(*_):
        raise TooSlow

    signal.signal(signal.SIGVTALRM, interrupt)
    tally, cases, results, first = Counter(), Counter(), defaultdict(set), seed
    start_call = partial(signal.setitimer, signal.ITIMER_VIRTUAL, 0.8)
    while time.process_time() < seconds:
        reported = set()
        try:
            for name, outcome, text, values in outcomes(seed, start_call, values_a_call):
                tally[outcome.split()[0]] += 1
                for call in (name, f"from {text.partition('(')[0]}", "all") if outcome == "right" else ():
                    cases[call] += 1
                    results[call].add(text)
                if outcome.startswith(("wrong", "raises")) and outcome not in reported:
                    reported.add(outcome)
                    print(f"seed {seed}, {name}: {outcome}: {text} at {values}", flush=True)
        except (Exception, TooSlow) as error:
            tally["raises"] += 1
            print(f"seed {seed}: {error!r:.200}", flush=True)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        if (seed := seed + 1) % 25 == 0:
            print(f"seeds {first} to {seed - 1}: {dict(tally)}", flush=True)
    print(f"seeds {first} to {seed - 1}: {dict(tally)}")
    for call in sorted(cases):
        print(f"{call}: {len(results[call])} distinct results, {cases[call]} cases right")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
