"""Hemifield stimulation: gamma power over the opposite visual cortex leads HbO, HbR and oxCCO there."""

import numpy as np
import pandas as pd

from lumiprep.simulate.coupled import LAG_S, Activity, add_coupled_eeg
from lumiprep.simulate.dataset import Dataset
from lumiprep.simulate.eeg import PLACES
from lumiprep.simulate.physiology import block_design
from lumiprep.simulate.spectra import measure_spectra, resting_tissue, star_probe
from lumiprep.simulate.studies.broadband import ACTIVE, PEAK_UM, RATE_HZ

ELECTRODES = ("F3", "F4", "C3", "Cz", "C4", "Pz", "PO3", "PO4", "O1", "O2")
SOURCES = {"left": PLACES["right occipital"], "right": PLACES["left occipital"]}
PIXELS_NM = np.arange(780.0, 901.0, 5)


def simulate(dataset: Dataset) -> None:
    probe = star_probe()
    for subject in dataset.subjects(11):
        rng, stem = dataset.rng("pinti", subject), dataset.stem(subject, "nirs", "hemifield")
        events = block_design(rng, list(ACTIVE), repeats=10, duration_s=18.0, rest_s=(18.0, 22.0))
        times = np.arange(round((events["onset"].max() + 45) * RATE_HZ)) / RATE_HZ
        activity, micromolar = Activity(rng, events), resting_tissue(rng, len(probe.pairs), times.size, RATE_HZ)
        for side, pairs in ACTIVE.items():
            peaks = dataset.plan.effect * np.outer(np.isin(probe.pairs, pairs), PEAK_UM)
            micromolar += peaks[..., None] * activity.at(side, times - LAG_S)
            dataset.add_truth("coupled", stem, pd.DataFrame({"location": pairs, "condition": side}))
        simulated = measure_spectra(
            rng,
            probe,
            micromolar,
            RATE_HZ,
            events,
            wavelengths=PIXELS_NM,
            dpf=6.26,
            dpf_nm=807,
            snr_db=62,
            n_artifacts=3 * dataset.plan.motion,
        )
        dataset.add_nirs(stem, simulated.recording)
        add_coupled_eeg(dataset, dataset.stem(subject, "eeg", "hemifield"), activity, times[-1], ELECTRODES, SOURCES)
