"""What the user says about how to read a file."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import OptionError
from .units import Unit, given_unit

_CHOICES = {
    "date_order": ("day-first", "month-first"),
    "decimal": (".", ","),
    "stamps": ("start", "end"),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keywords of `read_series`, which explains them. None leaves a matter to the file."""

    start: Any = None
    end: Any = None
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    unit: str | None = None
    where: Any = None
    stamps: str | None = None
    missing: float | str | None = None
    keep_gaps: bool = False

    def __post_init__(self) -> None:
        for key, (one, other) in _CHOICES.items():
            if (given := getattr(self, key)) not in (None, one, other):
                raise OptionError(f"{key} must be {one!r} or {other!r}, not {given!r}.")

    @property
    def given_unit(self) -> Unit | None:
        """The `unit`, parsed."""
        return None if self.unit is None else given_unit(str(self.unit))

    @property
    def conditions(self) -> dict[str, str]:
        """The value that `where` asks for in each column."""
        where = self.where or {}
        if isinstance(where, Mapping):
            return {str(column): str(value) for column, value in where.items()}
        found: dict[str, str] = {}
        for text in where if isinstance(where, Iterable) and type(where) is not str else [where]:
            column, equals, value = (part.strip() for part in str(text).partition("="))
            if not (column and equals):
                raise OptionError(f"Write --where as COLUMN=VALUE, not {text!r}.")
            if found.setdefault(column, value) != value:
                raise OptionError(f"--where gives {column!r} two values. Leave one out.")
        return found

    @property
    def markers(self) -> list[float] | None:
        """The numbers that `missing` says stand for no value."""
        if self.missing is None:
            return None
        if str(self.missing).lower() == "none":
            return []
        try:
            if math.isfinite(marker := float(str(self.missing).replace(",", "."))):
                return [marker]
        except ValueError:
            pass
        raise OptionError(f"missing must be a number or 'none', not {self.missing!r}.")
