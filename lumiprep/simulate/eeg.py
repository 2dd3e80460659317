"""Simulated EEG: dipoles in the template head, background activity, blinks, line noise and faulty electrodes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import fft, ndimage

from lumiprep.arrays import FloatArray
from lumiprep.eeg import conductor
from lumiprep.eeg.brainvision import required_metadata, write_brainvision
from lumiprep.eeg.montage import make_raw, standard_positions
from lumiprep.events import no_events
from lumiprep.io.atomic import write_json
from lumiprep.io.bids import split_name
from lumiprep.io.table_writer import write_table
from lumiprep.simulate.dipoles import lead_field
from lumiprep.simulate.physiology import slow_noise

Point = tuple[float, float, float]
_TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
_UP_TO_32 = "AF3 AF4 FC5 FC1 FC2 FC6 CP5 CP1 CP2 CP6 PO3 PO4 Oz"
_UP_TO_64 = (
    "Fpz AF7 AFz AF8 F5 F1 F2 F6 FT7 FC3 FCz FC4 FT8 C5 C1 C2 C6 TP7 CP3 CPz CP4 TP8 P9 P5 P1 P2 P6 P10 PO7 POz PO8 Iz"
)
CAPS = {
    2: ("Fp1", "Fp2"),
    19: tuple(_TEN_TWENTY.split()),
    32: tuple(f"{_TEN_TWENTY} {_UP_TO_32}".split()),
    64: tuple(f"{_TEN_TWENTY} {_UP_TO_32} {_UP_TO_64}".split()),
}
"""Common caps by their size. Any other names of the 10-05 system work too."""
PLACES: dict[str, Point] = {
    "occipital": (8.0, -88.0, 12.0),
    "left occipital": (-22.0, -90.0, 8.0),
    "right occipital": (22.0, -90.0, 8.0),
    "left motor": (-40.0, -20.0, 52.0),
    "right motor": (40.0, -20.0, 52.0),
    "left frontal": (-26.0, 50.0, 14.0),
    "right frontal": (26.0, 50.0, 14.0),
    "parietal": (6.0, -58.0, 52.0),
}
"""MNI coordinates in the cortex."""
EARS = ("T9", "T10")
"""The reference."""
EYES_MM = np.array([[-32.0, 88.0, -2.0], [32.0, 88.0, -2.0]])
"""In the head frame."""
BACKGROUND_SOURCES = 150


@dataclass(frozen=True)
class Dipole:
    """A source. Subjects share one by being given the same ``microvolts``."""

    position_mni: Point
    microvolts: FloatArray
    """Its time course where the scalp sees it best, such as ``10 * envelope * oscillation(...)``."""
    orientation: Point | None = None
    """With None it points out of the head."""


@dataclass(frozen=True)
class SimulatedEeg:
    raw: mne.io.BaseRaw
    blinks: pd.DataFrame
    """Onset and duration."""
    line_hz: float | None


def oscillation(rng: np.random.Generator, band_hz: tuple[float, float], n_samples: int, rate_hz: float) -> FloatArray:
    """Return noise of unit variance that has all its power in the band."""
    frequencies = fft.rfftfreq(n_samples, 1 / rate_hz)
    inside = (frequencies >= band_hz[0]) & (frequencies <= band_hz[1])
    series = fft.irfft(fft.rfft(rng.standard_normal(n_samples)) * inside, n_samples)
    return series / series.std()


def during(events: pd.DataFrame, n_samples: int, rate_hz: float, ramp_s: float = 0.2) -> FloatArray:
    """Return 1 within the events and 0 outside, for envelopes such as ``1 - 0.5 * during(...)``."""
    inside = np.zeros(n_samples)
    for onset, duration in zip(events["onset"], events["duration"], strict=True):
        inside[max(0, round(onset * rate_hz)) : round((onset + duration) * rate_hz)] = 1
    return ndimage.uniform_filter1d(inside, max(1, round(ramp_s * rate_hz)))


def scalp_pattern(electrodes: Sequence[str], position_mni: Point, orientation: Point | None = None) -> FloatArray:
    """Return a dipole's potential at the electrodes against the ears, as a share of its peak on the scalp."""
    direction = np.subtract(position_mni, conductor.CENTRE_MM) if orientation is None else np.array(orientation)
    pattern = _against_ears(lead_field(np.array([position_mni], dtype=float))[:, 0] @ direction)
    return (pattern / np.abs(pattern).max())[_rows(electrodes)]


def blink_pattern(electrodes: Sequence[str]) -> FloatArray:
    """Return the field of a dipole in each eye that points up and forward, as a share of its value at Fp1."""
    offsets = np.array(list(standard_positions().values()))[:, None] - EYES_MM
    field = (offsets @ np.array([0, 0.45, 0.9]) / np.linalg.norm(offsets, axis=-1) ** 3).sum(axis=1)
    field = _against_ears(field)
    return field[_rows(electrodes)] / field[_rows(["Fp1"])]


def blink_train(
    rng: np.random.Generator, n_samples: int, rate_hz: float, per_minute: float
) -> tuple[FloatArray, pd.DataFrame]:
    """Return blinks of about 150 µV at random times, and when each happens."""
    times = np.arange(n_samples) / rate_hz
    onsets = np.sort(rng.uniform(0.5, times[-1] - 1, round(per_minute * times[-1] / 60))).round(2)
    series = np.zeros(n_samples)
    for onset in onsets:
        near = slice(int(onset * rate_hz) + 1, int((onset + 1) * rate_hz))
        # The lid closes faster than it opens.
        progress = (times[near] - onset) / rng.uniform(0.09, 0.13)
        series[near] += rng.uniform(110, 190) * (progress * np.exp(1 - progress)) ** 3
    return series, pd.DataFrame({"onset": onsets, "duration": 0.4})


def record(
    rng: np.random.Generator,
    electrodes: Sequence[str],
    n_samples: int,
    rate_hz: float,
    dipoles: Sequence[Dipole] = (),
    *,
    background_uv: float = 10.0,
    blinks_per_minute: float = 12.0,
    line_hz: float | None = 50.0,
    flat: Collection[str] = (),
    noisy: Collection[str] = (),
) -> SimulatedEeg:
    """Return what the electrodes see. ``background_uv`` is the RMS of 1/f activity all over the cortex."""
    data = background_uv * _background(rng, n_samples, rate_hz, _rows(electrodes))
    data += 0.08 * background_uv * rng.standard_normal(data.shape)
    for dipole in dipoles:
        data += np.outer(scalp_pattern(electrodes, dipole.position_mni, dipole.orientation), dipole.microvolts)
    blinks, when = blink_train(rng, n_samples, rate_hz, blinks_per_minute)
    data += np.outer(blink_pattern(electrodes), blinks)
    if line_hz and line_hz < rate_hz / 2:
        data += np.outer(rng.uniform(2, 8, len(data)), np.sin(2 * np.pi * line_hz * np.arange(n_samples) / rate_hz))
    for row, name in enumerate(electrodes):
        if name in noisy:
            data[row] += 15 * background_uv * slow_noise(rng, (n_samples,), rate_hz, 0.02)
        if name in flat:
            data[row] = 0
    xyz = np.array([standard_positions()[name] for name in electrodes])
    return SimulatedEeg(make_raw(data, electrodes, rate_hz, xyz), when, line_hz)


def write_eeg(stem: Path, eeg: SimulatedEeg, events: pd.DataFrame | None = None) -> None:
    """Write raw BIDS. ``stem`` comes from ``dataset.stem(subject, "eeg", task)``."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    write_brainvision(Path(f"{stem}_eeg.vhdr"), eeg.raw, no_events())
    metadata = required_metadata(eeg.raw, split_name(Path(f"{stem.name}_"))[0]["task"], "linked ears", eeg.line_hz)
    write_json(Path(f"{stem}_eeg.json"), metadata | {"TaskDescription": "Simulated."})
    write_table(Path(f"{stem}_channels.tsv"), pd.DataFrame({"name": eeg.raw.ch_names, "type": "EEG", "units": "µV"}))
    if events is not None and len(events):
        write_table(Path(f"{stem}_events.tsv"), events)


def _rows(electrodes: Sequence[str]) -> list[int]:
    names = list(standard_positions())
    return [names.index(name) for name in electrodes]


def _against_ears(potentials: FloatArray) -> FloatArray:
    return potentials - potentials[_rows(EARS)].mean(axis=0)


@cache
def _cortical_gain() -> FloatArray:
    """Return the lead field of points 18 mm under the upper three quarters of the skull."""
    directions = conductor.spread_directions(300)[:225]
    radii = conductor.reach_mm("inner_skull-bem", directions) - 18
    return _against_ears(lead_field(conductor.CENTRE_MM + directions * radii[:, None]))


def _background(rng: np.random.Generator, n_samples: int, rate_hz: float, rows: list[int]) -> FloatArray:
    gain = _cortical_gain()
    chosen = rng.choice(gain.shape[1], BACKGROUND_SOURCES, replace=False)
    mixing = np.einsum("esa,sa->es", gain[:, chosen], rng.standard_normal((chosen.size, 3)))
    mixing = mixing[rows] / np.sqrt((mixing**2).sum(axis=1).mean())
    # Independent sources of one spectrum can be replaced by as many as there are electrodes.
    mixing = np.linalg.qr(mixing.T).R.T
    frequencies = fft.rfftfreq(n_samples, 1 / rate_hz)
    series = fft.irfft(
        fft.rfft(rng.standard_normal((mixing.shape[1], n_samples))) * (1 + frequencies) ** -0.7, n_samples
    )
    return mixing @ series / series.std()
