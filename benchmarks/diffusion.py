"""The diffusion model with its sensitivity, against redbirdpy.

A slab of 160 × 100 × 60 mm at 2 mm, with 24 sources and 28 detectors and all 672 pairs. Each side builds its grid or
mesh, solves and forms the sensitivity, after a small run that compiles its kernels. redbirdpy gets its optional
accelerators: numba and the PARDISO solver. ``--no-peer`` leaves it out.
"""

import json
import subprocess
import time
from collections.abc import Sequence

import numpy as np

from benchmarks._support import peer_python, print_table
from lumiprep.arrays import FloatArray
from lumiprep.light.analytic import semi_infinite_fluence
from lumiprep.light.diffusion import boundary_factor, solve
from lumiprep.light.head import slab_head
from lumiprep.light.optics import Optics

SIZE_MM, VOXEL_MM = (160, 100, 60), 2
MUA, MUSP, N = 0.01, 1.0, 1.4
SOURCES = np.array([(34 + 18.4 * x, 22.4 + 18.4 * y, 0) for x in range(6) for y in range(4)])
DETECTORS = np.array([(24.8 + 18.4 * x, 27 + 15.3 * y, 0) for x in range(7) for y in range(4)])
PEER = """
import json, sys, time
import numpy as np, redbirdpy as rb
from iso2mesh import meshgrid6

given = json.load(sys.stdin)

def model(step):
    node, elem = meshgrid6(*(np.arange(0, side + step / 2, step) for side in given["size"]))
    cfg = dict(node=node, elem=elem, seg=np.ones(len(elem), dtype=int), omega=0, prop=np.array(given["prop"]))
    cfg.update(srcpos=np.array(given["sources"]), detpos=np.array(given["detectors"]))
    cfg.update(srcdir=np.array([[0, 0, 1.0]]), detdir=np.array([[0, 0, 1.0]]))
    cfg, sd = rb.meshprep(cfg)
    signals, phi = rb.run(cfg, method="pardiso")
    for part in np.array_split(sd, 6):  # All pairs at once would take 5 GB.
        rb.jac(part, phi, cfg["deldotdel"], cfg["elem"], cfg["evol"])
    return signals.T

model(10)
start = time.process_time()
signals = model(given["step"])
print(json.dumps([time.process_time() - start, signals.tolist()]))
"""


def ours(threads: int, voxel_mm: float = VOXEL_MM) -> tuple[float, float, FloatArray]:
    """Return CPU seconds, wall seconds, and the signals as (source, detector)."""
    cpu, wall = time.process_time(), time.perf_counter()
    head = slab_head((0, 0), SIZE_MM[:2], SIZE_MM[2], voxel_mm=voxel_mm)
    fields = solve(head, Optics.of_tissues(MUA, MUSP, n=N), np.vstack([SOURCES, DETECTORS]), threads=threads)
    sources, detectors = np.indices((len(SOURCES), len(DETECTORS))).reshape(2, -1)
    fields.sensitivity(sources, len(SOURCES) + detectors, threads=threads)
    return time.process_time() - cpu, time.perf_counter() - wall, fields.signals[: len(SOURCES), len(SOURCES) :]


def redbird() -> tuple[float, FloatArray]:
    python = peer_python("redbirdpy", "redbirdpy==0.4.3", "numba", "pypardiso")
    given = {"size": SIZE_MM, "step": VOXEL_MM, "prop": [[0, 0, 1, 1], [MUA, MUSP, 0, N]]}
    given |= {"sources": SOURCES.tolist(), "detectors": DETECTORS.tolist()}
    command = ["env", "NUMBA_NUM_THREADS=1", str(python), "-c", PEER]
    output = subprocess.run(command, input=json.dumps(given), stdout=subprocess.PIPE, text=True, check=True).stdout
    seconds, signals = json.loads(output.splitlines()[-1])
    return seconds, np.array(signals)


def errors_percent(signals: FloatArray) -> tuple[float, float]:
    """Return the RMS and the largest error of the pairs of 15 to 45 mm, against the exact half-space."""
    distances = np.linalg.norm(SOURCES[:, None] - DETECTORS, axis=-1)
    chosen = (distances >= 15) & (distances <= 45)
    errors = 100 * (signals[chosen] / semi_infinite_fluence(distances[chosen], MUA, MUSP, boundary_factor(N)) - 1)
    return float(np.sqrt(np.mean(errors**2))), float(np.abs(errors).max())


def main(arguments: Sequence[str]) -> dict[str, float]:
    ours(1, 4)
    rounds = [(ours(1), ours(2)) for _ in range(9)]
    one, two = (sorted(results, key=lambda result: result[1])[4] for results in zip(*rounds, strict=True))  # Medians.
    if "--no-peer" in arguments:
        return {"seconds": one[1], "two_threads": one[1] / two[1]}
    peer_s, peer_signals = redbird()
    own_errors, peer_errors = errors_percent(one[2]), errors_percent(peer_signals)
    print_table(
        ["Model", "CPU (s)", "Wall (s)", "RMS error (%)", "Largest error (%)"],
        [
            ["lumiprep, one thread", *one[:2], *own_errors],
            ["lumiprep, two threads", *two[:2], *errors_percent(two[2])],
            ["redbirdpy, one thread", peer_s, "", *peer_errors],
        ],
    )
    return {
        "vs_redbirdpy": peer_s / one[0],
        "two_threads": one[1] / two[1],
        "accuracy_vs_redbirdpy": peer_errors[0] / own_errors[0],
    }
