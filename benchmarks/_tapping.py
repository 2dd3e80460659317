"""The real tapping recordings with known responses and artifacts added, and Cedalion run on plain arrays."""

import pickle
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks._support import peer_python, public_data
from lumiprep import read_snirf
from lumiprep.arrays import BoolArray, FloatArray
from lumiprep.nirs.extinction import extinction
from lumiprep.nirs.quality import screen
from lumiprep.nirs.spectroscopy import beer_lambert, optical_density
from lumiprep.recording import Concentrations, Recording
from lumiprep.settings.nirs import NirsSettings
from lumiprep.simulate.physiology import response

DPF, SHORT_MM = 6.0, 15.0
BLOCKS, BLOCK_S, CLOSEST_S = 12, 5.0, 12.0


def densities() -> list[Recording]:
    """Return the good pairs of each run."""
    paths = sorted(public_data("tapping").glob("sub-*/nirs/*.snirf"))
    lights = [screen(read_snirf(path), NirsSettings().quality, SHORT_MM).good for path in paths]
    return [optical_density(light) for light in lights if isinstance(light, Recording)]


def concentrations(density: Recording) -> Concentrations:
    return beer_lambert(density, extinction(density.wavelengths), DPF)


def with_fake_events(density: Recording, rng: np.random.Generator) -> Recording:
    """Replace the events by blocks at random times. The real responses stay in, as noise."""
    free_s = density.duration_s - 25 - (BLOCKS - 1) * CLOSEST_S
    onsets = np.sort(rng.uniform(10, free_s, BLOCKS)) + CLOSEST_S * np.arange(BLOCKS)
    return replace(density, events=pd.DataFrame({"onset": onsets, "duration": BLOCK_S, "trial_type": "fake"}))


def half_of_the_long(density: Recording, rng: np.random.Generator) -> BoolArray:
    long = np.flatnonzero(density.distances >= SHORT_MM)
    return np.isin(np.arange(len(density.pairs)), rng.permutation(long)[: long.size // 2])


def inject(density: Recording, active: BoolArray, peak_um: FloatArray) -> Recording:
    """Add a response to each event, with these peaks of HbO and HbR, to the active pairs."""
    peaks = np.outer(active * density.distances / 10 * DPF, extinction(density.wavelengths) @ peak_um / 1000)
    return density.with_data(density.data + peaks[..., None] * response(density.events, density.times))


def cedalion(jobs: list[tuple[Any, ...]]) -> list[tuple[Any, float]]:
    """Return the result and CPU seconds of each job: a function of ``_cedalion.py`` and its arguments."""
    python = peer_python("cedalion", "cedalion==25.1.0")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "jobs.pickle"
        path.write_bytes(pickle.dumps(jobs))
        subprocess.run([python, "-P", "-W", "ignore", Path(__file__).with_name("_cedalion.py"), path], check=True)
        return pickle.loads(path.read_bytes())
