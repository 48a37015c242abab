"""`read_series`: one column of a file, with nothing filled in or dropped."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import gc
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from ..files import PathLike
from . import numbers, summary, zones
from .cells import read_sheet
from .clocks import Clock, read_clock
from .layout import Layout, find_layout
from .numeric_dates import with_written_dates
from .periods import Periods, evenly, require_even
from .ranges import NO_TIMES, Span, asked_span, on_clock_of
from .selection import choose_column, rows_where
from .settings import Settings
from .sheet import Row, Unreadable, cell, column_of
from .stated_unit import conversion, is_fit, labelled_unit, stated_unit
from .timeline import timeline
from .wide import with_a_row_for_each_period


def swiss_prices_2019() -> pd.Series:
    """Return the 8,760 hourly Swiss day-ahead prices of 2019, in EUR/MWh.

    The index is in Swiss time. Source: Bundesnetzagentur | SMARD.de, CC BY 4.0, by way of hydropt.
    """
    return _shipped_prices().copy()


@functools.cache
def _shipped_prices() -> pd.Series:
    with (files("pyomo_splithorizon.series") / "data" / "swiss_prices_2019.csv").open() as file:
        prices = pd.read_csv(file, index_col=0, parse_dates=True).iloc[:, 0]
    prices.attrs["currency"] = "EUR"
    return prices.tz_convert("Europe/Zurich")


def read_series(
    path: PathLike,
    column: str | None = None,
    *,
    start: Any = None,
    end: Any = None,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    unit: str | None = None,
    where: Mapping[str, Any] | Sequence[str] | str | None = None,
    stamps: str | None = None,
    missing: float | str | None = None,
    keep_gaps: bool = False,
) -> pd.Series:
    """Read one column of prices or inflows from a CSV or xlsx file.

    Whatever is not given is detected. docs/time-series.md lists the layouts that are understood.

    Parameters
    ----------
    path
        The file.
    column
        The column's name, a unique part of it, or its number from 1. Needed if there are several.
    start, end
        ISO dates or times that select a range. An `end` without a time includes that day. Faults
        outside the range do not count.
    timezone
        The zone of the file's times, such as "Europe/Zurich". Times in UTC or with an offset are
        moved to it.
    date_order
        "day-first" or "month-first".
    decimal
        "." or ",".
    encoding
        The encoding of a CSV file, such as "cp1252".
    sheet
        The name of a workbook's sheet.
    unit
        The unit of the file's numbers, such as "cfs" or "ct/kWh", whatever the file says.
    where
        The rows to take from a file with several areas or stations: `{"PriceArea": "DK2"}`, or one
        or more texts like "PriceArea=DK2".
    stamps
        "start" or "end": which end of its period each time names.
    missing
        The number that marks a missing value, or "none". By default -999 and its like do.
    keep_gaps
        Give NaN for a missing value, and let rows be absent, as `inflow_years` allows in a record.

    Returns
    -------
    pandas.Series
        Indexed by the start of each period, or from 0 if the file has no times. Flows are in m3/s
        and prices for each MWh. Its `attrs` hold the `unit` and the `currency`, each None if the
        file states none, and a `summary` of what was taken.

    Raises
    ------
    DataError
        If the file is ambiguous, or has a gap, a duplicate or a value that is not a number.
    OptionError
        If an argument is malformed.
    """
    settings = Settings(
        start=start,
        end=end,
        timezone=timezone,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        unit=unit,
        where=where,
        stamps=stamps,
        missing=missing,
        keep_gaps=keep_gaps,
    )
    found, line = read_columns(path, {column: None}, settings)
    found[column].attrs["summary"] = line
    return found[column]


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector, which would go over a million rows again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collection()
def read_columns(
    path: PathLike,
    kinds: Mapping[Any, str | None],
    settings: Settings,
    *,
    whole_names: bool = False,
    cover: Span | None = None,
) -> tuple[dict[Any, pd.Series], str]:
    """Read several columns as `read_series` does, in one pass.

    Parameters
    ----------
    kinds
        The quantity in each column, by its name: "price", a key of `units.BASE_UNITS`, "number"
        for one whose unit is ignored, or None for any. `settings.unit` is that of the flows if
        there are any, and otherwise of all.
    whole_names
        If true, neither a part of a name nor a number stands for a column.
    cover
        The only time of which values are needed, in place of `settings.start` and `settings.end`.

    Returns
    -------
    dict, str
        The series as they were named, and a line that says what was taken.
    """
    try:
        names = [None if name is None else str(name) for name in kinds]
        conditions = settings.conditions
        sheet = read_sheet(path, settings.encoding, settings.sheet)
        sheet = with_a_row_for_each_period(with_written_dates(sheet), names)
        layout = rows_where(find_layout(sheet), conditions)
        clock = read_clock(layout) if layout.dates else None
        layout, times = (clock.layout, clock.columns) if clock else (layout, [])
        if clock and clock.undated and not (cover or settings.start or settings.end):
            raise Unreadable(clock.undated[0][1])
        chosen = [
            choose_column(layout, name, whole_names, times, functools.partial(_is_unfit, layout, k))
            for name, k in zip(names, kinds.values(), strict=True)
        ]
        periods, rows = None, layout.rows
        if clock:
            # The export of a database, from which rows are picked, has no order to rely on.
            periods = _periods(clock, chosen, settings, cover, sheet.in_order and not conditions)
            rows = [layout.rows[k] for k in periods.rows.tolist()]
        elif settings.start is not None or settings.end is not None:
            raise Unreadable(NO_TIMES)
        _require_equal_rows(rows, layout.width)
        found, said = {}, []
        for (name, kind), column in zip(kinds.items(), chosen, strict=True):
            takes_unit = kind == "flow" or "flow" not in kinds.values()
            own = settings if takes_unit else dataclasses.replace(settings, unit=None)
            found[name], text = _series(layout, rows, periods, column, kind, own, sheet.delimiter)
            said.append(text)
    except Unreadable as reason:
        raise DataError(f"{path}: {reason}" + "." * (not str(reason).endswith("?"))) from None
    said.append(summary.of_times(periods, len(next(iter(found.values()))), conditions))
    if cover and periods and periods.ends[-1] >= on_clock_of(cover[1], periods.ends[-1]):
        found = {name: _closed(series, periods.ends[-1]) for name, series in found.items()}
    return found, f"{path}: {'; '.join(said)}"


def _is_unfit(layout: Layout, kind: str | None, column: int) -> bool:
    unit = labelled_unit(layout, column)
    return unit is not None and not is_fit(unit, kind)


def _periods(
    clock: Clock, chosen: list[int], settings: Settings, cover: Span | None, in_order: bool
) -> Periods:
    """Return the periods in the range that is asked for, or raise Unreadable at a fault in it."""
    if settings.timezone is not None:
        zones.require_known(settings.timezone)
    rows = clock.layout.rows
    is_empty = np.isin(np.array(column_of(rows, chosen[0]), object), ["", "-"])
    periods = timeline(clock, settings, is_empty)
    starts, ends = periods.starts, periods.ends
    if cover:
        span = on_clock_of(cover[0], starts[0]), on_clock_of(cover[1], starts[0])
        kept = (ends > span[0]) & (starts < span[1])
    else:
        span = asked_span((starts[0], ends[-1]), settings.start, settings.end)
        kept = (starts >= span[0]) & (starts < span[1])
    is_kept, is_skipped = np.zeros(len(rows) + 1, bool), np.ones(len(rows), bool)
    is_kept[periods.rows[kept]], is_skipped[periods.rows] = True, False
    for k in np.flatnonzero(is_skipped & (is_kept[1:] | np.roll(is_kept, 1)[:-1])):
        if any(numbers.is_numeric(cell(rows[k], column)) for column in chosen):
            raise Unreadable(
                f"row {rows[k][0]} has a value in the hour that the clocks skip. Remove the row, "
                "or give the right --timezone"
            )
    require_even(periods, kept, span, clock, chosen, in_order, settings.keep_gaps)
    if not kept.any():
        raise Unreadable(
            f"it runs from {starts[0]} up to {ends[-1]}, and has no period from {span[0]} up to "
            f"{span[1]}. Extend it, or choose another range"
        )
    return periods.only(kept)


def _series(
    layout: Layout,
    rows: list[Row],
    periods: Periods | None,
    column: int,
    kind: str | None,
    settings: Settings,
    delimiter: str | None,
) -> tuple[pd.Series, str]:
    """Return the values of a column in the base unit of their kind, and a description of them."""
    name, given = layout.name(column), settings.given_unit
    unit = None if kind == "number" else stated_unit(layout, rows, column, kind, given)
    seconds = (periods.ends - periods.starts).total_seconds().to_numpy() if periods else None
    factor, base = conversion(unit, kind, name, seconds, given is not None)
    others = (column_of(layout.rows, k) for k in [column, *layout.numeric_columns])
    # No price for each kWh is in the thousands.
    is_small = unit is not None and unit.name.endswith("kWh") and unit.kind == "price"
    likely = {".", ","} if is_small else numbers.mark_in_titles(layout.titles)
    texts = column_of(rows, column)
    mark = settings.decimal or numbers.decimal_mark(rows, texts, others, delimiter, likely)
    if (markers := settings.markers) is None:
        markers = numbers.missing_markers(layout.titles, kind == "flow" or base == "m3/s")
    values = numbers.parse(rows, texts, name, mark, markers, settings.keep_gaps) * factor
    series = evenly(periods, values) if periods else pd.Series(values).rename_axis("timestamp")
    series.name, series.attrs = name, {"unit": base, "currency": unit and unit.currency}
    return series, summary.of_column(series, unit, base)


def _closed(series: pd.Series, end: pd.Timestamp) -> pd.Series:
    """Add a value, never used, at the end: it shows how long a lone or a 25-hour last day is."""
    closed = series.reindex(series.index.insert(len(series), end), method="ffill")
    closed.attrs = series.attrs
    return closed


def _require_equal_rows(rows: list[Row], width: int) -> None:
    """Refuse a row with extra numbers: a decimal comma may have split one in two."""
    for number, cells in rows:
        if len(cells) > width and any(map(numbers.is_numeric, cells[width:])):
            raise Unreadable(
                f"row {number} has {len(cells)} cells where {width} are expected. Name every "
                "column, and put a number with a comma in quotes"
            )
