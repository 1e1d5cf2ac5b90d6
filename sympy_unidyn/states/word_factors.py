"""Taking apart, and putting together again, a word whose factors may be functions of operators."""

from collections.abc import Callable, Iterable, Iterator
from math import prod

from ..families.family import Local
from ..kernel.form import Form
from ..kernel.functions.applied import Applied, NoInverse, applied
from ..kernel.sites import Site
from ..kernel.sums.summed import Summed
from ..kernel.words import Factor, Word
from ..scalars.conversion import to_scalar, to_sympy
from ..spectral.matrix_functions import NoValue, taylor_coefficients
from .boson_averages import NoAverage

Image = Callable[[Site, Local], Form | None]  # of one site's monomial; None keeps it


def monomials_in(factor: Factor) -> Iterator[Factor]:
    """The monomials in a factor, however deeply a function holds them."""
    head, local = factor
    if local is not None:
        yield factor
    elif isinstance(head, Applied | Summed):
        for word in (head.argument if isinstance(head, Applied) else head.body).terms:
            for inner in word:
                yield from monomials_in(inner)
    else:
        raise NoAverage("it holds an operator that has no states.")


def mapped_factor(factor: Factor, image: Image) -> Form:
    """The factor with some monomials replaced. A function may be left at a removable singularity."""
    head, local = factor
    if local is not None:
        return Form.on_site(head, ((local, 1),)) if (new := image(head, local)) is None else new
    if not isinstance(head, Applied):
        return Form(head.terms).mapped(lambda *monomial: mapped_factor(monomial, image))
    parts = (
        ordered_product(mapped_factor(f, image) for f in word) * x for word, x in head.argument.terms.items()
    )
    return with_argument(head, Form.sum(parts).canonical())


def with_argument(head: Applied, argument: Form) -> Form:
    if not argument.is_scalar:
        try:
            return applied(head.body, argument)
        except NoInverse:  # what is left of 1/(N + M) at M = 0 still has a value in most states
            return Form(Applied(head.body, argument).terms)
    try:
        return Form.scalar(to_scalar(taylor_coefficients(head.body, to_sympy(argument.constant), 1)[0]))
    except NoValue as error:
        raise NoAverage(str(error)) from None


def ordered_product(forms: Iterable[Form]) -> Form:
    return prod(forms, start=Form.scalar(1))


def factor_forms(word: Word) -> list[Form]:
    return [Form({(f,): 1}) if f[1] is None else Form.on_site(f[0], ((f[1], 1),)) for f in word]


def replaced(word: Word, position: int, form: Form) -> Form:
    return ordered_product([*factor_forms(word[:position]), form, *factor_forms(word[position + 1 :])])
