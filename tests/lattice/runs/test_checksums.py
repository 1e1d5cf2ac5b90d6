"""Every compiled step is checked over all its rows. Each test spoils one row, at another point of the step."""

import numpy as np
import pytest
import sympy as sp

import sympy_unidyn as ud
from sympy_unidyn.lattice.compiled import checksum
from sympy_unidyn.lattice.engine.buckets import Bucket
from sympy_unidyn.lattice.engine.checks import ChecksumMismatch
from sympy_unidyn.lattice.engine.expansion import Expansion
from sympy_unidyn.lattice.engine.totals import Surveyor
from tests.lattice.models import J, h, heisenberg, hubbard, ising, mixed_field_chain, string
from tests.lattice.runs.directories import SQUARE, assert_tidy

pytestmark = pytest.mark.usefixtures("compiled")

S, P = ud.LatticeSum, ud.PauliString
SPINS = ud.spin("S", 0, s=1), ud.spin("S", 1, s=1)
MODELS = {
    "square": SQUARE,
    "two fields": mixed_field_chain(),
    "long terms": (S(P("XZX") + h * P("XYYZ") + 3 * P("Y") + sp.I * P("ZIZ")), S(P("Z"))),
    "wide weights": (ising(1, 3**50)[0] + S(P("X")), S(P("Z"))),
    "local": (SQUARE[0], string(("Z", 0, 0))),
    "odd current": (mixed_field_chain()[0], S(P("XY") - P("YX"))),
    "spin rotations": (heisenberg(2), string(("Z", 0, 0))),
    "spin 1": (S(sum(a * b for a, b in zip(*SPINS, strict=True)) + h * SPINS[0][2] ** 2), SPINS[0][2]),
    "decay": (SQUARE[0], SQUARE[1], [[J, string(("X", 0, 0)) - sp.I * string(("Y", 0, 0))]]),
    "fermions": hubbard(1),
    "wave": (mixed_field_chain()[0], S(P("Z"), momentum=sp.Symbol("q"))),
}
WITHOUT_FUNCTIONAL = {"odd current", "fermions", "wave"}


def run(model, order):
    H, A, *D = MODELS[model]
    return ud.nested_commutators(H, A, order, D=D[0]) if D else ud.moments(H, A, order)


def spoil(monkeypatch, owner, name, change, call):
    """Apply ``change`` to the arguments and the result of that call of a method. Returns a list of the calls."""
    real, calls = getattr(owner, name), []

    def spoiled(*arguments):
        result = real(*arguments)
        calls.append(name)
        if len(calls) == call:
            change(*arguments, result)
        return result

    monkeypatch.setattr(owner, name, spoiled)
    return calls


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("limb", "bit"), [(-1, 1), (-1, 1 << 62)])
def test_one_altered_coefficient_is_caught(monkeypatch, model, limb, bit):
    real, left = Bucket.merged, [7]

    def merged(bucket):
        for rows in real(bucket):
            left[0] -= 1
            if left[0] == 0:
                rows[len(rows) // 2, limb] ^= bit
            yield rows

    monkeypatch.setattr(Bucket, "merged", merged)
    with pytest.raises(ChecksumMismatch, match="failed its checksum"):
        run(model, 6)


@pytest.mark.parametrize("model", sorted(MODELS.keys() - WITHOUT_FUNCTIONAL))
def test_a_wrong_sign_from_the_expansion_is_caught(monkeypatch, model):
    def negate(expansion, *_):
        expansion.products[0, expansion.words :] ^= -1

    spoil(monkeypatch, Expansion, "expand", negate, 2)
    with pytest.raises(ChecksumMismatch, match="not the commutator of the order before"):
        run(model, 4)


@pytest.mark.parametrize("model", sorted(MODELS.keys() - {"decay"}))
def test_a_wrong_moment_of_right_rows_is_caught(monkeypatch, model):
    def add_one(_, totals):
        totals.norm[next(iter(totals.norm))] += 1

    spoil(monkeypatch, Surveyor, "take", add_one, 3)
    with pytest.raises(ChecksumMismatch, match="Order 3 .* not the norm of its rows"):
        run(model, 4)


def test_a_step_that_failed_is_not_stored(tmp_path, monkeypatch, expected):
    def move_letters(_, rows, words, result):
        rows[0, 0] ^= 1 << 40

    ud.nested_commutators(*SQUARE, 6, directory=tmp_path)
    monkeypatch.setattr("sympy_unidyn.lattice.engine.sweep.CHECKPOINT_SECONDS", 0)
    spoil(monkeypatch, Surveyor, "survey", move_letters, 2)
    with pytest.raises(ChecksumMismatch, match="Order 7 .* not the sum of its products"):
        ud.nested_commutators(*SQUARE, 7, directory=tmp_path)
    assert len(ud.load_commutators(tmp_path)) == 7
    assert ud.moments(*SQUARE, 7, directory=tmp_path) == expected[1][:8]
    assert_tidy(tmp_path)


@pytest.mark.parametrize("limbs", [1, 2, 4])
def test_the_hashed_sum_is_linear_in_weights_of_any_size(limbs):
    def hashed(key, weight, limbs):
        words = np.frombuffer(weight.to_bytes(8 * limbs, "little", signed=True), "<i8")
        return checksum.hashed_sum(np.array([[*key, *words]], np.int64), 1, len(key))

    unit, edge = hashed([77, -5], 1, 1), 1 << (64 * limbs - 1)
    assert unit not in (0, hashed([-5, 77], 1, 1))
    for weight in (-1, -edge, edge - 1, -edge // 3, 12345):
        assert hashed([77, -5, 0], weight, limbs) == unit * weight % checksum.PRIME
