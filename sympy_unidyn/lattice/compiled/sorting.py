"""Sorts rows by key, in place, so that they compress."""

from ..arrays import Rows, Words
from .bits import GOLDEN, Pointer, add, advance, high_times, inlined, kernel, pointer, put, times

STACK_WORDS = 3 * 64  # the shorter side is sorted first, so each stretch that waits halves the one in hand


@inlined
def _partition(rows: Pointer, width: int, start: int, stop: int, word: int, pivot: int, ties: int) -> int:
    """Move to the front the rows whose ``word`` is below ``pivot``, or with ``ties`` equal to it. Returns their end.

    Every row is swapped, whichever side it is for: that is cheaper than a branch that goes either way.
    """
    row, front, end = advance(rows, start * width), advance(rows, start * width), start
    for _ in range(start, stop):
        ahead = (row[word] < pivot) | (ties & (row[word] == pivot))
        if width == 2:
            row[0], row[1], front[0], front[1] = front[0], front[1], row[0], row[1]
        else:
            for place in range(width):
                value = row[place]
                put(row, place, front[place])
                put(front, place, value)
        row, front, end = advance(row, width), advance(front, width & -ahead), end + ahead
    return end


@kernel
def sort(rows_: Rows, words: int, stack_: Words) -> None:
    """Quicksort on one word at a time, from the key's highest. Rows that tie in a word go on to the next.

    A string's rows end up adjacent, since they differ in the lowest bits alone. Pivots are medians of three
    scattered rows, so that an input in order is no worse than another.
    """
    rows, stack, width = pointer(rows_), pointer(stack_), rows_.shape[1]
    start, stop, word, waiting, seed = 0, rows_.shape[0], words - 1, 0, GOLDEN
    while True:
        if stop - start < 2 or word < 0:
            if waiting == 0:
                return
            waiting -= 3
            start, stop, word = stack[waiting], stack[waiting + 1], stack[waiting + 2]
            continue
        seed = add(times(seed, GOLDEN), 1)
        a = rows[start * width + word]
        b = rows[(start + high_times(seed, stop - start)) * width + word]
        c = rows[(stop - 1) * width + word]
        pivot, left_word = max(min(a, b), min(max(a, b), c)), word
        middle = _partition(rows, width, start, stop, word, pivot, 0)
        if middle == start:  # the pivot is the least
            middle, left_word = _partition(rows, width, start, stop, word, pivot, 1), word - 1
        if middle - start < stop - middle:
            stack[waiting], stack[waiting + 1], stack[waiting + 2] = middle, stop, word
            stop, word = middle, left_word
        else:
            stack[waiting], stack[waiting + 1], stack[waiting + 2] = start, middle, left_word
            start = middle
        waiting += 3
