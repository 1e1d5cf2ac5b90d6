"""Rows as a zstandard frame, and back. ``doc/stored-format.rst`` is the specification.

Zstandard finds few repeats in rows, so the gain is from its entropy coder, and each step here lowers the entropy of
single bytes. A sorted key shares its upper bits with the one before, which an exclusive or turns to zeros. A
weight's sign moves to its lowest bit, so that the upper bytes of small weights are zeros. Bytes of equal
significance then go together, each such *plane* with a code table of its own.
"""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import zstandard

from ..arrays import Rows

WORD, _UNSIGNED = np.dtype("<i8"), np.dtype("<u8")
CHUNK_WORDS = 1 << 17
_LEAST_PLANE = 2048  # bytes: a shorter one does not pay for its own table


def chunk_rows(width: int) -> int:
    return max(1, CHUNK_WORDS // width)


def _planes(rows: Rows, words: int) -> np.ndarray:
    """One chunk as an array of bytes, indexed by the word, the byte in it, and the row."""
    columns = np.array(rows.T, _UNSIGNED, order="C")
    columns[:words, 1:] ^= columns[:words, :-1].copy()
    weights, negative = columns[words:], (rows[:, -1] >> 63).view(np.uint64)
    carries = weights[:-1] >> 63
    weights <<= 1
    weights[1:] |= carries
    weights ^= negative
    planes = np.zeros((len(columns), 8, len(rows)), np.uint8)
    for column, own, used in zip(columns, planes, np.bitwise_or.reduce(columns, 1).tolist(), strict=True):
        size = (used.bit_length() + 7) // 8
        own[:size] = column.view(np.uint8).reshape(-1, 8).T[:size]
    return planes


def compressed(rows: Rows, words: int) -> Iterator[bytes]:
    """The pieces of a file of ``rows``, whose keys have ``words`` words. Any order is kept; a sorted one pays."""
    stream, step = zstandard.ZstdCompressor(level=1).compressobj(rows.nbytes), chunk_rows(rows.shape[1])
    for start in range(0, len(rows), step):
        planes = _planes(rows[start : start + step], words)
        pieces: list[bytes] = []
        for plane in planes.reshape(-1, planes.shape[2] if planes.shape[2] >= _LEAST_PLANE else planes.size):
            pieces += stream.compress(plane.data), stream.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)
        yield b"".join(pieces)
    yield stream.flush()


class Decompressor:
    """Reads the rows of a file in order. Raises ValueError if the file does not hold them."""

    def __init__(self, file: BinaryIO, words: int) -> None:
        self._stream, self._words = zstandard.ZstdDecompressor().stream_reader(file, closefd=False), words

    def fill(self, rows: Rows) -> None:
        """``rows`` must be a whole number of chunks, or all that is left."""
        step = chunk_rows(rows.shape[1])
        for start in range(0, len(rows), step):
            self._fill_chunk(rows[start : start + step])

    def _fill_chunk(self, rows: Rows) -> None:
        """Undo ``_planes``."""
        count, width = rows.shape
        try:
            planes = np.frombuffer(self._stream.read(rows.nbytes), np.uint8).reshape(width, 8, count)
        except zstandard.ZstdError as error:
            raise ValueError(error) from None
        columns = np.zeros((width, count), _UNSIGNED)
        spread = columns.view(np.uint8).reshape(width, count, 8)
        for word, byte in zip(*np.nonzero(planes.any(2)), strict=True):
            spread[word, :, byte] = planes[word, byte]
        keys, weights = columns[: self._words], columns[self._words :]
        np.bitwise_xor.accumulate(keys, 1, out=keys)
        negative = weights[0] & 1
        carries = weights[1:] << 63
        weights >>= 1
        weights[:-1] |= carries
        weights ^= -negative
        rows[:] = columns.view(WORD).T
