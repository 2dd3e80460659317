"""The components that a study's subjects share, and each subject's measures of them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from lumiprep.arrays import FloatArray
from lumiprep.eeg.corrca import corrca, correlation_terms
from lumiprep.eeg.gsvd import gsvd
from lumiprep.eeg.power import power_measures
from lumiprep.eeg.spectra import Spectra, period_spectra
from lumiprep.eeg.study import Stored, Study, Visit
from lumiprep.eeg.trials import Labelled, cut_trials
from lumiprep.measures import KEYS, measures_table
from lumiprep.periods import Period
from lumiprep.settings.eeg import CorrcaSettings, GsvdSettings, PowerSettings
from lumiprep.settings.periods import PeriodSettings

ABBREVIATIONS = {"subjects": "ISC", "trials": "ITC"}


@dataclass(frozen=True)
class Shared:
    components: pd.DataFrame
    """A row for each, with its ``name``."""
    weights: FloatArray
    """(electrode, component): how each is made from the electrodes."""
    patterns: FloatArray
    """(electrode, component): how each appears on the scalp."""
    measures: pd.DataFrame
    """With the further columns subject, session and task."""
    notes: list[str]


def correlated_components(
    study: Study,
    periods: dict[Stored, list[Period]],
    settings: CorrcaSettings,
    power: PowerSettings,
    declared: PeriodSettings,
    seed: int,
    scratch: Path,
) -> Shared | None:
    """Return the components across subjects and across trials, or None if nothing is repeated.

    All tasks, sessions and periods are fitted together, so that their measures are of the same components.
    """
    trials = cut_trials(study, periods, scratch)
    fits, rows, tables, notes = [], [], [], list(trials.notes)
    for across in dict.fromkeys(settings.across):
        blocks, remarks = trials.across_subjects() if across == "subjects" else (trials.across_trials(), [])
        notes += remarks
        if not blocks:
            notes.append(f"No period has two {across}, so there is no {ABBREVIATIONS[across]}.")
            continue
        rng = np.random.default_rng([seed, across == "trials"])
        fit = corrca(
            (block.repeats() for block in blocks), settings.components, settings.shrinkage, settings.surrogates, rng
        )
        names = [f"{ABBREVIATIONS[across]}{number + 1}" for number in range(fit.p.size)]
        fits.append(fit)
        rows.append(pd.DataFrame({"name": names, "across": across, "correlation": fit.correlations, "p": fit.p}))
        tables += [table for block in blocks for table in _correlations(block, fit.weights, names, across)]
    if not fits:
        return None
    components, weights = pd.concat(rows, ignore_index=True), np.hstack([fit.weights for fit in fits])
    tables += component_power(study, lambda _: weights, list(components["name"]), power, declared, "µV²")
    return Shared(
        components, weights, np.hstack([fit.patterns for fit in fits]), pd.concat(tables, ignore_index=True), notes
    )


def _correlations(block: Labelled, weights: FloatArray, names: list[str], across: str) -> Iterator[pd.DataFrame]:
    between, within = correlation_terms(block.repeats(), weights)
    if across == "trials":
        between, within = between.sum(axis=0, keepdims=True), within.sum(axis=0, keepdims=True)
    for visit, above, below in zip(block.visits, between, within, strict=True):
        if (below > 0).all():
            measure = ABBREVIATIONS[across].lower()
            table = measures_table(
                (above / below)[:, None], names, ["EEG"], condition=block.period, measure=measure, unit="r"
            )
            yield table.assign(subject=visit[0], session=visit[1], task=block.task)


def networks(study: Study, settings: GsvdSettings, power: PowerSettings, declared: PeriodSettings) -> Shared:
    """Return the gSVD networks of all recordings: of their declared periods, or else of the whole of each.

    The fit z-scores each period. The power does not, which would remove the very changes between periods that it
    is to show: there, one scale serves all of a visit.
    """
    variances: dict[Visit, list[FloatArray]] = defaultdict(list)

    def pieces() -> Iterator[FloatArray]:
        for recording in study.recordings:
            data, good = study.read(recording)
            periods = study.segments[recording].periods
            variances[recording.visit].append(data[:, good if good.any() else ~good].var(axis=1))
            for period in [period for period in periods if period.name in declared.spans] or periods[-1:]:
                if (mask := period.mask(good.size, study.rate_hz) & good).sum() > 1:
                    yield data[:, mask]

    found = gsvd(pieces(), settings.min_singular, settings.max_components)
    scales = {visit: np.sqrt(np.mean(own, axis=0)).clip(1e-12)[:, None] for visit, own in variances.items()}
    count, singular = found.vectors.shape[1], found.singular_values
    names = [f"N{number + 1:02d}" for number in range(count)]
    components = {
        "name": names,
        "singular_value": singular[:count],
        "variance_percent": 100 * singular[:count] ** 2 / (singular**2).sum(),
    }
    tables = component_power(study, lambda visit: found.vectors / scales[visit], names, power, declared, "z²")
    # A source explains potentials, not z-scores.
    patterns = found.vectors * np.mean([scale / scale.mean() for scale in scales.values()], axis=0)
    patterns /= np.sqrt((patterns**2).mean(axis=0))
    return Shared(pd.DataFrame(components), found.vectors, patterns, pd.concat(tables, ignore_index=True), [])


def component_power(
    study: Study,
    weights: Callable[[Visit], FloatArray],
    names: Sequence[str],
    settings: PowerSettings,
    declared: PeriodSettings,
    unit: str,
) -> list[pd.DataFrame]:
    """Return the components' band power for each visit and task, as the mean of its runs."""
    visits = defaultdict(list)
    for recording in study.recordings:
        visits[recording.visit].append(recording)
    tables = []
    for visit, recordings in visits.items():
        spectra: dict[Stored, Spectra] = {}
        for recording in recordings:
            data, good = study.read(recording)
            periods = study.segments[recording].periods
            series = weights(visit).T @ data
            spectra[recording] = period_spectra(series, names, study.rate_hz, study.top_hz, good, periods, settings)
        holders = [recording for recording in recordings if recording.task == declared.baseline_task]
        runs = defaultdict(list)
        for recording, own in spectra.items():
            # As at the participant level: the baseline's recording that shares the most entities.
            entities = set(recording.stem.split("_"))
            holder = max(holders, key=lambda other: len(entities & set(other.stem.split("_"))), default=recording)
            if own.density:
                baseline = study.segments[recording].baseline
                runs[recording.task].append(power_measures(own, settings.bands, baseline, spectra[holder], unit))
        for task, parts in runs.items():
            table = parts[0]
            if len(parts) > 1:
                table = pd.concat(parts).groupby([*KEYS, "unit"], dropna=False, sort=False, as_index=False).mean()
            tables.append(table.assign(subject=visit[0], session=visit[1], task=task))
    return tables
