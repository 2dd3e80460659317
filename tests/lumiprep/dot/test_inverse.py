from dataclasses import replace

import numpy as np
from scipy import ndimage

from lumiprep.dot.cleaning import Measurements
from lumiprep.dot.forward import light_model
from lumiprep.dot.inverse import Inverse, reconstruct, smoothing_matrix
from lumiprep.dot.view import View
from lumiprep.light.head import Grid
from lumiprep.light.optics import tissue_optics
from lumiprep.light.registration import on_slab
from lumiprep.nirs.extinction import extinction
from lumiprep.probe import Probe
from lumiprep.recording import Recording
from lumiprep.settings.dot import InverseSettings


def small_model():
    optodes = {"SD"[(x + y) % 2] + str(4 * x + y): np.array([13.0 * x, 13.0 * y, 0]) for x, y in np.ndindex(4, 4)}
    probe = Probe(tuple(f"{s}_{d}" for s in optodes if s[0] == "S" for d in optodes if d[0] == "D"), optodes)
    model = light_model(on_slab(probe, (3, 3, 0, 6), 3.0), [tissue_optics(750), tissue_optics(850)], 45, 4.0)
    return probe, model, (model.indices(probe.sources), model.indices(probe.detectors))


def test_the_tiled_inverse_equals_the_formula(rng):
    _, model, ends = small_model()
    matrix, data = model.fields[0].sensitivity(*ends).astype(float), rng.standard_normal((len(ends[0]), 3))
    squares = (matrix**2).sum(axis=0)
    scales = np.sqrt(squares + 0.1 * squares.max())
    left, strengths, right = np.linalg.svd(matrix / scales, full_matrices=False)
    expected = (right.T * strengths / (strengths**2 + (0.01 * strengths[0]) ** 2)) @ left.T @ data / scales[:, None]
    actual = Inverse(model.fields[0], *ends, 0.01, 0.1).apply(data)
    np.testing.assert_allclose(actual, expected, atol=0.01 * np.abs(expected).max())


def test_reconstructed_concentrations_explain_the_light_in_its_units():
    """With little regularisation, the image put through the forward model gives the measurements back."""
    probe, model, ends = small_model()
    wavelengths = np.array([750.0, 850.0])
    per_mm = np.log(10) * extinction(wavelengths) * 1e-3 / 10  # From per mM and cm to per µM and mm.
    uniform = np.ones(len(model.brain))
    ln_ratio = np.column_stack([fields.response(uniform, *ends) for fields in model.fields]) * (per_mm @ [2, -1])
    density = Recording(data=(ln_ratio / np.log(10))[..., None], rate_hz=1, wavelengths=wavelengths, probe=probe)
    settings = InverseSettings(lambda1=1e-3, smoothing_mm=0).model_copy(update={"field_of_view": -np.inf})
    measured = Measurements(density, None, (0, 0), False)
    images = reconstruct(measured, replace(model, brain=uniform > 0), extinction(wavelengths), settings)
    for fields, absorption, wanted in zip(model.fields, per_mm @ images.data[..., 0], ln_ratio.T, strict=True):
        np.testing.assert_allclose(fields.response(absorption, *ends), wanted, rtol=0.01)


def test_smoothing_is_scipys_gaussian(rng):
    volume, grid = rng.standard_normal((12, 12, 12)), Grid((12, 12, 12), np.zeros(3), 3.0)
    view = View(grid, np.argwhere(np.ones(grid.shape)), "slab", None)
    ours = (smoothing_matrix(view, np.ones(volume.size, dtype=bool), 6.0) @ volume.ravel()).reshape(grid.shape)
    inner = (slice(3, -3),) * 3
    np.testing.assert_allclose(ours[inner], ndimage.gaussian_filter(volume, 2 / 2.3548)[inner], atol=0.03)
