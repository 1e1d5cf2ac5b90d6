"""Normal ordering beside pyBoLaNO and OpenFermion: ``python -m benchmarks.ordering``.

We take a SymPy expression in and give one out, with every cache cleared before each timing. OpenFermion works on its
own classes and builds no SymPy expression. On powers both peers order after each factor, which is their fastest way.
"""

import random
from functools import reduce
from operator import mul

import openfermion
import pybolano
import sympy as sp

import sympy_unidyn as ud

from .harness import clear_caches, report, timed

pybolano.mp_config["enable"] = False  # its worker processes cost more than they save on these jobs

# A job is a list of products, a product a list of sums, and a sum a list of (mode, is_creator).


def ours(mode, creator):
    return ud.boson("b", mode)[creator]


def theirs(mode, creator):
    return pybolano.ops(mode)[creator]


def open_fermion(mode, creator):
    return openfermion.BosonOperator(((mode, creator),))


def sums(product, ladder):
    return [reduce(lambda x, y: x + y, (ladder(*operator) for operator in factor)) for factor in product]


def as_ours(result):
    if isinstance(result, openfermion.BosonOperator):
        return [
            (sp.Mul(*(ours(*operator) for operator in word)), value) for word, value in result.terms.items()
        ]
    ladders = {theirs(mode, creator): ours(mode, creator) for mode in range(3) for creator in (0, 1)}
    return [(result.xreplace(ladders), 1)]


def compare(work, products, stepwise):
    inputs = [sp.Mul(*sums(product, ours)) for product in products]
    jobs = {}
    for name, ladder, order in [
        ("pyBoLaNO", theirs, lambda x: pybolano.normal_ordering(x.expand() if stepwise else x)),
        ("OpenFermion", open_fermion, openfermion.normal_ordered),
    ]:
        factors = [sums(product, ladder) for product in products]
        if stepwise:
            jobs[name] = lambda f=factors, order=order: [reduce(lambda x, y: order(x * y), one) for one in f]
        else:
            whole = [reduce(mul, one) for one in factors]
            jobs[name] = lambda whole=whole, order=order: [order(one) for one in whole]
    results = [ud.NO(expr) for expr in inputs]
    for name, job in jobs.items():
        for result, peer in zip(results, job(), strict=True):
            same = sp.Add(*(word * round(value) for word, value in as_ours(peer)))
            assert ud.NO(result - same) == 0, f"{name} disagrees on {work}"
    times = {name: timed(job, before=clear_caches) for name, job in jobs.items()}
    report(work, timed(lambda: [ud.NO(expr) for expr in inputs], 5, clear_caches), **times)


def main():
    rng = random.Random(0)
    monomials = [[[(rng.randrange(2), rng.randrange(2))] for _ in range(10)] for _ in range(200)]
    compare("200 random monomials, 10 operators, 2 modes", monomials, stepwise=False)
    compare("(a + a†)^20", [[[(0, 0), (0, 1)]] * 20], stepwise=True)
    six = [(mode, creator) for mode in range(3) for creator in (0, 1)]
    compare("sixth power of three modes' six operators", [[six] * 6], stepwise=True)
    a, ad = ud.boson()
    assert ud.coefficients((a + ad) ** 200)[1] == sp.factorial2(199)
    report("(a + a†)^200", timed(lambda: ud.NO((a + ad) ** 200), 1, clear_caches))


if __name__ == "__main__":
    main()
