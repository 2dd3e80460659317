"""The Monte Carlo kernel against exact solutions and published values."""

from dataclasses import replace

import numpy as np
import pytest

from lumiprep import InputError
from lumiprep.light.montecarlo import Beam, Detector, Medium, simulate, slab

EVERYWHERE = Detector((0, 0, 0), np.inf)


def agrees(estimate, expected, rounding=0.0):
    return np.all(np.abs(estimate.value - expected) <= 4 * estimate.se + rounding)


@pytest.mark.parametrize(
    ("mua", "mus", "g", "n_outside", "percent"),
    [(0.005, 1, 0.01, 1.37, 17.7), (0.005, 1, 0.01, 1.0, 27.3), (0.02, 10, 0.89, 1.0, 45.4)],
)
def test_the_reference_cubes_absorb_what_mcx_and_mmc_give(mua, mus, g, n_outside, percent):
    cube = slab([60], mua, mus, g, 1.37, width_mm=60, voxel_mm=2, n_outside=n_outside)
    result = simulate(cube, Beam(), 400_000, fluence=False, max_time_ns=5)
    assert 100 * result.absorbed_total.value == pytest.approx(percent, abs=0.3)


def test_a_thin_slab_reflects_and_transmits_as_van_de_hulst_tabulates():
    sheet = slab([2], 0.1, 0.9, 0.75, 1.0, width_mm=200, voxel_mm=2)
    (light,) = simulate(sheet, Beam(), 400_000, [EVERYWHERE], fluence=False).detections
    assert agrees(light.select(light.positions_mm[:, 2] < 1).intensity(), 0.09739)
    assert agrees(light.select(light.positions_mm[:, 2] > 1).intensity(), 0.66096)


@pytest.mark.parametrize(("mua", "mus"), [(0.55, 1.0), (0.55, 10.0), (30.0, 10.0)])
def test_strong_absorption_with_isotropic_scattering_follows_chandrasekhar(mua, mus):
    albedo, (nodes, weights) = mus / (mua + mus), np.polynomial.legendre.leggauss(200)
    cosines, weights, h = np.append((nodes + 1) / 2, 1), np.append(weights / 2, 0), np.ones(201)
    for _ in range(200):
        h = 1 / (np.sqrt(1 - albedo) + albedo / 2 * (weights * cosines * h / np.add.outer(cosines, cosines)).sum(1))
    half_space = slab([30], mua, mus, 0.0, 1.0, width_mm=60, voxel_mm=2)
    result = simulate(half_space, Beam(), 300_000, fluence=False)
    assert agrees(result.absorbed_total, h[-1] * np.sqrt(1 - albedo))


def test_a_mismatched_half_space_reflects_as_giovanelli_found():
    result = simulate(slab([30], 0.1, 0.9, 0.0, 1.5, width_mm=80, voxel_mm=2), Beam(), 300_000, fluence=False)
    specular = 0.04
    assert agrees(result.escaped, (0.2600 - specular) / (1 - specular), rounding=1e-4)


def test_without_scattering_the_fluence_is_beers_law_at_high_absorption():
    column = slab([12], 0.55, 0.0, 0.0, 1.0, width_mm=2, voxel_mm=2)
    expected = -np.diff(np.exp(-0.55 * np.arange(0, 13, 2))) / 0.55 / 2**3
    np.testing.assert_allclose(simulate(column, Beam(), 64).fluence.value[0, 0], expected, rtol=1e-5)


def test_an_oblique_beam_is_bent_by_snell_and_split_by_fresnel():
    incident = np.radians(50)
    refracted = np.arcsin(1.1 / 1.6 * np.sin(incident))
    less, more = incident - refracted, incident + refracted
    reflectance = (np.sin(less) ** 2 / np.sin(more) ** 2 + np.tan(less) ** 2 / np.tan(more) ** 2) / 2
    layers = slab([3, 4], 0.0, 0.0, 0.0, [1.1, 1.6], width_mm=60, n_outside=1.6)
    beam = Beam(direction=(np.sin(incident), 0, np.cos(incident)))
    (light,) = simulate(layers, beam, 200_000, [EVERYWHERE]).detections
    direct = light.select(np.abs(light.positions_mm[:, 0] - 3 * np.tan(incident) - 4 * np.tan(refracted)) < 1e-3)
    assert agrees(direct.intensity(), 1 - reflectance)
    np.testing.assert_allclose(direct.paths_mm[0], [3 / np.cos(incident), 4 / np.cos(refracted)], rtol=1e-5)


def test_a_clear_layer_holds_light_and_changes_no_total():
    """Between wide layers of equal index, a gap that neither absorbs nor scatters only shifts photons sideways."""
    size = {"width_mm": 1000, "voxel_mm": 2}
    joined = simulate(slab([2, 8], [0.05, 0.1], 5, 0.8, **size), Beam(), 100_000, fluence=False, seed=1)
    parted = simulate(slab([2, 2, 8], [0.05, 0, 0.1], [5, 0, 5], 0.8, **size), Beam(), 100_000, fluence=False)
    assert agrees(parted.absorbed[[0, 2]], joined.absorbed.value, rounding=2 * joined.absorbed.se)
    assert parted.absorbed.value[1] == 0

    gap = slab([2, 4, 8], [0.05, 0, 0.1], [5, 0, 5], 0.8, width_mm=200, voxel_mm=2)
    upper, lower = simulate(gap, Beam(), 30_000).fluence.value.sum(axis=(0, 1))[1:3]
    assert upper > 0 and lower == pytest.approx(upper, rel=0.03)


def test_energy_is_conserved_and_the_fluence_accounts_for_what_each_tissue_absorbs(rng):
    labels = rng.integers(0, 5, (8, 9, 10)).repeat(2, 0).repeat(2, 1).repeat(2, 2)
    mua = np.array([0.55, 0.02, 0.0, 0.1])
    medium = Medium(labels, 1.5, mua, [2, 10, 0, 1], [0, 0.9, 0, -0.3], [1.4, 1.55, 1.33, 1.4])
    beam = Beam((12, 13, -20), (0.1, -0.2, 1), radius_mm=12)
    result = simulate(medium, beam, 50_000, [EVERYWHERE], max_time_ns=0.1, roulette_weight=0.05)
    shares = [result.absorbed_total, result.escaped, result.expired, result.missed, result.roulette]
    assert all(share.value > 1e-3 for share in shares[:4])
    assert sum(share.value for share in shares) == pytest.approx(1, abs=1e-6)
    assert agrees(result.roulette, 0)
    tracks = np.bincount(labels.ravel(), result.fluence.value.ravel()) * 1.5**3
    assert tracks[0] == 0
    np.testing.assert_allclose(tracks[1:] * mua, result.absorbed.value, rtol=1e-5)
    assert result.detections[0].intensity().value == pytest.approx(result.escaped.value, rel=1e-5)


def test_the_time_limit_counts_each_tissues_own_speed():
    layers = slab([30, 100], 0.0, 0.0, 0.0, [1.0, 2.0], width_mm=1)
    lit = simulate(layers, Beam(), 1000, max_time_ns=0.3).fluence.value[0, 0] > 0
    assert lit.sum() == pytest.approx(30 + (0.3 * 299.79 - 30) / 2, abs=1)


@pytest.mark.parametrize(
    ("beam", "is_lit", "area_mm2"),
    [
        (Beam((0, 0, -5), radius_mm=8), lambda x, y: np.hypot(x, y) <= 8, np.pi * 64),
        (Beam((0, 0, -5), size_mm=(16, 6)), lambda x, y: (np.abs(x) <= 8) & (np.abs(y) <= 3), 96),
    ],
)
def test_wide_beams_light_their_shape_evenly(beam, is_lit, area_mm2):
    result = simulate(slab([1], 0.0, 0.0, 0.0, 1.0, width_mm=20), beam, 100_000, [EVERYWHERE])
    x, y, _ = result.detections[0].positions_mm.T
    assert is_lit(0.9999 * x, 0.9999 * y).all()
    np.testing.assert_allclose(result.fluence.value[4:16, 7:13], 1 / area_mm2, rtol=0.2)
    assert result.fluence.value[4:16, 7:13].mean() == pytest.approx(1 / area_mm2, rel=0.02)


@pytest.fixture(scope="module")
def two_layers():
    return slab([2, 18], [0.02, 0.03], [2, 3], 0.5, width_mm=40, voxel_mm=2)


def test_the_number_of_threads_changes_no_bit_and_the_seed_does(two_layers):
    one, three, other = (
        simulate(two_layers, Beam(), 5003, [Detector((6, 0, 0), 3)], threads=threads, seed=seed)
        for threads, seed in [(1, 0), (3, 0), (1, 1)]
    )
    assert one.photons == 5003
    np.testing.assert_array_equal([one.fluence.value, one.fluence.se], [three.fluence.value, three.fluence.se])
    np.testing.assert_array_equal(one.detections[0].paths_mm, three.detections[0].paths_mm)
    assert one.escaped.value == three.escaped.value != other.escaped.value


def test_reweighting_gives_what_a_new_simulation_does(two_layers):
    ring, darker = Detector((0, 0, 0), 9, 7), np.array([0.1, 0.05])
    (light,) = simulate(two_layers, Beam(), 100_000, [ring], fluence=False, roulette_weight=0.05).detections
    (direct,) = simulate(replace(two_layers, mua=darker), Beam(), 100_000, [ring], fluence=False, seed=1).detections
    both = np.array([darker, np.add(darker, [0, 1e-5])])
    for name in ("intensity", "pathlength", "partial_pathlengths"):
        expected = getattr(direct, name)()
        assert agrees(getattr(light, name)(both)[0], expected.value, rounding=2 * expected.se)
    slope = -np.diff(np.log(light.intensity(both).value)) / 1e-5
    assert light.partial_pathlengths(darker).value[1] == pytest.approx(slope[0], rel=1e-3)


def test_standard_errors_are_the_scatter_between_repeats(two_layers):
    def estimates(seed):
        result = simulate(two_layers, Beam(), 2000, [Detector((0, 0, 0), 9, 4)], regions=[two_layers.labels], seed=seed)
        light = result.detections[0]
        found = [result.absorbed[1], result.fluence[10, 10, 1], result.region_fluence[0][1], light.intensity()]
        return [(each.value, each.se) for each in [*found, light.pathlength(), light.partial_pathlengths()[1]]]

    values, errors = np.array([estimates(seed) for seed in range(400)]).T
    np.testing.assert_allclose(np.sqrt((errors**2).mean(axis=1)), values.std(axis=1, ddof=1), rtol=0.13)


def test_a_detector_without_photons_gives_no_pathlength(two_layers):
    (dark,) = simulate(two_layers, Beam(), 100, [Detector((0, 0, -50), 1)]).detections
    assert dark.intensity().value == dark.effective_count() == 0
    assert np.isnan(dark.pathlength().value)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda medium: replace(medium, labels=medium.labels * 3), "label 3, 6 has no optical properties"),
        (lambda medium: replace(medium, g=1.0), "impossible optical properties"),
        (lambda medium: replace(medium, mua=[np.nan, 0.1]), "impossible optical properties"),
        (lambda medium: simulate(medium, Beam((0, 0, -1), (0, 0, -1)), 100), "meets no tissue"),
        (lambda medium: simulate(medium, Beam((500, 0, -1)), 100), "meets no tissue"),
        (lambda medium: Beam(direction=(0, 0, 0)), "beam is impossible"),
        (lambda medium: slab([0.2, 5], 0.1, 1, width_mm=10), "thinner than the voxels"),
    ],
)
def test_an_impossible_scene_is_refused(two_layers, attempt, message):
    with pytest.raises(InputError, match=message):
        attempt(two_layers)
