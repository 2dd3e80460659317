"""How tissue absorbs, and how far light travels in it, across the near infrared."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lumiprep.arrays import FloatArray
from lumiprep.nirs.extinction import BROADBAND_TABLE, extinction
from lumiprep.nirs.pathlength import dpf_by_diffusion
from lumiprep.settings.tissue import BulkTissue

MATCHER_1995 = (
    "Matcher SJ, Elwell CE, Cooper CE, Cope M, Delpy DT (1995). Performance comparison of several published tissue "
    "near-infrared spectroscopy algorithms. Analytical Biochemistry 227, 54–68."
)
ESSENPREIS_1993 = (
    "Essenpreis M, Elwell CE, Cope M, van der Zee P, Arridge SR, Delpy DT (1993). Spectral dependence of temporal "
    "point spread functions in human tissues. Applied Optics 32, 418–425."
)
CYTOCHROME = ("HbO", "HbR", "oxCCO")
UNITS = {"HbO": "µM", "HbR": "µM", "oxCCO": "µM", "water": "%", "fat": "%"}
"""Water and fat are shares of the tissue's volume."""
MEASURED_PATHLENGTH_NM = (740.0, 915.0)
_TYPICAL_HEAD = {"HbO": 42.0, "HbR": 18.0, "water": 70.0}


def absorbance(wavelengths_nm: FloatArray, chromophores: Sequence[str], table: Path | None = None) -> FloatArray:
    """Return (wavelength, chromophore): the optical density of one of `UNITS` over 1 mm."""
    per_unit = [1e-3 if UNITS[name] == "µM" else 1e-2 for name in chromophores]
    return extinction(wavelengths_nm, chromophores, table, BROADBAND_TABLE) * per_unit / 10


def absorption(wavelengths_nm: FloatArray, amounts: dict[str, float]) -> FloatArray:
    """Return µa per mm of a mixture, whose amounts are in `UNITS`."""
    return np.log(10) * absorbance(wavelengths_nm, list(amounts)) @ list(amounts.values())


def relative_pathlength(wavelengths_nm: FloatArray, reference_nm: float = 780.0) -> FloatArray:
    """Return the pathlength in the adult head, as a multiple of that at ``reference_nm``.

    Beyond `MEASURED_PATHLENGTH_NM` it goes on as diffusion theory has it for 60 µM of haemoglobin and 70% water.
    """
    wanted = np.append(wavelengths_nm, reference_nm)
    nearest = wanted.clip(*MEASURED_PATHLENGTH_NM)
    relative = extinction(nearest, ["pathlength"], shipped=BROADBAND_TABLE)[:, 0]
    if (wanted != nearest).any():
        theory = [dpf_by_diffusion(absorption(nm, _TYPICAL_HEAD), 1 / nm) for nm in (wanted, nearest)]
        relative *= theory[0] / theory[1]
    return relative[:-1] / relative[-1]


def diffusion_dpf(wavelengths_nm: FloatArray, tissue: BulkTissue) -> FloatArray:
    """Return the factor of diffusion theory for a tissue whose absorption follows haemoglobin (Truong 2022, C.3.1).

    The tissue has as much HbO and HbR as give its ``mua`` at both 750 and 830 nm.
    """
    names = ("HbO", "HbR")
    amounts = np.linalg.solve(absorbance(np.array([750.0, 830.0]), names), np.full(2, tissue.mua))
    musp = tissue.musp * (wavelengths_nm / 750) ** -tissue.scatter_power
    return dpf_by_diffusion(absorbance(wavelengths_nm, names) @ amounts, musp)
