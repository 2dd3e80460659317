"""From a camera's frames to haemoglobin, holding one time point at a time."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import nibabel
import numpy as np
import pandas as pd

from lumiprep.arrays import FloatArray, IntArray
from lumiprep.broadband.fit import propagate
from lumiprep.broadband.widefield.stacks import Stack
from lumiprep.errors import InputError
from lumiprep.io.atomic import replacing

NAMES = ("HbO", "HbR")
NIFTI1_LONGEST = 32767


@dataclass(frozen=True)
class Camera:
    """A stack, with what turns its readings into light."""

    stack: Stack
    rate_hz: float
    dark: FloatArray | float = 0.0
    saturation: float | None = None
    """With none, the highest value of the stack's integer type."""
    binning: int = 1

    def light(self, index: int) -> FloatArray:
        """Return a time point as (wavelength, x, y), with NaN where it is saturated or unlit."""
        raw = self.stack.read(index)
        ceiling = self.saturation or (np.iinfo(raw.dtype).max if raw.dtype.kind in "iu" else np.inf)
        light = np.where(raw < ceiling, raw.astype(np.float32) - np.float32(self.dark), np.float32(np.nan))
        if (size := self.binning) > 1:
            n, x, y = light.shape[0], light.shape[1] // size, light.shape[2] // size
            light = light[:, : x * size, : y * size].reshape(n, x, size, y, size).mean(axis=(2, 4))
        return np.where(light > 0, light, np.float32(np.nan))

    def during(self, span_s: tuple[float, float] | None, name: str) -> range:
        """Return the time points of a span, or all of them."""
        n_times = self.stack.n_times
        start, stop = (0, n_times) if span_s is None else np.ceil(np.array(span_s) * self.rate_hz - 1e-6).astype(int)
        if not 0 <= start < stop <= n_times + 1 or start == n_times:
            cause = f"the {name} is empty or reaches outside the stack (0 to {n_times / self.rate_hz:g} s)"
            raise InputError(None, cause, "Correct it, or the rate.")
        return range(start, min(stop, n_times))


@dataclass(frozen=True)
class Imaged:
    maps: dict[str, FloatArray]
    """``mean``, ``sd`` and ``sigma`` in µM, each as (HbO or HbR, x, y)."""
    courses: pd.DataFrame
    """``time``, ``region``, and the region's mean HbO, HbR and HbT in µM."""
    invalid: float
    """The share of samples that are saturated or unlit."""


class _Mean:
    """A running mean of images that passes over NaN."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.total, self.count = np.zeros(shape), np.zeros(shape, dtype=np.int32)

    def add(self, image: FloatArray) -> None:
        known = np.isfinite(image)
        np.add(self.total, image, out=self.total, where=known)
        self.count += known

    @property
    def value(self) -> FloatArray:
        return self.total / np.where(self.count, self.count, np.nan)


def image_haemoglobin(
    camera: Camera,
    weights: FloatArray,
    baseline: range,
    window: range,
    regions: IntArray | None,
    series_paths: list[Path],
    affine: FloatArray,
) -> Imaged:
    """Apply the `fit.estimator` ``weights`` to every frame, and write HbO's and HbR's series as they come.

    ``regions`` labels the binned pixels from 1; without it there is one region, the whole image.
    """
    light = _Mean(camera.light(0).shape)
    for index in baseline:
        light.add(camera.light(index))
    reference, shape, n_times = light.value.astype(np.float32), light.total.shape[1:], camera.stack.n_times
    if np.isnan(reference).any(axis=0).all():
        raise InputError(
            None, "every pixel is saturated or unlit during the baseline", "Check --dark and --saturation."
        )
    labels, region_of = np.unique(np.ones(shape, dtype=int) if regions is None else regions, return_inverse=True)
    windowed, first, second = (_Mean((len(NAMES), *shape)) for _ in range(3))
    steps, previous, courses = _Mean(reference.shape), None, np.empty((n_times, labels.size, len(NAMES)))
    with ExitStack() as files:
        outputs = [
            files.enter_context(_series(path, (*shape, 1, n_times), affine, camera.rate_hz)) for path in series_paths
        ]
        for index in range(n_times):
            frames = camera.light(index)
            if previous is not None:
                steps.add(np.log10(previous / frames) ** 2)
                if camera.stack.interleaved:
                    _check_order(previous, frames, index)
            previous, micromolar = frames, np.tensordot(weights.astype(np.float32), np.log10(reference / frames), 1)
            for file, image in zip(outputs, micromolar, strict=False):
                file.write(image.tobytes(order="F"))
            first.add(micromolar)
            second.add(micromolar**2)
            if index in window:
                windowed.add(micromolar)
            courses[index] = _region_means(micromolar, region_of.reshape(shape), labels.size)
    variance = np.moveaxis(steps.value / 2, 0, -1)[..., None, :]
    maps = {
        "mean": windowed.value,
        "sd": np.sqrt(np.maximum(second.value - first.value**2, 0)),
        "sigma": np.moveaxis(propagate(weights, variance, len(baseline)), -1, 0),
    }
    table = pd.DataFrame(courses.reshape(-1, len(NAMES)), columns=NAMES).assign(HbT=courses.sum(axis=-1).ravel())
    table.insert(0, "region", np.tile(labels, n_times))
    table.insert(0, "time", np.repeat(np.arange(n_times) / camera.rate_hz, labels.size))
    return Imaged(maps, table[table["region"] > 0], 1 - first.count.mean() / n_times)


def _region_means(images: FloatArray, region_of: IntArray, n_regions: int) -> FloatArray:
    known = np.isfinite(images[0])
    counts = np.bincount(inside := region_of[known], minlength=n_regions)
    totals = [np.bincount(inside, image[known], n_regions) for image in images]
    return np.transpose(totals / np.where(counts, counts, np.nan))


def _check_order(before: FloatArray, after: FloatArray, index: int) -> None:
    """Refuse a step in brightness that is what a dropped frame makes: each wavelength takes another's level."""
    known = np.isfinite(before + after).all(axis=0)
    if not known.any():
        return
    levels = np.log10(before.mean(axis=(1, 2), where=known))
    step = levels - np.log10(after.mean(axis=(1, 2), where=known))
    for shift in range(1, levels.size):
        swap = levels - np.roll(levels, -shift)
        # A frame dropped in mid-cycle spreads the swap over two time points.
        for part in (np.where(np.arange(levels.size) >= start, swap, 0) for start in range(levels.size)):
            if np.linalg.norm(part) > 0.03 and np.linalg.norm(step - part) < 0.2 * np.linalg.norm(part):
                raise InputError(
                    None,
                    f"at time point {index + 1} the wavelengths seem to change places, as after a dropped frame",
                    "Repair the order of the frames, or give one stack for each wavelength.",
                )


def write_map(path: Path, image: FloatArray, affine: FloatArray) -> None:
    nifti = nibabel.Nifti1Image(image[..., None].astype(np.float32), affine)
    nifti.header.set_xyzt_units("mm")
    with replacing(path) as partial:
        nifti.to_filename(partial)


@contextmanager
def _series(path: Path, shape: tuple[int, ...], affine: FloatArray, rate_hz: float) -> Iterator[BinaryIO]:
    """Yield an open NIfTI file after its header. nibabel itself writes only whole arrays."""
    header = nibabel.Nifti1Header() if max(shape) <= NIFTI1_LONGEST else nibabel.Nifti2Header()
    header.set_data_dtype(np.float32)
    header.set_data_shape(shape)
    header.set_sform(affine, "aligned")
    header.set_zooms((*nibabel.affines.voxel_sizes(affine), 1 / rate_hz))
    header.set_xyzt_units("mm", "sec")
    with replacing(path) as partial, partial.open("wb") as file:
        header.write_to(file)
        file.seek(header.get_data_offset())
        yield file
