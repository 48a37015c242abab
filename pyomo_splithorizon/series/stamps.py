"""Dates and times as exports write them. An interval stands for its start."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import dataclass

_NAMES = "jan jän|feb fév fev|mar mär mrz|apr avr|may mai|jun juin|jul juil|aug aoû aou|sep|oct okt"
_MONTHS = {
    name: number
    for number, names in enumerate(f"{_NAMES}|nov|dec dez déc".split("|"), 1)
    for name in names.split()
}
_WEEKDAY = r"(?:[^\W\d]{2,10}\.?,? )??"
_DATES = [
    re.compile(_WEEKDAY + pattern + r"(?!\d)")
    for pattern in (
        r"(?P<y>\d{4})(?P<mark>[-/.])(?P<m>\d{1,2})(?P=mark)(?P<d>\d{1,2})",
        r"(?P<a>\d{1,2})(?P<mark>[-/.]) ?(?P<b>\d{1,2})(?P=mark) ?(?P<y>\d{4}|\d\d)",
        r"(?P<name>[^\W\d]{3,9})\.? (?P<d>\d{1,2})(?:st|nd|rd|th)?,? (?P<y>\d{4})",
        r"(?P<d>\d{1,2})\.?[- ]?(?P<name>[^\W\d]{3,9})\.?[- ,]*(?P<y>\d{4}|\d\d)",
        r"(?P<y>(?:19|20)\d\d)(?P<m>0[1-9]|1[0-2])(?P<d>[0-3]\d)",
    )
]
_TIME = re.compile(
    r"(?P<h>\d{1,2})[AB]?(?:[:.h](?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,]\d+)?)?)?"
    r" ?(?:(?P<half>[AaPp])\.? ?[Mm]\.?)? ?(?:Uhr|h)?"
    r"(?:(?P<utc>Z|\(?(?:UTC|GMT)\)?(?![-+]))|(?:UTC|GMT)?(?P<offset>[-+]\d\d(?::?\d\d)?)(?![:\d.])"
    r"|\(?(?P<zone>[CEW]ES?T|MES?Z)\)?)?(?P<end> ?(?:-|/|to\b|bis\b).*)?"
)


@dataclass(frozen=True)
class Time:
    """A time of day as a cell gives it.

    Attributes
    ----------
    seconds
        Since midnight.
    bare
        Whether it is a plain number, which may be an hour or a period's number in its day.
    offset
        From UTC, in seconds. The end of `00:00-01:00` reads as one too, until `timeline` has seen
        the whole column.
    zone
        An abbreviation such as "CET".
    """

    seconds: int
    bare: bool
    offset: int | None = None
    zone: str | None = None


@dataclass(frozen=True)
class Stamp:
    """A date, in both of its possible readings, and a time.

    Attributes
    ----------
    day_first, month_first
        The date in each order; None where that gives no valid date.
    time
        None if the cell has only a date.
    """

    day_first: dt.date | None
    month_first: dt.date | None
    time: Time | None


def parse_time(text: str) -> Time | None:
    """Return the time of day in a text, or None if it is not one."""
    found = _TIME.fullmatch(text)
    if found is None:
        return None
    hour, minute, second = (int(found[part] or 0) for part in "hms")
    if minute > 59 or second > 59 or (found["half"] and not 1 <= hour <= 12):
        return None
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] in "Pp")
    offset = 0 if found["utc"] else None
    if found["offset"]:
        digits = found["offset"].replace(":", "")
        offset = int(f"{digits[0]}1") * (3600 * int(digits[1:3]) + 60 * int(digits[3:] or 0))
    bare = not any(found[part] for part in ("m", "half", "offset", "end"))
    if hour > 24 and not bare:
        return None
    return Time(3600 * hour + 60 * minute + second, bare, offset, found["zone"])


def _date(year: int, month: int, day: int) -> dt.date | None:
    try:
        return dt.date(year if year > 99 else year + (1900 if year > 68 else 2000), month, day)
    except ValueError:
        return None


def parse_stamp(text: str) -> Stamp | None:
    """Return the date and any time in a text, or None if it is not a date."""
    text = " ".join(text.lstrip("'").split())
    found = next((found for pattern in _DATES if (found := pattern.match(text))), None)
    if found is None:
        return None
    parts, year = found.groupdict(), int(found["y"])
    if "a" in parts:
        a, b = int(parts["a"]), int(parts["b"])
        # Nobody writes the month first with dots.
        dates = _date(year, b, a), _date(year, *((b, a) if parts["mark"] == "." else (a, b)))
    else:
        name = parts.get("name", "").lower()
        month = (
            int(parts["m"]) if "m" in parts else _MONTHS.get(name[:4]) or _MONTHS.get(name[:3], 0)
        )
        dates = (_date(year, month, int(parts["d"])),) * 2
    rest = re.sub(r"^(T|,? ?(at )?|_)", "", text[found.end() :])
    if compact := re.fullmatch(r"(\d\d)(\d\d)(\d\d)?(Z?)", rest):
        rest = f"{compact[1]}:{compact[2]}:{compact[3] or '00'}{compact[4]}"
    time = parse_time(rest)
    if dates == (None, None) or (time is None and rest and not rest.startswith("- ")):
        return None
    return Stamp(dates[0], dates[1], time)
