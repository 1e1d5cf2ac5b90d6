"""Factors of monic polynomials. FLINT does the factoring; this file shows it what its atoms would hide."""

from collections import Counter

from gmpy2 import mpq

from ..scalars.arithmetic import (
    atom_key,
    atoms_of,
    by_power,
    divided,
    factored,
    mirrored,
    size,
    split_square,
    square_root,
    variable,
)
from ..scalars.conversion import map_atoms
from ..scalars.exact import (
    IMAGINARY,
    Atom,
    Coefficient,
    Kind,
    Monomial,
    atom_power,
    from_terms,
    raised,
    terms_of,
    total,
)
from ..scalars.zero_test import simplified
from .polynomials import Polynomial, X, added, centred, multiplied_out, scaled, shifted

_X_ATOM, _X = variable("x")
_Z_ATOM, _Z = variable("z")
_NORM_TERMS = 2000  # of a shifted polynomial. A factor that is missed only makes a result longer.


def linear_factors(quadratic: Polynomial) -> list[Polynomial]:
    mean, (constant, _, _) = centred(quadratic)
    radius = square_root(-constant) if constant else 0
    return [(-mean - radius, 1), (-mean + radius, 1)]


def _at(p: Polynomial, point: Coefficient) -> Coefficient:
    return total(c * raised(point, k) for k, c in enumerate(p))


def _monic(value: Coefficient) -> Polynomial:
    parts = by_power(value, _X_ATOM)
    return tuple(divided(parts.get(k, 0), parts[max(parts)]) for k in range(max(parts) + 1))


def _rational_factors(p: Polynomial) -> list[tuple[Polynomial, int]]:
    if len(p) < 4:
        return [(p, 1)] * (len(p) > 1)
    return [(_monic(f), count) for f, count in factored(_at(p, _X))[1] if _X_ATOM in atoms_of(f)]


def _factors_with(roots: Monomial, p: Polynomial) -> list[tuple[Polynomial, int]]:
    """The factors whose numbers may hold r, a product of i and square roots of primes. p(0) must not be zero.

    With a bar for r → -r, the norm p(x + zr) p̄(x - zr) is rational, and has one factor f(x + zr) f̄(x - zr) for each
    factor f of p. At z = x/r that is a multiple of f(2x). This is Trager's method with a symbol for its shift.
    """
    if len(p) < 4 or len(p) * sum(map(size, p)) > _NORM_TERMS:
        return [(p, 1)]
    # Most polynomials are irreducible, which numbers in place of the symbols show far sooner.
    symbols = sorted((atom for atom in atoms_of(*p) if atom.kind is not Kind.ROOT), key=atom_key)
    numbers = {atom: mpq(2 * k + 3, 2 * k + 10) for k, atom in enumerate(symbols)}
    sample = tuple(map_atoms(c, lambda a, n: numbers[a] ** int(2 * n) if a in numbers else None) for c in p)
    if sample != p and sample[0] and _factors_with(roots, sample) == [(sample, 1)]:
        return [(p, 1)]
    r, root = from_terms({roots: 1}), min((atom for atom, _ in roots), key=atom_key)
    moved = _at(p, _X + _Z * r)
    found = []
    for factor, count in factored(moved * mirrored(moved, root))[1]:
        if _X_ATOM in atoms_of(factor):
            parts = by_power(factor, _Z_ATOM)
            doubled = _monic(total(x * raised(_X * raised(r, -1), k) for k, x in parts.items()))
            found.append((tuple(x * 2 ** (len(doubled) - 1 - k) for k, x in enumerate(doubled)), count))
    # Relations among the other atoms can make the norm split in another way.
    product = multiplied_out((1,), Counter(dict(found)))
    return found if not any(map(simplified, added([product, scaled(p, -1)]))) else [(p, 1)]


def _irrationals(p: Polynomial, with_i: bool) -> list[Monomial]:
    """The products of i and square roots of primes that stand in the coefficients."""
    found = {
        frozenset(
            (a, n) for a, n in monomial if a.kind is Kind.ROOT and a.exponent == 1 and 2 * n == a.period
        )
        for c in (*p, IMAGINARY if with_i else 0)
        for monomial in terms_of(c)
    }
    return sorted(filter(None, found), key=lambda roots: sorted(atom_key(atom) for atom, _ in roots))


def _rescaled(p: Polynomial, atom: Atom, power: int) -> Polynomial:
    """The monic polynomial whose roots are larger by atom**power."""
    return tuple(
        simplified(total(x * atom_power(atom, n + power * k) for n, x in by_power(c, atom).items()))
        for k, c in zip(range(len(p) - 1, -1, -1), p, strict=True)
    )


def _splits(quadratic: Polynomial, algebraic: bool) -> bool:
    constant = centred(quadratic)[1][0]
    radicand = split_square(-constant)[1] if constant else 1
    return radicand == 1 or (algebraic and not atoms_of(radicand))


def factors(p: Polynomial, algebraic: bool = False) -> Counter[Polynomial]:
    """The monic factors of a monic polynomial with their multiplicities. Their numbers are like those of p.

    With ``algebraic``, they may hold i in any case, and a quadratic is split by any square root of a number.
    """
    zeros = next(k for k, c in enumerate(p) if c)
    found, p = +Counter({X: zeros}), p[zeros:]
    if len(p) > 3:
        # Centring the roots takes out what they share, such as the mean loss rate, and leaves far fewer terms.
        mean, about_mean = centred(p)
        if mean and not about_mean[-2] and sum(map(size, about_mean)) <= sum(map(size, p)):
            return found + Counter({shifted(f, -mean): n for f, n in factors(about_mean, algebraic).items()})
        # A sum in a denominator hides factors. Scaling the roots by it clears it.
        for atom in sorted((a for a in atoms_of(*p) if a.kind is Kind.COMPOUND), key=atom_key):
            powers = [(n, k) for k, c in enumerate(reversed(p)) for n in by_power(c, atom) if n]
            if all(n < 0 and n.denominator == 1 for n, _ in powers):
                power = int(max(-(n // k) for n, k in powers))
                if atom not in atoms_of(*(cleared := _rescaled(p, atom, power))):
                    parts = factors(cleared, algebraic).items()
                    return found + Counter({_rescaled(f, atom, -power): n for f, n in parts})
    pairs = _rational_factors(p)
    for roots in _irrationals(p, algebraic):
        pairs = [(part, n * count) for f, count in pairs for part, n in _factors_with(roots, f)]
    for factor, count in pairs:
        for part in linear_factors(factor) if len(factor) == 3 and _splits(factor, algebraic) else [factor]:
            found[part] += count
    return found
