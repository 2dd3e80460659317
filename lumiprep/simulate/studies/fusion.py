"""Finger tapping with EEG and fNIRS at once: gamma power leads the haemodynamics over the opposite hemisphere."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lumiprep.simulate.coupled import LAG_S, Activity, add_coupled_eeg
from lumiprep.simulate.dataset import Dataset
from lumiprep.simulate.eeg import PLACES
from lumiprep.simulate.optical import measure, scalp_signal, two_patch_probe
from lumiprep.simulate.physiology import block_design
from lumiprep.simulate.studies.nirs import CENTRES_MM, PEAK_UM, RATE_HZ

ELECTRODES = ("FC3", "C3", "CP3", "FC4", "C4", "CP4")
SOURCES = {"left": PLACES["right motor"], "right": PLACES["left motor"]}


def simulate(dataset: Dataset, subjects: int = 10, electrodes: Sequence[str] = ELECTRODES) -> None:
    probe = two_patch_probe()
    for subject in dataset.subjects(subjects):
        rng, stem = dataset.rng("fusion", subject), dataset.stem(subject, "nirs", "hands")
        events = block_design(rng, list(SOURCES), repeats=6, duration_s=18.0, rest_s=(14.0, 20.0))
        times = np.arange(round((events["onset"].max() + 45) * RATE_HZ)) / RATE_HZ
        activity, micromolar = Activity(rng, events), scalp_signal(rng, probe, times.size, RATE_HZ)
        for hand, centre in CENTRES_MM.items():
            near = (probe.distances > 15) & (np.linalg.norm(probe.midpoints - centre, axis=1) < 22)
            micromolar += dataset.plan.effect * np.outer(near, PEAK_UM)[..., None] * activity.at(hand, times - LAG_S)
            dataset.add_truth(
                "coupled", stem, pd.DataFrame({"location": np.array(probe.pairs)[near], "condition": hand})
            )
        dataset.add_nirs(
            stem, measure(rng, probe, micromolar, RATE_HZ, events, n_artifacts=3 * dataset.plan.motion).recording
        )
        add_coupled_eeg(dataset, dataset.stem(subject, "eeg", "hands"), activity, times[-1], electrodes, SOURCES)
