from pathlib import Path
from typing import NamedTuple

import pytest

from sympy_unidyn.cli import main

MODELS = {
    "chain": "H:\n[1]*Sx(1)*Sx(2)\n[1,1]*Sx(1)\n[1,0,1]*Sz(1)\nO:\n[1]*Sz(1)\n",
    "square": "H:\n[1,1]*Sz(1,1)*Sz(2,1)\n[1,1]*Sz(1,1)*Sz(1,2)\n[-2]*Sx(1,1)\nO:\n[1]*Sx(1,1)\n",
}


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def model():
    """Writes one of MODELS, or the given H and O sections, with an order."""

    def write(name, order):
        Path("model.txt").write_text(f"{MODELS.get(name, name)}n:\n{order}\n")
        return "model.txt"

    return write


@pytest.fixture
def unidyn(capsys):
    """Runs the command in this process."""

    def run(*words):
        capsys.readouterr()
        return Outcome(main([str(word) for word in words]), *capsys.readouterr())

    return run
