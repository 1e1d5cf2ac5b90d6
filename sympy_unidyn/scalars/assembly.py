"""Building large SymPy sums and products without flattening them again.

``Add(*terms)`` spends its time rediscovering what a normal form already knows. An unflattened result equals
the ordinary one only if its arguments are sorted as SymPy sorts them, so that order is kept in this file alone.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import chain, groupby

from sympy import Add, Basic, Expr, Mul, S
from sympy.core.basic import ordering_of_classes

Factors = tuple[Expr, ...]

_RANKED_FROM = 50  # terms from which it pays to sort the distinct factors once, and the terms by their ranks


@lru_cache(maxsize=1024)
def _class_key(name: str) -> tuple[int, str]:
    known = name in ordering_of_classes
    return (ordering_of_classes.index(name) if known else len(ordering_of_classes), name)


def _key(expr: Basic, key_of: Callable[[Basic], tuple]) -> tuple:
    content = expr._hashable_content()
    key = [_class_key(type(expr).__name__), len(content)]
    for part in content:
        if isinstance(part, Basic):
            key.append(key_of(part))
        else:
            key.append(key_of(Basic(*part)) if isinstance(part, frozenset) else part)
    return tuple(key)


@lru_cache(maxsize=1 << 16, typed=True)
def compare_key(expr: Basic) -> tuple:
    """A key that sorts as ``Basic.compare`` does."""
    return _key(expr, compare_key)


def _ranks(terms: list[Factors]) -> dict[int, int]:
    """The place of each factor in SymPy's order, by its ``id``: hashing and comparing expressions is slow."""
    known: dict[int, tuple[tuple, Basic]] = {}  # holds the expression, so that its id stays taken

    def key_of(expr: Basic) -> tuple:
        entry = known.get(id(expr))
        if entry is None:
            entry = known[id(expr)] = _key(expr, key_of), expr
        return entry[0]

    factors = list(chain.from_iterable(terms))
    keys = {number: key_of(x) for number, x in dict(zip(map(id, factors), factors, strict=True)).items()}
    known.clear()
    equals = groupby(sorted(keys, key=keys.__getitem__), keys.__getitem__)
    return {number: rank for rank, (_, numbers) in enumerate(equals) for number in numbers}


def _sorted(terms: list[Factors]) -> list[Factors]:
    if len(terms) >= _RANKED_FROM:
        rank = _ranks(terms).__getitem__
        terms.sort(key=lambda factors: (len(factors), *map(rank, map(id, factors))))
    elif len(terms) > 1:
        terms.sort(key=lambda factors: (len(factors), *map(compare_key, factors)))
    return terms


_PRODUCT = _class_key("Mul")


def assemble(terms: list[Factors], scalars: bool = False) -> Expr:
    """The sum of the products of these factors: in each a number unless it is 1, then scalars, then operators.

    Preconditions: no two terms differ by their number alone, scalars are sorted by ``compare_key``, and SymPy
    would merge no two factors of a term. ``scalars`` promises that there are no operators, which saves asking.
    """
    products = _sorted([factors for factors in terms if len(factors) > 1])
    args, new = [], Expr.__new__
    for factors in products:
        product = new(Mul, *factors)
        product.is_commutative = scalars or factors[-1].is_commutative is not False
        args.append(product)
    if len(products) < len(terms):
        singles = [factors[0] if factors else S.One for factors in terms if len(factors) < 2]
        others = [x for (x,) in _sorted([(x,) for x in singles if not x.is_Number])]
        before = sum(_class_key(type(x).__name__) < _PRODUCT for x in others)
        args = [*(x for x in singles if x.is_Number), *others[:before], *args, *others[before:]]
    if len(args) < 2:
        return args[0] if args else S.Zero
    total = new(Add, *args)
    total.is_commutative = scalars or all(x.is_commutative is not False for x in args)
    return total
