import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import welch

from lumiprep import InputError
from lumiprep.eeg import cleaning, decisions, quality
from lumiprep.eeg.filtering import choose_filters
from lumiprep.eeg.montage import make_raw, positions_mm
from lumiprep.eeg.reading import Eeg, read_eeg
from lumiprep.events import no_events
from lumiprep.io.bids import Source
from lumiprep.io.table_writer import write_table
from lumiprep.settings.eeg import EegFilter, EegInput, EegSettings, RejectSettings
from lumiprep.simulate.eeg import CAPS, PLACES, Dipole, blink_pattern, blink_train, oscillation, record
from tests.support import public_data

RATE, SAMPLES = 128.0, 128 * 60
NO_ICA = EegSettings(ica={"method": None})


def simulated(seed=0, cap=32, **options):
    rng = np.random.default_rng(seed)
    alpha = Dipole(PLACES["occipital"], 14 * oscillation(rng, (9, 11), SAMPLES, RATE))
    return record(rng, CAPS[cap], SAMPLES, RATE, [alpha], **options).raw


def clean(raw, settings=NO_ICA, edits=None, **known):
    return cleaning.clean(Eeg(raw, raw.info["sfreq"], no_events(), {}, **{"line_hz": 50.0} | known), settings, 0, edits)


def changed(raw, microvolts=0, xyz=None):
    xyz = positions_mm(raw) if xyz is None else xyz
    return make_raw(raw.get_data() * 1e6 + microvolts, raw.ch_names, raw.info["sfreq"], xyz)


def blink_and_alpha_left(raw, seed):
    """Plant blinks. Returns the share of their power, and of occipital alpha, that the cleaning leaves."""
    rate = raw.info["sfreq"]
    series, _ = blink_train(np.random.default_rng(seed), raw.n_times, rate, 15)
    blinking = changed(raw, np.outer(blink_pattern(raw.ch_names), series))
    without, unrepaired, cleaned = (
        clean(own, settings).raw for own, settings in ((raw, NO_ICA), (blinking, NO_ICA), (blinking, EegSettings()))
    )
    planted = unrepaired.get_data() - without.get_data()
    course = planted[raw.ch_names.index("Fp1")]
    # What still follows the blinks' time course, at any electrode. Rejected stretches count too.
    left = ((cleaned.get_data() @ course) ** 2).sum() / ((planted @ course) ** 2).sum()

    def alpha(own):
        frequencies, density = welch(own.get_data(["O1", "Oz", "O2"]), rate, nperseg=int(2 * rate))
        return density[:, (frequencies >= 8) & (frequencies <= 13)].sum()

    return left, alpha(cleaned) / alpha(without)


@pytest.mark.parametrize(("seed", "cap"), [(0, 32), (1, 64)])
def test_blinks_go_and_alpha_stays(seed, cap):
    blinks, alpha = blink_and_alpha_left(simulated(seed, cap, blinks_per_minute=0), seed)
    assert blinks < 0.1
    assert 0.9 < alpha < 1.1


def test_blinks_planted_in_a_real_recording_go():
    path = public_data("eeg-eyes") / "sub-002" / "eeg" / "sub-002_task-eyesclosed_eeg.edf"
    blinks, alpha = blink_and_alpha_left(read_eeg(Source(path.parents[2], path), EegInput()).raw, 0)
    assert blinks < 0.1
    assert 0.9 < alpha < 1.1


def test_faulty_electrodes_are_found_and_interpolated():
    options = {"blinks_per_minute": 0, "cap": 64}
    result, truth = clean(simulated(flat=["C3"], noisy=["P4"], **options)), clean(simulated(**options))
    bad = result.channels.query("status == 'bad'")
    assert dict(zip(bad["name"], bad["status_description"], strict=True)) == {
        "C3": "flat",
        "P4": "amplitude far above the others",
    }
    for name in bad["name"]:
        assert np.corrcoef(result.raw.get_data(name), truth.raw.get_data(name))[0, 1] > 0.8
    assert (truth.channels["status"] == "good").all()


def test_an_electrode_of_plain_noise_is_found(rng):
    raw = simulated()
    raw[5, :] = 1e-5 * rng.standard_normal(SAMPLES)
    assert clean(raw).channels["status_description"].dropna().to_dict() == {5: "unlike every other electrode"}


def test_a_loose_electrode_that_passes_each_limit_alone_is_found(rng):
    raw = simulated(cap=64, blinks_per_minute=0)
    raw[9, :] = 2 * raw.get_data()[9] + 2.5e-5 * oscillation(rng, (1, 20), SAMPLES, RATE)
    (row,) = clean(raw).channels.query("status == 'bad'").itertuples()
    assert (row.name, row.amplitude_z < 5, row.correlation > 0.4) == ("Cz", True, True)


def test_the_flat_reference_electrode_is_recovered():
    raw = simulated()
    result = clean(changed(raw, -1e6 * raw.get_data("Cz")), recorded_reference="Cz")
    np.testing.assert_allclose(result.raw.get_data(), clean(raw).raw.get_data(), atol=1e-12)


def test_coinciding_and_unplaced_electrodes_do_not_stop_the_cleaning():
    raw = simulated(flat=["C3", "T8"])
    xyz = positions_mm(raw)
    xyz[raw.ch_names.index("Pz")] = xyz[raw.ch_names.index("Cz")]
    xyz[[raw.ch_names.index(name) for name in ("Fp1", "T8")]] = np.nan
    result = clean(changed(raw, xyz=xyz), EegSettings())
    assert set(raw.ch_names) - set(result.raw.ch_names) == {"T8"}
    assert np.abs(result.raw.get_data("Fp1")).max() < 0.4 * np.abs(raw.get_data("Fp1")).max()


def test_a_headband_keeps_its_reference_and_loses_its_blinks_by_amplitude():
    eeg = record(np.random.default_rng(0), CAPS[2], SAMPLES, RATE)
    result = clean(eeg.raw, EegSettings(reject={"max_uv": 50, "window_s": 2}))
    good = quality.good_samples(result.raw)
    assert (result.reference, len(result.components)) == (cleaning.AS_RECORDED, 0)
    assert not good[((eeg.blinks["onset"] + 0.1) * RATE).astype(int)].any()
    assert good.mean() > 0.5


def test_a_named_reference_is_used_or_explained():
    result = clean(simulated(), NO_ICA.model_copy(update={"reference": ("t7", "T8")}))
    np.testing.assert_allclose(result.raw.get_data(["T7", "T8"]).sum(axis=0), 0, atol=1e-15)
    with pytest.raises(InputError, match="reference M1"):
        clean(simulated(), NO_ICA.model_copy(update={"reference": ("M1",)}))


def test_a_recording_without_signal_is_explained():
    with pytest.raises(InputError, match=r"every electrode is bad \(flat\)"):
        clean(simulated(cap=2, flat=CAPS[2]))


def test_jolts_and_dropouts_are_rejected():
    raw = simulated(blinks_per_minute=0)
    raw[2, 1330:1350] = 6e-4
    raw[:, 3840:4096] = 0
    notes = clean(raw).raw.annotations
    assert [*zip(notes.onset, notes.duration, notes.description, strict=True)] == [
        (10, 1, "BAD_amplitude"),
        (30, 2, "BAD_flat"),
    ]


def test_the_dropouts_of_an_electrode_that_is_marked_bad_cost_no_time():
    raw = simulated(blinks_per_minute=0)
    raw[raw.ch_names.index("T7"), 3840:4480] = 0
    assert (~quality.good_samples(clean(raw).raw)).sum() == 640
    assert quality.good_samples(clean(raw, edits=decisions.Edits(channels={"T7": True})).raw).all()


def test_a_drift_is_rejected_only_without_detrending():
    ramp = np.linspace(0, 1500, 640)[None]
    assert not quality.find_large(ramp, RATE, RejectSettings(max_uv=100)).any()
    assert quality.find_large(ramp, RATE, RejectSettings(max_uv=100, detrend=False)).all()


def test_outliers_can_be_zeroed():
    raw = simulated(cap=2)
    plain = clean(raw).raw.get_data()
    zeroed = clean(raw, EegSettings(reject={"zero_beyond_sd": 4})).raw.get_data()
    far = np.abs(plain - plain.mean(axis=1, keepdims=True)) > 4 * plain.std(axis=1, keepdims=True)
    assert far.any()
    np.testing.assert_array_equal(zeroed, plain * ~far)


@pytest.mark.parametrize(
    ("rate", "planted", "stated", "high", "notches", "note"),
    [
        (250, 60, 60, 100, (60, 120), None),
        (250, 50, None, 100, (50, 100), "A peak at 50 Hz"),
        (160, None, None, 72, (), "no peak"),
        (160, 60, 50, 72, (50,), "peak at 60 Hz, which was not notched"),
        (100, None, 50, 45, (), None),
    ],
)
def test_filters_follow_the_rate_and_the_line(rng, rate, planted, stated, high, notches, note):
    data = record(rng, CAPS[2], 30 * rate, rate, line_hz=planted).raw.get_data() * 1e6
    filters, notes = choose_filters(data, rate, stated, EegFilter())
    assert (filters.high_hz, filters.notches_hz) == (high, notches)
    assert note in notes[0] if note else not notes
    filtered = filters.apply(data, rate)
    if planted in notches:
        before, after = (welch(own, rate, nperseg=2 * rate)[1][:, 2 * planted] for own in (data, filtered))
        assert (after < 0.02 * before).all()


@pytest.fixture(scope="module")
def first_run():
    raw = simulated()
    raw[2, 1330:1350] = 9e-4
    return raw, clean(raw, EegSettings())


def edit(folder, first_run, table):
    path = folder / "decisions.tsv"
    write_table(path, table)
    path.with_suffix(".json").write_text(
        json.dumps(decisions.as_written(first_run[1].decisions, first_run[1].patterns))
    )
    return decisions.read_edits(path, first_run[0].ch_names, 60)


def test_edits_are_followed_although_they_change_the_components(tmp_path, first_run):
    raw, first = first_run
    table = first.decisions.copy()
    assert edit(tmp_path, first_run, table).count == 0
    blink = first.components.query("bad")["name"].item()
    table.loc[table["name"] == "C3", "status"] = "bad"
    table.loc[(table["kind"] == "stretch") | (table["name"] == blink), "status"] = "good"
    added = pd.DataFrame([{"kind": "Stretch", "status": "Bad", "onset": 40, "duration": 2.5}])
    # The table may call a component by a number that the new decomposition gives to another.
    swap = {blink: "IC15", "IC15": blink}
    renamed = (raw, replace(first, patterns=first.patterns.rename(columns=swap)))
    second = clean(
        raw,
        EegSettings(reject={"max_uv": 300}),
        edit(tmp_path, renamed, pd.concat([table.replace({"name": swap}), added])),
    )
    assert second.channels.query("status == 'bad'")["name"].tolist() == ["C3"]
    assert second.raw.get_data("Fp1").var() > 3 * first.raw.get_data("Fp1").var()
    assert np.flatnonzero(~quality.good_samples(second.raw)).tolist() == list(range(5120, 5440))
    assert not second.notes


def test_a_stretch_that_was_copied_to_another_time_is_an_edit(tmp_path, first_run):
    table = first_run[1].decisions
    copied = table.query("kind == 'stretch'").assign(onset=40)
    edits = edit(tmp_path, first_run, pd.concat([table.assign(onset=table["onset"] + 0.004), copied]))
    assert edits.stretches == ((40, 1, True),)


def test_a_component_may_be_named_by_its_number(tmp_path, first_run):
    table = pd.DataFrame({"kind": "component", "name": ["ic 3", "12"], "status": "bad"})
    edits = edit(tmp_path, first_run, table.reindex(columns=list(decisions.DESCRIPTIONS)))
    assert edits.components == {"IC03": True, "IC12": True}


def test_a_table_saved_by_a_spreadsheet_is_read(tmp_path):
    rows = ["kind;name;status;automatic;onset;duration", "Channel;c3;BAD;good;;", "stretch;;bad;;1,5;2", ";;;;;"]
    (path := tmp_path / "decisions.tsv").write_text("\r\n".join(rows), encoding="utf-16")
    edits = decisions.read_edits(path, CAPS[19], 60)
    assert (edits.channels, edits.stretches) == ({"C3": True}, ((1.5, 2, True),))


def test_an_edit_of_a_vanished_component_is_reported(tmp_path, first_run):
    table = first_run[1].decisions.copy()
    table.loc[table["name"] == "IC05", "status"] = "bad"
    assert "not followed for IC05" in clean(first_run[0], NO_ICA, edit(tmp_path, first_run, table)).notes[0]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"kind": "channel", "name": "C33", "status": "bad"}, "line 2 names no electrode.*Did you mean C3"),
        ({"kind": "channel", "name": "C3", "status": "bda"}, "status in line 2 is 'bda'"),
        ({"kind": "stretch", "onset": 700, "duration": 1, "status": "bad"}, "outside the recording"),
        ({"kind": "stretch", "onset": 7, "status": "bad"}, "is empty"),
    ],
)
def test_mistakes_in_the_table_are_explained(tmp_path, first_run, row, message):
    with pytest.raises(InputError, match=message):
        edit(tmp_path, first_run, pd.DataFrame([row], columns=list(decisions.DESCRIPTIONS)))
