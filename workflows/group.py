"""The group's graph.

A pipeline that has work to do across subjects has a module ``workflows/<pipeline>_group.py`` with
``init_wf(graph, records, settings)``. It gets the pipeline's usable records that are not excluded, adds runs and
steps of its own, and returns a dict, which may be empty, of `Result` by analysis name. Each stands for a measures
table with the further columns ``subject`` (``01``), ``session`` (None without one) and ``task``, which is then
tested like any other analysis. In the folder ``group``, the stems ``task-T``, ``test-N``, ``analysis-A``, ``runs``,
``exclusions`` and ``compare-task`` are taken: use one such as ``task-T_desc-corrca``.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from interfaces import group
from interfaces.changed_inputs import changed_inputs
from interfaces.group import MeasuresFile
from interfaces.runner import Result
from interfaces.step import Target, file_label, file_labels
from lumiprep.errors import SettingsError, listing
from lumiprep.io.bids import split_name
from lumiprep.io.records import RunRecord
from lumiprep.io.tables import MISSING
from lumiprep.stats.group.exclusion import exclusions
from lumiprep.stats.group.sample import Visit
from workflows.graph import BASE_MEM_GB, Context, Graph, Run

MOST_LAYOUTS = 9
"""Runs of a task and pipeline whose positions are read."""


def init_group_wf(records: Sequence[RunRecord], context: Context) -> Graph:
    """List every run, and run the default and the declared tests on those that are usable and not excluded."""
    graph = Graph("group", context)
    kept = _exclude(graph, records)
    files = list(_measures_files(kept, context.out_dir))
    derived = _pipeline_results(graph, kept)
    tasks = sorted({record.entities.get("task", MISSING) for record in kept} - {MISSING})
    runs = {task: graph.run(Target(f"task-{task}", "group"), "group") for task in tasks}
    layouts = {task: _locate(run, task, kept).optional() for task, run in runs.items()}
    analyses = list(dict.fromkeys([*(file.analysis for file in files), *(name.rpartition("/")[0] for name in derived)]))

    def add(run: Run, function: Any, chosen: Sequence[MeasuresFile], names: Sequence[str], **arguments: Any) -> None:
        own_tasks = {file.visit.task for file in chosen}
        tables = {name: result for name, result in derived.items() if name.rpartition("/")[0] in names}
        run.add(
            function,
            # A row of some 60 bytes becomes 8, of which there are a few copies.
            mem_gb=BASE_MEM_GB + 0.7 * sum(file.path.stat().st_size for file in chosen if file.path.exists()) / 2**30,
            files=chosen,
            derived=tables,
            layouts=layouts
            if tables or not own_tasks <= layouts.keys()
            else {t: layouts[t] for t in sorted(own_tasks)},
            settings=context.settings.group.model_copy(update={"tests": {}} | arguments.pop("unused", {})),
            seed=context.settings.seed,
            **arguments,
        )

    declared = {name: test for name, test in context.settings.group.tests.items() if test.enabled}
    between_tasks = None
    for analysis in analyses:
        own = [file for file in files if file.analysis == analysis]
        own_tasks = sorted({file.visit.task for file in own})
        is_derived = any(name.rpartition("/")[0] == analysis for name in derived)
        compare = not any(test.analysis == analysis for test in declared.values())
        shared = {"name": analysis, "analysis": analysis, "unused": {"factors": {}, "rename": {}}}
        options = shared | {"compare": compare, "baseline": context.settings.periods.baseline}
        if is_derived or not set(own_tasks) <= runs.keys():  # Only its tables will tell which tasks it has.
            run = graph.run(Target(f"analysis-{file_label(analysis)}", "group"), "group")
            add(run, group.summarise, own, [analysis], **options)
        else:
            for task in own_tasks:
                add(runs[task], group.summarise, [file for file in own if file.visit.task == task], [], **options)
        if compare and (len(own_tasks) == 2 or (is_derived and len(tasks) > 1)):
            between_tasks = between_tasks or graph.run(Target("compare-task", "group"), "group")
            add(between_tasks, group.compare_tasks, own, [analysis], **shared)
    subjects = sorted({record.entities["sub"] for record in kept})
    sessions = [context.bids_dir / f"sub-{label}" / f"sub-{label}_sessions.tsv" for label in subjects]
    for title, label in file_labels(declared).items():
        test = declared[title]
        names = [test.analysis, *([test.versus.analysis] if test.versus else [])]
        add(
            graph.run(Target(f"test-{label}", "group"), "group"),
            group.run_declared,
            [file for file in files if file.analysis in names],
            names,
            name="test",
            title=title,
            test=test,
            analyses=analyses,
            participants=context.bids_dir / "participants.tsv",
            sessions=[path for path in sessions if path.is_file()],
        )
    return graph


def _exclude(graph: Graph, records: Sequence[RunRecord]) -> list[RunRecord]:
    """Add the list of runs. Returns the records to use."""
    context, settings = graph.context, graph.context.settings.group
    subjects = {record.entities["sub"] for record in records}
    known = subjects | {path.name.removeprefix("sub-") for path in context.bids_dir.glob("sub-*")}
    if unknown := [name for name in settings.exclude if name.removeprefix("sub-") not in known]:
        there = listing(f"sub-{label}" for label in sorted(known))
        raise SettingsError(f"group.exclude names {listing(unknown)}, but the subjects are {there}.")
    excluded = exclusions(records, settings)
    kept = [record for record in records if record.status == "usable" and record.path not in excluded]
    graph.run(Target("", "group"), "runs").add(
        group.list_runs,
        records=[context.out_dir / record.path for record in records],
        excluded={path.as_posix(): reason for path, reason in excluded.items()},
        changed=changed_inputs(records, context.bids_dir, context.out_dir),
    )
    if excluded:
        graph.run(Target("exclusions", "group"), "group").add(
            group.report_exclusions,
            stems=[record.stem for record in records if record.path in excluded],
            subjects=sorted(subjects - {record.entities["sub"] for record in kept}),
            settings=settings,
        )
    return kept


def _measures_files(records: Sequence[RunRecord], out_dir: Path) -> Iterator[MeasuresFile]:
    for record in records:
        for file in record.files:
            if match := re.search(r"_desc-([^_]+)_measures\.tsv$", file):
                path = out_dir / file
                entities = record.entities | split_name(path)[0]
                visit = Visit(*(entities.get(name, MISSING) for name in ("sub", "ses", "task")))
                yield MeasuresFile(match[1], visit, path, f"bids::{file}")


def _pipeline_results(graph: Graph, records: Sequence[RunRecord]) -> dict[str, Result]:
    results: dict[str, Result] = {}
    for pipeline in sorted({record.pipeline for record in records}):
        if pipeline.isidentifier() and find_spec(module := f"workflows.{pipeline}_group"):
            members = [record for record in records if record.pipeline == pipeline]
            tables: Mapping[str, Result] = import_module(module).init_wf(graph, members, graph.context.settings)
            results |= {f"{analysis}/{pipeline}": result.optional() for analysis, result in tables.items()}
    return results


def _locate(run: Run, task: str, records: Sequence[RunRecord]) -> Result:
    found: dict[tuple[str, str], list[Path]] = defaultdict(list)
    for record in records:
        kind = "channels" if Path(record.folder).name == "eeg" else "series"
        file = record.file("_desc-quality_channels.tsv" if kind == "channels" else "_desc-preproc_nirs.snirf")
        if file and record.entities.get("task") == task:
            found[kind, record.pipeline].append(run.graph.context.out_dir / file)
    paths: dict[str, Any] = {"series": [], "channels": []}
    for (kind, _), own in found.items():
        paths[kind] += own[:: -(-len(own) // MOST_LAYOUTS)]
    return run.add(group.locate, **paths)
