"""Short vectors as numba values, so that a kernel is vectorised by construction and reads like scalar code.

LLVM's own vectoriser gives up on a loop of this size as soon as two arrays might overlap, and cannot turn a
comparison into a bit mask. The vectors here are LLVM's portable ones: they become AVX-512, AVX2, SSE or NEON.
A plain number beside a vector stands for that number in every lane.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector = Any
"""In annotations: `WIDTH` float32, uint32 or boolean values."""

WIDTH = 16 if "+avx512f" in (get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES) else 8


class VectorType(types.Type):
    def __init__(self, dtype: Any, element: Any) -> None:
        self.dtype, self.llvm = dtype, ir.VectorType(element, WIDTH)
        super().__init__(f"Vector({dtype} x {WIDTH})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, vector.llvm)


FLOATS = VectorType(types.float32, ir.FloatType())
WORDS = VectorType(types.uint32, ir.IntType(32))
MASK = VectorType(types.boolean, ir.IntType(1))


def _vector_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, VectorType)), None)


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: VectorType) -> Any:
    if isinstance(kind, VectorType):
        return value
    scalar = context.cast(builder, value, kind, vector.dtype)
    first = builder.insert_element(vector.llvm(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, WORDS.llvm(None))


def _define(operations: tuple[Any, ...], emit: dict[VectorType, Callable[..., Any]], compares: bool = False) -> None:
    def typer(left: Any, right: Any) -> Any:
        vector = _vector_among(left, right)
        if vector in emit and all(kind == vector or isinstance(kind, types.Number) for kind in (left, right)):
            return MASK if compares else vector
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _vector_among(*signature.args)
        operands = [_spread(context, builder, *each, vector) for each in zip(values, signature.args, strict=True)]
        return emit[vector](builder, *operands)

    for operation in operations:
        type_callable(operation)(lambda context: typer)
        for kinds in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
            lower_builtin(operation, *kinds)(lower)


def _fused(name: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=("contract",))


def _comparison(symbol: str) -> dict[VectorType, Callable[..., Any]]:
    return {FLOATS: lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)}


_Builder = ir.IRBuilder
_define((operator.add, operator.iadd), {FLOATS: _fused("fadd"), WORDS: _Builder.add})
_define((operator.sub,), {FLOATS: _fused("fsub"), WORDS: _Builder.sub})
_define((operator.mul,), {FLOATS: _fused("fmul")})
_define((operator.truediv,), {FLOATS: _Builder.fdiv})
_define((operator.and_,), {WORDS: _Builder.and_, MASK: _Builder.and_})
_define((operator.or_,), {WORDS: _Builder.or_, MASK: _Builder.or_})
_define((operator.xor, operator.ixor), {WORDS: _Builder.xor, MASK: _Builder.xor})
_define((operator.lshift,), {WORDS: _Builder.shl})
_define((operator.rshift,), {WORDS: _Builder.lshr})
_define((operator.lt,), _comparison("<"), compares=True)
_define((operator.le,), _comparison("<="), compares=True)


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: VectorType) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), vector.llvm.as_pointer())


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """Return ``array[start : start + WIDTH]`` of a contiguous float32 or uint32 array. Bounds are not checked."""
    vector = {types.float32: FLOATS, types.uint32: WORDS}[array.dtype]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, vector), align=4, typ=vector.llvm)

    return vector(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, start: Any, vector: Any) -> Any:
    """Set ``array[start : start + WIDTH]``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, vector), align=4)

    return (types.void(array, types.intp, vector), emit) if array.dtype == vector.dtype else None


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring ``array[index]`` into the cache, without waiting for it."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, word = _address(context, builder, signature, values, WORDS), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        to_write, nearest_cache, is_data = word(1), word(3), word(1)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, to_write, nearest_cache, is_data])

    return types.void(array, types.intp), emit


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    vector = _vector_among(chosen, other)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        options = [_spread(context, builder, values[index], signature.args[index], vector) for index in (1, 2)]
        return builder.select(values[0], *options)

    return vector(mask, chosen, other), emit


def _conversion(source: Any, target: Any, convert: Callable[[Any, Any], Any]) -> Any:
    def typer(typing: Any, value: Any) -> Any:
        return target(source), lambda context, builder, signature, values: convert(builder, values[0])

    return intrinsic(typer)


def _square_root(builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(FLOATS.llvm, [FLOATS.llvm])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f32"), [value])


sqrt = _conversion(FLOATS, FLOATS, _square_root)
bits_of = _conversion(FLOATS, WORDS, lambda builder, value: builder.bitcast(value, WORDS.llvm))
from_bits = _conversion(WORDS, FLOATS, lambda builder, value: builder.bitcast(value, FLOATS.llvm))
to_float = _conversion(WORDS, FLOATS, lambda builder, value: builder.sitofp(value, FLOATS.llvm))
"""The value of each word, read as a signed number."""
to_word = _conversion(FLOATS, WORDS, lambda builder, value: builder.fptosi(value, WORDS.llvm))
"""Whole numbers as words; negative ones wrap around."""
lane_bits = _conversion(
    MASK, types.uint64, lambda builder, mask: builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64))
)
"""A mask as a number, with one bit for each lane."""
lowest_bit = _conversion(types.uint64, types.uint64, lambda builder, bits: builder.cttz(bits, ir.IntType(1)(1)))
"""The position of the lowest set bit, of a number that has one."""
