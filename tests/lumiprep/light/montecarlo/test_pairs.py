"""Pathlengths and sensitivities of source–detector pairs, against diffusion theory and against each other."""

from dataclasses import replace

import numpy as np
import pytest

from lumiprep import InputError
from lumiprep.light.analytic import semi_infinite_fluence
from lumiprep.light.diffusion import boundary_factor, solve
from lumiprep.light.head import GREY, INDIVIDUAL, slab_head
from lumiprep.light.montecarlo import Beam, Detector, head_medium, simulate, simulate_adjoint
from lumiprep.light.montecarlo.pairs import pair_paths
from lumiprep.light.optics import Optics, tissue_optics
from lumiprep.settings.montecarlo import MonteCarloSettings

LAYERS_MM = (4, 6, 2, 4)
NM = np.array([850.0])
UP = np.array([[0.0, 0.0, 1.0]] * 2)


def quick(photons):
    return MonteCarloSettings(photons=photons, isotropic=True)


def along_x(*distances_mm):
    return np.array([[[-15.0, 1, 0], [distance - 15.0, 1, 0]] for distance in distances_mm])


def test_the_dpf_of_a_half_space_is_that_of_diffusion_theory():
    distances, narrow = np.array([20.0, 30.0]), slab_head((-20, -4), (20, 4))
    paths = pair_paths(narrow, along_x(*distances), NM, lambda nm: Optics.of_tissues(0.01, 1.0), quick(200_000))
    # Reduced scattering takes up the change, since in transport the diffusion constant does not depend on µa.
    dim, bright = (semi_infinite_fluence(distances, mua, 1.01 - mua, boundary_factor(1.4), 0) for mua in (0.0101, 0.01))
    np.testing.assert_allclose(paths.dpf.value[:, 0], np.log(bright / dim) / 1e-4 / distances, rtol=0.04)
    assert not paths.brain_mm.value.any()


def test_a_patch_on_a_head_gives_the_paths_of_a_thin_ring_at_the_pairs_distance():
    head = replace(slab_head((-60, -50), (60, 50), 40, LAYERS_MM), space=INDIVIDUAL)
    paths = pair_paths(head, along_x(8, 25), NM, tissue_optics, quick(400_000))
    medium, source = head_medium(head, tissue_optics(850), isotropic=True), (1, 1, 0)
    ring = Detector(source, 25.5, 24.5)
    (light,) = simulate(medium, Beam(source, (0, 0, -1)), 400_000, [ring], fluence=False, seed=1).detections
    total, brain = light.pathlength().value, light.partial_pathlengths().value[GREY - 1 :].sum()
    for estimate, expected in ((paths.dpf, total / 25), (paths.brain_mm, brain), (paths.brain_share, brain / total)):
        assert estimate.value[1, 0] == pytest.approx(expected, abs=4 * estimate.se[1, 0])
        assert estimate.se[1, 0] < 0.12 * expected
    assert paths.brain_mm.value[0, 0] < 0.1 * paths.brain_mm.value[1, 0]


def test_a_spectrum_from_few_simulations_has_each_wavelengths_own_pathlength():
    head, spectrum = slab_head((-20, -20), (20, 20), 40, LAYERS_MM), np.linspace(880, 1000, 13)
    whole = pair_paths(head, along_x(20), spectrum, tissue_optics, quick(100_000)).dpf
    water_peak = pair_paths(head, along_x(20), spectrum[9:10], tissue_optics, quick(100_000), seed=1).dpf
    assert whole.value[0, 9] == pytest.approx(water_peak.value[0, 0], rel=0.03)
    assert whole.value[0, 9] < 0.85 * whole.value[0, 0]


def test_a_pair_that_no_light_reaches_borrows_its_dpf_and_has_no_brain_path():
    head = slab_head((-20, -20), (20, 20), 40, LAYERS_MM)
    paths = pair_paths(head, along_x(15, 150), NM, tissue_optics, quick(10_000))
    assert paths.measured.tolist() == [True, False]
    assert paths.dpf.value[1] == paths.dpf.value[0]
    assert np.isnan([paths.dpf.se[1], paths.brain_mm.value[1]]).all()
    with pytest.raises(InputError, match=r"no pair detected.*150 mm"):
        pair_paths(head, along_x(150), NM, tissue_optics, quick(1000))


@pytest.fixture(scope="module")
def layered():
    """A slab with its optics, the ends of a 26 mm pair, and the pair's adjoint model."""
    head, optics, ends = slab_head((-50, -40), (50, 40), 40, LAYERS_MM), tissue_optics(850), along_x(26)[0]
    return head, optics, ends, simulate_adjoint(head_medium(head, optics), ends, UP, np.array([[0, 1]]), 300_000)


def test_the_adjoint_sensitivity_correlates_with_that_of_diffusion(layered):
    head, optics, ends, adjoint = layered
    fields, diffusion = solve(head, optics, ends), np.zeros(head.grid.shape)
    diffusion[tuple(fields.voxels.T)] = fields.sensitivity([0], [1])[0]
    diffusion, ours = diffusion[adjoint.voxels], adjoint.sensitivity(0).value
    assert np.corrcoef(ours, diffusion)[0, 1] > 0.95
    # Dark voxels would agree for nothing, and in the top ones the beam is not yet diffuse.
    inside = (diffusion > 1e-3 * diffusion.max()) & (head.grid.centres(np.argwhere(adjoint.voxels))[:, 2] < -2)
    assert np.corrcoef(ours[inside], diffusion[inside])[0, 1] > 0.97
    assert ours.sum() == pytest.approx(diffusion.sum(), rel=0.1)


def test_the_adjoint_sensitivity_of_a_layer_is_the_detected_photons_path_in_it(layered):
    head, optics, _, adjoint = layered
    medium, source = head_medium(head, optics, isotropic=True), (1, 1, 0)
    ring = Detector(source, 26.5, 25.5)
    (light,) = simulate(medium, Beam(source, (0, 0, -1)), 500_000, [ring], fluence=False, seed=1).detections
    by_layer = np.bincount(head.labels[adjoint.voxels], adjoint.sensitivity(0).value)[1:]
    np.testing.assert_allclose(by_layer[:GREY], light.partial_pathlengths().value[:GREY], rtol=0.15)
