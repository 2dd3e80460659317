"""A memory task on a forehead wearable: with the effort of each phase, HbO rises and alpha falls against beta."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lumiprep.events import no_events
from lumiprep.probe import Probe
from lumiprep.simulate.dataset import Dataset
from lumiprep.simulate.eeg import CAPS, PLACES, Dipole, oscillation, record, write_eeg
from lumiprep.simulate.optical import measure, scalp_signal

NIRS_HZ, EEG_HZ, BASELINE_S, TASK_S = 25.0, 250.0, 300, 54
PHASES = pd.DataFrame(
    {
        "onset": [2.0, 22.0, 37.0],
        "duration": [20.0, 15.0, 15.0],
        "trial_type": ["visualization", "memorization", "recall"],
    }
)
EFFORT = np.array([0.3, 1.0, 0.6])
HBO_UM, ALPHA_UV, BETA_UV = 2.0, 7.0, 4.0
POSITIONS_MM = {"S1": (-15, 0, 0), "D1": (-45, 0, 0), "S2": (15, 0, 0), "D2": (45, 0, 0)}


def simulate(dataset: Dataset) -> None:
    probe = Probe(("S1_D1", "S2_D2"), {name: np.array(xyz, dtype=float) for name, xyz in POSITIONS_MM.items()})
    for subject in dataset.subjects(8):
        rng = dataset.rng("mannini", subject)
        effort = dataset.plan.effect * EFFORT * rng.uniform(0.6, 1.4)
        # One recording cut in two, as the device stays in place between the baseline and the task.
        times = np.arange(round((BASELINE_S + TASK_S) * NIRS_HZ)) / NIRS_HZ
        micromolar = scalp_signal(rng, probe, times.size, NIRS_HZ)
        micromolar += HBO_UM * np.array([[1.0], [-0.3]]) * _over_time(effort, times - BASELINE_S)
        whole = measure(rng, probe, micromolar, NIRS_HZ, no_events(), wavelengths=(690, 810, 830, 980)).recording
        for task, part, events in (
            ("baseline", times < BASELINE_S, no_events()),
            ("memory", times >= BASELINE_S, PHASES),
        ):
            dataset.add_nirs(
                dataset.stem(subject, "nirs", task), replace(whole, data=whole.data[..., part], events=events)
            )
            seconds = np.arange(round(part.sum() / NIRS_HZ * EEG_HZ)) / EEG_HZ
            envelope = 0.4 ** _over_time(effort * (task == "memory"), seconds)
            dipoles = []
            for side in ("left frontal", "right frontal"):
                alpha, beta = (oscillation(rng, band, seconds.size, EEG_HZ) for band in ((9, 11.5), (18, 22)))
                dipoles.append(Dipole(PLACES[side], ALPHA_UV * envelope * alpha + BETA_UV * beta))
            blinks = 6 * dataset.plan.motion
            eeg = record(rng, CAPS[2], seconds.size, EEG_HZ, dipoles, background_uv=4, blinks_per_minute=blinks)
            write_eeg(stem := dataset.stem(subject, "eeg", task), eeg, events)
        dataset.add_truth("effort", stem, pd.DataFrame({"condition": PHASES["trial_type"], "hbo_um": HBO_UM * effort}))


def _over_time(effort: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    edges = [*PHASES["onset"], TASK_S - 2]
    return np.concatenate([[0], effort, [0]])[np.searchsorted(edges, seconds, side="right")]
