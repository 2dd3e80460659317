"""Dark spectra: what the spectrometer reads without light."""

from pathlib import Path

import numpy as np

from lumiprep.arrays import FloatArray
from lumiprep.errors import InputError, listing
from lumiprep.io.tables import numbers, read_table
from lumiprep.probe import Probe

TOLERANCE_NM = 0.06
"""Lets the table round its wavelengths to a tenth of a nanometre."""


def read_dark(path: Path, probe: Probe, wavelengths_nm: FloatArray) -> FloatArray:
    """Return (pair, wavelength) from the column of each pair, or else of its detector, or else ``dark``.

    The dark level is each pixel's own, so every pixel needs a row and nothing is interpolated.
    """
    table = read_table(path, ["wavelength"])
    listed = numbers(table, "wavelength", path)
    distance = np.nan_to_num(np.abs(wavelengths_nm[:, None] - listed), nan=np.inf)
    if (absent := distance.min(axis=1, initial=np.inf) > TOLERANCE_NM).any():
        raise InputError(
            path,
            f"there is no row for {listing([f'{value:g}' for value in wavelengths_nm[absent]], 4)} nm",
            "List every pixel in broadband.range_nm, under the recording's own wavelengths.",
        )
    rows = table.iloc[distance.argmin(axis=1)]
    if (twice := np.isin(listed, listed[distance.argmin(axis=1)]) & ~table.index.isin(rows.index)).any():
        raise InputError(path, f"line {table.index[twice][0]} repeats a wavelength", "Keep one row for each pixel.")
    spectra, columns = [], {name.lower(): name for name in table}
    for pair, detector in zip(probe.pairs, probe.detectors, strict=True):
        column = next((columns[name] for name in (pair.lower(), detector.lower(), "dark") if name in columns), None)
        if column is None:
            raise InputError(path, f"has no column {pair}, {detector} or dark", "Add one of them.")
        spectra.append(numbers(rows, column, path))
        if np.isnan(spectra[-1]).any():
            line = rows.index[np.isnan(spectra[-1])][0]
            raise InputError(path, f"{column} in line {line} is missing", "Give every pixel in range a value.")
    return np.array(spectra)
