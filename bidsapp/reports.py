"""Self-contained HTML reports, assembled from the records and figures in the output folder."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bidsapp.derivatives import is_simulated, study_name
from bidsapp.methods import describe
from interfaces.step import cell_text
from lumiprep import __version__
from lumiprep.io.atomic import write_text
from lumiprep.io.records import RunRecord, read_records
from lumiprep.settings.group import GroupSettings
from lumiprep.stats.group.exclusion import exclusions

OUTLIER_Z = 3.5


@dataclass(frozen=True)
class QualityTable:
    """The runs of one pipeline with their metrics."""

    pipeline: str
    columns: list[str]
    rows: list[tuple[RunRecord, list[tuple[str, bool]]]]
    """Each run with its cells: the text, and whether the value is an outlier."""


def write_subject_report(root: Path, out_dir: Path, owner: str, template: str = "subject.html") -> Path:
    """Write the report of all of a subject's runs, also those of earlier commands."""
    records = sorted(read_records(out_dir, owner), key=lambda record: not record.source)
    return _render(template, root, out_dir, owner, records=records, methods=describe(records))


def write_group_report(
    root: Path,
    out_dir: Path,
    runs: Sequence[RunRecord],
    results: Sequence[RunRecord],
    notes: Sequence[str],
    settings: GroupSettings,
) -> Path:
    pipelines = dict.fromkeys(record.pipeline for record in runs)
    excluded = exclusions(runs, settings)
    usable = [record for record in runs if record.status == "usable" and record.path not in excluded]
    return _render(
        "group.html",
        root,
        out_dir,
        "group",
        runs=runs,
        usable=usable,
        excluded=excluded,
        subjects={record.entities["sub"] for record in usable},
        tables=[_quality_table(name, [record for record in runs if record.pipeline == name]) for name in pipelines],
        linked={path.stem for path in out_dir.glob("sub-*.html")},
        records=[record for record in results if record.pipeline != "runs" or record.status != "usable"],
        notes=notes,
        methods=describe([*usable, *results]),
    )


def write_citation(out_dir: Path, records: Sequence[RunRecord]) -> None:
    write_text(out_dir / "logs" / "CITATION.md", describe(records).markdown())


def outliers(values: Sequence[Any]) -> list[bool]:
    """Mark numbers far from the median: by Iglewicz and Hoaglin's modified z-score, and by at least 5%."""
    numbers = np.array([value if isinstance(value, int | float) else np.nan for value in values], dtype=float)
    if np.isfinite(numbers).sum() < 5:
        return [False] * len(values)
    median = np.nanmedian(numbers)
    distance = np.abs(numbers - median)
    spread = 1.4826 * np.nanmedian(distance) or 1.2533 * np.nanmean(distance)
    return ((distance > OUTLIER_Z * spread) & (distance > 0.05 * abs(median))).tolist()


def _quality_table(pipeline: str, records: Sequence[RunRecord]) -> QualityTable:
    metrics = [record.metrics for record in records]
    columns = list(dict.fromkeys(name for row in metrics for name in row))
    cells = []
    for name in columns:
        values = [row.get(name) for row in metrics]
        cells.append(list(zip(map(cell_text, values), outliers(values), strict=True)))
    return QualityTable(
        pipeline, columns, [(record, [column[row] for column in cells]) for row, record in enumerate(records)]
    )


def metric_label(name: str) -> str:
    """Turn ``n_good_pairs`` into ``Good pairs`` and ``rate_hz`` into ``Rate (Hz)``."""
    units = {
        "s": "(s)",
        "hz": "(Hz)",
        "mm": "(mm)",
        "percent": "(%)",
        "db": "(dB)",
        "um": "(µM)",
        "uv": "(µV)",
        "ms": "(ms)",
        "ppm": "(ppm)",
        "ml": "(ml)",
        "r2": "R²",
        "j": "(J)",
        "jcm2": "(J/cm²)",
    }
    acronyms = {
        word.lower(): word for word in ("SCI", "SQI", "SNR", "GVTD", "DPF", "ICA", "HbO", "HbR", "oxCCO", "MNI", "DOT")
    }
    *words, last = name.removeprefix("n_").split("_")
    text = " ".join(acronyms.get(word, word) for word in [*words, units.get(last, last)])
    return text if text.startswith("oxCCO") else text[0].upper() + text[1:]


@cache
def _templates() -> Environment:
    loader = FileSystemLoader(Path(__file__).with_name("templates"))
    templates = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters |= {"cell": cell_text, "label": metric_label}
    return templates


def _render(template: str, root: Path, out_dir: Path, name: str, **content: Any) -> Path:
    def embed(file: str) -> str:
        """Return a figure as base64 or a page as text; empty if the file is gone."""
        path = out_dir / file
        if not path.is_file():
            return ""
        return path.read_text("utf-8") if path.suffix == ".html" else base64.b64encode(path.read_bytes()).decode()

    page = _templates().get_template(template)
    shared = {"study": study_name(root), "simulated": is_simulated(root), "version": __version__, "embed": embed}
    write_text(out_dir / f"{name}.html", page.render(name=name, **shared, **content))
    return out_dir / f"{name}.html"
