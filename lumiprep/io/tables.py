"""Tables that people save or type, and the TSV files that we write."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from lumiprep.arrays import FloatArray
from lumiprep.errors import InputError, listing
from lumiprep.io.atomic import replacing
from lumiprep.io.text import read_text

MISSING = "n/a"


def read_table(path: Path, required: Sequence[str]) -> pd.DataFrame:
    """Read a table as trimmed text, with ``n/a`` for empty cells and the line numbers as index."""
    reader = csv.reader(io.StringIO(read_text(path)), delimiter="\t", strict=True)
    try:
        lines = {line: [cell.strip() for cell in row] for line, row in enumerate(reader, 1) if "".join(row).strip()}
    except csv.Error as error:
        raise InputError(path, f"line {reader.line_num} is malformed ({error})", "Check its quotes.") from error
    header = lines.pop(min(lines)) if lines else []
    while header and not header[-1]:
        header.pop()
    if absent := [name for name in required if name not in header]:
        raise InputError(
            path,
            f"has no column {listing(absent)} (found: {listing(header)})",
            "Add it, and separate the columns with tabs.",
        )
    if len(set(header)) < len(header):
        raise InputError(path, "has two columns with one name", "Rename or remove one.")
    for line, row in lines.items():
        if len(row) < len(header) or any(row[len(header) :]):
            raise InputError(
                path,
                f"line {line} has {len(row)} cells but the header has {len(header)}",
                "Give every column a value, with n/a for none.",
            )
    rows = [[cell or MISSING for cell in row[: len(header)]] for row in lines.values()]
    return pd.DataFrame(rows, columns=header, index=list(lines), dtype=str)


def numbers(table: pd.DataFrame, column: str, path: Path) -> FloatArray:
    """Return a column of `read_table` as numbers, with NaN for ``n/a``."""
    cells = table[column]
    values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float)
    wrong = ~np.isfinite(values) & ~cells.str.lower().isin([MISSING, "na", "nan"]).to_numpy()
    if wrong.any():
        line = table.index[wrong][0]
        raise InputError(
            path,
            f"{column} in line {line} is {cells[line]!r}, not a number",
            "Write a number with a decimal point, or n/a.",
        )
    return values


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write BIDS TSV: ``n/a`` for missing values, lower-case booleans, nine significant digits."""
    flags = {name: table[name].map({True: "true", False: "false"}) for name in table.select_dtypes(bool)}
    with replacing(path) as partial:
        table.assign(**flags).to_csv(
            partial, sep="\t", index=False, na_rep=MISSING, float_format="%.9g", lineterminator="\n"
        )
