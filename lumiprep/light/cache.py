"""Results stored by what they were computed from, and shared between runs, subjects and concurrent jobs."""

import dataclasses
import fcntl
import hashlib
import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from lumiprep.folders import PREBUILT
from lumiprep.io.atomic import replacing

Value = TypeVar("Value")


def cached(folder: Path | None, name: str, key: Any, compute: Callable[[], Value]) -> Value:
    """Return ``compute()``, from ``folder`` if it was computed before with the same ``name`` and ``key``.

    ``key`` is any nesting of numbers, text, arrays, dataclasses, settings and files, which count by their content.
    Of several jobs that ask at once, one computes and the others wait.
    """
    if folder is None:
        return compute()
    path = folder / f"{name}-{content_digest([_code_digest(), key])[:32]}.pickle"
    if (prebuilt := PREBUILT / "cache" / path.name).is_file():
        return pickle.loads(prebuilt.read_bytes())
    folder.mkdir(parents=True, exist_ok=True)
    with path.with_suffix(".lock").open("a") as lock:
        # Some cluster file systems have no locks. Work may then be done twice, but the file is always whole.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        with suppress(FileNotFoundError, EOFError, pickle.UnpicklingError), path.open("rb") as file:
            return pickle.load(file)  # Our own, from the work folder.
        value = compute()
        with replacing(path) as partial, partial.open("wb") as output:
            pickle.dump(value, output, protocol=5)
        return value


def content_digest(value: Any) -> str:
    checksum = hashlib.sha256()
    for piece in _pieces(value):
        checksum.update(len(piece).to_bytes(8) + piece)
    return checksum.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, BaseModel):
        value = dict(value)
    elif dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        yield value.tobytes()
    elif isinstance(value, Path):
        yield value.read_bytes() if value.is_file() else b""
    elif value is None or isinstance(value, str | int | float | np.generic):
        yield repr(value.item() if isinstance(value, np.generic) else value).encode()
    else:
        raise TypeError(f"a {type(value).__name__} cannot be part of a cache key")


@cache
def _code_digest() -> str:
    """Return a digest of the code and data that fill the cache, and of the packages that the template comes from."""
    package = Path(__file__).parents[1]
    sources = [path for part in ("light", "dot") for path in sorted((package / part).rglob("*.py"))]
    sources += [package / "nirs" / "extinction.py", *sorted(package.glob("data/*.tsv")), *package.glob("data/*/*.npz")]
    return content_digest([sources, [version(name) for name in ("mne", "nilearn")]])
