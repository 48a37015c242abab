"""Numbers with either decimal mark and any thousands separator."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from .cells import Unreadable

_NUMBER = re.compile(
    r"[€$£]? ?([-+]?) ?[€$£]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)? ?(?:[€$£]|EUR|CHF)?"
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*")


def _parts(text: str) -> tuple[str, str, str] | None:
    found = _NUMBER.fullmatch(text.lstrip("'"))
    return None if found is None else (found[1], found[2].strip(), found[3] or "")


def _value(text: str, decimal: str) -> float | None:
    if (parts := _parts(text)) is None:
        return None
    whole, _, fraction = parts[1].partition(decimal)
    if not (whole.isdigit() or not whole or _GROUPED.fullmatch(whole)):
        return None
    if fraction and not fraction.isdigit():
        return None
    value = float(f"{parts[0]}{re.sub(r'[^0-9]', '', whole) or 0}.{fraction or 0}{parts[2]}")
    return value if math.isfinite(value) else None


def is_numeric(text: str) -> bool:
    """Return whether the text is a finite number with either decimal mark."""
    return _value(text, ".") is not None or _value(text, ",") is not None


def decimal_mark(
    column: list[tuple[int, str]], others: Iterable[str], delimiter: str | None
) -> str:
    """Return the decimal mark of a column, "." or ",".

    The column's own numbers decide if they can, then the other cells, then the delimiter.

    Parameters
    ----------
    column : list of (row number, text)
    others
        The cells of all columns of values.
    delimiter
        The file's delimiter; None for a workbook.

    Raises
    ------
    Unreadable
        If a mark could still be a decimal or a thousands separator.
    """
    doubtful = None
    for row, text in column:
        point, comma = _value(text, "."), _value(text, ",")
        if (point is None) != (comma is None):
            return "." if comma is None else ","
        if point != comma:
            doubtful = doubtful or (row, text)
    if doubtful is None:
        return "."
    for text in others:
        point, comma = _value(text, "."), _value(text, ",")
        if (point is None) != (comma is None):
            return "." if comma is None else ","
    if "." in doubtful[1] and delimiter != ";":
        return "."
    raise Unreadable(
        f"row {doubtful[0]}: in `{doubtful[1]}`, the mark may be a decimal or a thousands "
        "separator. Give the decimal mark with --decimal"
    )


def parse(row: int, text: str, decimal: str, column: str) -> float:
    """Return the number in a cell, or raise Unreadable naming its `row` and `column`."""
    value = _value(text, decimal)
    if value is not None:
        return value
    if is_numeric(text):
        raise Unreadable(
            f"row {row}: `{text}` does not use the decimal mark `{decimal}` of the other rows. "
            "Write all numbers one way"
        )
    found = f"`{text[:40]}` is not a number" if text else "there is no value"
    raise Unreadable(
        f"row {row}: {found} in column {column!r}. Fill it in, or leave that time out with "
        "--start or --end"
    )
