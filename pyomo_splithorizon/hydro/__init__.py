"""Hydro plants and their data."""

from importlib.resources import files

import pandas as pd

__all__ = ["swiss_prices_2019"]


def swiss_prices_2019() -> pd.Series:
    """Hourly EUR/MWh. Bundesnetzagentur | SMARD.de, CC BY 4.0, by way of hydropt."""
    with (files(__name__) / "data" / "swiss_prices_2019.csv").open() as file:
        return pd.read_csv(file, index_col=0, parse_dates=True).iloc[:, 0]
