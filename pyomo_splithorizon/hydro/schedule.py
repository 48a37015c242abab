"""A plant's schedule as one table."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .plant import Plant

_ORDER = ("power_mw", "turbine_m3_per_s", "pump_m3_per_s", "spill_m3_per_s", "on", "volume_m3")


def schedule_table(plant: Plant, report: Any) -> pd.DataFrame:
    """Power, flows, and the volumes and levels at the end of each period, from a Report."""
    found = report.schedule.rename(columns=lambda name: name.removesuffix(",*]") + "]")
    table = found[[name for kind in _ORDER for name in found if name.startswith(f"{kind}[")]]
    levels = {
        f"level_m[{r.name}]": r.level(table[f"volume_m3[{r.name}]"].to_numpy())
        for r in plant.reservoirs
        if f"volume_m3[{r.name}]" in table
    }
    return table.assign(**levels)
