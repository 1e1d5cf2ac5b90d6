"""Sizes of the series, found before any work starts, so that a hopeless order is refused at once."""

from math import isqrt

from sympy import partition

from ..limits import check_size
from .tables.lyndon_words import lyndon_count

# A long integer counts towards the size limit as one term for every so many bits.
BITS_PER_TERM = 1024
# Beyond this order even the size is too long a number to compute, and the size at this order is quoted.
_HIGHEST_COUNTED = 10**6


def check_lyndon_size(letters: int, order: int, call: str) -> None:
    counted = min(order, _HIGHEST_COUNTED)
    check_size(lyndon_count(letters, counted), _job(call, order, counted))


def check_partition_size(order: int, call: str) -> None:
    counted = min(order, _HIGHEST_COUNTED)
    if counted <= 400:
        size = sum(int(partition(n)) for n in range(1, counted + 1))
    else:  # p(n) grows by a factor of about 1 + 1.28/sqrt(n) a step
        size = int(partition(counted)) * isqrt(counted) * 100 // 128
    check_size(size, _job(call, order, counted))


def _job(call: str, order: int, counted: int) -> str:
    return f"{call} to degree {order:,}" if counted == order else f"{call}, by degree {counted:,} already,"
