"""Broadband spectra at 0.35 Hz: each visual hemifield raises HbO and oxCCO over the opposite hemisphere."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lumiprep.arrays import FloatArray
from lumiprep.broadband.spectra import CYTOCHROME
from lumiprep.measures import measures_table
from lumiprep.probe import Probe
from lumiprep.simulate.dataset import Dataset
from lumiprep.simulate.physiology import block_design
from lumiprep.simulate.spectra import evoked, measure_spectra, resting_tissue, star_probe

RATE_HZ = 0.35
PEAK_UM = np.array([0.8, -0.3, 0.2])
"""HbO, HbR and oxCCO."""
ACTIVE = {"left": ("S3_D9", "S3_D10", "S3_D11", "S3_D12"), "right": ("S2_D5", "S2_D6", "S2_D7", "S2_D8")}


def simulate(dataset: Dataset, subjects: int = 6, session: str | None = None) -> None:
    probe = star_probe()
    for subject in dataset.subjects(subjects):
        rng = dataset.rng("broadband", subject)
        strength = dataset.plan.effect * rng.uniform(0.8, 1.2)
        peaks = {name: strength * np.outer(np.isin(probe.pairs, pairs), PEAK_UM) for name, pairs in ACTIVE.items()}
        events = block_design(rng, list(ACTIVE), repeats=10, duration_s=18.0, rest_s=(16.0, 24.0))
        stem = dataset.stem(subject, "nirs", "hemifield", session)
        saturated, unlit = rng.choice([pair for pair in probe.pairs if pair[:2] in ("S1", "S4")], 2, replace=False)
        add_task_run(dataset, stem, probe, events, peaks, saturated=[saturated], unlit=[unlit])
        dataset.add_truth("bad_pairs", stem, pd.DataFrame({"location": [unlit], "fault": "unlit"}))


def add_task_run(
    dataset: Dataset,
    stem: Path,
    probe: Probe,
    events: pd.DataFrame,
    peaks_um: Mapping[str, FloatArray],
    rate_hz: float = RATE_HZ,
    **instrument: Any,
) -> None:
    """Write one recording and its truth. ``peaks_um`` has each condition's (pair, HbO or HbR or oxCCO).

    ``instrument`` goes to `measure_spectra`.
    """
    rng = dataset.rng("broadband", stem.name)
    times = np.arange(round(((events["onset"] + events["duration"]).max() + 40) * rate_hz)) / rate_hz
    micromolar = resting_tissue(rng, len(probe.pairs), times.size, rate_hz) + evoked(peaks_um, events, times)
    instrument.setdefault("n_artifacts", 3 * dataset.plan.motion)
    simulated = measure_spectra(rng, probe, micromolar, rate_hz, events, **instrument)
    dataset.add_nirs(stem, simulated.recording)
    dataset.add_truth("motion", stem, simulated.motion)
    for name, peaks in peaks_um.items():
        truth = measures_table(peaks, probe.pairs, CYTOCHROME, condition=name, measure="beta", unit="µM")
        dataset.add_truth("responses", stem, truth.drop(columns=["time", "se", "dof"]))
