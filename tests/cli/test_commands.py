import io
import json
import sys
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from sympy.parsing.mathematica import parse_mathematica

import sympy_unidyn as ud
from sympy_unidyn.cli.grammar import parse
from sympy_unidyn.compat import qcommute

# The mixed-field Ising chain at order 3, from section 3.3 of Lychkovskiy, Khrushchev and Shirokov, "QCommute".
MOMENTS = """moments = {
8 + 4 h0^2,
128 + 128 h1^2 + 192 h0^2 + 16 h0^2 h1^2 + 16 h0^4,
2048 + 6144 h1^2 + 2048 h1^4 + 7680 h0^2 + 5888 h0^2 h1^2 + 64 h0^2 h1^4 + 1920 h0^4 + 128 h0^4 h1^2 + 64 h0^6
};
"""
QUENCH = """quenchCoef = {
py (-2 h0) + px py (-4),
pz (8 + 4 h0^2) + py^2 (8 h1) + px (-4 h0 h1) + px pz (16 h0) + px^2 (-8 h1) + px^2 pz (8),
py (-48 h0 + -8 h0 h1^2 + -8 h0^3) + py pz (64 h0 h1) + px py (-64 + -64 h1^2 + -48 h0^2) + px py pz (64 h1) \
+ px^2 py (-48 h0)
};
"""
TERMS = """i*[-48,1,0;-8,1,2;-8,3,0]*Sy(1)
i*[32,0,1]*Sx(3)*Sy(1)*Sz(2)
i*[32,0,1]*Sx(1)*Sy(3)*Sz(2)
i*[-48,1,0]*Sx(1)*Sx(3)*Sy(2)
i*[32,1,1]*Sy(2)*Sz(1)
i*[-32;-32,0,2;-24,2,0]*Sx(2)*Sy(1)
i*[32,1,1]*Sy(1)*Sz(2)
i*[-32;-32,0,2;-24,2,0]*Sx(1)*Sy(2)
"""


def contents(directory):
    return {path: path.read_bytes() for path in Path(directory).rglob("*") if path.is_file()}


def test_the_published_example(unidyn, model):
    status, out, err = unidyn(model("chain", 3), "--text-output")
    assert status == 0 and sorted(out.splitlines()) == sorted(TERMS.splitlines())
    assert "order 3/3" in err and "\x1b" not in err and "\r" not in err
    assert unidyn("momentum", "tmp") == (0, MOMENTS, "")
    assert unidyn("quench", "tmp") == (0, QUENCH, "")


def test_one_layer(unidyn, model):
    assert unidyn(model("chain", 3), "--quiet") == (0, "", "")
    assert unidyn("momentum", "tmp", 1).out == "moments = {\n8 + 4 h0^2\n};\n"
    assert unidyn("quench", "tmp", 0).out == "quenchCoef = {\npz (1)\n};\n"
    status, out, err = unidyn("quench", "tmp", 4)
    assert (status, out) == (1, "") and "up to 3, not 4" in err


def test_listings_against_the_matrices_of_a_ring(unidyn, model):
    # Three-site terms, a gap in the parameters, and an observable that is neither normalized nor Hermitian.
    text = "H:\n[1,0,0,1]*Sx(1)*Sz(2)*Sy(3)\n[2;-1,1]*Sy(1)\n[3]*Sz(1)\nO:\n[2]*Sx(1)\ni*[1,1]*Sz(1)\n"
    unidyn(model(text, 2))
    sites, p = 9, (0.3, -0.5, 0.7)
    X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])

    def summed(*letters):
        row = [*letters] + [np.eye(2)] * (sites - len(letters))
        return sum(reduce(np.kron, row[k:] + row[:k]) for k in range(sites))

    H, A = 0.25 * summed(X, Z, Y) + 0.5 * summed(Y) + 3 * summed(Z), 2 * summed(X) + 1.5j * summed(Z)
    state = reduce(np.kron, [(np.eye(2) + p[0] * X + p[1] * Y + p[2] * Z) / 2] * sites)
    values = dict(zip(sp.symbols("h0 h2 px py pz"), (1.5, 0.25, *p), strict=True))
    norms, entries = (
        parse_mathematica(unidyn(command, "tmp").out.split("=")[1].replace("\n", " ").rstrip("; "))
        for command in ("momentum", "quench")
    )
    for n in (1, 2):
        A = H @ A - A @ H
        assert float(norms[n - 1].subs(values)) == pytest.approx(np.vdot(A, A).real / sites / 2**sites)
        assert 1j ** (n % 2) * complex(entries[n - 1].subs(values)) == pytest.approx(
            np.vdot(state, A) / sites
        )


def test_python_and_the_command_agree_and_share_directories(unidyn, model):
    path = Path(model("square", 4))
    Path("terms.txt").write_text(unidyn(path, "--text-output").out)
    H, A, order = qcommute.read_model(path)
    stored, fresh = ud.load_commutators("tmp"), ud.nested_commutators(H, A, order)
    assert qcommute.read_terms("terms.txt") == stored[4] == fresh[4]
    qcommute.write_moments("moments.txt", fresh.moments(), A)
    qcommute.write_quench("quench.txt", fresh.quench_coefficients())
    assert Path("moments.txt").read_text() == unidyn("momentum", "tmp").out
    assert Path("quench.txt").read_text() == unidyn("quench", "tmp").out
    assert qcommute.read_moments("moments.txt", A) == stored.moments()
    assert qcommute.read_quench("quench.txt", A) == stored.quench_coefficients()
    ud.moments(H, A, 5, directory="tmp")
    assert unidyn("momentum", "tmp", 5).status == 0


def test_a_conserved_observable(unidyn, model):
    assert unidyn(model("H:\n[1]*Sz(1)*Sz(2)\nO:\n[1]*Sz(1)\n", 2), "--text-output")[:2] == (0, "")
    assert unidyn("momentum", "tmp").out == "moments = {\n0,\n0\n};\n"
    assert unidyn("quench", "tmp", 1, "--format", "latex").out.splitlines()[1].endswith("&= 0")
    assert json.loads(unidyn("model.txt", "--resume", "--text-output", "--format=json").out)["terms"] == []


def test_parameters_are_numbered_rather_than_sorted_as_text(unidyn, model):
    unidyn(model("H:\n[1,0,0,1]*Sx(1)\n[3,0,0,0,0,0,0,0,0,0,0,1]*Sy(1)\nO:\n[1]*Sz(1)\n", 1))
    assert unidyn("momentum", "tmp").out == "moments = {\n36 h10^2 + 4 h2^2\n};\n"


def test_a_run_made_in_python_gets_a_legend(unidyn):
    X, Y, Z = ud.pauli(0)
    angle, odd = sp.Symbol("theta"), sp.Symbol("a*)\nb")
    ud.moments(ud.LatticeSum(sp.cos(angle) * X / 4 + odd * Y), ud.LatticeSum(Z), 1, directory="run")
    out = unidyn("momentum", "run").out
    assert out == "(* h0 = a?)?b, h1 = cos(theta) *)\nmoments = {\n1/4 h1^2 + 4 h0^2\n};\n"
    Path("moments.txt").write_text(out)
    assert qcommute.read_listing("moments.txt", [odd, angle]) == [angle**2 / 4 + 4 * odd**2]
    assert (
        r"\tfrac{1}{4} \left(\cos{\left(\theta \right)}\right)^{2}"
        in unidyn("momentum", "run", "--format=latex").out
    )


def named_run(*names):
    X, _, Z = ud.pauli(0)
    ud.moments(ud.LatticeSum(sum(map(sp.Symbol, names)) * X), ud.LatticeSum(Z), 1, directory="run")


def test_greek_names(unidyn, monkeypatch):
    named_run("Δ", "λ₁")
    out = unidyn("momentum", "run").out
    assert out.startswith("(* h0 = Δ, h1 = λ₁ *)")
    Path("moments.txt").write_text(out, "utf-8")
    assert qcommute.read_listing("moments.txt", [1, 2]) == [36]
    out = unidyn("momentum", "run", "--format=latex").out
    assert out.isascii() and r"8 \Delta {\lambda}_{1}" in out
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "ascii"))
    unidyn("momentum", "run")
    assert written.getvalue().startswith(rb"(* h0 = \u0394, h1 = \u03bb\u2081 *)")


@pytest.mark.parametrize("name", ["場", "a%b", r"\input{x}", "a}", "a\nb"])
def test_a_name_that_is_no_latex_is_numbered(unidyn, name):
    named_run(name)
    legend, *formula = unidyn("momentum", "run", "--format=latex").out.splitlines()
    assert legend.startswith("% h0 = ") and legend.isascii()
    assert formula[1].endswith(r"&= 4 \mathsf{h}_{0}^{2}")


def test_long_latex_can_break_across_pages(unidyn, model, monkeypatch):
    monkeypatch.setattr("sympy_unidyn.cli.output._BLOCK_LINES", 12)
    unidyn(model("chain", 7))
    first, *lines, last = unidyn("quench", "tmp", "--format=latex").out.splitlines()
    assert (first, last) == (r"\begingroup\allowdisplaybreaks", r"\endgroup")
    blocks = "\n".join(lines).split("\n" r"\end{align*}")[:-1]
    assert len(blocks) > 1 and all(b.strip().startswith(r"\begin{align*}") and b[-1] != "\\" for b in blocks)


def test_exact_couplings_and_a_decimal_comma(unidyn, model):
    status, out, err = unidyn(model("H:\n[-1.05]*Sx(1)\n[1,05]*Sz(1)\nO:\n[1/2]*Sz(1)\n", 1), "--text-output")
    assert (status, out) == (0, "i*[21/20]*Sy(1)\n")
    assert "unidyn: warning: model.txt, line 3: 1,05 is read as 1 times h0^5" in err
    assert "441/400" in unidyn("momentum", "tmp").out


def test_a_job_too_large_for_the_disk(unidyn, model):
    status, _, err = unidyn(model("square", 30), "--disk-limit", "2", "--quiet")
    assert status == 1 and "may use 2.0 MB. The highest order that fits is 1" in err
    assert "raise --disk-limit. --moments-only takes less." in err
    assert unidyn("verify", "tmp").status == 0


def test_a_run_with_a_complex_parameter(unidyn):
    # H = a X + b Y with a = g + g*, b = i(g - g*). For A = X + Y, L A = 2i(a - b) Z.
    (X, Y, _), g = ud.pauli(0), sp.Symbol("g")
    H = ud.LatticeSum(g * (X + sp.I * Y) + sp.conjugate(g) * (X - sp.I * Y))
    ud.moments(H, ud.LatticeSum(X + Y), 1, directory="run")
    assert unidyn("momentum", "run").out.splitlines()[::2] == [
        "(* h0 = g, h1 = conjugate(g) *)",
        "8 I h1^2 + 16 h0 h1 + -8 I h0^2",
    ]


def test_long_printing_and_reading_report_in_plain_lines(unidyn, model, monkeypatch):
    monkeypatch.setattr("sympy_unidyn.cli.messages.COUNT_SECONDS", 0)
    _, out, err = unidyn(model("chain", 1), "--text-output")
    assert "unidyn: 2 lines printed, for 3 strings\n" in err
    assert unidyn("model.txt", "--text-output", "--resume", "--quiet") == (0, out, "")
    Path("a").write_text(out)
    assert unidyn("validate", "a", "a").err.endswith("unidyn: 3 terms of a read\n")


def test_json(unidyn, model):
    listed = json.loads(unidyn(model("chain", 1), "--text-output", "--format", "json").out)
    assert (listed["quantity"], listed["order"], len(listed["terms"])) == ("commutator", 1, 3)
    assert {
        "string": [["y", [1]]],
        "coefficient": [{"exponents": [1, 0], "real": "0", "imaginary": "-2"}],
    } in listed["terms"]
    assert json.loads(unidyn("momentum", "--format", "JSON", "tmp", 1).out) == {
        "version": 1,
        "quantity": "moments",
        "parameters": ["h0", "h1"],
        "orders": [
            {
                "order": 1,
                "terms": [
                    {"exponents": [0, 0], "real": "8", "imaginary": "0"},
                    {"exponents": [2, 0], "real": "4", "imaginary": "0"},
                ],
            }
        ],
    }
    assert json.loads(unidyn("quench", "tmp", "--format", "json").out)["orders"][0]["terms"] == [
        {"p": [0, 1, 0], "exponents": [1, 0], "real": "-2", "imaginary": "0"},
        {"p": [1, 1, 0], "exponents": [0, 0], "real": "-4", "imaginary": "0"},
    ]


def test_latex(unidyn, model):
    out = unidyn(model("chain", 1), "--text-output", "--format", "latex").out
    assert r"a^{(1)} &= - 2 i \sigma^x_{1} \sigma^y_{2} " in out and r"- 2 i h_{0} \sigma^y_{1}" in out
    assert unidyn("quench", "tmp", "--format", "latex").out.splitlines() == [
        r"\begin{align*}",
        r"\langle \mathcal{L}^{1} A \rangle &= - 2 i h_{0} p_y - 4 i p_x p_y",
        r"\end{align*}",
    ]
    unidyn(model("chain", 4), "--resume")
    _, first, *middle, last, _ = unidyn("momentum", "tmp", "--format", "latex").out.splitlines()
    assert first == r"\lVert \mathcal{L}^{1} A \rVert^2 &= 8 + 4 h_{0}^{2} \\"
    assert all(line.endswith(r" \\") for line in middle)
    assert last.startswith(r"&\quad + ") and last.endswith("256 h_{0}^{8}")


def test_an_occupied_directory_is_left_alone(unidyn, model):
    unidyn(model("chain", 2))
    before = contents("tmp")
    status, _, err = unidyn(model("chain", 3))
    assert status == 1 and "--resume" in err and "--force" in err
    status, _, err = unidyn(model("square", 3), "--resume")
    assert status == 1 and "another model" in err and "--force" not in err
    assert unidyn(model("H:\n[1]*Sq(1)\n", 3), "--force").status == 1
    status, _, err = unidyn(model("chain", 3), "--force", "--memory-limit", 1)
    assert status == 1 and "at least --memory-limit " in err
    assert contents("tmp") == before


def test_a_directory_of_other_files(unidyn, model):
    status, _, err = unidyn(model("chain", 2), "--res-dir", ".")
    assert status == 1 and "not empty" in err
    assert unidyn("model.txt", "--res-dir", "model.txt", "--force").err.endswith("Name a directory.\n")
    for command in ("momentum", "quench", "verify"):
        for directory in (".", "absent", "model.txt"):
            status, out, err = unidyn(command, directory)
            assert (status, out) == (1, "") and "no stored run" in err
    assert list(Path().iterdir()) == [Path("model.txt")]


def test_resume_starts_extends_and_keeps(unidyn, model):
    for order in (1, 3, 2):
        assert (
            unidyn(model("chain", order), "--resume", "--res-dir", "a/b", "--memory-limit", "8GB").status == 0
        )
    assert unidyn("momentum", "a/b").out == MOMENTS


def test_moments_only(unidyn, model):
    assert unidyn(model("chain", 3), "--moments-only", "--workers", 1).status == 0
    assert (unidyn("momentum", "tmp").out, unidyn("quench", "tmp").out) == (MOMENTS, QUENCH)
    with pytest.raises(ud.UniDynError, match="only the moments"):
        ud.load_commutators("tmp")[3]
    assert sorted(unidyn("model.txt", "--resume", "--text-output").out.split()) == sorted(TERMS.split())


@pytest.mark.parametrize(
    ("other", "status"),
    [
        ("\n".join(reversed(TERMS.splitlines())), 0),
        (TERMS.replace("i*[32,1,1]*Sy(2)*Sz(1)", "i*[30,1,1,0]*Sz(-11)*Sy(-10)\ni*[2,1,1]*Sy(2)*Sz(1)"), 0),
        (TERMS + "[1]*Sz(1)\n[-1]*Sz(5)\n", 0),
        (TERMS.replace("-48,1,0;", "-47,1,0;"), 1),
        (TERMS.replace("i*", "", 1), 1),
        (TERMS.replace("Sx(3)*Sy(1)", "Sx(4)*Sy(1)"), 1),
        (TERMS + TERMS.splitlines()[0], 1),
        (TERMS + "[1]*Sz(1)", 1),
        ("", 1),
    ],
    ids=range(9),
)
def test_validate(unidyn, other, status):
    Path("a").write_text(TERMS)
    Path("b").write_text(other)
    for names in ("ab", "ba"):
        assert unidyn("validate", *names)[:2] == (status, ["Files match\n", "Files do not match\n"][status])


def test_validate_shows_a_difference_and_tells_it_from_a_bad_file(unidyn, model):
    Path("a").write_text("[2]*Sx(4)\n[1]*Sy(1)")
    Path("b").write_text("[3]*Sx(1)")
    assert unidyn("validate", "a", "b").err.splitlines()[1:] == [
        "  a: [2]*Sx(1)",
        "  b: [3]*Sx(1)",
        "  a: [1]*Sy(1)",
        "  b: no Sy(1)",
    ]
    Path("empty").touch()
    assert "empty is empty" in unidyn("validate", "empty", "empty").err
    assert unidyn("validate", "a", "c") == (2, "", "unidyn: error: c: No such file or directory\n")
    status, out, err = unidyn("validate", "a", model("chain", 1))
    assert (status, out) == (2, "") and "model.txt, line 1" in err


def test_a_mistake_in_the_model(unidyn, model):
    status, out, err = unidyn(model("H:\n\n[1]*Sx(1)*Sq(2)\n", 3))
    assert (status, out) == (1, "") and "model.txt, line 3" in err and "[1]*Sx(1)*Sq(2)" in err
    assert unidyn("absent.txt") == (1, "", "unidyn: error: absent.txt: No such file or directory\n")
    assert unidyn(".").status == 1
    assert not Path("tmp").exists()


@pytest.mark.parametrize(
    "words",
    [
        "",
        "m --force --resume",
        "m --moments-only --text-output",
        "m --format json",
        "m --workers 0",
        "m --memory-limit lots",
        "m --memory-limit 0",
        "m --res-dir=",
        "m --forc",
        "momentum",
        "momentum tmp -1",
        "quench tmp --format xml",
        "validate a",
    ],
)
def test_usage_mistakes(unidyn, words):
    status, out, err = unidyn(*words.split())
    assert (status, out) == (2, "") and "usage: unidyn" in err


def test_a_misspelt_command(unidyn):
    assert unidyn("moments", "tmp").err.endswith("Did you mean momentum?\n")


def test_help_and_version(unidyn):
    assert unidyn("--version") == (0, f"unidyn {ud.__version__}\n", "")
    status, out, _ = unidyn("--help")
    assert status == 0
    for command in ("momentum", "quench", "validate", "verify"):
        assert f"unidyn {command}" in out and unidyn(command, "--help").status == 0
    Path("example.txt").write_text(out[out.index("  H:") : out.index("Results go")])
    assert qcommute.read_model("example.txt").order == 12


def test_scheduler_without_dask(unidyn, model, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, err = unidyn(model("chain", 1), "--scheduler", "unused")
    assert status == 1 and "sympy_unidyn[cluster]" in err


@pytest.mark.parametrize(
    "words", [["model.txt", "--start-from-layer=3"], ["next-layer-stats", "run"]], ids=str
)
def test_words_of_qcommute_alone_name_their_replacement(words, capsys):
    with pytest.raises(SystemExit):
        parse(words)
    assert "--resume" in capsys.readouterr().err
