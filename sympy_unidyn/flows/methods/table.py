"""The table from which ``evolve`` picks its method. In each stage, the methods with shorter results come first."""

from functools import partial

from ...kernel.form import Form
from .commuting_parts import Parts, in_one_rotation, rest_in_turn, rest_together
from .flow import SHORT_SOLVE, Flow, Method, Stage, generator_powers
from .level_differences import by_level_differences, has_mixed_functions
from .operator_equations import by_operator_propagator, from_operator_generators, over_conserved
from .propagators import by_propagator
from .rotations import rotated
from .scalar_equations import as_a_whole, by_words, directly, from_generators, keeps_generators_linear


def _is_product(flow: Flow, word: Form) -> bool:
    return bool(generator_powers(*word.terms))


def _is_small(flow: Flow, word: Form) -> bool:
    return flow.finite and not keeps_generators_linear(flow, word)


_whole = partial(Method, Stage.WHOLE, share=None)
_polynomial = partial(Method, Stage.POLYNOMIAL)
_word = partial(Method, Stage.WORD)
_operator_word = partial(Method, Stage.OPERATOR_WORD, share=SHORT_SOLVE)

METHODS = (
    _whole(by_level_differences, has_mixed_functions),
    _whole(in_one_rotation, Parts.spreads),
    _whole(lambda parts, form: parts.progress(form).form, lambda parts, form: not parts.left(form)),
    _whole(in_one_rotation, lambda parts, form: parts.left(form) < len(parts.flows)),
    _whole(rest_together),
    _whole(rest_in_turn, lambda parts, form: parts.left(form) > 1),
    _polynomial(by_words),
    _polynomial(as_a_whole, lambda flow, form: len(form.terms) > 1),
    _word(lambda flow, word: word, lambda flow, word: not flow.bracket(word).terms),
    _word(partial(directly, limit=3)),
    _word(
        from_generators, lambda flow, word: _is_product(flow, word) and keeps_generators_linear(flow, word)
    ),
    _word(partial(directly, limit=4), _is_small),
    _word(by_propagator, _is_small),
    _word(directly),
    _word(from_generators, _is_product),
    _operator_word(rotated),
    _operator_word(partial(over_conserved, any_order=False)),
    _operator_word(partial(by_operator_propagator, any_order=False)),
    _operator_word(from_operator_generators, _is_product),
    _operator_word(partial(by_operator_propagator, any_order=True)),
    _operator_word(partial(over_conserved, any_order=True)),
    _operator_word(partial(over_conserved, any_order=True, energy=True)),
)
