"""The group engine on large simulated tables, beside the same t-tests written with pandas.

Arguments: the number of subjects (40). Above 100 the peer is left out, as it holds every table in memory.
"""

import resource
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from lumiprep.io.table_writer import write_table
from lumiprep.measures import KEYS, measures_table, read_measures
from lumiprep.settings.group import GroupTest
from lumiprep.stats.group.engine import run_test
from lumiprep.stats.group.sample import Visit, collect

PAIRS, TIMES, DISTINCT = 250, 200, 5


def _write_tables(folder: Path, subjects: int) -> list[Path]:
    """Return each subject's table of about 100,000 rows, some pairs short. A few files serve for all."""
    rng = np.random.default_rng(0)
    for number in range(DISTINCT):
        pairs = [f"S{index}_D{index}" for index in range(PAIRS) if index % 50 != number]
        values = rng.normal(size=(len(pairs), 2, TIMES))
        table = measures_table(
            values, pairs, ["HbO", "HbR"], condition="a", measure="response", unit="µM", times=np.arange(TIMES), se=1
        )
        write_table(folder / f"{number}.tsv", table)
    return [folder / f"{subject % DISTINCT}.tsv" for subject in range(subjects)]


def main(arguments: Sequence[str]) -> dict[str, float]:
    subjects = int(arguments[0]) if arguments else 40
    with tempfile.TemporaryDirectory() as folder:
        paths = _write_tables(Path(folder), subjects)
        start = time.process_time()
        sample = collect(
            (Visit(f"{n:04d}", "n/a", "t"), read_measures(path, "category")) for n, path in enumerate(paths)
        )
        read = time.process_time()
        table = run_test(sample, GroupTest(analysis="average")).table
        done = time.process_time()
        peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"{subjects} subjects, {len(table)} rows: reading {read - start:.1f} s, tests {done - read:.1f} s")
        print(f"peak memory {peak_gb:.2f} GB, of which the values are {sample.values.nbytes / 2**30:.2f} GB")
        ratios = {"reading_over_testing": (read - start) / (done - read)}
        if subjects <= 100:
            peer = pd.concat(map(read_measures, paths)).groupby(KEYS, sort=False)["value"].agg(["mean", "sem"])
            ratios["vs_pandas"] = (time.process_time() - done) / (done - start)
            np.testing.assert_allclose(table["statistic"], peer["mean"] / peer["sem"], atol=1e-9)
    return ratios
