"""A whole-head recording from SNIRF to maps and report, on two cores.

The array is the real one of OpenNeuro's ds007473: 6928 channels, 17 minutes at 10.4 Hz. Its signals are simulated,
with an activation under each ear. The second run is another subject's, and finds the light model in the cache.
"""

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._support import LUMIPREP, measure, print_table, public_data
from lumiprep.light.registration import register
from lumiprep.light.template import template_head
from lumiprep.probe import Probe
from lumiprep.simulate.dataset import Dataset, Plan
from lumiprep.simulate.physiology import block_design, response
from lumiprep.simulate.tomography import Scene

RATE_HZ, N_SAMPLES, WAVELENGTHS = 1 / 0.096, 10657, (685, 830)
FIRST_S, FURTHER_S, MOST_GB = 300, 90, 6
ACTIVE = ("TTP7h", "TTP8h")


def real_probe() -> Probe:
    folder = public_data("sidecars") / "ds007473" / "sub-A01" / "ses-1" / "nirs"
    optodes, channels = (pd.read_csv(next(folder.glob(f"*_{name}.tsv")), sep="\t") for name in ("optodes", "channels"))
    landmarks = json.loads(next(folder.glob("*_coordsystem.json")).read_text())["AnatomicalLandmarkCoordinates"]
    pairs = sorted(set(zip(channels["source"], channels["detector"], strict=True)))
    return Probe(
        tuple(f"S{source}_D{detector}" for source, detector in pairs),
        dict(zip(optodes["name"], optodes[["x", "y", "z"]].to_numpy(), strict=True)),
        {name: np.array(xyz) for name, xyz in landmarks.items()},
    )


def write_study(root: Path, subjects: int = 2) -> np.ndarray:
    """Return the MNI coordinates of the activations."""
    dataset, probe = Dataset(root, "whole head", Plan()), real_probe()
    placement = register(probe, template_head(4.0))
    scene = Scene.by_diffusion(probe, placement, WAVELENGTHS)
    centres = np.array([scene.below(placement.head.position(name)[0], 18) for name in ACTIVE])
    for subject in dataset.subjects(subjects):
        rng = dataset.rng(subject)
        events = block_design(rng, ["words"], 30, 15.0, (13.0, 21.0))
        course = response(events, np.arange(N_SAMPLES) / RATE_HZ)
        activity = [(centre, course) for centre in centres]
        simulated = scene.record(rng, N_SAMPLES, RATE_HZ, events, activity, n_artifacts=6, artifact_size=0.3)
        dataset.add_nirs(dataset.stem(subject, "nirs", "words"), simulated.recording)
    dataset.finish()
    return centres / placement.head_size


def main(arguments: Sequence[str]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        bids, out, work = (Path(folder, name) for name in ("bids", "out", "work"))
        truth, rows, costs = write_study(bids), [], []
        for subject, title in (("01", "First run"), ("02", "Further run")):
            options = ["--participant-label", subject, "--nprocs", "2", "--work-dir", str(work), *arguments]
            costs.append(measure([*LUMIPREP, bids, out, "participant", *options]))
            clusters = pd.read_csv(next(out.glob(f"sub-{subject}/nirs/*_clusters.tsv")), sep="\t")
            peaks = clusters.loc[clusters["signal"] == "HbO", ["x", "y", "z"]].to_numpy()[:2]
            error_mm = float(np.linalg.norm(truth[:, None] - peaks, axis=-1).min(axis=1).max())
            report_mb = (out / f"sub-{subject}.html").stat().st_size / 2**20
            rows.append([title, costs[-1].seconds, costs[-1].peak_gb, error_mm, report_mb])
    print_table(["", "Wall (s)", "Memory (GB)", "Worse peak's error (mm)", "Report (MB)"], rows)
    return {
        "first_run_vs_limit": FIRST_S / costs[0].seconds,
        "further_run_vs_limit": FURTHER_S / costs[1].seconds,
        "memory_vs_limit": MOST_GB / max(cost.peak_gb for cost in costs),
    }
