"""The kernels of the diffusion solver."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from lumiprep.arrays import FloatArray, IntArray
from lumiprep.jit import kernel

LANES = 32
"""Optodes that are solved at once."""
TOLERANCE = 2e-5
"""A solve ends when no voxel's residual is above this share of its fluence plus `DARK`."""
DARK = 1e-12
"""In 1/mm². A pair's signal near this is not resolved."""
SETTLED = 1e-6
"""A voxel with a smaller relative residual is left alone, or its rounding noise would ripple into the dark regions."""

_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Lanes(types.Type):
    """One float32 for each optode, in vector registers. Numba's own loops spend more on checks than on sums."""


_lanes = _Lanes("Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Return the address of the row ``arguments[1]`` of the contiguous array ``arguments[0]``."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [index])


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def _load(_: Any, array: Any, row: Any) -> Any:
    return _lanes(array, row), lambda *call: call[1].load(_row(*call), align=4)


@intrinsic
def _store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row(context, builder, signature, arguments), align=4)

    return types.void(array, row, value), generate


@intrinsic
def _add_scaled(_: Any, total: Any, factor: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(_spread(builder, arguments[1]), arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return _lanes(total, types.float32, value), generate


def _beyond(builder: Any, residual: Any, value: Any, share: Any) -> Any:
    """Return the lanes whose residual, of either sign, is not within ``share`` of the value plus `DARK`."""
    level = builder.select(builder.fcmp_ordered("<", value, _VECTOR(None)), builder.fneg(value), value)
    limit = builder.fmul(builder.fadd(level, _spread(builder, ir.FloatType()(DARK))), _spread(builder, share))
    over, under = builder.fcmp_unordered(">", residual, limit), builder.fcmp_ordered("<", residual, builder.fneg(limit))
    return builder.or_(over, under)


@intrinsic
def _any_beyond(_: Any, residual: Any, value: Any, share: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(_beyond(builder, *arguments), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(residual, value, types.float32), generate


@intrinsic
def _zero_within(_: Any, residual: Any, value: Any, share: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(_beyond(builder, *arguments), arguments[0], _VECTOR(None))

    return _lanes(residual, value, types.float32), generate


@kernel
def sweep(
    own: FloatArray,
    other: FloatArray,
    neighbours: IntArray,
    weights: FloatArray,
    pushes: FloatArray,
    push_rows: IntArray,
    omega: float,
) -> bool:
    """Over-relax the voxels of one colour, and return whether any was short of the tolerance.

    ``own``, ``other`` and ``pushes`` are contiguous float32 with `LANES` columns.
    """
    unconverged = False
    for voxel in range(own.shape[0]):
        mean = _load(pushes, push_rows[voxel])
        for side in range(6):
            mean = _add_scaled(mean, weights[voxel, side], _load(other, neighbours[voxel, side]))
        value = _load(own, voxel)
        residual = _add_scaled(mean, -1, value)
        unconverged |= _any_beyond(residual, mean, TOLERANCE)
        _store(own, voxel, _add_scaled(value, omega, _zero_within(residual, mean, SETTLED)))
    return unconverged


@kernel
def transpose(field: FloatArray, rows: FloatArray) -> None:
    """Copy the first lanes into ``rows``, without negative values, in tiles that stay in the cache."""
    for start in range(0, field.shape[0], 128):
        for lane in range(rows.shape[0]):
            for voxel in range(start, min(start + 128, field.shape[0])):
                rows[lane, voxel] = max(field[voxel, lane], np.float32(0))
