from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from lumiprep.eeg import shared
from lumiprep.eeg.brainvision import required_metadata, write_brainvision
from lumiprep.eeg.corrca import corrca, correlation_terms
from lumiprep.eeg.gsvd import gsvd
from lumiprep.eeg.montage import positions_mm
from lumiprep.eeg.study import Stored, reconcile
from lumiprep.eeg.trials import chosen_periods
from lumiprep.io.atomic import write_json
from lumiprep.io.table_writer import write_table
from lumiprep.settings.eeg import CorrcaSettings, GsvdSettings, PowerSettings
from lumiprep.settings.periods import PeriodSettings
from lumiprep.simulate.eeg import CAPS, PLACES, Dipole, during, oscillation, record, scalp_pattern
from lumiprep.simulate.physiology import slow_noise


def demeaned(data):
    return data - data.mean(axis=-1, keepdims=True)


def cross(a, b):
    return np.cov(a, b)[: len(a), len(a) :]


@pytest.fixture
def subjects(rng):
    """(subject, electrode, trial, time), with two shared sources."""
    common = np.einsum("es,snt->ent", rng.standard_normal((6, 2)), rng.standard_normal((2, 4, 50)))
    return demeaned(common + rng.standard_normal((5, 6, 4, 50)) * rng.uniform(0.5, 2, (5, 6, 1, 1)))


@pytest.mark.parametrize("shrinkage", [0, 0.3])
@pytest.mark.parametrize("across", ["subjects", "trials"])
def test_corrca_equals_the_equations(subjects, rng, shrinkage, across):
    """Truong 2022, Eq. 2.1–2.4, 2.8 and 2.10, pair by pair."""
    repeats = subjects if across == "subjects" else subjects.transpose(2, 1, 0, 3)
    joined = [np.hstack(list(repeat.transpose(1, 0, 2))) for repeat in repeats]
    between = np.mean([cross(a, b) for a, b in permutations(joined, 2)], axis=0)
    within = np.mean([np.cov(a) for a in joined], axis=0)
    shrunk = (1 - shrinkage) * within + shrinkage * np.trace(within) / 6 * np.eye(6)
    eigenvalues, vectors = linalg.eig(linalg.inv(shrunk) @ between)
    weights = vectors.real[:, np.argsort(-eigenvalues.real)[:3]]
    forward = within @ weights @ linalg.inv(weights.T @ within @ weights)

    blocks = [subjects] if across == "subjects" else [own.transpose(1, 0, 2)[:, :, None] for own in subjects]
    ours = corrca(blocks, 3, shrinkage, 0, rng)
    scale = ours.weights[0] / weights[0]
    np.testing.assert_allclose(ours.weights, weights * scale, rtol=1e-8)
    np.testing.assert_allclose(ours.patterns, forward / scale, rtol=1e-8)
    np.testing.assert_allclose(ours.correlations, [w @ between @ w / (w @ within @ w) for w in weights.T])


def test_each_subjects_correlation_equals_the_equations(subjects, rng):
    """Eq. 2.5–2.7."""
    weights, expected = rng.standard_normal((6, 3)), []
    for m, own in enumerate(subjects):
        pairs = [(own[:, n], other[:, n]) for other in np.delete(subjects, m, axis=0) for n in range(4)]
        between = np.mean([cross(a, b) + cross(b, a) for a, b in pairs], axis=0)
        within = np.mean([np.cov(a) + np.cov(b) for a, b in pairs], axis=0)
        expected.append([w @ between @ w / (w @ within @ w) for w in weights.T])
    np.testing.assert_allclose(np.divide(*correlation_terms(subjects, weights)), expected)


def test_rejected_samples_do_not_lower_a_correlation(subjects):
    same = np.repeat(subjects[:1], 4, axis=0)
    same[0, :, :2], same[1, :, :, 20:] = 0, 0
    np.testing.assert_allclose(np.divide(*correlation_terms(same, np.eye(6))), 1)


def test_independent_subjects_are_significant_no_more_often_than_chance(rng):
    def p_value():
        series = slow_noise(rng, (5, 6, 4, 128), 128, 0.05) * np.array([1, 3, 1, 1])[:, None]
        return corrca([demeaned(series)], 1, 0.1, 39, rng).p[0]

    p = np.array([p_value() for _ in range(300)])
    assert stats.binomtest(int((p <= 0.05).sum()), p.size, 0.05, "greater").pvalue > 0.01
    assert 0.4 < p.mean() < 0.6


def test_gsvd_equals_the_svd_of_the_concatenated_data(rng):
    mixing = rng.standard_normal((8, 8)) * 0.5 ** np.arange(8)
    pieces = [rng.uniform(1, 9) * mixing @ rng.standard_normal((8, length)) + 5 for length in (300, 500, 200)]
    _, singular, right = np.linalg.svd(np.hstack([stats.zscore(piece, axis=1) for piece in pieces]).T, False)
    ours, kept = gsvd(iter(pieces), 0.1), (singular > 0.1 * singular[0]).sum()
    assert 1 < kept < 8
    np.testing.assert_allclose(ours.singular_values, singular)
    np.testing.assert_allclose(np.abs(right[:kept] @ ours.vectors), np.eye(kept), atol=1e-9)


def store(folder, stem, raw, events):
    start = folder / f"{stem}_desc-preproc"
    paths = [start.with_name(f"{start.name}_{end}") for end in ("eeg.vhdr", "channels.tsv", "events.tsv", "eeg.json")]
    write_brainvision(paths[0], raw, events)
    write_table(paths[1], pd.DataFrame(positions_mm(raw), columns=list("xyz")).assign(name=raw.ch_names))
    write_table(paths[2], events)
    write_json(paths[3], required_metadata(raw, "a", "average", None) | {"PassBand": [0, 0.45 * raw.info["sfreq"]]})
    return Stored(*paths[:3])


def mixed_study(folder, shared_uv):
    """Subjects differ in their electrodes and the order of them, and in their rate and trials."""
    recordings, layouts = (
        [],
        [(CAPS[32], 128, 10), (CAPS[64][::-1], 200, 10), (CAPS[32][1:], 250, 8), (CAPS[32], 128, 9)],
    )
    for number, (cap, rate, trials) in enumerate([*layouts, *layouts[:2], (CAPS[2], 128, 10), (CAPS[32], 128, 2)]):
        rng, times = np.random.default_rng(number), np.arange(70 * rate) / rate
        onsets = 1 + number / 4 + 6 * np.arange(trials)
        events = pd.DataFrame({"onset": onsets, "duration": 4 + number / 10, "trial_type": "clip"})
        lags = np.subtract.outer(times, onsets)
        course = (np.sin(2 * np.pi * (2 * lags + 0.5 * lags**2)) * ((lags >= 0) & (lags < 4))).sum(axis=1)
        alpha = 25 * (1 - 0.5 * during(events, times.size, rate)) * oscillation(rng, (9, 11), times.size, rate)
        dipoles = [Dipole(PLACES["parietal"], shared_uv * course), Dipole(PLACES["occipital"], alpha)]
        raw = record(rng, cap, times.size, rate, dipoles, blinks_per_minute=0, line_hz=None).raw
        recordings.append(store(folder, f"sub-{number}_task-a", raw, events))
    return reconcile(recordings, PeriodSettings())


def correlated(study, folder):
    settings = CorrcaSettings(surrogates=99)
    periods = chosen_periods(study, settings, [])
    return shared.correlated_components(study, periods, settings, PowerSettings(), PeriodSettings(), 0, folder)


def likeness(study, pattern, place):
    return abs(np.corrcoef(pattern, scalp_pattern(study.electrodes, PLACES[place]))[0, 1])


def test_a_shared_source_is_recovered_from_unlike_recordings(tmp_path):
    study = mixed_study(tmp_path, 10)
    found = correlated(study, tmp_path)
    assert found.components.query("p < 0.05")["name"].tolist() == ["ISC1", "ITC1"]
    assert min(likeness(study, found.patterns[:, index], "parietal") for index in (0, 3)) > 0.95
    isc = found.measures.query("measure == 'isc' and location == 'ISC1'")
    assert (isc["subject"].tolist(), isc["value"].min() > 0.3) == (list("012345"), True)
    told = " ".join(study.notes + found.notes)
    for phrase in (
        "electrodes: sub-6_task-a",
        "Only the 31 electrodes",
        "128, 200, 250 Hz",
        "first 8 of each",
        "first 4 s",
        "sub-7 had no ISC",
    ):
        assert phrase in told


def test_nothing_is_shared_where_nothing_was_planted_but_a_network_shows_its_change(tmp_path):
    study = mixed_study(tmp_path, 0)
    assert correlated(study, tmp_path).components["p"].min() > 0.05
    found = shared.networks(study, GsvdSettings(), PowerSettings(), PeriodSettings())
    best = np.argmax([likeness(study, pattern, "occipital") for pattern in found.patterns.T])
    rows = found.measures.query(f"location == 'N{best + 1:02d}' and measure == 'power_change'")
    changes = rows.groupby("signal")["value"].mean()
    assert -6.5 < changes["alpha"] < -3
    assert abs(changes["beta"]) < 0.5


def test_component_power_takes_its_baseline_from_another_task(tmp_path, rng):
    declared = PeriodSettings(spans={"before": {"task": "rest"}}, baseline="before")
    raw = record(rng, CAPS[19], 1280, 128.0).raw
    none = pd.DataFrame(columns=["onset", "duration", "trial_type"])
    recordings = [
        store(tmp_path, f"sub-1_ses-{visit}_task-{task}", raw.copy().apply_function(lambda x, by=by: by * x), none)
        for visit, task, by in (("1", "rest", 1), ("1", "work", 2), ("2", "rest", 2), ("2", "work", 6))
    ]
    measures = shared.networks(reconcile(recordings, declared), GsvdSettings(), PowerSettings(), declared).measures
    ratios = measures.query("measure == 'power_ratio'").groupby(["session", "task"])["value"].mean()
    assert ratios.to_dict() == {("1", "work"): pytest.approx(4), ("2", "work"): pytest.approx(9)}
