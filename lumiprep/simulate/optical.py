"""Simulated fNIRS recordings in channel space."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lumiprep.arrays import FloatArray
from lumiprep.nirs.extinction import extinction
from lumiprep.nirs.spectroscopy import optical_density
from lumiprep.probe import Probe
from lumiprep.recording import Recording
from lumiprep.simulate.physiology import block_design, motion_artifacts, response, rhythm, slow_noise

DPF = 6.0
SHORT_MM = 8.0


@dataclass(frozen=True)
class Simulated:
    recording: Recording
    motion: pd.DataFrame


def two_patch_probe() -> Probe:
    """Return a flat probe: over each hemisphere, 10 pairs of 30 mm and a short pair at each of 4 sources."""
    optodes: dict[str, FloatArray] = {}
    sources: list[FloatArray] = []
    detectors: list[FloatArray] = []
    for side in (-1, 1):
        for row in range(2):
            for column in range(4):
                role = sources if (row + column) % 2 else detectors
                role.append(np.array([side * (25.0 + 30 * column), 30.0 * row, 0.0]))
    detectors += [source + np.array([0, SHORT_MM if source[1] else -SHORT_MM, 0]) for source in sources]
    for letter, positions in (("S", sources), ("D", detectors)):
        optodes |= {f"{letter}{number}": xyz for number, xyz in enumerate(positions, 1)}
    pairs = [
        f"S{s}_D{d}"
        for s, source in enumerate(sources, 1)
        for d, detector in enumerate(detectors, 1)
        if np.linalg.norm(source - detector) < 30.5
    ]
    return Probe(tuple(pairs), optodes)


def scalp_signal(
    rng: np.random.Generator, probe: Probe, n_samples: int, rate_hz: float, task: FloatArray | float = 0
) -> FloatArray:
    """Return (pair, HbO or HbR, time) in µM: breathing, Mayer waves, drift and ``task``, shared by all pairs."""
    shared = rhythm(rng, "breathing", n_samples, rate_hz) + rhythm(rng, "mayer", n_samples, rate_hz)
    shared = shared + 0.3 * slow_noise(rng, (n_samples,), rate_hz, 60) + task
    gains = rng.uniform(0.7, 1.3, (len(probe.pairs), 1, 1))
    return gains * np.array([1.0, 0.15])[:, None] * shared


def measure(
    rng: np.random.Generator,
    probe: Probe,
    micromolar: FloatArray,
    rate_hz: float,
    events: pd.DataFrame,
    *,
    wavelengths: Sequence[float] = (760.0, 850.0),
    n_artifacts: int = 0,
    loose: Sequence[str] = (),
    saturated: Sequence[str] = (),
) -> Simulated:
    """Return the light that (pair, HbO or HbR, time) gives, with pulse, local noise and the faults asked for."""
    n_pairs, _, n_samples = micromolar.shape
    pulse = (
        rng.uniform(0.7, 1.3, (n_pairs, 1, 1))
        * np.array([1.0, 0.1])[:, None]
        * rhythm(rng, "pulse", n_samples, rate_hz)
    )
    local = np.array([0.03, 0.01])[:, None] * slow_noise(rng, micromolar.shape, rate_hz, 5)
    nanometres = np.array(wavelengths, dtype=float)
    distances_cm = probe.distances[:, None, None] / 10
    density = extinction(nanometres) @ (micromolar + local + pulse) / 1000 * distances_cm * DPF
    density += rng.normal(0, 2e-4, density.shape) * distances_cm / 3
    artifacts, motion = motion_artifacts(rng, n_pairs, np.arange(n_samples) / rate_hz, n_artifacts)
    density += artifacts[:, None] * rng.uniform(0.8, 1.2, (n_pairs, nanometres.size, 1))
    level = 10 ** (-0.06 * probe.distances[:, None, None] + rng.normal(0, 0.1, (n_pairs, nanometres.size, 1)))
    intensity = level * 10**-density
    for index in map(probe.pairs.index, loose):
        intensity[index] = 1e-4 * (1 + 0.05 * rng.standard_normal(intensity[index].shape))
    for index in map(probe.pairs.index, saturated):
        intensity[index] = np.minimum(intensity[index], np.median(intensity[index], axis=-1, keepdims=True))
    recording = Recording(data=intensity, rate_hz=rate_hz, wavelengths=nanometres, probe=probe, events=events)
    return Simulated(recording, motion)


def spoiled_density(rng: np.random.Generator, kind: str) -> tuple[Recording, Recording]:
    """Return the optical density of a block task at 5 Hz, clean and with five large artifacts of one ``kind``."""
    probe, rate_hz, times = two_patch_probe(), 5.0, np.arange(2000) / 5
    events = block_design(rng, ["task"], 12, 5.0, (20, 28))
    peaks = np.outer((probe.distances > SHORT_MM + 1) & (probe.midpoints[:, 0] > 0), [0.5, -0.15])
    micromolar = scalp_signal(rng, probe, times.size, rate_hz) + peaks[..., None] * response(events, times)
    clean = optical_density(measure(rng, probe, micromolar, rate_hz, events).recording)
    artifacts = 3 * motion_artifacts(rng, len(peaks), times, 5, kind)[0][:, None]
    return clean, clean.with_data(clean.data + artifacts * rng.uniform(0.8, 1.2, (len(peaks), 2, 1)))
