"""log(e^A e^B) in the Lyndon basis, from its word coefficients, by Lazard elimination on NumPy arrays.

Let z be the largest letter in a Lie polynomial. The polynomial is also one in the new letters
[..[[x, z], z].., z], and if each of these is named by the word x z..z, repeating the step until one letter is
left produces exactly the Lyndon brackets. Write the word x_1 z^k1 ... x_r z^kr as y_1^k1 ... y_r^kr. Then the
new coefficients are the old ones in the variables y_j - y_(j-1): a Taylor shift for each pair of neighbours.
Only words that start with their smallest letter take part. The work is about n 2^n, where a triangular solve
needs 4^n / n^2.

A word is an integer with one bit a letter: A is 0, B is 1, and the first letter is the highest bit. Its
current letters are Lyndon words, marked by a second integer that has a bit set where each of them starts.
"""

import os
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from math import factorial, gcd, lcm

import numpy as np
from sympy import Rational, S

from ...garbage import collector_paused
from ...progress import tracked
from ..recursions import tanh_half_coefficients
from .goldberg import Partition, partition_table
from .hofstaetter import denominator_factor
from .wide_integers import WideIntegers

# One degree of the series: its Lyndon words in ascending order, their numerators, and the common denominator.
_Degree = tuple[np.ndarray, np.ndarray, int]

_BATCH = 60_000  # words
_THREADS = 4


def lyndon_series(degree: int) -> dict[str, Rational]:
    """The coefficient of every Lyndon word up to ``degree``."""
    series = {"A": S.One, "B": S.One}
    odd: dict[int, _Degree] = {1: (np.array([1]), np.array([1], dtype=object), 1)}  # only B: [A, A] vanishes
    odd.update(_odd_degrees(degree - 1 + degree % 2))
    with collector_paused(1 << degree):
        for length in range(2, degree + 1):
            words, numerators, denominator = odd[length] if length % 2 else _even_degree(length, odd)
            fractions = _fractions(numerators.tolist(), denominator)
            series.update(zip(_spelled(words, length), fractions, strict=True))
    return series


def _fractions(numerators: list[int], denominator: int) -> list[Rational]:
    rational = Rational.from_coprime_ints
    zero = S.Zero
    return [rational(n // (k := gcd(n, denominator)), denominator // k) if n else zero for n in numerators]


def _odd_degrees(degree: int) -> Iterator[tuple[int, _Degree]]:
    table = partition_table(degree)
    partition_numbers = _partition_numbers(list(table), degree)
    for length in range(3, degree + 1, 2):
        denominator = factorial(length) * denominator_factor(length)
        numerators = [h.p * (denominator // h.q) if sum(parts) == length else 0 for parts, h in table.items()]
        lyndon = _lyndon_words(length)
        yield (
            length,
            (lyndon, _lie_numerators(numerators, partition_numbers[length], lyndon, length), denominator),
        )


def _lie_numerators(
    numerators: list[int], choices: np.ndarray, lyndon: np.ndarray, length: int
) -> np.ndarray:
    """The Lie coefficients of the words ``lyndon``, where word w has the coefficient ``numerators[choices[w]]``."""
    places = np.empty(len(choices), dtype=np.intp)  # of each word in its batch
    result, counts = np.empty(len(lyndon), dtype=object), np.bitwise_count(lyndon)

    def solve(words: np.ndarray) -> None:
        places[words] = np.arange(len(words))
        values = WideIntegers(numerators, choices.take(words))
        _eliminate(values, places, words, length)
        own = np.flatnonzero((counts >= int(words[0]).bit_count()) & (counts <= int(words[-1]).bit_count()))
        result[own] = values.take(places.take(lyndon.take(own)))

    batches = sorted(_batches(lyndon, length), key=len, reverse=True)
    # NumPy releases the interpreter's lock, so batches run side by side.
    pool = ThreadPoolExecutor(min(len(batches), os.cpu_count() or 1, _THREADS))
    try:
        for _ in tracked(pool.map(solve, batches), f"bch_lyndon, degree {length}", len(batches)):
            pass
    finally:
        pool.shutdown(cancel_futures=True)
    return result


def _batches(lyndon: np.ndarray, length: int) -> list[np.ndarray]:
    """The words that matter, by their number of Bs.

    A shift draws only on smaller words with as many Bs. So batches are independent, and none goes past its last
    Lyndon word.
    """
    words = np.arange(1 << (length - 1), dtype=lyndon.dtype)
    counts, lyndon_counts = np.bitwise_count(words), np.bitwise_count(lyndon)
    batches = [words[:0]]
    for k in range(1, length):
        end = lyndon.compress(lyndon_counts == k)[-1] + 1
        more = words[:end].compress(counts[:end] == k)
        if len(batches[-1]) + len(more) > _BATCH:
            batches.append(more)
        else:
            batches[-1] = np.concatenate([batches[-1], more])
    return batches


def _even_degree(length: int, odd: dict[int, _Degree]) -> _Degree:
    """Z_even = tanh(ad A/2) Z_odd, and ad A only puts an A (a zero bit) in front of a Lyndon word."""
    tanh = tanh_half_coefficients(length)
    factors = {lower: tanh[length - lower] / odd[lower][2] for lower in range(1, length, 2)}
    denominator = lcm(*(int(factor.denominator) for factor in factors.values()))
    words = _lyndon_words(length)
    numerators = np.zeros(len(words), dtype=object)
    for lower, factor in factors.items():
        lower_words, lower_numerators, _ = odd[lower]
        numerators[np.searchsorted(words, lower_words)] += lower_numerators * int(factor * denominator)
    return words, numerators, denominator


def _lyndon_words(length: int) -> np.ndarray:
    """The words of at least two letters that are smaller than each of their rotations."""
    words: np.ndarray = np.arange(1, 1 << (length - 1), 2, dtype=np.int32 if length < 31 else np.int64)
    for turn in range(1, length):
        tails = words & ((1 << length - turn) - 1)
        words = words.compress(words < (tails << turn | words >> length - turn))
    return words


def _spelled(words: np.ndarray, length: int) -> list[str]:
    letters = np.unpackbits(words.astype(">u8").view(np.uint8)).reshape(-1, 64)[:, 63 - length :] + ord("A")
    letters[:, 0] = ord(" ")
    return letters.tobytes().decode().split()


def _partition_numbers(partitions: list[Partition], degree: int) -> list[np.ndarray]:
    """For each length, and each word that starts with A: the place of its block lengths in ``partitions``."""
    place = {parts: number for number, parts in enumerate(partitions)}
    with_part = np.zeros((degree + 1, len(partitions)), dtype=np.int32)
    for parts, number in place.items():
        for i, part in enumerate(parts if len(parts) > 1 else ()):
            with_part[part, place[parts[:i] + parts[i + 1 :]]] = number
    numbers = [np.empty(0, dtype=np.int32)]
    for length in range(1, degree + 1):
        # After the first block comes a word that starts with B; exchanging the letters reverses their order.
        tails = [with_part[length - rest][numbers[rest][::-1]] for rest in range(1, length)]
        numbers.append(np.concatenate([np.array([place[(length,)]], dtype=np.int32), *tails]))
    return numbers


def _eliminate(values: WideIntegers, places: np.ndarray, words: np.ndarray, length: int) -> None:
    """Replace the word coefficient of each Lyndon word among ``words`` by its Lie coefficient."""
    waiting = defaultdict(list, {length: [(words, np.full_like(words, (1 << length) - 1))]})
    for count in range(length, 1, -1):
        if count in waiting:
            words, starts = map(np.concatenate, zip(*waiting.pop(count), strict=True))
            words, starts, heads = _find_largest_letter(words, starts, count, length)
            _shift(values, places, words, starts, heads)
            counts = np.bitwise_count(heads)
            for fewer in np.flatnonzero(np.bincount(counts)).tolist():
                chosen = np.flatnonzero(counts == fewer)
                waiting[fewer].append((words.take(chosen), heads.take(chosen)))


def _find_largest_letter(
    words: np.ndarray, starts: np.ndarray, count: int, length: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The words that take part, the starts of their ``count`` letters, and the starts of those but z."""
    if count == length:  # the letters are still A and B
        return words, starts, starts - words
    rest, unread = words, starts
    smallest, largest = np.full_like(words, 1 << length), np.full_like(words, -1)
    z_starts = np.zeros_like(words)
    for _ in range(count):  # from right to left
        start = unread & -unread
        mask = unread ^ (unread - 1)
        letter = (rest & mask) << (length - np.bitwise_count(mask))  # aligned left, for dictionary order
        z_starts = z_starts * (letter <= largest) + start * (letter >= largest)
        smallest, largest = np.minimum(smallest, letter), np.maximum(largest, letter)
        rest, unread = rest & ~mask, unread - start
    needed = np.flatnonzero((letter == smallest) & (letter != largest))
    return words.take(needed), starts.take(needed), (starts - z_starts).take(needed)


def _shift(
    values: WideIntegers, places: np.ndarray, words: np.ndarray, starts: np.ndarray, heads: np.ndarray
) -> None:
    """The Taylor shifts, one for each letter x other than z, from right to left.

    In each, the word that has z^a x z^b there draws on the one that has z^(a-1) x z^(b+1).
    """
    z_starts = starts - heads
    lowest_z = z_starts & -z_starts
    z_width = _bit_length(lowest_z) - _bit_length(starts & (lowest_z - 1))
    done = np.zeros_like(words)  # the bits to the right of x z^b
    for _ in range(int(np.bitwise_count(heads).max(initial=0)) - 1):
        through_x = heads ^ (heads - 1)
        before = starts & ~through_x
        rows = np.flatnonzero((before & -before & z_starts) != 0)
        targets, inside, width = words.take(rows), through_x.take(rows), z_width.take(rows)
        x_end = _bit_length(starts.take(rows) & (inside >> 1))
        x = targets & inside & (-1 << x_end)
        z = targets & (((inside + 1) << width) - 1 - inside)
        sources = targets - x - z + (x << width) + (z >> (np.bitwise_count(inside) - x_end))
        b = np.bitwise_count((z_starts & (through_x - done)).take(rows))
        _add_in_waves(values, places.take(targets), places.take(sources), b)
        done, heads = through_x, heads & ~through_x


def _add_in_waves(values: WideIntegers, targets: np.ndarray, sources: np.ndarray, b: np.ndarray) -> None:
    """A Taylor shift in additions alone: for d going down to 0, each word with b >= d gains its source."""
    order = np.argsort(~b, kind="stable")
    targets, sources = targets.take(order), sources.take(order)
    for size in np.cumsum(np.bincount(b)[::-1]).tolist():
        values.add(targets[:size], sources[:size])


def _bit_length(bits: np.ndarray) -> np.ndarray:
    return np.frexp(bits)[1].astype(bits.dtype, copy=False)
