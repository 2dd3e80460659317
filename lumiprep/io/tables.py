"""Reading tables that people save or type."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from lumiprep.arrays import FloatArray
from lumiprep.errors import InputError, listing
from lumiprep.io.limits import MOST_TEXT_BYTES
from lumiprep.io.text import read_text

MISSING = "n/a"
_NO_NUMBER = (MISSING, "na", "nan", "#n/a")
_SEPARATORS = "\t;,| "
_MOST_TITLE_LINES = 200
_WITH_COMMA = re.compile(r"[-+−]?(\d*|[1-9]\d{0,2}([.\s']\d{3})+),\d+([eE][-+]?\d+)?")
_WITH_POINT = re.compile(r"[-+−]?\d*\.\d+([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_WHOLE = re.compile(r"[-+−]?\d+([eE][-+]?\d+)?")


def read_table(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), *, most_bytes: int = MOST_TEXT_BYTES
) -> pd.DataFrame:
    """Read a table as trimmed text, with ``n/a`` for empty cells and the line numbers as index.

    The separator is found from the header, which may have a title above it. The ``required`` and ``optional``
    columns are found in any case, and with spaces for underscores. Decimal commas become points.
    """
    # What looks the same is the same: macOS stores an accent apart from its letter.
    text = unicodedata.normalize("NFC", read_text(path, most_bytes)).replace("\u00a0", " ")
    separator, start = _find_header(text, required)
    try:
        lines = {line: row for line, row in _rows(text, separator, start) if any(row)}
    except csv.Error as error:
        raise InputError(path, str(error), "Close the quote, or remove it.") from error
    header = _spell(lines.pop(min(lines)) if lines else [], [*required, *optional])
    if absent := [name for name in required if name not in header]:
        raise InputError(
            path,
            f"has no column {listing(absent)} (found: {listing(name[:40] for name in header if name)})",
            "Name the columns in the first line, separated by tabs.",
        )
    if twice := [name for name, count in Counter(header).items() if name and count > 1]:
        raise InputError(path, f"has two columns named {listing(twice)}", "Rename or remove one.")
    while header and not header[-1]:
        header.pop()
    for line, row in lines.items():
        if len(row) < len(header) or any(row[len(header) :]):
            raise InputError(
                path,
                f"line {line} has {len(row)} cells but the header has {len(header)}",
                "Give every column a value, with n/a for none, and remove notes below the table.",
            )
    # A column without a name is a margin, or the row numbers that pandas and R write.
    columns = {name: [row[index] for row in lines.values()] for index, name in enumerate(header) if name}
    if "," in text:
        _to_decimal_points(columns, separator, path)
    cells = [[MISSING if cell in ("", "N/A") else cell for cell in column] for column in columns.values()]
    values = np.array(cells, dtype=object).reshape(len(columns), len(lines)).T
    return pd.DataFrame(values, columns=list(columns), index=list(lines), dtype=str)


def _rows(text: str, separator: str, start: int) -> Iterator[tuple[int, list[str]]]:
    """Yield each row from line ``start`` on, with the number of its first line."""
    lines = islice(io.StringIO(text), start - 1, None)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)  # type: ignore[assignment]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line, width = start, 0
    try:
        for row in reader:
            width = width or len(row)
            # A stray quote swallows the rows up to the next one, or to the end of the file.
            if reader.line_num > line - start + 1 and any(
                _holds_rows(cell, separator, width) for cell in row if "\n" in cell
            ):
                raise csv.Error
            yield line, [cell.strip().strip("\u200b") for cell in row]
            line = start + reader.line_num
    except csv.Error:
        raise csv.Error(f"a quote in line {line} is never closed") from None


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    return any(part.count(separator) >= width - 1 for part in cell.split("\n")[1:] if part)


def _find_header(text: str, required: Sequence[str]) -> tuple[str, int]:
    """Return the separator and the header's line.

    The header has the required names, and of such lines it is the first that is as wide as the rows below.
    """
    lines = [(number, line) for number, line in enumerate(islice(io.StringIO(text), _MOST_TITLE_LINES), 1)]
    lines = [(number, line) for number, line in lines if line.strip(_SEPARATORS + '\n"')]
    wanted, candidates = {_folded(name) for name in required}, []
    for rank, separator in enumerate(_SEPARATORS):
        rows = [(number, _cells(line, separator)) for number, line in lines]
        usual = Counter(len(row) for _, row in rows[len(rows) // 2 :]).most_common(1)[0][0] if rows else 0
        for number, row in rows:
            named = sum(map(bool, row))
            if wanted:
                is_header = wanted <= set(map(_folded, row))
            else:  # A spreadsheet pads a title to the table's width with empty cells.
                is_header = len(row) == usual > 1 and named > max(1, usual / 2) and separator != " "
            if is_header:
                candidates.append((named < 2, rank, number, separator))
                if named > 1:
                    break
    if not candidates:
        first = lines[0][1] if lines else ""
        return next((separator for separator in _SEPARATORS[:3] if separator in first), "\t"), 1
    # A lone name beats a later line that a lesser separator happens to split.
    best = min(candidates, key=lambda found: (found[3] == " " and found[2] > min(c[2] for c in candidates), found))
    return best[3], best[2]


def _cells(line: str, separator: str) -> list[str]:
    try:
        line = line.replace("\t", " ").strip() if separator == " " else line
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip("#\u200b ")).casefold()


def _spell(header: list[str], known: Sequence[str]) -> list[str]:
    spellings = {_folded(name): name for name in known if name not in header}
    return [name if name in known else spellings.get(_folded(name), name) for name in header]


def _to_decimal_points(columns: dict[str, list[str]], separator: str, path: Path) -> None:
    """Rewrite the columns of numbers, if the table shows that its commas are decimal and not for thousands."""
    commas, points = {}, {}
    for name, cells in columns.items():
        marked = [cell for cell in cells if cell and not _WHOLE.fullmatch(cell) and cell.lower() not in _NO_NUMBER]
        if all(_WITH_COMMA.fullmatch(cell) or _WITH_POINT.fullmatch(cell) for cell in marked):
            commas[name] = [cell for cell in marked if "," in cell]
            points[name] = [cell for cell in marked if "," not in cell]
    shown = [cell for name, cells in commas.items() if name != "trial_type" for cell in cells]
    if not shown or (separator != ";" and all(map(_THOUSANDS.fullmatch, shown))):
        return
    has_points = not all(_THOUSANDS.fullmatch(cell) for cells in points.values() for cell in cells)
    for name, cells in commas.items():
        if points[name] and not has_points and name != "trial_type":
            raise InputError(
                path,
                f"has decimal commas, so {points[name][0]} in the column {name} may be in thousands or not",
                "Use one decimal mark, and no separator for thousands.",
            )
        if cells and not (has_points and (name == "trial_type" or all(map(_THOUSANDS.fullmatch, cells)))):
            columns[name] = [
                re.sub(r"[.\s']", "", cell).replace(",", ".") if "," in cell else cell for cell in columns[name]
            ]


def numbers(table: pd.DataFrame, column: str, path: Path) -> FloatArray:
    """Return a column of `read_table` as numbers, with NaN for ``n/a``."""
    cells = table[column].tolist()
    values = np.array([_number(cell) for cell in cells], dtype=float)
    for row in np.flatnonzero(~np.isfinite(values)):
        if cells[row].lower() not in _NO_NUMBER:
            doubt = "which may be in thousands or not" if _THOUSANDS.fullmatch(cells[row]) else "not a number"
            raise InputError(
                path,
                f"{column} in line {table.index[row]} is {cells[row][:40]!r}, {doubt}",
                "Write a number with a decimal point and no separator for thousands, or n/a.",
            )
    return values


def _number(cell: str) -> float:
    """Unlike pandas' parser, Python's gives the nearest float."""
    try:
        return np.nan if "_" in cell else float(cell.replace("−", "-"))
    except ValueError:
        return np.nan
