"""A plant's schedule as one table."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .model import M3_PER_HM3
from .plant import Plant

_ORDER = ("power_mw", "turbine_m3_per_s", "pump_m3_per_s", "spill_m3_per_s", "on")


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
        Power, flows and on/off states, then volumes and levels at the end of the period. Columns
        are named like `power_mw[unit]` and `volume_m3[reservoir]`.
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
