"""Spectra beside QuTiP, and the solvers beside SciPy's methods: ``python -m benchmarks.spectra``.

Times are CPU seconds from the Hamiltonian to the result, with empty caches and without imports. ``--all`` also runs
the SciPy methods that are far too slow for a set.
"""

import argparse
from collections.abc import Callable
from functools import partial
from importlib import import_module
from time import process_time
from typing import TypeVar

import numpy as np
import qutip
import sympy as sp

import sympy_unidyn as ud
from sympy_unidyn.lindblad.moments import MomentEquations

from .harness import clear_caches, report

T = TypeVar("T")

i, N = sp.symbols("i N", integer=True)
g, kappa, Gamma, R, Omega, w = sp.symbols("g kappa Gamma R Omega w", positive=True)
a, ad = ud.boson()
LASER = {g: 1, kappa: 1, Gamma: 0.25, R: 4}
FREQUENCIES = np.linspace(-8, 8, 1000)


def clocked(job: Callable[[], T], cold: bool = True) -> tuple[float, T]:
    if cold:
        clear_caches()
    start = process_time()
    result = job()
    return process_time() - start, result


def laser(count: sp.Expr | int, symmetric: bool = False) -> MomentEquations:
    s = ud.transitions("s", "ge", i)
    atoms = (i, 1, count)
    H = g * sp.Sum(ad * s("g", "e") + a * s("e", "g"), atoms)
    D = [[kappa, a], [Gamma, s("g", "e"), atoms], [R, s("e", "g"), atoms]]
    charge = ad * a + sp.Sum(s("e", "e"), atoms) if symmetric else None
    return ud.moment_equations(H, D, [ad * a], order=2, symmetry=charge)


def fluorescence() -> tuple[MomentEquations, sp.Expr, sp.Expr]:
    s = ud.transitions("s", "ge")
    up, down = s("e", "g"), s("g", "e")
    return ud.moment_equations(Omega * (up + down) / 2, [[Gamma, down]], [up * down]), up, down


def beside_qutip(
    work: str, ours: Callable[[], np.ndarray], H: qutip.Qobj, jumps: list, B: qutip.Qobj
) -> None:
    """QuTiP's spectrum holds the mean field as a pole at 0, which these frequencies miss."""
    time, values = clocked(ours)
    peer, expected = clocked(lambda: qutip.spectrum(H, FREQUENCIES, jumps, B.dag(), B))
    error = abs(values - expected).max() / expected.max()
    assert error < 1e-3, error
    report(f"{work} (equal to {error:.0e})", time, QuTiP=peer)


def spectra() -> None:
    def mollow(params: dict, omega: object) -> sp.Expr:
        system, up, down = fluorescence()
        return system.steady_state(params).spectrum(up, down, omega)

    time, formula = clocked(lambda: mollow({}, w))
    assert formula.subs({Omega: 4, Gamma: 1, w: 0}) == sp.Rational(4096, 3993)
    report("the Mollow spectrum as a formula", time)
    q = qutip.destroy(2)
    values = {Omega: 4.0, Gamma: 1.0}
    beside_qutip("  at 1,000 frequencies", lambda: mollow(values, FREQUENCIES), 2 * (q + q.dag()), [q], q)

    def amplifier() -> np.ndarray:
        system = ud.moment_equations(0.3 * ad * a + 0.2 * (a**2 + ad**2), [[1, a]], [ad * a])
        return system.steady_state().spectrum(ad, a, FREQUENCIES)

    q = qutip.destroy(18)  # 16 levels miss the tolerance
    H = 0.3 * q.dag() * q + 0.2 * (q**2 + q.dag() ** 2)
    beside_qutip("spectrum of a parametric amplifier", amplifier, H, [q], q)

    def superradiance() -> np.ndarray:
        params = {N: 200_000, g: 1e-4, kappa: 1, Gamma: 1e-7, R: 1e-3}
        return laser(N, symmetric=True).steady_state(params).spectrum(ad, a, FREQUENCIES * 1e-7)

    report("laser of 200,000 atoms, to a 1,000-point spectrum", clocked(superradiance)[0])


def steady_states() -> None:
    time, photons = clocked(lambda: laser(20).steady_state(LASER)[ad * a])
    assert np.isclose(photons, laser(N).steady_state(LASER | {N: 20})[ad * a], rtol=1e-9)
    report("steady state of 20 explicit atoms", time)
    params = {N: 200_000, g: 1e-4, kappa: 1, Gamma: 1e-7, R: np.logspace(-8, 0, 200)}
    report("sweep of the laser over 200 pump rates", clocked(lambda: laser(N, True).steady_state(params))[0])

    def cooling() -> float:
        b, bd = ud.boson("b")
        H = 10 * ad * a + bd * b + 0.0125 * ad * a * (b + bd) + 200 * (a + ad)
        system = ud.moment_equations(H, [[20, a]], [bd * b], order=2)
        return system.steady_state(initial={b: ud.Thermal(4e6)})[bd * b]

    time, phonons = clocked(cooling)
    assert abs(phonons - 10.870294) < 1e-6
    report("optomechanical cooling", time)

    def refused() -> bool:
        try:
            laser(200)
        except ud.LimitExceeded:
            return True
        return False

    time, was_refused = clocked(refused)
    assert was_refused
    report("refusal of 200 explicit atoms", time)


def methods(everything: bool) -> None:
    """The default of ``solve`` beside each named method, on the same equations and tolerances: the best of three."""
    ground, times = (
        {ud.transitions("s", "ge", sp.Wild("j"))("g", "g"): ud.Level("g")},
        np.linspace(0, 30, 301),
    )
    many, explicit, implicit = laser(N), ["DOP853", "RK45"], ["LSODA", "BDF", "Radau"]
    for work, system, params, quick, slow in [
        ("30 explicit atoms", laser(30), LASER, explicit, implicit),
        ("10 explicit atoms, stiff", laser(10), LASER | {kappa: 1e4, g: 100}, implicit, explicit),
        ("N atoms", many, LASER | {N: 30}, explicit + implicit, []),
        ("N atoms, stiff", many, LASER | {N: 30, kappa: 1e4, g: 100}, implicit, explicit),
    ]:
        runs = {}
        for method in [None, *quick, *slow * everything]:
            job = partial(system.solve, times, ground, params, method=method)
            tries = [clocked(job, cold=False) for _ in range(1 if method in slow else 3)]
            runs[method] = min(time for time, _ in tries), tries[0][1][ad * a]
        time, values = runs.pop(None)
        assert all(np.allclose(values, other, rtol=1e-6) for _, other in runs.values())
        report(f"solve, {work}", time, **{str(method): run[0] for method, run in runs.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="also time the methods that do not suit a set")
    options = parser.parse_args()
    for module in "solving.sweeps", "correlations.on_grids":
        import_module(f"sympy_unidyn.lindblad.{module}")
    spectra()
    steady_states()
    methods(options.all)


if __name__ == "__main__":
    main()
