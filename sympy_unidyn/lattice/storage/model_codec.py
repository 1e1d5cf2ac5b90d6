"""A model, its group and its sums as JSON values, and back. ``doc/stored-format.rst`` is the specification.

Nothing read is evaluated as text: a scalar is a tree whose nodes come from a fixed list of SymPy's classes.
"""

from collections.abc import Mapping, Sequence
from functools import cache

import sympy as sp
from sympy.core.function import AppliedUndef

from ...errors import InvalidInput, shown
from ..models.alphabets import SiteKind
from ..models.model import Geometry, Model, String, Sums, Terms, Weights, exponents, monomial
from ..models.notation import Label, Notation
from ..models.symmetry import Element, Group, about_centre, axis_matrix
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


def _write_index(index: Sequence) -> Json:
    return [x if x is None or isinstance(x, int | str) else _checked_tree(x) for x in index]


def _read_index(data: list) -> tuple:
    return tuple(_scalar(x) if isinstance(x, list) else x for x in data)


def _nested(data: list) -> tuple:
    return tuple(_nested(x) if isinstance(x, list) else int(x) for x in data)


class ModelCodec:
    """Converts the terms and the sums of one model."""

    def __init__(self, geometry: Geometry, parameters: int) -> None:
        self._geometry, self._variables = geometry, parameters + 1

    @classmethod
    def write_model(cls, model: Model, notation: Notation) -> Fields:
        """Everything that decides a run's results: two runs are of one model if these fields are equal."""
        geometry = model.geometry
        codec = ModelCodec(geometry, len(model.conjugates))
        channels = sorted(model.channels.items())
        # These are left out when empty, so that a Pauli Hamiltonian has one description in every version.
        optional: Fields = {
            "kinds": [list(kind) for kind in model.kinds],
            "channels": [[*map(codec._write_string, pair), codec._write_weights(w)] for pair, w in channels],
            "momentum": _write_index(notation.momentum),
            "constant": _checked_tree(notation.constant) if notation.constant != 0 else None,
            "parity": list(model.parity),
            "waves": [list(wave) for wave in model.waves],
        }
        real = len(notation.parameters) - len(model.waves)
        return {
            "dimension": geometry.dimension,
            "periodic": geometry.periodic,
            "labels": [
                [name, _write_index(index), basis, *([_write_index(levels)] if levels else [])]
                for name, index, basis, levels in notation.labels
            ],
            "parameters": [
                _checked_tree(x if k < real else x.args[0]) for k, x in enumerate(notation.parameters)
            ],
            "conjugates": list(model.conjugates),
            "precision": notation.precision,
            "scales": [f"{notation.hamiltonian_scale:x}", f"{notation.observable_scale:x}"],
            "hamiltonian": codec._write_terms(model.hamiltonian),
            "observable": codec._write_terms(model.observable),
            **{name: value for name, value in optional.items() if value},
        }

    @classmethod
    def read_model(cls, data: dict) -> tuple[Model, Notation]:
        """The inverse of ``write_model``."""
        geometry = Geometry(data["dimension"], max(1, len(data["labels"])), data["periodic"])
        codec = ModelCodec(geometry, len(data["parameters"]))
        string, weights = codec._read_string, codec._read_weights
        model = Model(
            geometry,
            tuple(data["conjugates"]),
            codec._read_terms(data["hamiltonian"]),
            codec._read_terms(data["observable"]),
            {(string(left), string(right)): weights(w) for left, right, w in data.get("channels", ())},
            tuple(SiteKind(str(name), int(size)) for name, size in data.get("kinds", ())),
            *(_nested(data.get(name, [])) for name in ("parity", "waves")),
        )
        labels = tuple(
            Label(name, _read_index(index), basis, *map(_read_index, levels))
            for name, index, basis, *levels in data["labels"]
        )
        scalars, real = list(map(_scalar, data["parameters"])), len(data["parameters"]) - len(model.waves)
        parameters = *scalars[:real], *(sp.exp(exponent, evaluate=False) for exponent in scalars[real:])
        first, second = (int(scale, 16) for scale in data["scales"])
        momentum = _read_index(data.get("momentum", []))
        constant = _scalar(data["constant"]) if "constant" in data else sp.S.Zero
        return model, Notation(parameters, labels, first, second, data["precision"], momentum, constant)

    @classmethod
    def read_description(cls, data: dict) -> tuple[Model, Notation, Group]:
        model, notation = cls.read_model(data["model"])
        return model, notation, cls.read_group(data["group"], model)

    @staticmethod
    def write_group(group: Group) -> Json:
        short = all(g.keeps_boxes and not g.twist for g in group)
        return [
            [g.axes, g.signs, g.sublattices, g.character]
            if short
            else g._asdict() | {"twist": f"{g.twist:x}"}
            for g in group
        ]

    @staticmethod
    def read_group(data: list, model: Model) -> Group:
        def element(item: list | dict) -> Element:
            if isinstance(item, list):
                return about_centre(model, axis_matrix(item[0], item[1]), item[2], item[3])
            matrix, offsets, shuffle, letters = (
                _nested(item[k]) for k in ("matrix", "offsets", "sublattices", "letters")
            )
            return Element(matrix, offsets, shuffle, item["character"], letters, int(item["twist"], 16))

        return tuple(map(element, data))

    def _write_weights(self, weights: Weights) -> Json:
        return [[list(exponents(code, self._variables)), f"{weights[code]:x}"] for code in sorted(weights)]

    def _read_weights(self, data: list) -> Weights:
        return {monomial(powers): int(value, 16) for powers, value in data}

    def _write_string(self, string: String) -> Json:
        located = ((self._geometry.locate(site), letter) for site, letter in string)
        return [[*cell, sublattice, letter] for (cell, sublattice), letter in located]

    def _read_string(self, data: list) -> String:
        return tuple((self._geometry.site(cell, place), letter) for *cell, place, letter in data)

    def _write_terms(self, terms: Terms) -> Json:
        return [[self._write_string(string), self._write_weights(terms[string])] for string in sorted(terms)]

    def _read_terms(self, data: list) -> Terms:
        return {self._read_string(factors): self._read_weights(weights) for factors, weights in data}

    def _write_sums(self, sums: Sums | Totals) -> Fields:
        values = [[key, self._write_weights(w)] for key, w in sorted((sums.expectation or {}).items()) if w]
        return {"strings": sums.strings, "norm": self._write_weights(sums.norm or {}), "expectation": values}

    def _read_sums(self, data: dict) -> tuple[int, Weights, dict]:
        values = {tuple(letters): self._read_weights(weights) for letters, weights in data["expectation"]}
        return data["strings"], self._read_weights(data["norm"]), values
