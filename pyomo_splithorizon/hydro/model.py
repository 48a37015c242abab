"""A plant and its prices as an ordinary Pyomo model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from .. import tolerances
from ..errors import DataError
from .inputs import aligned, as_series, step_hours
from .plant import MW_PER_M4_PER_S, Plant, Reservoir, Unit

SECONDS_PER_HOUR = 3600
M3_PER_HM3 = 1e6  # in cubic metres the model would be too badly scaled for other solvers


def build_model(plant: Plant, prices: Any, inflows: Mapping[str, Any] | None = None) -> Any:
    """Build the Pyomo model that maximises a plant's profit at the given prices.

    Parameters
    ----------
    plant : Plant
    prices : pandas.Series or list
        EUR/MWh for each period. Timestamps set the length of a period, which is otherwise an hour.
    inflows : mapping or pandas.DataFrame, optional
        A series in m3/s for each `inflow_column` that the plant names.

    Returns
    -------
    pyomo.environ.ConcreteModel
        With the time set `T` and the objective `profit_eur`. docs/plants.md lists the rest.

    Raises
    ------
    DataError
        If prices or inflows are missing, uneven or not numbers, or the plant is inconsistent.
    """
    if not isinstance(plant, Plant):
        raise DataError(f"Expected a Plant, not {plant!r}. Read a file with load_plant first.")
    return _Builder(plant, as_series(prices, "The prices"), {} if inflows is None else inflows).m


class _Builder:
    """Flows hold through a period, volumes are those at its end, and heads those at its start."""

    def __init__(self, plant: Plant, prices: Any, inflows: Mapping[str, Any]) -> None:
        self.plant, self.hours = plant, step_hours(prices, "The prices")
        self.periods = list(prices.index)
        self.reservoirs = {reservoir.name: reservoir for reservoir in plant.reservoirs}
        self.units = {unit.name: unit for unit in plant.units}
        self._energy: dict[str, float] = {}
        self.m = m = pyo.ConcreteModel(plant.name)
        m.T = pyo.Set(initialize=self.periods)
        m.reservoirs = pyo.Set(initialize=list(self.reservoirs))
        m.all_units = pyo.Set(initialize=list(self.units))
        m.turbines = pyo.Set(initialize=[u.name for u in plant.units if u.generates])
        m.pumps = pyo.Set(initialize=[u.name for u in plant.units if u.pumps])
        m.spillways = pyo.Set(initialize=[r.name for r in plant.reservoirs if r.spill_to])
        m.price_eur_per_mwh = pyo.Param(m.T, initialize=prices.to_dict(), mutable=True)
        arriving = {
            (r.name, t): inflow
            for r in plant.reservoirs
            for t, inflow in zip(self.periods, _inflow(r, inflows, prices), strict=True)
        }
        m.inflow_m3_per_s = pyo.Param(m.reservoirs, m.T, initialize=arriving, mutable=True)
        self._add_variables()
        self._add_levels()
        self._add_water()
        self._add_power()
        self._add_ramps()
        start_costs = self._add_commitment()
        revenue = sum(m.price_eur_per_mwh[t] * m.power_mw[u, t] for u in m.all_units for t in m.T)
        left = sum(self._end_value(r, float(prices.mean())) for r in plant.reservoirs)
        m.profit_eur = pyo.Objective(
            expr=self.hours * revenue - start_costs + left, sense=pyo.maximize
        )

    def _pump_efficiency(self, unit: Unit) -> float:
        return unit.pump_efficiency or unit.efficiency_at(0.0)

    def _best_efficiency(self, unit: Unit) -> float:
        return max(map(unit.efficiency_at, unit.efficiency_at_m3_per_s or [0.0]))  # type: ignore[no-any-return]

    def _flow_max(self, unit: Unit, pumping: bool = False) -> float:
        """Return the largest flow: as given, or from the rated power and starting head."""
        if given := unit.pump_flow_max_m3_per_s if pumping else unit.flow_max_m3_per_s:
            return given
        ideal = (unit.rated_power_mw or 0) / (MW_PER_M4_PER_S * self.plant.start_head_m(unit))
        return (
            ideal * self._pump_efficiency(unit) if pumping else ideal / self._best_efficiency(unit)
        )

    def _add_variables(self) -> None:
        m = self.m
        m.volume_hm3 = pyo.Var(m.reservoirs, m.T)
        m.turbine_m3_per_s = pyo.Var(m.turbines, m.T)
        m.pump_m3_per_s = pyo.Var(m.pumps, m.T)
        m.spill_m3_per_s = pyo.Var(m.spillways, m.T)
        m.power_mw = pyo.Var(m.all_units, m.T)  # negative while pumping
        limits: list[tuple[Any, str, Any, Any]] = []
        for r in self.plant.reservoirs:
            limits += [
                (m.volume_hm3, r.name, r.volumes_m3[0] / M3_PER_HM3, r.volumes_m3[-1] / M3_PER_HM3)
            ]
            limits += [(m.spill_m3_per_s, r.name, 0, r.spill_max_m3_per_s)] * bool(r.spill_to)
        for u in self.plant.units:
            if u.generates:
                limits += [(m.turbine_m3_per_s, u.name, 0, self._flow_max(u))]
            if u.pumps:
                limits += [(m.pump_m3_per_s, u.name, 0, self._flow_max(u, pumping=True))]
            if u.power_max_mw:
                limits += [(m.power_mw, u.name, -u.power_max_mw, u.power_max_mw)]
        for variable, name, lower, upper in limits:
            for t in self.periods:
                variable[name, t].bounds = lower, upper
        for (name, _), volume in m.volume_hm3.items():  # a start for local solvers
            volume.set_value(self._opening(name, 0))

    def _opening(self, name: str, k: int) -> Any:
        return (
            self.m.volume_hm3[name, self.periods[k - 1]]
            if k
            else self.reservoirs[name].start_volume_m3 / M3_PER_HM3
        )

    def _add_levels(self) -> None:
        m, levels = self.m, {}
        tabled = [r for r in self.plant.reservoirs if r.level_curve == "piecewise"]
        if tabled:
            m.tabled = pyo.Set(initialize=[r.name for r in tabled])
            m.table_level_m = pyo.Var(m.tabled, m.T)
            points = {
                (r.name, t): [v / M3_PER_HM3 for v in r.volumes_m3] for r in tabled for t in m.T
            }
            m.level_table = pyo.Piecewise(
                m.tabled,
                m.T,
                m.table_level_m,
                m.volume_hm3,
                pw_pts=points,
                f_rule={key: list(self.reservoirs[key[0]].levels_m) for key in points},
                pw_constr_type="EQ",
                pw_repn="INC",
                warning_tol=-1.0,
            )
        for r in self.plant.reservoirs:
            for k, t in enumerate(self.periods):
                if k and r in tabled:
                    levels[r.name, t] = m.table_level_m[r.name, self.periods[k - 1]]
                else:
                    levels[r.name, t] = r.level(M3_PER_HM3 * self._opening(r.name, k))
        m.opening_level_m = pyo.Expression(m.reservoirs, m.T, initialize=levels)

    def _delayed(self, flow: Any, name: str, k: int, hours: float, before: float) -> Any:
        """Return the flow that arrives in period `k` after travelling for `hours`.

        A fraction of a period is shared between two. `before` is the flow before the first period.
        """
        lag = hours / self.hours
        whole = math.floor(lag + tolerances.NEGLIGIBLE)
        return sum(
            share * (flow[name, self.periods[k - back]] if k >= back else before)
            for back, share in ((whole, 1 - (lag - whole)), (whole + 1, lag - whole))
            if share > tolerances.NEGLIGIBLE
        )

    def _add_water(self) -> None:
        m, plant = self.m, self.plant
        m.water_balance = pyo.Constraint(m.reservoirs, m.T)
        m.minimum_outflow = pyo.Constraint(m.reservoirs, m.T)
        m.end_target = pyo.Constraint(m.reservoirs)
        for r in plant.reservoirs:
            below = [u for u in plant.units if u.upper == r.name]
            above = [u for u in plant.units if u.lower == r.name]
            spilling = [other for other in plant.reservoirs if other.spill_to == r.name]
            if r.outflow_min_m3_per_s and not (r.spill_to or any(u.generates for u in below)):
                raise DataError(
                    f"Reservoir {r.name!r} has a minimum outflow but no outlet. Add spill_to."
                )
            for k, t in enumerate(self.periods):
                out = sum(m.turbine_m3_per_s[u.name, t] for u in below if u.generates)
                out += m.spill_m3_per_s[r.name, t] if r.spill_to else 0
                if r.outflow_min_m3_per_s:
                    m.minimum_outflow[r.name, t] = out >= r.outflow_min_m3_per_s
                gain = m.inflow_m3_per_s[r.name, t] - out
                gain += sum(m.pump_m3_per_s[u.name, t] for u in below if u.pumps)
                for u in above:
                    if u.generates:
                        before = u.flow_before_m3_per_s or 0.0
                        gain += self._delayed(
                            m.turbine_m3_per_s, u.name, k, u.travel_time_h, before
                        )
                    if u.pumps:
                        gain -= m.pump_m3_per_s[u.name, t]
                for other in spilling:
                    gain += self._delayed(
                        m.spill_m3_per_s, other.name, k, other.spill_travel_time_h, 0.0
                    )
                closing = (
                    self._opening(r.name, k) + SECONDS_PER_HOUR * self.hours / M3_PER_HM3 * gain
                )
                m.water_balance[r.name, t] = m.volume_hm3[r.name, t] == closing
            if r.end_volume_min_m3 is not None:
                m.end_target[r.name] = (
                    m.volume_hm3[r.name, self.periods[-1]] >= r.end_volume_min_m3 / M3_PER_HM3
                )

    def _add_power(self) -> None:
        m, basins = self.m, {basin.name: basin.level_m for basin in self.plant.basins}
        m.conversion = pyo.Constraint(m.all_units, m.T)
        for u in self.plant.units:
            # Turbines between the same two waters share a tailrace.
            beside = [
                v
                for v in self.plant.units
                if v.generates and (v.upper, v.lower) == (u.upper, u.lower)
            ]
            rise = u.tailwater_rise_m and u.tailwater_rise_m / sum(map(self._flow_max, beside))
            full = self._flow_max(u, pumping=not u.generates)
            for t in self.periods:
                top, bottom = (
                    basins[name] if name in basins else m.opening_level_m[name, t]
                    for name in (u.upper, u.lower)
                )
                head, power = top - bottom, 0
                if u.generates:
                    flow, net = m.turbine_m3_per_s[u.name, t], head
                    if u.head_loss_m:
                        net = net - u.head_loss_m * (flow / full) ** 2
                    if rise:
                        net = net - rise * sum(m.turbine_m3_per_s[v.name, t] for v in beside)
                    power = MW_PER_M4_PER_S * u.efficiency_at(flow) * flow * net
                if u.pumps:
                    flow = m.pump_m3_per_s[u.name, t]
                    lift = head + u.head_loss_m * (flow / full) ** 2 if u.head_loss_m else head
                    power = power - MW_PER_M4_PER_S / self._pump_efficiency(u) * flow * lift
                m.conversion[u.name, t] = m.power_mw[u.name, t] == power

    def _modes(self, unit: Unit) -> list[tuple[str, Any, float, float | None]]:
        """Return (name, flows, minimum load, flow before the start) for each mode."""
        generating = (
            "generating",
            self.m.turbine_m3_per_s,
            unit.minimum_load,
            unit.flow_before_m3_per_s,
        )
        pumping = "pumping", self.m.pump_m3_per_s, unit.pump_minimum_load, None
        return [generating] * unit.generates + [pumping] * unit.pumps

    def _add_ramps(self) -> None:
        m = self.m
        m.ramps = pyo.ConstraintList()
        for u in self.plant.units:
            if u.ramp_m3_per_s_per_h is not None:
                most = u.ramp_m3_per_s_per_h * self.hours
                for _, flows, _, before in self._modes(u):
                    for t in self.periods:
                        if before is not None:
                            m.ramps.add((-most, flows[u.name, t] - before, most))
                        before = flows[u.name, t]

    def _add_commitment(self) -> Any:
        """Switch the units that have a minimum load, and return what their starts cost."""
        m = self.m
        switched = [u for u in self.plant.units if u.minimum_load or u.pump_minimum_load]
        if not switched:
            return 0
        m.modes = pyo.Set(
            initialize=[(u.name, mode[0]) for u in switched for mode in self._modes(u)]
        )
        m.started_units = pyo.Set(initialize=[u.name for u in switched if u.start_cost_eur])
        m.on = pyo.Var(m.modes, m.T, domain=pyo.Binary)
        m.starts = pyo.Var(m.started_units, m.T, bounds=(0, 1))
        m.commitment = pyo.ConstraintList()
        for u in switched:
            for mode, flows, least, before in self._modes(u):
                was_on: Any = int(bool(before))
                for t in self.periods:
                    flow, on = flows[u.name, t], m.on[u.name, mode, t]
                    m.commitment.add(flow == flow.ub * on if least == 1 else flow <= flow.ub * on)
                    if 0 < least < 1:
                        m.commitment.add(flow >= least * flow.ub * on)
                    if u.start_cost_eur:
                        m.commitment.add(m.starts[u.name, t] >= on - was_on)
                    if mode == "pumping" and u.generates:
                        m.commitment.add(on + m.on[u.name, "generating", t] <= 1)
                    was_on = on
        return sum(self.units[name].start_cost_eur * start for (name, _), start in m.starts.items())

    def _energy_mwh_per_m3(self, name: str) -> float:
        """Return the energy of water on its best way down, at the starting levels."""
        if name in self._energy:
            return self._energy[name]
        ways = [
            MW_PER_M4_PER_S
            / SECONDS_PER_HOUR
            * self._best_efficiency(u)
            * self.plant.start_head_m(u)
            + self._energy_mwh_per_m3(u.lower)
            for u in self.plant.units
            if u.generates and u.upper == name
        ]
        if name in self.reservoirs and (below := self.reservoirs[name].spill_to):
            ways.append(self._energy_mwh_per_m3(below))
        return self._energy.setdefault(name, max(ways, default=0.0))

    def _end_value(self, r: Reservoir, mean_price: float) -> Any:
        value = (
            mean_price * self._energy_mwh_per_m3(r.name) if r.end_value else r.end_value_eur_per_m3
        )
        return (
            value
            * M3_PER_HM3
            * (self.m.volume_hm3[r.name, self.periods[-1]] - self._opening(r.name, 0))
            if value
            else 0
        )


def _inflow(reservoir: Reservoir, inflows: Mapping[str, Any], prices: Any) -> list[float]:
    column = reservoir.inflow_column
    if column is None:
        return [reservoir.inflow_m3_per_s or 0.0] * len(prices)
    if column not in inflows:
        raise DataError(
            f"Reservoir {reservoir.name!r} takes its inflow from the column {column!r}. "
            "Give inflows that have it."
        )
    return aligned(inflows[column], prices, f"The inflows {column!r}")
