"""Machine operations for the compiled kernels.

The kernels hold every word as an ``int64``, since Numba turns a mix of signed and unsigned integers into
floats. Signed overflow is undefined in Numba, so arithmetic that may wrap goes through the functions here.
"""

from collections.abc import Callable
from typing import Protocol

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.core.typing import Signature
from numba.extending import intrinsic

from .caching import cached

WORD_TYPE, _DOUBLE_WORD, _FLAG = ir.IntType(64), ir.IntType(128), ir.IntType(32)
int64, int64_pointer = types.int64, types.CPointer(types.int64)

GOLDEN = 0x9E3779B97F4A7C15 - (1 << 64)  # 2**64 over the golden ratio: a product with it mixes the upper bits
EVEN_BITS = 0x5555555555555555


class Pointer(Protocol):
    """An address of integers inside a kernel. No index is checked."""

    def __getitem__(self, index: int) -> int: ...
    def __setitem__(self, index: int, value: int) -> None: ...


def kernel(function: Callable) -> Callable:
    """Compile on first call, release the interpreter lock, and cache on disk where that is possible."""
    return cached(njit(nogil=True, error_model="numpy")(function))


inlined = njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


def operation(signature: Signature, emit: Callable[..., ir.Value]) -> Callable:
    """A function of one to three arguments for the kernels, whose code is ``emit(builder, *arguments)``."""

    def generate(context: object, builder: ir.IRBuilder, _: Signature, arguments: tuple) -> ir.Value:
        value = emit(builder, *arguments)
        return None if signature.return_type == types.void else value

    typed = signature, generate
    typers = lambda _, a: typed, lambda _, a, b: typed, lambda _, a, b, c: typed
    return intrinsic(typers[len(signature.args) - 1])


def _high_product(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    product = builder.mul(builder.zext(a, _DOUBLE_WORD), builder.zext(b, _DOUBLE_WORD))
    return builder.trunc(builder.lshr(product, _DOUBLE_WORD(64)), WORD_TYPE)


def _prefetch(builder: ir.IRBuilder, start: ir.Value, index: ir.Value) -> ir.Value:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _FLAG, _FLAG, _FLAG])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    address = builder.bitcast(builder.gep(start, [index]), cgutils.voidptr_t)
    return builder.call(function, [address, _FLAG(0), _FLAG(3), _FLAG(1)])


_ONE, _TWO = int64(int64), int64(int64, int64)
add = operation(_TWO, ir.IRBuilder.add)
times = operation(_TWO, ir.IRBuilder.mul)
high_times = operation(_TWO, _high_product)  # the upper word of the unsigned product
below = operation(_TWO, lambda builder, a, b: builder.zext(builder.icmp_unsigned("<", a, b), WORD_TYPE))
shift_down = operation(_TWO, ir.IRBuilder.lshr)  # fills with zeros; the shift must be from 0 to 63
count_ones = operation(_ONE, ir.IRBuilder.ctpop)
trailing_zeros = operation(_ONE, lambda builder, a: builder.cttz(a, ir.IntType(1)(0)))  # 64 for zero
leading_zeros = operation(_ONE, lambda builder, a: builder.ctlz(a, ir.IntType(1)(0)))  # 64 for zero
# Start loading start[index] into the cache. Any address is allowed.
prefetch = operation(types.void(int64_pointer, int64), _prefetch)
# start[index] = value, for loops over a row's few words, which vector code or memcpy would slow.
put = operation(
    types.void(int64_pointer, int64, int64),
    lambda builder, start, index, value: builder.store_atomic(
        value, builder.gep(start, [index]), "monotonic", 8
    ),
)
# start[index], likewise.
fetch = operation(
    int64(int64_pointer, int64),
    lambda builder, start, index: builder.load_atomic(
        builder.gep(start, [index]), "monotonic", 8, typ=WORD_TYPE
    ),
)


@intrinsic
def pointer(typing: object, array: types.Array) -> tuple[Signature, Callable] | None:
    """A contiguous array's data, indexed without checks or reference counts. The caller keeps it alive."""
    if array.layout != "C":
        return None
    signature = types.CPointer(array.dtype)(array)
    return (
        signature,
        lambda context, builder, _, args: context.make_array(array)(context, builder, *args).data,
    )


@intrinsic
def advance(typing: object, start: types.CPointer, count: types.Integer) -> tuple[Signature, Callable]:
    """The pointer ``count`` items further on."""
    return start(start, int64), lambda context, builder, signature, args: builder.gep(args[0], args[1:])


@inlined
def same_string(a: Pointer, b: Pointer, words: int, mask: int) -> bool:
    """Whether two keys agree, with only the bits of ``mask`` compared in the first word. ``words`` ≥ 1."""
    if (a[0] ^ b[0]) & mask:
        return False
    word = 1
    while word < words and a[word] == b[word]:
        word += 1
    return word == words


@inlined
def add_at(total: Pointer, place: int, limbs: int, value: int) -> None:
    """Add an unsigned word to limb ``place`` of a number, modulo its size."""
    while value != 0 and place < limbs:
        total[place] = add(total[place], value)
        value = below(total[place], value)
        place += 1


@inlined
def scale(
    out: Pointer, limbs: int, weight: Pointer, own: int, magnitude: Pointer, digits: int, negative: int
) -> None:
    """``out`` = ±``weight`` × ``magnitude`` in two's complement, modulo the size of ``out``.

    ``weight`` has ``own`` signed limbs, ``magnitude`` has ``digits`` unsigned ones, and ``negative`` is 0 or 1.
    """
    fill = weight[own - 1] >> 63
    for limb in range(limbs):
        put(out, limb, 0)
    for digit in range(min(digits, limbs)):
        for limb in range(limbs - digit):
            word = (weight[limb] if limb < own else fill) ^ -negative
            add_at(out, limb + digit, limbs, times(word, magnitude[digit]))
            add_at(out, limb + digit + 1, limbs, high_times(word, magnitude[digit]))
        add_at(out, digit, limbs, magnitude[digit] & -negative)
