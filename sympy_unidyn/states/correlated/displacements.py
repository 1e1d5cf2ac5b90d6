"""Recognizing the exponentials of forms that are linear in bosons."""

from ...families.family import Local
from ...kernel.form import Form
from ...kernel.functions.applied import Applied
from ...kernel.sites import Site
from ...scalars.exact import Coefficient
from ...scalars.univariate_functions import EXP
from ..boson_averages import boson_degrees
from ..function_rewrites import as_exponentials
from ..word_factors import replaced


def displacement(head: object) -> tuple[Site, Local, Coefficient] | None:
    """(site, a or a†, c), if the factor is exp(c a) or exp(c a†)."""
    if not isinstance(head, Applied) or head.body != EXP or len(head.argument.terms) > 1:
        return None
    ((word, value),) = head.argument.terms.items()
    return (*word[0], value) if boson_degrees(head.argument) in ({(1, 0)}, {(0, 1)}) else None


def with_displacements(form: Form) -> Form:
    """Write cos, sinh and their like of a linear form in bosons through exponentials."""
    for word, value in form.terms.items():
        for position, (head, _) in enumerate(word):
            linear = isinstance(head, Applied) and set(map(sum, boson_degrees(head.argument))) == {1}
            if linear and (simpler := as_exponentials(head)) is not None:
                return with_displacements(
                    form + (replaced(word, position, simpler) - Form({word: 1})) * value
                )
    return form
