"""A plant: reservoirs and basins, and the units between them. docs/plants.md explains each key."""

from __future__ import annotations

import functools
import graphlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import tolerances
from ..errors import DataError
from ..options import suggestion
from .checks import Checks
from .fitting import Fit, fit

MW_PER_M4_PER_S = 9.81e-3  # of one m3/s falling one metre


@dataclass(frozen=True, kw_only=True)
class Basin:
    """Water whose level the plant does not change: a large lake, a river or the sea.

    Parameters
    ----------
    name
        What units and spillways call it.
    level_m
        Its level, above the same datum as all others.
    """

    name: str
    level_m: float

    def __post_init__(self) -> None:
        Checks(self).number("level_m")


@dataclass(frozen=True, kw_only=True)
class Reservoir:
    """A store of water whose level depends on its volume.

    Parameters
    ----------
    name
        What units and spillways call it.
    volumes_m3, levels_m
        The level-volume table, from the least volume allowed to the most.
    start_volume_m3
        The volume before the first period.
    level_curve
        "smooth" fits a polynomial to the table. "piecewise" interpolates it, with binaries.
    level_tolerance_m
        How closely a smooth curve must fit; by default 1% of the levels' range.
    inflow_m3_per_s, inflow_column
        A constant inflow, or the name of a series in the inflows. Give at most one.
    spill_to
        The reservoir or basin that takes its spill. Without one it cannot spill.
    spill_max_m3_per_s, spill_travel_time_h
        The largest spill, and the time that it takes to arrive.
    outflow_min_m3_per_s
        The least flow through its turbines and spillway together.
    end_volume_min_m3
        The least volume after the last period.
    end_value, end_value_eur_per_m3
        The value of water left at the end. "mean price" values its energy at the mean price. Give
        at most one.

    Raises
    ------
    DataError
        If a value is out of range or contradicts another.
    """

    name: str
    volumes_m3: Sequence[float]  # from the least to the most that it may hold
    levels_m: Sequence[float]  # at those volumes
    start_volume_m3: float
    level_curve: str = "smooth"
    level_tolerance_m: float | None = None
    inflow_m3_per_s: float | None = None
    inflow_column: str | None = None
    spill_to: str | None = None
    spill_max_m3_per_s: float | None = None
    spill_travel_time_h: float = 0.0
    outflow_min_m3_per_s: float | None = None
    end_volume_min_m3: float | None = None
    end_value: str | None = None
    end_value_eur_per_m3: float | None = None

    def __post_init__(self) -> None:
        check = Checks(self)
        check.table("volumes_m3", "levels_m")
        if sorted(self.levels_m) != list(self.levels_m):
            check.refuse("levels_m must not fall as the volume rises.")
        check.number("start_volume_m3", least=self.volumes_m3[0], most=self.volumes_m3[-1])
        check.number("end_volume_min_m3", least=0, most=self.volumes_m3[-1])
        check.number("inflow_m3_per_s", "end_value_eur_per_m3")
        check.number("spill_max_m3_per_s", "spill_travel_time_h", "outflow_min_m3_per_s", least=0)
        check.positive("level_tolerance_m")
        check.choice("level_curve", ("smooth", "piecewise"))
        check.at_most_one("inflow_m3_per_s", "inflow_column")
        check.at_most_one("end_value", "end_value_eur_per_m3")
        for key in filter(check.given, ("inflow_column", "spill_to")):
            check.text(key)
        if isinstance(self.end_value, int | float):
            check.refuse("end_value takes no number. Write end_value_eur_per_m3 instead.")
        if check.given("end_value"):
            check.choice("end_value", ("mean price",))
        if self.spill_to is None and (
            check.given("spill_max_m3_per_s") or self.spill_travel_time_h
        ):
            check.refuse("its spill has nowhere to go. Add spill_to.")
        if self.level_curve == "smooth" and self._smooth is None:
            check.refuse(
                "no smooth curve passes close enough to its levels_m. Raise level_tolerance_m, "
                'or set level_curve = "piecewise".'
            )

    @functools.cached_property
    def _smooth(self) -> Fit | None:
        span = self.levels_m[-1] - self.levels_m[0]
        tolerance = self.level_tolerance_m or tolerances.LEVEL_FIT * span
        return fit(self.volumes_m3, self.levels_m, tolerance, rising=True)

    def level(self, volume_m3: Any) -> Any:
        """Return the level in metres at a volume, on the curve that the model uses."""
        if self.level_curve == "piecewise" or self._smooth is None:
            return np.interp(volume_m3, self.volumes_m3, self.levels_m)
        return self._smooth(volume_m3)


@dataclass(frozen=True, kw_only=True)
class Unit:
    """A turbine, a pump or a reversible unit between two reservoirs or basins.

    Parameters
    ----------
    name, upper, lower
        Its own name, and those of the waters above and below it.
    kind
        "turbine", "pump" or "reversible".
    efficiency, efficiency_at_m3_per_s
        The one-way efficiency: a number, or a list with the flows at which it holds.
    pump_efficiency
        By default the same as `efficiency`.
    rated_power_mw
        Sets the largest flows to those that make or take this power at the starting head.
    flow_max_m3_per_s, pump_flow_max_m3_per_s
        The largest flows, in place of those from `rated_power_mw`.
    power_max_mw
        A cap on power, in both directions.
    head_loss_m
        The loss at the largest flow. It grows with the square of the flow.
    tailwater_rise_m
        The rise when all turbines between the same two waters run at their largest flow.
    travel_time_h
        The time that turbine water takes to reach `lower`.
    flow_before_m3_per_s
        The turbine's flow before the first period.
    ramp_m3_per_s_per_h
        The fastest change of flow.
    minimum_load, pump_minimum_load
        Shares of the largest flow. Either makes the unit on/off.
    start_cost_eur
        The cost of each start. It needs the minimum loads.

    Raises
    ------
    DataError
        If a value is out of range or contradicts another.
    """

    name: str
    upper: str
    lower: str
    kind: str = "turbine"
    efficiency: float | Sequence[float] = 0.9
    efficiency_at_m3_per_s: Sequence[float] | None = None
    pump_efficiency: float | None = None
    rated_power_mw: float | None = None
    flow_max_m3_per_s: float | None = None
    pump_flow_max_m3_per_s: float | None = None
    power_max_mw: float | None = None
    head_loss_m: float = 0.0
    tailwater_rise_m: float = 0.0
    travel_time_h: float = 0.0
    flow_before_m3_per_s: float | None = None
    ramp_m3_per_s_per_h: float | None = None
    minimum_load: float = 0.0
    pump_minimum_load: float = 0.0
    start_cost_eur: float = 0.0

    def __post_init__(self) -> None:
        check = Checks(self)
        check.text("upper")
        check.text("lower")
        check.choice("kind", ("turbine", "pump", "reversible"))
        if check.given("efficiency_at_m3_per_s") or isinstance(self.efficiency, list | tuple):
            check.table("efficiency_at_m3_per_s", "efficiency", 0, 1)
            if self._efficiency is None:
                check.refuse("no smooth curve fits its efficiency. Give fewer, smoother points.")
            if self.pumps and self.pump_efficiency is None:
                check.refuse("the efficiency curve is the turbine's. Add pump_efficiency.")
        else:
            check.number("efficiency", least=0.01, most=1)
        check.number("pump_efficiency", least=0.01, most=1)
        check.number("minimum_load", "pump_minimum_load", least=0, most=1)
        check.number("head_loss_m", "tailwater_rise_m", "travel_time_h", "start_cost_eur", least=0)
        check.number("flow_before_m3_per_s", "ramp_m3_per_s_per_h", least=0)
        check.positive(
            "rated_power_mw", "flow_max_m3_per_s", "pump_flow_max_m3_per_s", "power_max_mw"
        )
        for does, what, flow, others in (
            (
                self.generates,
                "generate",
                "flow_max_m3_per_s",
                ("minimum_load", "tailwater_rise_m", "travel_time_h", "flow_before_m3_per_s"),
            ),
            (
                self.pumps,
                "pump",
                "pump_flow_max_m3_per_s",
                ("pump_minimum_load", "pump_efficiency"),
            ),
        ):
            if does and not check.given(flow) and self.rated_power_mw is None:
                check.refuse(f"its size is missing. Add {flow} or rated_power_mw.")
            for key in (flow, *others):
                if not does and getattr(self, key):
                    check.refuse(f"a {self.kind} does not {what}. Remove {key}, or change kind.")
        idles = (
            self.generates and not self.minimum_load,
            self.pumps and not self.pump_minimum_load,
        )
        if self.start_cost_eur and any(idles):
            key = "minimum_load" if idles[0] else "pump_minimum_load"
            check.refuse(f"it could stay on at no flow and never pay start_cost_eur. Add {key}.")

    @property
    def generates(self) -> bool:
        """Whether the unit can run as a turbine."""
        return self.kind != "pump"

    @property
    def pumps(self) -> bool:
        """Whether the unit can run as a pump."""
        return self.kind != "turbine"

    @functools.cached_property
    def _efficiency(self) -> Fit | None:
        values: Any = self.efficiency
        if self.efficiency_at_m3_per_s is None:
            return Fit((values,), 1.0)
        return fit(self.efficiency_at_m3_per_s, values, tolerances.EFFICIENCY_FIT, rising=False)

    def efficiency_at(self, flow_m3_per_s: Any) -> Any:
        """Return the turbine's efficiency at a flow, on the curve that the model uses."""
        assert self._efficiency is not None
        return self._efficiency(flow_m3_per_s)


@dataclass(frozen=True, kw_only=True)
class Plant:
    """A watercourse: reservoirs and basins, and the units between them.

    Parameters
    ----------
    name
        The name of the model and of its report.
    reservoirs, basins, units
        Lists of its parts. At least one reservoir and one unit are needed.

    Raises
    ------
    DataError
        If a name is repeated or unknown, a unit has no head, or water would run in a circle.
    """

    name: str
    reservoirs: Sequence[Reservoir]
    basins: Sequence[Basin] = ()
    units: Sequence[Unit]

    def __post_init__(self) -> None:
        check = Checks(self)
        for key, kind in (("reservoirs", Reservoir), ("basins", Basin), ("units", Unit)):
            parts = getattr(self, key)
            if not isinstance(parts, list | tuple) or not all(isinstance(p, kind) for p in parts):
                check.refuse(f"{key} must be a list of {kind.__name__} objects.")
            if not parts and kind is not Basin:
                check.refuse(f"it has no {key}. Add at least one.")
            object.__setattr__(self, key, tuple(parts))
        waters = [water.name for water in self._waters]
        for names in (waters, [unit.name for unit in self.units]):
            for name in {name for name in names if names.count(name) > 1}:
                check.refuse(f"two of its parts are named {name!r}. Rename one.")
        order = graphlib.TopologicalSorter[str]()
        links = [(u, "upper", u.upper) for u in self.units] + [
            (u, "lower", u.lower) for u in self.units
        ]
        spills = [(r, "spill_to", r.spill_to) for r in self.reservoirs if r.spill_to]
        for part, key, name in (*links, *spills):
            if name not in waters:
                Checks(part).refuse(
                    f"{key} = {name!r} is no reservoir or basin. {suggestion(name, waters)}"
                )
        for unit in self.units:
            order.add(unit.lower, unit.upper)
            if self.start_head_m(unit) <= 0:
                Checks(unit).refuse(
                    f"{unit.upper!r} does not lie above {unit.lower!r}. Swap upper and lower, or "
                    "give all levels above one datum."
                )
        for reservoir, _, name in spills:
            order.add(name, reservoir.name)
        try:
            order.prepare()
        except graphlib.CycleError as error:
            raise DataError(
                f"Plant {self.name!r}: water would run in a circle through "
                f"{', '.join(error.args[1][1:])}. Correct a spill_to."
            ) from None

    @property
    def _waters(self) -> list[Reservoir | Basin]:
        return [*self.reservoirs, *self.basins]

    def start_head_m(self, unit: Unit) -> float:
        """Return a unit's gross head in metres, at the starting volumes."""
        levels = {
            w.name: w.level_m if isinstance(w, Basin) else float(w.level(w.start_volume_m3))
            for w in self._waters
        }
        return levels[unit.upper] - levels[unit.lower]
