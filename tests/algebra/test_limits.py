from itertools import product

import pytest
import sympy as sp

import sympy_unidyn as ud
from sympy_unidyn import progress

a, ad = ud.boson()
EIGHTY = {
    "bosons": lambda: [operator for j in range(40) for operator in ud.boson("a", j)],
    "paulis": lambda: [ud.pauli(j)[0] for j in range(80)],
    "mixture": lambda: [
        operator for j in range(40) for operator in (ud.spin("I", j)[0], ud.boson("a", j)[0])
    ],
    "hopping": lambda: [ud.fermion("c", j)[1] * ud.fermion("c", j + 1)[0] for j in range(80)],
    "free": lambda: ud.operators([f"A{j}" for j in range(80)]),
    "scalars": lambda: [a + sum(sp.symbols("x:80")) ** 200],
}


@pytest.mark.parametrize("operators", EIGHTY.values(), ids=EIGHTY)
def test_an_exploding_power_is_refused(operators):
    with pytest.raises(ud.LimitExceeded, match="size_limit"):
        ud.NO(sum(operators()) ** 200)


def test_an_exploding_product_is_refused():
    modes = [ud.boson("a", j) for j in range(60)]
    bonds = [modes[j][0] + modes[j + 1][1] for j in range(59)]
    for factors in ([b + bd for b, bd in modes], [b * bd for b, bd in modes], bonds):
        with pytest.raises(ud.LimitExceeded):
            ud.NO(sp.Mul(*factors))


def test_a_power_that_stays_small_is_not_refused():
    assert ud.NO(sum(ud.fermion("c", j)[0] + ud.fermion("c", j)[1] for j in range(80)) ** 200) == 80**100


def test_the_limit_can_be_lowered_and_is_restored():
    with ud.size_limit(20), pytest.raises(ud.LimitExceeded, match="limit is 20"):
        ud.NO((a + ad) ** 10)
    assert len(ud.NO((a + ad) ** 10).args) == 36
    with pytest.raises(ud.UniDynError, match="positive integer"), ud.size_limit(0):
        pass


def test_progress_appears_only_for_slow_loops(monkeypatch, capsys):
    assert list(progress.tracked(range(3), "Counting")) == [0, 1, 2]
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "QUIET_SECONDS", -1)
    assert list(progress.tracked(range(3), "Counting")) == [0, 1, 2]
    assert capsys.readouterr().err == "Counting: 1 of 3\n"
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert list(progress.tracked(range(3), "Counting")) == [0, 1, 2]
    assert "\rCounting" in capsys.readouterr().err


def fermions(indices, side):
    return sp.Mul(*(ud.fermion("c", j)[side] for j in indices))


def chain(modes):
    return sp.Add(*(ud.boson("a", j)[1] * ud.boson("a", j + 1)[0] for j in range(modes)))


def heisenberg_bonds(start):
    return sp.Add(
        *(u * v for j in range(start, 20, 2) for u, v in zip(ud.pauli(j), ud.pauli(j + 1), strict=True))
    )


def fourfold_sum(upper):
    i, j, k, l = indices = sp.symbols("i j k l", integer=True)
    term = ud.boson("a", i)[1] * ud.boson("b", j)[1] * ud.boson("a", k)[0] * ud.boson("b", l)[0]
    return sp.Sum(term, (i, 1, upper or j), *((index, 1, 100) for index in indices[1:]))


Q, P = ud.quadratures("q")
Ix, Iy, Iz = ud.spin("I")
Ip, Im = ud.spin_ladder("I")
HOPELESS = {
    "antinormal fermions": lambda: ud.NO(fermions(range(200), 0) * fermions(range(200), 1)),
    "with a sum between": lambda: ud.NO(fermions(range(200), 0) * (1 + a) * fermions(range(200), 1)),
    "their commutator": lambda: ud.commutator(fermions(range(200), 0), fermions(range(200), 1)),
    "symbolic indices": lambda: ud.NO(fermions(sp.symbols("p:50"), 0) * fermions(sp.symbols("q:50"), 1)),
    "fourfold sum": lambda: ud.NO(fourfold_sum(100)),
    "triangular sum": lambda: ud.NO(fourfold_sum(None)),
    "boson powers": lambda: ud.NO(a**10**7 * ad**10**7),
    "long integers": lambda: ud.NO(P**10**5 * Q**10**5),
    "change of basis": lambda: ud.NO(Q**5000, basis="ladder"),
    "number operator": lambda: ud.NO((ad * a) ** 10**6),
    "ladder powers": lambda: ud.NO(Im**10**6 * Ip**10**6),
    "cartesian powers": lambda: ud.NO(Iy**3000 * Ix**3000),
    "power of Iz": lambda: ud.NO(Iz**10**7 * Ip),
    "square": lambda: ud.NO(chain(3000) ** 2),
    "cube": lambda: ud.NO(chain(500) ** 3),
    "bch on a lattice": lambda: ud.bch(heisenberg_bonds(0), heisenberg_bonds(1), order=30),
}


@pytest.mark.parametrize("job", HOPELESS.values(), ids=HOPELESS)
def test_a_hopeless_job_is_refused_before_it_starts(job):
    with pytest.raises(ud.LimitExceeded, match="size_limit"):
        job()


def test_forecasts_refuse_nothing_that_fits():
    p, q = sp.symbols("p:7"), sp.symbols("q:7")
    assert ud.NO(fermions(p, 0) * fermions(p[:1], 0) * fermions(q, 1)) == 0
    assert ud.NO(fermions(range(200), 0) * fermions(range(200), 1) * fermions([0], 1)) == 0
    strings = [sp.Mul(*word) for word in product(*((1, *ud.pauli(j)) for j in range(5)))][::3]
    for expr in (sp.Add(*(n * word for n, word in enumerate(strings))) ** 2, chain(20) ** 3):
        result = ud.NO(expr)
        with ud.size_limit(max(len(result.args), 4**5)):
            assert ud.NO(expr) == result


def test_a_high_power_in_the_other_basis():
    assert ud.NO(Q**20, basis="ladder") == ud.NO(ud.NO(Q**10, basis="ladder") ** 2)
    assert ud.NO(ud.spin("S", s=sp.S.Half)[0] ** 1000, basis="ladder") == sp.S.Half**1000
