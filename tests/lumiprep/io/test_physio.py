import gzip
import json

import numpy as np
import pytest

from lumiprep import InputError, InputWarning
from lumiprep.io.bids import Source
from lumiprep.io.physio import physio_files, read_physio

SIDECAR = {"SamplingFrequency": 2, "StartTime": -1.5, "Columns": ["cardiac", "belt"]}


def read(folder, content, sidecar=SIDECAR, pack=gzip.compress):
    general, other = folder / "task-a_physio.json", folder / "sub-1_task-a_recording-eye_physio.json"
    table = folder / "sub-1_task-a_recording-body_physio.tsv.gz"
    general.write_text(json.dumps(sidecar))
    other.write_text('{"SamplingFrequency": 1000}')
    table.write_bytes(pack(content))
    source = Source(folder, folder / "sub-1_task-a_nirs.snirf", (general, other, table))
    (path,) = physio_files(source)
    return read_physio(source, path)


@pytest.mark.parametrize(
    "content",
    [
        b"1\t2\nn/a\tn/a\n5\t6\n",
        b"\xef\xbb\xbfcardiac\tbelt\r\n1\t2\r\nn/a\t\r\n5\t6\r\n\r\n",
        b"1\t2\t\r\r\nn/a\tn/a\t\r\r\n5\t6\t\r\r\n\t\t\r\r\n",
        '"Cardiac"\tBelt \n1\t2\nNaN\tNaN\n5\t6'.encode("utf-16"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_columns_are_named_and_timed_by_their_own_sidecar(tmp_path, content):
    traces = read(tmp_path, content)
    assert list(traces) == ["cardiac", "belt"]
    np.testing.assert_array_equal(traces["belt"], [[-1.5, -1, -0.5], [2, np.nan, 6]])


def test_a_blank_line_is_a_missing_sample_with_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="1 blank lines"):
        np.testing.assert_array_equal(read(tmp_path, b"1\t2\n \n5\t6\n")["belt"].values, [2, np.nan, 6])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"1\t2\t3\n", {}, "3 columns"),
        (b"1,5\t2\n", {}, "not a table of numbers"),
        (b"belt\tcardiac\n1\t2\n", {}, "first line names belt, cardiac"),
        (b"", {}, "not a table of numbers"),
        (b"1\t2\n", {"pack": bytes}, "cannot be unpacked"),
        (b"1\t2\n", {"sidecar": SIDECAR | {"StartTime": "n/a"}}, "StartTime 'n/a'"),
        (b"1\t2\n", {"sidecar": SIDECAR | {"Columns": ["a", "a"]}}, "once"),
    ],
)
def test_a_faulty_file_is_explained(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, **options)
