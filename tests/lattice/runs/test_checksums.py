"""Every compiled step is checked over all its rows. Each test spoils one row, at another point of the step."""

import numpy as np
import pytest
import sympy as sp

import sympy_unidyn as ud
from sympy_unidyn.lattice.compiled import checksum, expand_by_table, sign_functional
from sympy_unidyn.lattice.compiled.action_tables import TableRules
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
    "staggered": (SQUARE[0], S(string(("Z", 0, 0)), momentum=(sp.pi, sp.pi))),
    "square current": (heisenberg(2), S(string(("X", 0, 0), ("Y", 1, 0)) - string(("Y", 0, 0), ("X", 1, 0)))),
    "one fermion": (hubbard(2)[0], ud.fermion("c", 0, 0, "up")[0]),
}
# Their functional is a sum of signs, which vanishes by chance on some strings.
BY_SIGNS = {"odd current", "fermions", "wave", "staggered", "square current", "one fermion"}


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


@pytest.mark.parametrize("model", sorted(MODELS.keys() - BY_SIGNS))
def test_a_wrong_sign_from_the_expansion_is_caught(monkeypatch, model):
    def negate(expansion, *_):
        expansion.products[0, expansion.words :] ^= -1

    spoil(monkeypatch, Expansion, "expand", negate, 2)
    with pytest.raises(ChecksumMismatch, match="not the commutator of the order before"):
        run(model, 4)


@pytest.mark.parametrize("model", sorted(BY_SIGNS))
def test_most_wrong_products_are_caught_where_the_order_of_letters_matters(monkeypatch, model):
    real, altered, caught = Expansion.expand, [], 0

    def expand(expansion, rows, start):
        end, count = real(expansion, rows, start)
        if expansion._plan.order == 3 and count and len(altered) == trial:
            altered.append(place := count * trial // 8)
            expansion.products[place, expansion.words :] ^= -1
        return end, count

    monkeypatch.setattr(Expansion, "expand", expand)
    for trial in range(8):
        try:
            run(model, 3)
        except ChecksumMismatch as error:
            caught += "Order 3 failed its checksum: its rows are not the commutator" in str(error)
        assert len(altered) == trial + 1
    assert caught >= 6


@pytest.mark.parametrize("model", ["fermions", "one fermion"])
def test_fermions_that_were_taken_to_commute_are_caught(monkeypatch, model):
    def forget_parity(rules, _):
        rules._images[expand_by_table.CODE :: expand_by_table.IMAGE_WORDS] &= ~(1 << expand_by_table.ODD_BIT)

    spoil(monkeypatch, TableRules, "_list_images", forget_parity, 1)
    with pytest.raises(ChecksumMismatch, match="not the commutator of the order before"):
        run(model, 4)


def test_a_wrong_phase_of_a_momentum_is_caught(monkeypatch):
    def drop_wave(*arguments):
        arguments[-1][expand_by_table.WAVE] = 0

    spoil(monkeypatch, TableRules, "quad_settings", drop_wave, 3)
    with pytest.raises(ChecksumMismatch, match="not the commutator of the order before"):
        run("wave", 4)


def test_a_run_goes_on_once_its_strings_outgrow_the_table_of_pairs(monkeypatch):
    checked = run("fermions", 6)
    monkeypatch.setattr(sign_functional, "MOST_PAIRS", 30)
    assert run("fermions", 6) == checked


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
