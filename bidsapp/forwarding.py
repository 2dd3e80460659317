"""Passing a command's options on to a container or a batch job, where the current folder means nothing."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

from bidsapp import exits
from bidsapp.arguments import listed_options, study_parser
from bidsapp.derivatives import check_output, check_outside
from lumiprep.settings.base import Section


def resolved(options: argparse.Namespace) -> argparse.Namespace:
    """Return the options with absolute paths, after the checks that need no work."""
    values = {name: value.resolve() if isinstance(value, Path) else value for name, value in vars(options).items()}
    options = argparse.Namespace(**values)
    if not options.bids_dir.is_dir():
        raise exits.Stop(exits.NO_INPUT, f"{options.bids_dir} is not a folder. Give the root of a BIDS dataset first.")
    check_output(options.bids_dir, options.out_dir)
    if options.work_dir:
        check_outside(options.bids_dir, options.work_dir, "--work-dir")
    for path in (options.bids_filter_file, options.use_plugin):
        if path and not path.is_file():
            raise exits.Stop(exits.USAGE, f"{path} does not exist.")
    return options


def command_line(options: argparse.Namespace) -> list[str]:
    """Return the arguments that parse to these options."""
    words = [str(options.bids_dir), str(options.out_dir), options.level]
    for flag, action in listed_options(study_parser()):
        value = getattr(options, action.dest)
        if action.nargs == 0:
            words += [flag] * int(value)
        elif action.dest == "mem" and value:
            words.append(f"{flag}={value * 1024:.0f}M")
        elif value is not None:
            words += [f"{flag}={item}" for item in (value if isinstance(value, list) else [value])]
    return words


def named_files(section: Section, prefix: str = "") -> Iterator[tuple[str, Path]]:
    """Yield each setting that names a file or a folder."""
    for name, value in section:
        if isinstance(value, Section):
            yield from named_files(value, f"{prefix}{name}.")
        elif isinstance(value, Path):
            yield prefix + name, value


def absolute_settings(settings: Section) -> list[str]:
    return [f"{name}={json.dumps(str(path), ensure_ascii=False)}" for name, path in named_files(settings)]


def mounts(options: argparse.Namespace, settings: Section) -> dict[Path, bool]:
    """Return what a container needs to see, outermost first, and whether it may write there."""
    read = [options.bids_dir, options.config_file, options.bids_filter_file, options.use_plugin]
    for _, path in named_files(settings):
        sidecar = path.with_name(f"{path.name.split('.')[0]}.json")  # A label volume's names are beside it.
        read += [path, *[sidecar] * sidecar.is_file()]
    written = [path for path in (options.out_dir, options.work_dir) if path and not options.dry_run]
    if options.dry_run and options.out_dir.exists():
        read.append(options.out_dir)
    return dict(sorted((dict.fromkeys(filter(None, read), False) | dict.fromkeys(written, True)).items()))
