"""The group's graph.

A pipeline that has work to do across subjects has a module ``workflows/<pipeline>_group.py`` with
``init_wf(graph, records, settings)``. It gets the pipeline's usable records that are not excluded, adds runs and
steps of its own, and returns a dict, which may be empty, of `Result` by analysis name. Each stands for a measures
table with the further columns ``subject`` (``01``), ``session`` (None without one) and ``task``, which is then
tested like any other analysis. The stem ``task-T`` in the folder ``group`` is taken, as are ``runs`` and ``tests``:
use a stem such as ``task-T_desc-corrca``.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from interfaces import group
from interfaces.runner import Result
from interfaces.step import Target
from lumiprep.io.records import RunRecord
from workflows.graph import Context, Graph


def init_group_wf(records: Sequence[RunRecord], context: Context) -> Graph:
    """List every run, and test each analysis of each task over the usable ones."""
    graph, out_dir = Graph("group", context), context.out_dir
    graph.run(Target("", "group"), "runs").add(group.list_runs, records=[out_dir / record.path for record in records])
    by_task = defaultdict(list)
    for record in records:
        if record.status == "usable":
            by_task[record.entities["task"]].append(record)
    derived = _pipeline_results(graph, [record for members in by_task.values() for record in members])
    if derived:
        run = graph.run(Target("", "group"), "tests")
        for analysis, table in derived.items():
            run.add(group.test_derived, name=analysis, analysis=analysis, table=table)
    for task, members in sorted(by_task.items()):
        run = graph.run(Target(f"task-{task}", "group"), "group")
        tables: dict[str, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
        for record in members:
            for file in record.files:
                if match := re.search(r"_desc-(\w+)_measures\.tsv$", file):
                    tables[match[1]][f"sub-{record.entities['sub']}"].append(out_dir / file)
        series = [out_dir / snirf for record in members if (snirf := record.file("_desc-preproc_nirs.snirf"))]
        for analysis, paths in tables.items():
            run.add(
                group.test_measures,
                name=analysis,
                analysis=analysis,
                tables=dict(paths),
                series=series,
                settings=context.settings.group,
            )
    return graph


def _pipeline_results(graph: Graph, records: Sequence[RunRecord]) -> dict[str, Result]:
    results: dict[str, Result] = {}
    for pipeline in sorted({record.pipeline for record in records}):
        if pipeline.isidentifier() and find_spec(module := f"workflows.{pipeline}_group"):
            members = [record for record in records if record.pipeline == pipeline]
            results |= import_module(module).init_wf(graph, members, graph.context.settings)
    return results
