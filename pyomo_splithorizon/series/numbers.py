"""Numbers with either decimal mark and any thousands separator."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from .sheet import Row, Unreadable

_NUMBER = re.compile(
    r"[€$£]? ?([-+]?) ?[€$£]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)? ?(?:[€$£]|EUR|CHF)?"
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*")
# A line that is neither a whole number nor one like 1,234, which both marks can read.
_TELLING = re.compile(r"^(?!-?(?:\d*|[1-9]\d{0,2}[.,]\d{3})$).+", re.MULTILINE)
_DECLARED = re.compile(
    r"(?:missing|no.?data|fehlwert|l[uü]cke|manquant|mancant|mangl|fill.?value)\D{0,40}?"
    r"(-\d+(?:[.,]\d+)?|9{3,}(?:[.,]\d+)?)(?![-\d])",
    re.IGNORECASE,
)
_MARKERS = (-999, -9999, -99999, -999999)
# These could be prices, but no river runs backwards by just so much.
_FLOW_MARKERS = (-99, -777, -888, -7777, -8888, -9998, -32767, -32768)
_NINES = (-99.9, -99.99, -99.999, -999.9, -999.99, -999.999, -9999.9, -9999.99)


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
    return bool(_parts(text)) and (_value(text, ".") is not None or _value(text, ",") is not None)


def _marks(texts: Sequence[str]) -> Iterator[str]:
    """Yield the decimal mark of each number that only one mark can read."""
    for found in _TELLING.finditer("\n".join(texts)):
        point, comma = _value(found[0], "."), _value(found[0], ",")
        if (point is None) != (comma is None):
            yield "." if comma is None else ","


def decimal_mark(
    rows: Sequence[Row],
    texts: list[str],
    others: Iterable[list[str]],
    delimiter: str | None,
    likely: Collection[str],
) -> str:
    """Return the decimal mark of a column, "." or ",".

    Its `texts` in the `rows` decide if they can, then the other cells, then the delimiter.

    Parameters
    ----------
    others
        The cells of each column of values, in all rows.
    delimiter
        The file's delimiter; None for a workbook.
    likely
        Marks that count as decimal if every number has one, as thousands seldom would.

    Raises
    ------
    Unreadable
        If a mark could still be a decimal or a thousands separator.
    """
    if mark := next(_marks(texts), None):
        return mark
    marked = (k for k, text in enumerate(texts) if "." in text or "," in text)
    k = next((k for k in marked if is_numeric(texts[k])), None)
    if k is None:
        return "."
    if mark := next((mark for cells in others for mark in _marks(cells)), None):
        return mark
    mark = "." if "." in texts[k] else ","
    if mark == "." and delimiter != ";":
        return mark
    if mark in likely and all(mark in text for text in texts if is_numeric(text)):
        return mark
    raise Unreadable(
        f"row {rows[k][0]}: in `{texts[k]}`, the mark may be a decimal or a thousands "
        "separator. Give the decimal mark with --decimal"
    )


def mark_in_titles(titles: Iterable[str]) -> set[str]:
    """Return the decimal mark of the numbers in titles, if they show one and agree on it."""
    found = re.findall(r"(?<![\w.,])\d+[.,]\d+(?![\w.,])", " ".join(titles))
    return marks if len(marks := set(_marks(found))) == 1 else set()


def missing_markers(titles: Iterable[str], is_flow: bool) -> list[float]:
    """Return the numbers that stand for no value: the usual ones, and any that a title names."""
    named = [float(m[1].replace(",", ".")) for title in titles if (m := _DECLARED.search(title))]
    return [*named, *_MARKERS, *(_FLOW_MARKERS + _NINES) * is_flow]


def parse(
    rows: Sequence[Row],
    texts: list[str],
    name: str,
    decimal: str,
    markers: Sequence[float],
    keep_gaps: bool = False,
) -> np.ndarray:
    """Return the numbers in the `texts` of a column. Its `rows` and `name` are for messages.

    With `keep_gaps`, a marker or a cell without a digit gives NaN.

    Raises
    ------
    Unreadable
        If a cell is not a number, or is one of the `markers` of a missing value.
    """
    values = _values(texts, decimal)
    wrong = ~np.isfinite(values) | np.isin(values, markers)
    if keep_gaps:
        for k in np.flatnonzero(wrong).tolist():
            wrong[k] = not np.isfinite(values[k]) and any(map(str.isdigit, texts[k]))
            values[k] = np.nan
    if not wrong.any():
        return values
    k = int(wrong.argmax())
    row, text = rows[k][0], texts[k]
    remedy = "Fill it in, or leave that time out with --start or --end"
    remedy = "Correct it, or leave the cell empty" if keep_gaps else remedy
    if np.isfinite(values[k]):
        raise Unreadable(
            f"row {row}: `{text.removesuffix('e0')}` marks a missing value in column {name!r}. "
            f"{remedy}. If it is a true value, give --missing none"
        )
    if is_numeric(text):
        raise Unreadable(
            f"row {row}: `{text}` does not use the decimal mark `{decimal}` of the other rows. "
            "Write all numbers one way"
        )
    found = f"`{text[:40]}` is not a number" if text else "there is no value"
    raise Unreadable(f"row {row}: {found} in column {name!r}. {remedy}")


def _values(texts: list[str], decimal: str) -> np.ndarray:
    """Return the numbers, with NaN for other text. Plain ones need no pattern each."""
    if not re.search(rf"[^-+\deE{decimal}]", "".join(texts)):
        with contextlib.suppress(ValueError):
            plain = texts if decimal == "." else (text.replace(",", ".") for text in texts)
            return np.fromiter(map(float, plain), float, len(texts))
    found = {text: _value(text, decimal) for text in set(texts)}
    return np.array([found[text] for text in texts], float)
