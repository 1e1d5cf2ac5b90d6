"""Module paths that pickles of earlier releases name, and that no longer exist.

A pickle imports a module and takes a name from it. The finder here answers for those modules alone, after Python's
own finders have failed. A name whose module still exists must stay importable from it.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# Released module: {today's module: the names that went there}.
MOVED = {
    "algebra.expectation": {"states": "expect normalized_trace vev"},
    "algebra.local_states": {"states": "Bloch Coherent Fock Level Thermal"},
    "dynamics.problem": {"flows.evolution_input": "ClosedFormTooLarge"},
    "dynamics.root_sums": {"spectral.root_sums": "ExpRootSum PolynomialRoot"},
    "lattice.blocks": {"lattice.storage.blocks": "Damaged StorageError"},
    "lattice.roots": {"lattice.recursion.roots": "SquareRoot"},
    "lie.coefficients": {"lie": "bch_coeff bch_denominator bch_lyndon bch_table"},
    "lindblad.hierarchy": {"lindblad.equations.hierarchy": "HierarchyNotClosed UnknownMoment"},
    "lindblad.integration": {"lindblad.solving.integration": "IntegrationError"},
    "lindblad.residues": {"released_root_sum": "SumOverRoots"},
}
_PREFIX = f"{__package__}."


class _ReleasedModules(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.startswith(_PREFIX) and name[len(_PREFIX) :] in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        for home, names in MOVED[module.__name__[len(_PREFIX) :]].items():
            source = import_module(_PREFIX + home)
            vars(module).update({name: getattr(source, name) for name in names.split()})


def install() -> None:
    sys.meta_path.append(_ReleasedModules())
