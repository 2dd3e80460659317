import numpy as np
import pytest

from lumiprep.broadband.metabolism import power_and_cost, rotate
from lumiprep.broadband.spectra import CYTOCHROME
from lumiprep.measures import measures_table


def indices(values):
    pairs = [f"S1_D{number}" for number in range(1, len(values) + 1)]
    return power_and_cost(measures_table(values, pairs, CYTOCHROME, condition="task", measure="beta", unit="µM"))


def test_the_rotation_gives_pintis_example():
    power, cost = rotate(np.array([1, 0.57]), np.array([0.84, 0.84]))
    assert (power.round(2).tolist(), cost.round(2).tolist()) == ([1.30, 1.00], [-0.11, 0.19])


def test_proportional_responses_have_power_and_no_cost():
    table = indices(np.outer([0, 1, 2], [0.8, -0.3, 0.2])).set_index(["measure", "signal"]).sort_index()["value"]
    for signal in ("HbO", "HbR"):
        assert table["rPWR", signal].to_numpy() == pytest.approx([-np.sqrt(2), 0, np.sqrt(2)])
        assert table["rCST", signal].to_numpy() == pytest.approx(0)


def test_metabolism_without_blood_is_a_positive_cost():
    table = indices(np.array([[1, -1, 1], [1, -1, 1], [0, 0, 0], [0, 0, 1.0]])).query("measure == 'rCST'")
    assert table.nlargest(2, "value")["location"].tolist() == ["S1_D4", "S1_D4"]


def test_two_pairs_are_too_few():
    assert indices(np.eye(2, 3)).empty
