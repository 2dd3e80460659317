"""Steps of the group level. They read the subjects' results from the output folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from interfaces.step import Step
from lumiprep import measures
from lumiprep.io.records import read_record
from lumiprep.io.snirf import read_layout
from lumiprep.plots.probe import plot_activation
from lumiprep.plots.task import first_conditions, plot_responses
from lumiprep.probe import Probe
from lumiprep.settings.group import GroupSettings
from lumiprep.settings.optical_input import OpticalInput
from lumiprep.stats import group
from lumiprep.stats.fdr import BENJAMINI_1995

RUN_COLUMNS = {
    "participant_id": "The subject.",
    "session": "The session.",
    "task": "The task.",
    "run": "The run.",
    "recording": "The start of the names of the run's files.",
    "pipeline": "The pipeline that it got.",
    "status": "usable; unusable (processed, but left out of the group); or failed.",
    "reason": "Why it is not usable.",
    "n_warnings": "Warnings in the subject's report.",
}


def list_runs(step: Step, records: Sequence[Path]) -> None:
    """Write every run's status and quality."""
    rows = []
    for record in map(read_record, records):
        entities = record.entities
        row = [f"sub-{entities['sub']}", *map(entities.get, ("ses", "task", "run")), record.stem, record.pipeline]
        row += [record.status, " ".join(record.reasons) or None]
        rows.append(dict(zip(RUN_COLUMNS, [*row, len(record.warnings)], strict=True)) | record.metrics)
    step.write_table("runs.tsv", pd.DataFrame(rows), "Status and quality of every run.", RUN_COLUMNS)


def test_measures(
    step: Step, analysis: str, tables: Mapping[str, Sequence[Path]], series: Sequence[Path], settings: GroupSettings
) -> None:
    """Test one analysis of one task. ``tables`` has each subject's runs, and ``series`` their SNIRF files."""
    stats = group.one_sample(group.combine_runs(map(measures.read_measures, runs)) for runs in tables.values())
    columns = measures.DESCRIPTIONS | group.DESCRIPTIONS
    step.write_table(f"desc-{analysis}_stats.tsv", stats, f"Group tests of {analysis}.", columns, Subjects=list(tables))
    step.methods(
        "Each subject's runs were averaged, and the subjects' values tested against zero by two-sided one-sample "
        "t-tests, controlling the false discovery rate (Benjamini and Hochberg, 1995) per signal and condition.",
        BENJAMINI_1995,
    )
    if len(tables) < 2:
        step.warn("One subject is too few for a test: the table has that subject's values, and no p-values.")
    probe = _common_probe(series)
    shown = first_conditions(stats)
    if analysis == "average":
        short = (
            [] if probe is None else [pair for pair, mm in zip(probe.pairs, probe.distances, strict=True) if mm < 15]
        )
        step.figure(
            "Group responses",
            "Mean across subjects, with its standard error. Good: HbO rises and HbR falls in some long pairs.",
            lambda: plot_responses(shown, short),
        )
    elif analysis == "glm" and probe is not None:
        step.figure(
            "Group activation",
            f"Ringed pairs are significant at a false discovery rate of {settings.alpha:g}. "
            "Good: neighbouring pairs are red in HbO and blue in HbR.",
            lambda: plot_activation(probe, shown, settings.alpha),
        )
        step.table(
            "Smallest p-values",
            "The whole table is in the group folder.",
            stats.nsmallest(10, "p").drop(columns=["measure", "time"]),
        )


def test_derived(step: Step, analysis: str, table: pd.DataFrame) -> None:
    """Test a table that a pipeline computed across subjects."""
    for task, rows in table.groupby("task"):
        stats = group.one_sample(group.combine_runs([own]) for _, own in rows.groupby("subject"))
        columns = measures.DESCRIPTIONS | group.DESCRIPTIONS
        step.write_table(f"task-{task}_desc-{analysis}_stats.tsv", stats, f"Group tests of {analysis}.", columns)


def _common_probe(series: Sequence[Path]) -> Probe | None:
    """Return every pair that some run kept, at the positions of the first run."""
    probes = [read_layout(path, OpticalInput(length_unit="mm"))[0] for path in series]
    if not probes:
        return None
    optodes = {name: xyz for probe in reversed(probes) for name, xyz in probe.optodes.items()}
    return Probe(tuple(dict.fromkeys(pair for probe in probes for pair in probe.pairs)), optodes)
