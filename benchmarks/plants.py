"""The plants and prices that the benchmarks share."""

import dataclasses

import numpy as np
import pandas as pd

from pyomo_splithorizon import hydro


def prices(hours, path=None, column=None):
    """The first hours of a file. The shipped year is repeated as often as needed."""
    if path is not None:
        found = hydro.read_series(path, column)
        if len(found) < hours:
            raise SystemExit(f"{path} has {len(found)} periods, and {hours} are needed.")
        return pd.Series(found.to_numpy()[:hours])
    return pd.Series(np.resize(hydro.swiss_prices_2019().to_numpy(), hours))


def chain(count):
    """The paper's plant, or a longer chain like it with depths and drops that repeat."""
    if count <= 3:
        return hydro.load_plant({2: "two_reservoirs", 3: "three_reservoirs"}[count])
    depths, drops = (np.resize(some, count) for some in ([85, 100, 70], [200, 300, 150]))
    bottoms, names = np.cumsum(drops[::-1])[::-1], [f"r{k}" for k in range(count)]
    reservoirs = [
        hydro.Reservoir(
            name=name,
            volumes_m3=[0, 33e6],
            levels_m=[bottom, bottom + depth],
            start_volume_m3=16.5e6,
            end_value="mean price",
        )
        for name, bottom, depth in zip(names, bottoms, depths, strict=True)
    ]
    units = [
        hydro.Unit(name=upper, kind="reversible", upper=upper, lower=lower, rated_power_mw=100)
        for upper, lower in zip(names, [*names[1:], "basin"], strict=True)
    ]
    basins = [hydro.Basin(name="basin", level_m=0)]
    return hydro.Plant(
        name=f"{count} reservoirs", reservoirs=reservoirs, basins=basins, units=units
    )


def commitment():
    plant, switches = chain(2), {"minimum_load": 0.4, "pump_minimum_load": 1, "start_cost_eur": 500}
    return dataclasses.replace(
        plant, units=[dataclasses.replace(u, **switches) for u in plant.units]
    )


PLANTS = {
    "2 reservoirs": lambda: chain(2),
    "5 reservoirs": lambda: chain(5),
    "10 reservoirs": lambda: chain(10),
    "river cascade": lambda: hydro.load_plant("river_cascade"),
    "unit commitment": commitment,
}
