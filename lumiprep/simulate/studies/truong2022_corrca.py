"""A decision game in two groups: a frontal response is shared during decisions, and a parietal one during feedback."""

import numpy as np
import pandas as pd

from lumiprep.simulate.dataset import Dataset
from lumiprep.simulate.eeg import CAPS, PLACES, Dipole, oscillation, record, write_eeg

RATE_HZ, BASELINE_S, TRIALS = 160.0, 30, 6
PHASES_S = {"decision": 4, "rest1": 2, "feedback": 4, "rest2": 2}
SHARED = {"decision": "left frontal", "feedback": "parietal"}
SHARED_UV = 7.0


def simulate(dataset: Dataset) -> None:
    durations = np.tile(list(PHASES_S.values()), TRIALS)
    onsets = BASELINE_S + np.cumsum(durations) - durations
    events = pd.DataFrame({"onset": onsets, "duration": durations, "trial_type": list(PHASES_S) * TRIALS})
    n_samples, dipoles = round((BASELINE_S + durations.sum() + 2) * RATE_HZ), []
    for phase, place in SHARED.items():
        response = oscillation(dataset.rng("corrca", phase), (2, 8), round(PHASES_S[phase] * RATE_HZ), RATE_HZ)
        starts, course = (events["onset"][events["trial_type"] == phase] * RATE_HZ).astype(int), np.zeros(n_samples)
        course[np.add.outer(starts.to_numpy(), np.arange(response.size))] = SHARED_UV * dataset.plan.effect * response
        dipoles.append(Dipole(PLACES[place], course))
    for index, subject in enumerate(dataset.subjects(8)):
        rng, stem = dataset.rng("corrca", subject), dataset.stem(subject, "eeg", "newsvendor")
        dataset.participants[subject]["group"] = ("LM", "HM")[index % 2]
        alpha = Dipole(PLACES["occipital"], 8 * oscillation(rng, (9, 11.5), n_samples, RATE_HZ))
        blinks = 12 * dataset.plan.motion
        write_eeg(
            stem,
            record(rng, CAPS[19], n_samples, RATE_HZ, [*dipoles, alpha], blinks_per_minute=blinks, line_hz=60),
            events,
        )
        places = pd.DataFrame([PLACES[place] for place in SHARED.values()], columns=["x", "y", "z"])
        dataset.add_truth("dipoles", stem, places.assign(condition=list(SHARED)))
