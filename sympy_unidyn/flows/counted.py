"""Arithmetic on normal forms that is charged to the allowance of work."""

from collections.abc import Iterable

from ..allowance import spend
from ..kernel.form import Form
from ..scalars.arithmetic import size
from ..scalars.exact import Coefficient


def product(left: Form, right: Form) -> Form:
    word_cost = 4 if left.plain and right.plain else 40
    spend(left.size * right.size + word_cost * len(left.terms) * len(right.terms))
    return left * right


def combined(weights: Iterable[Coefficient], forms: Iterable[Form]) -> Form:
    """The linear combination of some forms."""
    pairs = [(weight, form) for weight, form in zip(weights, forms, strict=False) if weight]
    spend(sum(size(weight) * form.size for weight, form in pairs))
    return Form.sum(form * weight for weight, form in pairs)
