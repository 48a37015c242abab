"""How a plant's reservoirs fare over the paths of a policy."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from .. import tolerances
from .model.draft import SECONDS_PER_HOUR
from .outcome import Outcome, Run
from .rounding import Floats
from .varying import Varying
from .waters import Reservoir

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def chances(run: Run) -> dict[str, dict[str, float]]:
    """Return by reservoir the chance that it ever has a `spill`, and that of `running_dry`.

    Spill counts if it goes over a weir, or is more than the reservoir could have held. That is
    full, and dry, at the volumes that its hard limits allow.
    """
    return {
        r.name: {
            name: round(math.fsum(o.probability for o in run.outcomes if happens(o, r)), 12)
            for name, happens in (("spill", _spills), ("running_dry", _runs_dry))
        }
        for r in run.plant.reservoirs
    }


def volume_quantiles(run: Run) -> pd.DataFrame:
    """Return quantiles of each reservoir's m3 at the end of each period."""
    columns = {
        f"volume_m3[{r.name},{level:.0%}]": volumes
        for r in run.plant.reservoirs
        for level, volumes in zip(
            QUANTILES, run.quantiles(QUANTILES, Outcome.volume, r), strict=True
        )
    }
    return pd.DataFrame(columns, run.horizon.prices.index)


def spilled(one: Outcome, r: Reservoir) -> float:
    """Return the m3 that leave a reservoir by its spillway and its weir."""
    flows = one.values("spill_m3_per_s", r.name) + one.values("overflow_m3_per_s", r.name)
    return float(SECONDS_PER_HOUR * flows @ one.hours)


def _negligible(r: Reservoir) -> float:
    return tolerances.STORE_AT_LIMIT * (r.volumes_m3[-1] - r.volumes_m3[0])


def _hard(one: Outcome, r: Reservoir, key: str, default: float) -> Floats:
    limit = Varying.of(getattr(r, key))
    return one.horizon.tightest(None if limit.penalty else limit, key, "_max_" in key, default)


def _spills(one: Outcome, r: Reservoir) -> bool:
    by_level = r.volume(_hard(one, r, "level_max_m", r.levels_m[-1]), above=True)
    most = np.minimum(
        np.minimum(_hard(one, r, "volume_max_m3", math.inf), by_level), r.volumes_m3[-1]
    )
    spill, overflow = (
        np.cumsum(SECONDS_PER_HOUR * one.values(name, r.name) * one.hours)
        for name in ("spill_m3_per_s", "overflow_m3_per_s")
    )
    return bool(max(overflow[-1], (one.volume(r) + spill - most).max()) > _negligible(r))


def _runs_dry(one: Outcome, r: Reservoir) -> bool:
    by_level = r.volume(_hard(one, r, "level_min_m", r.levels_m[0]), above=False)
    least = np.maximum(np.maximum(_hard(one, r, "volume_min_m3", 0.0), by_level), r.volumes_m3[0])
    return bool((one.volume(r) <= least + _negligible(r)).any())
