"""Combine a time limit among the user's solver options with our own."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ..errors import OptionError


def tighter_limit(options: Mapping[str, Any], name: str, seconds: float) -> float:
    """Return the smaller of `seconds` and the time limit `options[name]`, if that is set.

    Raises
    ------
    OptionError
        If the option is not a number of seconds.
    """
    if (given := options.get(name)) is None:
        return seconds
    try:
        theirs = float(given)
    except (TypeError, ValueError):
        theirs = math.nan
    if not theirs >= 0:
        raise OptionError(f"The solver option {name!r} must be a number of seconds, not {given!r}.")
    return min(theirs, seconds)
