import errno
import json
import os
import signal
import subprocess
import sys
import time

import pytest
import sympy as sp

import sympy_unidyn as ud
from sympy_unidyn.lattice.engine import compiled_steps as compiled_engine
from sympy_unidyn.lattice.engine import sweep
from sympy_unidyn.lattice.engine.mapreduce import MapReduce
from sympy_unidyn.lattice.storage import store
from sympy_unidyn.lattice.storage.store import StorageError
from tests.lattice.models import ROOT, J, h, ising, results
from tests.lattice.runs.directories import SQUARE, assert_tidy, contents, through

S, P = ud.LatticeSum, ud.PauliString


def test_a_run_reopens_and_extends(tmp_path, each_engine, expected):
    first = ud.nested_commutators(*SQUARE, 4, directory=tmp_path / "a" / "b")
    before = contents(tmp_path / "a" / "b")
    assert list(ud.load_commutators(tmp_path / "a" / "b")) == list(first)
    longer = ud.nested_commutators(*SQUARE, 6, directory=str(tmp_path / "a" / "b"), symmetry=False)
    assert before.items() <= contents(tmp_path / "a" / "b").items()
    assert results(longer) == results(ud.load_commutators(tmp_path / "a" / "b")) == through(6, expected)
    assert ud.moments(*SQUARE, 2, directory=tmp_path / "a" / "b") == expected[1][:3]


def test_moments_keep_one_layer_and_both_sums(tmp_path, compiled, expected):
    def stored():
        return {int(path.name.split("-")[1]) for path in tmp_path.glob("*.rows")}

    ud.moments(*SQUARE, 6, directory=tmp_path)
    assert stored() == {5}
    assert results(ud.load_commutators(tmp_path)) == through(6, expected)
    with pytest.raises(StorageError, match="only the moments and quench coefficients of order 3"):
        ud.load_commutators(tmp_path)[3]
    assert ud.quench_coefficients(*SQUARE, 8, directory=tmp_path) == expected[2][:9]
    assert stored() == {7}
    assert ud.nested_commutators(*SQUARE, 3, directory=tmp_path)[3] == ud.nested_commutators(*SQUARE, 3)[3]
    assert ud.moments(*SQUARE, 10, directory=tmp_path) == expected[1][:11]
    assert stored() == {1, 2, 3, 9}
    assert_tidy(tmp_path)


def test_scalars_and_labels_survive(tmp_path):
    g, t = sp.IndexedBase("g"), sp.Symbol("t", positive=True)
    scalars = sp.cos(t / 2 + 0.25) + sp.sqrt(2) * sp.pi / (1 + t) + g[1] + sp.Function("f", real=True)(t)
    H = scalars * ud.pauli("left", name="tau")[0] * ud.spin_ladder("S", sp.S.Half, s=sp.S.Half)[0]
    H += 0.5 * sp.exp(sp.I * sp.Symbol("__import__('os')")) * ud.pauli("left", name="tau")[1]
    r = ud.nested_commutators(H, ud.pauli("left", name="tau")[2], 1, directory=tmp_path)
    assert list(ud.load_commutators(tmp_path)) == list(r)
    assert results(ud.load_commutators(tmp_path)) == results(r)
    with pytest.raises(ud.UniDynError, match="cannot be stored"):
        ud.moments(*ising(1, sp.Dummy()), 2, directory=tmp_path / "other")


@pytest.mark.parametrize("other", [ising(2, J), ising(2, 2 * h), ising(1), (SQUARE[0], SQUARE[1] / 2)])
def test_another_model_is_refused(tmp_path, other):
    ud.moments(*SQUARE, 3, directory=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(StorageError, match=f"{tmp_path} holds a run of another model"):
        ud.moments(*other, 4, directory=tmp_path)
    assert contents(tmp_path) == before


def test_a_later_version_is_refused(tmp_path):
    ud.nested_commutators(*SQUARE, 2, directory=tmp_path)
    order = tmp_path / "unidyn-order-0002.json"
    order.write_text(json.dumps(json.loads(order.read_text()) | {"version": 3}))
    before = contents(tmp_path)
    for call in (ud.load_commutators, lambda path: ud.moments(*SQUARE, 3, directory=path)):
        with pytest.raises(StorageError, match="format version 3"):
            call(tmp_path)
    assert contents(tmp_path) == before


def test_foreign_files_are_left_alone(tmp_path, compiled):
    (tmp_path / "notes.rows").write_text("mine")
    with pytest.raises(StorageError, match="holds no stored run"):
        ud.load_commutators(tmp_path)
    with pytest.raises(StorageError, match="cannot write in the directory"):
        ud.moments(*SQUARE, 3, directory=tmp_path / "notes.rows")
    ud.nested_commutators(*SQUARE, 3, directory=tmp_path)
    store.clear(tmp_path)
    assert contents(tmp_path) == {"notes.rows": b"mine"}


CHILD = """if True:
    import sys
    import sympy_unidyn as ud
    from sympy_unidyn.lattice.engine import sweep
    from tests.lattice.models import ising
    sweep.CHECKPOINT_SECONDS = 0.02
    ud.nested_commutators(*ising(2), 19, directory=sys.argv[1], workers=2, memory_limit="1GB")
"""


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
def test_kills_and_a_second_writer(tmp_path, expected):
    for order, stop in ((3, signal.SIGKILL), (11, signal.SIGKILL), (12, signal.SIGINT), (13, signal.SIGKILL)):
        interruptible = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        command = [sys.executable, "-c", interruptible + CHILD, tmp_path]
        with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE) as child:
            try:
                last = tmp_path / f"unidyn-order-{order:04}.json"
                while not last.exists() or (order > 3 and not (tmp_path / store.CHECKPOINT).exists()):
                    assert child.poll() is None, child.stderr.read()
                    time.sleep(0.002)
                with pytest.raises(StorageError, match=f"{tmp_path} is being written by another run"):
                    ud.moments(*SQUARE, 20, directory=tmp_path)
                child.send_signal(stop)
                assert child.wait() != 0
            finally:
                child.kill()
        assert results(ud.load_commutators(tmp_path))[1][: order + 1] == expected[1][: order + 1]
    assert ud.nested_commutators(*SQUARE, 14, directory=tmp_path).string_counts()[14] == 1236303
    assert through(13, results(ud.load_commutators(tmp_path))) == expected
    assert_tidy(tmp_path)


@pytest.mark.parametrize("call", [ud.moments, ud.nested_commutators])
def test_a_step_resumes_from_its_checkpoint(tmp_path, compiled, monkeypatch, expected, call):
    ud.nested_commutators(*SQUARE, 9, directory=tmp_path)
    monkeypatch.setattr(sweep, "CHECKPOINT_SECONDS", 0)
    mapped, real = [], MapReduce.map

    def interrupted(job, shard):
        mapped.append(shard.block.name)
        if len(mapped) % 4 == 0:
            raise KeyboardInterrupt
        real(job, shard)

    monkeypatch.setattr(MapReduce, "map", interrupted)
    interruptions = 0
    while not (tmp_path / "unidyn-order-0010.json").exists():
        try:
            call(*SQUARE, 10, directory=tmp_path, workers=1 + interruptions % 2)
        except KeyboardInterrupt:
            interruptions += 1
            assert_tidy(tmp_path)
    assert interruptions > 2
    assert len(mapped) == len(set(mapped)) + interruptions
    assert results(ud.load_commutators(tmp_path)) == through(10, expected)
    assert not (tmp_path / store.CHECKPOINT).exists()


@pytest.mark.skipif(os.name != "posix", reason="limits the size of files")
def test_a_write_that_the_system_refuses(tmp_path, compiled, expected):
    import resource

    compiled_engine.load_kernels()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(StorageError, match=f"cannot write {tmp_path}"):
            ud.nested_commutators(*SQUARE, 13, directory=tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert_tidy(tmp_path)
    before = contents(tmp_path)
    assert results(ud.nested_commutators(*SQUARE, 13, directory=tmp_path)) == expected
    assert before.items() <= contents(tmp_path).items()


@pytest.mark.parametrize("function", ["fsync", "replace"])
def test_a_disk_that_fills_at_each_write(tmp_path, compiled, monkeypatch, expected, function):
    real, room = getattr(os, function), [0]

    def filling(*args):
        room[0] -= 1
        if room[0] < 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(*args)

    monkeypatch.setattr(os, function, filling)
    for allowed in range(1000):
        directory, room[0] = tmp_path / str(allowed), allowed
        try:
            ud.moments(*SQUARE, 4, directory=directory)
            break
        except StorageError as error:
            assert "No space left" in str(error)
        room[0] = 10**6
        assert ud.moments(*SQUARE, 4, directory=directory) == expected[1][:5]
        assert_tidy(directory)
    assert allowed > 4
