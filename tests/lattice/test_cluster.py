import os
import signal
from pathlib import Path

import pytest

import sympy_unidyn as ud
from sympy_unidyn.lattice.engine import compiled_steps as compiled_engine
from sympy_unidyn.lattice.storage import store
from tests.lattice.models import ising, mixed_field_chain, results

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    compiled_engine.load_kernels()  # so that the workers find them cached
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_cluster_gives_the_same_results(client, tmp_path, monkeypatch):
    monkeypatch.setattr("sympy_unidyn.lattice.engine.sweep.CHECKPOINT_SECONDS", 0.2)
    expected = ud.nested_commutators(*ising(2), 11)
    r = ud.nested_commutators(*ising(2), 10, client=client, directory=tmp_path, memory_limit="1GB")
    assert r[8] == expected[8]
    assert results(ud.nested_commutators(*ising(2), 11, directory=tmp_path)) == results(expected)
    assert not list(tmp_path.glob("spill-*"))


def test_a_local_cluster_needs_no_directory(client):
    assert ud.moments(*mixed_field_chain(), 12, client=client) == ud.moments(*mixed_field_chain(), 12)
    assert results(ud.nested_commutators(*ising(3), 6, client=client)) == results(
        ud.nested_commutators(*ising(3), 6)
    )


def test_a_worker_names_a_damaged_file(client, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "CHECKED_ON_OPENING", 0)
    ud.nested_commutators(*ising(2), 9, client=client, directory=tmp_path)
    victim = next(tmp_path.glob("order-0009-*"))
    victim.write_bytes(bytes(victim.stat().st_size))
    with pytest.raises(store.StorageError, match=f"{victim} is damaged"):
        ud.moments(*ising(2), 10, client=client, directory=tmp_path)


def test_a_worker_that_cannot_see_the_directory(client, tmp_path, monkeypatch):
    real = client.submit
    monkeypatch.setattr(
        client, "submit", lambda f, probe, *args, **kw: real(f, tmp_path / "absent", *args, **kw)
    )
    with pytest.raises(store.StorageError, match=f"does not see {tmp_path}"):
        ud.moments(*ising(2), 10, client=client, directory=tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_a_worker_killed_in_the_middle_of_a_step(client, tmp_path):
    def arm(marker):
        """The worker dies once it has written the first run of a task in step 12."""
        from sympy_unidyn.lattice.engine.mapreduce import Bucket, MapReduce

        real = MapReduce.spill_all

        def dying(job):
            if job.plan.order < 12:
                return real(job)
            Bucket.write_run(next(iter(job.buckets.values()))[0])
            Path(marker).touch()
            os.kill(os.getpid(), signal.SIGKILL)

        MapReduce.spill_all = dying

    client.run(arm, tmp_path / "died", workers=list(client.nthreads())[:1])
    r = ud.nested_commutators(*ising(2), 13, client=client, directory=tmp_path / "run")
    assert (tmp_path / "died").exists()
    assert results(r) == results(ud.nested_commutators(*ising(2), 13))
    assert store.damaged_files(tmp_path / "run") == []
    assert not list(tmp_path.glob("run/spill-*"))
