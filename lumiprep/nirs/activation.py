"""The general linear model of a whole recording."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lumiprep.arrays import FloatArray, IntArray
from lumiprep.measures import measures_table
from lumiprep.recording import Concentrations
from lumiprep.stats.glm import ar_irls


def fit_pairs(
    concentrations: Concentrations,
    design: pd.DataFrame,
    contrasts: Mapping[str, FloatArray],
    scalp: list[tuple[IntArray, FloatArray]],
    max_ar_s: float,
) -> pd.DataFrame:
    """Return the measures table of the contrasts, which weigh the design's first columns.

    With ``scalp`` from `scalp_regressors`, only the long pairs are fitted, each with its scalp regressors.
    """
    n_pairs, n_signals, n_samples = concentrations.data.shape
    groups = scalp or [(np.arange(n_pairs), np.empty((0, n_signals, n_samples)))]
    estimates = np.full((len(contrasts), 3, n_pairs, n_signals), np.nan)
    max_order = max(1, round(max_ar_s * concentrations.rate_hz))
    for pairs, regressors in groups:
        columns = np.hstack([design, regressors.reshape(-1, n_samples).T])
        for pair in pairs:
            for signal in range(n_signals):
                fit = ar_irls(concentrations.data[pair, signal], columns, max_order)
                estimates[:, :, pair, signal] = [(*fit.contrast(weights), fit.dof) for weights in contrasts.values()]
    fitted = np.sort(np.concatenate([pairs for pairs, _ in groups]))
    names = [concentrations.probe.pairs[pair] for pair in fitted]
    tables = [
        measures_table(value, names, concentrations.signals, condition=name, measure="beta", unit="µM", se=se, dof=dof)
        for name, (value, se, dof) in zip(contrasts, estimates[:, :, fitted], strict=True)
    ]
    return pd.concat(tables, ignore_index=True)
