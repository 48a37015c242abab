"""Read the plant and the time series that a command names."""

from __future__ import annotations

import itertools
from argparse import Namespace
from typing import Any

import pandas as pd

from .. import hydro
from ..errors import OptionError
from ..hydro.outputs import require_writable
from .output import on_terminal

_HOW_TO_READ = ("timezone", "date_order", "decimal", "encoding")
Case = tuple[pd.Series, dict[str, pd.Series]]  # prices, and inflows by the name of their column


def read_inputs(given: Namespace) -> tuple[hydro.Plant, dict[str, Case]]:
    """Return the plant and each scenario's data by name, having checked the output folder."""
    require_writable(given.out)
    plant = hydro.load_plant(given.plant)
    cases = _cases(given, plant)
    if on_terminal():
        index = next(iter(cases.values()))[0].index
        print(f"{plant.name}: {len(index):,} periods, {index[0]} to {index[-1]}", flush=True)
    return plant, cases


def read_column(given: Namespace, path: str, column: str | None) -> pd.Series:
    """Return one column of a file, read as the flags say."""
    names = ("start", "end", "sheet", *_HOW_TO_READ)
    return hydro.read_series(path, column, **{name: getattr(given, name) for name in names})


def build_case(plant: hydro.Plant, case: Case) -> Any:
    """Return the Pyomo model of a plant under one scenario's data."""
    return hydro.build_model(plant, *case)


def _cases(given: Namespace, plant: hydro.Plant) -> dict[str, Case]:
    """Pair the price series with the inflow files in order. A single one goes with them all."""
    prices = {}
    for path, column in itertools.product(given.prices, given.column or [None]):
        found = read_column(given, path, column)
        parts = [path] * (len(given.prices) > 1) + [str(found.name)] * (len(given.column or ()) > 1)
        if (name := " ".join(parts)) in prices:
            raise OptionError(f"The prices {name} are given twice. Leave one out.")
        prices[name] = found
    columns = {r.inflow_column for r in plant.reservoirs if r.inflow_column}
    if bool(columns) != bool(given.inflows):
        raise OptionError(
            f"The plant takes inflows from the column {min(columns)!r}. Give --inflows FILE."
            if columns
            else "--inflows would go unused. Give a reservoir an inflow_column in the plant file."
        )
    how = {name: getattr(given, name) for name in _HOW_TO_READ}
    inflows = {
        path: {column: hydro.read_series(path, column, **how) for column in columns}
        for path in given.inflows or ()
    } or {"": {}}
    if len(inflows) == 1:
        return {name: (found, *inflows.values()) for name, found in prices.items()}  # type: ignore[misc]
    if len(prices) == 1:
        return {path: (*prices.values(), found) for path, found in inflows.items()}  # type: ignore[misc]
    if len(prices) != len(inflows):
        raise OptionError(
            f"There are {len(prices)} price series and {len(inflows)} inflow files. Give one of "
            "either, or as many of each."
        )
    return dict(zip(prices, zip(prices.values(), inflows.values(), strict=True), strict=True))
