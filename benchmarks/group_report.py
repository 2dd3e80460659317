"""The group level and its report for many subjects: three simulated ones, copied with varied quality figures.

Arguments: the number of subjects (500), and a folder to keep the study in. Needs Chromium.
"""

import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks._support import LUMIPREP, measure, print_table
from lumiprep.io.records import RunRecord, read_records, write_record

# Until the browser has drawn the result.
TIMED_CLICK = """async element => {
    const start = performance.now();
    element.click();
    await new Promise(done => requestAnimationFrame(() => setTimeout(done)));
    return (performance.now() - start) / 1000;
}"""


def copies(records: Sequence[RunRecord], count: int) -> Iterator[RunRecord]:
    """Yield the records that fill a study up to ``count`` subjects. One run in 20 is unusable."""
    rng = np.random.default_rng(0)
    for old, new in _newcomers(records, count):
        for record in (record for record in records if record.owner == old):
            copy = RunRecord.model_validate_json(record.model_dump_json().replace(old, new))
            copy.entities["sub"] = new.removeprefix("sub-")
            for step in copy.steps:
                for name, value in step.metrics.items():
                    if isinstance(value, float) and name != "rate_hz":
                        step.metrics[name] = value * rng.uniform(0.95, 1) * (0.5 if rng.random() < 0.005 else 1)
            if rng.random() < 0.05:
                copy.steps[0].rejections.append("Too few pairs are good (simulated).")
            yield copy


def _newcomers(records: Sequence[RunRecord], count: int) -> list[tuple[str, str]]:
    owners = sorted({record.owner for record in records})
    return [(owners[number % len(owners)], f"sub-{number + 1:03d}") for number in range(len(owners), count)]


def replicate(root: Path, out_dir: Path, count: int) -> None:
    """Fill a processed study up to ``count`` subjects, with links to its files."""
    records = list(read_records(out_dir))
    for (old, new), folder in product(_newcomers(records, count), (root, out_dir)):
        for path in filter(Path.is_file, [*(folder / old).rglob("*"), folder / f"{old}.html"]):
            link = folder / path.relative_to(folder).as_posix().replace(old, new)
            link.parent.mkdir(parents=True, exist_ok=True)
            link.hardlink_to(path)
    for record in copies(records, count):
        write_record(out_dir, record)


def main(arguments: Sequence[str]) -> dict[str, float]:
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or sys.exit("This benchmark needs chromium on PATH.")
    subjects = int(arguments[0]) if arguments else 500
    with tempfile.TemporaryDirectory() as temporary, sync_playwright() as playwright:
        folder = Path(arguments[1] if len(arguments) > 1 else temporary).resolve()
        root, out_dir = folder / "bids", folder / "out"
        measure([*LUMIPREP, "simulate", root, "--study", "nirs", "--subjects", "3"])
        measure([*LUMIPREP, root, out_dir, "participant", "--skip-bids-validation", "--nprocs", "1"])
        replicate(root, out_dir, subjects)
        cost, report = measure([*LUMIPREP, root, out_dir, "group", "--nprocs", "1"]), out_dir / "group.html"
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])
        page = browser.new_context(offline=True).new_page()
        page.goto(report.as_uri())
        load_s = page.evaluate("performance.getEntriesByType('navigation')[0].duration") / 1000
        sort_s = max(heading.evaluate(TIMED_CLICK) for heading in page.locator(".quality th").all())
        runs, size_mb = page.locator(".quality tbody tr").count(), report.stat().st_size / 1e6
    columns = ["Subjects", "Runs", "Group level (s)", "Memory (GB)", "Report (MB)", "Load (s)", "Slowest sort (s)"]
    print_table(columns, [[subjects, runs, cost.seconds, cost.peak_gb, size_mb, load_s, sort_s]])
    return {"load_over_one_second": load_s, "sort_over_one_second": sort_s}
