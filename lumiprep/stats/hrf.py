"""Haemodynamic response functions."""

from typing import Literal

import numpy as np
from scipy import signal
from scipy.special import gammainc

from lumiprep.arrays import FloatArray

Hrf = Literal["canonical", "hddot"]
FRISTON_1998 = (
    "Friston KJ, Fletcher P, Josephs O, Holmes A, Rugg MD, Turner R (1998). Event-related fMRI: characterizing "
    "differential responses. NeuroImage 7, 30–40."
)
HASSANPOUR_2014 = (
    "Hassanpour MS, White BR, Eggebrecht AT, Ferradal SL, Snyder AZ, Culver JP (2014). Statistical analysis of high "
    "density diffuse optical tomography. NeuroImage 85, 104–116."
)
PHRASES = {
    "canonical": ("the canonical haemodynamic response (Friston et al., 1998)", FRISTON_1998),
    "hddot": (
        "a two-gamma haemodynamic response (delay 2 s, peak 7 s, undershoot 17 s; Hassanpour et al., 2014)",
        HASSANPOUR_2014,
    ),
}
"""How the methods text names each function, and its reference."""
LENGTH_S = 50.0
BRIEFEST_S = 0.05
"""An event without duration is modelled as this long."""
# Shape and weight of two gamma densities with a scale of 1 s. They peak 5 s and 15 s after the delay.
_GAMMAS = ((6.0, 1.0), (16.0, -1 / 6))
_DELAY_S = {"canonical": 0.0, "hddot": 2.0}


def event_response(seconds: FloatArray, duration_s: float, hrf: Hrf = "canonical") -> FloatArray:
    """Return the response function convolved with one block, exactly, at any times from its onset."""
    return _step_response(seconds, hrf) - _step_response(seconds - max(duration_s, BRIEFEST_S), hrf)


def convolve_hrf(values: FloatArray, rate_hz: float, hrf: Hrf = "canonical") -> FloatArray:
    """Convolve evenly sampled time courses with the response function, along the last axis.

    Each value holds for the interval centred on its sample, and all before the first counts as 0. The gain
    is 1: a lasting change of the input ends in the same change of the output.
    """
    edges_s = (np.arange(np.ceil(LENGTH_S * rate_hz) + 2) - 0.5) / rate_hz
    kernel = np.diff(_step_response(edges_s, hrf))
    kernel = (kernel / kernel.sum()).reshape((1,) * (values.ndim - 1) + (-1,))
    return signal.fftconvolve(values, kernel, axes=-1)[..., : values.shape[-1]]


def _step_response(seconds: FloatArray, hrf: Hrf) -> FloatArray:
    elapsed = np.clip(seconds - _DELAY_S[hrf], 0, None)
    return np.sum([weight * gammainc(shape, elapsed) for shape, weight in _GAMMAS], axis=0)
