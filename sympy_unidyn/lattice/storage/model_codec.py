"""A model, its group and its sums as JSON values, and back. ``doc/stored-format.rst`` is the specification.

Nothing read is evaluated as text: a scalar is a tree whose nodes come from a fixed list of SymPy's classes.
"""

from collections.abc import Mapping, Sequence
from functools import cache

import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import InvalidInput, shown
from ..models.model import Geometry, Model, String, Sums, Terms, Weights, exponents, monomial
from ..models.notation import Label, Notation
from ..models.symmetry import Element, Group
from .records import Totals

Json = bool | float | str | Sequence["Json"] | Mapping[str, "Json"] | None
Fields = dict[str, Json]

_CONSTANTS = {type(c).__name__: c for c in (sp.I, sp.pi, sp.E, sp.EulerGamma, sp.Catalan, sp.GoldenRatio)}


@cache
def _classes() -> dict[str, type[sp.Expr]]:
    functions = [getattr(sp.functions, name) for name in sp.functions.__all__]
    found = [sp.Add, sp.Mul, sp.Pow, sp.Indexed, *(f for f in functions if isinstance(f, sp.FunctionClass))]
    return {kind.__name__: kind for kind in found}


def _tree(expr: sp.Basic) -> list[Json]:
    name = type(expr).__name__
    if isinstance(expr, sp.Rational):
        return ["Rational", f"{expr.p:x}", f"{expr.q:x}"]
    if isinstance(expr, sp.Float):
        return ["Float", _tree(sp.Rational(expr)), expr._prec]
    if type(expr) is sp.Symbol:
        return ["Symbol", expr.name, expr.assumptions0]
    if type(expr) is sp.IndexedBase and expr.shape is None:
        return ["IndexedBase", _tree(expr.label)]
    if isinstance(expr, AppliedUndef):
        return ["Function", name, dict(expr.func._kwargs), *map(_tree, expr.args)]
    if _CONSTANTS.get(name) is expr or _classes().get(name) is type(expr):
        return [name, *map(_tree, expr.args)]
    raise ValueError(expr)


def _scalar(tree: list) -> sp.Expr:
    name, *parts = tree
    if name == "Rational":
        return sp.Rational(int(parts[0], 16), int(parts[1], 16))
    if name == "Float":
        return sp.Float(_scalar(parts[0]), precision=int(parts[1]))
    if name == "Symbol":
        return sp.Symbol(parts[0], **{fact: bool(value) for fact, value in parts[1].items()})
    if name == "IndexedBase":
        return sp.IndexedBase(_scalar(parts[0]))
    if name == "Function":
        facts = {fact: bool(value) for fact, value in parts[1].items()}
        return sp.Function(str(parts[0]), **facts)(*map(_scalar, parts[2:]))
    return _CONSTANTS[name] if name in _CONSTANTS else _classes()[name](*map(_scalar, parts))


def _checked_tree(expr: sp.Expr) -> Json:
    try:
        if _scalar(tree := _tree(expr)) == expr:
            return tree
    except (ValueError, TypeError, AttributeError):
        pass
    raise InvalidInput(
        f"The scalar {shown(expr)} cannot be stored in a directory. Put a Symbol in its place, and substitute "
        "for that in the results."
    )


class ModelCodec:
    """Converts the terms and the sums of one model."""

    def __init__(self, geometry: Geometry, parameters: int) -> None:
        self._geometry, self._variables = geometry, parameters + 1

    @classmethod
    def write_model(cls, model: Model, notation: Notation) -> Fields:
        """Everything that decides a run's results: two runs are of one model if these fields are equal."""
        geometry = model.geometry
        codec = ModelCodec(geometry, len(model.conjugates))
        return {
            "dimension": geometry.dimension,
            "periodic": geometry.periodic,
            "labels": [
                [name, [x if isinstance(x, int | str) else _checked_tree(x) for x in index], basis]
                for name, index, basis in notation.labels
            ],
            "parameters": [_checked_tree(parameter) for parameter in notation.parameters],
            "conjugates": list(model.conjugates),
            "precision": notation.precision,
            "scales": [f"{notation.hamiltonian_scale:x}", f"{notation.observable_scale:x}"],
            "hamiltonian": codec._write_terms(model.hamiltonian),
            "observable": codec._write_terms(model.observable),
        }

    @classmethod
    def read_model(cls, data: dict) -> tuple[Model, Notation]:
        geometry = Geometry(data["dimension"], max(1, len(data["labels"])), data["periodic"])
        codec = ModelCodec(geometry, len(data["parameters"]))
        operators = codec._read_terms(data["hamiltonian"]), codec._read_terms(data["observable"])
        labels = tuple(
            Label(name, tuple(_scalar(x) if isinstance(x, list) else x for x in index), basis)
            for name, index, basis in data["labels"]
        )
        first, second = (int(scale, 16) for scale in data["scales"])
        notation = Notation(tuple(map(_scalar, data["parameters"])), labels, first, second, data["precision"])
        return Model(geometry, tuple(data["conjugates"]), *operators), notation

    @classmethod
    def read_description(cls, data: dict) -> tuple[Model, Notation, Group]:
        return *cls.read_model(data["model"]), cls.read_group(data["group"])

    @staticmethod
    def write_group(group: Group) -> Json:
        return [list(element) for element in group]

    @staticmethod
    def read_group(data: list) -> Group:
        return tuple(
            Element(tuple(axes), tuple(signs), tuple(shuffle), sign) for axes, signs, shuffle, sign in data
        )

    def _write_weights(self, weights: Weights) -> Json:
        return [[list(exponents(code, self._variables)), f"{weights[code]:x}"] for code in sorted(weights)]

    def _read_weights(self, data: list) -> Weights:
        return {monomial(powers): int(value, 16) for powers, value in data}

    def _write_terms(self, terms: Terms) -> Json:
        def factor(site: int, letter: int) -> list[int]:
            cell, sublattice = self._geometry.locate(site)
            return [*cell, sublattice, letter]

        return [[[factor(*pair) for pair in s], self._write_weights(terms[s])] for s in sorted(terms)]

    def _read_terms(self, data: list) -> Terms:
        def string(factors: list) -> String:
            return tuple((self._geometry.site(cell, place), letter) for *cell, place, letter in factors)

        return {string(factors): self._read_weights(weights) for factors, weights in data}

    def _write_sums(self, sums: Sums | Totals) -> Fields:
        values = [[key, self._write_weights(w)] for key, w in sorted((sums.expectation or {}).items()) if w]
        return {"strings": sums.strings, "norm": self._write_weights(sums.norm or {}), "expectation": values}

    def _read_sums(self, data: dict) -> tuple[int, Weights, dict]:
        values = {tuple(letters): self._read_weights(weights) for letters, weights in data["expectation"]}
        return data["strings"], self._read_weights(data["norm"]), values
