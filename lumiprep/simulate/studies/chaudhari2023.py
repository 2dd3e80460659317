"""Four weeks of light or sham: in the treated group alone, parietal beta power during the task grows by week 4."""

import numpy as np
import pandas as pd

from lumiprep.simulate.dataset import Dataset
from lumiprep.simulate.eeg import CAPS, PLACES, Dipole, during, oscillation, record, write_eeg

RATE_HZ, PERIOD_S = 160.0, 30.0
EVENTS = pd.DataFrame(
    {"onset": 1 + PERIOD_S * np.arange(3), "duration": PERIOD_S, "trial_type": ["baseline", "TP1", "TP2"]}
)
BETA_UV = 6.0


def simulate(dataset: Dataset) -> None:
    n_samples = round((3 * PERIOD_S + 2) * RATE_HZ)
    task = during(EVENTS[1:], n_samples, RATE_HZ)
    for index, subject in enumerate(dataset.subjects(10)):
        group = dataset.participants[subject]["group"] = ("tPBM", "sham")[index % 2]
        for session in ("week1", "week4"):
            rng, stem = dataset.rng("chaudhari", subject, session), dataset.stem(subject, "eeg", "vigilance", session)
            growth = dataset.plan.effect * rng.uniform(0.7, 1.3) * (group == "tPBM" and session == "week4")
            beta = BETA_UV * (1 + growth * task) * oscillation(rng, (15, 27), n_samples, RATE_HZ)
            alpha = 10 * oscillation(rng, (8.5, 11.5), n_samples, RATE_HZ)
            dipoles = [Dipole(PLACES["parietal"], beta), Dipole(PLACES["occipital"], alpha)]
            blinks = 12 * dataset.plan.motion
            write_eeg(
                stem, record(rng, CAPS[64], n_samples, RATE_HZ, dipoles, blinks_per_minute=blinks, line_hz=60), EVENTS
            )
            place = dict(zip("xyz", PLACES["parietal"], strict=True))
            dataset.add_truth("dipoles", stem, pd.DataFrame([place | {"band": "beta", "amplitude_ratio": 1 + growth}]))
