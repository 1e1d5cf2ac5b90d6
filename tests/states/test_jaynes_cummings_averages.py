import numpy as np
import pytest
import scipy.linalg
import sympy as sp

import sympy_unidyn as ud
from tests.explicit_matrices import Model

a, ad = ud.boson()
Sp, Sm = ud.spin_ladder("S", s=1 / 2)
Sz = ud.spin("S", s=1 / 2)[2]
g, t, detuning = sp.symbols("g t Delta", real=True)
VALUES = {g: sp.Rational(-7, 10), t: sp.Rational(13, 10), detuning: sp.Rational(2, 5)}
LEVELS = 30
MODEL = Model().spin("S", s=0.5).boson("a", levels=LEVELS)
COUPLING = g * (a * Sp + ad * Sm)
KETS = [
    (ud.Fock(0), np.eye(LEVELS)[0]),
    (ud.Fock(2), np.eye(LEVELS)[2]),
    (ud.Coherent(1), np.exp(-0.5) / np.sqrt(np.cumprod([1.0, *range(1, LEVELS)]))),
]


@pytest.mark.parametrize("field, ket", KETS)
@pytest.mark.parametrize("H", [COUPLING, COUPLING + detuning * Sz])
def test_inversion(H, field, ket):
    state = {Sz: ud.Level(sp.S.Half), a: field}
    start = np.kron([1, 0], ket)
    end = scipy.linalg.expm(-1j * MODEL.matrix((H * t).subs(VALUES))) @ start
    for expr, expected in [
        (ud.evolve(H, -t, Sz), end.conj() @ MODEL.matrix(Sz) @ end),
        (sp.exp(-sp.I * H * t), start @ end),
        (sp.cos(H * t), (start @ end).real),
    ]:
        assert ud.to_numpy(ud.expect(expr, state), {}, VALUES)[0, 0] == pytest.approx(expected)
