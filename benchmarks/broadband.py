"""The broadband fit against UCL's mms-nirs, and the whole command on an hour of sixteen spectrometers."""

import subprocess
import tempfile
import timeit
from pathlib import Path

import numpy as np

from benchmarks._support import LUMIPREP, measure, peer_python, print_table, public_data
from lumiprep import Recording, read_snirf
from lumiprep.arrays import FloatArray
from lumiprep.broadband import analysis, fit, pixels
from lumiprep.broadband.spectra import CYTOCHROME, absorbance, relative_pathlength
from lumiprep.nirs.spectroscopy import optical_density
from lumiprep.settings.broadband import PixelSettings
from lumiprep.settings.nirs import QualitySettings
from lumiprep.simulate.dataset import Dataset, Plan
from lumiprep.simulate.physiology import block_design
from lumiprep.simulate.spectra import star_probe
from lumiprep.simulate.studies.broadband import PEAK_UM, add_task_run

REPEATS, DPF = 7, 4.99
TARGET_S, TARGET_GB = 30.0, 2.0
PEER = f"""
import sys, timeit
import numpy as np
from mms_nirs.UCLN import UCLN, DefaultValues, UCLNConstants
saved, table = np.load(sys.argv[1]), DefaultValues()
spectra, wavelengths = saved["spectra"], saved["wavelengths"]
model = UCLN(UCLNConstants(table.extinction_coefficients, table.wavelength_dependency, 3, "baby_head", (780, 900)))
np.save(sys.argv[2], model.calc_concentrations(spectra, wavelengths))
print(min(timeit.repeat(lambda: model.calc_concentrations(spectra, wavelengths), number=1, repeat={REPEATS})))
"""


def main(arguments: list[str]) -> dict[str, float]:
    """``fit`` or ``hour`` runs that part alone."""
    with tempfile.TemporaryDirectory() as folder:
        parts = {"fit": against_peer, "hour": one_hour}
        return {name: x for part in arguments or parts for name, x in parts[part](Path(folder)).items()}


def against_peer(folder: Path) -> dict[str, float]:
    """Both start from spectra and tables in memory."""
    whole = read_snirf(next(public_data("broadband").glob("sub-*/nirs/*.snirf")))
    assert isinstance(whole, Recording)
    np.savez(folder / "spectra.npz", spectra=whole.data[0].T.copy(), wavelengths=whole.wavelengths)
    command = [peer_python("mms-nirs", "mms-nirs==0.4.0"), "-c", PEER, folder / "spectra.npz", folder / "theirs.npy"]
    peer_s = float(subprocess.check_output(list(map(str, command))))
    recording = pixels.in_range(whole, (780, 900))
    coefficients, dpf = absorbance(recording.wavelengths, CYTOCHROME), DPF * relative_pathlength(recording.wavelengths)

    def same_work() -> FloatArray:
        return (
            fit.estimator(analysis.pair_designs(recording, coefficients, dpf)[0]) @ optical_density(recording).data[0]
        )

    def with_evidence() -> FloatArray:
        limits = PixelSettings(), QualitySettings()
        spectra, _ = pixels.screen_spectra(recording, None, coefficients, CYTOCHROME, *limits, 15.0)
        return analysis.fit_spectra(spectra, coefficients, dpf, CYTOCHROME).amounts[0]

    theirs, ratios = np.load(folder / "theirs.npy").T, {}
    rows: list[list[object]] = [["mms-nirs", 1000 * peer_s, 1.0, 1.0]]
    for key, label, function in (
        ("fit_vs_mms_nirs", "lumiprep, the same work", same_work),
        ("with_uncertainty_vs_mms_nirs", "lumiprep, with screening, σ and residuals", with_evidence),
    ):
        seconds = min(timeit.repeat(function, number=1, repeat=REPEATS))
        agreement = min(np.corrcoef(ours, other)[0, 1] for ours, other in zip(function(), theirs, strict=True))
        ratios[key] = peer_s / seconds
        rows.append([label, 1000 * seconds, ratios[key], float(agreement)])
    print_table(["499 spectra of 1024 pixels", "ms", "times as fast", "lowest r with mms-nirs"], rows)
    return ratios


def one_hour(folder: Path) -> dict[str, float]:
    """The participant level with its defaults: validation, reading, the fit and the task analyses."""
    dataset, probe = Dataset(folder / "raw", "hour", Plan()), star_probe()
    events = block_design(dataset.rng("events"), ["task"], 88, 20.0, (20.0, 20.0))
    events.loc[events.index[-1], "onset"] = 3540.0
    peaks = {"task": np.tile(PEAK_UM, (len(probe.pairs), 1))}
    stem = dataset.stem("01", "nirs", "hour")
    add_task_run(dataset, stem, probe, events, peaks, 1.0, wavelengths=np.linspace(650.2, 920.2, 1024))
    dataset.finish()
    plain = measure([*LUMIPREP, dataset.root, folder / "plain", "participant", "--no-reports"])
    full = measure([*LUMIPREP, dataset.root, folder / "full", "participant"])
    rows = [["without reports", plain.seconds, plain.peak_gb], ["with reports", full.seconds, full.peak_gb]]
    print_table(["16 pairs × 1024 pixels × 3600 s", "s", "GB"], rows)
    return {
        "hour_vs_target": TARGET_S / plain.seconds,
        "hour_with_reports_vs_target": TARGET_S / full.seconds,
        "hour_memory_vs_target": TARGET_GB / max(plain.peak_gb, full.peak_gb),
    }
