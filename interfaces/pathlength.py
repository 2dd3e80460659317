"""Steps that give the differential pathlength factor."""

from dataclasses import dataclass

import numpy as np

from interfaces.step import Step
from lumiprep.arrays import FloatArray
from lumiprep.errors import InputError, listing
from lumiprep.nirs import pathlength
from lumiprep.recording import Series
from lumiprep.settings.tissue import BulkTissue

FURTHEST_EXTRAPOLATION_NM = 40.0


@dataclass(frozen=True)
class Pathlength:
    """Factors for the Beer–Lambert law, and how the methods text names them."""

    factors: FloatArray
    """One number, one for each wavelength, or (pair, wavelength)."""
    phrase: str
    references: tuple[str, ...] = ()


def fixed(step: Step, dpf: float | tuple[float, ...]) -> Pathlength:
    named = listing(f"{factor:g}" for factor in np.atleast_1d(dpf))
    return Pathlength(np.asarray(dpf, dtype=float), f"a differential pathlength factor of {named}")


def by_age(step: Step, series: Series, age: str | None) -> Pathlength:
    try:
        years = float((age or "").removesuffix("+"))
    except ValueError:
        years = np.nan
    if not 0 <= years <= 120:
        raise InputError(
            None,
            f'nirs.dpf is "age", but the age in participants.tsv is {age or "missing"}',
            "Give it in years in a column named age, or set nirs.dpf to a number.",
        )
    low, high = pathlength.AGE_FITTED_NM
    beyond = max(low - series.wavelengths.min(), series.wavelengths.max() - high)
    fitted = f"the formula for the pathlength by age was fitted for {low:g}–{high:g} nm and up to 70 years"
    if beyond > FURTHEST_EXTRAPOLATION_NM:
        raise InputError(None, f"{fitted}, and a wavelength lies {beyond:.0f} nm outside", "Set nirs.dpf otherwise.")
    if beyond > 0 or years > pathlength.AGE_FITTED_YEARS:
        step.warn(f"The pathlength is extrapolated: {fitted}.")
    factors = pathlength.dpf_by_age(series.wavelengths, years)
    step.metrics(mean_dpf=factors.mean())
    phrase = "a differential pathlength factor by age and wavelength (Scholkmann and Wolf, 2013)"
    return Pathlength(factors, phrase, (pathlength.SCHOLKMANN_2013,))


def by_diffusion(step: Step, series: Series, tissue: BulkTissue) -> Pathlength:
    musp = tissue.musp * (series.wavelengths / 750) ** -tissue.scatter_power
    factors = pathlength.dpf_by_diffusion(tissue.mua, musp)
    step.metrics(mean_dpf=factors.mean())
    properties = f"µa {tissue.mua:g}/mm, µs′ {tissue.musp:g}/mm at 750 nm, scatter power {tissue.scatter_power:g}"
    return Pathlength(factors, f"a differential pathlength factor from diffusion theory ({properties})")
