"""What all settings sections share."""

from functools import cache
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator


def _ascending(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise ValueError("the first number must be below the second")
    return span


def _existing(path: Path) -> Path:
    path = path.expanduser().resolve()
    if not path.exists():
        raise ValueError(f"{path} does not exist")
    return path


Span = Annotated[tuple[float, float], AfterValidator(_ascending)]
Fraction = Annotated[float, Field(ge=0, le=1)]
InputPath = Annotated[Path, AfterValidator(_existing)]
"""A file or folder of the user's. A step that is given one runs again when it changes."""


class Section(BaseModel):
    """A group of settings. TOML has no null, so an optional setting is switched off by the word ``none``."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @model_validator(mode="before")
    @classmethod
    def _read_none(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        optional = _optional_fields(cls)
        return {
            name: None if name in optional and isinstance(value, str) and value.lower() == "none" else value
            for name, value in values.items()
        }


@cache
def _optional_fields(section: type[Section]) -> set[str]:
    return {name for name, field in section.model_fields.items() if type(None) in get_args(field.annotation)}
