"""EEG against MNE-BIDS-Pipeline, and how CorrCA and gSVD grow with the number of subjects.

``python -m benchmarks eeg [pipeline [SUBJECTS] | scale]``. Times are CPU seconds on one core.
"""

import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._support import LUMIPREP, measure, peer_python, print_table, public_data

# Filters, average reference, ICA with ICLabel and as many components as ours, rejection, power over time, reports.
PEER_SETTINGS = """
ch_types, task, conditions = ["eeg"], "fists", ["left", "right", "rest"]
eeg_template_montage = "fsaverage_1005"
l_freq, h_freq, notch_freq = 0.3, 72.0, 60.0
spatial_filter, ica_algorithm, ica_n_components = "ica", "picard-extended_infomax", 31
ica_use_icalabel, ica_l_freq, ica_h_freq = True, 1.0, 100.0
ica_use_eog_detection = ica_use_ecg_detection = False
epochs_tmin, epochs_tmax, baseline, reject = 0.0, 4.0, None, {"eeg": 1000e-6}
time_frequency_conditions, time_frequency_freq_min, time_frequency_freq_max = conditions, 4, 45
decode = run_source_estimation = False
"""
PEER_STEPS = "preprocessing,sensor/time_frequency"
ELECTRODES, RATE_HZ, TRIALS, TRIAL_S = 64, 128.0, 10, 4.0


def main(arguments: list[str]) -> dict[str, float]:
    ratios: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        if arguments[:1] != ["scale"]:
            ratios |= against_pipeline(Path(folder), int(arguments[1]) if arguments[1:] else None)
        if arguments[:1] != ["pipeline"]:
            ratios |= scale(Path(folder))
    return ratios


def against_pipeline(folder: Path, subjects: int | None) -> dict[str, float]:
    python = peer_python("mne-bids-pipeline", "mne-bids-pipeline", "mne-icalabel", "onnxruntime")
    root, config = _with_standard_names(folder / "bids", subjects), folder / "config.py"
    config.write_text(f"bids_root, deriv_root = {str(root)!r}, {str(folder / 'peer')!r}\n{PEER_SETTINGS}")
    ours = ["participant", "--nprocs", "1"]
    commands: dict[str, list[str | Path]] = {
        "lumiprep": [*LUMIPREP, root, folder / "ours", *ours],
        # The model of ICA that the peer fits with Picard, since it refuses FastICA together with ICLabel.
        "lumiprep, extended infomax": [*LUMIPREP, root, folder / "infomax", *ours, "--set", "eeg.ica.method=infomax"],
        "MNE-BIDS-Pipeline": [python.with_name("mne_bids_pipeline"), "--config", config, "--steps", PEER_STEPS],
    }
    rows = []
    for name, command in commands.items():
        cost = measure(command, {"MPLBACKEND": "Agg", "ORT_DISABLE_TELEMETRY": "1"})
        rows.append((name, cost.cpu_s, cost.seconds, cost.peak_gb))
    print_table(["Participant level, with reports", "CPU (s)", "Wall (s)", "Peak (GB)"], rows)
    return {"vs_mne_bids_pipeline": rows[2][1] / rows[0][1], "with_the_same_ica": rows[2][1] / rows[1][1]}


def _with_standard_names(root: Path, subjects: int | None) -> Path:
    """Copy the recordings with ``FC5`` for ``Fc5.``, which the peer cannot place."""
    from lumiprep.eeg.montage import standard_names

    source = public_data("eeg-fists")
    for path in [file for own in sorted(source.glob("sub-*"))[:subjects] for file in own.glob("eeg/*")]:
        target = root / path.relative_to(source)
        target.parent.mkdir(parents=True, exist_ok=True)
        content = path.read_bytes()
        names = list(pd.read_csv(next(path.parent.glob("*_channels.tsv")), sep="\t")["name"])
        for old, new in standard_names(names).items():
            if path.suffix == ".edf":  # Its header has 16 characters for each name.
                content = content.replace(old.ljust(16).encode(), new.ljust(16).encode(), 1)
            elif path.name.endswith("_channels.tsv"):
                content = content.replace(f"\n{old}\t".encode(), f"\n{new}\t".encode())
        target.write_bytes(content)
    shutil.copyfile(source / "dataset_description.json", root / "dataset_description.json")
    (root / "participants.tsv").write_text("\n".join(["participant_id", *sorted(p.name for p in root.glob("sub-*"))]))
    return root


def scale(folder: Path) -> dict[str, float]:
    rows, ratios = [], dict[str, float]()
    for number in range(100):
        _store(folder, number)
    for analysis in ("corrca", "gsvd"):
        costs = []
        for subjects in (10, 100):
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                costs.append(pool.submit(_analyse, folder, analysis, subjects).result())
            rows.append((analysis, subjects, *costs[-1]))
        growth = np.divide(costs[1], costs[0])
        ratios |= dict(zip((f"{analysis}_{name}_100_over_10" for name in ("time", "memory")), growth, strict=False))
    print_table(["Analysis", "Subjects", "CPU (s)", "Process peak (MB)", "Of which the analysis (MB)"], rows)
    return ratios


def _store(folder: Path, number: int) -> None:
    """Write a simulated recording as the participant level would."""
    from lumiprep.eeg.brainvision import required_metadata, write_brainvision
    from lumiprep.io.atomic import write_json
    from lumiprep.io.table_writer import write_table
    from lumiprep.simulate.eeg import CAPS, record

    events = pd.DataFrame({"onset": 2 + 1.5 * TRIAL_S * np.arange(TRIALS), "duration": TRIAL_S, "trial_type": "clip"})
    n_samples = round((2 + 1.5 * TRIAL_S * TRIALS) * RATE_HZ)
    raw, stem = record(np.random.default_rng(number), CAPS[ELECTRODES], n_samples, RATE_HZ).raw, _stem(folder, number)
    write_brainvision(Path(f"{stem}_eeg.vhdr"), raw, events)
    write_json(Path(f"{stem}_eeg.json"), required_metadata(raw, "clips", "average", None) | {"PassBand": [0, 60]})
    write_table(Path(f"{stem}_events.tsv"), events)
    write_table(Path(f"{stem}_channels.tsv"), pd.DataFrame({"name": raw.ch_names, "x": 0, "y": 0, "z": 0}))


def _stem(folder: Path, number: int) -> Path:
    return folder / f"sub-{number}_task-clips_desc-preproc"


def _analyse(folder: Path, analysis: str, subjects: int) -> tuple[float, float, float]:
    """Return CPU seconds, the process's peak MB, and the MB that the analysis added to it."""
    from lumiprep.eeg import shared
    from lumiprep.eeg.study import Stored, reconcile
    from lumiprep.eeg.trials import chosen_periods
    from lumiprep.settings.model import Settings

    settings, endings = Settings(), ("eeg.vhdr", "channels.tsv", "events.tsv")
    own, periods = settings.eeg, settings.periods
    files = [[Path(f"{_stem(folder, number)}_{ending}") for ending in endings] for number in range(subjects)]
    recordings = [Stored(header, channels, events) for header, channels, events in files]
    recordings[0].open()  # So that importing the reader is not timed.
    before, start = _peak_mb(), time.process_time()
    study = reconcile(recordings, periods)
    if analysis == "gsvd":
        shared.networks(study, own.gsvd, own.power, periods)
    else:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            chosen = chosen_periods(study, own.corrca, [])
            shared.correlated_components(study, chosen, own.corrca, own.power, periods, 0, Path(scratch))
    return time.process_time() - start, _peak_mb(), _peak_mb() - before


def _peak_mb() -> float:
    """``getrusage`` would count the peak of the process that started this one."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) / 1024
