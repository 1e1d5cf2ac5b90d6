"""Four 32-bit integers in one vector register, for the three coordinates of a site and one spare.

Arithmetic wraps. In memory a quad takes two 64-bit words. LLVM picks the machine's own instructions.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

_LANE, _WORD = ir.IntType(32), ir.IntType(64)
_QUAD = ir.VectorType(_LANE, 4)


class QuadType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="sympy_unidyn.Quad")


@register_model(QuadType)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _QUAD)


quad = QuadType()


def _shuffled(builder: Any, a: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, a, ir.Constant(_QUAD, lanes))


def _on_one(given: Any, emit: Callable[[Any, Any], Any]) -> Any:
    def typer(typing: Any, a: Any) -> Any:
        return quad(given), lambda context, builder, signature, args: emit(builder, *args)

    return intrinsic(typer)


def _on_two(result: Any, emit: Callable[[Any, Any, Any], Any], second: Any = quad) -> Any:
    def typer(typing: Any, a: Any, b: Any) -> Any:
        return result(quad, second), lambda context, builder, signature, args: emit(builder, *args)

    return intrinsic(typer)


def _spread_dot(builder: Any, a: Any, b: Any) -> Any:
    total = builder.mul(a, b)
    for lanes in ([2, 3, 0, 1], [1, 0, 3, 2]):
        total = builder.add(total, _shuffled(builder, total, lanes))
    return total


def _dot(builder: Any, a: Any, b: Any) -> Any:
    return builder.sext(builder.extract_element(_spread_dot(builder, a, b), _LANE(0)), _WORD)


def _placed(builder: Any, value: Any, bit: Any) -> Any:
    shift = builder.sub(bit, ir.Constant(_QUAD, [0, 32, 64, 96]))
    within = builder.icmp_unsigned("<", shift, ir.Constant(_QUAD, [32] * 4))
    return builder.select(within, builder.shl(value, shift), ir.Constant(_QUAD, None))


def _greater(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.icmp_signed(">", a, b), ir.IntType(4))
    return builder.and_(builder.zext(bits, _WORD), _WORD(7))


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_QUAD, None), builder.trunc(value, _LANE), _LANE(0))
    return _shuffled(builder, first, [0, 0, 0, 0])


plus = _on_two(quad, lambda builder, a, b: builder.add(a, b))
minus = _on_two(quad, lambda builder, a, b: builder.sub(a, b))
product = _on_two(quad, lambda builder, a, b: builder.mul(a, b))
least = _on_two(quad, lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))
most = _on_two(quad, lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))
toggled = _on_two(quad, lambda builder, a, b: builder.xor(a, b))
dot = _on_two(types.int64, _dot)
spread_dot = _on_two(quad, _spread_dot)  # the same in every lane
placed = _on_two(quad, _placed)  # a splat value at a splat bit of a 128-bit number, or zero if outside it
greater = _on_two(types.int64, _greater)  # bit k, for the first three lanes, says whether a[k] > b[k]
lane = _on_two(
    types.int64, lambda builder, a, k: builder.sext(builder.extract_element(a, k), _WORD), types.int64
)
splat = _on_one(types.int64, _splat)
rotated = _on_one(quad, lambda builder, a: _shuffled(builder, a, [1, 2, 0, 3]))
spare = _on_one(quad, lambda builder, a: _shuffled(builder, a, [3, 3, 3, 3]))


def _address(builder: Any, args: Any) -> Any:
    return builder.bitcast(builder.gep(args[0], [args[1]]), _QUAD.as_pointer())


@intrinsic
def load(typing: Any, start: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(builder, args), align=8, typ=_QUAD)

    return quad(start, types.int64), emit


@intrinsic
def store(typing: Any, start: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(builder, args), align=8)
        return context.get_dummy_value()

    return types.void(start, types.int64, quad), emit
