"""Containers, batch queues and shells, as files and mocks."""

import errno
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time

import pytest

import sympy_unidyn as ud
from sympy_unidyn.lattice.storage import locking, resources, temporary
from sympy_unidyn.lattice.storage.faults import StorageError
from sympy_unidyn.lattice.storage.folder import Folder
from tests.lattice.models import ROOT
from tests.lattice.runs.directories import SQUARE

posix = pytest.mark.skipif(os.name != "posix", reason="uses flock, signals or ulimit")


@pytest.fixture
def control_groups(tmp_path, monkeypatch):
    """A machine with 64 cores, whose control groups are the given files."""
    monkeypatch.setattr(resources, "MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(resources, "CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(resources, "resident", lambda: 1000)
    for name in resources.THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)

    def write(memberships, files):
        for name, text in {"memberships": memberships, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


@pytest.mark.parametrize(
    ("memberships", "files", "cores"),
    [
        ("0::/job/step", {"job/step/cpu.max": "max 100000"}, 64),
        ("0::/job/step", {"job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000"}, 3),
        ("3:cpu,cpuacct:/job", {"cpu/job/cpu.cfs_quota_us": 50000, "cpu/job/cpu.cfs_period_us": 100000}, 1),
        ("3:cpu,cpuacct:/job", {"cpu/job/cpu.cfs_quota_us": -1, "cpu/job/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_a_quota_bounds_the_threads(control_groups, memberships, files, cores):
    control_groups(memberships, files)
    assert resources.cores() == cores


@pytest.mark.parametrize("name", resources.THREAD_VARIABLES)
def test_the_environment_bounds_the_threads(control_groups, monkeypatch, name):
    for text, cores in {"4": 4, "6,2": 6, "128": 64, "": 64, "0": 64, "many": 64}.items():
        monkeypatch.setenv(name, text)
        assert resources.cores() == cores


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        ("0::/job", {"job/memory.max": "max", "job/memory.high": 9000, "job/memory.current": 4000}),
        (
            "0::/job",
            {"memory.max": 9000, "memory.current": 7000, "memory.stat": "anon 9\ninactive_file 3000"},
        ),
        ("5:memory:/j", {"memory/j/memory.limit_in_bytes": 9000, "memory/j/memory.usage_in_bytes": 4000}),
        ("0::/job", {"job/memory.max": 6000}),
    ],
)
def test_the_memory_left_in_a_group_counts_its_other_processes(control_groups, memberships, files):
    control_groups(memberships, files)
    assert resources.available() == 5000


def child(script, *arguments, **options):
    head = "import sys, sympy_unidyn as ud\nfrom tests.lattice.models import ising\nif True:"
    command = [sys.executable, "-c", head + script, *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600, **options)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce ulimit -v")
def test_many_threads_under_a_limit_on_addresses(expected):
    result = child("""
        import psutil, resource
        from sympy_unidyn.lattice.storage.memory import budget_within
        ud.moments(*ising(2), 12, workers=1)
        limit = psutil.Process().memory_info().vms + 250_000_000
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        assert max(budget_within(None), budget_within(10**10)) < 250_000_000
        print(ud.moments(*ising(2), 15, workers=64)[13])
    """)
    assert result.stdout.strip() == str(expected[1][13]), result.stderr


@pytest.mark.parametrize("allowed", [0, 3])
def test_threads_that_cannot_start(monkeypatch, expected, allowed):
    real, before = threading.Thread.start, threading.active_count()

    def start(thread):
        if threading.active_count() - before >= allowed:
            raise RuntimeError("can't start new thread")
        real(thread)

    monkeypatch.setattr(threading.Thread, "start", start)
    assert ud.moments(*SQUARE, 13, workers=8) == expected[1]


@posix
def test_sigterm_leaves_no_spills(tmp_path, expected):
    script = """
        import os, signal
        from sympy_unidyn.lattice.engine import buckets, compiled_steps
        compiled_steps.budget_within = lambda *args, **keywords: 400_000
        real = buckets.Bucket.write_run
        def write_run(bucket):
            real(bucket)
            if bucket.runs and signal.getsignal(signal.SIGTERM):
                os.kill(os.getpid(), signal.SIGTERM)
        buckets.Bucket.write_run = write_run
        ud.moments(*ising(2), 14)
    """
    result = child(script, env=os.environ | {"TMPDIR": str(tmp_path)})
    assert (result.returncode, list(tmp_path.iterdir())) == (-signal.SIGTERM, [])
    assert "Traceback" not in result.stderr


def age(path, seconds):
    os.utime(path, (time.time() - seconds,) * 2)


@posix
def test_what_a_killed_process_left_is_removed_by_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    first = Folder()
    dead, live, young = (first.path.with_name(first.path.name + end) for end in "abc")
    for path in (dead, live, young):
        path.mkdir()
        (path / locking.LOCK).touch()
    with locking.locked(live):
        for path in (dead, live):
            age(path / locking.LOCK, 2 * temporary.SETTLED_SECONDS)
        second = Folder()
        assert {second.path, first.path, live, young} == set(tmp_path.iterdir())


@posix
@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks(tmp_path, monkeypatch, number):
    def flock(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", flock)
    monkeypatch.setattr(locking, "TOUCH_SECONDS", 0.01)
    lock = tmp_path / locking.LOCK
    with locking.locked(tmp_path):
        age(lock, 1000)
        while lock.stat().st_mtime < time.time() - 100:
            time.sleep(0.01)
    lock.write_text("4242\nanother-node\n")
    with pytest.raises(StorageError, match=f"holds {lock}.*delete this one file"):
        ud.moments(*SQUARE, 2, directory=tmp_path)
    age(lock, 2 * locking.ABANDONED_SECONDS)
    assert ud.moments(*SQUARE, 2, directory=tmp_path)[1] == 16


def test_a_damaged_or_full_cache_costs_only_a_compilation(tmp_path, monkeypatch):
    from numba.core.caching import IndexDataCacheFile

    source = (
        "from sympy_unidyn.lattice.compiled.bits import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"
    )
    (path := tmp_path / "doubling.py").write_text(source)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)

    def loaded_from_cache():
        monkeypatch.delitem(sys.modules, path.stem, raising=False)
        double = __import__(path.stem).double
        assert double(21) == 42
        return bool(double.stats.cache_hits)

    assert [loaded_from_cache(), loaded_from_cache()] == [False, True]
    for pattern in ("*.nbi", "*.nbc"):
        next(tmp_path.rglob(pattern)).write_bytes(b"")
        assert [loaded_from_cache(), loaded_from_cache()] == [False, True]

    def full(*arguments):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert not loaded_from_cache()
