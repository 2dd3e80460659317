"""The errors that users can act on."""

from collections.abc import Iterable
from difflib import get_close_matches
from os import PathLike


class InputError(ValueError):
    """An input cannot be used. The message names the file, the cause and the remedy.

    Code that works on arrays passes ``None`` as the path; the pipeline then names the recording.
    """

    def __init__(self, path: str | PathLike[str] | None, cause: str, remedy: str) -> None:
        super().__init__(path, cause, remedy)
        self.path, self.cause, self.remedy = path, cause, remedy

    def __str__(self) -> str:
        where = "" if self.path is None else f"{self.path}: "
        return f"{where}{self.cause.rstrip('.')}. {self.remedy}"


class SettingsError(ValueError):
    """A setting or an option is unknown or has an impossible value."""


class InputWarning(UserWarning):
    """An input was read after a correction or an assumption that the user should check."""


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return (", ".join(texts[:most]) or "none") + rest


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or lists them all."""
    names = list(known)
    nearest = get_close_matches(name, names, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from: {listing(names, 30)}."
