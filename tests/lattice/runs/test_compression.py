import numpy as np
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import sympy_unidyn as ud
from sympy_unidyn.lattice.engine.buckets import sort_rows
from sympy_unidyn.lattice.storage import compression
from sympy_unidyn.lattice.storage.blocks import Block
from sympy_unidyn.lattice.storage.faults import Damaged
from sympy_unidyn.lattice.storage.folder import Folder
from sympy_unidyn.lattice.storage.memory import Memory
from tests.lattice.runs.directories import SQUARE

WORDS = st.integers(-3, 3) | st.sampled_from([-(2**63), 2**63 - 1]) | st.integers(-(2**63), 2**63 - 1)
ROWS = arrays(np.int64, st.tuples(st.integers(1, 40), st.integers(2, 5)), elements=WORDS)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(ROWS, st.integers(0, 3))
def test_the_bytes_are_those_of_the_specification(rows, words):
    words, keys, table = 1 + words % (rows.shape[1] - 1), [0], []
    for row in rows.astype("<i8"):
        keys.append(int.from_bytes(row[:words].tobytes(), "little"))
        weight = int.from_bytes(row[words:].tobytes(), "little", signed=True)
        folded = 2 * weight if weight >= 0 else -2 * weight - 1
        table.append(((keys[-1] ^ keys[-2]) | folded << 64 * words).to_bytes(row.nbytes, "little"))
    planes = b"".join(map(bytes, zip(*table, strict=True)))
    assert zstandard.decompress(b"".join(compression.compressed(rows, words))) == planes
    assert (Block.written(rows, words, Folder(), "spill").whole(Memory()) == rows).all()


def test_a_file_of_several_chunks_is_read_in_pieces():
    rows = np.random.default_rng(1).integers(-(2**40), 2**40, (100_000, 3))
    block = Block.written(rows, 2, Folder(), "spill")
    pieces = list(block.pieces(Memory(), 1))
    assert len(pieces) == 3 and (np.concatenate(pieces) == rows).all()
    block.count += 1
    with pytest.raises(Damaged, match="does not hold the rows"):
        block.whole(Memory())


@settings(derandomize=True, deadline=None, max_examples=60)
@given(ROWS)
def test_rows_are_sorted_from_the_highest_word_of_the_key(rows):
    found = rows.copy()
    sort_rows(found, words := rows.shape[1] - 1)
    assert (found[:, :words] == rows[np.lexsort(rows[:, :words].T), :words]).all()
    assert sorted(found.tolist()) == sorted(rows.tolist())


def test_a_stored_string_takes_under_a_byte(tmp_path):
    strings = sum(ud.nested_commutators(*SQUARE, 14, directory=tmp_path).string_counts())
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < strings
