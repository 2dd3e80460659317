from itertools import combinations

import numpy as np
import pytest

from lumiprep import InputError
from lumiprep.broadband.fit import density_variance, why_inseparable
from lumiprep.broadband.selection import Instrument, best_wavelengths, range_map
from lumiprep.broadband.spectra import CYTOCHROME, absorbance, diffusion_dpf
from lumiprep.settings.tissue import BulkTissue

PUBLISHED_EIGHT = [784, 800, 818, 835, 851, 868, 881, 894]


def instrument(wavelengths):
    nanometres = np.array(wavelengths, dtype=float)
    design = absorbance(nanometres, CYTOCHROME) * 30 * diffusion_dpf(nanometres, BulkTissue())[:, None]
    return Instrument(nanometres, CYTOCHROME, design, density_variance(np.full(nanometres.size, 40.0)))


@pytest.mark.parametrize(
    ("wavelengths", "expected"),
    [
        (range(720, 921), [0.071, 0.056, 0.052]),
        (range(780, 901), [0.110, 0.216, 0.091]),
        (PUBLISHED_EIGHT, [0.407, 0.780, 0.346]),
        ([784, 809, 849, 889], [0.557, 0.932, 0.473]),
    ],
)
def test_sigma_is_that_of_truongs_setup(wavelengths, expected):
    assert instrument(wavelengths).sigma() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("gap_nm", [0, 10])
def test_the_best_eight_beat_the_published_set(gap_nm):
    best = best_wavelengths(instrument(range(780, 901)), 8, "oxCCO", gap_nm)
    assert best.wavelengths.size == 8 and np.diff(best.wavelengths).min() >= max(gap_nm, 1)
    assert best.sigma()[2] < 0.9 * instrument(PUBLISHED_EIGHT).sigma()[2]


@pytest.mark.parametrize("target", range(3))
def test_the_search_finds_what_trying_every_set_finds(target):
    offered = instrument(range(720, 921, 16))
    sets = [offered.select(np.array(chosen)) for chosen in combinations(range(13), 4)]
    least = min(each.sigma()[target] for each in sets if not why_inseparable(each.design, each.wavelengths, CYTOCHROME))
    assert best_wavelengths(offered, 4, CYTOCHROME[target]).sigma()[target] == pytest.approx(least)


@pytest.mark.parametrize(
    ("count", "gap_nm", "message"), [(2, 0, "cannot separate"), (8, 30, "only 5"), (200, 0, "121")]
)
def test_impossible_searches_are_refused(count, gap_nm, message):
    with pytest.raises(InputError, match=message):
        best_wavelengths(instrument(range(780, 901)), count, "oxCCO", gap_nm)


def test_the_map_has_each_ranges_sigma_and_none_for_a_narrow_one():
    table = range_map(instrument(range(770, 906))).set_index(["start", "end"])
    assert table.loc[780, 900].to_numpy() == pytest.approx([0.110, 0.216, 0.091], rel=0.01)
    assert table.loc[850, 855].isna().all()
