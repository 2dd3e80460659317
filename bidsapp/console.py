"""What the command prints."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from rich.console import Console

from lumiprep.errors import listing
from lumiprep.io.records import RunRecord

# Without markup, so that brackets in a user's names stay text; without wrapping, so that paths stay whole.
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
MOST_WARNINGS = 20


def say(text: str, style: str | None = None) -> None:
    console.print(text, style=style)


def warn(messages: Sequence[str]) -> None:
    for message in messages[:MOST_WARNINGS]:
        say(f"Warning: {message}", "yellow")
    if len(messages) > MOST_WARNINGS:
        say(f"and {len(messages) - MOST_WARNINGS} more warnings.", "yellow")


def summarise(records: Sequence[RunRecord], noun: str) -> None:
    """Print each warning once, then every run that is not usable with its reason, then the counts."""
    stems = defaultdict(list)
    for record in records:
        for warning in record.warnings:
            stems[warning].append(record.stem)
    warn([f"{listing(names, 2)}: {warning}" for warning, names in stems.items()])
    for record in records:
        if record.status != "usable":
            reasons = " ".join(record.reasons).removeprefix(f"{record.stem}: ")
            say(f"{record.status.capitalize()}: {record.stem}: {reasons}", "red")
    counts = Counter(record.status for record in records)
    say(f"{noun}: {counts['usable']} usable, {counts['unusable']} unusable, {counts['failed']} failed.", "bold")
