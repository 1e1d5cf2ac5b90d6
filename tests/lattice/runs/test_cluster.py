import os
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest

import sympy_unidyn as ud
from sympy_unidyn.lattice.engine import compiled_steps as compiled_engine
from sympy_unidyn.lattice.storage import store
from tests.lattice.models import hubbard, ising, mixed_field_chain, results

distributed = pytest.importorskip("distributed")
Cluster = pytest.importorskip("sympy_unidyn.lattice.engine.cluster").Cluster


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


def test_fermions_on_a_cluster(client, tmp_path):
    H, A = hubbard(2)
    expected = ud.moments(H, A, 5)
    assert ud.moments(H, A, 5, client=client, directory=tmp_path) == expected


def test_a_local_cluster_needs_no_directory(client):
    assert ud.moments(*mixed_field_chain(), 12, client=client) == ud.moments(*mixed_field_chain(), 12)
    assert results(ud.nested_commutators(*ising(3), 6, client=client)) == results(
        ud.nested_commutators(*ising(3), 6)
    )


def test_a_worker_names_a_damaged_file(client, tmp_path, monkeypatch):
    ud.nested_commutators(*ising(2), 9, client=client, directory=tmp_path)
    victim, real = next(tmp_path.glob("order-0009-*")), store.Store.records
    harm = lambda: victim.write_bytes(bytes(victim.stat().st_size))  # noqa: E731
    monkeypatch.setattr(store.Store, "records", lambda self: (real(self), harm())[0])
    with pytest.raises(store.StorageError, match=f"{victim} is damaged"):
        ud.moments(*ising(2), 10, client=client, directory=tmp_path)


def test_every_task_checks_that_it_sees_the_directory(client, tmp_path, monkeypatch):
    real = Cluster.map
    monkeypatch.setattr(Cluster, "map", lambda self, *work: (self.close(), real(self, *work))[1])
    with pytest.raises(store.StorageError, match=f"does not see {tmp_path}"):
        ud.moments(*ising(2), 10, client=client, directory=tmp_path)


def test_a_cluster_takes_several_passes_under_a_disk_limit(client, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("sympy_unidyn.lattice.engine.meter.LOG_SECONDS", 0)
    found = ud.moments(*ising(2), 14, client=client, directory=tmp_path, disk_limit="1.3MB", progress=True)
    assert found == ud.moments(*ising(2), 14)
    assert "order 14/14: pass 2" in capsys.readouterr().err
    assert not list(tmp_path.glob("spill-*")) and not list(tmp_path.glob("*.tmp"))


@contextmanager
def threaded_cluster(timeout=60):
    """One worker in this process, which costs no start. The client tries to connect or reconnect for ``timeout``."""
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster.scheduler_address, set_as_default=False, timeout=timeout) as client,
    ):
        yield cluster, client


def test_workers_that_join_late_get_work(monkeypatch):
    monkeypatch.setattr("sympy_unidyn.lattice.engine.cluster.ROLL_CALL_SECONDS", 0)
    with threaded_cluster() as (cluster, client):
        real, depths = Cluster.map, []

        def joining(self, job, *work):
            if job.plan.order == 11 and len(cluster.workers) == 1:
                cluster.scale(3)
                client.wait_for_workers(3)
            depths.append(self.depth)
            return real(self, job, *work)

        monkeypatch.setattr(Cluster, "map", joining)
        assert ud.moments(*ising(2), 12, client=client) == ud.moments(*ising(2), 12)
        assert (depths[0], depths[-1]) == (2, 6)
        assert all(worker.state.executed_count for worker in cluster.workers.values())


def test_a_scheduler_that_goes_away(tmp_path, monkeypatch):
    with threaded_cluster(timeout=4) as (cluster, client):
        real = Cluster.map

        def closing(self, job, *work):
            started = real(self, job, *work)
            if job.plan.order == 10:
                cluster.close()
            return started

        monkeypatch.setattr(Cluster, "map", closing)
        with pytest.raises(ud.UniDynError, match="connection to the Dask scheduler is lost"):
            ud.moments(*ising(2), 11, client=client, directory=tmp_path)
    assert ud.moments(*ising(2), 11, directory=tmp_path) == ud.moments(*ising(2), 11)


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
