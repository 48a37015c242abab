"""From the rows' dates and times to evenly spaced instants, across changes of the clocks."""

from __future__ import annotations

import re
import zoneinfo
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .cells import Unreadable
from .layout import Layout, cell
from .stamps import Time

# They change their clocks at one instant, so the hour at which a file does tells them apart.
_EUROPE = {"CET": "Europe/Berlin", "EET": "Europe/Helsinki", "WET": "Europe/Lisbon"}
_DAY = pd.Timedelta(days=1)


def timeline(layout: Layout, timezone: str | None, date_order: str | None) -> pd.DatetimeIndex:
    """Return the instant of each data row; NaT for one in the hour that the clocks skip.

    `timezone` and `date_order` are as in `read_series`.

    Raises
    ------
    Unreadable
        If the dates are ambiguous, or no reading of them is evenly spaced.
    """
    orders = {
        "day-first": [stamp.day_first for stamp in layout.stamps],
        "month-first": [stamp.month_first for stamp in layout.stamps],
    }
    possible = {name: days for name, days in orders.items() if date_order in (None, name)}
    valid = {name: days for name, days in possible.items() if None not in days}
    if not valid:
        name, days = max(possible.items(), key=lambda pair: pair[1].index(None))
        raise Unreadable(f"{_at(layout, days.index(None))} is no {name} date. Correct it")
    if len(valid) == 1 or orders["day-first"] == orders["month-first"]:
        return _instants(layout, pd.DatetimeIndex(next(iter(valid.values()))), timezone)
    # Hours that run on evenly over midnight settle the order; whole days could be months.
    fitting, failures = [], []
    for days in valid.values():
        try:
            fitting.append(_instants(layout, pd.DatetimeIndex(days), timezone))
        except Unreadable as failure:
            failures.append((np.ptp(pd.DatetimeIndex(days).to_numpy()), str(failure)))
    if len(fitting) == 1 and len(fitting[0]) > len(set(orders["day-first"])):
        return fitting[0]
    if not fitting:
        raise Unreadable(min(failures)[1])
    k = next(k for k, stamp in enumerate(layout.stamps) if stamp.day_first != stamp.month_first)
    raise Unreadable(
        f"{_at(layout, k)} may have the day or the month first. "
        "Say which with --date-order day-first or --date-order month-first"
    )


def _at(layout: Layout, k: int) -> str:
    row = layout.rows[k]
    text = " ".join(
        cell(row, column) for column in (layout.date, layout.time) if column is not None
    )
    return f"row {row[0]}: `{text}`"


def _instants(layout: Layout, days: pd.DatetimeIndex, timezone: str | None) -> pd.DatetimeIndex:
    """Return the first evenly spaced reading, or raise the fault of the one that gets furthest."""
    faults = []
    for index in _readings(layout, days, timezone):
        fault = _first_fault(layout, index)
        if fault is None:
            return index
        faults.append(fault)
    raise Unreadable(max(faults, key=lambda fault: fault[0])[1])


def _zones(layout: Layout, times: list[Time], timezone: str | None) -> list[str | None]:
    if timezone is not None:
        try:
            zoneinfo.ZoneInfo(timezone)
        except (KeyError, ValueError, OSError):
            raise Unreadable(
                f"there is no time zone {timezone!r}. Name one like Europe/Zurich"
            ) from None
        return [timezone]
    labels = [
        text for k in (layout.date, layout.time) if k is not None for text in layout.labels(k)
    ]
    said = " ".join([*labels, times[0].zone or ""])
    if re.search(r"(?<![A-Z])(UTC|GMT)(?![A-Z]| ?[-+])", said.upper()):
        return ["UTC"]
    named = [zone for name, zone in _EUROPE.items() if re.search(rf"\b{name[:2]}S?T\b", said)]
    return [*named, None] if named else [None, *_EUROPE.values()]


def _readings(
    layout: Layout, days: pd.DatetimeIndex, timezone: str | None
) -> Iterator[pd.DatetimeIndex]:
    """Yield each index that the rows' times could mean, the likeliest first."""
    times = [stamp.time or Time(0, bare=False) for stamp in layout.stamps]
    seconds, offsets = np.array([time.seconds for time in times]), [time.offset for time in times]
    zones, counted = _zones(layout, times, timezone), False
    if all(time.bare for time in times):
        # Hours from 0, or periods numbered from 1, of which a day has about 24, 48 or 96.
        number, counted = seconds // 3600, True
        from_one = number.min() > 0 and (number.min() == 1 or number.max() >= 24)
        seconds = (number - from_one) * (
            3600 if number.max() <= 25 else 1800 if number.max() <= 50 else 900
        )
    elif seconds.min() > 0 and seconds.max() == 86400:  # times that name the end of a period
        seconds = seconds - np.diff(np.unique(np.append(seconds, 0))).min()
    elapsed = pd.to_timedelta(seconds, unit="s")

    # `00:00-01:00` is an interval, not an offset, if what follows the dash keeps changing.
    distinct = set(offsets)
    if (
        None not in distinct
        and len(distinct) <= 2
        and all(o != -s - 3600 or o == 0 for o, s in zip(offsets[:1], seconds, strict=False))
    ):
        instants = (days + elapsed - pd.to_timedelta(offsets, unit="s")).tz_localize("UTC")
        for name in [timezone] if timezone else ["UTC", *_EUROPE.values()]:
            local = instants.tz_convert(name)
            if timezone or (local.tz_localize(None) == days + elapsed).all():
                yield local
                return
        yield instants
        return
    wall = days + elapsed
    for zone in zones:
        if zone is None:
            yield wall
            continue
        summer = ~wall.duplicated(keep="first" if wall[0] <= wall[-1] else "last")
        yield wall.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
        if counted:
            yield days.tz_localize(zone, ambiguous=True, nonexistent="shift_forward") + elapsed


def _first_fault(layout: Layout, index: pd.DatetimeIndex) -> tuple[int, str] | None:
    """Return the position and description of the first uneven step, or None."""
    real = np.flatnonzero(index.notna())
    known = index[real]
    wall = known.tz_localize(None)
    if len(known) < 2 or (abs(wall[1:] - wall[:-1]) == _DAY).all():
        return None
    steps = (known[1:] - known[:-1]) * (1 if known[0] <= known[-1] else -1)
    positive = pd.Series(steps[steps > pd.Timedelta(0)])
    step = positive.mode().min() if len(positive) else _DAY
    wrong = np.flatnonzero(steps != step)
    if not len(wrong):
        return None
    k, found = wrong[0] + 1, steps[wrong[0]]
    where, before = _at(layout, real[k]), layout.rows[real[k - 1]][0]
    clocks = (
        "; if the clocks change there, give --timezone"
        if abs(found - step) == pd.Timedelta(hours=1)
        else ""
    )
    if known[k] in known[:k]:
        first = layout.rows[real[np.argmax(known == known[k])]][0]
        return k, f"{where} is a duplicate of row {first}. Remove one of them{clocks}"
    if (
        found < pd.Timedelta(0)
        or known[k - 1] + (known[k] - known[k - 1]) * (step / found) in known
    ):
        return k, f"{where} is out of order. Sort the rows by time"
    minutes = step / pd.Timedelta(minutes=1)
    if found % step or (len(wrong) > 2 and (steps[wrong[:3]] == found).all() and wrong[2] == k + 1):
        return k, (
            f"{where} is {found / pd.Timedelta(minutes=1):g} minutes after row {before}, where "
            f"most rows are {minutes:g} apart. Use one length of period throughout"
        )
    return k, (
        f"{where} follows a gap of {found // step - 1} missing periods of {minutes:g} minutes "
        f"after row {before}. Add the missing rows{clocks}"
    )
