"""The files that a run of the command leaves."""

from __future__ import annotations

import contextlib
import json
import math
import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import DataError, SplitHorizonError
from ..files import PathLike, write_atomically
from .model import M3_PER_HM3
from .plant import Plant
from .schedule import schedule_table

SUMMARY_VERSION = 1
_BY_VOLUME = "water_value_table.csv"
_EVERY = 5  # of the volumes, for that file: steps of 5% keep a year at 2 MB a reservoir


def require_writable(folder: PathLike) -> None:
    """Raise DataError if the folder cannot be made or written to. Call it before a long solve."""
    nearest = next(
        p for p in (Path(folder), *Path(folder).absolute().parents) if os.path.lexists(p)
    )
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise DataError(
            f"Cannot write to {folder}: {nearest} is not a writable folder. Choose another."
        )


def _as_text(name: Any) -> str:
    """Put an apostrophe before any part of a name that a spreadsheet would run as a formula."""
    return re.sub(r"""(^|[,;\t])(["\s]*[=+\-@])""", r"\1'\2", str(name))


def as_csv(table: pd.DataFrame, digits: int = 12) -> str:
    """Return a table as CSV text, with ISO timestamps and names that are safe in spreadsheets."""
    if isinstance(table.index, pd.DatetimeIndex):
        table = table.set_axis([stamp.isoformat() for stamp in table.index])
    table = table.rename(columns=_as_text)
    return str(
        table.to_csv(index_label="timestamp", lineterminator="\n", float_format=f"%.{digits}g")
    )


def _schedule(plant: Plant, prices: pd.Series, report: Any) -> pd.DataFrame:
    table = schedule_table(plant, report)
    table.insert(0, "price_eur_per_mwh", prices.to_numpy())
    return table


def _water_values(plant: Plant, report: Any) -> pd.DataFrame:
    """Return the water values in EUR/m3 by reservoir, with NaN where a volume is fixed."""
    columns = [f"volume_hm3[{reservoir.name},*]" for reservoir in plant.reservoirs]
    found = report.water_values.reindex(report.schedule.index, columns=columns) / M3_PER_HM3
    return found.set_axis([reservoir.name for reservoir in plant.reservoirs], axis=1)


def _by_volume(plant: Plant, report: Any) -> dict[str, pd.DataFrame]:
    """Return the water values in EUR/m3 by period and volume in hm3, for reservoirs with any."""
    tables = {}
    for reservoir in plant.reservoirs:
        with contextlib.suppress(SplitHorizonError):
            table = report.water_value_table(f"volume_hm3[{reservoir.name},*]")
            tables[reservoir.name] = table.reindex(report.schedule.index) / M3_PER_HM3
    return tables


def _by_volume_csv(tables: dict[str, pd.DataFrame]) -> str:
    parts = []
    for name, table in tables.items():
        shown = table.iloc[:, ::_EVERY]
        heads = [f"eur_per_m3[{name},{volume * M3_PER_HM3:.10g}]" for volume in shown]
        parts.append(shown.set_axis(heads, axis=1))
    return as_csv(pd.concat(parts, axis=1) if parts else pd.DataFrame(), digits=5)


def _by_name(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    chosen = table[[name for name in table if name.startswith(f"{kind}[")]]
    return chosen.rename(columns=lambda name: name[len(kind) + 1 : -1])


def write_outputs(
    folder: Path,
    plant: Plant,
    prices: dict[str, pd.Series],
    report: Any,
    more: dict[str, str],
    note: str,
) -> None:
    """Write schedule.csv, water_values.csv, summary.json and report.html, all or none of them.

    If the solve had store tables, water_value_table.csv is one of them. If not, one from an
    earlier run is emptied. With scenarios, the schedule has each one's rows, and the plots show
    their means.

    Parameters
    ----------
    folder
        Where to write. It is made if need be.
    plant, report
        The plant, and a report of its model that has a schedule.
    prices
        In EUR/MWh, by the name of the scenario. A single solve has one entry.
    more
        Further files to write with these, as text by name.
    note
        A sentence for the head of the page, such as a credit for the data.

    Raises
    ------
    DataError
        If a file cannot be written. The folder is then as it was.
    """
    scenarios = getattr(report, "scenarios", {})
    weights = getattr(report, "probabilities", [1.0])
    mean: Any = sum(
        weight * series for weight, series in zip(weights, prices.values(), strict=True)
    )
    shown = schedule = _schedule(plant, mean, report)
    if scenarios:
        parts = [_schedule(plant, prices[name], one) for name, one in scenarios.items()]
        for name, part in zip(scenarios, parts, strict=True):
            part.insert(0, "scenario", _as_text(name))
        schedule = pd.concat(parts)
    water, by_volume = _water_values(plant, report), _by_volume(plant, report)
    summary = {
        "format": "splithorizon-summary",
        "version": SUMMARY_VERSION,
        "plant": plant.name,
        "periods": len(shown),
        "first_period": str(shown.index[0]),
        "last_period": str(shown.index[-1]),
        "termination": str(report.termination),
        "message": report.message,
        "profit_eur": report.objective,
        "bound_eur": report.bound if math.isfinite(report.bound) else None,
        "gap": report.gap if math.isfinite(report.gap) else None,
        "bound_from": report.bound_from,
        "schedule_from": report.schedule_from,
        "iterations": report.iterations,
        "seconds": dict(report.timings),
    }
    if scenarios:
        summary["scenarios"] = [
            {"name": name, "probability": weight, "profit_eur": one.objective}
            for weight, (name, one) in zip(weights, scenarios.items(), strict=True)
        ]
    mean_of = ", mean of the scenarios" * bool(scenarios)
    page = report.to_html(
        plant.name,
        objective_name="profit in EUR",
        note=note,
        panels={
            f"Price in EUR/MWh{mean_of}": mean.to_frame("price"),
            f"Dispatch in MW, pumping below zero{mean_of}": _by_name(shown, "power_mw"),
            f"Levels in m{mean_of}": _by_name(shown, "level_m"),
            f"Water values in EUR/m³{mean_of}": water,
        },
        heat_maps={
            f"Value in EUR/m³ of the water in {name}, by its volume in million m³": (
                table,
                shown[f"volume_m3[{name}]"] / M3_PER_HM3,
            )
            for name, table in by_volume.items()
        },
    )
    contents = more | {
        "schedule.csv": as_csv(schedule),
        "water_values.csv": as_csv(water.rename(columns="eur_per_m3[{}]".format)),
        "summary.json": json.dumps(summary, indent=2, allow_nan=False) + "\n",
        "report.html": page,
    }
    if by_volume or os.path.lexists(folder / _BY_VOLUME):
        contents[_BY_VOLUME] = _by_volume_csv(by_volume)
    _write_into(folder, contents)


def _write_into(folder: Path, contents: dict[str, str]) -> None:
    missing = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            message = f"Cannot make {folder}: {error.strerror}. Choose another place."
            raise DataError(message) from None
        write_atomically({folder / name: text for name, text in contents.items()})
    except BaseException:
        for made in missing:
            with contextlib.suppress(OSError):
                made.rmdir()
        raise
