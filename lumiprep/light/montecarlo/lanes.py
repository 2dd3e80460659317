"""The state that the kernels share: the photons in flight, the medium and the source, as plain records.

Lengths are in voxels, and coefficients per voxel. A record is one block of memory with fixed offsets, so the
compiler knows that its fields do not overlap.
"""

import zlib
from pathlib import Path
from typing import Any

import numpy as np

from lumiprep.jit import inline

helper = inline(inline="never", forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
"""Marks a part of the kernel. LLVM inlines it, in a fraction of the time that numba takes, and counts no references."""

Record = Any
"""In annotations: one element of an array of the types below."""

LANES = 64
"""Photons in flight at once: one for each bit of a mask."""


def _fields(kind: type, *names: str, rows: tuple[int, ...] = ()) -> list[tuple[str, type, tuple[int, ...]]]:
    return [(name, kind, (*rows, LANES)) for name in names]


PHOTONS = np.dtype(
    [
        # The position is relative to the centre of the photon's voxel.
        *_fields(np.float32, "position", "direction", rows=(3,)),
        # Drawn for the next step: its length in mean free paths, and the turn at its end, relative to the direction.
        *_fields(np.float32, "free_path"),
        *_fields(np.float32, "turn", rows=(3,)),
        # Weight times length in this voxel, which moves to "deposit" when the photon leaves it.
        *_fields(np.float32, "weight", "track", "deposit"),
        # Of the tissue that the photon is in.
        *_fields(np.float32, "mua", "mean_free_path", "g", "longest_step"),
        # Since it entered that tissue. It may go as far as "range" before its time is up.
        *_fields(np.float32, "travelled", "range", "entry_weight"),
        # The factor by which roulette has raised the weight.
        *_fields(np.float32, "boost"),
        *_fields(np.uint32, "voxel", "previous_voxel", "label"),
        *_fields(np.uint32, "generator", rows=(4,)),
        ("scalar_generator", np.uint64),
    ]
)

_SOURCES = b"".join(
    Path(__file__).with_name(f"{name}.py").read_bytes() for name in ("events", "flight", "lanes", "simd")
)

TISSUE = np.dtype([(name, np.float32) for name in ("mua", "mean_free_path", "g", "longest_step", "n")])

SETUP = np.dtype(
    [
        # Of the label volume, which has a border of air so that no photon can leave the array.
        ("shape", np.int64, (3,)),
        ("strides", np.int64, (3,)),
        # The beam: its centre, its direction, and two half axes across it.
        ("centre", np.float64, (3,)),
        ("direction", np.float64, (3,)),
        ("half_axes", np.float64, (2, 3)),
        ("is_round", np.bool_),
        # The time limit, as the distance that light covers in a vacuum.
        ("vacuum_range", np.float32),
        ("roulette_weight", np.float32),
        # Numba renews stored code when a kernel's file or its types change. This name makes the helpers count too.
        (f"revision_{zlib.crc32(_SOURCES)}", np.bool_),
    ],
    align=True,
)

ESCAPED, EXPIRED, MISSED, ROULETTE = range(4)
"""What becomes of weight that is not absorbed. Roulette takes as much as it gives, on average."""

EXIT_BOOST, EXIT_PATHS = 3, 4
"""Columns of a detected photon's row: its position comes first, and its path in each tissue last."""
