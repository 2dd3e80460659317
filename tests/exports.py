"""Simulated recordings as other programs save them."""

import numpy as np


def homer_variables(recording):
    probe, stimuli = recording.probe, np.zeros((recording.times.size, 2))
    for event in recording.events.itertuples():
        stimuli[round(event.onset * 5) :][:25, int(event.trial_type == "right")] = 1
    rows = [[int(s[1:]), int(d[1:]), 1, w] for w in (1, 2) for s, d in zip(probe.sources, probe.detectors, strict=True)]
    layout = {
        f"{role}Pos": np.array([xyz for name, xyz in probe.optodes.items() if name[0] == role[0]]) / 10
        for role in ("Src", "Det")
    }
    layout |= {"MeasList": np.array(rows, float), "Lambda": recording.wavelengths[None], "SpatialUnit": "cm"}
    light = recording.data.transpose(2, 1, 0).reshape(recording.times.size, -1)
    return {"d": light, "t": recording.times[:, None], "s": stimuli, "SD": layout}
