"""What the benchmarks share: public data, environments for the peers, and measuring a command."""

import os
import resource
import statistics
import subprocess
import sys
import time
import venv
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[1]
LUMIPREP = (sys.executable, "-m", "bidsapp")


def public_data(name: str) -> Path:
    path = Path(os.environ.get("LUMIPREP_TEST_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        sys.exit(f"This benchmark needs {path}. Set LUMIPREP_TEST_DATA to the folder of public recordings.")
    return path.resolve()


def peer_python(name: str, *requirements: str) -> Path:
    """Return the interpreter of a peer's own environment, installing it on first use.

    Peers are never dependencies: some are under the GPL, and some pin old versions.
    """
    folder = Path(os.environ.get("LUMIPREP_PEERS", Path.home() / ".cache" / "lumiprep-peers")) / name
    python, stamp = folder / "bin" / "python", folder / "requirements.txt"
    if not stamp.exists() or stamp.read_text() != "\n".join(requirements):
        print(f"Installing {name} in {folder}", file=sys.stderr)
        venv.create(folder, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *requirements], check=True)
        stamp.write_text("\n".join(requirements))
    return python


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_s: float
    peak_gb: float
    """Of the command and all its children together, counting shared memory once."""


def measure(
    command: Sequence[str | Path], environment: Mapping[str, str] | None = None, *, watch_memory: bool = True
) -> Cost:
    """Run a command to its end. Its output is dropped and its errors are shown."""
    start, cpu_start, peak = time.perf_counter(), _children_cpu_s(), 0
    process = subprocess.Popen(command, cwd=ROOT, env=os.environ | dict(environment or {}), stdout=subprocess.DEVNULL)
    watched = psutil.Process(process.pid)
    if not watch_memory:  # Watching takes time of its own, and notices the end up to 50 ms late.
        process.wait()
    while process.returncode is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_full_info().pss for each in [watched, *watched.children(recursive=True)]))
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.5)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Cost(time.perf_counter() - start, _children_cpu_s() - cpu_start, peak / 2**30)


def _children_cpu_s() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


@contextmanager
def only_cores(count: int) -> Iterator[None]:
    """Keep this process, and those that it starts, on so many cores."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def print_rounds(seconds: Mapping[str, Sequence[float]]) -> dict[str, float]:
    """Print the times of several rounds, and return their medians."""
    medians = {name: statistics.median(values) for name, values in seconds.items()}
    rows = [[name, medians[name], min(values), max(values)] for name, values in seconds.items()]
    print_table(["Command", "Median (s)", "Fastest", "Slowest"], rows)
    return medians


def print_table(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table."""
    cells = [[f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row] for row in [columns, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in [cells[0], ["-" * width for width in widths], *cells[1:]]:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |")
