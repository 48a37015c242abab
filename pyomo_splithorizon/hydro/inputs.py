"""Prices and inflows on one grid of periods."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError

HOUR = pd.Timedelta(hours=1)


def as_series(values: Any, what: str) -> pd.Series:
    """Return values as a Series of floats. `what` names them in messages.

    Raises
    ------
    DataError
        If there are none, one is not a finite number, or a label repeats.
    """
    try:
        series = pd.Series(values, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{what} must be a pandas Series or a list of numbers.") from None
    if series.empty:
        raise DataError(f"{what} are empty. Give at least one period.")
    if not np.isfinite(series).all():
        label = series.index[~np.isfinite(series)][0]
        raise DataError(f"{what} have no number at {label}. Fill it in.")
    if not series.index.is_unique:
        label = series.index[series.index.duplicated()][0]
        raise DataError(f"{what} have {label} twice. Remove one, or give the index a time zone.")
    return series


def step_hours(series: pd.Series, what: str) -> float:
    """Return the length of a period in hours; 1 unless there are two or more timestamps.

    Raises
    ------
    DataError
        If the timestamps are not evenly spaced. `what` names the series.
    """
    index = series.index
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return 1.0
    steps = (index[1:] - index[:-1]) / HOUR
    wall = index.tz_localize(None)
    if ((wall[1:] - wall[:-1]) == 24 * HOUR).all():
        return 24.0
    if (uneven := (steps != steps[0]) | (steps <= 0)).any():
        raise DataError(
            f"{what} are not evenly spaced at {index[1:][uneven][0]}. Fill the gap, or give the "
            "index its time zone if the clocks change there."
        )
    return float(steps[0])


def aligned(values: Any, prices: pd.Series, what: str) -> list[float]:
    """Return the mean of `values` over each period of the prices.

    They are matched by time if both have timestamps, and otherwise by label or by position.

    Raises
    ------
    DataError
        If the values do not cover the prices. `what` names them.
    """
    series, grid = as_series(values, what), prices.index
    index = series.index
    if not (isinstance(index, pd.DatetimeIndex) and isinstance(grid, pd.DatetimeIndex)):
        if not isinstance(grid, pd.DatetimeIndex) and grid.isin(index).all():
            return series[grid].tolist()
        if len(series) != len(prices):
            raise DataError(
                f"{what} have {len(series)} values for {len(prices)} prices, and no timestamps "
                "to match them by. Give one for each price."
            )
        return series.tolist()
    if index.equals(grid):
        return series.tolist()
    step, own = step_hours(prices, "The prices"), step_hours(series, what)
    if (index.tz is None) != (grid.tz is None):  # then both are read off the same wall clock
        index, grid = index.tz_localize(None), grid.tz_localize(None)
    begins = ((index - grid[0]) / HOUR).to_numpy()
    edges, starts = np.append(begins, begins[-1] + own), ((grid - grid[0]) / HOUR).to_numpy()
    if edges[0] > starts[0] or edges[-1] < starts[-1] + step:
        problem = (
            f"begin at {index[0]}, and the prices at {grid[0]}"
            if edges[0] > starts[0]
            else f"end at {index[-1] + own * HOUR}, and the prices at {grid[-1] + step * HOUR}"
        )
        raise DataError(f"{what} {problem}. Extend them, or choose a shorter range.")
    total = np.append(0.0, np.cumsum(series.to_numpy() * np.diff(edges)))
    means = (np.interp(starts + step, edges, total) - np.interp(starts, edges, total)) / step
    # Where one value covers the period, it is taken as it stands, without rounding.
    first = np.searchsorted(edges, starts, side="right") - 1
    return np.where(edges[first + 1] >= starts + step, series.to_numpy()[first], means).tolist()
