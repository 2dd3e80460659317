"""The participant level of the public tapping study, against a plain MNE-NIRS script."""

import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from benchmarks._support import LUMIPREP, measure, print_rounds, public_data

SCRIPT = Path(__file__).with_name("_mne_nirs_script.py")


def main(arguments: list[str]) -> dict[str, float]:
    """The only argument is the number of rounds, whose median is taken."""
    root, seconds = public_data("tapping"), defaultdict(list)
    for _ in range(int(arguments[0]) if arguments else 3):
        with tempfile.TemporaryDirectory() as scratch:
            plain, full = ([*LUMIPREP, root, Path(scratch, name), "participant", "--nprocs", "2"] for name in "ab")
            commands: dict[str, list] = {
                "MNE-NIRS script": [sys.executable, SCRIPT, root, scratch],
                "without reports": [*plain, "--no-reports"],
                "with reports": full,
                "unchanged rerun": full,
                "changed contrast": [*full, "--set", 'glm.contrasts=["2 * tapping"]'],
                "--help": [*LUMIPREP, "--help"],
                "--version": [*LUMIPREP, "--version"],
            }
            for name, command in commands.items():
                seconds[name].append(measure(command, watch_memory=False).seconds)
    median = print_rounds(seconds)
    return {
        "vs_script": median["MNE-NIRS script"] / median["without reports"],
        "vs_script_with_reports": median["MNE-NIRS script"] / median["with reports"],
        "rerun_s": median["unchanged rerun"],
        "help_s": median["--help"],
        "version_s": median["--version"],
    }
