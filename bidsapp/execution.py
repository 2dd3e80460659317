"""Running graphs with a progress bar, and publishing the runs that did not get to their last node."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from bidsapp.console import console, say
from bidsapp.pool import PoolPlugin
from interfaces.runner import FAILED, RECORD
from lumiprep.errors import InputError, SettingsError
from lumiprep.io.records import RunRecord, read_record
from lumiprep.io.text import read_text
from workflows.graph import Context, Graph, combine


@dataclass(frozen=True)
class Resources:
    cores: int
    memory_gb: float
    plugin: str | None = None
    plugin_args: dict[str, Any] | None = None


def allotted_cores() -> int:
    """Return the cores that this process may use, which on a cluster are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def find_resources(cores: int | None, memory_gb: float | None, plugin_file: Path | None) -> Resources:
    cores, memory_gb = cores or allotted_cores(), memory_gb or 0.9 * psutil.virtual_memory().total / 2**30
    if plugin_file is None:
        return Resources(cores, memory_gb)
    import yaml
    from nipype.pipeline import plugins

    try:
        content = yaml.safe_load(read_text(plugin_file))
    except (InputError, yaml.YAMLError) as error:
        raise SettingsError(f"--use-plugin {plugin_file}: {error}") from None
    if not isinstance(content, dict) or not hasattr(plugins, f"{content.get('plugin')}Plugin"):
        raise SettingsError(f"{plugin_file} must name a Nipype plugin, such as `plugin: SLURM`.")
    return Resources(cores, memory_gb, content["plugin"], content.get("plugin_args") or {})


def execute(
    graphs: list[Graph], context: Context, resources: Resources, verbosity: int, write_graph: bool
) -> list[RunRecord]:
    """Run the graphs, and return the record of every run that was reached."""
    logging.getLogger("nipype").setLevel(logging.INFO if verbosity > 1 else logging.CRITICAL)
    for name in ("workflow", "interface", "utils"):
        logging.getLogger(f"nipype.{name}").setLevel(logging.NOTSET)
    workflow = combine(graphs, context)
    if write_graph:
        _write_graph(workflow, context.out_dir / "logs" / "graph.dot")
    finished: set[Path] = set()
    problems: dict[Path, str] = {}
    columns = TextColumn("Steps"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    # Without rich's refresh thread, because the workers are forked.
    with Progress(
        *columns, console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False
    ) as progress:
        bar = progress.add_task("", total=sum(len(run.results) + 1 for graph in graphs for run in graph.runs))

        def on_status(node: Any, status: str) -> None:
            folder = Path(node.output_dir())
            if status == "exception":
                problems[folder] = getattr(node, "problem", "") or f"see {context.work_dir / 'crash'}"
            elif status == "end":
                finished.add(folder)
                progress.update(bar, completed=len(finished), refresh=True)
            elif verbosity:
                say(f"{folder.parent.name}/{folder.name}".replace("__", "-"), "dim")

        arguments = {"n_procs": resources.cores, "memory_gb": resources.memory_gb, "status_callback": on_status}
        try:
            if resources.plugin is None:
                workflow.run(PoolPlugin(arguments))
            else:
                workflow.run(resources.plugin, arguments | (resources.plugin_args or {}))
        except RuntimeError:  # Nipype's plugins raise for the nodes that failed, which are reported below.
            if not problems:
                raise
    return _records(graphs, context, finished, problems)


def _records(
    graphs: Sequence[Graph], context: Context, finished: set[Path], problems: dict[Path, str]
) -> list[RunRecord]:
    records = []
    for graph in graphs:
        for run in graph.runs:
            publication = run.publication()
            if graph.folder(run.node_name("publish")) in finished:
                records.append(read_record(context.out_dir / publication.record.path))
                continue
            unfinished = {folder: name for name, folder in publication.steps.items() if folder not in finished}
            if context.stop_on_failure and unfinished and not problems.keys() & unfinished:
                continue
            # With --stop-on-first-crash, the step that failed has left its own account.
            accounted = {folder for folder in problems if (folder / FAILED).exists() and (folder / RECORD).exists()}
            reasons = {
                folder: f"{run.target.stem}: the step {name} did not finish: {problems[folder]}."
                if folder in problems
                else ""
                for folder, name in unfinished.items()
                if folder not in accounted
            }
            if unfinished and not problems.keys() & unfinished:
                reasons[next(iter(unfinished))] = (
                    f"{run.target.stem}: a step of another run that it needs did not finish."
                )
            records.append(publication.publish(reasons))
    return records


def _write_graph(workflow: Any, path: Path) -> None:
    """Write Graphviz text, which needs no Graphviz to be installed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    workflow.write_hierarchical_dotfile(str(path), colored=False, simple_form=True)
