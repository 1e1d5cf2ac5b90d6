"""Run every quick benchmark, each in a fresh process: ``python -m benchmarks``."""

import subprocess
import sys

for name in (
    "ordering",
    "vev",
    "large.beside_peers",
    "large.scaling",
    "large.refusals",
    "evolve",
    "reached_states",
    "short_formulas",
    "effective",
    "lindblad",
    "spectra",
    "bch",
    "lattice",
    "lattice_models",
    "propagation",
):
    print(f"\n== {name}", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
