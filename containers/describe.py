"""Print the Boutiques descriptor, from the command's real options: `make generated`."""

import argparse
import json
from pathlib import Path
from typing import Any

from bidsapp.arguments import count, listed_options, study_parser, whole_number
from lumiprep import __version__


def descriptor() -> dict[str, Any]:
    parser = study_parser()
    positionals = [(None, action) for action in parser._actions if not action.option_strings]
    inputs = [_input(flag, action) for flag, action in [*positionals, *listed_options(parser)]]
    exclusive = [[action.dest for action in group._group_actions] for group in parser._mutually_exclusive_groups]
    return {
        "name": "lumiprep",
        "author": "The lumiprep developers",
        "description": parser.description,
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join(["lumiprep", *(each["value-key"] for each in inputs)]),
        "container-image": {"type": "docker", "image": f"lumiprep:{__version__}", "entrypoint": True},
        "inputs": inputs,
        "groups": [
            {
                "id": f"one_of_{ids[0]}",
                "name": "One of",
                "members": list(dict.fromkeys(ids)),
                "mutually-exclusive": True,
            }
            for ids in exclusive
        ],
        "output-files": [{"id": "derivatives", "name": "Derivatives and reports", "path-template": "[OUT_DIR]"}],
        "tags": {"application-type": "bids", "domain": ["neuroimaging", "fnirs", "eeg"]},
    }


def _input(flag: str | None, action: argparse.Action) -> dict[str, Any]:
    described: dict[str, Any] = {
        "id": action.dest,
        "name": flag or action.dest,
        "description": action.help,
        "type": "String",
        "optional": flag is not None,
        "value-key": f"[{action.dest.upper()}]",
    }
    if flag:
        described["command-line-flag"] = flag
    if action.nargs == 0:
        described["type"] = "Flag"
    elif action.type in (count, whole_number):
        described |= {"type": "Number", "integer": True, "minimum": int(action.type is count)}
    elif action.type is Path and action.dest not in ("out_dir", "work_dir"):  # A File must exist beforehand.
        described["type"] = "File"
    if action.choices:
        described["value-choices"] = list(action.choices)
    if isinstance(action, argparse._AppendAction):
        described |= {"list": True} if action.nargs else {"list": True, "list-separator": f" {flag} "}
    return described


if __name__ == "__main__":
    print(json.dumps(descriptor(), indent=2))
