import re

import pytest

from bidsapp.cli import main
from tests.support import read_tsv


@pytest.fixture
def wavelengths(capsys):
    def run(*arguments, code=0):
        assert main(["wavelengths", *map(str, arguments)]) == code
        printed = capsys.readouterr()
        return printed.out + printed.err

    return run


def sigmas(text):
    return [float(value) for value in re.findall(r"^ *(?:HbO|HbR|oxCCO) +([\d.]+) ", text, re.MULTILINE)]


def test_a_range_and_a_list_give_truongs_sigma(wavelengths):
    assert sigmas(wavelengths("780-900")) == pytest.approx([0.110, 0.216, 0.091], rel=0.02)
    assert sigmas(wavelengths(889, "784,809", 849, "--snr-db", 60)) == pytest.approx([0.0557, 0.0932, 0.0473], rel=0.02)


def test_an_snr_spectrum_steers_the_search_away_from_noisy_wavelengths(wavelengths, tmp_path):
    (path := tmp_path / "snr.tsv").write_text("wavelength\tsnr_db\n780\t50\n880\t50\n881\t10\n900\t10\n")
    chosen = wavelengths("780-900", "--best", 4, "--snr-file", path).splitlines()[0].split(": ")[1].split()
    assert len(chosen) == 4 and max(map(int, chosen)) == 880
    assert "does not give the SNR" in wavelengths("700-900", "--snr-file", path, code=66)


def test_the_map_is_written(wavelengths, tmp_path):
    wavelengths("760-900", "--map", tmp_path)
    table = read_tsv(tmp_path / "sigma_map.tsv").set_index(["start", "end"])
    assert table.loc[(780, 900), "sigma_oxCCO"] == pytest.approx(0.091, rel=0.02)
    assert (tmp_path / "sigma_map.png").exists()


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ((760, 850), 66, "at least 3 wavelengths"),
        (("600-900",), 66, "from 650 to 986 nm"),
        (("800-803",), 66, "ill-conditioned"),
        (("900-780",), 64, "must ascend"),
        (("780-900", "--snr-db", "nan"), 64, "not a number"),
    ],
)
def test_impossible_requests_get_a_message_and_no_number(wavelengths, arguments, code, message):
    said = wavelengths(*arguments, code=code)
    assert message in said and not sigmas(said)
