"""False positives and power of the first-level GLM on real recordings, against MNE-NIRS and Cedalion.

Calibration fits random fake onsets. Power adds a response at such onsets to half the long pairs, with and
without simulated motion. Every tool gets the same concentrations and the same task regressor.
"""

import argparse
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import _tapping
from benchmarks._support import print_table
from benchmarks._tapping import SHORT_MM
from lumiprep.arrays import FloatArray
from lumiprep.nirs import motion, scalp
from lumiprep.nirs.activation import build_model, fit_pairs
from lumiprep.recording import Concentrations, Recording
from lumiprep.settings.loading import load_settings
from lumiprep.settings.model import Settings
from lumiprep.settings.nirs import ScalpMethod
from lumiprep.simulate.physiology import motion_artifacts
from lumiprep.stats.design import drift_regressors, task_regressors

PEAK_UM = np.array([0.2, -0.07])
ARTIFACTS = 9
PEER_ORDER, PEER_DRIFT_HZ = 20, 0.01
MNE_TOOLS: dict[str, ScalpMethod] = {"MNE-NIRS, mean short pair": "mean", "MNE-NIRS, all short pairs": "all"}
CEDALION = "Cedalion, nearest short pair"


def main(arguments: list[str]) -> dict[str, float]:
    parser = argparse.ArgumentParser(prog="python -m benchmarks detection", description=__doc__)
    parser.add_argument("--null-sets", type=int, default=20, help="sets of onsets a run, for the calibration")
    parser.add_argument("--power-sets", type=int, default=4, help="sets of onsets a run, for the power")
    parser.add_argument("--cedalion-sets", type=int, default=1, help="how many of those Cedalion fits too")
    parser.add_argument("--no-mne", action="store_true")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a setting of lumiprep")
    options = parser.parse_args(arguments)
    settings, runs = load_settings(assignments=options.set), _tapping.densities()
    ratios = calibration(runs, settings, options.null_sets) if options.null_sets else {}
    if options.power_sets:
        ratios |= power(pd.concat(injected_fits(runs, settings, options)))
    return ratios


def calibration(runs: list[Recording], settings: Settings, sets: int) -> dict[str, float]:
    shares = np.zeros((len(runs), sets, 2))
    for (run, density), draw in product(enumerate(runs), range(sets)):
        value, se = lumiprep(_tapping.with_fake_events(density, np.random.default_rng([0, run, draw])), settings)
        shares[run, draw] = (2 * stats.norm.sf(np.abs(value / se)) < 0.05).mean(axis=0)
    # Pairs share their noise, so the error comes from the sets.
    by_set = np.column_stack([shares.reshape(-1, 2), shares.mean(axis=-1).ravel()])
    rows = zip(("HbO", "HbR", "both"), 100 * by_set.mean(axis=0), 100 * stats.sem(by_set), strict=True)
    print_table(["Fake onsets", "p < 0.05 (%)", "Standard error"], list(rows))
    return {"false_positive_rate": shares.mean()}


def lumiprep(density: Recording, settings: Settings) -> FloatArray:
    """Return the value and the standard error as (2, long pair, chromophore), by the steps of the pipeline."""
    own = settings.nirs
    is_automatic = own.motion in ("auto", "compare")
    method = "none" if is_automatic and settings.glm.noise == "ar-irls" else own.motion_method
    if is_automatic or motion.acts_on_concentrations(method, own.correction):
        series = motion.correct(_tapping.concentrations(density), method, own.correction)
    else:
        series = _tapping.concentrations(motion.correct(density, method, own.correction))
    groups = scalp.scalp_regressors(series, scalp.method_for_glm(series, own.regression, SHORT_MM), SHORT_MM)
    table = fit_pairs(series, build_model(series, settings.glm), {"fake": np.ones(1)}, groups)
    long = table["location"].isin(np.array(series.pairs)[series.distances >= SHORT_MM])
    return table.loc[long & (table["measure"] == "beta"), ["value", "se"]].to_numpy().T.reshape(2, -1, 2)


def peer_design(series: Concentrations, regressors: FloatArray) -> pd.DataFrame:
    short = pd.DataFrame(regressors.reshape(-1, series.times.size).T, index=series.times).add_prefix("short ")
    task, drift = task_regressors(series.events, series.times), drift_regressors(series.times, PEER_DRIFT_HZ)
    return pd.concat([task, drift, short], axis=1)


def mne_nirs(series: Concentrations, regression: ScalpMethod) -> FloatArray:
    from mne_nirs.statistics import run_glm

    ((_, regressors),) = scalp.scalp_regressors(series, regression, SHORT_MM)
    long = series.select(series.distances >= SHORT_MM)
    fits = run_glm(long.to_mne(), peer_design(series, regressors), noise_model=f"ar{PEER_ORDER}").data
    chosen = [fits[f"{pair} {signal}"] for pair in long.pairs for signal in ("hbo", "hbr")]
    estimates = [(fit.theta[0].item(), np.sqrt(fit.vcov(column=0)).item()) for fit in chosen]
    return 1e6 * np.transpose(estimates).reshape(2, -1, 2)


def cedalion(cases: list[Concentrations]) -> Iterator[FloatArray]:
    groups = [scalp.scalp_regressors(series, "nearest", SHORT_MM) for series in cases]
    jobs = [
        ("ar_irls", series.data[pairs, signal], peer_design(series, regressors[:, signal]).to_numpy(), PEER_ORDER)
        for series, own in zip(cases, groups, strict=True)
        for pairs, regressors in own
        for signal in range(2)
    ]
    results = iter(_tapping.cedalion(jobs) if jobs else [])
    for series, own in zip(cases, groups, strict=True):
        estimates = np.zeros((2, *series.data.shape[:2]))
        for (pairs, _), signal in product(own, range(2)):
            estimates[:, pairs, signal] = next(results)[0].T
        yield estimates[:, series.distances >= SHORT_MM]


def injected_fits(runs: list[Recording], settings: Settings, options: argparse.Namespace) -> Iterator[pd.DataFrame]:
    """Yield each tool's estimates for each run, set of onsets and kind of motion."""
    waiting = []
    for (run, density), draw, moved in product(enumerate(runs), range(options.power_sets), (False, True)):
        rng = np.random.default_rng([1, run, draw])
        active = _tapping.half_of_the_long(density, rng)
        light = _tapping.inject(_tapping.with_fake_events(density, rng), active, PEAK_UM)
        artifacts = motion_artifacts(rng, active.size, light.times, ARTIFACTS * moved)[0][:, None]
        light = light.with_data(light.data + artifacts * rng.uniform(0.8, 1.2, (active.size, 2, 1)))
        truth = np.outer(active, PEAK_UM)[light.distances >= SHORT_MM]
        keys = {"truth": truth.ravel(), "signal": ["HbO", "HbR"] * len(truth), "moved": moved, "draw": draw}
        yield _rows("lumiprep", lumiprep(light, settings), keys)
        for tool, regression in () if options.no_mne else MNE_TOOLS.items():
            yield _rows(tool, mne_nirs(_tapping.concentrations(light), regression), keys)
        if draw < options.cedalion_sets:
            waiting.append((_tapping.concentrations(light), keys))
    for (_, keys), estimates in zip(waiting, cedalion([series for series, _ in waiting]), strict=True):
        yield _rows(CEDALION, estimates, keys)


def _rows(tool: str, estimates: FloatArray, keys: dict[str, object]) -> pd.DataFrame:
    return pd.DataFrame({"tool": tool, "value": estimates[0].ravel(), "se": estimates[1].ravel(), **keys})


def power(fits: pd.DataFrame) -> dict[str, float]:
    rows, ratios = [], {}
    for moved, of_motion in fits.groupby("moved"):
        suffix, ours = "_with_motion" * moved, of_motion[of_motion["tool"] == "lumiprep"]
        for tool, own in of_motion.groupby("tool", sort=False):
            scores = [_scores(of_signal) for _, of_signal in own.groupby("signal")]
            alike = [_scores(each)[0] for _, each in ours[ours["draw"] <= own["draw"].max()].groupby("signal")]
            areas, amplitudes, false = np.transpose(scores)
            rows.append([tool, "added" if moved else "none", *areas, *alike, *amplitudes, 100 * false.mean()])
            if tool == "lumiprep":
                ratios[f"amplitude{suffix}"] = amplitudes[np.abs(amplitudes - 1).argmax()]
            else:
                name = f"roc_vs_{'cedalion' if tool == CEDALION else 'mne_nirs'}{suffix}"
                ratios[name] = min(ratios.get(name, np.inf), np.mean(alike) / areas.mean())
    areas_named = ["ROC HbO", "ROC HbR", "Ours on these, HbO", "HbR"]
    print_table(["Tool", "Motion", *areas_named, "Amplitude HbO", "HbR", "False (%)"], rows)
    return ratios


def _scores(fits: pd.DataFrame) -> tuple[float, float, float]:
    """Return the ROC area of t, the share of the amplitude that comes back, and the rate of false positives."""
    active, t = fits["truth"] != 0, fits["value"] / fits["se"] * np.sign(fits["truth"].sum())
    area = stats.mannwhitneyu(t[active], t[~active]).statistic / active.sum() / (~active).sum()
    return area, (fits["value"] / fits["truth"])[active].mean(), (2 * stats.norm.sf(t[~active].abs()) < 0.05).mean()
