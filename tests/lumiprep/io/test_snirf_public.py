"""Files from real writers."""

import mne
import numpy as np
import pandas as pd
import pytest

from lumiprep import Concentrations, InputError, InputWarning, read_snirf
from tests.support import public_data

QUIRKS = """columns-shuffled data-transposed length-in-cm length-in-m measurement-lists one-source-squeezed
positions-2d-only strings-fixed-length time-as-float32 time-as-start-and-step time-in-ms time-starts-at-20s
time-unit-missing wavelengths-descending"""


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", QUIRKS.split())
def test_every_variant_reads_as_the_clean_file(name):
    clean, variant = (read_snirf(public_data(f"snirf-quirks/{stem}.snirf")) for stem in ("clean", name))
    assert variant.pairs == clean.pairs
    np.testing.assert_array_equal(variant.data, clean.data)
    np.testing.assert_array_equal(variant.wavelengths, [690, 830])
    np.testing.assert_allclose(variant.times, np.arange(651) * 0.2, atol=1e-4)
    np.testing.assert_allclose(variant.distances, clean.distances)
    pd.testing.assert_frame_equal(variant.events, clean.events)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["nirx-nirsport2", "nirx-nirsport2-short", "homer-same-recording", "gowerlabs-lumo"])
def test_vendor_files_agree_with_mne(name):
    path = public_data(f"vendor/{name}.snirf")
    ours, theirs = read_snirf(path).to_mne(), mne.io.read_raw_snirf(path, verbose="error")
    np.testing.assert_allclose(ours.get_data(theirs.ch_names), theirs.get_data())
    assert ours.info["sfreq"] == pytest.approx(theirs.info["sfreq"])
    np.testing.assert_allclose(ours.annotations.onset, theirs.annotations.onset, atol=1e-3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "shape", "distances", "n_events"),
    [
        ("fieldtrip-od", (36, 2, 500), (7, 35), 1),
        ("homer3-one-source", (2, 2, 9015), (30, 30), 0),
        ("kernel-hb", (180, 2, 14), (10, 29), 2),
        ("sample-2d", (9, 2, 8000), (20, 22), 6),
        ("homer3-cm-labelled-mm", (13, 2, 220), (7, 55), 2),
    ],
)
def test_other_vendor_files_read(name, shape, distances, n_events):
    recording = read_snirf(public_data(f"vendor/{name}.snirf"))
    assert recording.data.shape == shape
    assert (round(recording.distances.min()), round(recording.distances.max())) == distances
    assert len(recording.events) == n_events
    assert isinstance(recording, Concentrations) == (name == "kernel-hb")


def test_centimetres_labelled_as_millimetres_are_corrected_with_a_warning():
    with pytest.warns(InputWarning, match="read as cm"):
        read_snirf(public_data("vendor/homer3-cm-labelled-mm.snirf"))


def test_a_file_without_data_is_refused():
    with pytest.raises(InputError, match=r"sample-no-data.snirf: the file holds no data"):
        read_snirf(public_data("vendor/sample-no-data.snirf"))


def test_a_spectrometer_keeps_its_fractional_wavelengths():
    recording = read_snirf(public_data("broadband/sub-01/nirs/sub-01_task-rest_nirs.snirf"))
    assert recording.data.shape == (1, 1024, 499)
    assert recording.wavelengths[0] == pytest.approx(645.38495)
