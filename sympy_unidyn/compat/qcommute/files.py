"""QCommute's files to and from expressions, and its conventions to and from ours."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import NamedTuple

import sympy as sp

from ...errors import InvalidInput, shown
from ...expressions.reading import to_forms
from ...families.paulis import DEFAULT_NAME, PAULI
from ...kernel.form import Form
from ...kernel.sites import Site
from ...kernel.translates import Translates
from ...limits import check_size
from ...operators.arguments import as_expr
from ...operators.lattice_sum import LatticeSum
from ...progress import tracked
from ...scalars.conversion import to_scalar, to_sympy
from ...scalars.exact import Coefficient, Scalar, from_terms, terms_of, total
from . import terms, text
from .couplings import Parameters, parameter_count, scalar_list
from .listings import MOMENTS, QUENCH, Entry, listing_lines, read_entries
from .text import Path

Scalars = Sequence[object] | None

_POLARIZATION = sp.symbols("p_x p_y p_z")


class Model(NamedTuple):
    """What a model file holds, in the order in which ``moments`` and its relatives take it.

    >>> import sympy_unidyn as ud
    >>> from sympy_unidyn.compat import qcommute
    >>> X, Y, Z = ud.pauli(0)
    >>> ud.moments(*qcommute.Model(ud.LatticeSum(X), ud.LatticeSum(Z), 2))
    [1, 4, 16]
    """

    hamiltonian: sp.Expr
    observable: sp.Expr
    order: int


def lattice_sum(plain: terms.Terms, parameters: Parameters) -> sp.Expr:
    words = {}
    for string, polynomial in plain.items():
        factors = sorted(string, key=lambda factor: factor[1])
        word = tuple((Site(PAULI, DEFAULT_NAME, site), letter) for letter, site in factors)
        words[word] = parameters.scalar(polynomial)
    return LatticeSum.from_form(Form(words))


def _strings(operator: object, role: str) -> dict[terms.String, Coefficient]:
    """The coefficient of each Pauli string of a ``LatticeSum``, placed as QCommute places it."""
    (form,) = to_forms(as_expr(operator, role))
    strings = {}
    for word, value in form.canonical().terms.items():
        if len(word) != 1 or not isinstance(summed := word[0][0], Translates):
            raise InvalidInput(
                f"QCommute's files hold sums over a lattice, so {role} must be a LatticeSum, not {shown(operator)}"
            )
        if summed.momentum or any(s.family is not PAULI or str in map(type, s.index) for s, _ in summed.word):
            raise InvalidInput(
                f"QCommute's files hold Pauli operators at zero momentum and no labels, unlike {shown(operator)}"
            )
        for site, _ in summed.word:
            if site.name != DEFAULT_NAME:
                raise InvalidInput(
                    f"QCommute's files have one site a cell, but {role} has the sublattice {shown(site.name)}. "
                    "Make its operators with pauli(...) and no name."
                )
        strings[terms.anchored([(letter, site.index) for site, letter in summed.word])] = value
    return strings


def _term_lines(parameters: Scalars, **operators: object) -> list[list[str]]:
    names, converted = Parameters(parameters), []
    for role, operator in operators.items():
        plain = {string: names.polynomial(value) for string, value in _strings(operator, role).items()}
        for number in (number for polynomial in plain.values() for number in polynomial.values()):
            if number.denominator != 1:
                raise InvalidInput(
                    f"QCommute's coefficients are integers, but {role} has {number}. "
                    "Scale the operator, or replace the fraction by a symbol."
                )
        converted.append(plain)
    if len({len(site) for plain in converted for string in plain for _, site in string}) > 1:
        raise InvalidInput(f"Give every site of {' and '.join(operators)} the same number of coordinates")
    count = parameter_count(polynomial for plain in converted for polynomial in plain.values())
    return [list(terms.term_lines(sorted(plain.items()), count)) for plain in converted]


def read_model(path: Path, parameters: Scalars = None) -> Model:
    """The Hamiltonian and the observable of a model file as ``LatticeSum`` expressions, and its order.

    >>> from sympy_unidyn.compat import qcommute
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "chain.txt")
    ...     _ = path.write_text("H:\\n[1]*Sx(1)*Sx(2)\\n[1,1]*Sz(1)\\nO:\\n[1]*Sz(1)\\nn: 2")
    ...     qcommute.read_model(path)
    Model(hamiltonian=LatticeSum(h0*Z[0] + X[0]*X[1]), observable=LatticeSum(Z[0]), order=2)
    """
    names, (hamiltonian, observable, order) = Parameters(parameters), terms.read_model(path)
    return Model(lattice_sum(hamiltonian, names), lattice_sum(observable, names), order)


def write_model(path: Path, H: object, A: object, order: int, parameters: Scalars = None) -> None:
    """Write a model file. H and A are ``LatticeSum`` expressions with integer polynomials as coefficients.

    >>> import sympy_unidyn as ud
    >>> from sympy_unidyn.compat import qcommute
    >>> import pathlib, sympy, tempfile
    >>> J = sympy.Symbol("J")
    >>> H, A = ud.LatticeSum(J*ud.PauliString("XX")), ud.LatticeSum(ud.PauliString("Z"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     qcommute.write_model(f"{folder}/chain.txt", H, A, 12, parameters=[J])
    ...     pathlib.Path(folder, "chain.txt").read_text().split()
    ['H:', '[1,1]*Sx(1)*Sx(2)', 'O:', '[1]*Sz(1)', 'n:', '12']
    """
    is_count = isinstance(order, Integral) and not isinstance(order, bool)
    if not is_count or not 0 <= order <= terms.HIGHEST_ORDER:
        raise InvalidInput(f"order must be an integer from 0 to {terms.HIGHEST_ORDER:,}, not {shown(order)}")
    hamiltonian, observable = _term_lines(parameters, H=H, A=A)
    for role, operator, lines in (("H", H, hamiltonian), ("A", A, observable)):
        if not any("S" in line for line in lines):
            raise InvalidInput(f"A model file needs a Pauli string in {role}, which is {shown(operator)}")
    text.write(path, ["H:", *hamiltonian, "O:", *observable, "n:", str(order)])


def read_terms(path: Path, parameters: Scalars = None) -> sp.Expr:
    """The ``LatticeSum`` of a list of terms, such as ``--text-output`` prints.

    >>> from sympy_unidyn.compat import qcommute
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "terms.txt").write_text("i*[32,0,1]*Sx(3)*Sy(1)*Sz(2)")
    ...     qcommute.read_terms(f"{folder}/terms.txt")
    LatticeSum(32*I*h1*Y[0]*Z[1]*X[2])
    """
    names, plain = Parameters(parameters), terms.read_terms(tracked(text.lines(path), "Reading terms"))
    check_size(len(plain), f"The expression in {text.file_name(path)}")
    return lattice_sum(plain, names)


def write_terms(path: Path, operator: object, parameters: Scalars = None) -> None:
    """Write a ``LatticeSum`` as a list of terms, which ``unidyn validate`` compares with another.

    >>> import sympy_unidyn as ud
    >>> from sympy_unidyn.compat import qcommute
    >>> import pathlib, sympy, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     qcommute.write_terms(f"{folder}/terms.txt", ud.LatticeSum(-2*sympy.I*ud.PauliString("YX")))
    ...     pathlib.Path(folder, "terms.txt").read_text()
    'i*[-2]*Sx(2)*Sy(1)\\n'
    """
    text.write(path, *_term_lines(parameters, operator=operator))


def _polarized(letters: Sequence[int]) -> Coefficient:
    return to_scalar(sp.Mul(*(p**n for p, n in zip(_POLARIZATION, letters, strict=True))))


def _read_scalars(path: Path, parameters: Scalars, *kinds: str) -> list[Coefficient]:
    names = Parameters(parameters)
    return [
        total(_polarized(letters) * names.scalar(polynomial) for letters, polynomial in entry.items())
        for entry in read_entries(path, *kinds)
    ]


def read_listing(path: Path, parameters: Scalars = None) -> list[sp.Expr]:
    """The entries of a moments or quench listing as printed, with ``p_x, p_y, p_z`` for px, py and pz.

    >>> from sympy_unidyn.compat import qcommute
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "q.txt").write_text("quenchCoef = { py (-2 h0) };")
    ...     qcommute.read_listing(f"{folder}/q.txt")
    [-2*h0*p_y]
    """
    return list(map(to_sympy, _read_scalars(path, parameters, MOMENTS, QUENCH)))


def _norm(observable: object) -> Coefficient:
    """The sum of the squared moduli of the coefficients, for real parameters."""
    values = _strings(observable, "A").values()
    if not values:
        raise InvalidInput("A is zero, so it has no moments")
    return total(value * to_scalar(to_sympy(value).xreplace({sp.I: -sp.I})) for value in values)


def read_moments(path: Path, A: object, parameters: Scalars = None) -> list[sp.Expr]:
    """A moments listing of all orders, as ``moments`` returns it: divided by the norm of A, and with 1 in front.

    >>> import sympy_unidyn as ud
    >>> from sympy_unidyn.compat import qcommute
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "m.txt").write_text("moments = { 16 h0^2, 64 h0^4 };")
    ...     qcommute.read_moments(f"{folder}/m.txt", ud.LatticeSum(2*ud.PauliString("Z")))
    [1, 4*h0**2, 16*h0**4]
    """
    norm = _norm(A)
    values = list(map(to_sympy, _read_scalars(path, parameters, MOMENTS)))
    divisor = to_sympy(norm)
    return [sp.S.One, *(sp.cancel(v / divisor) if type(norm) is Scalar else v / divisor for v in values)]


def _quench_sign(order: int) -> int:
    """q_n over QCommute's entry, which is the value of L**n A with one factor i dropped at odd n."""
    return (-1) ** ((order + 1) // 2)


def read_quench(path: Path, A: object, parameters: Scalars = None) -> list[sp.Expr]:
    """A quench listing of all orders, as ``quench_coefficients`` returns it: with its signs, and q_0 in front.

    >>> import sympy_unidyn as ud
    >>> from sympy_unidyn.compat import qcommute
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "q.txt").write_text("quenchCoef = { py (-2), pz (4) };")
    ...     qcommute.read_quench(f"{folder}/q.txt", ud.LatticeSum(ud.PauliString("Z")))
    [p_z, 2*p_y, -4*p_z]
    """
    first = total(
        value * _polarized([sum(letter == axis for letter, _ in string) for axis in "xyz"])
        for string, value in _strings(A, "A").items()
    )
    values = [first, *_read_scalars(path, parameters, QUENCH)]
    return [to_sympy(value * _quench_sign(order)) for order, value in enumerate(values)]


def _scalars(values: object, name: str) -> list[sp.Expr]:
    if not (scalars := scalar_list(values, name, "that starts at order 0")):
        raise InvalidInput(f"{name} must be a list of scalars that starts at order 0, not {shown(values)}")
    return scalars


def _entry(value: Coefficient, names: Parameters, polarization: Sequence[sp.Expr]) -> Entry:
    groups: dict[tuple[int, ...], dict] = {}
    for monomial, number in terms_of(value).items():
        powers = {a: n for a, n in monomial if a.base in polarization and a.exponent == 1 and 0 < n == int(n)}
        letters = tuple(sum(int(n) for a, n in powers.items() if a.base == p) for p in _POLARIZATION)
        groups.setdefault(letters, {})[monomial - set(powers.items())] = number
    return {letters: names.polynomial(from_terms(group)) for letters, group in groups.items()}


def write_moments(path: Path, moments: Iterable[object], A: object, parameters: Scalars = None) -> None:
    """Write the result of ``moments`` as QCommute prints it: from order 1, and multiplied by the norm of A.

    >>> import sympy_unidyn as ud
    >>> from sympy_unidyn.compat import qcommute
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     qcommute.write_moments(f"{folder}/m.txt", [1, 4, 16], ud.LatticeSum(2*ud.PauliString("Z")))
    ...     pathlib.Path(folder, "m.txt").read_text().splitlines()
    ['moments = {', '16,', '64', '};']
    """
    values, names, norm = _scalars(moments, "moments"), Parameters(parameters), to_sympy(_norm(A))
    if values[0] != 1:
        raise InvalidInput(f"moments must start with mu_0 = 1, not {shown(values[0])}")
    norms = (value * norm if norm.is_Rational else sp.cancel(value * norm) for value in values[1:])
    text.write(path, listing_lines(MOMENTS, [_entry(to_scalar(value), names, ()) for value in norms]))


def write_quench(path: Path, coefficients: Iterable[object], parameters: Scalars = None) -> None:
    """Write the result of ``quench_coefficients`` as QCommute prints it: from order 1, and with its signs.

    >>> from sympy_unidyn.compat import qcommute
    >>> import pathlib, sympy, tempfile
    >>> py, pz = sympy.symbols("p_y p_z")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     qcommute.write_quench(f"{folder}/q.txt", [pz, 2*py, -4*pz])
    ...     pathlib.Path(folder, "q.txt").read_text().splitlines()
    ['quenchCoef = {', 'py (-2),', 'pz (4)', '};']
    """
    values, names = _scalars(coefficients, "coefficients"), Parameters(parameters)
    entries = [
        _entry(to_scalar(value) * _quench_sign(order), names, _POLARIZATION)
        for order, value in enumerate(values[1:], 1)
    ]
    text.write(path, listing_lines(QUENCH, entries))
