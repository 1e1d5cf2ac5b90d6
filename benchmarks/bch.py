"""The BCH series beside Hofstätter's C program ``bch`` (github.com/HaraldHofstaetter/BCH).

Without ``--peer`` the baseline is Algorithm 1 of his paper, as this package implements it. The C program is
timed as a whole process with its output discarded and with all the threads it wants; ours includes building
the SymPy numbers. Results are compared before anything is timed.
"""

import argparse
import os
import subprocess
from pathlib import Path

import sympy as sp

import sympy_unidyn as ud

from .harness import report, timed


def run_peer(program: Path, *options: str, keep: bool = False) -> list[list[str]]:
    """The rows of the program's output. Its shared library is looked for beside it."""
    libraries = os.pathsep.join(filter(None, [str(program.parent), os.environ.get("LD_LIBRARY_PATH")]))
    output = subprocess.run(
        [program, *options],
        stdout=subprocess.PIPE if keep else subprocess.DEVNULL,
        env=os.environ | {"LD_LIBRARY_PATH": libraries},
        text=True,
        check=True,
    ).stdout
    return [line.split() for line in (output or "").splitlines()]


def read_table(rows: list[list[str]]) -> dict:
    return {tuple(map(int, row[:-1])): sp.Rational(row[-1]) for row in rows}


def by_algorithm_1(partitions: list) -> dict:
    return {parts: ud.bch_coeff(parts, method="hofstaetter") for parts in partitions}


def tables(peer: Path | None) -> None:
    if peer:
        options = ("N=30", "goldberg_coefficients=1")
        assert ud.bch_table(30) == read_table(run_peer(peer, *options, keep=True))
        report(
            "table to degree 30", timed(lambda: ud.bch_table(30)), C=timed(lambda: run_peer(peer, *options))
        )
    else:
        table = ud.bch_table(30)
        assert table == by_algorithm_1(list(table))
        baseline = timed(lambda: by_algorithm_1(list(table)), repeats=1)
        report("table to degree 30", timed(lambda: ud.bch_table(30)), algorithm_1=baseline)
    sample = dict(list(ud.bch_table(40).items())[::500])
    assert sample == by_algorithm_1(list(sample))
    report("table to degree 40", timed(lambda: ud.bch_table(40)))


def lyndon_basis(peer: Path | None, degree: int) -> None:
    peers = {}
    if peer:
        rows = run_peer(peer, f"N={degree}", "table_output=1", "print_foliage=1", keep=True)
        assert ud.bch_lyndon(degree) == {row[-2]: sp.Rational(row[-1]) for row in rows}
        peers["C"] = timed(lambda: run_peer(peer, f"N={degree}"))
    report(f"Lyndon basis to degree {degree}", timed(lambda: ud.bch_lyndon(degree)), **peers)


def long_words() -> None:
    word = [1, 2, 3, 4] * 40
    assert ud.bch_coeff(word) == ud.bch_coeff(word, method="hofstaetter")
    baseline = timed(lambda: ud.bch_coeff(word, method="hofstaetter"))
    report("word of 400 letters in 160 blocks", timed(lambda: ud.bch_coeff(word)), algorithm_1=baseline)
    report("word of 400 letters in 2 blocks", timed(lambda: ud.bch_coeff([200, 200])))


def rotations() -> None:
    spin = ud.spin("I")

    def rotation(*angles: sp.Expr) -> sp.Expr:
        return -sp.I * sum(angle * operator for angle, operator in zip(angles, spin, strict=True))

    def job(label: str, *exponents: sp.Expr) -> None:
        seconds = timed(lambda: ud.bch(*exponents, order=12), repeats=1)
        report(f"bch to order 12 on su(2), {label}", seconds)

    # One run each, since a second would find the terms of the first in the caches.
    x, y, z = sp.symbols("x y z")
    job("two angles", rotation(x, 0, 0), rotation(0, y, 0))
    job("three factors", rotation(x, 0, 0), rotation(0, y, 0), rotation(0, 0, z))
    job("six angles (11,292 terms)", rotation(*sp.symbols("p:3")), rotation(*sp.symbols("q:3")))


def references(folder: Path) -> None:
    def rows(name: str) -> list[list[str]]:
        return [line.split() for line in (folder / name).read_text().splitlines()]

    assert ud.bch_table(20) == read_table(rows("goldberg_20.tsv"))
    assert ud.bch_lyndon(14) == {word: sp.Rational(value) for word, value in rows("lyndon_14.tsv")}
    print("goldberg_20.tsv and lyndon_14.tsv agree")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path, help="the path of Hofstätter's program bch")
    parser.add_argument("--reference", type=Path, help="a folder with goldberg_20.tsv and lyndon_14.tsv")
    parser.add_argument("--lyndon-degree", type=int, default=20)
    arguments = parser.parse_args()
    peer = arguments.peer and arguments.peer.resolve()
    if arguments.reference:
        references(arguments.reference)
    rotations()
    long_words()
    tables(peer)
    lyndon_basis(peer, arguments.lyndon_degree)


if __name__ == "__main__":
    main()
