"""Evoked responses."""

import mne
import numpy as np
import pandas as pd
from scipy import ndimage

from lumiprep.eeg.quality import good_samples
from lumiprep.measures import measures_table
from lumiprep.settings.eeg import EvokedSettings


def evoked_measures(
    raw: mne.io.BaseRaw, events: pd.DataFrame, settings: EvokedSettings
) -> tuple[pd.DataFrame | None, pd.DataFrame]:
    """Return the mean response to each brief condition, and how many of its trials were clean.

    Responses are sampled at fixed times from the exact onsets, so that recordings of any rate can be compared.
    """
    brief = [
        (str(name), rows["onset"].to_numpy())
        for name, rows in events.groupby("trial_type")
        if rows["duration"].median() <= settings.max_duration_s and len(rows) >= settings.min_trials
    ]
    if not brief:
        return None, pd.DataFrame()
    rate, data, good = raw.info["sfreq"], raw.get_data() * 1e6, good_samples(raw)
    first, last = (round(edge / settings.step_s) for edge in settings.window_s)
    times = (np.arange(first, last + 1) * settings.step_s).round(9)
    if 0.4 / settings.step_s < min(raw.info["lowpass"], 0.45 * rate):
        data = mne.filter.filter_data(data, rate, None, 0.4 / settings.step_s, verbose="error")
    splines = ndimage.spline_filter1d(data, axis=1)
    tables, counts = [], []
    for name, onsets in brief:
        samples = np.add.outer(onsets, times) * rate
        inside = samples[(samples[:, 0] >= 0) & (samples[:, -1] <= good.size - 1)]
        clean = np.array([row for row in inside if good[int(row[0]) : int(np.ceil(row[-1])) + 1].all()])
        counts.append((name, len(onsets), len(clean)))
        if len(clean) < settings.min_trials:
            continue
        trials = np.array([ndimage.map_coordinates(row, [clean], mode="mirror", prefilter=False) for row in splines])
        if (times < 0).any():
            trials -= trials[..., times < 0].mean(axis=-1, keepdims=True)
        se = trials.std(axis=1, ddof=1, keepdims=True) / np.sqrt(len(clean))
        mean = trials.mean(axis=1, keepdims=True)
        tables.append(
            measures_table(
                mean,
                raw.ch_names,
                ["EEG"],
                condition=name,
                measure="response",
                unit="µV",
                times=times,
                se=se,
                dof=len(clean) - 1,
            )
        )
    trials_table = pd.DataFrame(counts, columns=["condition", "trials", "clean"])
    return (pd.concat(tables, ignore_index=True) if tables else None), trials_table
