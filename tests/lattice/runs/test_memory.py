import gc
import subprocess
import sys
import tempfile

import pytest

import sympy_unidyn as ud
from sympy_unidyn.lattice.compiled import merge
from sympy_unidyn.lattice.engine import compiled_steps as compiled_engine
from sympy_unidyn.lattice.storage import blocks, memory
from tests.lattice.models import ROOT, ising, mixed_field_chain, results


@pytest.mark.parametrize(("model", "order"), [(ising(3), 10), (mixed_field_chain(), 19)])
@pytest.mark.parametrize("stored", [False, True])
def test_spilling_changes_nothing(model, order, stored, monkeypatch, tmp_path):
    expected = results(ud.nested_commutators(*model, order, workers=1))
    written, write = [], blocks.Block._write
    monkeypatch.setattr(blocks.Block, "_write", lambda *args: (written.append(args[2]), write(*args)))
    monkeypatch.setattr(compiled_engine, "budget_within", lambda *args, **keywords: 600_000)
    monkeypatch.setattr(compiled_engine, "LEAST_BUDGET", 200_000)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    r = ud.nested_commutators(*model, order, workers=3, directory=tmp_path / "run" if stored else None)
    assert results(r) == expected
    assert "spill" in written
    del r
    gc.collect()
    assert [path.name for path in tmp_path.iterdir()] == ["run"] * stored
    assert not list(tmp_path.glob("run/spill-*"))


def test_a_bucket_too_large_for_memory_is_merged_in_shares(monkeypatch):
    expected = ud.moments(*mixed_field_chain(), 18)
    shares, select = [], merge.select
    monkeypatch.setattr(merge, "select", lambda *args: (shares.append(args[4]), select(*args))[1])
    monkeypatch.setattr(compiled_engine, "budget_within", lambda *args, **keywords: 300_000)
    monkeypatch.setattr("sympy_unidyn.lattice.engine.plan.MOST_PARTS", 1)
    assert ud.moments(*mixed_field_chain(), 18) == expected
    assert max(shares) > 2


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_the_process_stays_within_its_limit():
    compiled_engine.load_kernels()  # so that the child finds them cached
    script = """if True:
        import sympy_unidyn as ud
        from sympy_unidyn.lattice.engine import compiled_steps as compiled
        from sympy_unidyn.lattice.storage import memory
        from tests.lattice.models import ising

        def peak():
            return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])

        compiled.load_kernels()
        limit = memory.resident() + 45_000_000
        found = ud.moments(*ising(2), 16, memory_limit=limit)
        assert peak() <= limit, (peak(), limit)
        assert ud.nested_commutators(*ising(2), 16).moments() == found
        assert peak() > limit, "the job is too small to test the limit"
    """
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems return freed pages lazily")
def test_freed_arrays_of_middling_size_leave_the_process():
    allocator = memory.Memory(4 * 10**9)
    allocator.zeros(1 << 18).fill(1)
    arrays = []
    for _ in range(400):
        arrays.append(allocator.zeros(100_000))
        arrays[-1].fill(1)
    before = memory.resident()
    del arrays[::2]  # those that stay keep the heap from shrinking
    assert before - memory.resident() > 100 * memory.MB
    assert allocator.used == 200 * 800_000


def test_the_limit_that_a_refusal_advises_is_enough():
    """The first refusal comes before Numba is loaded, and must allow for it."""
    script = """if True:
        import re, sympy_unidyn as ud
        from sympy_unidyn.lattice.storage.memory import budget_within
        from tests.lattice.models import ising
        try:
            budget_within(10**7)
        except ud.LimitExceeded as error:
            print(ud.moments(*ising(2), 13, memory_limit=re.search('"(.*)"', str(error))[1])[1])
    """
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=ROOT).stdout.strip() == b"16"
    )
