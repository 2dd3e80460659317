"""What the tests share."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-P", "-m", "bidsapp"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}


def unavailable(reason):
    """Skip the test; under CI, where everything must run, fail it."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def public_data(name):
    path = Path(os.environ.get("LUMIPREP_TEST_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        unavailable(f"the public data {path} are absent; set LUMIPREP_TEST_DATA")
    return path.resolve()


def lumiprep(*arguments, code=0, **options):
    """Run the command, check its exit code, and return what it printed."""
    options.setdefault("env", ENVIRONMENT)
    result = subprocess.run(
        [*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    assert result.returncode == code, result.stdout
    assert "Traceback" not in result.stdout, result.stdout
    return result.stdout


def read_tsv(path):
    return pd.read_csv(path, sep="\t", keep_default_na=False, na_values=["n/a"])


def read_outputs(out_dir, ending):
    """Return all subjects' tables with this ending as one, with a ``recording`` column."""
    paths = sorted(out_dir.glob(f"sub-*/**/*_{ending}"))
    assert paths, f"no *_{ending} in {out_dir}"
    return pd.concat([read_tsv(path).assign(recording=path.name.removesuffix(f"_{ending}")) for path in paths])


def copy_dataset(source, target):
    """Copy without the permissions, which may be read-only."""
    for path in source.rglob("*"):
        if path.is_file():
            (target / path.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target / path.relative_to(source))
    return target
