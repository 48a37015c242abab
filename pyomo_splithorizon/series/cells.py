"""A CSV or xlsx file as rows of text."""

from __future__ import annotations

import csv
import datetime as dt
import io
import itertools
import re
import warnings
import zipfile
from dataclasses import dataclass
from typing import Any

from .. import budgets
from ..errors import DataError
from ..files import PathLike, read_bytes
from ..text import decoded

_INVISIBLE = str.maketrans(
    "\xa0\u202f\u2009\u2212\u2013\u2014\u2019", "   ---'", "\ufeff\u200b\u200e\u200f"
)


class Unreadable(Exception):
    """A file cannot be understood. `read_series` adds the file's name to this reason."""


@dataclass(frozen=True)
class Sheet:
    """The cells of a file, as text.

    Attributes
    ----------
    rows : list of (row number, cells)
        The rows that are not empty, numbered from 1 as in the file.
    delimiter : str or None
        None for a workbook.
    """

    rows: list[tuple[int, list[str]]]
    delimiter: str | None


def read_sheet(path: PathLike, encoding: str | None, sheet: str | None) -> Sheet:
    """Read a CSV file or one sheet of a workbook, detecting whatever is passed as None.

    Raises
    ------
    DataError
        If the file is missing, too large, or neither text nor xlsx.
    Unreadable
        If its contents are damaged or ambiguous.
    """
    data = read_bytes(path, budgets.MAX_SERIES_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{path} is an old or locked Excel file. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return Sheet(_tidy(_workbook(data, sheet)), None)
    text = decoded(data, path, encoding)
    if hint := re.match(r'"?sep=(.)"?[^\S\n]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = hint[1], text[hint.end() :]
    else:
        delimiter = _delimiter(text)
    if delimiter == " ":
        delimiter, text = "\t", re.sub(r"(?m)(?<=\S) {2,}(?=\S)", "\t", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return Sheet(_tidy((reader.line_num, row) for row in reader), delimiter)
    except csv.Error as error:
        raise Unreadable(f"row {reader.line_num} is not CSV ({error}). Check its quotes") from None


def _delimiter(text: str) -> str:
    head = text[: budgets.DELIMITER_SAMPLE_CHARACTERS]
    lines = [line for line in head.split("\n") if line.strip()][: budgets.FORMAT_SAMPLE_ROWS]
    bare = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in lines]
    numeric = [line for line in bare if re.search(r"[\dq]", line)]
    for delimiter in ";\t|":
        if 2 * sum(delimiter in line for line in numeric) > len(numeric):
            return delimiter
    numbers = [line for line in bare if re.fullmatch(r"[-+\u2212]?[\d.]+(,\d+)?", line)]
    heads = [line for line in bare if re.search(r"[^\W\d]", line)]
    if 2 * len(numbers) > len(numeric) and not (heads and "," in heads[-1]):
        firsts = [line.partition(",")[0] for line in numbers]
        counts = all(f.isdigit() for f in firsts) and all("," in line for line in numbers)
        if (
            counts
            and len(firsts) > 2
            and all(int(b) - int(a) == 1 for a, b in itertools.pairwise(firsts))
        ):
            raise Unreadable(
                f"`{numbers[0]}` may be one number or two columns. Add a header row, or semicolons"
            )
        return "\t"  # one column, perhaps with decimal commas
    if 2 * sum("," not in line and "  " in line for line in numeric) > len(numeric):
        return " "
    return ","


def _tidy(rows: Any) -> list[tuple[int, list[str]]]:
    kept, count = [], 0
    for number, row in rows:
        if (count := count + len(row) + 1) > budgets.MAX_SERIES_CELLS:
            raise Unreadable(
                f"it has more than {budgets.MAX_SERIES_CELLS:,} cells. Keep only what you need"
            )
        cells = [(cell if cell.isascii() else cell.translate(_INVISIBLE)).strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append((number, cells))
    return kept


def _workbook(data: bytes, name: str | None) -> Any:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > budgets.MAX_WORKBOOK_BYTES:
                raise Unreadable(
                    f"it unpacks to more than {budgets.MAX_WORKBOOK_BYTES / 1e6:g} MB. "
                    "Use a smaller file"
                )
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _sheet(book, name)
            for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
                yield number, [_text(value) for value in row]
    except Unreadable:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise Unreadable(f"it is not a readable xlsx workbook ({error}). Save it again") from None


def _sheet(book: Any, name: str | None) -> Any:
    sheets = book.worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some exporters state them wrongly
    if name is not None:
        chosen = [sheet for sheet in sheets if sheet.title.casefold() == name.casefold()]
    else:
        chosen = [sheet for sheet in sheets if len(sheets) == 1 or _has_numbers(sheet)]
    if len(chosen) != 1:
        names = ", ".join(repr(sheet.title) for sheet in sheets)
        raise Unreadable(f"its sheets are {names}. Choose one with --sheet")
    return chosen[0]


def _has_numbers(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=budgets.FORMAT_SAMPLE_ROWS, values_only=True)
    return sum(any(re.fullmatch(r"-?[\d.,]+(e\S+)?", _text(v)) for v in row) for row in rows) > 1


def _text(value: Any) -> str:
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, dt.datetime):  # a spreadsheet's times are off by fractions of a second
        return (value + dt.timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, float):
        return f"{value:.17e}"  # so that no separator in it is in doubt
    return "" if value is None else str(value)
