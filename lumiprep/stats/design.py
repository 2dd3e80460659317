"""Design matrices for the general linear model."""

import numpy as np
import pandas as pd
from scipy.special import gammainc

from lumiprep.arrays import FloatArray
from lumiprep.errors import InputError, listing

FRISTON_1998 = (
    "Friston KJ, Fletcher P, Josephs O, Holmes A, Rugg MD, Turner R (1998). Event-related fMRI: characterizing "
    "differential responses. NeuroImage 7, 30–40."
)
# Shape and weight of the gamma densities, with a scale of 1 s, that make up the canonical response.
_CANONICAL = ((6.0, 1.0), (16.0, -1 / 6))
BRIEFEST_S = 0.05
"""An event without duration is modelled as this long."""


def event_response(seconds: FloatArray, duration_s: float) -> FloatArray:
    """Return the canonical response convolved with one block, exactly, at any times from its onset."""
    since_start, since_end = (np.clip(seconds, 0, None), np.clip(seconds - max(duration_s, BRIEFEST_S), 0, None))
    return np.sum([w * (gammainc(shape, since_start) - gammainc(shape, since_end)) for shape, w in _CANONICAL], axis=0)


def task_regressors(events: pd.DataFrame, times: FloatArray) -> pd.DataFrame:
    """Return one column a condition, scaled so that an event of its median duration peaks at 1.

    A coefficient is then the peak of the response, in the unit of the data.
    """
    columns = {}
    for name, rows in events.groupby("trial_type"):
        usual = float(rows["duration"].median())
        peak = event_response(np.arange(0, min(usual, 60) + 30, 0.02), usual).max()
        column = np.zeros(times.size)
        for onset, duration in zip(rows["onset"], rows["duration"], strict=True):
            span = slice(*np.searchsorted(times, [onset, onset + duration + 50]))
            column[span] += event_response(times[span] - onset, duration)
        columns[name] = column / peak
    return pd.DataFrame(columns, index=times)


def drift_regressors(times: FloatArray, drift_hz: float) -> pd.DataFrame:
    """Return a constant and the discrete cosines up to ``drift_hz``."""
    count = min(int(2 * times.size * (times[1] - times[0]) * drift_hz), times.size - 1)
    phases = np.pi * (np.arange(times.size) + 0.5) / times.size
    names = ["constant", *(f"drift {order}" for order in range(1, count + 1))]
    return pd.DataFrame(np.cos(np.outer(phases, np.arange(count + 1))), columns=names, index=times)


def check_design(task: pd.DataFrame, nuisance: pd.DataFrame) -> None:
    """Refuse a design in which a condition cannot be told from the other columns."""
    if len(task) < task.shape[1] + nuisance.shape[1] + 10:
        raise InputError(
            None,
            f"{len(task)} samples are too few for {task.shape[1] + nuisance.shape[1]} regressors",
            "Model fewer conditions (events.keep), or set glm.enabled = false.",
        )
    columns = np.hstack([task, nuisance])
    sizes = np.linalg.norm(columns, axis=0)
    _, strengths, directions = np.linalg.svd(columns / np.where(sizes > 0, sizes, 1), full_matrices=False)
    involved = np.abs(directions[strengths < 1e-7 * strengths[0]]).max(axis=0, initial=0) > 1e-3
    if involved[: task.shape[1]].any():
        raise InputError(
            None,
            f"the design is rank-deficient: {listing(np.array([*task, *nuisance])[involved])} cannot be told apart "
            f"(the conditions are {listing(task)})",
            "Leave one out with events.ignore, or merge them with events.rename.",
        )
