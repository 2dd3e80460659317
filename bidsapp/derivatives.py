"""The output folder as a BIDS derivative dataset."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from bidsapp import exits
from lumiprep import __version__
from lumiprep.errors import InputError
from lumiprep.io.atomic import write_json, write_text
from lumiprep.io.bids import SIMULATOR
from lumiprep.io.records import RunRecord, read_records
from lumiprep.io.text import read_json

# BIDS has no rule for reports, for derivative SNIRF, or for our tables.
BIDSIGNORE = Path(__file__).with_name("templates") / "ignore"


def check_outside(root: Path, folder: Path, option: str) -> None:
    """Refuse to write into the raw dataset. BIDS sets its ``derivatives`` folder aside for results."""
    if folder.is_relative_to(root) and not folder.is_relative_to(root / "derivatives"):
        raise exits.Stop(
            exits.USAGE,
            f"{option} {folder} is inside the input, which is never written to. "
            f"Use another place, such as {root / 'derivatives' / 'lumiprep'}.",
        )


def check_output(root: Path, out_dir: Path) -> None:
    check_outside(root, out_dir, "OUT_DIR")
    path = out_dir / "dataset_description.json"
    if not path.exists():
        return
    existing = read_json(path)
    if "lumiprep" not in _generators(existing):
        raise exits.Stop(
            exits.CANNOT_WRITE, f"{out_dir} holds another dataset, which is left alone. Name a new folder."
        )
    theirs, ours = existing.get("Name"), _description(root)["Name"]
    if theirs != ours:
        raise exits.Stop(
            exits.CANNOT_WRITE,
            f"{out_dir} holds {theirs!r}, and these would be {ours!r}. Name a new folder; or, if the study was only "
            f"renamed, delete {path}.",
        )


def make_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise exits.Stop(
            exits.CANNOT_WRITE, f"Cannot write to {folder}: {error.strerror}. Name another folder."
        ) from None


def describe_output(root: Path, out_dir: Path) -> None:
    write_json(out_dir / "dataset_description.json", _description(root))
    write_text(out_dir / ".bidsignore", "".join(path.read_text() for path in sorted(BIDSIGNORE.glob("*.txt"))))


def is_simulated(root: Path) -> bool:
    return SIMULATOR in _generators(_raw_description(root))


def study_name(root: Path) -> str:
    return str(_raw_description(root).get("Name", "an unnamed study"))


def _raw_description(root: Path) -> dict[str, object]:
    try:
        return read_json(root / "dataset_description.json")
    except InputError:  # The validator reports this, unless the user chose to go without it.
        return {}


def _generators(description: dict[str, object]) -> list[str]:
    entries = description.get("GeneratedBy")
    return [entry.get("Name", "") for entry in entries if isinstance(entry, dict)] if isinstance(entries, list) else []


def _description(root: Path) -> dict[str, object]:
    return {
        "Name": f"lumiprep derivatives of {study_name(root)}",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "lumiprep", "Version": __version__}],
        "SourceDatasets": [{"URL": root.as_uri()}],
        "DatasetLinks": {"raw": root.as_uri()},
        "HowToAcknowledge": "Use the methods text and the references in logs/CITATION.md.",
    }


def remove_other_group_results(out_dir: Path, current: Sequence[RunRecord], tasks: Sequence[str]) -> None:
    """Remove earlier group results that this run would have replaced had they still applied.

    With ``tasks`` given, the results of the other tasks stay.
    """
    kept = {record.path for record in current}
    files = {file for record in current for file in record.files}
    for record in read_records(out_dir, "group"):
        if record.path not in kept and (not tasks or record.entities.get("task") in tasks):
            for file in [*(set(record.files) - files), str(record.path)]:
                (out_dir / file).unlink(missing_ok=True)
