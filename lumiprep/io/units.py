"""Units as files spell them, checked against what is physically possible."""

import numpy as np

from lumiprep.arrays import FloatArray
from lumiprep.errors import InputError
from lumiprep.probe import Probe

_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "um": 1e-3, "dm": 100.0}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0}
_MICROMOLAR = {"m": 1e6, "mm": 1e3, "um": 1.0, "nm": 1e-3}
_WORDS = (
    ("milli", "m"), ("centi", "c"), ("micro", "u"), ("nano", "n"), ("μ", "u"), ("µ", "u"), (" ", ""),
    ("metres", "m"), ("meters", "m"), ("metre", "m"), ("meter", "m"),
    ("seconds", "s"), ("second", "s"), ("secs", "s"), ("sec", "s"), ("minutes", "min"),
    ("molar", "m"), ("mol/l", "m"), ("mol", "m"),
)  # fmt: skip
_UNSTATED = ("", "unknown", "n/a")


def _symbol(unit: str) -> str:
    unit = unit.lower()
    for word, symbol in _WORDS:
        unit = unit.replace(word, symbol)
    return unit


def seconds_per_unit(stated: str, setting: str) -> float:
    """Return the seconds in one unit of a time axis. SNIRF's default is seconds."""
    symbol = _symbol(stated if setting == "auto" else setting)
    if symbol in _UNSTATED:
        return 1.0
    if symbol not in _SECONDS:
        raise InputError(None, f"the time unit {stated!r} is unknown", "Set nirs.input.time_unit to s, ms or us.")
    return _SECONDS[symbol]


def in_millimetres(probe: Probe, stated: str, setting: str | float) -> tuple[Probe, list[str]]:
    """Scale a probe from the unit that it states, or from the only unit that gives possible distances."""
    if setting != "auto":
        return probe.scaled(_MILLIMETRES[setting] if isinstance(setting, str) else setting), []
    distances = probe.distances[probe.distances > 0]
    if not distances.size:
        raise InputError(None, "no pair has a source–detector distance", "Give the positions in optodes.tsv.")
    factor = _MILLIMETRES.get(_symbol(stated))
    if factor is not None and _possible(distances * factor):
        return probe.scaled(factor), []
    readings = [unit for unit in ("mm", "cm", "m") if _possible(distances * _MILLIMETRES[unit])]
    span = f"{distances.min():.3g}–{distances.max():.3g}"
    fault = (
        f"source–detector distances of {span} {stated} are impossible"
        if factor is not None
        else f"source–detector distances of {span} have no known unit"
    )
    if len(readings) != 1:
        raise InputError(
            None,
            f"{fault}, and no single unit makes them plausible",
            "Check the positions, and set nirs.input.length_unit to mm, cm or m, or to the millimetres in one unit "
            f"({10 ** np.round(np.log10(30 / np.median(distances))):g} would give a usual distance).",
        )
    probe = probe.scaled(_MILLIMETRES[readings[0]])
    note = (
        f"The {fault}; they were read as {readings[0]}, which gives {np.nanmin(probe.distances):.0f}–"
        f"{np.nanmax(probe.distances):.0f} mm. Set nirs.input.length_unit to confirm or change that."
    )
    return probe, [note]


def _possible(distances_mm: FloatArray) -> bool:
    """Whether a probe on a head could have these distances."""
    shortest, longest = distances_mm.min(), distances_mm.max()
    # Every pair of a whole-head array, in centimetres, spans about 1 to 25.
    whole_head_in_cm = np.percentile(distances_mm, 5) < 4 and 10 < longest < 25
    return bool(shortest <= 60 and 7.5 <= longest <= 400 and np.median(distances_mm) >= 5 and not whole_head_in_cm)


def micromolar_per_unit(stated: str, setting: str, values: FloatArray) -> tuple[float, list[str]]:
    """Return the µM in one unit of haemoglobin input. Without a unit, the size of the signal may tell."""
    symbol = _symbol(stated if setting == "auto" else setting)
    remedy = "Set nirs.input.concentration_unit to M, mM or uM."
    if symbol in _MICROMOLAR:
        return _MICROMOLAR[symbol], []
    if symbol not in _UNSTATED:
        raise InputError(None, f"the haemoglobin unit {stated!r} is not a concentration", remedy)
    changes = np.abs(values - values[..., :1])
    changes = changes[changes > 0]
    size = float(np.median(changes)) if changes.size else np.nan
    if not (size < 2e-5 or 2e-2 < size < 200):
        raise InputError(None, f"haemoglobin has no unit, and changes of {size:.2g} fit more than one", remedy)
    unit = "M" if size < 2e-5 else "uM"
    note = f"Haemoglobin has no unit; changes of {size:.2g} were read as {unit}. "
    note += "Set nirs.input.concentration_unit to confirm or change that."
    return _MICROMOLAR[unit.lower()], [note]
