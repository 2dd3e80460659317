"""SciPy's ``sosfiltfilt``, for eight series at once.

Each output of a recursive filter waits for the one before, so a single series leaves most of the processor idle.
"""

import numpy as np

from lumiprep.arrays import FloatArray
from lumiprep.jit import inline, kernel

LANES = 8


@inline
def _sweep(lanes: FloatArray, sections: FloatArray, at_rest: FloatArray, first: int, step: int) -> None:
    """Filter (time, lane) in place from one end, as if the value there had always stood."""
    state = np.empty((len(sections), 2, LANES))
    for section in range(len(sections)):
        for lane in range(LANES):
            state[section, 0, lane] = at_rest[section, 0] * lanes[first, lane]
            state[section, 1, lane] = at_rest[section, 1] * lanes[first, lane]
    for count in range(len(lanes)):
        t = first + step * count
        for section in range(len(sections)):
            b0, b1, b2 = sections[section, 0], sections[section, 1], sections[section, 2]
            a1, a2 = sections[section, 4], sections[section, 5]
            for lane in range(LANES):
                x = lanes[t, lane]
                y = b0 * x + state[section, 0, lane]
                state[section, 0, lane] = b1 * x - a1 * y + state[section, 1, lane]
                state[section, 1, lane] = b2 * x - a2 * y
                lanes[t, lane] = y


@kernel
def filter_both_ways(rows: FloatArray, sections: FloatArray, at_rest: FloatArray, padding: int, odd: bool) -> None:
    """Filter (series, time) in place. ``at_rest`` is ``sosfilt_zi``, and the ends are mirrored, evenly or oddly."""
    last = rows.shape[1] - 1
    lanes = np.zeros((last + 1 + 2 * padding, LANES))
    for start in range(0, len(rows), LANES):
        part = rows[start : start + LANES]
        for t in range(last + 1):
            for lane in range(len(part)):
                lanes[padding + t, lane] = part[lane, t]
        for t in range(1, padding + 1):
            for lane in range(len(part)):
                before, after = part[lane, t], part[lane, last - t]
                lanes[padding - t, lane] = 2 * part[lane, 0] - before if odd else before
                lanes[padding + last + t, lane] = 2 * part[lane, last] - after if odd else after
        for first, step in ((0, 1), (len(lanes) - 1, -1)):
            _sweep(lanes, sections, at_rest, first, step)
        for t in range(last + 1):
            for lane in range(len(part)):
                part[lane, t] = lanes[padding + t, lane]
