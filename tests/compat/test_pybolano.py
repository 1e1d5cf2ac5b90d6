import multiprocessing
import random
import re
import subprocess
import sys
from pathlib import Path

import pybolano
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from sympy.physics.quantum import Dagger
from sympy.physics.quantum.boson import BosonOp

import sympy_unidyn as ud
import sympy_unidyn.compat.pybolano as bl
from sympy_unidyn.compat import pybolano_workers

x, y = sp.symbols("x y")
b, bd = bl.ops()
(b1, bd1), (b2, bd2) = bl.ops(1), bl.ops(2)
SUBSCRIPTS = [None, 1, 2]

monomials = st.lists(st.tuples(st.sampled_from(SUBSCRIPTS), st.integers(0, 1)), min_size=1, max_size=4)
scalars = st.sampled_from([sp.S.One, sp.Rational(-2, 3), x, sp.I * y])
polynomials = st.lists(st.tuples(scalars, monomials), min_size=1, max_size=3)


@pytest.fixture(autouse=True, scope="module")
def peer_in_one_process():
    pybolano.mp_config["enable"] = False
    yield
    pybolano.mp_config["enable"] = True


def built(package, polynomial):
    return sp.Add(*(c * sp.Mul(*(package.ops(sub)[kind] for sub, kind in word)) for c, word in polynomial))


def from_peer(expr):
    pairs = (zip(pybolano.ops(sub), bl.ops(sub), strict=True) for sub in SUBSCRIPTS)
    return expr.xreplace({theirs: ours for pair in pairs for theirs, ours in pair})


def from_latex(name):
    """The peer's expectation values are symbols named by their LaTeX."""
    factors = re.findall(r"b(\^\\dagger)?_\{(\d)\}\}?(?:\^\{(\d+)\})?", name)
    return sp.Mul(*(bl.ops(sub)[bool(dagger)] ** int(power or 1) for dagger, sub, power in factors))


def counted(expr):
    """Each term's scalar by its factors. The peer may order the modes of a term differently."""
    terms = {}
    for term in sp.Add.make_args(sp.expand(expr)):
        scalar, factors = term.args_cnc()
        creators = [factor.has(bl.BosonicCreationOp) for factor in factors]
        modes = [bl.get_ladder_attr(factor)[0] for factor in factors]
        assert all(not (modes[i] == modes[j] and creators[j]) for j in range(len(modes)) for i in range(j))
        terms[frozenset(factors)] = terms.get(frozenset(factors), 0) + sp.Mul(*scalar)
    return {factors: scalar for factors, scalar in terms.items() if scalar != 0}


@given(polynomials, polynomials)
def test_ordering_and_commutators_agree_with_pybolano(first, second):
    ours, theirs = ([built(package, p) for p in (first, second)] for package in (bl, pybolano))
    assert counted(bl.NO(ours[0])) == counted(from_peer(pybolano.NO(theirs[0])))
    assert counted(bl.NO_commutator(*ours)) == counted(from_peer(pybolano.NO_commutator(*theirs)))


@pytest.mark.parametrize("seed", range(4))
def test_master_equations_agree_with_pybolano(seed):
    draw = random.Random(seed)
    parts = [
        [
            (draw.randint(1, 5), [(draw.choice([1, 2]), draw.randrange(2)) for _ in range(2)])
            for _ in range(terms)
        ]
        for terms in (3, 1, 1, 1)
    ]
    results = []
    for package in (bl, pybolano):
        H, O, P, A = (built(package, part) for part in parts)
        traces = (
            package.Hamiltonian_trace(H, A),
            package.dissipator_trace(O, A),
            package.dissipator_trace(O, A, P),
        )
        results.append([*traces, package.LME_expval_evo(H, [[x, O], [y, O, P]], A, False).rhs])
    for ours, theirs in zip(*results, strict=True):
        values = {s: ud.expval(from_latex(s.name)) for s in sp.S(theirs).free_symbols if "langle" in s.name}
        assert sp.expand(ours - sp.S(theirs).xreplace(values)) == 0


def test_subscripts():
    assert (
        bl.ops(1) == bl.ops("1") == bl.ops(sp.S(1)) == ud.boson("b", 1) != bl.ops(2) == bl.ops(sp.Symbol("2"))
    )
    assert bl.ops() == bl.ops("") == bl.ops(sp.Symbol("")) == ud.boson("b")
    assert bl.ops((1, 2)) == bl.ops("(1, 2)") and bl.ops(sub=0) != bl.ops()
    assert bl.NO_commutator(bl.ops("j")[0], bl.ops("k")[1]) == 0
    assert bl.NO_commutator(bl.ops(x)[0], bl.ops(y)[1]) == sp.KroneckerDelta(x, y)


def test_inputs_that_pybolano_gets_wrong():
    assert bl.NO((b + bd) ** 2) == 1 + 2 * bd * b + bd**2 + b**2
    with pytest.raises(ud.UniDynError, match="no inverse"):
        bl.NO(b * bd**-1)


def test_classes():
    assert (bl.BosonicAnnihilationOp(1), bl.BosonicCreationOp(sub=1)) == (b1, bd1)
    assert bl.ops(bd1.sub) == (b1, bd1) and bl.ops(b.sub) == (b, bd) and bl.ops(x)[0].sub == x
    assert isinstance(b, bl.BosonicAnnihilationOp) and not isinstance(b, bl.BosonicCreationOp)
    assert (x * bd1 * b2).atoms(bl.BosonicCreationOp) == {bd1}
    assert bl.is_ladder(bd) and not any(
        map(bl.is_ladder, [b**2, x, "b", ud.fermion()[0], ud.quadratures()[0]])
    )
    assert bl.is_ladder_contained(x + b**2) and not bl.is_ladder_contained(x * ud.expval(b))


@pytest.mark.parametrize("sub", [None, 1, "c", x])
def test_get_ladder_attr(sub):
    creator = bl.ops(sub)[1]
    found, power = bl.get_ladder_attr(creator**3)
    assert power == 3 and bl.ops(found)[1] == creator and bl.get_ladder_attr(creator) == (found, 1)
    expected = x if sub is x else sp.Symbol(str(sub or ""))
    assert found == expected and expected == found and found in {expected}
    assert bl.get_ladder_attr(creator**y) == (found, y)


def test_helpers():
    assert bl.separate_mul_by_sub(2 * x * b1 * bd2**2 * bd1) == [2 * x, b1 * bd1, bd2**2]
    assert bl.separate_mul_by_sub(b**2) == [b**2]
    assert bl.dagger(x * b1 * (bd1**2 + sp.I)) == sp.conjugate(x) * b1**2 * bd1 - sp.I * sp.conjugate(x) * bd1
    theirs = BosonOp("b_{1}")
    assert bl.to_sympy_physics(x * bd1**2 * b1 + 1) == x * Dagger(theirs) ** 2 * theirs + 1
    product = bl.random_ladder(200, [1, "c"])
    assert sum(bl.get_ladder_attr(factor)[1] for factor in product.args) == 200
    assert product.atoms(type(b)) == {*bl.ops(1), *bl.ops("c")}


@pytest.mark.parametrize(
    "call",
    [
        lambda: bl.get_ladder_attr(x**2),
        lambda: bl.get_ladder_attr(b * bd),
        lambda: bl.separate_mul_by_sub(b + bd),
        lambda: bl.random_ladder(-1),
        lambda: bl.random_ladder(2, []),
        lambda: bl.NO("b"),
        lambda: bl.mp_config.update(num_cpus=0),
        lambda: bl.mp_config.update(cpus=1),
    ],
)
def test_bad_input(call):
    with pytest.raises(ud.UniDynError):
        call()


@pytest.fixture
def started(monkeypatch):
    """The workers that start, with every sum counted as large."""
    if "fork" not in multiprocessing.get_all_start_methods():
        pytest.skip("workers need fork")
    workers, process = [], multiprocessing.get_context("fork").Process
    start = process.start
    monkeypatch.setattr(process, "start", lambda self: (workers.append(self), start(self)))
    monkeypatch.setattr(pybolano_workers, "TRIAL_SECONDS", 0)
    before = dict(bl.mp_config)
    bl.mp_config["num_cpus"] = 3
    yield workers
    bl.mp_config.update(before)
    assert not multiprocessing.active_children()


MIXED = sp.Add(
    *(
        c * (b1 + bd2 + bd1) ** n
        for n, c in enumerate([x, 0.1, sp.sqrt(2), sp.exp(sp.I * x), 1 / (1 + y)], 1)
    ),
    bl.ops(x)[0] * bl.ops(y)[1],
    ud.expval(b) * b * bd,
    ud.fermion("d")[0] * ud.fermion("c")[1] * ud.spin()[1] * ud.spin()[0],
)


@pytest.mark.parametrize(
    ("settings", "count"),
    [({}, 2), ({"num_cpus": 2}, 1), ({"num_cpus": 1}, 0), ({"enable": False}, 0), ({"min_num_args": 9}, 0)],
)
def test_mp_config_governs_workers_and_changes_no_result(started, settings, count):
    bl.mp_config.update(settings)
    assert bl.NO(MIXED) == ud.NO(MIXED)
    assert len(started) == count
    assert bl.NO_commutator(b1 * bd2, MIXED) == ud.commutator(b1 * bd2, MIXED)


def test_functions_and_errors_in_a_workers_share(started):
    job = sum(b * sp.exp(n * bd) for n in range(1, 5))
    assert bl.NO(job) == ud.NO(job)
    with pytest.raises(ud.UniDynError, match="no inverse"):
        bl.NO(b1 + b2 + b * bd**-1)
    assert len(started) == 4


def test_small_jobs_stay_in_process(started, monkeypatch):
    monkeypatch.setattr(pybolano_workers, "TRIAL_SECONDS", 60)
    bl.mp_config["min_num_args"] = 0
    assert bl.NO(b * bd + b) == bd * b + b + 1 and not started and bl.mp_config["min_num_args"] == 2


def test_a_script_needs_no_main_guard():
    script = """
import sympy_unidyn.compat.pybolano as bl
from sympy_unidyn.compat import pybolano_workers
pybolano_workers.TRIAL_SECONDS = 0
bl.mp_config["num_cpus"] = 2
print("once")
b, bd = bl.ops()
print(bl.NO(b*bd - bd*b))
"""
    root = Path(ud.__file__).parent.parent
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=120, cwd=root
    )
    assert done.stdout.split() == ["once", "1"]
