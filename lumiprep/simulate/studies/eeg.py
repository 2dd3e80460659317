"""Watching clips: occipital alpha falls during each, and all subjects share a slow parietal response to it."""

import numpy as np
import pandas as pd

from lumiprep.simulate.dataset import Dataset
from lumiprep.simulate.eeg import CAPS, PLACES, Dipole, during, oscillation, record, write_eeg

RATE_HZ, TRIALS, CLIP_S = 128.0, 8, 5.0
ALPHA_UV, SHARED_UV = 14.0, 6.0
ALPHA_DROP = 0.5
"""Of its amplitude."""


def simulate(dataset: Dataset, subjects: int = 6) -> None:
    electrodes, effect = CAPS[32], dataset.plan.effect
    clip = oscillation(dataset.rng("eeg", "clip"), (2.0, 7.0), round(CLIP_S * RATE_HZ), RATE_HZ)
    for subject in dataset.subjects(subjects):
        rng, stem = dataset.rng("eeg", subject), dataset.stem(subject, "eeg", "clips")
        starts = np.round(np.cumsum(CLIP_S + rng.uniform(3, 5, TRIALS)) * RATE_HZ).astype(int) - clip.size
        events = pd.DataFrame({"onset": starts / RATE_HZ, "duration": CLIP_S, "trial_type": "clip"})
        n_samples = starts[-1] + clip.size + round(3 * RATE_HZ)
        shared = np.zeros(n_samples)
        shared[np.add.outer(starts, np.arange(clip.size))] = SHARED_UV * effect * clip
        envelope = (1 - ALPHA_DROP) ** (effect * during(events, n_samples, RATE_HZ))
        alpha = ALPHA_UV * rng.uniform(0.8, 1.2) * envelope * oscillation(rng, (9.0, 11.5), n_samples, RATE_HZ)
        flat, noisy = rng.choice(["F7", "F8", "T7", "T8", "FC5", "FC6"], 2, replace=False).tolist()
        dipoles = {"alpha": Dipole(PLACES["occipital"], alpha), "shared": Dipole(PLACES["parietal"], shared)}
        eeg = record(
            rng,
            electrodes,
            n_samples,
            RATE_HZ,
            list(dipoles.values()),
            blinks_per_minute=12 * dataset.plan.motion,
            flat=[flat],
            noisy=[noisy],
        )
        write_eeg(stem, eeg, events)
        places = pd.DataFrame([dipole.position_mni for dipole in dipoles.values()], columns=["x", "y", "z"])
        dataset.add_truth("dipoles", stem, places.assign(name=list(dipoles)))
        dataset.add_truth("bad_electrodes", stem, pd.DataFrame({"location": [flat, noisy], "fault": ["flat", "noisy"]}))
        dataset.add_truth("blinks", stem, eeg.blinks)
