"""Finger tapping: each hand activates a few pairs over the opposite hemisphere, and the scalp follows both."""

import numpy as np
import pandas as pd

from lumiprep.measures import measures_table
from lumiprep.simulate.dataset import Dataset
from lumiprep.simulate.optical import measure, scalp_signal, two_patch_probe
from lumiprep.simulate.physiology import block_design, response

RATE_HZ = 5.0
PEAK_UM = np.array([0.8, -0.25])
"""HbO and HbR."""
CENTRES_MM = {"left": (55.0, 15.0, 0.0), "right": (-55.0, 15.0, 0.0)}


def simulate(dataset: Dataset, subjects: int = 6, runs: int = 2) -> None:
    for subject in dataset.subjects(subjects):
        rng = dataset.rng("nirs", subject)
        dataset.participants[subject].setdefault("age", int(rng.integers(20, 45)))
        strength = dataset.plan.effect * rng.uniform(0.8, 1.2)
        for run in range(1, runs + 1):
            _simulate_run(dataset, subject, run, strength)


def _simulate_run(dataset: Dataset, subject: str, run: int, strength: float) -> None:
    rng, probe = dataset.rng("nirs", subject, run), two_patch_probe()
    stem = dataset.stem(subject, "nirs", "tapping", run=run)
    events = block_design(rng, list(CENTRES_MM), repeats=6, duration_s=10.0, rest_s=(12.0, 20.0))
    times = np.arange(round((events["onset"].max() + 35) * RATE_HZ)) / RATE_HZ
    is_long, is_active = probe.distances > 15, np.zeros(len(probe.pairs), dtype=bool)
    micromolar = scalp_signal(rng, probe, times.size, RATE_HZ, 0.2 * dataset.plan.effect * response(events, times - 1))
    for hand, centre in CENTRES_MM.items():
        near = is_long & (np.linalg.norm(probe.midpoints - centre, axis=1) < 22)
        peaks = strength * np.outer(near, PEAK_UM)
        micromolar += peaks[..., None] * response(events[events["trial_type"] == hand], times)
        truth = measures_table(peaks, probe.pairs, ["HbO", "HbR"], condition=hand, measure="beta", unit="µM")
        dataset.add_truth("responses", stem, truth.drop(columns=["time", "se", "dof"]))
        is_active |= near
    pairs = np.array(probe.pairs)
    loose, saturated = rng.choice(pairs[is_long & ~is_active], 2, replace=False).tolist()
    faults = {loose: "loose", str(rng.choice(pairs[~is_long])): "loose", saturated: "saturated"}
    simulated = measure(
        rng,
        probe,
        micromolar,
        RATE_HZ,
        events,
        n_artifacts=6 * dataset.plan.motion,
        loose=[pair for pair, fault in faults.items() if fault == "loose"],
        saturated=[saturated],
    )
    dataset.add_nirs(stem, simulated.recording)
    dataset.add_truth("bad_pairs", stem, pd.DataFrame({"location": list(faults), "fault": list(faults.values())}))
    dataset.add_truth("motion", stem, simulated.motion)
