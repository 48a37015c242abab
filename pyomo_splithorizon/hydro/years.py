"""The years of a long inflow record, as scenarios on the calendar of the prices."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, OptionError
from .horizon import Horizon
from .inputs import HOUR, as_series, step_hours
from .plant import Plant
from .rounding import Floats
from .varying import Varying

_DAY = 86400


def inflow_years(
    plant: Plant,
    prices: pd.Series,
    record: Mapping[str, pd.Series],
    shared_periods: int = 24,
    years: Iterable[int] | None = None,
) -> dict[int, dict[str, pd.Series]]:
    """Cut a long record of inflows into one scenario for each year.

    Each period of the prices gets the inflow of the same date and clock time in that year; 29
    February takes the 28th where the year has none. Evaporation is cut like the inflows. Other
    columns, such as limits and loads, are read at the dates of the prices in every scenario.

    Parameters
    ----------
    plant : Plant
    prices : pandas.Series
        With timestamps.
    record : mapping or pandas.DataFrame
        A series with timestamps for each column that the plant names. NaN and absent rows are gaps,
        as `read_series(..., keep_gaps=True)` gives them.
    shared_periods : int
        The model's periods in the first stage, in which all scenarios agree. They get the record's
        values at the dates of the prices if it has them, and otherwise the mean of the years.
    years : iterable of int, optional
        Those in which the horizon is to begin; by default, all of the record's.

    Returns
    -------
    dict
        By year, the `inflows` that `build_model` takes. A year is left out if it has a gap within
        the horizon. Each series' `attrs["summary"]` names those, and says what the first stage got.

    Raises
    ------
    DataError
        If no year covers the horizon, or a column is missing or has no timestamps.
    OptionError
        If `shared_periods` leaves no period to differ in, or a year is no whole number.

    Examples
    --------
    >>> by_year = inflow_years(plant, prices, record, shared_periods=168)
    >>> solve_multistage(partial(build_model, plant, prices), by_year, stage_periods=168)
    """
    prices = as_series(prices, "The prices")
    if not isinstance(grid := prices.index, pd.DatetimeIndex):
        raise DataError("The prices have no dates to find in each year. Give them timestamps.")
    if not (cut := _weather_columns(plant)):
        raise DataError("The plant takes no inflow from a column. Give it an inflow_column.")
    shared, hours = _shared_prices(plant, prices, shared_periods), step_hours(prices, "The prices")
    columns = {name: _Column(name, record, grid, hours) for name in plant.columns}
    own = {name: column.in_year(grid[0].year) for name, column in columns.items()}
    for name in (name for name in columns if name not in cut):
        if np.isnan(own[name]).any():
            raise DataError(
                f"The column {name!r} has no value at {grid[np.isnan(own[name])][0]}. It is no "
                "inflow, so it is not taken from other years. Give it values at the dates of the "
                "prices; those rows may leave the inflows empty."
            )
    if not (held := sorted({year for name in cut for year in columns[name].years})):
        raise DataError(f"The record has no value in the column {cut[0]!r}. Fill it in.")
    asked = _whole(range(held[0], held[-1] + 1) if years is None else years)
    found = {y: {name: columns[name].in_year(y) for name in cut} for y in asked if y in held}
    found = {y: one for y, one in found.items() if not np.isnan([*one.values()]).any()}
    if not found:
        raise DataError(
            f"No year{' of those asked for' * (years is not None)} has inflows without a gap for "
            f"the whole horizon, which begins on {grid[0].day} {grid[0]:%B} and lasts "
            f"{len(grid) * hours / 24:.4g} days. The record has values in {_listed(held)}. "
            "Fill its gaps, or choose other years or a shorter range."
        )
    averaged = [name for name in cut if np.isnan(own[name][:shared]).any()]
    for name in averaged:
        own[name] = np.mean([one[name] for one in found.values()], axis=0)
    for one, name in itertools.product(found.values(), cut):
        one[name][:shared] = own[name][:shared]
    summary = _summary(list(found), asked, shared_periods, cut, averaged)
    scenarios = {
        year: {name: pd.Series(values, grid, name=name) for name, values in (own | one).items()}
        for year, one in found.items()
    }
    for scenario, name in itertools.product(scenarios.values(), columns):
        scenario[name].attrs = record[name].attrs | {"summary": summary}
    return scenarios


def _weather_columns(plant: Plant) -> list[str]:
    names = {r.inflow_column for r in plant.reservoirs}
    for r in plant.reservoirs:
        names |= {Varying.of(v).column for v in (r.inflow_m3_per_s, r.evaporation_mm_per_day)}
    return sorted(filter(None, names))


def _shared_prices(plant: Plant, prices: pd.Series, periods: int) -> int:
    """Return how many prices the first periods of the model span."""
    labels = Horizon(plant.steps, prices).periods
    if not isinstance(periods, numbers.Integral) or not 0 <= periods < len(labels):
        raise OptionError(
            f"The first stage has {periods!r} periods, and the horizon {len(labels)}. The years "
            f"differ only after that stage, so give it a whole number from 0 to {len(labels) - 1}."
        )
    return int(prices.index.get_loc(labels[periods]))


def _whole(years: Any) -> list[int]:
    given = list(years) if isinstance(years, Iterable) else [years]
    if not all(isinstance(year, numbers.Integral) for year in given):
        raise OptionError(f"years must be whole numbers, such as range(1990, 2020), not {years!r}.")
    return sorted(set(map(int, given)))


class _Column:
    """One column of a record, to be read over the periods of `grid`, which last `hours` each."""

    def __init__(self, name: str, record: Any, grid: pd.DatetimeIndex, hours: float) -> None:
        series: Any = record.get(name)
        if not isinstance(getattr(series, "index", None), pd.DatetimeIndex) or len(series) < 2:
            raise DataError(
                f"The record has no column {name!r} with timestamps. Give one, to cut into years."
            )
        index = series.index
        if not (index.is_monotonic_increasing and index.is_unique):
            raise DataError(
                f"The times of {name!r} repeat or are out of order. Sort them, and give the index "
                "its time zone if the clocks change."
            )
        try:
            values = series.to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            raise DataError(f"The column {name!r} must hold numbers, with NaN for gaps.") from None
        starts, ends = _seconds(index), _ends(index, name)
        is_known = np.isfinite(values)
        self.years: list[int] = index.year[is_known].unique().tolist()
        self._starts, self._ends, self._values = starts[is_known], ends[is_known], values[is_known]
        self._zone, self._length, self._year = index.tz, round(3600 * hours), grid[0].year
        # If either has no zone, both are read off the same wall clock.
        self._grid = grid.tz_convert(index.tz) if grid.tz and index.tz else grid.tz_localize(None)

    def in_year(self, year: int) -> Floats:
        """Return each period's mean if the horizon began in a year; NaN where it meets a gap."""
        moved = self._grid
        if year != self._year:
            moved = moved.tz_localize(None) + pd.DateOffset(years=year - self._year)
        begin = _seconds(moved if moved.tz else _in_zone(moved, self._zone))
        if not len(self._values):
            return np.full(len(begin), np.nan)
        end, lengths = begin + self._length, self._ends - self._starts

        def integral(weights: Any) -> Floats:
            totals = np.append(0, np.cumsum(weights * lengths))
            k = np.maximum(np.searchsorted(self._starts, [begin, end], "right") - 1, 0)
            until = totals[k] + weights[k] * np.clip([begin, end] - self._starts[k], 0, lengths[k])
            return np.asarray(until[1] - until[0])

        # Where one value covers the period, it is taken as it stands, without rounding.
        k = np.searchsorted(self._starts, begin, "right") - 1
        means = np.where(
            self._ends[k] >= end, self._values[k], integral(self._values) / self._length
        )
        return np.where(integral(np.ones_like(lengths)) == self._length, means, np.nan)


def _seconds(index: pd.DatetimeIndex) -> Any:
    return index.as_unit("s").asi8


def _in_zone(wall: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    return wall.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")


def _ends(index: pd.DatetimeIndex, name: str) -> Any:
    """Return when each row's period ends, in seconds. Whole days count on the wall clock."""
    wall = index.tz_localize(None)
    is_daily = not (np.diff(_seconds(wall)) % _DAY).any()
    steps = np.diff(_seconds(wall if is_daily else index))
    sizes, counts = np.unique(steps, return_counts=True)
    if (uneven := steps % (step := sizes[counts.argmax()]) != 0).any():
        raise DataError(
            f"The times of {name!r} are not evenly spaced at {index[1:][uneven][0]}. Use one "
            "length of period throughout."
        )
    if is_daily:
        return _seconds(_in_zone(wall + step // 3600 * HOUR, index.tz))
    return _seconds(index) + step


def _summary(
    taken: list[int], asked: list[int], periods: int, cut: list[str], averaged: list[str]
) -> str:
    said = [f"{len(taken)} inflow year{'s' * (len(taken) > 1)}: {_listed(taken)}"]
    if left_out := [year for year in asked if year not in taken]:
        said.append(f"left out for a gap, or as the record ends: {_listed(left_out)}")
    if periods:
        source = "the mean of those years" if averaged == cut else "the record's own values"
        if averaged and averaged != cut:
            source += f", but the mean of those years in {', '.join(map(repr, averaged))}"
        said.append(
            f"the first {f'{periods:,} periods have' if periods > 1 else 'period has'} {source}"
        )
    return "; ".join(said)


def _listed(years: list[int]) -> str:
    """Return sorted years with their runs joined, as in "1990-1994, 1996"."""
    runs = [list(run) for _, run in itertools.groupby(enumerate(years), lambda p: p[1] - p[0])]
    return ", ".join(f"{run[0][1]}" + f"-{run[-1][1]}" * (len(run) > 1) for run in runs)
