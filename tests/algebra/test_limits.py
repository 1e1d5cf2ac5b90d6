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
