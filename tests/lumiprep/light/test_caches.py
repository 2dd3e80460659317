import os
import subprocess
import sys
import time

import numpy as np

from lumiprep.light.cache import cached
from lumiprep.threads import map_threads
from tests.support import ENVIRONMENT

MODULE = """
from lumiprep.jit import kernel

@kernel
def double(value):
    return 2 * value

print(double(21), sum(double.stats.cache_hits.values()))
"""


def test_results_are_shared_by_content(tmp_path):
    first, second = tmp_path / "a.tsv", tmp_path / "b.tsv"
    first.write_text("1")
    second.write_text("1")
    assert cached(tmp_path, "x", [np.arange(3), first], lambda: "computed") == "computed"
    assert cached(tmp_path, "x", [np.arange(3), second], lambda: "again") == "computed"
    assert cached(tmp_path, "x", [np.arange(1, 4), second], lambda: "other array") == "other array"
    second.write_text("2")
    assert cached(tmp_path, "x", [np.arange(3), second], lambda: "other file") == "other file"


def test_of_concurrent_jobs_only_one_computes(tmp_path):
    calls = []

    def compute():
        calls.append(1)
        time.sleep(0.2)
        return len(calls)

    assert map_threads(lambda _: cached(tmp_path, "x", 0, compute), range(4), 4) == [1] * 4


def test_a_damaged_entry_is_computed_again(tmp_path):
    cached(tmp_path, "x", 0, lambda: np.zeros(1000))
    (path,) = tmp_path.glob("*.pickle")
    path.write_bytes(path.read_bytes()[:500])
    assert cached(tmp_path, "x", 0, lambda: "again") == "again"


def test_kernels_compile_once_where_installation_and_home_cannot_be_written(tmp_path):
    # A file in the place of each folder stops even root from writing there.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    (tmp_path / "module.py").write_text(MODULE)
    environment = {name: value for name, value in ENVIRONMENT.items() if not name.startswith(("NUMBA", "XDG"))}
    environment |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp")}

    def run():
        return subprocess.check_output([sys.executable, tmp_path / "module.py"], env=environment, text=True).split()

    assert [run(), run()] == [["42", "0"], ["42", "1"]]
    (tmp_path / "tmp" / f"lumiprep-kernels-{os.getuid()}").chmod(0o777)
    assert run() == ["42", "0"]  # Code that others could have replaced is not loaded.
