"""Folders outside the study and its output."""

import os
import stat
import sys
import tempfile
from pathlib import Path

PREBUILT = Path(sys.prefix, "share", "lumiprep")
"""The container image has compiled kernels and the template head here. It is only read, and absent elsewhere."""


def private_folder(name: str) -> Path:
    """Return a lasting temporary folder that only this user can write, since what is in it may get executed."""
    folder = Path(tempfile.gettempdir()) / f"lumiprep-{name}-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise PermissionError(f"others can write to {folder}")
    return folder
