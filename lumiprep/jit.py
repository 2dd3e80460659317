"""Compiling kernels.

Numba's own parallel layer does not survive a fork, and workers are forked. So kernels release the GIL and
ordinary threads run them.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba

from lumiprep.folders import private_folder

_OPTIONS = {"nogil": True, "error_model": "numpy"}


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile on first use and keep the machine code. Use as ``@kernel`` or ``@kernel(fastmath=True)``.

    The code is kept in ``NUMBA_CACHE_DIR``, beside the source, in the user's cache, or in the temporary folder,
    whichever can be written. Numba renews it when the kernel's own file changes, not when a helper's does.
    """
    if function is None:
        return partial(kernel, **options)
    compile_with = partial(numba.njit, **(_OPTIONS | options))
    with suppress(RuntimeError):  # Numba found no folder that it can write to.
        return compile_with(cache=True)(function)
    usual = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(private_folder("kernels"))
        return compile_with(cache=True)(function)
    except (OSError, RuntimeError):
        return compile_with()(function)
    finally:
        numba.config.CACHE_DIR = usual


def inline(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Mark a helper that is compiled into the kernels that call it."""
    if function is None:
        return partial(inline, **options)
    return numba.njit(**(_OPTIONS | {"inline": "always"} | options))(function)
