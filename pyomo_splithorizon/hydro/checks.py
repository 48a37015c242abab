"""Checks of a plant's values that name the part, the key and what is wanted."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from typing import Any, NoReturn

from ..errors import DataError
from ..options import is_number, suggestion

_CONTROL = r"[\x00-\x1f\x7f-\x9f\u2028\u2029]"


class Checks:
    """Validates the fields of a plant or of one of its parts, starting with its name.

    Each method takes field names (`key`), and raises DataError if a value is wrong.
    """

    def __init__(self, part: Any) -> None:
        self._part, self._kind = part, type(part).__name__
        self.text("name")

    def refuse(self, problem: str) -> NoReturn:
        """Raise a DataError that names the part and states the problem."""
        raise DataError(f"{self._kind} {self._part.name!r}: {problem}")

    def given(self, key: str) -> bool:
        """Return whether the field is not None."""
        return getattr(self._part, key) is not None

    def text(self, key: str) -> None:
        """Require one non-blank line of text."""
        value = getattr(self._part, key)
        if not (isinstance(value, str) and value.strip() and not re.search(_CONTROL, value)):
            self.refuse(f"{key} must be one line of text, not {value!r}.")

    def choice(self, key: str, allowed: Collection[str]) -> None:
        """Require one of the allowed strings."""
        value = getattr(self._part, key)
        if not isinstance(value, str) or value not in allowed:
            self.refuse(f"{key} cannot be {value!r}. {suggestion(value, allowed)}")

    def number(self, *keys: str, least: float = -math.inf, most: float = math.inf) -> None:
        """Require each field that is given to be a finite number from `least` to `most`."""
        for key in filter(self.given, keys):
            self._within(key, getattr(self._part, key), least, most)

    def positive(self, *keys: str) -> None:
        """Require each field that is given to be a finite number above zero."""
        self.number(*keys, least=0)
        for key in keys:
            if getattr(self._part, key) == 0:
                self.refuse(f"{key} must be above zero.")

    def _within(self, key: str, value: Any, least: float, most: float) -> None:
        if not is_number(value) or not math.isfinite(value):
            self.refuse(f"{key} must be a number, without quotes or a unit, not {value!r}.")
        if not least <= value <= most:
            limits = f"at least {least:g}" if math.isinf(most) else f"from {least:g} to {most:g}"
            self.refuse(f"{key} must be {limits}, not {value:g}.")

    def table(self, x: str, y: str, least: float = -math.inf, most: float = math.inf) -> None:
        """Require two equally long lists of numbers, and store them as tuples.

        `x` must be non-negative and strictly rising, and `y` must lie from `least` to `most`.
        """
        for key, limits in ((x, (0.0, math.inf)), (y, (least, most))):
            values = getattr(self._part, key)
            if isinstance(values, str | dict) or not hasattr(values, "__len__") or len(values) < 2:
                self.refuse(f"{key} must be a list of two or more numbers, not {values!r}.")
            for value in values:
                self._within(key, value, *limits)
            object.__setattr__(self._part, key, tuple(map(float, values)))
        xs, ys = getattr(self._part, x), getattr(self._part, y)
        if len(xs) != len(ys):
            self.refuse(f"{x} has {len(xs)} numbers and {y} has {len(ys)}. Give one for each.")
        if sorted(set(xs)) != list(xs):
            self.refuse(f"{x} must rise from each number to the next.")

    def at_most_one(self, *keys: str) -> None:
        """Require that no more than one of the fields is given."""
        if sum(map(self.given, keys)) > 1:
            self.refuse(f"give only one of {' and '.join(keys)}.")
