"""``signal`` on textbook problems: its CPU time and length, beside those of the evolved operator's ``expect``.

Every timing starts from empty caches, and every value is first checked against dense matrices.

    python -m benchmarks.reached_states
"""

from functools import partial
from time import process_time

import sympy as sp

import sympy_unidyn as ud
from benchmarks.harness import clear_caches
from tests.signals.signal_oracle import matrix_signal, written_out
from tests.signals.signal_problems import PROBLEMS, VALUES


def through_operators(steps, observable, state):
    return ud.expect(ud.evolve_sequence([(H, -time) for H, time in reversed(steps)], observable), state)


def measured(job, expected):
    """Seconds and operations, or None for the operations of a refusal."""
    clear_caches()
    start = process_time()
    try:
        value = job()
    except ud.UniDynError:
        return process_time() - start, None
    seconds = process_time() - start
    assert abs(complex(written_out(value, VALUES)) - expected) < 1e-7
    return seconds, sp.count_ops(value)


def main():
    print(f"{'problem':32}{'textbook':>9}{'signal':>18}{'expect(evolve)':>22}")
    rows = []
    for name, (*problem, textbook) in PROBLEMS.items():
        expected, length = matrix_signal(*problem, VALUES), sp.count_ops(textbook)
        results = [measured(partial(call, *problem), expected) for call in (ud.signal, through_operators)]
        cells = "".join(f"{'refused' if ops is None else ops:>11} {time:6.2f} s" for time, ops in results)
        print(f"{name:32}{length:9}{cells}", flush=True)
        rows.append([(time, ops is None, ops is not None and ops <= 2 * length) for time, ops in results])
    for label, column in zip(("signal", "expect(evolve)"), zip(*rows, strict=True), strict=True):
        times, refused, short = zip(*column, strict=True)
        print(
            f"{label}: {sum(short)} of {len(rows)} within twice the textbook's length, {sum(refused)} refused, "
            f"slowest {max(times):.2f} s"
        )


if __name__ == "__main__":
    main()
