"""Interval arithmetic on arrays, for functions and their first two derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Floats


def times(a: Any, b: Any) -> Floats:
    """Multiply bounds elementwise, taking zero times infinity as zero."""
    with np.errstate(invalid="ignore", over="ignore"):
        product = np.multiply(a, b)
    return np.where(np.isnan(product), 0.0, product)


@dataclass(frozen=True)
class Interval:
    """Closed intervals, on which `+`, `*`, `**` and `abs` act elementwise.

    Attributes
    ----------
    lower, upper : ndarray or float
        The ends, of any one shape. They may be infinite.
    """

    lower: Any
    upper: Any

    __array_ufunc__ = None  # so that array * interval comes here

    def __add__(self, other: Any) -> Interval:
        other = _interval(other)
        with np.errstate(invalid="ignore"):
            lower, upper = self.lower + other.lower, self.upper + other.upper
        return Interval(
            np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
        )

    def __mul__(self, other: Any) -> Interval:
        ends = (other.lower, other.upper) if isinstance(other, Interval) else (other,)
        corners = [times(a, b) for a in (self.lower, self.upper) for b in ends]
        return Interval(np.minimum.reduce(corners), np.maximum.reduce(corners))

    __radd__ = __add__
    __rmul__ = __mul__

    def __abs__(self) -> Interval:
        nearest = np.abs(np.clip(0.0, self.lower, self.upper))
        return Interval(nearest, np.maximum(np.abs(self.lower), np.abs(self.upper)))

    def __pow__(self, exponent: float) -> Interval:
        base = self
        if exponent != int(exponent):
            base = Interval(np.maximum(self.lower, 0.0), np.maximum(self.upper, 0.0))
        elif exponent % 2 == 0:
            base = abs(self)
        with np.errstate(divide="ignore", over="ignore"):
            a, b = np.power(base.lower, exponent), np.power(base.upper, exponent)
        lower, upper = np.minimum(a, b), np.maximum(a, b)
        if exponent < 0:
            pole = (base.lower < 0) & (base.upper >= 0)
            lower, upper = np.where(pole, -np.inf, lower), np.where(pole, np.inf, upper)
        return Interval(lower, upper)

    def exp(self) -> Interval:
        """Return the range of `exp` over each interval."""
        with np.errstate(over="ignore"):
            return Interval(np.exp(self.lower), np.exp(self.upper))

    def log(self) -> Interval:
        """Return the range of `log` over the non-negative part of each interval."""
        with np.errstate(divide="ignore"):
            return Interval(
                np.log(np.maximum(self.lower, 0.0)), np.log(np.maximum(self.upper, 0.0))
            )


def _interval(value: Any) -> Interval:
    return value if isinstance(value, Interval) else Interval(value, value)


@dataclass(frozen=True)
class Jet:
    """Ranges of a function and its derivatives over intervals of its argument.

    Attributes
    ----------
    value, slope, curvature : Interval
        The ranges of the function, its first derivative and its second.
    """

    value: Interval
    slope: Interval
    curvature: Interval

    __array_ufunc__ = None

    @classmethod
    def over(cls, lower: Floats, upper: Floats) -> Jet:
        """Return the jet of `x` itself over `[lower, upper]`, from which others are built."""
        zero = np.zeros_like(lower)
        return cls(Interval(lower, upper), _interval(zero + 1), _interval(zero))

    def __add__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.slope, self.curvature)
        return Jet(
            self.value + other.value, self.slope + other.slope, self.curvature + other.curvature
        )

    def __mul__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.slope * other, self.curvature * other)
        return Jet(
            self.value * other.value,
            self.slope * other.value + self.value * other.slope,
            self.curvature * other.value
            + self.slope * other.slope * 2.0
            + self.value * other.curvature,
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def _chain(self, value: Interval, first: Interval, second: Interval) -> Jet:
        return Jet(value, first * self.slope, second * self.slope**2 + first * self.curvature)

    def __pow__(self, p: float) -> Jet:
        x = self.value
        return self._chain(x**p, x ** (p - 1) * p, x ** (p - 2) * (p * (p - 1)))

    def __abs__(self) -> Jet:
        x = self.value
        sign = Interval(np.where(x.lower >= 0, 1.0, -1.0), np.where(x.upper > 0, 1.0, -1.0))
        sign = Interval(np.minimum(sign.lower, sign.upper), np.maximum(sign.lower, sign.upper))
        kink = np.where((x.lower < 0) & (x.upper > 0), np.inf, 0.0)
        return self._chain(abs(x), sign, Interval(np.zeros_like(kink), kink))

    def exp(self) -> Jet:
        """Return the jet of the exponential of this function."""
        value = self.value.exp()
        return self._chain(value, value, value)

    def log(self) -> Jet:
        """Return the jet of the logarithm of this function."""
        return self._chain(self.value.log(), self.value**-1, self.value**-2 * -1.0)
