"""Runs pmcxcl or pmmc on a scene, in their own environment. Arguments: the peer, the scene's file, the result's file.

Each is run with few photons and with many. The difference leaves out compiling and setting up.
"""

import itertools
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

FEW_PHOTONS = 256
MESH_CELL_MM = 10


def _shared(scene: Mapping[str, Any]) -> dict[str, Any]:
    seconds = float(scene["max_time_ns"]) * 1e-9
    return {
        "prop": scene["properties"],
        "srcpos": scene["source"].tolist(),
        "srcdir": scene["direction"].tolist(),
        "detpos": scene["detectors"],
        "tstart": 0,
        "tend": seconds,
        "tstep": seconds,
        "isreflect": 1,
        "isspecular": 0,
        "issavedet": 1,
        "outputtype": "energy",
        "seed": 1,
    }


def voxel_peer(scene: Mapping[str, Any]) -> Callable[[int], Any]:
    import pmcxcl

    options = _shared(scene) | {"vol": scene["labels"], "unitinmm": float(scene["voxel_mm"]), "issrcfrom0": 1}
    return lambda photons: pmcxcl.run(options | {"nphoton": photons, "maxdetphoton": photons, "autopilot": 1})


def mesh_peer(scene: Mapping[str, Any]) -> Callable[[int], Any]:
    """A homogeneous box as a coarse mesh, with the fluence on the scene's grid: MMC's dual-grid mode."""
    import pmmc

    nodes, elements = _box_mesh(np.array(scene["labels"].shape) // MESH_CELL_MM)
    options = _shared(scene) | {
        "node": nodes,
        "elem": elements + 1,
        "elemprop": np.ones(len(elements)),
        "srcpos": (scene["source"] + 1e-3 * scene["direction"]).tolist(),
        "compute": "sse",
        "method": "grid",
        "steps": [1, 1, 1],
    }
    return lambda photons: pmmc.run(options | {"nphoton": photons})


def _box_mesh(cells: Any) -> tuple[Any, Any]:
    """Return nodes and tetrahedra: six around the diagonal of each cell."""
    numbers = np.arange(np.prod(cells + 1)).reshape(cells + 1)
    nodes = np.argwhere(numbers >= 0) * float(MESH_CELL_MM)
    strides = np.array(numbers.strides) // numbers.itemsize
    walks = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)])
    return nodes, (numbers[:-1, :-1, :-1].reshape(-1, 1, 1) + walks).reshape(-1, 4)


def main(peer: str, scene_file: str, result_file: str) -> None:
    scene = np.load(scene_file)
    run = {"pmcxcl": voxel_peer, "pmmc": mesh_peer}[peer](scene)
    photons, seconds = int(scene["photons"]), []
    for count in (FEW_PHOTONS, FEW_PHOTONS, photons + FEW_PHOTONS):
        start = time.process_time()
        result = run(count)
        seconds.append(time.process_time() - start)
    energy = np.asarray(result["flux"], dtype=float).squeeze()
    by_tissue = np.bincount(scene["labels"].ravel(), energy.ravel())[1:] if peer == "pmcxcl" else [energy.sum()]
    np.savez(result_file, per_ms=photons / (seconds[2] - seconds[1]) / 1000, absorbed=by_tissue)


if __name__ == "__main__":
    main(*sys.argv[1:])
