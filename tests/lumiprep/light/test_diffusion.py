from dataclasses import replace

import numpy as np
import pytest

from lumiprep.errors import InputError
from lumiprep.light.analytic import semi_infinite_fluence
from lumiprep.light.diffusion import boundary_factor, solve
from lumiprep.light.head import GREY, SLAB, WHITE, Grid, Head, slab_head
from lumiprep.light.optics import Optics, tissue_optics

OPTICS = Optics.of_tissues(0.01, 1.0)
DISTANCES = np.arange(15.0, 46, 5)
FIRST, OTHERS = np.zeros(3, dtype=int), np.arange(1, 4)


def errors_on_a_slab(voxel_mm):
    """Along an axis, where a grid is least exact, and along the diagonal."""
    points = np.vstack([[0, 0, 0], np.outer(DISTANCES, [1, 0, 0]), np.outer(DISTANCES, [0.5**0.5, 0.5**0.5, 0])])
    fields = solve(slab_head((-20, -22), (64, 52), 34, voxel_mm=voxel_mm), OPTICS, points)
    return fields.signals[0, 1:] / np.tile(semi_infinite_fluence(DISTANCES, 0.01, 1.0, boundary_factor(1.4)), 2) - 1


@pytest.fixture(scope="module")
def layered():
    head = slab_head((-24, -24), (60, 30), 40, (4, 6, 2, 4))
    points = np.array([[0, 0, 0], [13, 0, 0], [29.3, 4.1, 0], [39, -2, 0]])
    return head, points, solve(head, tissue_optics(850), points)


def test_the_boundary_has_haskells_effective_reflection():
    factor = boundary_factor(1.4)
    assert (factor - 1) / (factor + 1) == pytest.approx(0.493, abs=0.001)
    assert boundary_factor(1.0) == pytest.approx(1)


def test_fluence_meets_the_half_space_and_more_closely_on_finer_voxels():
    coarse, fine = np.abs(errors_on_a_slab(2)).max(), np.abs(errors_on_a_slab(1)).max()
    print(f"largest error: {coarse:.1%} at 2 mm, {fine:.1%} at 1 mm")
    assert coarse < 0.10
    assert fine < 0.02


def test_a_surface_that_cuts_the_voxels_obliquely_is_dimmer_but_has_the_same_decay():
    """The steps cost about 15% at every distance, which cancels in a sensitivity."""
    grid, normal = Grid.covering((-40, -30, -50), (60, 30, 40), 2.0), np.array([-0.5, 0.15, 0.853])
    inside = grid.centres(np.moveaxis(np.indices(grid.shape), 0, -1)) @ normal < 0
    head, along = Head(inside.astype(np.uint8), grid, SLAB), np.array([0.863, 0, 0.506])
    fields = solve(head, OPTICS, np.outer([-10, *(DISTANCES - 10)], along))
    ratios = fields.signals[0, 1:] / semi_infinite_fluence(DISTANCES, 0.01, 1.0, boundary_factor(1.4))
    print(f"over the half-space: {ratios.round(3)}")
    assert np.abs(ratios - 1).max() < 0.2
    assert np.abs(ratios / ratios.mean() - 1).max() < 0.1


def test_source_and_detector_can_be_exchanged(layered):
    signals = layered[2].signals
    np.testing.assert_allclose(signals, signals.T, rtol=1e-3)


def test_sensitivity_predicts_a_finite_perturbation(layered):
    head, points, fields = layered
    optics, labels = tissue_optics(850), head.labels.copy()
    labels[labels == WHITE] = GREY
    plain = solve(replace(head, labels=labels), optics, points)
    # A ball in the brain, with a label of its own, absorbs 10% more.
    ball = np.linalg.norm(head.grid.centres(fields.voxels) - [16, 0, -19], axis=1) < 7
    labels[tuple(fields.voxels[ball].T)] = WHITE
    changed = Optics.of_tissues(np.append(optics.mua[1:5], 1.1 * optics.mua[GREY]), optics.musp[[1, 2, 3, 4, 4]])
    measured = np.log(plain.signals / solve(replace(head, labels=labels), changed, points).signals)[0, 2:]
    predicted = plain.sensitivity(FIRST, OTHERS)[1:] @ (0.1 * optics.mua[GREY] * ball)
    print(f"predicted over measured: {predicted / measured}")
    np.testing.assert_allclose(predicted, measured, rtol=0.05)


def test_sensitivity_sums_to_the_analytic_pathlength():
    distances = np.array([20.0, 30, 40])
    fields = solve(slab_head((-30, -30), (70, 30), 40), OPTICS, np.outer([0, *distances], [1, 0, 0]))
    less, more = (semi_infinite_fluence(distances, mua, 1.01 - mua, 2.95) for mua in (0.0099, 0.0101))
    np.testing.assert_allclose(fields.sensitivity(FIRST, OTHERS).sum(axis=1), np.log(less / more) / 2e-4, rtol=0.05)


def test_coarser_voxels_keep_the_pathlength(layered):
    fields = layered[2]
    coarse = fields.averaged(Grid.covering((-26, -26, -42), (62, 32, 2), 3.0))
    for top_mm, tolerance in ((9, 1e-4), (-10.5, 0.15)):  # In all the tissue, and in its deep part.
        shares = [
            ((top_mm - each.grid.centres(each.voxels)[:, 2]) / each.grid.voxel_mm + 0.5) for each in (coarse, fields)
        ]
        paths = coarse.response(shares[0].clip(0, 1), FIRST, OTHERS)
        np.testing.assert_allclose(paths, fields.sensitivity(FIRST, OTHERS) @ shares[1].clip(0, 1), rtol=tolerance)


def test_threads_do_not_change_the_result(rng):
    head, points = slab_head((0, 0), (40, 40), 16), np.column_stack([rng.uniform(5, 35, (40, 2)), np.zeros(40)])
    assert np.array_equal(*(solve(head, OPTICS, points, threads=threads).fluence for threads in (1, 2)))


@pytest.mark.parametrize(
    ("height_mm", "options", "message"),
    [
        (0, {"most_sweeps": 5}, "did not converge in 5 sweeps"),
        (0, {"memory_gb": 1e-4}, "light.memory_gb allows 0.0001"),
        (9, {}, "is not on the scalp"),
    ],
)
def test_what_cannot_be_solved_is_refused(height_mm, options, message):
    with pytest.raises(InputError, match=message):
        solve(slab_head((0, 0), (40, 40), 16), OPTICS, np.array([[20.0, 20, height_mm]]), **options)
