"""Smooth curves through the tables of a plant."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from .. import budgets, tolerances


@dataclass(frozen=True)
class Fit:
    """A polynomial in `x / scale`, which can be called on numbers and Pyomo expressions.

    Attributes
    ----------
    coefficients
        From the constant term upwards.
    scale
        The largest `x` of the table, which keeps the powers near 1.
    """

    coefficients: tuple[float, ...]
    scale: float

    def __call__(self, x: Any) -> Any:
        total = self.coefficients[0]
        for power, c in enumerate(self.coefficients[1:], 1):
            total = total + (c / self.scale * x if power == 1 else c * (x / self.scale) ** power)
        return total


def fit(x: Sequence[float], y: Sequence[float], tolerance: float, rising: bool) -> Fit | None:
    """Return the polynomial of lowest degree that fits a table, or None if none does.

    Parameters
    ----------
    x, y
        The points, with `x` rising.
    tolerance
        The largest error allowed at a point, in the units of `y`.
    rising
        Reject a polynomial that falls anywhere by more than the tolerance.
    """
    for degree in range(min(len(x) - 1, budgets.MAX_FIT_DEGREE) + 1):
        coefficients = polynomial.polyfit(np.divide(x, x[-1]), y, degree)
        found = Fit(tuple(coefficients.tolist()), x[-1])
        grid = np.linspace(x[0], x[-1], budgets.FIT_CHECK_POINTS)
        between = found(grid) + np.zeros_like(grid)
        falls = rising and (np.maximum.accumulate(between) - between).max() > tolerance
        error = np.abs(found(np.array(x)) - np.array(y)).max()
        if error <= tolerance + tolerances.NEGLIGIBLE and not falls:
            return found
    return None
