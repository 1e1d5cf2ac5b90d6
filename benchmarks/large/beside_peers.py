"""Large jobs, each beside its peer: ``python -m benchmarks.large.beside_peers [JOB ...] [--long]``.

We take a SymPy expression in and give one out, with every cache cleared before each timing. OpenFermion works on its
own classes, and does not order its input again when it multiplies. Results are compared before anything is timed.
"""

import subprocess
import sys
from collections.abc import Callable

import numpy as np
import openfermion
import sympy as sp

import sympy_unidyn as ud
from tests.dynamics.systems import assert_evolves, double_quantum

from ..harness import chosen_jobs, clear_caches, report, timed
from .shared_inputs import bose_hubbard, pairs_under_sums


def as_ours(operator: openfermion.FermionOperator | openfermion.QubitOperator) -> sp.Expr:
    def letter(site: int, action: int | str) -> sp.Expr:
        return (
            ud.pauli(site)["XYZ".index(action)] if isinstance(action, str) else ud.fermion("c", site)[action]
        )

    def number(value: complex) -> sp.Expr:
        return sp.sympify(value if value.imag else value.real)

    letters = {pair: letter(*pair) for pair in {pair for word in operator.terms for pair in word}}
    return sp.Add(*(sp.Mul(number(x), *map(letters.get, word)) for word, x in operator.terms.items()))


def assert_equal(result: sp.Expr, expected: openfermion.FermionOperator | openfermion.QubitOperator) -> None:
    """Compare coefficients. OpenFermion's own ordering turns our words into its words."""
    kind, terms = type(expected), {}
    for word, value in ud.coefficients(result).items():
        letters = [(x.site.index[0], x.generator) for x in sp.Mul.make_args(word) if x != 1]
        terms[tuple((site, {"+": 1, "-": 0}.get(name, name.upper())) for site, name in letters)] = complex(
            value
        )
    ours = kind()
    ours.terms = terms
    difference = (ours if kind is openfermion.QubitOperator else openfermion.normal_ordered(ours)) - expected
    assert max(map(abs, difference.terms.values()), default=0) < 1e-7


def beside_openfermion(work: str, ours: Callable, theirs: Callable, repeats: int = 5) -> None:
    results = []
    peer = timed(lambda: results.append(theirs()), repeats)
    assert_equal(ours(), results[0])
    results.clear()
    report(work, timed(ours, max(repeats, 3), clear_caches), OpenFermion=peer)


def two_body(orbitals: int, seed: int, real: bool = True) -> openfermion.FermionOperator:
    return openfermion.get_fermion_operator(
        openfermion.random_interaction_operator(orbitals, real=real, seed=seed)
    )


def hubbard(long: bool) -> None:
    for side in (3, 5):
        H = openfermion.fermi_hubbard(side, side, tunneling=1.0, coulomb=4.0)
        square = as_ours(H) ** 2
        beside_openfermion(
            f"square of the {side}x{side} Hubbard Hamiltonian",
            lambda square=square: ud.NO(square),
            lambda H=H: openfermion.normal_ordered(H * H),
        )


def ordering(long: bool) -> None:
    for real in (True, False):
        H = two_body(8, 1, real)
        expr = as_ours(H)
        beside_openfermion(
            f"NO of a random {'real' if real else 'complex'} two-body Hamiltonian on 8 orbitals",
            lambda expr=expr: ud.NO(expr),
            lambda H=H: openfermion.normal_ordered(H),
        )


def commutators(long: bool) -> None:
    for real in (True, False) if long else (True,):
        A, B = (openfermion.normal_ordered(two_body(8, seed, real)) for seed in (1, 2))
        pair = as_ours(A), as_ours(B)
        beside_openfermion(
            f"commutator of two {'real' if real else 'complex'} ones",
            lambda pair=pair: ud.commutator(*pair),
            lambda A=A, B=B: openfermion.normal_ordered(openfermion.commutator(A, B)),
            repeats=1,
        )
    P, Q = (openfermion.jordan_wigner(two_body(6, seed)) for seed in (1, 2))
    strings = as_ours(P), as_ours(Q)
    beside_openfermion(
        "the same as Pauli strings, on 6 orbitals",
        lambda: ud.commutator(*strings),
        lambda: openfermion.commutator(P, Q),
        repeats=1,
    )


def rebuild(expr: sp.Expr) -> sp.Expr:
    """What SymPy needs to write a sum of products whose factors it is given."""
    return sp.Add(*(sp.Mul(*term.args) for term in expr.args))


def pulses(long: bool) -> None:
    steps, rho, space = double_quantum(6)
    assert_evolves(ud.evolve_sequence(steps, rho), steps, rho, space, seeds=(2,))
    for count in (14, 16) if long else (14,):
        steps, rho, _ = double_quantum(count)
        results = []
        ours = timed(
            lambda s=steps, r=rho, out=results: out.append(ud.evolve_sequence(s, r)), 1, clear_caches
        )
        peer = timed(lambda out=results: out.append(rebuild(out[0])), 1, clear_caches)
        assert results[0] == results[1] and len(results[0].args) == 2 ** (count - 1)
        report(f"double quantum, {count} spins", ours, **{"Add and Mul rebuild the answer": peer})


def chain(long: bool, modes: int = 10_000) -> None:
    H, A = bose_hubbard(modes)
    J, U = sp.symbols("J U")
    b, bd = zip(*(ud.boson("b", site) for site in range(modes)), strict=True)
    by_hand = [(-4 * J, b[j], b[j + 1]) for j in range(modes - 1)]
    by_hand += [term for j in range(modes) for term in ((-4 * U, bd[j], b[j] ** 3), (-4 * U, b[j] ** 2))]
    results = []
    peer = timed(lambda: results.append(sp.Add(*(sp.Mul(*term) for term in by_hand))), 1, clear_caches)
    assert ud.commutator(H, A) == results.pop()
    ours = timed(lambda: ud.commutator(H, A), 2, clear_caches)
    report(
        f"commutator of a chain of {modes:,} modes with a sum", ours, **{"Add and Mul write the answer": peer}
    )


def indexed(long: bool, pairs: int = 8) -> None:
    f, p = sp.Function("f"), sp.symbols(f"p:{pairs}")
    summed, bare = pairs_under_sums(pairs)
    results = []
    ours = timed(lambda: results.append(ud.vev(summed)), 1, clear_caches)
    terms = results.pop().args
    assert (
        len({x.args for x in terms if x.func == f and set(x.args) == set(p)})
        == len(terms)
        == sp.factorial(pairs)
    )
    del terms
    peer = timed(lambda: ud.vev(bare), 1, clear_caches)
    report(f"{pairs} indexed pairs under a Sum over all {pairs}", ours, **{"without the sums": peer})


STAGES = """
from time import perf_counter
import sympy
for statement in {!r}:
    start = perf_counter()
    exec(statement)
    print(perf_counter() - start)
"""


def in_fresh_process(*statements: str) -> np.ndarray:
    """The best time of each statement in three processes that have imported SymPy."""
    command = [sys.executable, "-c", STAGES.format(statements)]
    return np.min([list(map(float, subprocess.check_output(command).split())) for _ in range(3)], axis=0)


def importing(long: bool) -> None:
    bare, first = in_fresh_process("import sympy_unidyn as ud", "a, ad = ud.boson(); ud.NO(a*ad)")
    (quantum,), (everything,) = map(
        in_fresh_process, ("import sympy.physics.quantum", "from sympy_unidyn import *")
    )
    report("import sympy_unidyn, after SymPy", bare)
    report("  then the first operator and NO", first, **{"import sympy.physics.quantum": quantum})
    report("from sympy_unidyn import *", everything)


JOBS = {job.__name__: job for job in (hubbard, ordering, commutators, pulses, chain, indexed, importing)}


def main() -> None:
    names, long = chosen_jobs(__doc__, JOBS, "add 16 spins and the complex commutator")
    for name in names:
        JOBS[name](long)


if __name__ == "__main__":
    main()
