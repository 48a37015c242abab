"""Hydro plants and their time series, as ordinary Pyomo models.

In: a `Plant`, built in Python or read by `load_plant`, with prices and inflows. Out: a Pyomo model
from `build_model` and, once that is solved, a table from `schedule_table`. This package uses the
solver only through its public interface.
"""

from ..series import read_series, swiss_prices_2019
from .markets import Market, Reserve
from .model import build_model
from .plant import Plant
from .plant_file import load_plant
from .schedule import broken_limits, schedule_table
from .units import Station, Unit
from .waters import Basin, Gate, Reservoir
from .years import inflow_years

__all__ = [
    "Basin",
    "Gate",
    "Market",
    "Plant",
    "Reserve",
    "Reservoir",
    "Station",
    "Unit",
    "broken_limits",
    "build_model",
    "inflow_years",
    "load_plant",
    "read_series",
    "schedule_table",
    "swiss_prices_2019",
]
