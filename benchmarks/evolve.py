"""``evolve`` beside what a SymPy user does today: ``Matrix.exp``, two products and ``simplify``.

Every timing starts from empty caches. The baseline gets real symbols, which it needs to simplify at all, and runs
in a child process so that it can be stopped at the cap. The systems are those of the tests.

    python -m benchmarks.evolve [--cap SECONDS] [--spins N]
"""

import argparse
import multiprocessing
from time import perf_counter

import numpy as np
import sympy as sp

import sympy_unidyn as ud
from benchmarks.harness import clear_caches, report, timed
from tests.dynamics.systems import (
    TEXTBOOK,
    A,
    D,
    I,
    J,
    K,
    P,
    Q,
    S,
    a,
    ad,
    assert_evolves,
    double_quantum,
    g,
    q,
    random_values,
    t,
    w,
)

OSCILLATOR, SPIN, MODE = w * (ad * a + a * ad) / 2, {A.z: 3}, {a: (40, 3)}
ROTATIONS = [
    (w * A.z, A.x, SPIN),
    (w * A.x, A.z, SPIN),
    (w * A.z, A.p, SPIN),
    (J * A.z * S.z, A.x, {**SPIN, S.z: None}),
    (D * A.z + w * A.x, A.z, SPIN),
    (OSCILLATOR, a, MODE),
    (OSCILLATOR, Q, MODE),
    (g * P, Q, MODE),
    (g * Q, P, MODE),
]


def checked_time(steps, rho, space, repeats=3):
    assert_evolves(ud.evolve_sequence(steps, rho), steps, rho, space, seeds=(2,), fixed={t: 0.3})
    return timed(lambda: ud.evolve_sequence(steps, rho), repeats, clear_caches)


def _baseline(H, rho, space, connection):
    real = {symbol: sp.Symbol(symbol.name, real=True) for symbol in H.free_symbols | {t}}
    hamiltonian, matrix = (ud.to_matrix(x, space).subs(real) for x in (H, rho))
    clear_caches()
    start = perf_counter()
    propagator = (-sp.I * real[t] * hamiltonian).exp()
    result = sp.simplify(propagator * matrix * propagator.subs(real[t], -real[t]))
    seconds = perf_counter() - start
    values = {real[symbol]: value for symbol, value in random_values(real, 2).items()}
    connection.send((seconds, np.array(result.subs(values).evalf(), complex)))


def baseline(H, rho, space, cap):
    """The time of the matrix route, or None past the cap."""
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.Process(target=_baseline, args=(H, rho, space, theirs))
    child.start()
    theirs.close()
    answer = ours.recv() if ours.poll(cap + 1) else None
    child.terminate()
    child.join()
    if answer is not None:
        expected = ud.to_numpy(ud.evolve(H, t, rho), space, random_values(H.free_symbols | {t}, 2))
        assert np.allclose(answer[1], expected)
    return answer and answer[0]


def refusal():
    try:
        ud.evolve(P**2 / 2 + Q**4 / 4, t, Q)
    except ud.NoClosedForm:
        return
    raise AssertionError("The Duffing oscillator has no closed form")


def phased_sequence():
    def pulse(name):
        phase = sp.Symbol(name)
        return sum(sp.cos(phase) * s.x + sp.sin(phase) * s.y for s in (I, S, K))

    offsets = sum(sp.Symbol(f"w{j}") * s.z for j, s in enumerate((I, S, K)))
    H = offsets + J * I.z * S.z + g * I.z * K.z + q * S.z * K.z
    steps = [(pulse("phi1"), sp.pi / 2), (H, t), (pulse("phi2"), sp.pi), (H, t), (pulse("phi3"), sp.pi / 2)]
    return steps, I.z + S.z + K.z, {I.z: None, S.z: None, K.z: None}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cap", type=float, default=20, help="seconds allowed to each baseline")
    parser.add_argument("--spins", type=int, default=14, help="spins in the largest double-quantum sequence")
    options = parser.parse_args()
    for number, (H, rho, space) in enumerate(ROTATIONS, 1):
        report(f"UniDyn rotation {number}", checked_time([(H, t)], rho, space))
    for name, (H, operators, space) in TEXTBOOK.items():
        report(f"{name}, slowest operator", max(checked_time([(H, t)], rho, space, 1) for rho in operators))
    for name in ("AB pair", "cross polarisation"):
        H, (rho, *_), space = TEXTBOOK[name]
        seconds = baseline(H, rho, space, options.cap)
        peer = {"Matrix.exp": seconds} if seconds else {"Matrix.exp, stopped after": options.cap}
        report(f"{name}, {rho}", checked_time([(H, t)], rho, space), **peer)
    report("Duffing oscillator, refused", timed(refusal, 3, clear_caches))
    report("double quantum, 3 spins with offsets and phases", checked_time(*phased_sequence(), repeats=1))
    checked_time(*double_quantum(6), repeats=1)
    for count in (9, options.spins):
        steps, rho, _ = double_quantum(count)
        clear_caches()
        start = perf_counter()
        terms = len(ud.evolve_sequence(steps, rho).args)
        seconds = perf_counter() - start
        assert terms == 2 ** (count - 1)
        report(f"double quantum, {count} spins, {terms} terms", seconds)


if __name__ == "__main__":
    main()
