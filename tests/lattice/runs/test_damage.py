"""Damage costs only the work that it touches."""

import shutil
from pathlib import Path

import pytest

import sympy_unidyn as ud
from sympy_unidyn.lattice.engine import sweep
from sympy_unidyn.lattice.engine.mapreduce import MapReduce
from sympy_unidyn.lattice.storage import store
from sympy_unidyn.lattice.storage.faults import StorageError
from tests.lattice.models import J, ising, results
from tests.lattice.runs.directories import SQUARE, assert_tidy, contents, through

pytestmark = pytest.mark.usefixtures("compiled")


def flip(path):
    data = bytearray(path.read_bytes())
    data[-5] ^= 1
    path.write_bytes(data)


def cut(path):
    path.write_bytes(path.read_bytes()[:-8])


each_harm = pytest.mark.parametrize("harm", [flip, cut, Path.unlink])


@each_harm
def test_a_shard_costs_the_strings_of_its_order(tmp_path, harm, expected, expanded):
    whole = list(ud.nested_commutators(*SQUARE, 5, directory=tmp_path))
    harm(victim := next(tmp_path.glob("order-0003-*.rows")))
    assert [path for path, _ in store.damaged_files(tmp_path)] == [victim]
    stored = ud.load_commutators(tmp_path)
    assert results(stored) == through(5, expected) and stored[4] == whole[4]
    with pytest.raises(StorageError, match=f"{victim} is damaged.*repeat the call"):
        stored[3]
    expanded.clear()
    with pytest.warns(UserWarning, match=f"{victim} is damaged"):
        assert ud.moments(*SQUARE, 6, directory=tmp_path) == expected[1][:7]
        assert {order for order, _ in expanded} == {6}
        assert list(ud.nested_commutators(*SQUARE, 5, directory=tmp_path)) == whole
    assert {order for order, _ in expanded} == {3, 6}
    assert_tidy(tmp_path)


def test_the_only_layer_is_computed_again(tmp_path, expected):
    ud.moments(*SQUARE, 6, directory=tmp_path)
    flip(next(tmp_path.glob("*.rows")))
    with pytest.warns(UserWarning, match="strings of order 5"):
        assert ud.moments(*SQUARE, 8, directory=tmp_path) == expected[1][:9]
    assert_tidy(tmp_path)


@each_harm
@pytest.mark.parametrize("call", [ud.moments, ud.nested_commutators])
def test_a_manifest_costs_its_order(tmp_path, harm, call, expected, expanded):
    call(*SQUARE, 6, directory=tmp_path)
    harm(victim := tmp_path / "unidyn-order-0003.json")
    before = contents(tmp_path)
    assert [path for path, _ in store.damaged_files(tmp_path)] == [victim]
    expanded.clear()
    with pytest.warns(UserWarning, match=f"{victim} is damaged"):
        assert results(ud.load_commutators(tmp_path)) == through(6, expected)
        assert contents(tmp_path) == before
        call(*SQUARE, 6, directory=tmp_path)
    assert max(expanded)[0] == 3
    assert results(ud.load_commutators(tmp_path)) == through(6, expected)
    assert_tidy(tmp_path)


def test_the_last_manifest_and_a_misplaced_one(tmp_path, expected):
    ud.nested_commutators(*SQUARE, 4, directory=tmp_path)
    shutil.copy(tmp_path / "unidyn-order-0001.json", tmp_path / "unidyn-order-0004.json")
    with pytest.warns(UserWarning, match="0004.json is damaged: it belongs to another order"):
        assert results(ud.load_commutators(tmp_path)) == through(3, expected)
        assert results(ud.nested_commutators(*SQUARE, 4, directory=tmp_path)) == through(4, expected)
    assert_tidy(tmp_path)


@each_harm
def test_the_model_costs_nothing(tmp_path, harm, expected):
    ud.nested_commutators(*SQUARE, 3, directory=tmp_path, symmetry=False)
    before = contents(tmp_path)
    harm(tmp_path / store.MODEL)
    assert [path.name for path, _ in store.damaged_files(tmp_path)] == [store.MODEL]
    assert results(ud.load_commutators(tmp_path)) == through(3, expected)
    harm(tmp_path / store.MODEL_COPY)
    for call in (ud.load_commutators, lambda path: ud.moments(*ising(2, J), 3, directory=path)):
        with pytest.raises(StorageError, match="model.json is damaged.*with the model of this run"):
            call(tmp_path)
    ud.moments(*SQUARE, 3, directory=tmp_path)
    assert contents(tmp_path) == before


def test_the_orders_of_another_run_are_never_replaced(tmp_path):
    ud.nested_commutators(*SQUARE, 3, directory=tmp_path / "a")
    ud.nested_commutators(*ising(1), 3, directory=tmp_path / "b")
    shutil.copy(tmp_path / "b" / store.MODEL, tmp_path / "a")
    before = contents(tmp_path / "a")
    with pytest.raises(StorageError, match="belongs to another run"):
        ud.moments(*ising(1), 4, directory=tmp_path / "a")
    assert contents(tmp_path / "a") == before


def test_a_file_that_cannot_be_read_is_not_taken_for_damaged(tmp_path):
    ud.nested_commutators(*SQUARE, 3, directory=tmp_path)
    (manifest := tmp_path / "unidyn-order-0002.json").unlink()
    manifest.mkdir()
    with pytest.raises(StorageError, match=f"cannot read {manifest}"):
        ud.moments(*SQUARE, 4, directory=tmp_path)
    assert list(tmp_path.glob("order-0002-*"))


@pytest.fixture
def half_done(tmp_path, monkeypatch):
    """A run that was stopped in the middle of the step to order 9."""
    ud.nested_commutators(*SQUARE, 8, directory=tmp_path)
    real, left = MapReduce.map, iter(range(8))

    def interrupted(job, shard):
        if next(left, None) is None:
            raise KeyboardInterrupt
        real(job, shard)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(sweep, "CHECKPOINT_SECONDS", 0)
        patch.setattr(MapReduce, "map", interrupted)
        ud.nested_commutators(*SQUARE, 9, directory=tmp_path)
    return tmp_path


@each_harm
@pytest.mark.filterwarnings("ignore:.*starts again")
@pytest.mark.parametrize("pattern", [store.CHECKPOINT, "order-0009-*", "spill-*"])
def test_a_step_under_way_costs_at_most_that_step(half_done, harm, pattern, expected, expanded):
    harm(next(half_done.glob(pattern)))
    assert results(ud.load_commutators(half_done)) == through(8, expected)
    assert results(ud.nested_commutators(*SQUARE, 9, directory=half_done)) == through(9, expected)
    # A lost run costs a second pass for its own bucket, and the rest of the step goes on.
    assert set(expanded) == {(9, 1), (9, 2 if pattern == "spill-*" else 1)}
    assert_tidy(half_done)


def test_mending_an_order_leaves_a_later_step_its_place(half_done, monkeypatch):
    monkeypatch.setattr(sweep, "CHECKPOINT_SECONDS", 0)
    before = (half_done / store.CHECKPOINT).read_bytes()
    next(half_done.glob("order-0006-*")).unlink()
    with pytest.warns(UserWarning):
        ud.nested_commutators(*SQUARE, 8, directory=half_done)
    assert (half_done / store.CHECKPOINT).read_bytes() == before
    assert_tidy(half_done)
