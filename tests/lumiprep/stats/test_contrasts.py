import pytest

from lumiprep import SettingsError
from lumiprep.stats.contrasts import contrast_weights

NAMES = ["left", "right", "2-back", "Tapping/Left hand", "1", "2"]


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("left - right", [1, -1, 0, 0, 0, 0]),
        ("-left+right", [-1, 1, 0, 0, 0, 0]),
        ("(left + right) / 2 - 2-back", [0.5, 0.5, -1, 0, 0, 0]),
        ("2 * Tapping/Left hand - left * 2", [-2, 0, 0, 2, 0, 0]),
        ("2 - 1", [0, 0, 0, 0, -1, 1]),
        ("0.5 * 1 - 2 * '2'", [0, 0, 0, 0, 0.5, -2]),
    ],
)
def test_weights(text, weights):
    assert contrast_weights(text, NAMES).tolist() == weights


def test_an_unknown_name_is_refused_with_those_that_exist():
    with pytest.raises(SettingsError, match=r"names 'lefty'.*left, right"):
        contrast_weights("lefty - right", NAMES)


@pytest.mark.parametrize("text", ["", "left -", "left * right", "(left", "left - left", "left / 0", "print('x')"])
def test_what_is_not_a_weighted_sum_is_refused(text):
    with pytest.raises(SettingsError):
        contrast_weights(text, NAMES)
