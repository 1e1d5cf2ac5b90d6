"""Four 32-bit integers in one vector register, for the three coordinates of a site and one spare.

Arithmetic wraps. In memory a quad takes two 64-bit words. LLVM picks the machine's own instructions.
"""

from typing import NewType

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from .bits import WORD_TYPE, int64, int64_pointer, operation

_LANE = ir.IntType(32)
_QUAD = ir.VectorType(_LANE, 4)
Quad = NewType("Quad", object)  # exists only inside a kernel


class QuadType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="sympy_unidyn.Quad")


@register_model(QuadType)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: QuadType) -> None:
        super().__init__(manager, kind, _QUAD)


quad = QuadType()


def _shuffled(builder: ir.IRBuilder, a: ir.Value, lanes: list[int]) -> ir.Value:
    return builder.shuffle_vector(a, a, ir.Constant(_QUAD, lanes))


def _spread_dot(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    total = builder.mul(a, b)
    for lanes in ([2, 3, 0, 1], [1, 0, 3, 2]):
        total = builder.add(total, _shuffled(builder, total, lanes))
    return total


def _dot(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.sext(builder.extract_element(_spread_dot(builder, a, b), _LANE(0)), WORD_TYPE)


def _placed(builder: ir.IRBuilder, value: ir.Value, bit: ir.Value) -> ir.Value:
    shift = builder.sub(bit, ir.Constant(_QUAD, [0, 32, 64, 96]))
    within = builder.icmp_unsigned("<", shift, ir.Constant(_QUAD, [32] * 4))
    return builder.select(within, builder.shl(value, shift), ir.Constant(_QUAD, None))


def _greater(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    bits = builder.bitcast(builder.icmp_signed(">", a, b), ir.IntType(4))
    return builder.and_(builder.zext(bits, WORD_TYPE), WORD_TYPE(7))


def _equal(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.zext(builder.bitcast(builder.icmp_signed("==", a, b), ir.IntType(4)), WORD_TYPE)


def _spread_most(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    for lanes in ([2, 3, 0, 1], [1, 0, 3, 2]):
        other = _shuffled(builder, a, lanes)
        a = builder.select(builder.icmp_signed(">", a, other), a, other)
    return a


def _splat(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    first = builder.insert_element(ir.Constant(_QUAD, None), builder.trunc(value, _LANE), _LANE(0))
    return _shuffled(builder, first, [0, 0, 0, 0])


def _address(builder: ir.IRBuilder, start: ir.Value, index: ir.Value) -> ir.Value:
    return builder.bitcast(builder.gep(start, [index]), _QUAD.as_pointer())


_TWO = quad(quad, quad)
plus = operation(_TWO, ir.IRBuilder.add)
minus = operation(_TWO, ir.IRBuilder.sub)
product = operation(_TWO, ir.IRBuilder.mul)
least = operation(_TWO, lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))
most = operation(_TWO, lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))
toggled = operation(_TWO, ir.IRBuilder.xor)
dot = operation(int64(quad, quad), _dot)
spread_dot = operation(_TWO, _spread_dot)  # the same in every lane
# A splat value at a splat bit of a 128-bit number, or zero if outside it. The value must not straddle two lanes.
placed = operation(_TWO, _placed)
greater = operation(int64(quad, quad), _greater)  # bit k, for the first three lanes, says whether a[k] > b[k]
equal = operation(int64(quad, quad), _equal)  # bit k, for all four lanes
spread_most = operation(quad(quad), _spread_most)  # the largest lane, in every lane
lane = operation(
    int64(quad, int64), lambda builder, a, k: builder.sext(builder.extract_element(a, k), WORD_TYPE)
)
splat = operation(quad(int64), _splat)
rotated = operation(quad(quad), lambda builder, a: _shuffled(builder, a, [1, 2, 0, 3]))
spare = operation(quad(quad), lambda builder, a: _shuffled(builder, a, [3, 3, 3, 3]))
load = operation(
    quad(int64_pointer, int64), lambda builder, *at: builder.load(_address(builder, *at), align=8, typ=_QUAD)
)
store = operation(
    types.void(int64_pointer, int64, quad),
    lambda builder, start, index, value: builder.store(value, _address(builder, start, index), align=8),
)
