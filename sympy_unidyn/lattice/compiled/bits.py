"""Machine operations for the compiled kernels.

The kernels hold every word as an ``int64``, since Numba turns a mix of signed and unsigned integers into
floats. Signed overflow is undefined in Numba, so arithmetic that may wrap goes through the functions here.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

_WORD = ir.IntType(64)
_DOUBLE_WORD = ir.IntType(128)

GOLDEN = 0x9E3779B97F4A7C15 - (1 << 64)
EVEN_BITS = 0x5555555555555555


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call, release the interpreter lock, and cache on disk where that is possible."""
    try:
        return njit(nogil=True, cache=True, error_model="numpy")(function)
    except RuntimeError:  # no writable cache directory
        return njit(nogil=True, error_model="numpy")(function)


def inlined(function: Callable[..., Any]) -> Any:
    return njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(
        function
    )


def _unary(emit: Callable[[Any, Any], Any]) -> Any:
    def typer(typing: Any, a: Any) -> Any:
        return types.int64(types.int64), lambda context, builder, signature, args: emit(builder, *args)

    return intrinsic(typer)


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def typer(typing: Any, a: Any, b: Any) -> Any:
        signature = types.int64(types.int64, types.int64)
        return signature, lambda context, builder, signature, args: emit(builder, *args)

    return intrinsic(typer)


def _high_product(builder: Any, a: Any, b: Any) -> Any:
    product = builder.mul(builder.zext(a, _DOUBLE_WORD), builder.zext(b, _DOUBLE_WORD))
    return builder.trunc(builder.lshr(product, _DOUBLE_WORD(64)), _WORD)


add = _binary(lambda builder, a, b: builder.add(a, b))
times = _binary(lambda builder, a, b: builder.mul(a, b))
high_times = _binary(_high_product)  # the upper word of the unsigned product
below = _binary(lambda builder, a, b: builder.zext(builder.icmp_unsigned("<", a, b), _WORD))  # 1 or 0
shift_down = _binary(lambda builder, a, b: builder.lshr(a, b))  # b must be below 64
count_ones = _unary(lambda builder, a: builder.ctpop(a))
trailing_zeros = _unary(lambda builder, a: builder.cttz(a, ir.IntType(1)(0)))
leading_zeros = _unary(lambda builder, a: builder.ctlz(a, ir.IntType(1)(0)))


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    """A contiguous array's data, indexed without checks or reference counts. The caller keeps it alive."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return (types.CPointer(array.dtype)(array), emit) if array.layout == "C" else None


@intrinsic
def advance(typing: Any, start: Any, count: Any) -> Any:
    """The pointer ``count`` items further on."""
    return start(start, types.int64), lambda context, builder, signature, args: builder.gep(args[0], args[1:])


@intrinsic
def prefetch(typing: Any, start: Any, index: Any) -> Any:
    """Start loading ``start[index]`` into the cache. Any address is allowed."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(builder.gep(args[0], args[1:]), cgutils.voidptr_t)
        builder.call(function, [address, flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.void(start, types.int64), emit


@intrinsic
def put(typing: Any, start: Any, index: Any, value: Any) -> Any:
    """``start[index] = value`` for loops over a row's few words, which vector code or memcpy would slow."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store_atomic(args[2], builder.gep(args[0], [args[1]]), "monotonic", 8)
        return context.get_dummy_value()

    return types.void(start, types.int64, types.int64), emit


@inlined
def same_string(a: Any, b: Any, words: int, mask: int) -> bool:
    """Whether two keys agree, with only the bits of ``mask`` compared in the first word."""
    if (a[0] ^ b[0]) & mask:
        return False
    word = 1
    while word < words and a[word] == b[word]:
        word += 1
    return word == words


@inlined
def add_at(total: Any, place: int, limbs: int, value: int) -> None:
    """Add an unsigned word to limb ``place`` of a number, modulo its size."""
    while value != 0 and place < limbs:
        total[place] = add(total[place], value)
        value = below(total[place], value)
        place += 1


@inlined
def scale(out: Any, limbs: int, weight: Any, own: int, magnitude: Any, digits: int, negative: int) -> None:
    """``out`` = ±``weight`` × ``magnitude`` in two's complement, modulo the size of ``out``."""
    fill = weight[own - 1] >> 63
    for limb in range(limbs):
        put(out, limb, 0)
    for digit in range(min(digits, limbs)):
        for limb in range(limbs - digit):
            word = (weight[limb] if limb < own else fill) ^ -negative
            add_at(out, limb + digit, limbs, times(word, magnitude[digit]))
            add_at(out, limb + digit + 1, limbs, high_times(word, magnitude[digit]))
        add_at(out, digit, limbs, magnitude[digit] & -negative)
