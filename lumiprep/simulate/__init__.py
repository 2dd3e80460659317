"""Simulated studies with known answers."""

import pkgutil
from importlib import import_module
from pathlib import Path

from lumiprep.errors import SettingsError, suggestion
from lumiprep.simulate import studies
from lumiprep.simulate.dataset import Dataset, Plan

__all__ = ["Plan", "simulate_study", "study_names"]


def study_names() -> list[str]:
    return sorted(module.name.replace("_", "-") for module in pkgutil.iter_modules(studies.__path__))


def simulate_study(root: Path, name: str, plan: Plan) -> None:
    """Write a BIDS dataset, with what was planted in ``sourcedata/truth``."""
    if name not in study_names():
        raise SettingsError(f"There is no simulated study {name!r}. {suggestion(name, study_names())}")
    dataset = Dataset(Path(root), name, plan)
    import_module(f"{studies.__name__}.{name.replace('-', '_')}").simulate(dataset)
    dataset.finish()
