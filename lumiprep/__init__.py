"""The lumiprep library. The names in ``__all__`` are public; everything else may change."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from lumiprep._version import __version__
from lumiprep.errors import InputError, InputWarning, SettingsError

if TYPE_CHECKING:
    from lumiprep.io.snirf import read_snirf
    from lumiprep.io.snirf_writer import write_snirf
    from lumiprep.recording import Concentrations, Recording

__all__ = [
    "Concentrations",
    "InputError",
    "InputWarning",
    "Recording",
    "SettingsError",
    "__version__",
    "read_snirf",
    "write_snirf",
]

# Nipype and ONNX Runtime report their use over the network unless told not to before they are imported.
for _name in ("NIPYPE_NO_ET", "NO_ET", "ORT_DISABLE_TELEMETRY"):
    os.environ[_name] = "1"

# Imported on first use, so that `lumiprep --help` does not wait for NumPy.
_LAZY = {
    "Concentrations": "lumiprep.recording",
    "Recording": "lumiprep.recording",
    "read_snirf": "lumiprep.io.snirf",
    "write_snirf": "lumiprep.io.snirf_writer",
}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(_LAZY[name]), name)
    raise AttributeError(f"module 'lumiprep' has no attribute {name!r}")
