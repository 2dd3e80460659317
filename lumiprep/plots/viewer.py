"""A page on which maps can be turned and thresholded on the cortex. It needs no network, and no graphics card."""

import base64
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from lumiprep.arrays import FloatArray
from lumiprep.light.atlas import HEMISPHERES, cortex, parcel_names
from lumiprep.plots.cortex import display_mesh
from lumiprep.plots.style import SIGNED

TEMPLATE = Path(__file__).parents[1] / "data" / "viewer.html"
OUT_OF_VIEW = -32768


@dataclass(frozen=True)
class Layer:
    values: Mapping[str, FloatArray]
    """For each vertex of ``L`` and ``R``; NaN out of view."""
    unit: str
    threshold: float = 0.0


def viewer_page(layers: Mapping[str, Layer]) -> str:
    from matplotlib import colormaps

    mesh, sides = display_mesh(), [cortex(side) for side in HEMISPHERES]
    maps = []
    for title, layer in layers.items():
        values = np.concatenate([layer.values[side] for side in HEMISPHERES])
        limit = float(np.nanmax(np.abs(np.append(values, 1e-12))))
        packed = _packed(np.nan_to_num(values / limit * 32767, nan=OUT_OF_VIEW), "<i2")
        threshold = min(float(layer.threshold), 1.01 * limit)
        maps.append({"title": title, "unit": layer.unit, "limit": limit, "threshold": threshold, "values": packed})
    content = {
        "points": _packed(100 * (mesh.points - mesh.points.mean(axis=0)), "<i2"),
        "mni": _packed(np.vstack([(side.pial + side.white) / 2 for side in sides]), "i1"),
        "triangles": _packed(mesh.triangles, "<u2"),
        "sulci": _packed(mesh.is_sulcus.astype(int), "u1"),
        "parcels": _packed(np.concatenate([side.parcels for side in sides]), "u1"),
        "names": parcel_names(),
        "colours": _packed(255 * colormaps[SIGNED](np.linspace(0, 1, 256))[:, :3], "u1"),
        "maps": maps,
    }
    # Titles are the user's text, and must not be able to close the script.
    return TEMPLATE.read_text(encoding="utf-8").replace("__DATA__", json.dumps(content).replace("<", "\\u003c"))


def _packed(values: ArrayLike, dtype: str) -> str:
    return base64.b64encode(np.round(np.asarray(values)).astype(dtype).tobytes()).decode()
