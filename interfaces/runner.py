"""The Nipype interface that runs a step."""

import errno
import os
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype.interfaces.base import DynamicTraitedSpec, File, SimpleInterface, TraitedSpec, traits
from nipype.interfaces.io import add_traits
from pydantic import BaseModel
from threadpoolctl import threadpool_limits

from interfaces.fingerprint import file_checksum, plain
from interfaces.step import Skip, Step, Target
from interfaces.usage import recording_usage
from interfaces.values import load_value, store_value
from lumiprep import editable
from lumiprep.errors import InputError, InputWarning, SettingsError
from lumiprep.io.atomic import write_json, write_text
from lumiprep.io.bids import Source
from lumiprep.io.records import StepRecord
from lumiprep.io.text import read_json

RECORD, VALUE, PARAMETERS, FAILED = "record.json", "value.pickle", "parameters.json", "failed.txt"


@dataclass(frozen=True)
class Result:
    """Stands for what a step will return. It may be an argument of a later step, or a value of a dict that is."""

    node: str
    required: bool = True

    def optional(self) -> "Result":
        """The later step runs even if this one was skipped or failed, and then gets None."""
        return Result(self.node, required=False)


@dataclass(frozen=True)
class Call:
    """A step with its arguments, ready to run in any process."""

    name: str
    function: Callable[..., Any]
    arguments: Mapping[str, Any]
    target: Target
    cache_dir: Path
    threads: int
    mem_gb: float
    reports: bool
    stop_on_failure: bool

    def __deepcopy__(self, memo: dict[int, Any]) -> "Call":
        return self  # Nipype copies every node several times, and this never changes.

    @property
    def needs(self) -> list[Result]:
        return [result for value in self.arguments.values() for result in _results(value)]


def _results(value: Any) -> list[Result]:
    values = value.values() if isinstance(value, Mapping) else [value]
    return [item for item in values if isinstance(item, Result)]


class _Inputs(DynamicTraitedSpec):
    call = traits.Any(mandatory=True, nohash=True)
    key = traits.Str(mandatory=True, desc="digest of the code, the settings and the input files")


class _Outputs(TraitedSpec):
    record = File(exists=True)


class RunStep(SimpleInterface):
    """Runs a `Call`. A failure goes into the step's record, so that every plugin carries on with the rest."""

    input_spec = _Inputs
    output_spec = _Outputs

    def __init__(self, call: Call, key: str) -> None:
        super().__init__(call=call, key=key)
        add_traits(self.inputs, list({result.node: None for result in call.needs}))

    def _run_interface(self, runtime: Any) -> Any:
        call, folder = self.inputs.call, Path(runtime.cwd)
        earlier = {result.node: Path(getattr(self.inputs, result.node)).parent for result in call.needs}
        record = run_call(call, folder, earlier)
        if record.problem and call.stop_on_failure:
            raise RuntimeError(record.problem)
        self._results["record"] = str(folder / RECORD)
        return runtime


def read_step_record(folder: Path) -> StepRecord:
    return StepRecord.model_validate_json((folder / RECORD).read_bytes())


def has_lost_files(folder: Path) -> bool:
    """Whether a finished step's files are gone in part, as when a cluster clears old files from its scratch disk."""
    try:
        record = read_step_record(folder)
    except (OSError, ValueError):
        return True
    kept = [folder / VALUE, folder / PARAMETERS] if record.outcome == "done" else []
    return not all(path.exists() for path in [*kept, *(folder / "files" / file for file in record.files)])


def full_disk(text: str) -> str:
    """Return the system's words for a full disk if a traceback holds them. Libraries wrap that error in their own."""
    return next((words for words in map(os.strerror, (errno.ENOSPC, errno.EDQUOT)) if words in text), "")


def run_call(call: Call, folder: Path, earlier: Mapping[str, Path]) -> StepRecord:
    """Run a step in ``folder``, given the folders of the steps that it needs."""
    own = {
        name: plain(value)
        for name, value in call.arguments.items()
        if not (_results(value) or isinstance(value, Source))
    }
    record = StepRecord(name=call.name, parameters=own)
    outcomes = {node: read_step_record(path).outcome for node, path in earlier.items()}
    blocking = {outcomes[result.node] for result in call.needs if result.required} - {"done"}
    if blocking:
        record.outcome = "failed" if "failed" in blocking else "skipped"
    else:
        done = {node: path for node, path in earlier.items() if outcomes[node] == "done"}
        step = Step(call.target, record, folder, call.cache_dir, call.threads, call.reports)
        try:
            with recording_usage(folder, call.mem_gb):
                _execute(call, step, done)
        except Skip as skip:
            record.outcome = "skipped"
            step.warn(*filter(None, skip.args))
        except Exception as error:
            if full_disk(traceback.format_exc()):
                raise  # No fault of this run, and the next would meet it too.
            record.outcome, record.problem, record.files = "failed", _explain(error, call, folder), []
            record.exhibits = [exhibit for exhibit in record.exhibits if not exhibit.file]
            write_text(folder / FAILED, traceback.format_exc())
    write_text(folder / RECORD, record.model_dump_json())
    return record


def _execute(call: Call, step: Step, done: Mapping[str, Path]) -> None:
    def load(value: Any) -> Any:
        if isinstance(value, Mapping) and _results(value):
            return {key: load(item) for key, item in value.items()}
        if not isinstance(value, Result):
            return value
        return load_value(done[value.node] / VALUE) if value.node in done else None

    for path in done.values():
        step.parameters |= read_json(path / PARAMETERS)
    if step.record.parameters:
        step.parameters[call.name] = step.record.parameters
    for path in _named_files(call):
        step.record.inputs[str(path)] = file_checksum(path)
    with threadpool_limits(1), warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = _into_record(step, warnings.showwarning)
        value = call.function(step, **{name: load(value) for name, value in call.arguments.items()})
    store_value(step.work_dir / VALUE, value)
    write_json(step.work_dir / PARAMETERS, step.parameters)


def _into_record(step: Step, show: Callable[..., None]) -> Callable[..., None]:
    """Return a `warnings.showwarning` that takes the readers' warnings to the report."""

    def route(message: Warning | str, category: type[Warning], *details: Any) -> None:
        if issubclass(category, InputWarning):
            step.warn(str(message))
        else:
            show(message, category, *details)

    return route


def _named_files(call: Call) -> list[Path]:
    """Return the user's files among the arguments. The group's plain paths are our own results."""

    def find(value: Any, counts: bool) -> Iterator[Path]:
        if isinstance(value, BaseModel):
            value, counts = dict(value), True
        if isinstance(value, Mapping | list | tuple):
            for item in value.values() if isinstance(value, Mapping) else value:
                yield from find(item, counts)
        elif counts and isinstance(value, Path) and value.is_file() and not value.name.endswith(editable.ENDING):
            yield value

    return list(find(call.arguments, call.target.owner != "group"))


def _explain(error: Exception, call: Call, folder: Path) -> str:
    where = ", ".join(uri.removeprefix("bids:raw:") for uri in call.target.sources) or call.target.stem or "group"
    if isinstance(error, InputError):
        return str(error) if error.path else f"{where}: {error}"
    if isinstance(error, SettingsError):
        return f"{where}: {error}"
    if isinstance(error, MemoryError):
        return f"{where}: the step {call.name} ran out of memory. Lower --nprocs, or use a machine with more."
    if isinstance(error, OSError) and error.strerror:
        return f"{where}: the step {call.name} stopped: {error}. Check the space and permissions, and run again."
    return (
        f"{where}: the step {call.name} met an unexpected {type(error).__name__} ({error}). "
        f"This is a fault in lumiprep; please report it with {folder / FAILED}."
    )
