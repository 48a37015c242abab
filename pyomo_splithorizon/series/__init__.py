"""Read prices and inflows from the files that exchanges and spreadsheets export.

In: a CSV or xlsx file. Out: one evenly spaced `pandas.Series`, or a `DataError` that names the row
at fault. Nothing is filled in.

The steps: split the file into text (`cells`), find the data and its columns (`layout`), turn dates
and times into instants (`stamps`, `timeline`), and parse the values (`numbers`).
"""

from .reading import read_series, swiss_prices_2019

__all__ = ["read_series", "swiss_prices_2019"]
