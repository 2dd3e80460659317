"""Choosing wavelengths for an instrument (Truong 2022, 4.3.3 and 4.3.4)."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from lumiprep.arrays import BoolArray, FloatArray, IntArray
from lumiprep.broadband import fit
from lumiprep.errors import InputError
from lumiprep.io.tables import numbers, read_table

STARTS = 40
MAP_STEP_NM = 5.0
MOST_SNR_SLACK_NM = 3.0


@dataclass(frozen=True)
class Instrument:
    """Wavelengths with their noise, on one pair."""

    wavelengths: FloatArray
    """Nanometres, ascending."""
    chromophores: tuple[str, ...]
    design: FloatArray
    """(wavelength, chromophore), as in `fit`."""
    variance: FloatArray
    """Of each wavelength's optical density."""
    baseline_samples: int = 1
    weighted: bool = True

    def select(self, keep: BoolArray | IntArray) -> "Instrument":
        return replace(self, wavelengths=self.wavelengths[keep], design=self.design[keep], variance=self.variance[keep])

    def estimator(self) -> FloatArray:
        fit.check_separable(self.design, self.wavelengths, self.chromophores)
        return fit.estimator(self.design, self.variance if self.weighted else None)

    def sigma(self) -> FloatArray:
        """Return σ of each chromophore."""
        return fit.propagate(self.estimator(), self.variance, self.baseline_samples)


def read_snr(path: Path, wavelengths_nm: FloatArray) -> FloatArray:
    """Return a table's ``snr_db`` at these wavelengths. Of several rows for one wavelength, the median counts."""
    table = read_table(path, ["wavelength", "snr_db"])
    snr = pd.Series(numbers(table, "snr_db", path)).groupby(numbers(table, "wavelength", path)).median().dropna()
    # A spectrometer's outermost pixels in a range fall a little short of its ends.
    slack_nm = min(np.diff(snr.index).max(initial=0.0), MOST_SNR_SLACK_NM)
    if snr.empty or wavelengths_nm[0] < snr.index[0] - slack_nm or wavelengths_nm[-1] > snr.index[-1] + slack_nm:
        raise InputError(
            path,
            f"does not give the SNR from {wavelengths_nm[0]:g} to {wavelengths_nm[-1]:g} nm",
            "Add rows, or ask for fewer wavelengths.",
        )
    return np.interp(wavelengths_nm, snr.index, snr)


def range_map(instrument: Instrument) -> pd.DataFrame:
    """Return σ for each ``start`` and ``end`` wavelength; NaN where the range cannot separate the chromophores."""
    listed, rows = instrument.wavelengths, []
    edges = np.unique(np.append(np.arange(listed[0], listed[-1], MAP_STEP_NM), listed[-1]))
    for index, start in enumerate(edges):
        for end in edges[index + 1 :]:
            part = instrument.select((listed >= start) & (listed <= end))
            usable = not fit.why_inseparable(part.design, part.wavelengths, part.chromophores)
            rows.append((start, end, *(part.sigma() if usable else [np.nan] * len(part.chromophores))))
    return pd.DataFrame(rows, columns=["start", "end", *(f"sigma_{name}" for name in instrument.chromophores)])


def best_wavelengths(instrument: Instrument, count: int, target: str, gap_nm: float = 0.0, seed: int = 0) -> Instrument:
    """Return the ``count`` wavelengths, at least ``gap_nm`` apart, that give ``target`` the least σ in a weighted fit.

    From each of several random sets, one wavelength at a time is exchanged for the best other until none helps
    (Fedorov 1972). That finds the best set nearly always, though it cannot prove so.
    """
    listed, names = instrument.wavelengths, instrument.chromophores
    if count < len(names):
        raise InputError(None, f"{count} wavelengths cannot separate {len(names)} chromophores", "Ask for more.")
    if count > listed.size:
        raise InputError(
            None, f"{count} cannot be chosen from {listed.size} wavelengths", "Give a range to choose from."
        )
    fit.check_separable(instrument.design, listed, names)
    rows = instrument.design / np.sqrt(instrument.variance)[:, None]
    rows /= np.linalg.norm(rows, axis=0)
    information = rows[:, :, None] * rows[:, None, :]
    clash = (np.abs(listed[:, None] - listed) < gap_nm - 1e-9) | np.eye(listed.size, dtype=bool)
    rng = np.random.default_rng(seed)
    starts = [
        _spaced(order, clash, count)
        for order in (np.arange(listed.size), *(rng.permutation(listed.size) for _ in range(STARTS)))
    ]
    if starts[0].size < count:  # Taken in ascending order, as many fit as ever can.
        raise InputError(
            None,
            f"only {starts[0].size} of the wavelengths fit {gap_nm:g} nm apart, not {count}",
            "Ask for fewer, or allow a wider range or a smaller gap.",
        )
    found = [_exchange(start, information, clash, names.index(target)) for start in starts if start.size == count]
    return instrument.select(np.sort(min(found, key=lambda result: result[0])[1]))


def _spaced(order: IntArray, clash: BoolArray, count: int) -> IntArray:
    """Return the first ``count`` of ``order`` that do not clash, or as many as there are."""
    chosen: list[int] = []
    for index in order:
        if not clash[index, chosen].any():
            chosen.append(index)
        if len(chosen) == count:
            break
    return np.array(chosen)


def _exchange(chosen: IntArray, information: FloatArray, clash: BoolArray, target: int) -> tuple[float, IntArray]:
    ridge = 1e-14 * np.eye(information.shape[-1])  # A singular set then gets a huge variance, not an error.
    least, improved = np.inf, True
    while improved:
        improved = False
        for place in range(chosen.size):
            others = np.delete(chosen, place)
            free = np.flatnonzero(~clash[others].any(axis=0))
            trials = information[others].sum(axis=0) + information[free] + ridge
            variance = np.abs(np.linalg.inv(trials)[:, target, target])
            if variance.min() < least * (1 - 1e-9):
                chosen[place], least, improved = free[variance.argmin()], float(variance.min()), True
    return least, chosen
