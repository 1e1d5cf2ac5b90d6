"""What a release stored opens in every later one. Never write a fixture again."""

import shutil
from pathlib import Path

import pytest
import sympy as sp

import sympy_unidyn as ud
from sympy_unidyn.lattice.storage import store
from tests.lattice.models import J, h, hubbard, results, string
from tests.lattice.runs.directories import SQUARE, assert_tidy, through

S, P = ud.LatticeSum, ud.PauliString
FORMAT_1, FORMAT_2 = (Path(__file__).parents[1] / name for name in ("format_1", "format_2.zip"))


def models():
    """H, A and D by the name of their directory."""
    local = string(("X", 0, 0), ("Y", 1, 0)) - string(("Y", 0, 0), ("X", 1, 0))
    cells = (0, 0), (-1, 0), (0, -1)
    kitaev = sum(string((f"{x}a", 0, 0), (f"{x}b", *cell)) for x, cell in zip("XYZ", cells, strict=True))
    here, there = (ud.spin("S", x, s=1) for x in (0, 1))
    E, F = (ud.transitions("E", "gef", x) for x in (0, 1))
    wave = S(P("Z") + 2, momentum=sp.Symbol("q") + sp.pi)
    return {
        "lattice": (S(P("XX") / 3 + 2**70 * sp.cos(J) * P("X") + h * P("Z")), S(P("Z")), None),
        "local": (SQUARE[0], local, None),
        "kitaev": (S(kitaev), S(sum(string((x + y, 0, 0)) for x in "XYZ" for y in "ab")), None),
        "fermions": (*hubbard(1), None),
        "spins": (S(here[0] * there[0] + h * here[2] ** 2), S(here[2]), None),
        "levels": (S(E("g", "e") * F("e", "g") + E("e", "g") * F("g", "e")), E("e", "e"), [[h, E("f", "e")]]),
        "wave": (S(P("XX") + h * P("Z")), wave, None),
    }


def assert_opens_and_extends(directory):
    """The fixture holds order 1 as terms, and orders 2 and 3 as rows."""
    H, A, D = models()[directory.name]
    fresh, stored = ud.nested_commutators(H, A, 4, D=D), ud.load_commutators(directory)
    assert store.damaged_files(directory) == []
    assert list(stored) == fresh[:4] and stored.string_counts() == fresh.string_counts()[:4]
    assert D or stored.moments() == fresh.moments()[:4]
    if directory.name in ("lattice", "local", "kitaev"):
        assert stored.quench_coefficients() == fresh.quench_coefficients()[:4]
    assert ud.nested_commutators(H, A, 4, D=D, directory=directory)[4] == fresh[4]
    assert_tidy(directory)


@pytest.mark.parametrize("name", ["lattice", "local"])
def test_format_1_opens_and_extends(name, tmp_path):
    assert_opens_and_extends(shutil.copytree(FORMAT_1 / name, tmp_path / name))


@pytest.mark.parametrize("name", models())
def test_format_2_opens_and_extends(name, tmp_path):
    shutil.unpack_archive(FORMAT_2, tmp_path)
    assert_opens_and_extends(tmp_path / name)


def test_a_step_that_format_1_left_half_done(tmp_path, compiled, expected):
    """The first release was stopped in the step to order 6, with runs and finished shards in its checkpoint."""
    shutil.copytree(FORMAT_1 / "half_done", tmp_path, dirs_exist_ok=True)
    assert store.damaged_files(tmp_path) == []
    assert results(ud.load_commutators(tmp_path)) == through(5, expected)
    assert ud.moments(*SQUARE, 8, directory=tmp_path) == expected[1][:9]
    assert results(ud.load_commutators(tmp_path)) == through(8, expected)
    assert not list(tmp_path.glob("spill-*"))
    assert_tidy(tmp_path)
