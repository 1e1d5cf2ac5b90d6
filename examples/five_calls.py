"""One example of each of the five core calls."""

from sympy import symbols

import sympy_unidyn as ud

omega, J, kappa, h, t = symbols("omega J kappa h t", real=True)
a, ad = ud.boson("a")
Ix, Iy, Iz = ud.spin("I", s=1 / 2)
Sx, Sy, Sz = ud.spin("S", s=1 / 2)

print("evolve: a spin precesses under a coupling J Iz Sz")
print("   ", ud.evolve(J * Iz * Sz, t, Ix))

print("NO: (a + a†)^3 in normal order")
print("   ", ud.NO((a + ad) ** 3))

print("LME_expval_evo: the photon number of a driven, lossy cavity")
print("   ", ud.LME_expval_evo(omega * ad * a + h * (a + ad), [[kappa, a]], ad * a))

print("bch_coeff: the coefficient of AABAB in log(e^A e^B)")
print("   ", ud.bch_coeff("AABAB"))

print("nested_commutators: [H, [H, M]] and the moments of the transverse-field Ising chain")
H = ud.LatticeSum(ud.PauliString("XX") + h * ud.PauliString("Z"))
result = ud.nested_commutators(H, ud.LatticeSum(ud.PauliString("Z")), 3)
print("   ", result[2])
print("   ", result.moments())
