"""How time grows with the answer: ``python -m benchmarks.large.scaling [JOB ...] [--long]``.

Each job runs at sizes whose answers differ about tenfold, with every cache cleared. The size of an answer is its
number of factors, since terms may grow longer too. The last column is the exponent p in time ~ size**p, where 1 is
linear. ``--long`` adds the sizes that take over ten seconds. ``beside_peers`` and the tests check these results.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from math import log
from random import Random

import sympy as sp

import sympy_unidyn as ud
from tests.dynamics.systems import double_quantum

from ..harness import chosen_jobs, clear_caches, timed
from .shared_inputs import bose_hubbard, pairs_under_sums

Job = Callable[[], object]


def fermions(count: int) -> tuple[tuple, tuple]:
    return tuple(zip(*(ud.fermion("c", j) for j in range(count)), strict=True))


def hubbard_square(sites: int) -> Job:
    c, cd = fermions(2 * sites)
    hopping = [-1.0 * cd[j] * c[j + step] for j in range(2 * sites) for step in (-2, 2 - 2 * sites)]
    repulsion = [4.0 * cd[j] * c[j] * cd[j + 1] * c[j + 1] for j in range(0, 2 * sites, 2)]
    return partial(ud.NO, sp.Add(*hopping, *repulsion) ** 2)


def two_body(orbitals: int, seed: int) -> sp.Expr:
    (c, cd), chance = fermions(orbitals), Random(seed)
    return sp.Add(*(sp.Mul(chance.gauss(0, 1), *word) for word in product(cd, cd, c, c)))


def heisenberg(sites: int) -> tuple[sp.Expr, sp.Expr]:
    """A chain of spins 1 with a symbol for each bond, and its staggered magnetization."""
    spins = [ud.spin("S", j, s=1) for j in range(sites)]
    couplings = sp.symbols(f"J:{sites - 1}")
    bonds = [sp.Mul(J, spins[j][k], spins[j + 1][k]) for j, J in enumerate(couplings) for k in range(3)]
    return sp.Add(*bonds), sp.Add(*((-1) ** j * spin[2] for j, spin in enumerate(spins)))


def dicke_square(atoms: int) -> Job:
    (a, ad), (g, w) = ud.boson(), sp.symbols("g w")
    terms = [g * (a + ad) * ud.pauli(j)[0] + w * ud.pauli(j)[2] for j in range(atoms)]
    return partial(ud.NO, sp.Add(ad * a, *terms) ** 2)


def pulses(spins: int) -> Job:
    return partial(ud.evolve_sequence, *double_quantum(spins)[:2])


# name: (what the size counts, the job of a size, the sizes, more sizes for --long)
JOBS: dict[str, tuple[str, Callable[[int], Job], tuple, tuple]] = {
    "hubbard_square": ("sites", hubbard_square, (16, 50), (160,)),
    "two_body": ("orbitals", lambda n: partial(ud.NO, two_body(n, 1)), (8, 14), ()),
    "two_body_commutator": (
        "orbitals",
        lambda n: partial(ud.commutator, ud.NO(two_body(n, 1)), ud.NO(two_body(n, 2))),
        (8, 11),
        (),
    ),
    "pulses": ("spins", pulses, (11, 14), (17,)),
    "lyndon": ("letters", lambda n: partial(ud.bch_lyndon, n), (20, 24), ()),
    "chain_commutator": (
        "modes",
        lambda n: partial(ud.commutator, *bose_hubbard(n)),
        (1000, 10_000),
        (100_000,),
    ),
    "pairs_under_sums": ("pairs", lambda n: partial(ud.vev, pairs_under_sums(n)[0]), (7, 8), (9,)),
    "spin_commutator": ("spins", lambda n: partial(ud.commutator, *heisenberg(n)), (500, 5000), ()),
    "dicke_square": ("atoms", dicke_square, (30, 95), ()),
    "adjoint": ("modes", lambda n: partial(ud.dagger, bose_hubbard(n)[0]), (500, 5000), ()),
}


def factors(answer: object) -> int:
    if isinstance(answer, dict):
        return sum(map(len, answer))
    return sum(len(term.args) for term in answer.args)


def measured(job: Job) -> tuple[int, float]:
    """The size of the answer and the time, which is the best of three if it is short."""
    answers = []
    seconds = timed(lambda: answers.append(job()), 1, clear_caches)
    size = factors(answers.pop())
    return size, min(seconds, timed(job, 2, clear_caches)) if seconds < 1 else seconds


def main() -> None:
    names, long = chosen_jobs(__doc__, JOBS, "add the largest sizes")
    for name in names:
        unit, job_of, sizes, long_sizes = JOBS[name]
        before = None
        for count in sizes + long_sizes * long:
            size, seconds = measured(job_of(count))
            growth = f"{log(seconds / before[1]) / log(size / before[0]):6.2f}" if before else ""
            print(f"{name:20}{count:8,} {unit:9}{size:12,} factors{seconds:8.3f} s{growth}", flush=True)
            before = size, seconds


if __name__ == "__main__":
    main()
