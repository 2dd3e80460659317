"""Time in a SNIRF file: the samples, the stimuli and the auxiliary signals."""

from dataclasses import dataclass

import h5py
import numpy as np
import pandas as pd

from lumiprep.arrays import FloatArray
from lumiprep.errors import InputError
from lumiprep.events import no_events
from lumiprep.io import hdf
from lumiprep.io.limits import MOST_SAMPLES, check_shape
from lumiprep.recording import Trace


@dataclass(frozen=True)
class Clock:
    """The even time grid of a recording, in seconds on the file's clock."""

    start_s: float
    rate_hz: float
    duration_s: float
    seconds_per_unit: float


def sample_times(values: FloatArray, n_samples: int) -> FloatArray:
    """Return one time a sample, expanding SNIRF's shorthand of start and spacing."""
    values = values.ravel()
    if values.size == 2 and n_samples != 2:
        return values[0] + values[1] * np.arange(n_samples)
    return values


def make_even(data: FloatArray, times_s: FloatArray) -> tuple[FloatArray, float, list[str]]:
    """Return evenly sampled data, its rate and notes. Samples inside a gap become NaN."""
    steps = np.diff(times_s)
    if not (np.isfinite(times_s).all() and (steps >= 0).all() and np.median(steps) > 0):
        raise InputError(None, "the time axis does not increase", "Split joined recordings, or export the file again.")
    span = times_s[-1] - times_s[0]
    rate = (times_s.size - 1) / span
    if np.abs((times_s - times_s[0]) * rate - np.arange(times_s.size)).max() <= 0.5:
        return data, rate, []
    usual = np.median(steps)
    count = round(span / steps[steps < 1.5 * usual].mean()) + 1
    if count > 2 * times_s.size:
        raise InputError(None, "gaps make up most of the time axis", "Split the recording into runs at its pauses.")
    grid = np.linspace(times_s[0], times_s[-1], count)
    even = np.apply_along_axis(lambda series: np.interp(grid, times_s, series), -1, data)
    before = np.clip(np.searchsorted(times_s, grid, side="right") - 1, 0, steps.size - 1)
    nearest = np.minimum(grid - times_s[before], times_s[before + 1] - grid)
    even[..., nearest > 1.5 * usual] = np.nan
    rate = (count - 1) / span
    return (
        even,
        rate,
        [f"Samples are uneven (up to {steps.max():.3g} s apart) and were interpolated to {rate:.4g} Hz."],
    )


def read_stimuli(nirs: h5py.Group, clock: Clock, origin: str) -> tuple[pd.DataFrame, list[str]]:
    """Return the file's events in seconds from the first sample, and notes."""
    tables = {}
    groups = hdf.indexed(nirs, "stim")
    hdf.check_total(groups, ("data",), hdf.MOST_DESCRIPTIVE_VALUES)
    for group in groups:
        rows = np.atleast_2d(hdf.floats(group, "data"))
        if not rows.size:
            continue
        if _is_transposed(rows, len(hdf.texts(group, "dataLabels"))):
            rows = rows.T
        name = hdf.text(group, "name") or group.name.rsplit("/", 1)[-1]
        durations = np.nan_to_num(rows[:, 1]).clip(0) if rows.shape[1] > 1 else 0.0
        # Keyed by content, because Homer3 and FieldTrip store the same stimulus as stim1 and as stim01.
        tables[name, rows.tobytes()] = pd.DataFrame({"onset": rows[:, 0], "duration": durations, "trial_type": name})
    if not tables:
        return no_events(), []
    events = pd.concat(tables.values()).dropna(subset="onset")
    scale, start, notes = _stimulus_clock(events["onset"].to_numpy(), clock, origin)
    events = events.assign(onset=events["onset"] * scale - start, duration=events["duration"] * scale)
    return events.sort_values("onset", kind="stable").reset_index(drop=True), notes


def _is_transposed(rows: FloatArray, n_labels: int) -> bool:
    """Whether onset, duration and value are the rows: the first row rises, and the first column does not."""
    if len(rows) != 3 or rows.shape[1] in (3, n_labels):
        return False
    return rows.shape[1] < 3 or bool((np.diff(rows[0]) > 0).all() and not (np.diff(rows[:, 0]) > 0).all())


def _stimulus_clock(onsets: FloatArray, clock: Clock, origin: str) -> tuple[float, float, list[str]]:
    """Return the seconds per unit and the zero of the onsets.

    SNIRF asks for seconds on the file's clock. Writers also use the unit of the time axis, or count from
    the first sample. Such a reading wins only if it puts more events inside the recording.
    """
    starts = {"auto": [clock.start_s, 0.0], "file": [clock.start_s], "first_sample": [0.0]}[origin]
    readings = [(scale, start) for start in starts for scale in (1.0, clock.seconds_per_unit)]

    def inside(reading: tuple[float, float]) -> int:
        seconds = onsets * reading[0] - reading[1]
        return int(((seconds >= -1 / clock.rate_hz) & (seconds <= clock.duration_s)).sum())

    def plausible(reading: tuple[float, float]) -> bool:
        # Seconds read as milliseconds always fit, squeezed into the first thousandth of the recording.
        return reading[0] >= 1 or onsets.max(initial=0) * reading[0] - reading[1] > clock.duration_s / 100

    scale, start = max(filter(plausible, readings), key=inside)
    notes = []
    if origin == "auto" and start != clock.start_s:
        notes.append(
            f"The time axis starts at {clock.start_s:g} s, but the stimuli fit the recording better when counted "
            "from its first sample, and were read that way. Set nirs.input.stimulus_clock to confirm or change that."
        )
    return scale, start, notes


def read_aux(nirs: h5py.Group, clock: Clock) -> tuple[dict[str, Trace], list[str]]:
    """Return the auxiliary signals on the recording's clock, and notes. A matrix gives one a column."""
    traces: dict[str, Trace] = {}
    notes = []
    groups = hdf.indexed(nirs, "aux")
    hdf.check_total(groups, ("dataTimeSeries", "time"), 2 * MOST_SAMPLES)
    for group in groups:
        values, listed = (hdf.floats(group, name, MOST_SAMPLES) for name in ("dataTimeSeries", "time"))
        if not values.size:
            continue
        values = values.reshape(len(values), -1)
        if len(values) == 1 or (len(values) != listed.size == values.shape[1] != 2):
            values = values.T
        check_shape(None, len(traces) + values.shape[1], len(values))
        name = hdf.text(group, "name") or group.name.rsplit("/", 1)[-1]
        offset = hdf.floats(group, "timeOffset").sum()
        times = (sample_times(listed, len(values)) + offset) * clock.seconds_per_unit - clock.start_s
        if times.size != len(values) or not (np.diff(times) >= 0).all() or not times[-1] > times[0]:
            notes.append(name)
            continue
        for column, series in enumerate(values.T, 1):
            label = name if values.shape[1] == 1 else f"{name}_{column}"
            traces[label if label not in traces else f"{label}_{len(traces) + 1}"] = Trace(times, series)
    return traces, [f"Auxiliary signals without a usable time axis were left out: {', '.join(notes)}."] if notes else []
