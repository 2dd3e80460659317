import pytest

from lumiprep import InputError, SettingsError
from lumiprep.simulate import Plan, simulate_study


def test_a_real_dataset_is_never_overwritten(tmp_path):
    (tmp_path / "dataset_description.json").write_text('{"Name": "Ours"}')
    with pytest.raises(InputError, match="not simulated"):
        simulate_study(tmp_path, "nirs", Plan(subjects=1))
    assert len(list(tmp_path.iterdir())) == 1


def test_the_effect_must_be_a_number(tmp_path):
    with pytest.raises(SettingsError, match="nan"):
        simulate_study(tmp_path, "nirs", Plan(effect=float("nan")))
