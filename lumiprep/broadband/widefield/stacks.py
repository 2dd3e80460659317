"""Reading TIFF and NIfTI camera stacks one frame at a time. An image is (x, y), as in NIfTI."""

import logging
import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import nibabel
import numpy as np
import tifffile

from lumiprep.errors import InputError

LAYOUTS = "Give one stack for each wavelength, or one that holds them in turn or along an axis of its own."


@dataclass(frozen=True)
class Stack:
    """A series of time points, each with one image for every wavelength."""

    n_times: int
    read: Callable[[int], np.ndarray]
    """Returns a time point as (wavelength, x, y). Compressed files are fast only in ascending order."""
    affine: np.ndarray | None = None
    """In millimetres."""
    interleaved: bool = False
    """Whether only their order says which wavelength the frames have."""


@contextmanager
def open_stacks(paths: Sequence[Path], n_wavelengths: int) -> Iterator[Stack]:
    """Open one file with all wavelengths, or one file for each."""
    if len(paths) not in (1, n_wavelengths):
        raise InputError(None, f"there are {len(paths)} stacks for {n_wavelengths} wavelengths", LAYOUTS)
    with ExitStack() as files:
        stacks = [_open(path, n_wavelengths // len(paths), files) for path in paths]
        sizes = [(*stack.read(0).shape[1:], stack.n_times) for stack in stacks]
        for path, size in zip(paths, sizes, strict=True):
            if size != sizes[0]:
                cause = f"has the size {size} in x, y and time, but {paths[0].name} has {sizes[0]}"
                raise InputError(path, cause, "Cut the stacks to the same frames.")
        first, interleaved = stacks[0], len(stacks) == 1 and stacks[0].interleaved
        yield Stack(first.n_times, lambda t: np.concatenate([s.read(t) for s in stacks]), first.affine, interleaved)


def read_image(path: Path, shape: tuple[int, ...]) -> np.ndarray:
    """Return a single image of this shape, or the mean of a stack of them."""
    with open_stacks([path], 1) as stack:
        image = sum(stack.read(index)[0].astype(float) for index in range(stack.n_times)) / stack.n_times
    if np.shape(image) != shape:
        raise InputError(path, f"has the size {np.shape(image)}, but the frames have {shape}", "Make them the same.")
    return np.asarray(image)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        EOFError,
        IndexError,
        KeyError,
        zlib.error,
        nibabel.filebasedimages.ImageFileError,
    ) as error:
        raise InputError(
            path, f"cannot be read as TIFF or NIfTI ({error})", "Check that it is complete, or save it uncompressed."
        ) from error


def _open(path: Path, n_wavelengths: int, files: ExitStack) -> Stack:
    with _reading(path):
        is_nifti = path.name.lower().endswith((".nii", ".nii.gz"))
        stack = _nifti(path, n_wavelengths) if is_nifti else _tiff(path, n_wavelengths, files)

    def read(index: int) -> np.ndarray:
        with _reading(path):
            return stack.read(index)

    return Stack(stack.n_times, read, stack.affine, stack.interleaved)


def _arrange(path: Path, sizes: Sequence[int], n_wavelengths: int, wavelength_axis: int | None = None) -> np.ndarray:
    """Return the frames' numbers as (time, wavelength), from the sizes of the axes that they are stored along."""
    numbers = np.arange(math.prod(sizes)).reshape(sizes)
    if wavelength_axis is not None and sizes[wavelength_axis] > 1:
        numbers = np.moveaxis(numbers, wavelength_axis, -1)
    elif [size == n_wavelengths for size in numbers.squeeze().shape] == [True, False]:
        numbers = numbers.squeeze().T
    numbers = numbers.squeeze()
    if numbers.ndim > 2 or (numbers.ndim == 2 and numbers.shape[1] != n_wavelengths):
        raise InputError(path, f"its frames are arranged as {numbers.shape}, for {n_wavelengths} wavelengths", LAYOUTS)
    if numbers.size % n_wavelengths:
        raise InputError(
            path,
            f"its {numbers.size} frames are no multiple of the {n_wavelengths} wavelengths",
            "Check for dropped frames, and cut the stack to whole cycles.",
        )
    return numbers.reshape(-1, n_wavelengths)


def _nifti(path: Path, n_wavelengths: int) -> Stack:
    # A reader for each wavelength, so that none has to go back in a compressed file.
    images = [nibabel.load(path, mmap=False, keep_file_open=True) for _ in range(n_wavelengths)]
    sizes = images[0].shape[2:] or (1,)
    numbers = _arrange(path, sizes[::-1], n_wavelengths)

    def frame(image: nibabel.Nifti1Image, number: int) -> np.ndarray:
        index = np.unravel_index(number, sizes, order="F")[: image.ndim - 2]
        return np.asarray(image.dataobj[(slice(None), slice(None), *map(int, index))])

    def read(index: int) -> np.ndarray:
        return np.array([frame(image, number) for image, number in zip(images, numbers[index], strict=True)])

    millimetres = {"meter": 1000.0, "micron": 0.001}.get(images[0].header.get_xyzt_units()[0], 1.0)
    affine = np.diag([*[millimetres] * 3, 1.0]) @ images[0].affine
    return Stack(len(numbers), read, affine, np.count_nonzero(np.array(sizes) > 1) == 1)


class _Complaints(logging.Handler):
    """tifffile only logs that a file is cut short, and reads the frames that are left."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR:
            raise ValueError(record.getMessage())


def _tiff(path: Path, n_wavelengths: int, files: ExitStack) -> Stack:
    logger, complaints = logging.getLogger("tifffile"), _Complaints()
    logger.addHandler(complaints)
    files.callback(logger.removeHandler, complaints)
    file = files.enter_context(tifffile.TiffFile(path))
    series, page = file.series[0], file.pages.first
    whole = len(file.series) == 1  # Some programs make a series of each frame.
    sizes = series.shape[: -page.ndim] if whole else (len(file.pages),)
    offset, dtype = series.dataoffset if whole else None, np.dtype(series.dtype).newbyteorder(file.byteorder)

    def frame(number: int) -> np.ndarray:
        if offset is None:
            image = file.asarray(key=number, series=0 if whole else None)
        else:  # ImageJ lists only the first frame of a large stack.
            image = np.fromfile(path, dtype, page.size, offset=offset + number * page.nbytes)
        return image.reshape(page.shape).T

    if "S" in page.axes:  # A colour camera.
        colours = page.ndim - 1 - page.axes.index("S")
        if page.samplesperpixel != n_wavelengths:
            raise InputError(path, f"has {page.samplesperpixel} colours for {n_wavelengths} wavelengths", LAYOUTS)
        return Stack(math.prod(sizes), lambda index: np.moveaxis(frame(index), colours, 0))
    axis = series.axes.index("C") if whole and "C" in series.axes[: len(sizes)] else None
    numbers = _arrange(path, sizes, n_wavelengths, axis)
    in_turn = np.count_nonzero(np.array(sizes) > 1) == 1
    return Stack(len(numbers), lambda index: np.array([frame(int(n)) for n in numbers[index]]), None, in_turn)
