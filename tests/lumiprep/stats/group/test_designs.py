"""From factors in the settings to the numbers that are tested, and what is said when that fails."""

import numpy as np
import pytest
from scipy import stats

from lumiprep import InputError, SettingsError
from lumiprep.settings.loading import load_settings
from lumiprep.settings.printing import to_toml
from lumiprep.stats.group import defaults
from lumiprep.stats.group.engine import run_test
from tests.group_support import groups, outcome_of, result, sample_of, study


def test_runs_and_then_sessions_are_averaged_within_subject(rng):
    table = study(rng, 5, session=["1", "2"], run=[1, 2, 3]).iloc[2:-3]
    means = table.groupby(["subject", "session"]).value.mean().groupby("subject").mean()
    row = result(table, "one-sample-t").squeeze()
    assert (row.n, row.value, row.p) == pytest.approx((5, means.mean(), stats.ttest_1samp(means, 0).pvalue))
    assert result(table, "one-sample-t", by="session").set_index("session").n.to_dict() == {"1": 5, "2": 4}


def test_a_change_between_visits_is_compared_between_groups(rng):
    table = study(rng, 11, session=["s1", "s8"]).drop(index=3)
    change = table.pivot(index="subject", columns="session", values="value").eval("s8 - s1").dropna()
    subtract = {"factor": "session", "levels": ["ses-s8", "s1"]}
    outcome = outcome_of(table, "rank-sum", people=groups(5, 5), compare="group", subtract=subtract)
    row = outcome.table.squeeze()
    assert row.p == pytest.approx(stats.mannwhitneyu(change[:"05"], change["06":"10"]).pvalue)
    assert (row.n_first, row.n_second, row.n_missing, row.term) == (4, 5, 1, "a - b")
    assert "group is n/a: sub-11" in outcome.warnings[0] and "sub-02" in outcome.warnings[1]


def test_a_crossover_is_declared_by_a_column_of_the_sessions(rng):
    table = study(rng, 6, session=["1", "2"])
    table["arm"] = np.where((table.session == "1") == (table.subject <= "02"), "on", "off")
    sessions = {(row.subject, row.session): {"arm": row.arm} for row in table.itertuples()}
    settings = {"factors": {"treatment": "arm"}, "rename": {"treatment": {"on": "tpbm", "off": "sham"}}}
    found = result(table, "paired-t", sessions=sessions, settings=settings, compare="treatment", reference="sham")
    peer = stats.ttest_rel(table.value[table.arm == "on"], table.value[table.arm == "off"])
    assert (found.term[0], found.statistic[0]) == ("tpbm - sham", pytest.approx(peer.statistic))


@pytest.mark.parametrize("factor", ["task", "condition"])
def test_periods_that_are_whole_tasks_can_be_compared(rng, factor):
    table = study(rng, 6, task=["a", "b"]).assign(condition=lambda rows: rows.task)
    assert result(table, "paired-t", compare=factor).value[0] == pytest.approx(-np.diff(table.value)[::2].mean())


def test_selecting_and_averaging(rng):
    table = study(rng, 4, location=["A~B", "B~C", "A~C"], measure=["Cp@0.1", "Lp@0.1"], time=[0.0, 1, 2])
    where = {"location": "C", "measure": "Cp@*"}
    row = result(table, "describe", where=where, window_s=[1, 2], average=["location", "time"]).squeeze()
    assert row.value == pytest.approx(table.query("location != 'A~B' and measure < 'D' and time > 0").value.mean())
    assert np.isnan(row.p)


def test_decibels_are_taken_before_the_difference(rng):
    table = study(rng, 3, condition=["on", "off"]).assign(value=[10, 1, 200, 2, 3000, 3], measure="power")
    row = result(table, "paired-t", compare="condition", decibels="power").squeeze()
    assert (row.value, row.unit) == (pytest.approx(20), "dB")


def test_the_sparsities_of_a_metric_are_one_family(rng):
    found = result(study(rng, 6, measure=["Cp@0.1", "Cp@0.2", "Cp@0.3", "Lp@0.1"]), "one-sample-t")
    np.testing.assert_allclose(found.p_adjusted, [*stats.false_discovery_control(found.p[:3]), found.p[3]])


def test_a_constant_has_no_p_value(rng):
    table = study(rng, 7, location=["A", "B"])
    table.loc[table.location == "B", "value"] = 0.1
    assert result(table, "one-sample-t").p.isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("test", "options", "message"),
    [
        ("paired-t", {"compare": "visit"}, "no factor 'visit'. The factors are: location, .*session, task, group"),
        ("paired-t", {"compare": "period", "levels": ["x", "q"]}, "no level 'q'. Its levels are: x, y"),
        ("shapiro", {"where": {"signal": "HbT"}}, "signal has no level 'HbT'. Its levels are: HbO"),
        ("welch-t", {"compare": "group"}, "too few subjects for welch-t.* group a: sub-01, sub-02; group b: sub-03"),
        ("shapiro", {"exclude": "01"}, r"at least 3 .*largest n is 2.* sub-02, sub-03"),
        ("welch-t", {"compare": "condition"}, "needs independent groups"),
        ("paired-t", {"compare": "group"}, "each has only one"),
        ("paired-t", {"compare": "task"}, "only the level t"),
        ("pearson", {"covariates": "group"}, "group of sub-01 is 'a' in participants.tsv, not a number"),
        ("fixed-effects", {"average": "condition"}, "standard error, which is unknown"),
        ("fixed-effects", {}, "and a standard error"),
        ("shapiro", {"window_s": [0, 1]}, "There are no times"),
        ("paired-t", {"compare": "condition", "pool": "period"}, "only one of compare"),
    ],
)
def test_mistakes_are_named_with_what_exists(rng, test, options, message):
    with pytest.raises(InputError, match=message):
        result(study(rng, 3, condition=["x", "y"]), test, people=groups(2, 1), **options)


def test_measures_with_other_names_for_their_locations_are_not_paired_up(rng):
    ours, theirs = study(rng, 5, location=["A", "B"]), study(rng, 5, location=["Fp1", "Fp2"])
    with pytest.raises(InputError, match="share no location: one has A, B, the other Fp1, Fp2"):
        result(ours, "pearson", other=theirs, versus={"analysis": "b"})
    found = result(ours, "pearson", other=theirs.iloc[2:], versus={"analysis": "b", "where": {"location": "Fp2"}})
    peers = [stats.pearsonr(ours.value[start::2], theirs.value[3::2]).statistic for start in (2, 3)]
    assert found.value.tolist() == pytest.approx(peers)


def test_a_later_layer_changes_one_setting_of_a_test(tmp_path):
    (tmp_path / "a.toml").write_text('[group.tests.x]\nanalysis = "glm"\ntest = "paired-t"\ncompare = "session"\n')
    settings = load_settings(file=tmp_path / "a.toml", assignments=["group.tests.x.compare=task"])
    assert (settings.group.tests["x"].compare, settings.group.tests["x"].test) == (("task",), "paired-t")
    (tmp_path / "b.toml").write_text(to_toml(settings))
    assert load_settings(file=tmp_path / "b.toml") == settings
    with pytest.raises(SettingsError, match=r"group\.tests\.x: shapiro compares no factor"):
        load_settings(file=tmp_path / "a.toml", assignments=["group.tests.x.test=shapiro"])


def test_only_signed_measures_are_tested_against_zero(rng):
    sample = sample_of(study(rng, 3, measure=["power", "power_change", "Cp@0.2", "Cp_change@0.2", "fisher_z"]))
    assert {test.test: part.keys.measure.tolist() for part, test in defaults.summaries(sample, "a")} == {
        "one-sample-t": ["power_change", "Cp_change@0.2", "fisher_z"],
        "describe": ["power", "Cp@0.2"],
    }


@pytest.mark.parametrize(
    ("factor", "levels", "terms"),
    [
        ("condition", ["all", "rest", "left", "right"], ["left - rest", "right - rest"]),
        ("condition", ["rest", "pre", "stim"], ["rest - pre", "stim - pre"]),
        ("condition", ["left", "right"], ["left - right"]),
        ("condition", ["a", "b", "c"], None),
        ("session", ["9", "10"], ["10 - 9"]),
        ("session", ["1", "2", "3"], None),
    ],
)
def test_the_obvious_comparisons(rng, factor, levels, terms):
    found = defaults.comparison(sample_of(study(rng, 3, **{factor: levels})), "a", factor, baseline="pre")
    assert (found and run_test(*found).table.term.tolist()) == terms
