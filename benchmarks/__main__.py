"""Run every quick benchmark, each in a fresh process: ``python -m benchmarks``."""

import subprocess
import sys

for name in (
    "ordering",
    "vev",
    "evolve",
    "reached_states",
    "short_formulas",
    "effective",
    "lindblad",
    "bch",
    "lattice",
):
    print(f"\n== {name}", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
