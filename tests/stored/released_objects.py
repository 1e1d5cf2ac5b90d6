"""The objects in ``objects-format-1.pickle``, which release 0.1.0 wrote from this function."""

import sympy as sp

import sympy_unidyn as ud
import sympy_unidyn.compat.pybolano as bl

w, J, g, D = sp.symbols("w J g D", positive=True)
t = sp.Symbol("t")


def raised(call):
    try:
        call()
    except ud.UniDynError as error:
        return error


def objects():
    (a, ad), (Ix, _, Iz), Sz = ud.boson("a"), ud.spin("I"), ud.spin("S", s=sp.S.Half)[2]
    E, i = ud.transitions("E", 3), sp.Symbol("i", integer=True)
    cubic = E(0, 1) + E(1, 0) + E(1, 2) + E(2, 1) + E(1, 1) + 3 * E(2, 2)
    atom = ud.moment_equations(D * E(1, 1) + E(0, 1) + E(1, 0), [[g, E(0, 1)]], [E(1, 1)])
    return {
        "scalar equation": ud.evolution_equation(w * Iz, Ix),
        "operator equation": ud.evolution_equation(w * ad**2 * a**2, a),
        "coupled equation": ud.evolution_equation(w * Iz + J * Iz * Sz, Ix),
        "cubic equation": ud.evolution_equation(cubic, E(0, 0)),
        "population": atom.solve_exact({E(0, 0): ud.Level(0)})[E(1, 1)],
        "equations": list(atom.equations),
        "indexed expectation": ud.expval(ud.boson("a", i)[0], t),
        "expectation function": ud.expval(ad * a, t).func,
        "states": [ud.Fock(2), ud.Coherent(g), ud.Thermal(g), ud.Bloch(0, 0, 1), ud.Level(1)],
        "errors": [
            raised(lambda: ud.evolve((a + ad) ** 4 + ad * a, t, a)),
            raised(lambda: ud.moment_equations(ad**2 * a**2, [], [a])),
            raised(lambda: ud.Fock(-1)),
        ],
        "public names": {name: getattr(ud, name) for name in ud.__all__ if name != "__version__"},
        "pybolano names": {name: getattr(bl, name) for name in bl.__all__ if name != "mp_config"},
    }
