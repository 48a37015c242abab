"""A plant's schedule, and the soft limits that it breaks, as tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .. import tolerances
from .inputs import HOUR, as_series
from .model import M3_PER_HM3
from .plant import Plant

_FLOWS = ("turbine", "pump", "spill", "gate", "overflow")
_ORDER = ("power_mw", *(f"{kind}_m3_per_s" for kind in _FLOWS), "on", "reserve_mw")
_UNITS = {"_m3_per_s_per_h": "m3/s/h", "_m3_per_s": "m3/s", "_m3": "m3", "_mw": "MW", "_m": "m"}


def schedule_table(plant: Plant, report: Any) -> pd.DataFrame:
    """Return a plant's schedule as a table with one row for each period.

    Parameters
    ----------
    plant : Plant
    report : Report
        From solving the plant's model.

    Returns
    -------
    pandas.DataFrame
        Power, flows, on/off states and reserve, then volumes and levels at the end of the
        period. Columns are named like `power_mw[unit]` and `volume_m3[reservoir]`.
    """
    found = report.schedule.rename(columns=lambda name: name.removesuffix(",*]") + "]")
    table = found[[name for kind in _ORDER for name in found if name.startswith(f"{kind}[")]]
    names = [r.name for r in plant.reservoirs]
    stored = (
        M3_PER_HM3 * found.reindex(columns=[f"volume_hm3[{name}]" for name in names]).to_numpy().T
    )
    volumes = {f"volume_m3[{name}]": volume for name, volume in zip(names, stored, strict=True)}
    levels = {
        f"level_m[{r.name}]": r.level(v) for r, v in zip(plant.reservoirs, stored, strict=True)
    }
    return table.assign(**volumes, **levels)


def broken_limits(plant: Plant, report: Any, prices: Any = None) -> pd.DataFrame:
    """Return a row for each stretch of time in which a soft limit is broken.

    Parameters
    ----------
    plant : Plant
    report : Report
        From solving the plant's model.
    prices : pandas.Series or list, optional
        Those of the model. Without them, the last period counts as long as the one before.

    Returns
    -------
    pandas.DataFrame
        The `limit`, the `start` and `end` of the stretch, and the `most` by which the limit is
        broken in it, in the limit's `unit`.
    """
    schedule, rows = report.schedule, []
    edges = schedule.index.append(pd.Index([_end(schedule.index, prices)]))
    for column in (name for name in schedule if name.startswith("broken[")):
        limit, amounts = column[len("broken[") : -len(",*]")], schedule[column].fillna(0).to_numpy()
        unit = unit_of(limit.split()[0])
        is_broken = amounts > tolerances.BROKEN_LIMIT * (M3_PER_HM3 / 100 if unit == "m3" else 1)
        for start, end in np.flatnonzero(np.diff(is_broken, prepend=0, append=0)).reshape(-1, 2):
            rows.append((limit, edges[start], edges[end], amounts[start:end].max(), unit))
    table = pd.DataFrame(rows, columns=["limit", "start", "end", "most", "unit"])
    return table.sort_values("start", kind="stable", ignore_index=True)


def unit_of(key: str) -> str:
    """Return the unit of a limit, by the end of its key."""
    return next(unit for end, unit in _UNITS.items() if key.endswith(end))


def _end(periods: pd.Index, prices: Any) -> Any:
    """Return the label that a period after the last would have, or the last if that is unknown."""
    is_dated = isinstance(periods, pd.DatetimeIndex)
    if not (is_dated or pd.api.types.is_numeric_dtype(periods)):
        return periods[-1]
    labels = periods if prices is None else as_series(prices, "The prices").index
    return labels[-1] + (labels[-1] - labels[-2] if len(labels) > 1 else HOUR if is_dated else 1)
