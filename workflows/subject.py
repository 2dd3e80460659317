"""One subject's graph."""

from collections.abc import Sequence
from importlib import import_module

from lumiprep.io.bids import Source
from workflows.choice import choose_pipeline
from workflows.fusion import init_fusion_wf
from workflows.graph import Context, Graph
from workflows.periods import init_regions_wf


def init_subject_wf(subject: str, sources: Sequence[Source], context: Context) -> Graph:
    graph = Graph(f"sub-{subject}", context)
    baseline_task = context.settings.periods.baseline_task
    for source in sorted(sources, key=lambda source: source.entities.get("task") != baseline_task):
        pipeline = context.pipelines.get(source.path) or choose_pipeline(source, context.settings)
        run = graph.recording(source, pipeline)
        # Imported by name, so that a study pays only for the libraries of its own pipelines.
        import_module(f"workflows.{pipeline}").init_wf(run, context.settings)
        init_regions_wf(run, context.settings)
    init_fusion_wf(graph, context.settings)
    return graph
