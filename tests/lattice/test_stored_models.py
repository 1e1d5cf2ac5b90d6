"""Runs of every family survive a directory: they reopen, and resume with the group that they started with."""

import pickle
from pathlib import Path

import pytest
import sympy as sp

import sympy_unidyn as ud
from sympy_unidyn.lattice import api
from sympy_unidyn.lattice.engine import compiled_steps
from sympy_unidyn.lattice.engine.buckets import Bucket
from sympy_unidyn.lattice.models.symmetry_search import point_group
from tests.lattice.models import J, h, heisenberg, hubbard, string

S, P = ud.LatticeSum, ud.PauliString
q, g = sp.symbols("q gamma")
j = sp.Wild("j")
c, cd = ud.fermion("c", 0, "up")
E0, E1 = (ud.transitions("E", "gef", x) for x in (0, 1))
S0, S1 = (ud.spin("S", x, s=1) for x in (0, 1))
XXZ = S(P("XX") + P("YY") + J * P("ZZ"))
DECAY = [[g, P("X") - sp.I * P("Y")]]
ZIGZAG = (
    string(("Za", 0, 0), ("Za", 0, 1))
    + string(("Ya", 0, 0), ("Yb", 0, 0))
    + string(("Xa", 1, 0), ("Zb", 0, 0))
)

MODELS = {
    "fermions": (hubbard(1)[0], S(cd * c, momentum=q), None),
    "spin 1": (S(S0[0] * S1[0] + S0[1] * S1[1] + h * S0[2] ** 2), S0[2], None),
    "levels": (S(E0("g", "e") * E1("f", "e") + E0("e", "g") * E1("e", "f")), S(E0("e", "e")), None),
    "decay": (XXZ, S(P("Z"), momentum=q + sp.pi), DECAY),
    "a mirror through a bond": (S(ZIGZAG), S(string(("Xa", 0, 0), ("Xa", 0, 1)), momentum=(0, sp.pi)), None),
    "a number for a momentum": (XXZ, S(P("Z"), momentum=0.3), None),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_run_reopens_and_extends(name, tmp_path, each_engine):
    H, A, D = MODELS[name]
    expected = ud.nested_commutators(H, A, 3, D=D)
    ud.nested_commutators(H, A, 2, D=D, directory=tmp_path)
    assert list(ud.load_commutators(tmp_path)) == expected[:3]
    ud.nested_commutators(H, A, 3, D=D, directory=tmp_path)
    stored = ud.load_commutators(tmp_path)
    assert stored._run.history.group == expected._run.history.group
    assert stored.string_counts() == expected.string_counts()
    assert stored[3] == expected[3] if D else stored.moments() == expected.moments()


def test_fermions_that_do_not_fit_in_memory(compiled, monkeypatch):
    expected = ud.moments(*hubbard(2), 7)
    spills, real = [], Bucket.write_run
    monkeypatch.setattr(
        Bucket, "write_run", lambda bucket: (spills.append(bucket.rows_in_memory), real(bucket))
    )
    monkeypatch.setattr(compiled_steps, "budget_within", lambda *args, **keywords: 500_000)
    assert ud.moments(*hubbard(2), 7) == expected
    assert any(spills)


def test_other_dissipators_or_momenta_are_another_model(tmp_path):
    ud.nested_commutators(XXZ, S(P("Z")), 1, D=DECAY, directory=tmp_path)
    with pytest.raises(ud.UniDynError, match="differs in: .*channels"):
        ud.nested_commutators(XXZ, S(P("Z")), 2, directory=tmp_path)
    with pytest.raises(ud.UniDynError, match="differs in: .*momentum"):
        ud.nested_commutators(XXZ, S(P("Z"), momentum=sp.pi), 2, D=DECAY, directory=tmp_path)


def test_a_run_keeps_its_smaller_group(tmp_path, compiled, monkeypatch):
    model = heisenberg(2), string(("Z", 0, 0))
    with monkeypatch.context() as patch:
        patch.setattr(api, "point_group", lambda model: tuple(g for g in point_group(model) if g.keeps_boxes))
        ud.moments(*model, 3, directory=tmp_path)
    assert ud.moments(*model, 5, directory=tmp_path) == ud.moments(*model, 5)
    assert len(ud.load_commutators(tmp_path)._run.history.group) == 8


def test_a_stored_run_serves_any_state(tmp_path, compiled):
    A, neel = S(P("Z"), momentum=sp.pi), {ud.pauli(j)[2]: ud.Bloch(0, 0, (-1) ** j)}
    expected = [1, 0, -32, 0, 512 * J**2 + 1536]
    ud.moments(XXZ, A, 4, directory=tmp_path)
    with pytest.raises(ud.UniDynError, match="Call nested_commutators with this directory"):
        ud.load_commutators(tmp_path).quench_coefficients(state=neel)
    assert ud.quench_coefficients(XXZ, A, 4, state=neel, directory=tmp_path) == expected
    assert ud.load_commutators(tmp_path).quench_coefficients(state=neel) == expected


def test_pickles_of_format_1():
    stored = pickle.loads((Path(__file__).parents[1] / "stored" / "lattices-format-1.pickle").read_bytes())
    cluster = ud.MatrixProductState([[[1, 1], [0, 0]], [[0, 0], [1, -1]]])
    assert stored == [S(cd * c, momentum=q), S(S0[2] * S1[2]), cluster]
