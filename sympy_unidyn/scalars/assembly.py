"""Building large SymPy sums and products without flattening them again.

``Add(*terms)`` spends its time rediscovering what a normal form already knows. An unflattened result equals
the ordinary one only if its arguments are sorted as SymPy sorts them, so that order is kept in this file alone.
"""

from functools import lru_cache

from sympy import Add, Basic, Expr, Mul, S
from sympy.core.basic import ordering_of_classes


@lru_cache(maxsize=1024)
def _class_key(name: str) -> tuple[int, str]:
    known = name in ordering_of_classes
    return (ordering_of_classes.index(name) if known else len(ordering_of_classes), name)


def _content_key(part: object) -> object:
    if isinstance(part, frozenset):
        part = Basic(*part)
    return compare_key(part) if isinstance(part, Basic) else part


@lru_cache(maxsize=1 << 16, typed=True)
def compare_key(expr: Basic) -> tuple:
    """A key that sorts as ``Basic.compare`` does."""
    content = expr._hashable_content()
    return (_class_key(type(expr).__name__), len(content), *map(_content_key, content))


_PRODUCT = _class_key("Mul")

Factors = tuple[tuple[Expr, ...], tuple[tuple, ...]]


def keyed(factors: tuple[Expr, ...]) -> Factors:
    """Factors with their sort keys, to be cached by the caller."""
    return factors, tuple(map(compare_key, factors))


NO_FACTORS: Factors = ((), ())


def assemble(terms: list[tuple[Factors, Factors, Factors]]) -> Expr:
    """The sum of number * scalars * operators over ``terms``.

    Preconditions: no two terms differ by their number alone, scalars are sorted by ``compare_key``, and SymPy
    would merge no two factors of a term.
    """
    constant, rows, commutative = None, [], True
    for (number, number_key), (scalars, scalar_keys), (operators, operator_keys) in terms:
        if not scalars and not operators:
            constant = number[0] if number else S.One
            continue
        commutative = commutative and not operators
        factors, keys = number + scalars + operators, number_key + scalar_keys + operator_keys
        if len(factors) == 1:
            rows.append((keys[0], factors[0]))
        else:
            product = Expr.__new__(Mul, *factors)
            product.is_commutative = not operators
            rows.append(((_PRODUCT, len(keys), *keys), product))
    rows.sort(key=_first)
    args = [row[1] for row in rows]
    if constant is not None:
        args.insert(0, constant)
    if len(args) < 2:
        return args[0] if args else S.Zero
    total = Expr.__new__(Add, *args)
    total.is_commutative = commutative
    return total


def _first(row: tuple) -> tuple:
    return row[0]
