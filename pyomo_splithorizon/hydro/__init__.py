"""Hydro plants and their time series, as ordinary Pyomo models."""

from ..series import read_series, swiss_prices_2019
from .model import build_model
from .plant import Basin, Plant, Reservoir, Unit
from .plant_file import load_plant
from .schedule import schedule_table

__all__ = [
    "Basin",
    "Plant",
    "Reservoir",
    "Unit",
    "build_model",
    "load_plant",
    "read_series",
    "schedule_table",
    "swiss_prices_2019",
]
