"""Running a simulation: batches of photons on threads.

The batches and their seeds follow from the number of photons alone, and are summed in order. So the threads decide
only when a batch runs, never what it gives. The scatter between batches is the standard error.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lumiprep.arrays import FloatArray, IntArray
from lumiprep.errors import InputError
from lumiprep.light.montecarlo import lanes, transport
from lumiprep.light.montecarlo.estimates import Detection, Estimate, Simulation, from_batches, from_sums
from lumiprep.light.montecarlo.flight import MOST_ABSORPTION_PER_STEP
from lumiprep.light.montecarlo.scene import Beam, Detector, Medium

LIGHT_MM_PER_NS = 299.792458
FEWEST_BATCHES, LARGEST_BATCH = 16, 2**16
MOST_VOXELS, MOST_VOXELS_IN_A_PLANE = 2**32, 2**24
"""The kernel's indices have 32 bits, and its strides are float32."""
_FAR_VOXELS = 1e20
_FAINTEST = 1e-25


@dataclass(frozen=True)
class _Batch:
    size: int
    absorbed: FloatArray
    fates: FloatArray
    exits: FloatArray
    track: FloatArray


def simulate(
    medium: Medium,
    beam: Beam,
    photons: int,
    detectors: Sequence[Detector] = (),
    *,
    fluence: bool = True,
    regions: Sequence[IntArray] = (),
    seed: int | Sequence[int] = 0,
    threads: int = 1,
    max_time_ns: float = 20.0,
    roulette_weight: float = 1e-4,
) -> Simulation:
    """Follow photons through a medium, with Henyey–Greenstein scattering and Fresnel reflection at voxel walls.

    Each of ``regions`` is a volume that numbers regions from 1, for `Simulation.region_fluence`. Photons fainter than
    ``roulette_weight`` play Russian roulette; 0 follows each to its end. Give simulations that must be independent
    different seeds.
    """
    if photons < FEWEST_BATCHES or not 0 < max_time_ns < np.inf or not 0 <= roulette_weight < 0.1:
        raise ValueError(f"need {FEWEST_BATCHES} photons or more, a finite time, and a roulette weight below 0.1")
    if any(not fluence or volume.shape != medium.labels.shape for volume in regions):
        raise ValueError("regions need the fluence, and the medium's shape")
    runner = _Runner(medium, beam, detectors, fluence, max_time_ns, roulette_weight)
    sums, squares = np.zeros((2, runner.tallied_voxels))
    averages = [_averaging_matrix(volume) for volume in regions]
    batches, by_region = [], []
    for batch in runner.batches(int(photons), seed, threads):
        by_region.append([matrix @ batch.track for matrix in averages])
        transport.fold(batch.track, batch.size, sums, squares)
        batches.append(batch)

    sizes = [batch.size for batch in batches]
    absorbed = np.array([batch.absorbed for batch in batches])
    fates = from_batches(np.array([batch.fates for batch in batches]), sizes)
    if fates.value[lanes.MISSED] == 1:
        raise InputError(None, "the beam meets no tissue", "Check its position and direction.")
    field = None
    per_area = medium.voxel_mm**-2
    if fluence:
        sums, squares = (each.reshape(runner.labels.shape)[1:-1, 1:-1, 1:-1] for each in (sums, squares))
        field = from_sums(sums, squares, sum(sizes), len(sizes)).scaled(per_area)
        field = Estimate(field.value.astype(np.float32), field.se.astype(np.float32))
    means = [from_batches(np.array(totals), sizes).scaled(per_area) for totals in zip(*by_region, strict=True)]
    return Simulation(
        photons=sum(sizes),
        absorbed=from_batches(absorbed, sizes),
        absorbed_total=from_batches(absorbed.sum(axis=1), sizes),
        escaped=fates[lanes.ESCAPED],
        expired=fates[lanes.EXPIRED],
        missed=fates[lanes.MISSED],
        roulette=fates[lanes.ROULETTE],
        detections=_detections(medium, detectors, np.concatenate([batch.exits for batch in batches]), sum(sizes)),
        fluence=field,
        region_fluence=tuple(means),
    )


def fluence_bytes(voxels: int, threads: int) -> int:
    """Return about how much memory a simulation with fluence needs at its peak."""
    return voxels * (8 * (threads + 1) + 64)


class _Runner:
    """A scene in the kernel's terms: lengths in voxels, on a grid with a border of air."""

    def __init__(
        self,
        medium: Medium,
        beam: Beam,
        detectors: Sequence[Detector],
        fluence: bool,
        max_time_ns: float,
        roulette_weight: float,
    ) -> None:
        shape = np.add(medium.labels.shape, 2)
        if shape.prod() >= MOST_VOXELS or shape[1:].prod() >= MOST_VOXELS_IN_A_PLANE:
            raise InputError(None, f"a grid of {medium.labels.shape} voxels is too large", "Use larger voxels.")
        self.labels = np.pad(np.ascontiguousarray(medium.labels, dtype=np.uint8), 1)
        self.tallied_voxels = self.labels.size if fluence else 0
        self.tissues = _tissue_table(medium)
        self.setup = np.zeros(1, lanes.SETUP)
        self.setup[0] = (
            self.labels.shape,
            self.labels.strides,
            medium.to_voxels(beam.position_mm) + 1,
            beam.unit_direction,
            beam.half_axes_mm / medium.voxel_mm,
            beam.size_mm is None,
            max_time_ns * LIGHT_MM_PER_NS / medium.voxel_mm,
            max(roulette_weight, _FAINTEST),
            True,
        )
        self.detectors = np.zeros((len(detectors), 5))
        for row, each in zip(self.detectors, detectors, strict=True):
            row[:3] = medium.to_voxels(each.position_mm) + 1
            row[3:] = (np.array([each.inner_mm, each.radius_mm]) / medium.voxel_mm) ** 2

    def batches(self, photons: int, seed: int | Sequence[int], threads: int) -> Iterator[_Batch]:
        """Yield the batches in order. The caller must zero each one's ``track``, which a later batch uses again."""
        count = FEWEST_BATCHES * -(-photons // (FEWEST_BATCHES * LARGEST_BATCH))
        running: deque[Future[_Batch]] = deque()
        with ThreadPoolExecutor(threads) as pool:
            for index, stream in enumerate(np.random.SeedSequence(seed).spawn(count)):
                if len(running) > threads:
                    finished = running.popleft().result()
                    yield finished
                    track = finished.track
                else:
                    track = np.zeros(self.tallied_voxels)
                running.append(pool.submit(self._run, photons // count + (index < photons % count), stream, track))
            for future in running:
                yield future.result()

    def _run(self, size: int, stream: np.random.SeedSequence, track: FloatArray) -> _Batch:
        state = _aligned_state()
        words = stream.generate_state(4 * lanes.LANES + 2)
        state["generator"], state["scalar_generator"] = words[2:].reshape(4, -1), words[:2].view(np.uint64)
        tissues = len(self.tissues) - 1
        paths, point = np.zeros((lanes.LANES, tissues)), np.zeros(3)
        absorbed, fates = np.zeros(tissues), np.zeros(4)
        exits = np.empty((size if len(self.detectors) else 0, lanes.EXIT_PATHS + tissues), dtype=np.float32)
        scene = (self.setup, self.labels.ravel(), self.tissues, self.detectors)
        detected = transport.follow(size, state, *scene, paths, point, track, absorbed, fates, exits)
        return _Batch(size, absorbed, fates, exits[:detected].copy(), track)


def _aligned_state() -> np.ndarray:
    """Return the photons' record at the start of a cache line, so that no vector straddles two."""
    memory = np.zeros(lanes.PHOTONS.itemsize + 64, dtype=np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + lanes.PHOTONS.itemsize].view(lanes.PHOTONS)


def _averaging_matrix(volume: IntArray) -> sparse.csr_array:
    """Return the (region, voxel) weights of each region's mean, on the grid with its border."""
    numbers = np.pad(volume, 1).ravel()
    voxels = np.flatnonzero(numbers)
    rows = numbers[voxels].astype(int) - 1
    return sparse.csr_array((1 / np.bincount(rows)[rows], (rows, voxels)), shape=(int(numbers.max()), numbers.size))


def _tissue_table(medium: Medium) -> np.ndarray:
    mua, mus, g, n = medium.properties
    mua, mus = mua * medium.voxel_mm, mus * medium.voxel_mm
    table = np.zeros(len(mua) + 1, lanes.TISSUE)
    table["n"] = [medium.n_outside, *n]
    table["mua"][1:], table["g"][1:] = mua, g
    table["mean_free_path"][1:] = 1 / np.maximum(mus, 1 / _FAR_VOXELS)
    table["longest_step"][1:] = MOST_ABSORPTION_PER_STEP / np.maximum(mua, 1 / _FAR_VOXELS)
    return table


def _detections(
    medium: Medium, detectors: Sequence[Detector], exits: FloatArray, photons: int
) -> tuple[Detection, ...]:
    exits = exits.astype(float)
    everything = Detection(
        paths_mm=exits[:, lanes.EXIT_PATHS :] * medium.voxel_mm,
        positions_mm=(exits[:, :3] - 1) * medium.voxel_mm + np.asarray(medium.origin_mm),
        boosts=exits[:, lanes.EXIT_BOOST],
        mua=medium.properties[0],
        launched=photons,
    )
    return tuple(everything.select(each.covers(everything.positions_mm)) for each in detectors)
