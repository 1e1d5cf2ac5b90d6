"""Results printed in Lychkovskiy, Khrushchev and Shirokov, "QCommute", section 3.3, or shipped with it."""

import sympy as sp

import sympy_unidyn as ud
from tests.lattice.models import h, hx, hz, ising, mixed_field_chain

px, py, pz = sp.symbols("p_x p_y p_z")


def test_moments_of_the_mixed_field_chain(each_engine):
    assert ud.moments(*mixed_field_chain(), 3) == [
        1,
        8 + 4 * hx**2,
        128 + 128 * hz**2 + 192 * hx**2 + 16 * hx**2 * hz**2 + 16 * hx**4,
        2048 + 6144 * hz**2 + 2048 * hz**4 + 7680 * hx**2 + 5888 * hx**2 * hz**2 + 64 * hx**2 * hz**4
        + 1920 * hx**4 + 128 * hx**4 * hz**2 + 64 * hx**6,
    ]  # fmt: skip


def test_quench_coefficients_of_the_mixed_field_chain(each_engine):
    printed = [
        -2 * hx * py - 4 * px * py,
        pz * (8 + 4 * hx**2) + 8 * hz * py**2 - 4 * hx * hz * px + 16 * hx * px * pz - 8 * hz * px**2
        + 8 * px**2 * pz,
        py * (-48 * hx - 8 * hx * hz**2 - 8 * hx**3) + 64 * hx * hz * py * pz
        + px * py * (-64 - 64 * hz**2 - 48 * hx**2) + 64 * hz * px * py * pz - 48 * hx * px**2 * py,
    ]  # fmt: skip
    # An entry is the value of L**n A without its i at odd n, and q_n has a further i**n.
    expected = [sp.expand(sign * entry) for sign, entry in zip((-1, -1, 1), printed, strict=True)]
    assert ud.quench_coefficients(*mixed_field_chain(), 3) == [pz, *expected]


def test_third_commutator_of_the_mixed_field_chain(each_engine):
    P = ud.PauliString
    density = (
        (-48 * hx - 8 * hx * hz**2 - 8 * hx**3) * P("Y")
        + 32 * hz * (P("YZX") + P("XZY"))
        - 48 * hx * P("XYX")
        + 32 * hx * hz * (P("ZY") + P("YZ"))
        + (-32 - 32 * hz**2 - 24 * hx**2) * (P("YX") + P("XY"))
    )
    assert ud.nested_commutators(*mixed_field_chain(), 3)[3] == ud.LatticeSum(sp.I * density)


def test_square_lattice_to_order_14():
    r = ud.nested_commutators(*ising(2), 14)
    counts = [1, 4, 11, 20, 52, 120, 332, 888, 2505, 6912, 19469, 54480, 153945, 434860, 1236303]
    assert r.string_counts() == counts
    assert r.moments()[3] == 34816 + 32768 * h**2 + 4096 * h**4
    assert sp.Poly(r.moments()[14], h).all_coeffs()[::-2] == [
        2417851675258055368376320,
        6481317764903118968920735744,
        214370332813411807219830226944,
        1181358686588677384750797684736,
        2442222665448605938440359378944,
        2291000618551032809079374348288,
        1089392457339944003478369599488,
        275551037795057013918112153600,
        36826633190199087591996784640,
        2434785302300950609486938112,
        72960172991344368538353664,
        1361897687638480061988864,
        19203348811107794944,
        72057594037927936,
    ]


def test_cubic_lattice_string_counts():
    counts = [1, 6, 22, 56, 207, 692, 2724, 10564, 42954, 173774, 718686]
    assert ud.nested_commutators(*ising(3), 10).string_counts() == counts


def test_weights_of_two_words_in_the_chain():
    """The value is from F. Uskov's grid-commutators. At this order some rows need a second word."""
    assert ud.moments(*mixed_field_chain(), 26)[26].subs({hx: 2, hz: 3}) == (
        2153556604180220796880227695183347547677570280841548182636324480119472128
    )
