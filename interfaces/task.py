"""Steps that estimate responses to events from concentrations."""

import numpy as np
import pandas as pd
from scipy import stats

from interfaces.step import Skip, Step
from lumiprep.arrays import FloatArray
from lumiprep.measures import measures_table
from lumiprep.nirs import scalp
from lumiprep.nirs.activation import fit_pairs
from lumiprep.plots.probe import plot_activation
from lumiprep.plots.task import first_conditions, plot_design, plot_responses
from lumiprep.recording import Concentrations
from lumiprep.settings.nirs import ScalpMethod
from lumiprep.settings.task import AverageSettings, GlmSettings
from lumiprep.stats.average import average_window, block_average
from lumiprep.stats.contrasts import UnknownCondition, contrast_weights, named_contrasts
from lumiprep.stats.design import FRISTON_1998, check_design, drift_regressors, task_regressors
from lumiprep.stats.fdr import adjust_fdr
from lumiprep.stats.glm import BARKER_2013

REPORT_ALPHA = 0.05


def average(step: Step, series: Concentrations, settings: AverageSettings, short_mm: float) -> pd.DataFrame:
    tables, windows, counts = [], set(), {}
    for name, events in series.events.groupby("trial_type"):
        window = average_window(events, settings)
        result = block_average(series.data, series.rate_hz, events["onset"].to_numpy(), window, settings.baseline_s)
        counts[name] = 0 if result is None else result.n_blocks
        if counts[name] < len(events):
            step.warn(
                f"{len(events) - counts[name]} of {len(events)} blocks of {name!r} reach outside the recording "
                f"({window[0]:g} to {window[1]:g} s) and are not in the block average."
            )
        if result is not None:
            windows.add(window)
            tables.append(
                measures_table(
                    result.mean,
                    series.pairs,
                    series.signals,
                    condition=name,
                    measure="response",
                    unit="µM",
                    times=result.times,
                    se=result.se,
                    dof=result.n_blocks - 1,
                )
            )
    if not tables:
        raise Skip
    table = pd.concat(tables, ignore_index=True)
    step.write_measures(
        "average", table, "Mean response to each condition, with its error across blocks.", Blocks=counts
    )
    spans = " or ".join(f"{start:g} to {stop:g} s" for start, stop in sorted(windows))
    baseline = "from {:g} to {:g} s".format(*settings.baseline_s) if settings.baseline_s else "before the onset"
    step.methods(f"Blocks were averaged from {spans} around each onset, less their mean {baseline}.")
    short = np.array(series.pairs)[series.distances < short_mm]
    step.figure(
        "Responses",
        "Block averages: all pairs with their mean, then the largest, with their standard error. "
        "Good: HbO rises and HbR falls a few seconds after the onset, in some long pairs but not in all.",
        lambda: plot_responses(first_conditions(table), short),
    )
    return table


def glm(
    step: Step, series: Concentrations, settings: GlmSettings, regression: ScalpMethod, short_mm: float
) -> pd.DataFrame:
    if series.events.empty:
        raise Skip
    task = task_regressors(series.events, series.times)
    nuisance = drift_regressors(series.times, settings.drift_hz)
    check_design(task, nuisance)
    groups = scalp.scalp_regressors(series, regression, short_mm)
    contrasts = run_contrasts(step, list(task), settings)
    table = fit_pairs(series, pd.concat([task, nuisance], axis=1), contrasts, groups, settings.max_ar_s)
    step.write_measures("glm", table, "Peak of the modelled response to each condition and contrast.")
    scalp_phrase = f", and {scalp.PHRASES[regression]}" if groups else ""
    step.methods(
        "A general linear model was fitted to the unfiltered concentrations by autoregressive, iteratively "
        f"reweighted least squares (Barker et al., 2013; order by BIC, up to {settings.max_ar_s:g} s). It held each "
        "condition convolved with the canonical haemodynamic response (Friston et al., 1998), cosine drifts up to "
        f"{settings.drift_hz:g} Hz{scalp_phrase}.",
        BARKER_2013,
        FRISTON_1998,
    )
    step.figure(
        "Design matrix",
        ("Each long pair also gets its scalp regressors. " if groups else "")
        + "Good: one wave for each event, and no two rows alike.",
        lambda: plot_design(task, nuisance),
    )
    step.figure(
        "Activation",
        f"Ringed pairs are significant at a false discovery rate of {REPORT_ALPHA:g}. "
        "Good: neighbouring pairs are red in HbO and blue in HbR.",
        lambda: plot_activation(series.probe, with_tests(first_conditions(table)), REPORT_ALPHA),
    )
    return table


def run_contrasts(step: Step, conditions: list[str], settings: GlmSettings) -> dict[str, FloatArray]:
    """Return the weights of each condition, and of each contrast whose conditions this run has."""
    contrasts = {}
    for name, expression in named_contrasts(settings.contrasts).items():
        try:
            contrasts[name] = contrast_weights(expression, conditions)
        except UnknownCondition as error:
            step.warn(f"{error} It was left out for this run.")
    return contrasts | dict(zip(conditions, np.eye(len(conditions)), strict=True))


def with_tests(table: pd.DataFrame) -> pd.DataFrame:
    """Add t and the p-value adjusted over locations to a measures table."""
    statistic = table["value"] / table["se"]
    table = table.assign(statistic=statistic, p=2 * stats.t.sf(statistic.abs(), table["dof"]))
    return table.assign(p_adjusted=table.groupby(["signal", "condition"])["p"].transform(adjust_fdr))
