import codecs

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sympy_unidyn as ud
from sympy_unidyn.compat import qcommute

h0, h1, h2, J, g = sp.symbols("h0 h1 h2 J g")
px, py, pz = sp.symbols("p_x p_y p_z")


def S(letters):
    return ud.PauliString(letters)


CLEAN = "H:\n[1]*Sx(1,1)*Sy(2,1)\n[-3,0,2;5]*Sz(1,2)*Sx(2,1)\ni*[1,1]*Sz(1,1)\nO:\n[2]*Sz(1,1)\nn:\n12\n"
MODEL = (
    ud.LatticeSum(
        S({(0, 0): "X", (1, 0): "Y"})
        + (5 - 3 * h1**2) * S({(0, 1): "Z", (1, 0): "X"})
        + sp.I * h0 * S({(0, 0): "Z"})
    ),
    ud.LatticeSum(2 * S({(0, 0): "Z"})),
    12,
)
CHAIN, MAGNETIZATION = ud.LatticeSum(S("XX") + h0 * S("X") + h1 * S("Z")), ud.LatticeSum(S("Z"))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("qcommute") / "file.txt"

    def save(content=b""):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


SAVINGS = {
    "clean": lambda text: text,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "bom": lambda text: text.encode("utf-8-sig"),
    "two boms": lambda text: ("\ufeff" + text).encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 bare": lambda text: text.encode("utf-16-le"),
    "utf-16 big bare": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: ("# модель\n" + text).encode("cp1251"),
    "blank lines": lambda text: "\n \n" + text.replace("\n", "\n\t\n\n"),
    "comments": lambda text: "# H: [1]\n" + text.replace("\n", " # n: 3 \u03c3\n"),
    "spaces": lambda text: "".join(f" {c}\t" if c in "[]()*,;:-" else c for c in text).replace(
        "\n", "\xa0\n  "
    ),
    "upper": str.upper,
    "lower": str.lower,
    "minus": lambda text: text.replace("-", "\u2212"),
    "dash": lambda text: text.replace("-", "\u2013"),
    "full width": lambda text: text.replace(":", "\uff1a").replace("2", "\uff12"),
    "no final newline": str.rstrip,
    "dos end": lambda text: text + "\x1a",
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_every_file_reads_the_same_however_it_was_saved(saved, saving):
    save = SAVINGS[saving]
    assert qcommute.read_model(saved(save(CLEAN))) == MODEL
    assert qcommute.read_terms(saved(save("".join(CLEAN.splitlines(True)[1:4])))) == MODEL[0]
    listing = "quenchCoef = {\npx py^2 (-12 + 3 h1^2) + 5,\npz (1 I h0)\n};\n"
    assert qcommute.read_listing(saved(save(listing))) == [
        sp.expand(px * py**2 * (3 * h1**2 - 12) + 5),
        sp.I * h0 * pz,
    ]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("n:\n12", "n: 12"),
        ("O:\n", "O:"),
        ("Sx(1,1)*Sy(2,1)", "Sy(-99,+250)*Sx(-100,250)"),
        ("[2]*Sz(1,1)", "Sz(0,0)*[3,0,0]\n[-1]*Sz(7,7)\n[0]*Sx(1,1)"),
        ("[-3,0,2;5]", "[2;-3,0,2,0;03]"),
    ],
)
def test_other_spellings_of_a_model(saved, old, new):
    assert qcommute.read_model(saved(CLEAN.replace(old, new))) == MODEL


def test_sections_in_any_order(saved):
    hamiltonian, rest = CLEAN.split("O:")
    assert qcommute.read_model(saved(f"O:{rest}{hamiltonian}")) == MODEL


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("Sy(2,1)", "Sw(2,1)", 2, "cannot read 'Sw(2,1)'"),
        ("Sy(2,1)", "Sy(2,1", 2, "cannot read 'Sy(2,1'"),
        ("Sy(2,1)", "Sy(2,1)*", 2, "ends in a *"),
        ("Sy(2,1)", "Sy(2,1) + [1]*Sz(1,1)", 2, "cannot read '+ [1]*Sz(1,1)'"),
        ("*Sy(2,1)", " Sy(2,1)", 2, "a * is missing before 'Sy(2,1)'"),
        ("Sy(2,1)", "Sy(2)", 2, "same number of coordinates"),
        ("Sy(2,1)", "Sy(2,)", 2, "a coordinate is missing"),
        ("Sy(2,1)", "Sy(2,1.5)", 2, "'1.5'"),
        ("Sy(2,1)", "Sy(1,1)", 2, "(1,1) occurs twice"),
        ("[2]*Sz(1,1)", "[2]*Sz(1,1,1)", 6, "on line 2, has 2"),
        ("[2]*", "", 6, "no coefficient"),
        ("[2]*", "[2]*[3]*", 6, "one coefficient"),
        ("i*", "i*i*", 4, "one i at most"),
        ("[2]", "[0.5.1]", 6, "a fraction or a decimal, not '0.5.1'"),
        ("[2]", "[1/0]", 6, "'1/0'"),
        ("[2]", "[.]", 6, "'.'"),
        ("[2]", "[1.5/2]", 6, "'1.5/2'"),
        ("[2]", "[2,0.5]", 6, "an exponent must be an integer"),
        ("[2]", "[2 0]", 6, "'2 0'"),
        ("[2]", "[2\u00b2]", 6, "must be an integer"),
        ("[2]", "[2_0]", 6, "must be an integer"),
        ("[2]", "[]", 6, "a coefficient is missing"),
        ("[2]", "[2,-1]", 6, "negative"),
        ("[2]", "[0]", 5, "cancel"),
        ("[2]*Sz(1,1)\n", "", 5, "no Pauli string"),
        ("[2]*Sz(1,1)", "[2]", 5, "no Pauli string"),
        ("O:", "0:", 5, "the letter"),
        ("O:", "O", 5, "write O:"),
        ("O:", "H:", 5, "begun on line 1"),
        ("H:\n", "Ising\nH:\n", 1, "starts with a heading"),
        ("12", "-1", 8, "negative"),
        ("12", "1e3", 8, "'1e3'"),
        ("12", "1\n2", 9, "one number"),
        ("12", "", 7, "order is missing"),
        ("12", "1\0", 8, "UTF-8"),
    ],
)
def test_a_mistake_gets_its_file_line_and_text(saved, old, new, line, message):
    text = CLEAN.replace(old, new)
    with pytest.raises(ValueError) as caught:
        qcommute.read_model(path := saved(text))
    assert isinstance(caught.value, ud.UniDynError)
    for piece in (f"{path}, line {line}: ", message, repr(text.splitlines()[line - 1])):
        assert piece in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"), [("", "no H: and no O: and no n:"), (CLEAN[:-6], "no n: section")]
)
def test_missing_sections(saved, text, message):
    with pytest.raises(ud.UniDynError, match=f"file.txt has {message}"):
        qcommute.read_model(saved(text))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("12", "100001"),
        ("12", "9" * 5000),
        ("Sy(2,1)", "Sy(-1000000001,1)"),
        ("[2]", "[2,1000001]"),
        ("[2]", "[2" + ",0" * 1001 + "]"),
        ("[2]", " " * 10_000_000 + "[2]"),
    ],
    ids=range(6),
)
def test_size_limits(saved, old, new):
    with pytest.raises(ud.LimitExceeded, match=r"line \d") as caught:
        qcommute.read_model(saved(CLEAN.replace(old, new)))
    assert len(str(caught.value)) < 500


def test_the_number_of_terms_is_limited(saved):
    with ud.size_limit(2), pytest.raises(ud.LimitExceeded, match="size_limit"):
        qcommute.read_model(saved(CLEAN))


def test_integers_of_any_length(saved):
    operator = ud.LatticeSum((10**6000 + 1) * S("Z"))
    qcommute.write_terms(path := saved(), operator)
    assert qcommute.read_terms(path) == operator


def test_parameters_name_the_couplings(saved):
    model = qcommute.read_model(saved(CLEAN), [J, sp.Rational(1, 2)])
    assert model.hamiltonian == MODEL[0].subs({h0: J, h1: sp.Rational(1, 2)})
    qcommute.write_model(path := saved(), MODEL[0].subs({h0: J, h1: g}), *MODEL[1:], parameters=[J, g])
    assert qcommute.read_model(path) == MODEL
    for parameters, message in [([J], "uses h1"), (J, "list"), ({J: 1}, "list"), ([S("X")], "scalars")]:
        with pytest.raises(ud.UniDynError, match=message):
            qcommute.read_model(path, parameters)


def test_a_written_model(saved):
    qcommute.write_model(path := saved(), *MODEL)
    assert path.read_bytes() == (
        b"H:\n[1]*Sx(1,1)*Sy(2,1)\n[5;-3,0,2]*Sx(2,1)*Sz(1,2)\ni*[1,1,0]*Sz(1,1)\nO:\n[2]*Sz(1,1)\nn:\n12\n"
    )


@pytest.mark.parametrize(
    ("H", "order", "message"),
    [
        (S("XX"), 1, "must be a LatticeSum"),
        (CHAIN * J, 1, r"parameters=\[J"),
        (CHAIN * sp.Symbol("h0", real=True), 1, "Say which"),
        (CHAIN / 2, 1, "integers, but H has 1/2"),
        (CHAIN * 0.5, 1, "a Float"),
        (CHAIN / h2, 1, "1/h2"),
        (CHAIN * sp.sqrt(2), 1, r"sqrt\(2\)"),
        (ud.LatticeSum(ud.pauli(0, name="b")[0]), 1, "sublattice 'b'"),
        (MODEL[0], 1, "same number of coordinates"),
        (0, 1, "needs a Pauli string in H"),
        (CHAIN, -1, "order must"),
        (CHAIN, 2.0, "order must"),
    ],
)
def test_a_model_that_the_format_cannot_hold_leaves_the_file_alone(saved, H, order, message):
    with pytest.raises(ud.UniDynError, match=message):
        qcommute.write_model(path := saved("precious"), H, MAGNETIZATION, order)
    assert path.read_text() == "precious"


def test_a_path_is_not_a_descriptor():
    with pytest.raises(ud.UniDynError, match="path must name a file"):
        qcommute.read_model(0)


SITES = st.tuples(st.integers(-12, 12), st.integers(-12, 12))
MONOMIALS = st.builds(
    lambda number, i, a, b: number * sp.I**i * h0**a * h2**b,
    *(st.integers(-(10**25), 10**25), st.integers(0, 1), st.integers(0, 3), st.integers(0, 300)),
)
DENSITIES = st.lists(
    st.tuples(MONOMIALS, st.dictionaries(SITES, st.sampled_from("XYZ"), max_size=4)), max_size=5
)


@given(DENSITIES)
def test_terms_survive_writing(saved, density):
    operator = ud.LatticeSum(sum(scalar * S(letters) for scalar, letters in density))
    qcommute.write_terms(path := saved(), operator)
    assert qcommute.read_terms(path) == operator


@given(
    st.lists(st.lists(st.tuples(MONOMIALS, st.sampled_from([1, px, py**2 * pz / 3])), max_size=4), min_size=1)
)
def test_quench_coefficients_survive_writing(saved, orders):
    coefficients = [pz, *(sp.Add(*(a * b for a, b in terms)) for terms in orders)]
    qcommute.write_quench(path := saved(), coefficients)
    assert qcommute.read_quench(path, MAGNETIZATION) == coefficients


LISTING = "moments = {\n8 + 4 h0^2,\n-1/2 h1 (3 + I)\n};\n"
PIECES = [*"[]()*,;:#-+^/{}=\n 019ihxS\0\u2212\u0663\u00b2", "", "9" * 30, "H:", "(*", "px"]
EDITS = st.lists(
    st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 3), st.sampled_from(PIECES)), max_size=4
)


@settings(max_examples=150)
@given(EDITS, st.binary(max_size=40))
def test_a_mangled_file_is_read_or_refused_by_name(saved, edits, noise):
    for read, text in [
        (qcommute.read_model, CLEAN),
        (qcommute.read_terms, CLEAN[3:67]),
        (qcommute.read_listing, LISTING),
    ]:
        for start, length, piece in edits:
            text = text[: start % len(text)] + piece + text[start % len(text) + length :]
        for content in (text, noise):
            try:
                assert isinstance(read(saved(content)), tuple | list | sp.Expr)
            except ud.UniDynError as error:
                assert "file.txt" in str(error)


def test_listings_convert_between_the_conventions(saved):
    # One spin in a field h0 along x: L Z = -2i h0 Y and L L Z = 4 h0**2 Z, so Z(t) = Z cos(2 h0 t) + Y sin(2 h0 t).
    A, moments = 3 * MAGNETIZATION, [1, 4 * h0**2, 16 * h0**4]
    quench = [3 * pz, 6 * h0 * py, -12 * h0**2 * pz, -24 * h0**3 * py, 48 * h0**4 * pz]
    qcommute.write_moments(path := saved(), moments, A)
    assert path.read_text() == "moments = {\n36 h0^2,\n144 h0^4\n};\n"
    assert qcommute.read_moments(path, A) == moments
    qcommute.write_quench(path, quench)
    assert (
        path.read_text() == "quenchCoef = {\npy (-6 h0),\npz (12 h0^2),\npy (-24 h0^3),\npz (48 h0^4)\n};\n"
    )
    assert qcommute.read_quench(path, A) == quench


def test_moments_of_an_observable_with_parameters(saved):
    A, moments = ud.LatticeSum(S("X") + sp.I * g * S("Z")), [1, 4 * g**2 / (1 + g**2)]
    qcommute.write_moments(path := saved(), moments, A, [J, g])
    assert path.read_text() == "moments = {\n4 h1^2\n};\n"
    assert qcommute.read_moments(path, A, [J, g]) == moments


@pytest.mark.parametrize(
    ("text", "entries"),
    [
        ("moments = {\n\n};", []),
        ("moments = {\n4,\n,\n\n};", [4, 0, 0]),
        (
            "(* a\nnote *) moments={1-2*h0^2*h1,h0\nh1 + -3/4}",
            [1 - 2 * h0**2 * h1, h0 * h1 - sp.Rational(3, 4)],
        ),
        ("quenchCoef = { -2 px (h0 - I I) };", [-2 * px * h0 - 2 * px]),
    ],
)
def test_other_spellings_of_a_listing(saved, text, entries):
    assert qcommute.read_listing(saved(text)) == entries


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("quenchCoef = {1};", "line 1: expected moments = {"),
        ("moments = {\n16\n640\n};", "line 3: .* found '640'"),
        ("moments = {\n2 h0\n640\n};", "line 3: .* found '640'"),
        ("moments = {2,048};", "without separators, but found '2,048'"),
        ("moments = {1.5};", r"found '\.'"),
        ("moments = {1/0};", "positive denominator"),
        ("moments = {2 px};", "found 'px'"),
        ("moments = {2 J};", "found 'J'"),
        ("moments = {2 *};", "found '}'"),
        ("moments = {2 +};", "found '}'"),
        ("moments = {((2))};", r"found '\('"),
        ("moments = {h0^-1};", "an exponent"),
        ("moments = {h0^1000001};", "at most"),
        ("moments = {h1000};", "at most"),
        ("moments = {1,\n2", "line 2: .* the end of the file"),
        ("moments = {1};\nmoments = {2};", "line 2: expected nothing after"),
    ],
)
def test_a_mistake_in_a_listing(saved, text, message):
    with pytest.raises(ud.UniDynError, match=message):
        qcommute.read_moments(saved(text), MAGNETIZATION)


@pytest.mark.parametrize(
    ("moments", "A", "message"),
    [
        ([8, 128], MAGNETIZATION, "start with mu_0 = 1"),
        ([], MAGNETIZATION, "starts at order 0"),
        (4, MAGNETIZATION, "must be a list"),
        ([1, 4], 0, "A is zero"),
        ([1, px], MAGNETIZATION, "Say which"),
    ],
)
def test_bad_moments(saved, moments, A, message):
    with pytest.raises(ud.UniDynError, match=message):
        qcommute.write_moments(saved(), moments, A)


def coupling(tmp_path, text):
    (tmp_path / "terms.txt").write_text(f"[{text}]*Sz(1)")
    return qcommute.read_terms(tmp_path / "terms.txt")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "value"),
    {
        "-1.05": "-21/20",
        "1/2": "1/2",
        "- 3 / 06,2": "-h0**2/2",
        ".1;2.,1": "1/10 + 2*h0",
        "2.5E-3,0,1": "h1/400",
        "1e30": "10**30",
        "1,5": "h0**5",
        "1,0,10;0": "h1**10",
    }.items(),
)
def test_fractions_and_decimals_are_exact(tmp_path, text, value):
    assert coupling(tmp_path, text) == ud.LatticeSum(sp.S(value) * ud.PauliString("Z"))


def test_a_power_of_ten_is_bounded(tmp_path):
    with pytest.raises(ud.LimitExceeded, match="a power of ten may be 10,000 at most"):
        coupling(tmp_path, "1e999999999")


@pytest.mark.parametrize(
    ("text", "value", "meant"),
    [("1,05", "h0**5", "1.05"), ("-0,5;1", "1", "-0.5"), ("2,000,1", "2*h1", "2.000")],
)
def test_a_decimal_comma_keeps_its_reading_with_a_warning(tmp_path, text, value, meant):
    with pytest.warns(UserWarning, match=f"line 1: .* is read as .* write {meant}"):
        assert coupling(tmp_path, text) == ud.LatticeSum(sp.S(value) * ud.PauliString("Z"))
