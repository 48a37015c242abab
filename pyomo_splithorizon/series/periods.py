"""The period of each row, and the check that those in a range follow each other evenly."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .clocks import Clock
from .selection import advice_on_keys
from .sheet import Unreadable
from .zones import EUROPE

_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_LEAST_RUN = 3  # fewer equal steps in a row may as well be gaps


@dataclass(frozen=True)
class Periods:
    """The rows that have an instant, in order of time. Each array has an entry for each.

    Attributes
    ----------
    rows
        Their places among the rows of data.
    starts
        When each period begins.
    ticks, lengths
        The same in seconds, and how long it should be. Whole days count on the wall clock.
    is_daily
        Whether the periods are whole days.
    from_ends
        Whether the file's times were the ends of the periods.
    """

    rows: np.ndarray
    starts: pd.DatetimeIndex
    ticks: np.ndarray
    lengths: np.ndarray
    is_daily: bool
    from_ends: bool

    @property
    def fault_count(self) -> int:
        """The number of periods that the next one does not follow at once."""
        return int((np.diff(self.ticks) != self.lengths[:-1]).sum())

    @property
    def ends(self) -> pd.DatetimeIndex:
        """When each period ends."""
        return _moved(self.starts, self.lengths, self.is_daily)

    def only(self, kept: np.ndarray) -> Periods:
        """Return the periods at which a mask is true."""
        parts = ("rows", "starts", "ticks", "lengths")
        return dataclasses.replace(self, **{part: getattr(self, part)[kept] for part in parts})


def _moved(index: pd.DatetimeIndex, seconds: np.ndarray, on_wall: bool) -> pd.DatetimeIndex:
    if not on_wall:
        return index + seconds.astype("m8[s]")
    wall = index.tz_localize(None) + seconds.astype("m8[s]")
    return wall.tz_localize(index.tz, ambiguous=True, nonexistent="shift_forward")


def periods_of(index: pd.DatetimeIndex, are_ends: bool, were_ends: bool = False) -> Periods | None:
    """Return the periods that begin or end at some instants; None if all of these are NaT.

    `were_ends` notes that the instants have already been moved from the ends to the starts.
    """
    rows = np.flatnonzero(index.notna())
    if not len(rows):
        return None
    rows = rows[np.argsort(index.asi8[rows], kind="stable")]
    index = index[rows].as_unit("s")
    wall = index.tz_localize(None).asi8
    is_daily = wall[0] < wall[-1] and not (np.diff(wall) % _DAY).any()
    ticks = wall if is_daily else index.asi8
    steps = _intended_steps(index, np.diff(ticks))
    if are_ends:
        lengths = np.append(steps[0], steps)[: len(rows)]
        index, ticks = _moved(index, -lengths, is_daily), ticks - lengths
    else:
        lengths = np.append(steps, steps[-1])[: len(rows)]
    return Periods(rows, index, ticks, lengths, bool(is_daily), are_ends or were_ends)


def _intended_steps(index: pd.DatetimeIndex, steps: np.ndarray) -> np.ndarray:
    """Return what each step should be: the commonest, unless the file settles on another.

    It does so with a run of equal steps that lasts a day, or that opens or closes the file and
    meets the rest at midnight.
    """
    if not (steps > 0).any():
        return np.full(max(len(steps), 1), _HOUR)
    sizes, counts = np.unique(steps[steps > 0], return_counts=True)
    firsts = np.flatnonzero(np.append(True, steps[1:] != steps[:-1]))
    runs, size = np.diff(firsts, append=len(steps)), steps[firsts]
    settled = (runs >= _LEAST_RUN) & (runs * size >= _DAY)
    for run, border in ((0, runs[0]), (-1, firsts[-1])):
        settled[run] |= runs[run] > 1 and 0 < size[run] <= _HOUR and _is_midnight(index[border])
    settled |= size == sizes[counts.argmax()]
    latest = np.maximum.accumulate(np.where(settled, np.arange(len(runs)), settled.argmax()))
    return np.repeat(size[latest], runs)


def _is_midnight(moment: pd.Timestamp) -> bool:
    """Whether a day begins then, on the file's clock or on that of Europe's markets."""
    clocks = [moment, moment.tz_convert(EUROPE[0])] if moment.tz else [moment]
    return any(clock == clock.normalize() for clock in clocks)


def require_even(
    periods: Periods,
    kept: np.ndarray,
    span: tuple[pd.Timestamp, pd.Timestamp],
    clock: Clock,
    values: list[int],
    in_order: bool,
    keep_gaps: bool,
) -> None:
    """Raise Unreadable at the first fault of the times that touches a range.

    Parameters
    ----------
    kept, span
        A mask of the periods in the range, and its first and last instant.
    values
        The columns that are being read.
    in_order
        Whether the rows must be in order of time.
    keep_gaps
        Whether whole periods may be absent.
    """
    rows, steps, lengths = periods.rows, np.diff(periods.ticks), periods.lengths[:-1]
    is_kept = np.zeros(len(clock.layout.rows) + 2, bool)
    is_kept[rows[kept] + 1] = True
    for before, fault in clock.undated:
        if is_kept[before] or is_kept[before + 1]:
            raise Unreadable(fault)
    is_gap = (steps > lengths) & (periods.ends[:-1] < span[1]) & (periods.starts[1:] > span[0])
    if keep_gaps:
        is_gap &= (steps % lengths != 0) | (lengths >= 28 * _DAY)
    faults = np.flatnonzero(is_gap | ((steps < lengths) & kept[:-1] & kept[1:]))
    for k in faults[steps[faults] == 0][:1]:
        twins = clock.layout.rows[rows[k]], clock.layout.rows[rows[k + 1]]
        if advice := advice_on_keys(clock.layout, twins, clock.columns + values):
            # One repeated hour is the clocks', even if a column flags it.
            if 4 * (steps == 0).sum() >= len(steps):
                raise Unreadable(advice)
    if len(faults):
        raise Unreadable(_fault(periods, clock, faults[0]))
    moves = np.sign(np.diff(rows[kept]))
    against = np.flatnonzero(moves != (1 if moves.sum() >= 0 else -1))
    if in_order and len(against):
        later = rows[kept][against[0] : against[0] + 2].max()
        raise Unreadable(f"{clock.at(later)} is out of order. Sort the rows by time")
    # Hours can be split into quarters, but a day's mean says too little of its hours.
    own = periods.lengths[kept]
    changes = np.flatnonzero(np.diff(own))
    if len(changes) and (own.max() > _HOUR or (own % own.min()).any()):
        k = changes[0]
        raise Unreadable(
            f"{clock.at(rows[kept][k + 1])} begins periods of {duration(own[k + 1])}, after ones "
            f"of {duration(own[k])}. Use one length of period throughout, or choose a part with "
            "--start and --end"
        )


def _fault(periods: Periods, clock: Clock, k: int) -> str:
    """Describe what is wrong between a period and the next."""
    step, length = periods.ticks[k + 1] - periods.ticks[k], periods.lengths[k]
    where, before = clock.at(periods.rows[k + 1]), clock.layout.rows[periods.rows[k]][0]
    may_be_clocks = abs(step - length) == _HOUR or (step == 0 and length < _HOUR)
    clocks = "; if the clocks change there, give --timezone" * bool(may_be_clocks)
    if step == 0:
        return f"{where} is a duplicate of row {before}. Remove one of them{clocks}"
    if step % length or length >= 28 * _DAY:
        return (
            f"{where} is {duration(step)} after row {before}, where most rows are "
            f"{duration(length)} apart. Use one length of period throughout{clocks}"
        )
    return (
        f"{where} follows a gap of {step // length - 1} missing periods of {duration(length)} "
        f"after row {before}. Add the missing rows, or leave that time out with --start or "
        f"--end{clocks}"
    )


def duration(seconds: float) -> str:
    """Return a length of time in the largest unit that divides it."""
    units = ((_DAY, "d"), (_HOUR, "h"), (_MINUTE, "min"))
    size, name = next((unit for unit in units if seconds % unit[0] == 0), (1, "s"))
    return f"{seconds / size:g} {name}"


def evenly(periods: Periods, values: np.ndarray) -> pd.Series:
    """Return the values by the start of their period, the longer periods split to the shortest."""
    step = periods.lengths.min()
    parts = periods.lengths // step
    within = np.arange(parts.sum()) - np.repeat(parts.cumsum() - parts, parts)
    index = periods.starts.repeat(parts) + (within * step).astype("m8[s]")
    return pd.Series(np.repeat(values, parts), index.as_unit("us").rename("timestamp"))
