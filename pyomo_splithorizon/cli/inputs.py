"""Read the plant and the time series that a command names."""

from __future__ import annotations

import dataclasses
import re
import sys
from argparse import Namespace
from typing import Any

import pandas as pd

from .. import hydro, shop
from ..errors import DataError, OptionError
from ..hydro.currency import in_currency_of
from ..hydro.outputs import require_writable
from ..hydro.quantities import column_kinds
from ..series.ranges import Span, between, span_of
from ..series.reading import read_columns
from ..series.settings import Settings
from ..series.sheet import Unreadable
from .arguments import FILE_FLAGS, FOR_BOTH_FILES
from .output import on_terminal

Columns = dict[str, pd.Series]
Case = tuple[pd.Series, Columns]  # prices, and the other series by the name of their column


def read_inputs(
    given: Namespace, shared_periods: int = 0
) -> tuple[hydro.Plant, dict[str, Case], str]:
    """Return the plant, each scenario's data by name, and a note on what a SHOP case has lost.

    The output folder is checked first. A line for each file says what was taken from it. The years
    of `--inflow-years` agree in the first `shared_periods`.
    """
    require_writable(given.out)
    converted = None
    if len(given.plant) > 1 or shop.is_case(given.plant[0]):
        converted = read_shop_case(given, given.plant)
    elif given.drop_unsupported:
        raise OptionError("--drop-unsupported is for a SHOP case. Leave it out.")
    plant = converted.plant if converted else hydro.load_plant(given.plant[0])
    if given.end_values:
        plant = dataclasses.replace(plant, end_value_file=given.end_values)
    prices = _prices(given, plant, converted)
    if given.inflow_years is None:
        cases = _paired(prices, _inflows(given, plant, converted, _span(prices)), "files")
    else:
        cases = _paired(prices, _years(given, plant, converted, prices, shared_periods), "years")
    for case in cases.values():
        plant = in_currency_of(plant, *case)
    if on_terminal():
        index = next(iter(cases.values()))[0].index
        rows = "prices" if plant.steps else "periods"
        print(f"{plant.name}: {len(index):,} {rows}, {index[0]} to {index[-1]}", flush=True)
    return plant, cases, converted.note if converted else ""


def read_shop_case(given: Namespace, paths: list[str]) -> shop.Conversion:
    """Convert a SHOP case, and tell the user what was dropped or simplified."""
    for path in paths:
        if not shop.is_case(path):
            raise OptionError(
                f"{path} is not named like a file of a SHOP case, which ends in .yaml, .yml or "
                ".zip. Leave it out, or rename it."
            )
    converted = shop.convert(paths, given.drop_unsupported)
    if converted.omissions:
        heading = "splithorizon: this differs from the SHOP case."
        print(heading, *converted.omissions, sep="\n  ", file=sys.stderr)
    return converted


def price_settings(given: Namespace) -> Settings:
    """Return how the flags say to read the prices, or the one file of `series`."""
    flags = {key: getattr(given, f"price_{key}", None) or getattr(given, key) for key in FILE_FLAGS}
    return Settings(start=given.start, end=given.end, **flags)


def _read_inflows(
    given: Namespace, path: str, plant: hydro.Plant, cover: Span | None, whole_names: bool
) -> Columns:
    """Return the plant's columns of a file. Messages name the flags for the inflows."""
    flags = {key: getattr(given, f"inflow_{key}") for key in FILE_FLAGS}
    flags |= {key: flags[key] or getattr(given, key) for key in FOR_BOTH_FILES}
    try:
        found, line = read_columns(
            path,
            column_kinds(plant),
            Settings(**flags, keep_gaps=given.inflow_years is not None),
            whole_names=whole_names,
            cover=cover,
        )
    except (DataError, OptionError) as error:
        names = "|".join(key.replace("_", "-") for key in FILE_FLAGS)
        message = re.sub(rf"(?<= --)(?=({names})\b)", "inflow-", str(error))
        raise type(error)(message.replace("with --column", "in the plant file")) from None
    print(line, flush=True)
    return found


def _span(prices: dict[str, pd.Series]) -> Span | None:
    """Return the time that the prices cover, if they have timestamps and agree on it."""
    first, *others = (series.index for series in prices.values())
    is_clear = isinstance(first, pd.DatetimeIndex) and all(map(first.equals, others))
    return span_of(first) if is_clear else None


def build_case(plant: hydro.Plant, case: Case) -> Any:
    """Return the Pyomo model of a plant under one scenario's data."""
    return hydro.build_model(plant, *case)


def _prices(
    given: Namespace, plant: hydro.Plant, converted: shop.Conversion | None
) -> dict[str, pd.Series]:
    """Return each price series by name: those of --prices, or else the plant's or the case's."""
    if converted and not given.prices:
        if given.column:
            raise OptionError("--column chooses from --prices. Give that, or leave it out.")
        for flag in ("where", "unit", "stamps", "missing"):
            if getattr(given, flag):
                raise OptionError(f"--{flag} is for reading --prices. Give that, or leave it out.")
        try:
            return {"": between(converted.prices, given.start, given.end)}
        except Unreadable as reason:
            raise DataError(f"{given.plant[0]}: {reason}.") from None
    if not (given.prices or plant.prices_file):
        raise OptionError(
            "There are no prices. Give --prices FILE, or name a prices_file in the plant file."
        )
    paths, prices = given.prices or [plant.prices_file], {}
    columns = given.column or [None]
    for path in paths:
        found, line = read_columns(path, dict.fromkeys(columns, "price"), price_settings(given))
        print(line, flush=True)
        for series in map(found.__getitem__, columns):
            parts = [path] * (len(paths) > 1) + [str(series.name)] * (len(columns) > 1)
            if (name := " ".join(parts)) in prices:
                raise OptionError(f"The prices {name} are given twice. Leave one out.")
            prices[name] = series
    return prices


def _inflows(
    given: Namespace, plant: hydro.Plant, converted: shop.Conversion | None, cover: Span | None
) -> dict[str, Columns]:
    """Return the plant's columns by file: from --inflows, or else the plant's or the case's."""
    columns = sorted(plant.columns)
    if not columns:
        if given.inflows:
            raise OptionError(
                "--inflows would go unused. Give a reservoir an inflow_column in the plant file."
            )
        return {"": {}}
    if given.inflows:
        return {path: _read_inflows(given, path, plant, cover, False) for path in given.inflows}
    if converted:
        return {"": converted.series}
    if not plant.series_file:
        raise OptionError(
            f"The plant takes inflows from the column {columns[0]!r}. Give --inflows FILE."
        )
    return {"": _read_inflows(given, plant.series_file, plant, cover, True)}


def _years(
    given: Namespace,
    plant: hydro.Plant,
    converted: shop.Conversion | None,
    prices: dict[str, pd.Series],
    shared_periods: int,
) -> dict[str, Columns]:
    """Return the plant's columns by year, from the one record of inflows."""
    if len(given.inflows or ()) > 1:
        raise OptionError("--inflow-years cuts one record into years. Give one --inflows file.")
    (record,) = _inflows(given, plant, converted, None).values()
    years = [year for some in given.inflow_years for year in some] or None
    found = hydro.inflow_years(plant, next(iter(prices.values())), record, shared_periods, years)
    print(next(iter(found.values()))[plant.columns[0]].attrs["summary"], flush=True)
    return {str(year): columns for year, columns in found.items()}


def _paired(
    prices: dict[str, pd.Series], inflows: dict[str, Columns], noun: str
) -> dict[str, Case]:
    """Pair the prices with the inflow files or years in order. A single one goes with them all."""
    if len(inflows) == 1:
        return {name: (found, *inflows.values()) for name, found in prices.items()}  # type: ignore[misc]
    if len(prices) == 1:
        return {path: (*prices.values(), found) for path, found in inflows.items()}  # type: ignore[misc]
    if len(prices) != len(inflows):
        raise OptionError(
            f"There are {len(prices)} price series and {len(inflows)} inflow {noun}. Give one of "
            "either, or as many of each."
        )
    return dict(zip(prices, zip(prices.values(), inflows.values(), strict=True), strict=True))
