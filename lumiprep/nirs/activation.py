"""The general linear model of a whole recording."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lumiprep.arrays import BoolArray, FloatArray, IntArray
from lumiprep.errors import InputError, listing
from lumiprep.measures import measures_table
from lumiprep.nirs.auxiliary import aux_regressors
from lumiprep.nirs.censoring import Censoring
from lumiprep.recording import Concentrations, Series
from lumiprep.settings.task import GlmSettings
from lumiprep.stats import design
from lumiprep.stats.fir import Bins, fir_bins, fir_estimates, fir_regressors
from lumiprep.stats.glm import Fit, Noise, fit_series
from lumiprep.threads import batches, map_threads

PAIRS_AT_ONCE = 128
ScalpGroups = list[tuple[IntArray, FloatArray]]


@dataclass(frozen=True)
class Model:
    """What is fitted to every pair."""

    task: pd.DataFrame
    nuisance: pd.DataFrame
    conditions: list[str]
    """What contrasts can weigh: one for each task column, or in a FIR model for each set of bins."""
    noise: Noise
    keep: BoolArray
    bins: Bins | None
    notes: list[str]


def build_model(
    series: Series,
    settings: GlmSettings,
    regressors: Mapping[str, FloatArray] | None = None,
    censoring: Censoring | None = None,
) -> Model:
    """Return the model of the events and of further task ``regressors``, which have one value a sample."""
    times, bins = series.times, None
    events, notes = design.modulated_events(series.events, settings.modulators if len(series.events) else ())
    conditions = sorted(set(events["trial_type"]))
    if settings.hrf != "fir":
        task = design.modulated_regressors(events, times, settings.hrf)
    elif regressors:
        raise InputError(None, f"a FIR model cannot hold {listing(regressors)}", 'Set glm.hrf = "canonical".')
    else:
        bins = fir_bins(events, series.rate_hz, settings.fir)
        task = fir_regressors(events, times, bins)
    for name, values in (regressors or {}).items():
        if name in conditions or not np.isfinite(values).all():
            raise InputError(
                None, f"the regressor {name!r} has gaps, or the name of a condition", "Check it, or use events.rename."
            )
        task[name] = values
        conditions.append(name)
    aux, aux_notes = aux_regressors(series, settings.aux)
    nuisance = pd.concat([design.drift_regressors(times, settings.drift_hz), aux], axis=1)
    keep = np.ones(times.size, dtype=bool)
    if censoring is not None and censoring.way == "regressors":
        nuisance = pd.concat([nuisance, design.frame_regressors(times, censoring.censored)], axis=1)
    elif censoring is not None:
        keep = ~censoring.censored
    design.check_design(task[keep], nuisance[keep], conditions)
    return Model(task, nuisance, conditions, noise_model(settings, series.rate_hz), keep, bins, notes + aux_notes)


def noise_model(settings: GlmSettings, rate_hz: float) -> Noise:
    if settings.noise == "ols":
        return Noise()
    order = settings.ar_order if isinstance(settings.ar_order, int) else max(1, round(settings.max_ar_s * rate_hz))
    return Noise(order, by_bic=settings.ar_order == "bic", robust=settings.noise == "ar-irls")


def fit_pairs(
    series: Concentrations, model: Model, contrasts: Mapping[str, FloatArray], scalp: ScalpGroups, threads: int = 1
) -> pd.DataFrame:
    """Return the measures table of the contrasts: ``beta``, and from a FIR model also ``response`` over time.

    With ``scalp`` from `scalp_regressors`, only the long pairs are fitted, each with its scalp regressors.
    """
    weights, bins = np.array(list(contrasts.values())), model.bins
    shape = series.data.shape[:2]
    value, se = np.full((2, len(weights), *shape, 1 if bins is None else bins.times.size + 1), np.nan)
    dof = np.full(shape, np.nan)

    def estimate_group(group: tuple[IntArray, FloatArray]) -> None:
        for pair, signal, fit in _fits(series, model, *group):
            dof[pair, signal] = fit.dof
            if bins is None:
                value[:, pair, signal, 0], se[:, pair, signal, 0] = np.transpose([fit.contrast(row) for row in weights])
            else:
                value[:, pair, signal], se[:, pair, signal] = fir_estimates(fit, bins, weights)

    groups = scalp or [(np.arange(shape[0]), series.data[:0])]
    work = [(pairs[part], regressors) for pairs, regressors in groups for part in batches(len(pairs), PAIRS_AT_ONCE)]
    map_threads(estimate_group, work, threads)
    fitted = np.isfinite(dof[:, 0])
    labels, dof = (np.array(series.pairs)[fitted].tolist(), series.signals), dof[fitted]
    tables = []
    for name, values, errors in zip(contrasts, value[:, fitted], se[:, fitted], strict=True):
        parts: list[tuple[Any, ...]] = [("beta", None, values[..., -1], errors[..., -1], dof)]
        if bins is not None:
            parts.append(("response", bins.times, values[..., :-1], errors[..., :-1], dof[..., None]))
        tables += [
            measures_table(estimate, *labels, condition=name, measure=measure, unit="µM", times=times, se=error, dof=n)
            for measure, times, estimate, error, n in parts
        ]
    return pd.concat(tables, ignore_index=True)


def _fits(series: Concentrations, model: Model, pairs: IntArray, scalp: FloatArray) -> Iterator[tuple[int, int, Fit]]:
    _, n_signals, n_samples = series.data.shape
    columns = np.hstack([model.task, model.nuisance, scalp.reshape(-1, n_samples).T])
    if model.keep.sum() < columns.shape[1] + 10:
        raise InputError(
            None,
            f"{model.keep.sum()} samples are too few for {columns.shape[1]} regressors with the scalp's",
            'Set nirs.regression = "mean".',
        )
    fits = fit_series(series.data[pairs].reshape(-1, n_samples), columns, model.noise, model.keep)
    for index, fit in enumerate(fits):
        yield int(pairs[index // n_signals]), index % n_signals, fit
