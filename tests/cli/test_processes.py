"""The command as a real process, with real signals, damage and workers."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import sympy_unidyn as ud

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and pipes")

ROOT = str(Path(ud.__file__).parent.parent)


@contextmanager
def started(*words, stdout=subprocess.PIPE):
    path = os.pathsep.join(filter(None, [ROOT, os.environ.get("PYTHONPATH")]))
    command = [sys.executable, "-m", "sympy_unidyn.cli", *words]
    with subprocess.Popen(
        command, stdout=stdout, stderr=subprocess.PIPE, text=True, env=os.environ | {"PYTHONPATH": path}
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def finished(*words):
    with started(*words) as process:
        out, err = process.communicate(timeout=600)
    assert "Traceback" not in err and "\x1b" not in err
    return process.returncode, out, err


def listings(unidyn, directory):
    return unidyn("momentum", directory), unidyn("quench", directory)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_resumable_directory(unidyn, model, number):
    with started(model("square", 19), "--res-dir", "run") as process:
        assert any(line.startswith("order 9/19") for line in process.stderr)
        status, _, err = unidyn("model.txt", "--res-dir", "run", "--force")
        process.send_signal(number)
        assert status == 1 and "being written by another run" in err
        out, err = process.communicate(timeout=120)
    assert (process.returncode, out) == (128 + number, "")
    assert err.endswith("Continue the run in run with --resume.\n") and "Traceback" not in err
    assert unidyn("verify", "run").status == 0

    order = len(ud.load_commutators("run"))  # one more than was finished
    status, _, err = finished(model("square", order), "--res-dir", "run", "--resume")
    assert status == 0 and err.startswith(f"order {order}/{order}") and order > 9
    unidyn("model.txt", "--res-dir", "whole", "--moments-only")
    assert listings(unidyn, "run") == listings(unidyn, "whole")


def test_a_signal_inside_a_finalizer_is_not_lost():
    script = """
import signal
from sympy_unidyn.cli import commands, main

class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

commands.verify = lambda arguments: print(Doomed() and "ran on")
main(["verify", "run"])
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=ROOT, timeout=120)
    assert (result.returncode, result.stdout, result.stderr) == (-signal.SIGTERM, b"", b"")


def test_force_removes_only_the_run(unidyn, model):
    unidyn(model("square", 4))
    Path("tmp/3").mkdir()
    foreign = [Path("tmp", name) for name in ("notes.txt", "unidyn-results.json", "3/0.comm")]
    for path in foreign:
        path.write_text("mine")
    assert finished(model("chain", 1), "--force")[0] == 0
    assert finished("momentum", "tmp") == (0, "moments = {\n8 + 4 h0^2\n};\n", "")
    assert [path.read_text() for path in foreign] == ["mine"] * 3


def test_verify_names_each_damaged_file(unidyn, model):
    unidyn(model("square", 11))
    assert unidyn("verify", "tmp") == (0, "tmp: all checksums match\n", "")
    moments = unidyn("momentum", "tmp").out
    rows = sorted(
        (p for p in Path("tmp").iterdir() if p.suffix not in (".json", ".lock")), key=os.path.getsize
    )
    flipped, cut, lost, manifest = *rows[-3:], Path("tmp/unidyn-order-0002.json")
    data = bytearray(flipped.read_bytes())
    data[len(data) // 2] ^= 1
    flipped.write_bytes(data)
    cut.write_bytes(cut.read_bytes()[:-1])
    lost.unlink()
    manifest.write_text(manifest.read_text()[:-9])
    status, out, _ = finished("verify", "tmp")
    assert status == 1
    assert {Path(line.split(" is damaged: ")[0]).name for line in out.splitlines()} == {
        path.name for path in (flipped, cut, lost, manifest)
    }
    status, out, err = unidyn("momentum", "tmp")
    assert (status, out) == (0, moments) and f"warning: {manifest.absolute()} is damaged" in err
    assert "--force" not in err
    assert unidyn("model.txt", "--resume").status == 0 and unidyn("verify", "tmp").status == 0
    assert unidyn(model("square", 2), "--force").status == 0 and unidyn("verify", "tmp").status == 0


def test_a_closed_pipe_is_no_error(model):
    reading, writing = os.pipe()
    os.close(reading)
    with started(model("chain", 3), "--text-output", "--quiet", stdout=writing) as process:
        os.close(writing)
        assert (process.communicate(timeout=120)[1], process.returncode) == ("", 141)


def test_scheduler(unidyn, model):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster:
        status, _, err = finished(model("square", 8), "--scheduler", cluster.scheduler_address)
        assert status == 0, err
        assert cluster.scheduler.n_tasks > 2
    unidyn("model.txt", "--res-dir", "local")
    assert listings(unidyn, "tmp") == listings(unidyn, "local")


def test_an_unreachable_scheduler_costs_no_data(unidyn, model, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("sympy_unidyn.cli.commands.CONNECT_SECONDS", 0.3)
    unidyn(model("chain", 2))
    with socket.socket() as reserved:  # bound but not listening, so no other program can be behind the port
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        status, _, err = unidyn("model.txt", "--force", "--scheduler", address)
    assert status == 1 and f"cannot reach a Dask scheduler at {address}" in err
    assert len(ud.load_commutators("tmp")) == 3
