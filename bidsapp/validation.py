"""The BIDS validator, run without permission to use the network."""

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bidsapp import exits
from lumiprep.io.atomic import write_json
from lumiprep.io.bids import Source

# An empty or missing recording costs only its own run, and a subset never has all the subjects.
_LEFT_TO_THE_PIPELINE = ("EMPTY_FILE", "SYMLINK_BROKEN", "ORPHANED_SYMLINK")
_ARTIFACTS_OF_THE_SUBSET = ("PARTICIPANT_ID_MISMATCH", "PHENOTYPE_SUBJECTS_MISSING", "SIDECAR_WITHOUT_DATAFILE")


@dataclass(frozen=True)
class Problem:
    """An error that the validator found."""

    code: str
    location: str
    detail: str

    def __str__(self) -> str:
        return f"{self.location}: {self.code} {self.detail}".strip()


def validator_errors(dataset: Path) -> list[Problem]:
    """Validate a whole dataset."""
    from deno import find_deno_bin

    package = find_spec("bids_validator_deno")
    assert package is not None and package.origin is not None
    bundle = Path(package.origin).with_name("bids-validator.js")
    with tempfile.TemporaryDirectory() as cache:
        command = [os.fsdecode(find_deno_bin()), "run", "--no-prompt", "--no-config", "--allow-read", "--allow-env"]
        result = subprocess.run(
            [*command, str(bundle), str(dataset), "--format", "json", "--ignoreWarnings"],
            capture_output=True,
            env=os.environ | {"DENO_DIR": cache, "DENO_NO_UPDATE_CHECK": "1", "NO_COLOR": "1"},
            stdin=subprocess.DEVNULL,
            check=False,
        )
    try:
        issues = json.loads(result.stdout)["issues"]["issues"]
    except (ValueError, KeyError):
        cause = result.stderr.decode(errors="replace").strip()[-400:]
        raise exits.Stop(
            exits.INVALID_BIDS, f"The BIDS validator stopped: {cause}\nUse --skip-bids-validation to go on without it."
        ) from None
    return [_problem(issue) for issue in issues if issue.get("severity") == "error"]


def _problem(issue: dict[str, Any]) -> Problem:
    detail = " ".join(f"{issue.get('subCode', '')} {issue.get('issueMessage', '')}".split())
    return Problem(issue["code"], issue.get("location", ""), detail[:200])


def validate_subjects(root: Path, folders: Sequence[Path], cache_dir: Path | None) -> list[Problem]:
    """Validate the top-level files and these subjects alone, so that one subject of many starts at once."""
    from interfaces.fingerprint import digest

    files = sorted([path for path in root.iterdir() if not path.is_dir()] + [*_files(folders)])
    cached = cache_dir and cache_dir / f"{digest([version('bids-validator-deno'), files])}.json"
    if cached and cached.exists():
        return [Problem(*fields) for fields in json.loads(cached.read_bytes())]
    with tempfile.TemporaryDirectory() as temporary:
        for path in [*files, *_files([root / "stimuli"])]:
            link = Path(temporary, path.relative_to(root))
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(path)
        problems = [
            problem for problem in validator_errors(Path(temporary)) if problem.code not in _ARTIFACTS_OF_THE_SUBSET
        ]
    if cached:
        write_json(cached, [[problem.code, problem.location, problem.detail] for problem in problems])
    return problems


def _files(folders: Sequence[Path]) -> Iterator[Path]:
    for folder in folders:
        for parent, _, names in os.walk(folder, followlinks=True):
            yield from (Path(parent, name) for name in names)


def judge(problems: Sequence[Problem], root: Path, sources: Sequence[Source]) -> list[str]:
    """Stop for errors in the files that will be read, and return the others as warnings."""
    read = {f"/{path.relative_to(root).as_posix()}" for source in sources for path in (source.path, *source.companions)}
    read.add("/dataset_description.json")
    fatal = [
        problem
        for problem in problems
        if (problem.location in read or not problem.location) and problem.code not in _LEFT_TO_THE_PIPELINE
    ]
    if fatal:
        lines = "\n".join(f"  {problem}" for problem in fatal[:20])
        more = f"\n  and {len(fatal) - 20} more" if len(fatal) > 20 else ""
        raise exits.Stop(
            exits.INVALID_BIDS,
            f"{root} is not valid BIDS:\n{lines}{more}\nCorrect these, or go on with --skip-bids-validation.",
        )
    return [f"BIDS validator: {problem}" for problem in problems]
