"""Text and JSON files as people and their programs save them."""

import codecs
import json
from pathlib import Path
from typing import Any

from lumiprep.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """Return a file's text with plain line ends, in the encoding that it marks, or else UTF-8."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})", "Check the path and its permissions.") from error
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            path, f"line {line} is not {encoding.removesuffix('-sig').upper()} text", "Save it as UTF-8."
        ) from error
    if "\0" in text:
        raise InputError(path, "is binary, or UTF-16 without a byte-order mark", "Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(path, f"line {error.lineno} is not valid JSON ({error.msg})", "Correct that line.") from error
    if not isinstance(content, dict):
        raise InputError(path, "does not hold a JSON object", "Put its keys and values between { and }.")
    return content


def json_text(content: Any) -> str:
    """Return strict JSON: NumPy values become plain ones, and NaN becomes null."""
    loose = json.dumps(content, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value))
    return json.dumps(json.loads(loose, parse_constant=lambda _: None), indent=2, ensure_ascii=False) + "\n"
