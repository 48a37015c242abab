"""Prices and inflows from the files that people really have."""

from .reading import read_series, swiss_prices_2019

__all__ = ["read_series", "swiss_prices_2019"]
