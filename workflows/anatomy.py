"""Placing a probe on a head."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from interfaces import light
from interfaces.runner import Result
from lumiprep.io.bids import split_name
from lumiprep.settings.model import Settings
from workflows.graph import Run

HEAD_GB = 0.25
"""To build a head at 2 mm."""


def init_anatomy_wf(run: Run, settings: Settings, recording: Result) -> Result | None:
    """Return a table with each pair's ``name``, MNI ``x``, ``y``, ``z`` and cortical ``label``, or None.

    The step is skipped for a probe that is flat or cannot be registered.
    """
    if not settings.light.registration.enabled or settings.light.head.model == "slab":
        return None
    return run.add(light.anatomy, recording=recording, **_head_arguments(run, settings))


def init_placement_wf(run: Run, settings: Settings, recording: Result, otherwise: str | None = None) -> Result:
    """Return the `Placement` that a light model needs.

    A probe that cannot be placed fails the run, or with ``otherwise`` skips the step with that warning.
    """
    if "placement" in run.results:
        return run.results["placement"]
    return run.add(light.placement, recording=recording, otherwise=otherwise, **_head_arguments(run, settings))


def _head_arguments(run: Run, settings: Settings) -> dict[str, Any]:
    own = settings.light
    assert run.source is not None
    return {
        "settings": own,
        "files": head_files(own.head.model, run.source.entities),
        "mem_gb": 0.2 + min(own.memory_gb, HEAD_GB * (2 / own.head.voxel_mm) ** 3),
    }


def head_files(model: Path | str, entities: Mapping[str, str]) -> list[Path]:
    """Return the label volumes, with their sidecars, that may be this subject's head.

    The recording's own session comes first, then the subject's folder, then any session. Of several volumes, those
    with ``desc-head`` are preferred, and then those in the subject's own space.
    """
    if not isinstance(model, Path):
        return []
    found = [model]
    if model.is_dir():
        subject = model / f"sub-{entities['sub']}"
        folders = [f"ses-{entities.get('ses', '')}/anat", "anat", "ses-*/anat"]
        found = next(filter(None, (sorted(subject.glob(f"{folder}/sub-*_dseg.nii*")) for folder in folders)), [])
        found = [path for path in found if split_name(path)[0].get("desc") == "head"] or found
        found = [path for path in found if "space" not in split_name(path)[0]] or found
    return found + [path.with_name(path.name.split(".nii")[0] + ".json") for path in found]
