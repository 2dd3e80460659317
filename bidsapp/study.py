"""Running one level of a study, from the parsed options to the exit code."""

from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from bidsapp import derivatives, exits, validation
from bidsapp.arguments import settings_from
from bidsapp.console import say, summarise, warn
from bidsapp.discovery import Selection, find_recordings, read_filters, subject_folders
from bidsapp.preflight import check_contrasts
from bidsapp.reports import write_citation, write_group_report, write_subject_report
from lumiprep.errors import listing
from lumiprep.io.bids import Source
from lumiprep.io.records import RunRecord, read_records
from lumiprep.settings.model import Settings
from workflows.choice import EXTENSIONS, choose_pipeline

if TYPE_CHECKING:
    from workflows.graph import Context, Graph


def run_study(options: Namespace) -> int:
    settings = settings_from(options)
    root, out_dir = options.bids_dir.resolve(), options.out_dir.resolve()
    options.bids_dir, options.out_dir = root, out_dir
    options.work_dir = (options.work_dir or out_dir / ".work").resolve()
    if not root.is_dir():
        raise exits.Stop(exits.NO_INPUT, f"{root} is not a folder. Give the root of a BIDS dataset first.")
    derivatives.check_output(root, out_dir)
    derivatives.check_outside(root, options.work_dir, "--work-dir")
    selection = Selection(
        [label.removeprefix("sub-") for label in options.participant_label or ()],
        [label.removeprefix("ses-") for label in options.session_label or ()],
        [label.removeprefix("task-") for label in options.task_id or ()],
        read_filters(options.bids_filter_file, list(EXTENSIONS)),
    )
    records = (_participants if options.level == "participant" else _group)(options, settings, selection)
    return exits.SOME_FAILED if any(record.status == "failed" for record in records) else exits.OK


def _participants(options: Namespace, settings: Settings, selection: Selection) -> list[RunRecord]:
    if options.reports_only:
        records = _processed(options, selection)
    else:
        sources = _find(options, selection)
        check_contrasts(sources, settings)
        if options.dry_run:
            for source in sources:
                say(f"{source.path.relative_to(source.root)}\t{choose_pipeline(source, settings)}")
            return []
        from workflows.subject import init_subject_wf

        context = _context(options, settings)
        subjects = groupby(sources, key=lambda source: source.path.relative_to(source.root).parts[0])
        graphs = [init_subject_wf(owner.removeprefix("sub-"), list(group), context) for owner, group in subjects]
        say(f"Processing {len(sources)} recordings of {len(graphs)} subjects.")
        records = _execute(graphs, context, options)
    if options.dry_run:
        return []
    write_citation(options.out_dir, records)
    summarise(records, "Runs")
    if not options.no_reports:
        owners = sorted({Path(record.folder).parts[0] for record in records})
        reports = [write_subject_report(options.bids_dir, options.out_dir, owner) for owner in owners]
        say(f"Reports: {listing(reports, 3)}")
    return records


def _group(options: Namespace, settings: Settings, selection: Selection) -> list[RunRecord]:
    records = _processed(options, selection)
    if selection.filters:
        chosen = {source.uri for source in find_recordings(options.bids_dir, selection, EXTENSIONS)}
        records = [record for record in records if not record.source or record.source in chosen]
    if options.dry_run:
        for record in records:
            say(f"{record.stem}\t{record.pipeline}\t{record.status}")
        return []
    done = {Path(record.folder).parts[0] for record in records}
    notes = [
        f"{record.stem} is left out ({record.status}): {' '.join(record.reasons)}"
        for record in records
        if record.status != "usable"
    ]
    if absent := [folder.name for folder in subject_folders(options.bids_dir, selection) if folder.name not in done]:
        notes.append(f"There are no participant results for {listing(absent, 30)}.")
    warn(notes)
    if options.reports_only:
        results = list(read_records(options.out_dir, "group"))
    else:
        from workflows.group import init_group_wf

        context = _context(options, settings)
        results = _execute([init_group_wf(records, context)], context, options)
        derivatives.remove_other_group_results(options.out_dir, results, selection.tasks)
    write_citation(options.out_dir, [*records, *results])
    summarise(results, "Group analyses")
    if not options.no_reports:
        say(f"Report: {write_group_report(options.bids_dir, options.out_dir, records, results, notes)}")
    return results


def _find(options: Namespace, selection: Selection) -> list[Source]:
    root = options.bids_dir
    folders = subject_folders(root, selection)
    if options.skip_bids_validation:
        return find_recordings(root, selection, EXTENSIONS)
    if not (root / "dataset_description.json").exists():
        raise exits.Stop(exits.INVALID_BIDS, f"{root} is not BIDS: it has no dataset_description.json.")
    cache_dir = options.work_dir / "validation"
    if not options.dry_run:
        derivatives.make_writable(options.out_dir)
        derivatives.make_writable(cache_dir)
    with ThreadPoolExecutor(1) as pool:  # The validator is another process, and works while this one imports.
        problems = pool.submit(validation.validate_subjects, root, folders, None if options.dry_run else cache_dir)
        sources = find_recordings(root, selection, EXTENSIONS)
        if not options.dry_run:
            import workflows.subject  # noqa: F401
        warn(validation.judge(problems.result(), root, sources))
    return sources


def _processed(options: Namespace, selection: Selection) -> list[RunRecord]:
    """Return the records of the chosen runs that the participant level has left in the output."""
    owners = [f"sub-{label}" for label in sorted(set(selection.subjects))] or ["sub-*"]
    records = [record for owner in owners for record in read_records(options.out_dir, owner)]
    if not records:
        raise exits.Stop(
            exits.NO_INPUT, f"{options.out_dir} has no participant results. Run the participant level first."
        )
    if not (chosen := [record for record in records if selection.admits(record.entities)]):
        there = listing(record.stem for record in records)
        raise exits.Stop(exits.NOTHING_MATCHED, f"No processed run matches the selection. There are: {there}.")
    return chosen


def _context(options: Namespace, settings: Settings) -> "Context":
    from bidsapp.execution import allotted_cores
    from workflows.graph import Context

    for folder in (options.out_dir, options.work_dir):
        derivatives.make_writable(folder)
    derivatives.describe_output(options.bids_dir, options.out_dir)
    cores = options.nprocs or allotted_cores()
    threads = min(options.omp_nthreads or 8, cores)
    return Context(
        options.bids_dir,
        options.out_dir,
        options.work_dir,
        settings,
        not options.no_reports,
        threads,
        options.stop_on_first_crash,
    )


def _execute(graphs: list["Graph"], context: "Context", options: Namespace) -> list[RunRecord]:
    from bidsapp.execution import execute, find_resources

    resources = find_resources(options.nprocs, options.mem, options.use_plugin)
    return execute(graphs, context, resources, options.verbose, options.write_graph)
