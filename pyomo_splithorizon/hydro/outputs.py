"""The files that a run of the command leaves."""

from __future__ import annotations

import contextlib
import json
import math
import os
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import DataError, SplitHorizonError
from ..files import PathLike, write_atomically
from .model import M3_PER_HM3
from .outcome import Cases, Outcome, Run
from .plant import Plant
from .profit import profit_parts
from .report.page import page
from .risks import chances, volume_quantiles
from .schedule import broken_limits, schedule_table
from .spreadsheets import as_csv, as_text

SUMMARY_VERSION = 1
_BY_VOLUME = "water_value_table.csv"
_BROKEN = "broken_limits.csv"
_QUANTILES = "volume_quantiles.csv"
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


def _schedule(plant: Plant, one: Outcome) -> pd.DataFrame:
    table = schedule_table(plant, one.report)
    table.insert(0, f"price_{plant.currency.lower()}_per_mwh", one.prices)
    if plant.steps:
        table.insert(0, "hours", one.hours)
    return table


def _schedules(run: Run) -> pd.DataFrame:
    """Return the rows of schedule.csv: each scenario's, or the mean of the paths."""
    if run.has_paths:
        table = run.mean(lambda one: _schedule(run.plant, one))
        stage = table.index.isin(run.report.stages).cumsum()
        # These rows are to be run, so they are a checked schedule's own, and no mean.
        table.loc[stage == 1] = _schedule(run.plant, run.outcomes[0]).loc[stage == 1]
        table.insert(0, "stage", stage)
        return table
    tables = [_schedule(run.plant, one) for one in run.outcomes]
    for one, table in zip(run.outcomes, tables, strict=True) if run.has_scenarios else ():
        table.insert(0, "scenario", as_text(one.name))
    return pd.concat(tables)


def _outcomes_summary(run: Run) -> dict[str, Any]:
    """Return the keys of summary.json that only a run over scenarios or stages has."""
    report, money = run.report, run.plant.currency.lower()
    listed = [
        {"name": o.name, "probability": o.probability, f"profit_{money}": o.report.objective}
        for o in run.outcomes
    ]
    if not run.has_stages:
        return {"scenarios": listed} if run.has_scenarios else {}
    for entry, names in zip(listed, report.paths, strict=True) if run.has_paths else ():
        entry["scenarios"] = names
    interval = report.confidence_interval or (math.nan,)
    return {
        "is_estimate": run.is_estimate,
        f"confidence_interval_{money}": interval if all(map(math.isfinite, interval)) else None,
        "chances": chances(run),
        "stages": list(map(str, report.stages)),
        f"{run.noun}s": listed,
    }


def _policy_text(policy: Any) -> str:
    try:
        with tempfile.TemporaryDirectory() as scratch:
            policy.save(path := Path(scratch, "policy.json"))
            return path.read_text(encoding="utf-8")
    except OSError as error:
        raise DataError(f"Cannot use a temporary folder: {error}. Set TMPDIR to another.") from None


def _water_values(plant: Plant, report: Any) -> pd.DataFrame:
    """Return the water values for each m3 by reservoir, with NaN where a volume is fixed."""
    columns = [f"volume_hm3[{reservoir.name},*]" for reservoir in plant.reservoirs]
    found = report.water_values.reindex(report.schedule.index, columns=columns) / M3_PER_HM3
    return found.set_axis([reservoir.name for reservoir in plant.reservoirs], axis=1)


def _by_volume(plant: Plant, report: Any) -> dict[str, pd.DataFrame]:
    """Return the water values for each m3 by period and volume in hm3, for reservoirs with any."""
    tables = {}
    for reservoir in plant.reservoirs:
        with contextlib.suppress(SplitHorizonError):
            table = report.water_value_table(f"volume_hm3[{reservoir.name},*]")
            tables[reservoir.name] = table.reindex(report.schedule.index) / M3_PER_HM3
    return tables


def _by_volume_csv(tables: dict[str, pd.DataFrame], money: str) -> str:
    parts = []
    for name, table in tables.items():
        shown = table.iloc[:, ::_EVERY]
        heads = [f"{money}_per_m3[{name},{volume * M3_PER_HM3:.10g}]" for volume in shown]
        parts.append(shown.set_axis(heads, axis=1))
    return as_csv(pd.concat(parts, axis=1) if parts else pd.DataFrame(), digits=5)


def write_outputs(
    folder: Path,
    plant: Plant,
    cases: Cases,
    report: Any,
    more: dict[str, str],
    note: str,
) -> None:
    """Write schedule.csv, water_values.csv, summary.json and report.html, all or none of them.

    If a soft limit is broken, broken_limits.csv is one of them. If the solve had store tables,
    water_value_table.csv is. If not, one from an earlier run is emptied.
    With scenarios, the schedule has each one's rows, and the plots show their means. With the paths
    of a new policy it has their mean, and policy.json is written. Any policy's run has
    volume_quantiles.csv.

    Parameters
    ----------
    folder
        Where to write. It is made if need be.
    plant, report
        The plant, and a report of its model that has a schedule.
    cases
        The prices and other series, by the name of the scenario. A single solve has one entry.
    more
        Further files to write with these, as text by name.
    note
        A sentence for the head of the page, such as a credit for the data.

    Raises
    ------
    DataError
        If a file cannot be written. The folder is then as it was.
    """
    run, stretches = Run.of(plant, cases, report), []
    for one in run.outcomes:
        stretches.append(broken_limits(plant, one.report, next(iter(cases.values()))[0]))
        if run.has_scenarios:
            stretches[-1]["scenario"] = one.name
    broken, periods, parts = pd.concat(stretches), report.schedule.index, profit_parts(run)
    water, by_volume = _water_values(plant, report), _by_volume(plant, report)
    currency, money, fits = plant.currency, plant.currency.lower(), plant.fit_errors()
    summary = {
        "format": "splithorizon-summary",
        "version": SUMMARY_VERSION,
        "plant": plant.name,
        "periods": len(periods),
        "first_period": str(periods[0]),
        "last_period": str(periods[-1]),
        "termination": str(report.termination),
        "message": report.message,
        "note": note,
        "currency": currency,
        f"profit_{money}": report.objective,
        f"profit_parts_{money}": parts,
        f"bound_{money}": report.bound if math.isfinite(report.bound) else None,
        "gap": report.gap if math.isfinite(report.gap) else None,
        "bound_from": report.bound_from,
        "schedule_from": report.schedule_from,
        "fit_errors": fits,
        "broken_limits": len(broken),
        "iterations": report.iterations,
        "seconds": dict(report.timings),
        **_outcomes_summary(run),
    }
    contents = more | {
        "schedule.csv": as_csv(_schedules(run)),
        "water_values.csv": as_csv(water.rename(columns=f"{money}_per_m3[{{}}]".format)),
        "summary.json": json.dumps(summary, indent=2, allow_nan=False) + "\n",
        "report.html": page(run, parts, water, by_volume, broken, note),
    }
    if by_volume or os.path.lexists(folder / _BY_VOLUME):
        contents[_BY_VOLUME] = _by_volume_csv(by_volume, money)
    if run.has_stages or os.path.lexists(folder / _QUANTILES):
        contents[_QUANTILES] = as_csv(volume_quantiles(run) if run.has_stages else pd.DataFrame())
    if run.has_paths and report.policy is not None:
        contents["policy.json"] = _policy_text(report.policy)
    if len(broken) or os.path.lexists(folder / _BROKEN):
        contents[_BROKEN] = broken.map(_cell).to_csv(index=False, lineterminator="\n")
    write_into(folder, contents)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return as_text(value)
    return value.isoformat() if isinstance(value, pd.Timestamp) else value


def write_into(folder: Path, contents: dict[str, str]) -> None:
    """Write text files by name into a folder, all of them or none, and make it if need be."""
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
