"""Spreading work over threads. The parts never depend on the number of threads, so neither do the results."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")


def map_threads(function: Callable[[Item], Value], items: Iterable[Item], threads: int) -> list[Value]:
    """Return ``function`` of each item, in order."""
    if threads <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


def batches(count: int, size: int) -> list[slice]:
    """Return the slices that cut ``count`` rows into parts of at most ``size``."""
    return [slice(start, start + size) for start in range(0, count, size)]
