"""Lyndon words: their number and their standard bracketing."""

from sympy import divisors, mobius


def lyndon_count(letters: int, degree: int) -> int:
    """The number of Lyndon words of length 1 ... degree (Witt's formula); past 200, its leading term."""
    if letters < 2:
        return letters
    if degree > 200:
        return letters ** (degree + 1) // ((letters - 1) * degree)
    return sum(
        sum(int(mobius(d)) * letters ** (length // d) for d in divisors(length)) // length
        for length in range(1, degree + 1)
    )


def is_lyndon(word: str) -> bool:
    return all(word < word[start:] for start in range(1, len(word)))


def standard_factors(word: str) -> tuple[str, str]:
    """The u and v of a Lyndon word's bracket [u, v]: v is its smallest proper suffix."""
    right = min(word[start:] for start in range(1, len(word)))
    return word[: -len(right)], right
