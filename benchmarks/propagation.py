"""``propagate`` on the square-lattice transverse-field Ising model, beside monoprop at equal error.

    python -m benchmarks.propagation [--search]

The curve is ⟨Z⟩ after a quench from all spins up, under H = Σ ZZ + 3.044382 Σ X, at times 0.04 apart. Its error is
the greatest distance from a much finer run of ours, and monoprop must come as close to that same curve. monoprop has
11 × 11 sites and second-order Trotter steps. It gets its cheapest setting that meets the error; ``--search`` prints
the ladders from which the settings were taken. Each run has a fresh process and two threads. Its memory is the rise of
the peak over what the process holds after a tiny job.
"""

import argparse
import json
import os
import subprocess
import sys
from time import perf_counter, process_time
from typing import NamedTuple

import numpy as np

FIELD, EDGE, SPACING = 3.044382, 11, 0.04


class Case(NamedTuple):
    """Thresholds and cutoffs are given as -log2."""

    points: int
    error: float
    reference: int
    threshold: int
    cutoff: int
    substeps: int


CASES = Case(10, 1e-3, 18, 13, 22, 4), Case(15, 1e-2, 13, 9, 18, 1)


def ours(points: int, threshold: int) -> tuple[list[float], int, float]:
    import sympy as sp

    import sympy_unidyn as ud

    X, _, Z = ud.pauli(0, 0)
    H = ud.LatticeSum(Z * ud.pauli(1, 0)[2] + Z * ud.pauli(0, 1)[2] + FIELD * X)
    up = {ud.pauli(sp.Wild("j"), sp.Wild("k"))[2]: ud.Bloch(0, 0, 1)}
    times = SPACING * np.arange(1, points + 1)
    curve = ud.propagate(H, Z, times, up, threshold=2.0**-threshold, workers=2, progress=False)
    return curve.values.tolist(), curve.strings, curve.error.max()


def theirs(points: int, cutoff: int, substeps: int) -> tuple[list[float], int, float]:
    """The outer half steps are those of ZZ, which commute with Z and with the state, so they merge into whole ones."""
    from monoprop import Circuit, ExpGate, Pauli, PauliOperator, PauliPropagator

    size, step = EDGE**2, SPACING / substeps
    bonds = [(n, n + 1) for n in range(size) if (n + 1) % EDGE] + [(n, n + EDGE) for n in range(size - EDGE)]
    terms = [Pauli("X", n) for n in range(size)] + [Pauli("ZZ", bond) for bond in bonds]
    gates = [ExpGate(PauliOperator({term: 1.0}, num_qubits=size)) for term in terms]
    circuit = Circuit(gates=gates, system_size=size, parameters=[-FIELD * step] * size + [-step] * len(bonds))
    observable = PauliOperator({Pauli("Z", size // 2): 1.0}, num_qubits=size)
    propagator, values = PauliPropagator(observable, [], cutoff=size, lower_atol=2.0**-cutoff), []
    for _ in range(points):
        for _ in range(substeps):
            propagator.propagate(circuit)
        values.append(propagator.expectation_value())
    return values, propagator.size(), 0.0


def peak() -> int:
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def measure_here(name: str, *setting: int) -> dict:
    import psutil

    program = {"ours": ours, "monoprop": theirs}[name]
    program(2, 7, *setting[2:])
    before, start, cpu = psutil.Process().memory_info().rss, perf_counter(), process_time()
    values, terms, estimate = program(*setting)
    times = {"seconds": perf_counter() - start, "cpu": process_time() - cpu}
    return {
        "values": values,
        "terms": terms,
        "estimate": estimate,
        "rise": peak() - before,
        "peak": peak(),
        **times,
    }


def measured(*job: object, reference: dict | None = None) -> dict:
    """Run one job in a process of its own, and print it."""
    command = [sys.executable, "-m", __spec__.name, "--job", json.dumps(job)]
    environment = os.environ | {"monoprop_NUM_THREADS": "2"}
    run = json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)
    run["error"] = abs(np.subtract(run["values"], (reference or run)["values"])).max()
    print(
        f"  {job[0] if reference else 'reference'} {job[2:]}: {run['seconds']:.3g} s ({run['cpu']:.3g} s of CPU), "
        f"{run['rise'] / 1e6:.0f} MB more ({run['peak'] / 1e6:.0f} MB in all), {run['terms']:,} terms"
        + f", error {run['error']:.1e}" * bool(reference)
        + f", estimated error {run['estimate']:.1e}" * bool(run["estimate"]),
        flush=True,
    )
    return run


def search(case: Case, reference: dict) -> None:
    """Each ladder ends where it meets the error, or after a run of 20 s of CPU."""
    ladders = [[("ours", case.points, n) for n in range(7, 17)]]
    ladders += [[("monoprop", case.points, n, substeps) for n in range(14, 24)] for substeps in (1, 2, 3, 4)]
    for ladder in ladders:
        for job in ladder:
            run = measured(*job, reference=reference)
            if run["error"] <= case.error or run["cpu"] > 20:
                break


def compare(case: Case, reference: dict) -> None:
    own = measured("ours", case.points, case.threshold, reference=reference)
    peer = measured("monoprop", case.points, case.cutoff, case.substeps, reference=reference)
    if max(own["error"], peer["error"]) > case.error:
        sys.exit("a run misses the error")
    print(
        f"  {peer['seconds'] / own['seconds']:.2g} times as fast, in {own['rise'] / peer['rise']:.2g} of the memory"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--search", action="store_true", help="try ladders of settings, which takes minutes")
    parser.add_argument("--job", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        return print(json.dumps(measure_here(*json.loads(options.job))))
    for case in CASES:
        print(f"to t = {case.points * SPACING:g}, within {case.error:g}")
        (search if options.search else compare)(case, measured("ours", case.points, case.reference))


if __name__ == "__main__":
    main()
