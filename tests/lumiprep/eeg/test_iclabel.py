import warnings

import mne
import numpy as np
import pytest
from mne_icalabel.iclabel import get_iclabel_features

from lumiprep.eeg import iclabel
from lumiprep.eeg.montage import positions_mm
from lumiprep.simulate.eeg import CAPS, record


@pytest.mark.parametrize("rate_hz", [90.0, 125.0, 256.0, 312.5])
def test_the_features_are_those_of_mne_icalabel(rng, rate_hz):
    raw = record(rng, CAPS[32], round(21.3 * rate_hz), rate_hz).raw.set_eeg_reference(verbose="error")
    if rate_hz > 200:
        raw.notch_filter(50, notch_widths=2, verbose="error")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ica = mne.preprocessing.ICA(3, max_iter=5, random_state=0).fit(raw, verbose="error")
        expected = get_iclabel_features(raw, ica)
    unmixing = ica.unmixing_matrix_ @ ica.pca_components_[:3]
    ours = iclabel.features(ica.get_components(), positions_mm(raw), unmixing @ raw.get_data() * 1e6, rate_hz)
    for own, theirs in zip(ours, expected, strict=True):
        np.testing.assert_allclose(own, theirs, atol=1e-4)
