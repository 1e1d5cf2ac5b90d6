import pytest

import sympy_unidyn as ud
from sympy_unidyn.lattice.engine import compiled_steps
from sympy_unidyn.lattice.engine.mapreduce import MapReduce
from tests.lattice.models import results
from tests.lattice.runs.directories import SQUARE


@pytest.fixture(scope="session")
def expected():
    return results(ud.nested_commutators(*SQUARE, 13))


@pytest.fixture(autouse=True)
def early_threads(monkeypatch):
    monkeypatch.setattr(compiled_steps, "LEAST_THREADED_SHARD", 0)


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr("os.fsync", lambda descriptor: None)  # for hundreds of tiny runs
    monkeypatch.setattr(compiled_steps, "budget_within", lambda *args, **keywords: 250_000)
    monkeypatch.setattr(compiled_steps, "LEAST_BUDGET", 120_000)


@pytest.fixture
def expanded(monkeypatch):
    """Receives the order and the pass of each source shard as it is expanded."""
    calls, real = [], MapReduce.map

    def recorded(job, shard):
        calls.append((job.plan.order, job.share.number))
        real(job, shard)

    monkeypatch.setattr(MapReduce, "map", recorded)
    return calls
