"""The Monte Carlo kernel against pmcxcl (MCX-CL) and pmmc (MMC), per core.

All do the same work: Fresnel reflection, 5 ns, no roulette, the fluence and four detectors.
pmcxcl needs an OpenCL driver for the CPU, such as Debian's and Ubuntu's pocl-opencl-icd.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks._support import ROOT, peer_python, print_table
from lumiprep.arrays import FloatArray
from lumiprep.light.head import TISSUES
from lumiprep.light.montecarlo import Beam, Detector, Medium, Simulation, head_medium, simulate, slab
from lumiprep.light.montecarlo.scalp import scalp_beam
from lumiprep.light.montecarlo.simd import WIDTH
from lumiprep.light.optics import tissue_optics
from lumiprep.light.template import template_head

PEERS = ("pmcxcl==0.7.5", "pmmc==0.3.12", "numpy")
MAX_TIME_NS, DETECTOR_MM = 5.0, 2.0
ONE_CORE = {"POCL_MAX_PTHREAD_COUNT": "1", "POCL_CPU_MAX_CU_COUNT": "1", "OMP_NUM_THREADS": "1"}
AVX2_ONLY = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2"}


@dataclass(frozen=True)
class Scene:
    medium: Medium
    beam: Beam
    detectors: list[Detector]
    peer: str
    photons: int
    peer_photons: int

    def run(self, photons: int, threads: int = 1) -> Simulation:
        return simulate(
            self.medium, self.beam, photons, self.detectors, threads=threads, max_time_ns=MAX_TIME_NS, roulette_weight=0
        )

    def timed(self) -> tuple[float, Simulation]:
        """Return photons per ms of the whole call, by the CPU's clock as for the peers."""
        self.run(16)
        start = time.process_time()
        result = self.run(self.photons)
        return self.photons / (time.process_time() - start) / 1000, result

    def two_threads(self) -> float:
        """Return the gain in elapsed time. It needs two idle cores, so say how many there were."""
        seconds = []
        for threads in (1, 2) * 5:
            start, cpu_start = time.perf_counter(), time.process_time()
            self.run(self.photons, threads)
            seconds.append(time.perf_counter() - start)
            cores = (time.process_time() - cpu_start) / seconds[-1]
            print(f"{threads} thread(s): {seconds[-1]:.2f} s on {cores:.2f} cores")
        return float(np.median(seconds[::2]) / np.median(seconds[1::2]))


def head_scene() -> Scene:
    head = template_head(2.0)
    detectors = [Detector(head.position(name)[0], DETECTOR_MM) for name in ("FC3", "CP3", "C1", "C5")]
    beam = scalp_beam(*head.position("C3"), 2.0)
    return Scene(head_medium(head, tissue_optics(850)), beam, detectors, "pmcxcl", 1_000_000, 100_000)


def cube_scene() -> Scene:
    detectors = [Detector((x, y, 0), DETECTOR_MM) for x, y in ((10, 0), (-10, 0), (0, 10), (0, -10))]
    cube = slab([60], 0.005, 1.0, 0.01, 1.37, width_mm=60)
    return Scene(cube, Beam((0.2, 0.4, 0)), detectors, "pmmc", 2_000_000, 300_000)


def run_peer(scene: Scene) -> tuple[float, FloatArray]:
    """Return the peer's photons per ms, and the share that it finds absorbed in each tissue."""
    medium = scene.medium
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "scene.npz"), Path(folder, "result.npz")
        # Both peers count voxels from the corner of the grid.
        np.savez(
            given,
            labels=medium.labels,
            voxel_mm=medium.voxel_mm,
            properties=np.vstack([[0, 0, 1, medium.n_outside], medium.properties.T]),
            source=medium.to_voxels(scene.beam.position_mm) + 0.5,
            direction=scene.beam.unit_direction,
            detectors=[
                [*medium.to_voxels(each.position_mm) + 0.5, each.radius_mm / medium.voxel_mm]
                for each in scene.detectors
            ],
            max_time_ns=MAX_TIME_NS,
            photons=scene.peer_photons,
        )
        command = [peer_python("mcx", *PEERS), Path(__file__).with_name("_photon_peers.py"), scene.peer, given, found]
        # pmcxcl's wheel has a C++ library of its own, which must not be the one that the driver's compiler gets.
        environment = os.environ | ONE_CORE | {"LD_PRELOAD": "libstdc++.so.6"}
        finished = subprocess.run(command, env=environment, capture_output=True, text=True)  # type: ignore[arg-type]
        if finished.returncode:
            print(finished.stdout[-1000:], finished.stderr[-1000:], file=sys.stderr)
            sys.exit(f"{scene.peer} failed. The peers need OpenCL for the CPU: apt-get install pocl-opencl-icd")
        with np.load(found) as result:
            return float(result["per_ms"]), result["absorbed"]


def rates_with_avx2() -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks", "photons", "--alone"]
    output = subprocess.run(command, cwd=ROOT, env=os.environ | AVX2_ONLY, stdout=subprocess.PIPE, check=True).stdout
    return json.loads(output.splitlines()[-1])


def main(arguments: list[str]) -> dict[str, float]:
    parser = argparse.ArgumentParser(prog="python -m benchmarks photons", description=__doc__)
    parser.add_argument("--alone", action="store_true", help="only our photons per ms, without the peers")
    scenes = {"head": head_scene(), "cube": cube_scene()}
    if parser.parse_args(arguments).alone:
        return {name: scene.timed()[0] for name, scene in scenes.items()} | {
            "two_threads": scenes["head"].two_threads()
        }

    ratios: dict[str, float] = {}
    rates, speeds, shares, differences = {}, [], [], []
    avx2 = rates_with_avx2() if WIDTH > 8 else None
    for name, scene in scenes.items():
        theirs, absorbed = run_peer(scene)
        rates[name], result = scene.timed()
        narrow = (avx2 or rates)[name]
        ratios |= {f"vs_{scene.peer}": rates[name] / theirs, f"vs_{scene.peer}_avx2": narrow / theirs}
        speeds.append([name, rates[name], narrow, scene.peer, theirs])
        tissues = TISSUES if name == "head" else ["cube"]
        for tissue, ours, se, peer in zip(tissues, result.absorbed.value, result.absorbed.se, absorbed, strict=True):
            shares.append([tissue, 100 * ours, 100 * se, scene.peer, 100 * peer, ours / peer])
            differences.append(abs(ours / peer - 1))
    ratios["two_threads"] = scenes["head"].two_threads()
    ratios["worst_tissue_difference"] = max(differences)
    print_table(["Scene", f"Photons/ms ({32 * WIDTH}-bit vectors)", "Without AVX-512", "Peer", "Photons/ms"], speeds)
    print_table(["Tissue", "Absorbed (%)", "SE", "Peer", "Absorbed (%)", "Ratio"], shares)
    return ratios
