"""The group's graph."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from interfaces import group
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
