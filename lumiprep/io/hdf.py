"""Reading HDF5 values whatever shape and type a writer gave them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lumiprep.arrays import FloatArray
from lumiprep.errors import InputError

EXPORT_AGAIN = "Copy or export the recording again."


@contextmanager
def open_hdf(path: Path) -> Iterator[h5py.File]:
    """Open a file for reading. Whatever its damage raises inside the block becomes an `InputError`."""
    if not path.is_file():
        raise InputError(path, "the file does not exist", "Check the path; in a DataLad dataset, get the file first.")
    try:
        # Without locking, since read-only and network file systems often cannot lock.
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except InputError as error:
        raise InputError(error.path or path, error.cause, error.remedy) from None
    except PermissionError as error:
        raise InputError(path, "the file may not be read", "Check its permissions.") from error
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError) as error:
        raise InputError(path, f"the file is truncated, damaged or not SNIRF ({error})", EXPORT_AGAIN) from error


def member(group: h5py.Group, name: str) -> Any:
    """Return a group's member, or None. Nothing that lives in another file is opened."""
    link = group.get(name, getlink=True)
    if link is None:
        return None
    item = None if isinstance(link, h5py.ExternalLink) else group[name]
    if item is None or (isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)):
        raise InputError(None, f"{group.name}/{name} points to another file", "Export a self-contained file.")
    return item


def indexed(group: h5py.Group, prefix: str) -> list[h5py.Group]:
    """Return the groups ``prefix``, ``prefix1``, ``prefix2``… in the order of their numbers."""
    pattern = re.compile(rf"{prefix}(\d*)")
    found = [(int(match[1] or 1), name) for name in group if (match := pattern.fullmatch(name))]
    return [member(group, name) for _, name in sorted(found)]


def array(group: h5py.Group | None, name: str) -> np.ndarray:
    """Return a dataset's values; empty if it is absent."""
    item = None if group is None else member(group, name)
    if item is None or item.shape is None:
        return np.empty(0)
    return np.atleast_1d(item[()])


def floats(group: h5py.Group | None, name: str) -> FloatArray:
    return array(group, name).astype(float, copy=False)


def texts(group: h5py.Group | None, name: str) -> list[str]:
    """Return a dataset's strings; of a matrix, the first of each row."""
    values = array(group, name)
    if values.ndim > 1:
        values = values.ravel() if 1 in values.shape or not values.size else values[:, 0]
    return [_decode(value) for value in values]


def text(group: h5py.Group | None, name: str) -> str:
    values = texts(group, name)
    return "".join(values) if all(len(value) <= 1 for value in values) else values[0]


def _decode(value: Any) -> str:
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("latin-1")
    return f"{value:g}" if isinstance(value, float) else str(value).split("\0")[0].strip()
