"""The periods of a plant's model, and what its series and intervals come to in each."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .. import tolerances
from ..errors import DataError
from .checks import Checks
from .inputs import HOUR, aligned, as_series, step_hours
from .rounding import Floats
from .varying import Varying


@dataclass(frozen=True)
class Step:
    """`count` periods of `hours` each; without a count, as many as remain."""

    hours: float
    count: int | None


def checked_steps(check: Checks, given: Any) -> tuple[Step, ...]:
    """Return a plant's `steps`."""
    tables = [
        check.inline("steps", one, ["hours"], ["count"]) for one in check.listed("steps", given)
    ]
    for k, table in enumerate(tables, 1):
        count = table.get("count", 1 if k == len(tables) else None)
        if type(count) is not int or count < 1:
            check.refuse(
                "each of steps but the last needs a count, which is a whole number from 1."
            )
    return tuple(
        Step(check.within("hours in steps", t["hours"], 0), t.get("count")) for t in tables
    )


class Horizon:
    """The prices' periods, joined into longer ones where a plant has `steps`.

    Attributes
    ----------
    periods, hours
        Each period's label, which is that of its first price, and its length.
    prices
        The mean price of each.
    fine_prices, mean_price
        The prices as they were given, and their mean.

    Raises
    ------
    DataError
        If the prices are uneven or not numbers, or a step is no multiple of theirs.
    """

    def __init__(
        self, steps: Sequence[Step], prices: Any, series: Mapping[str, Any] | None = None
    ) -> None:
        self._prices = fine = as_series(prices, "The prices")
        self._series, self._step = {} if series is None else series, step_hours(fine, "The prices")
        self._columns: dict[str, Floats] = {}
        first = [0]
        for step in steps:
            size = round(step.hours / self._step)
            if size < 1 or not math.isclose(size * self._step, step.hours, rel_tol=1e-3):
                raise DataError(
                    f"The plant has steps of {step.hours:g} h, and the prices of {self._step:g} h. "
                    "Make each step a multiple of that."
                )
            stop = first[-1] + size * (len(fine) if step is steps[-1] else step.count or 0)
            first += range(first[-1] + size, min(stop + 1, len(fine)), size)
            if stop >= len(fine):
                break
        self._first = np.array(first) if steps else np.arange(len(fine))
        self._counts = np.diff(self._first, append=len(fine))
        self.hours: list[float] = (self._counts * self._step).tolist()
        self.prices = pd.Series(self._mean(fine.to_numpy()), fine.index[self._first])
        self.periods, self.mean_price = list(self.prices.index), float(fine.mean())
        self.fine_prices = fine.to_numpy()
        self._is_even = bool((self._counts == self._counts[0]).all())
        self._shares: dict[tuple[int, float], list[tuple[int, float]]] = {}

    @property
    def end(self) -> pd.Timestamp | None:
        """When the last period ends, if the prices have timestamps."""
        index = self._prices.index
        return index[-1] + self._step * HOUR if isinstance(index, pd.DatetimeIndex) else None

    def spliced(self, later: Sequence[tuple[int, Horizon]], columns: Sequence[str]) -> Horizon:
        """Return this horizon with the prices and `columns` of others, each from a period on."""
        starts, sources = zip((0, self), *later, strict=True)
        edges = [*self._first[list(starts)], None]

        def joined(each: Sequence[Floats]) -> Floats:
            return np.concatenate([own[edges[k] : edges[k + 1]] for k, own in enumerate(each)])

        new = copy.copy(self)
        new.fine_prices = joined([one.fine_prices for one in sources])
        new._prices = pd.Series(new.fine_prices, self._prices.index)
        new.prices = pd.Series(self._mean(new.fine_prices), self.prices.index)
        new.mean_price = sources[-1].mean_price  # by which the last stage values what is left
        new._columns = {n: joined([one._column(n, n) for one in sources]) for n in columns}
        return new

    def _mean(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._first) / self._counts

    def mean(self, given: Any, what: str, default: Any = 0.0) -> Floats:
        """Return the mean of a checked field in each period. `what` names it in messages."""
        return self._mean(self._fine(Varying.of(given), what, default))

    def tightest(
        self, given: Any, what: str, is_upper: bool, default: float | None = None
    ) -> Floats:
        """Return the tightest value of a limit in each period. By default there is no limit."""
        default = (math.inf if is_upper else -math.inf) if default is None else default
        tighter = np.minimum if is_upper else np.maximum
        return tighter.reduceat(self._fine(Varying.of(given), what, default, tighter), self._first)

    def when(self, given: Any, what: str) -> Any:
        """Return for each period whether a switch such as an outage holds in any part of it."""
        lowest, highest = (self.tightest(given, what, side, 0.0) for side in (True, False))
        return (lowest != 0) | (highest != 0)

    def _fine(self, given: Varying, what: str, default: Any, tighter: Any = None) -> Floats:
        """Return a value for each price: mixed or `tighter` where an interval covers a part."""
        values = np.full(len(self._prices), default if given.value is None else given.value, float)
        if given.column is not None:
            values = self._column(given.column, what).copy()
        for interval in given.during:
            begun = self._reached(interval.start, what, 1.0)
            covered = begun - self._reached(interval.end, what, 0.0)
            part = np.flatnonzero((covered > 0) & (covered < 1))
            if tighter is None:
                values[part] += covered[part] * (interval.value - values[part])
            else:
                values[part] = tighter(values[part], interval.value)
            values[covered >= 1] = interval.value
        return values

    def _reached(self, moment: pd.Timestamp | None, what: str, otherwise: float) -> Floats:
        """Return the share of each price's time that lies after a moment."""
        index = self._prices.index
        if moment is None:
            return np.full(len(index), otherwise)
        if not isinstance(index, pd.DatetimeIndex):
            raise DataError(f"{what} has dates, and the prices have none. Give them timestamps.")
        if (moment.tz is None) != (index.tz is None):  # then both are read off the same wall clock
            moment, index = moment.tz_localize(None), index.tz_localize(None)
        return np.clip(((index - moment) / HOUR).to_numpy() / self._step + 1, 0, 1)

    def _column(self, name: str, what: str) -> Floats:
        if name not in self._series:
            raise DataError(f"{what} is taken from the column {name!r}. Give inflows that have it.")
        if name not in self._columns:
            found = aligned(self._series[name], self._prices, f"The inflows {name!r}")
            self._columns[name] = np.array(found)
        return self._columns[name]

    def arriving(self, k: int, hours: float) -> list[tuple[int, float]]:
        """Return where the flow that arrives in period `k` after `hours` of travel comes from.

        Each pair is a number of periods back, and the share of that one's flow. Periods before the
        horizon are as long as the first.
        """
        key = 0 if self._is_even else k, hours
        if key not in self._shares:
            lag, near, shares = hours / self.hours[k], 0.0, []
            for back in range(len(self.hours) + 1):
                far = near + self.hours[max(k - back, 0)] / self.hours[k]
                far = math.inf if back == len(self.hours) else far
                if (share := min(lag + 1, far) - max(lag, near)) > tolerances.NEGLIGIBLE:
                    shares.append((back, 1.0 if abs(share - 1) <= tolerances.NEGLIGIBLE else share))
                if (near := far) >= lag + 1:
                    break
            self._shares[key] = shares
        return self._shares[key]

    def delays(self, hours: float) -> Any:
        """Return `arriving` as a matrix. Its last column is for the flow before the horizon."""
        count = len(self.hours)
        cells = [
            (share, k, k - back if k >= back else count)
            for k in range(count)
            for back, share in self.arriving(k, hours)
        ]
        shares, rows, columns = zip(*cells, strict=True)
        return sparse.csr_array((shares, (rows, columns)), (count, count + 1))
