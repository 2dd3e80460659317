"""Monte Carlo spectra of a forearm at rest and then with more HbO and oxCCO: the two states of Truong (2022).

The tissue is that of ``broadband.tissue``'s defaults, so ``broadband.pathlength = "tissue"`` gives its true pathlength.
"""

import numpy as np
import pandas as pd

from lumiprep.broadband.spectra import CYTOCHROME
from lumiprep.broadband.tissue import simulate_tissue
from lumiprep.measures import measures_table
from lumiprep.probe import Probe
from lumiprep.recording import Recording
from lumiprep.settings.broadband import TissueSettings
from lumiprep.simulate.dataset import Dataset
from lumiprep.simulate.spectra import detect, lamp

WAVELENGTHS_NM = np.arange(780.0, 901.0)
DISTANCE_MM, RATE_HZ, STATE_S = 20.0, 0.5, 240.0


def simulate(dataset: Dataset, subjects: int = 6, snr_db: float = 50.0, session: str | None = None) -> None:
    tissue = TissueSettings()
    model = simulate_tissue(tissue, WAVELENGTHS_NM, DISTANCE_MM, dataset.plan.seed + 1)
    probe = Probe(("S1_D1",), {"S1": np.zeros(3), "D1": np.array([DISTANCE_MM, 0.0, 0.0])})
    events = pd.DataFrame({"onset": [STATE_S], "duration": STATE_S, "trial_type": "stimulated"})
    for subject in dataset.subjects(subjects):
        rng, stem = dataset.rng("tissue", subject), dataset.stem(subject, "nirs", "states", session)
        change = dataset.plan.effect * rng.uniform(0.9, 1.1) * np.subtract(tissue.stimulated_um, tissue.baseline_um)
        states = np.column_stack([model.density(tissue.baseline_um + step) for step in (0 * change, change)])
        light = lamp(WAVELENGTHS_NM)[:, None] * 10 ** (states.min() - states)
        counts = detect(rng, light.repeat(round(STATE_S * RATE_HZ), axis=1)[None], snr_db)
        recording = Recording(data=counts, rate_hz=RATE_HZ, wavelengths=WAVELENGTHS_NM, probe=probe, events=events)
        dataset.add_nirs(stem, recording)
        truth = measures_table([change], probe.pairs, CYTOCHROME, condition="stimulated", measure="change", unit="µM")
        dataset.add_truth("responses", stem, truth.drop(columns=["time", "se", "dof"]))
        dpf = model.pathlength_mm() / DISTANCE_MM
        dataset.add_truth("pathlength", stem, pd.DataFrame({"wavelength": WAVELENGTHS_NM, "dpf": dpf}))
