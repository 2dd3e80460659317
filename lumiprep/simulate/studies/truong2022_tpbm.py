"""Photobiomodulation against sham: in the active session HbO rises at one site, where slow waves grow and align."""

import numpy as np
import pandas as pd

from lumiprep.events import no_events
from lumiprep.simulate.dataset import Dataset
from lumiprep.simulate.eeg import oscillation
from lumiprep.simulate.optical import measure, scalp_signal, two_patch_probe
from lumiprep.simulate.physiology import slow_noise

RATE_HZ, STIMULATION_S, END_S = 10.0, 480, 1200
SITE_MM = (55.0, 15.0, 0.0)
RISE_UM, WAVES_UM = 0.5, 0.15


def simulate(dataset: Dataset) -> None:
    probe = two_patch_probe()
    probe = probe.select(probe.distances > 15)
    site = np.linalg.norm(probe.midpoints - SITE_MM, axis=1) < 22
    times = np.arange(round(END_S * RATE_HZ)) / RATE_HZ
    chromophores = np.array([1.0, -0.3])[:, None]
    for subject in dataset.subjects(8):
        for session in ("active", "sham"):
            rng, stem = dataset.rng("tpbm", subject, session), dataset.stem(subject, "nirs", "tpbm", session)
            # Two systemic patterns, which the paper's two principal components are there to remove.
            micromolar = 2 * scalp_signal(rng, probe, times.size, RATE_HZ)
            front_to_back = (probe.midpoints[:, 1, None, None] - 15) / 15
            micromolar += 0.6 * front_to_back * chromophores * slow_noise(rng, (times.size,), RATE_HZ, 20)
            micromolar += 0.08 * chromophores * slow_noise(rng, (len(site), 1, times.size), RATE_HZ, 10)
            micromolar += rng.normal(0, 0.3, (len(site), 2, 1)) * times / END_S
            if session == "active":
                waves = WAVES_UM * oscillation(rng, (0.005, 0.04), times.size, RATE_HZ) * (times > STIMULATION_S)
                change = RISE_UM * rng.uniform(0.7, 1.3) * np.clip((times - STIMULATION_S) / 240, 0, 1) + waves
                micromolar[site] += dataset.plan.effect * chromophores * change
                dataset.add_truth("site", stem, pd.DataFrame({"location": np.array(probe.pairs)[site]}))
            simulated = measure(rng, probe, micromolar, RATE_HZ, no_events(), wavelengths=(780, 805, 830))
            dataset.add_nirs(stem, simulated.recording)
