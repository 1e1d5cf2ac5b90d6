"""The operator classes: one generator of one subsystem. Their arguments are (name, index, rules, generator)."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import cast

import sympy as sp
from sympy.core.symbol import Str
from sympy.printing.latex import LatexPrinter
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer
from sympy.printing.repr import ReprPrinter

from ..errors import InvalidInput
from ..families.bosons import Boson, bosons
from ..families.declared import Declared, Relations, declared
from ..families.family import CARTESIAN, LADDER, Family, Generator
from ..families.fermions import Fermion, fermions
from ..families.paulis import DEFAULT_NAME, PAULI, Pauli
from ..families.spins import Spin, spins
from ..families.transitions import Transition, transition_family
from ..garbage import collector_paused
from ..kernel.form import Form
from ..kernel.sites import Site
from ..kernel.words import Factor, Word
from ..scalars.assembly import Factors, assemble
from ..scalars.conversion import rational, term_factors, to_scalar, to_sympy
from ..scalars.univariate_functions import Z
from .base import OperatorPower
from .functions import operator_function
from .labels import argument_entry, checked_index, entry_latex, entry_source, plain_entry, text_latex
from .polynomial_reader import PolynomialReader, SiteOperator
from .unevaluated import is_mask


class Rules(sp.Atom):
    """The part of an operator's arguments that fixes its algebra. ``subs`` and ``simplify`` cannot enter it."""

    __slots__ = ("content",)

    def __new__(cls, *content: object) -> "Rules":
        rules = super().__new__(cls)
        rules.content = sp.Tuple(*content)
        return rules

    def __getnewargs__(self) -> tuple:
        return self.content.args

    def _hashable_content(self) -> tuple:
        return (self.content,)

    def _sympystr(self, printer: Printer) -> str:
        return f"Rules{printer._print(self.content)}"


_CLASSES: dict[str, type["FamilyOperator"]] = {}
_RANKS: dict[int, str] = {}


class FamilyOperator(SiteOperator):
    """A subclass registers itself as the operators of a family: ``class Name(FamilyOperator, family=...)``."""

    _is_creator = False  # whether it prints with a dagger

    def __init_subclass__(cls, family: type[Family] | None = None) -> None:
        super().__init_subclass__()
        if family is not None:
            renamed = _CLASSES.get(family.kind, cls).__name__ != cls.__name__
            if renamed or _RANKS.setdefault(family.rank, family.kind) != family.kind:
                raise InvalidInput(f"{family.__name__} needs a kind and a rank of its own. In use: {_RANKS}")
            _CLASSES[family.kind] = cls

    def __new__(cls, name: Str, index: sp.Tuple, rules: Rules, generator: Rules) -> "FamilyOperator":
        return super().__new__(cls, name, sp.Tuple(*map(checked_index, index)), rules, generator)

    @staticmethod
    def _rules(family: Family) -> Rules:
        """What ``_family`` takes to give this family back."""
        value = family.parameters
        return Rules() if value is None else Rules(value if isinstance(value, bool) else rational(value))

    def _family(self, *rules: sp.Basic) -> Family:
        raise NotImplementedError

    def _latex_parts(self) -> tuple[str, str, list[str]]:
        """The symbol, its superscript, and the subscripts that precede the index."""
        raise NotImplementedError

    def _source(self, name_and_index: list[str]) -> str:
        """The public call that returns this operator."""
        raise NotImplementedError

    @cached_property
    def site(self) -> Site:  # type: ignore[override]
        name, index, rules, _ = self.args
        return Site(self._family(*rules.content), name.name, tuple(map(plain_entry, index)))

    @cached_property
    def generator(self) -> Generator:
        first, *others = self.args[3].content
        return first.name if isinstance(first, Str) else (int(first), *map(int, others))

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> sp.Expr | None:
        # Numbers in an index name a mode: (a[2]**2).subs(2, 3) changes the exponent alone.
        if not old.free_symbols and not isinstance(old, sp.FunctionClass):
            return self
        return self.func(self.args[0], self.args[1]._subs(old, new), *self.args[2:])

    def _eval_adjoint(self) -> sp.Expr:
        return generator_expr(self.site, self.site.family.adjoint_generator(self.generator))

    def _eval_is_hermitian(self) -> bool | None:
        return True if self._eval_adjoint() == self else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        return None if symbol in self.free_symbols else sp.S.Zero

    def _eval_nseries(self, x: sp.Symbol, n: int, logx: sp.Expr, cdir: int = 0) -> sp.Expr:
        return self

    def _eval_power(self, exponent: sp.Expr) -> sp.Expr | None:
        if not exponent.is_commutative:
            return None
        if exponent.is_Integer and exponent > 0:
            return OperatorPower(self, exponent.p)
        if is_mask(exponent):
            return None  # `nfloat` hides every exponent behind such a symbol, and needs a Pow back
        # As a plain Pow, a negative power would cancel a positive one silently, and `expand` would split a**(n - 1).
        return operator_function(Z**exponent, self)

    def _bracket(self, other: sp.Expr, sign: int) -> sp.Expr:
        if not isinstance(other, SiteOperator):
            raise NotImplementedError
        left, right = map(PolynomialReader(self, other).read, (self, other))
        return polynomial_expr((left * right + right * left * sign).canonical())

    def _eval_commutator(self, other: sp.Expr, **hints: object) -> sp.Expr:
        return self._bracket(other, -1)

    def _eval_anticommutator(self, other: sp.Expr, **hints: object) -> sp.Expr:
        return self._bracket(other, 1)

    def _stem(self) -> str:
        return self.site.family.stems(self.site.name)[self.generator]

    def _indexed(self, stem: str) -> str:
        index = [e.name if isinstance(e, Str) else sp.sstr(e) for e in self.args[1]]
        return f"{stem}[{', '.join(index)}]" if index else stem

    def _sympystr(self, printer: Printer, *args: object) -> str:
        text = self._indexed(self._stem())
        return f"Dagger({text})" if self._is_creator else text

    def _pretty(self, printer: Printer, *args: object) -> prettyForm:
        dagger = "\N{DAGGER}" if printer._use_unicode else "^+"
        return prettyForm(self._indexed(self._stem() + dagger * self._is_creator))

    def _latex(self, printer: Printer, *args: object) -> str:
        symbol, superscript, subscripts = self._latex_parts()
        subscripts += [entry_latex(printer, entry) for entry in self.args[1]]
        symbol += f"^{{{superscript}}}" if superscript else ""
        symbol += f"_{{{','.join(subscripts)}}}" if subscripts else ""
        # The braces keep a power from becoming a second superscript.
        return f"{{{symbol}}}" if superscript or subscripts else symbol.rstrip()

    def _sympyrepr(self, printer: Printer, *args: object) -> str:
        return self._source([entry_source(printer, entry) for entry in (self.args[0], *self.args[1])])


class _ModeOperator(FamilyOperator):
    @property
    def _is_creator(self) -> bool:  # type: ignore[override]
        return self.generator == "+"

    def _latex_parts(self) -> tuple[str, str, list[str]]:
        name = text_latex(self.site.name)
        if self.generator in "QP":
            return self.generator, "", [name]
        return name, r"\dagger" * self._is_creator, []

    def _source(self, name_and_index: list[str]) -> str:
        call = "quadratures" if self.generator in "QP" else self.site.family.kind
        arguments = name_and_index + ["continuous=True"] * self.site.family.continuous
        return f"{call}({', '.join(arguments)})[{int(self.generator in '+P')}]"


class BosonOperator(_ModeOperator, family=Boson):
    @property
    def sub(self) -> sp.Basic:
        """The index, under the name that pyBoLaNO scripts use."""
        index = self.args[1]
        return index[0] if len(index) == 1 else index if index else sp.Symbol("")

    def _family(self, *rules: sp.Basic) -> Family:
        return bosons(CARTESIAN if self.generator in "QP" else LADDER, bool(rules[0]))


class FermionOperator(_ModeOperator, family=Fermion):
    def _family(self, *rules: sp.Basic) -> Family:
        return fermions(bool(rules[0]))

    def _eval_power(self, exponent: sp.Expr) -> sp.Expr | None:
        return sp.S.Zero if exponent.is_Integer and exponent > 0 else super()._eval_power(exponent)


class SpinOperator(FamilyOperator, family=Spin):
    def _family(self, *rules: sp.Basic) -> Family:
        return spins(LADDER if self.generator in "+-" else CARTESIAN, to_scalar(rules[0]) if rules else None)

    def _latex_parts(self) -> tuple[str, str, list[str]]:
        name = text_latex(self.site.name)
        return (name, self.generator, []) if self.site.index else (name, "", [self.generator])

    def _source(self, name_and_index: list[str]) -> str:
        arguments = name_and_index + [f"s={sp.srepr(size)}" for size in self.args[2].content]
        call, letters = ("spin_ladder", "+-") if self.generator in "+-" else ("spin", "xyz")
        return f"{call}({', '.join(arguments)})[{letters.index(self.generator)}]"


class PauliOperator(FamilyOperator, family=Pauli):
    def _family(self, *rules: sp.Basic) -> Family:
        return PAULI

    def _eval_power(self, exponent: sp.Expr) -> sp.Expr | None:
        if exponent.is_Integer:
            return self if exponent.p % 2 else sp.S.One
        return super()._eval_power(exponent)

    def _latex_parts(self) -> tuple[str, str, list[str]]:
        return text_latex(self.site.name), self.generator, []

    def _source(self, name_and_index: list[str]) -> str:
        name, *arguments = name_and_index
        arguments += [f"name={name}"] * (self.site.name != DEFAULT_NAME)
        return f"pauli({', '.join(arguments)})[{'xyz'.index(self.generator)}]"


class TransitionOperator(FamilyOperator, family=Transition):
    @staticmethod
    def _rules(family: Family) -> Rules:
        return Rules(*map(argument_entry, family.levels or ()))

    def _family(self, *rules: sp.Basic) -> Family:
        return transition_family(tuple(map(plain_entry, rules)))

    def _levels(self) -> list[sp.Basic]:
        return [self.args[2].content[position] for position in self.generator]

    def _sympystr(self, printer: Printer, *args: object) -> str:
        return f"{self._indexed(self.site.name)}({', '.join(map(str, self._levels()))})"

    def _pretty(self, printer: Printer, *args: object) -> prettyForm:
        return prettyForm(self._sympystr(printer))

    def _latex_parts(self) -> tuple[str, str, list[str]]:
        levels = [entry_latex(LatexPrinter(), level) for level in self._levels()]
        return text_latex(self.site.name), ",".join(levels), []

    def _source(self, name_and_index: list[str]) -> str:
        def source(levels: list[sp.Basic]) -> str:
            return ", ".join(entry_source(ReprPrinter(), level) for level in levels)

        name, *index = name_and_index
        arguments = [name, f"[{source(self.args[2].content)}]", *index]
        return f"transitions({', '.join(arguments)})({source(self._levels())})"


def _converted(relations: Relations, generator: Callable, scalar: Callable) -> Relations:
    """A table of relations between the kernel's types and SymPy's."""
    return tuple(
        (generator(x), generator(y), tuple((generator(g), scalar(c)) for g, c in value))
        for x, y, value in relations
    )


class AbstractOperator(FamilyOperator, family=Declared):
    """Its rules are (hermitian,) if free, else (hermitian, relations); in a relation, () stands for 1.

    SymPy orders a ``Commutator``'s arguments by class name, and this one sorts first, which gives [A, [A, B]].
    """

    @staticmethod
    def _rules(family: Family) -> Rules:
        hermitian, relations = cast(Declared, family).parameters
        if relations is None:
            return Rules(hermitian)

        table = _converted(relations, lambda g: tuple(map(int, g or ())), to_sympy)
        return Rules(hermitian, table)

    def _family(self, *rules: sp.Basic) -> Family:
        relations = None
        if len(rules) > 1:
            relations = _converted(rules[1], lambda g: (int(g[0]), bool(g[1])) if g else None, to_scalar)
        return declared(tuple(self.args[0].name.split(" ")), bool(rules[0]), relations)

    @property
    def _is_creator(self) -> bool:  # type: ignore[override]
        return bool(self.generator[1])

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> sp.Expr | None:
        if self._is_creator and old == self._eval_adjoint():
            return self._subs(self, new.adjoint() if new.is_Matrix else sp.adjoint(new))
        return super()._eval_subs(old, new)

    def sort_key(self, order: str | None = None) -> tuple:
        # `subs` takes the keys of a dict in this order, and a key for A† must come before A carries it along.
        key = super().sort_key(order)
        return min(key, (*self._eval_adjoint().sort_key(order)[:3], sp.S.Zero)) if self._is_creator else key

    def _eval_power(self, exponent: sp.Expr) -> sp.Expr | None:
        return OperatorPower(self, exponent.p) if exponent.is_Integer else super()._eval_power(exponent)

    def _latex_parts(self) -> tuple[str, str, list[str]]:
        stem = self._stem()
        letters = stem.rstrip("0123456789")
        symbol, subscript = stem.split("_", 1) if "_" in stem.strip("_") else (letters, stem[len(letters) :])
        subscripts = [subscript if subscript.isdigit() else text_latex(subscript)] if subscript else []
        return text_latex(symbol), r"\dagger" * self._is_creator, subscripts

    def _source(self, name_and_index: list[str]) -> str:
        family = cast(Declared, self.site.family)

        def named(generator: Generator) -> str:
            return "1" if generator is None else f"g[{generator[0]}]" + ".adjoint()" * generator[1]

        arguments = [name_and_index[0], f"hermitian={family.hermitian}"]
        if (relations := family.parameters[1]) is not None:
            entries = [
                f"({named(x)}, {named(y)}): "
                + (" + ".join(f"{sp.srepr(to_sympy(c))}*{named(g)}" for g, c in v) or "0")
                for x, y, v in relations
            ]
            arguments.append(f"relations=lambda *g: {{{', '.join(entries)}}}")
        return f"operators({', '.join(arguments)})[{self.generator[0]}]" + ".adjoint()" * self._is_creator


@lru_cache(maxsize=1 << 10)
def _without_index(family: Family, name: str, generator: Generator) -> FamilyOperator:
    label = Rules(Str(generator)) if isinstance(generator, str) else Rules(*map(int, generator))
    cls = _CLASSES[family.kind]
    return sp.Expr.__new__(cls, Str(name), sp.Tuple(), cls._rules(family), label)


@lru_cache(maxsize=1 << 16)
def _index_argument(site: Site) -> sp.Tuple:
    return sp.Tuple(*map(argument_entry, site.index), sympify=False)


@lru_cache(maxsize=1 << 16)
def generator_expr(site: Site, generator: Generator) -> FamilyOperator:
    model = _without_index(site.family, site.name, generator)
    name, _, rules, label = model.args
    operator = sp.Expr.__new__(type(model), name, _index_argument(site), rules, label)
    # Known here, so that they need not be read back from the arguments of each of many operators.
    family = model.site.family
    operator.site = site if family is site.family else Site(family, site.name, site.index)
    operator.generator = model.generator
    return operator


@lru_cache(maxsize=1 << 16)
def _power_expr(site: Site, generator: Generator, power: int) -> sp.Expr:
    """One object for all the monomials that hold this power, so that caches find it without comparing."""
    return OperatorPower(generator_expr(site, generator), power)


@lru_cache(maxsize=1 << 16)
def factor_exprs(factor: Factor) -> Factors:
    """One site's monomial as powers of operators."""
    site, local = factor
    return tuple([_power_expr(site, g, n) for g, n in site.family.powers(local)])


def word_factors(word: Word) -> tuple[Factors, int]:
    """A word without composite factors as it is written, and the sign that this costs: see ``spread``."""
    creators = bosons = fermions = others = ()  # type: Factors
    swaps = 0
    for factor in word:
        site, local = factor
        if not site.plain:
            return sum(map(factor_exprs, word), ()), 1
        exprs = factor_exprs(factor)
        if not site.family.ladder_ordered:
            others += exprs
            continue
        if local[0]:
            creators += exprs[:1]
        if site.fermionic:
            swaps += len(fermions) * len(exprs)
            if local[1]:
                fermions = exprs[-1:] + fermions
        elif local[1]:
            bosons += exprs[-1:]
    return creators + bosons + fermions + others, -1 if swaps & 1 else 1


def polynomial_expr(form: Form) -> sp.Expr:
    """The expanded expression of a form without composite factors."""
    rows = []
    written: dict[int, tuple[Factors, ...]] = {}  # by the signed id of a coefficient, which words may share
    with collector_paused(len(form.terms)):
        for word, value in form.terms.items():
            operators, sign = word_factors(word)
            if (terms := written.get(key := sign * id(value))) is None:
                terms = written[key] = tuple(term_factors(value, sign))
            for scalars in terms:
                rows.append(scalars + operators)
        return assemble(rows)
