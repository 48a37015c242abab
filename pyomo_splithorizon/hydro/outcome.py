"""A plant's solved schedules beside the data that they were made for."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import tolerances
from .horizon import Horizon
from .machines import Machine
from .model import M3_PER_HM3
from .plant import Plant
from .rounding import Floats
from .waters import Reservoir

Cases = Mapping[str, tuple[pd.Series, Mapping[str, Any]]]  # prices and other series, by scenario


@dataclass(frozen=True, eq=False)
class Outcome:
    """The schedule of a single solve, a scenario or a path. Arrays have a value for each period."""

    name: str
    probability: float
    horizon: Horizon
    report: Any

    @functools.cached_property
    def hours(self) -> Floats:
        """The length of each period."""
        return np.array(self.horizon.hours)

    @property
    def prices(self) -> Floats:
        """The price of a sale."""
        return self.horizon.prices.to_numpy()

    def values(self, variable: str, *index: str) -> Floats:
        """Return a variable of the model, with 0 wherever the model has none."""
        schedule, column = self.report.schedule, f"{variable}[{','.join([*index, '*'])}]"
        if column not in schedule:
            return np.zeros(len(self.hours))
        return np.nan_to_num(schedule[column].to_numpy())

    def given(self, part: Any, key: str) -> Floats:
        """Return the mean of a part's key, or 0 where it has none."""
        return self.horizon.mean(getattr(part, key), key)

    def volume(self, r: Reservoir) -> Floats:
        """Return a reservoir's m3 at the end of each period."""
        return M3_PER_HM3 * self.values("volume_hm3", r.name)

    def local_inflow(self, r: Reservoir) -> Floats:
        """Return the m3/s that reach a reservoir from outside the plant."""
        return self.horizon.mean(r.inflow, "inflow")

    def flow(self, machine: Machine) -> Floats:
        """Return the m3/s of a turbine or pump."""
        kind = "pump" if machine.pumps else "turbine"
        return self.values(f"{kind}_m3_per_s", machine.unit.name)

    def power(self, machine: Machine) -> Floats:
        """Return the MW that a turbine makes or a pump takes."""
        net = self.values("power_mw", machine.unit.name)
        if len(machine.unit.ways) == 1:
            return -net if machine.pumps else net
        return np.maximum(-net if machine.pumps else net, 0.0)

    def runs(self, machine: Machine) -> Any:
        """Return whether a turbine or pump is on."""
        unit = machine.unit
        if any(map(unit.has_least, unit.ways)):
            return self.values("on", unit.name, machine.mode) > 0.5
        return self.flow(machine) > tolerances.IDLE_FLOW * machine.size

    def starts(self, machine: Machine) -> Any:
        """Return whether a turbine or pump starts."""
        runs = self.runs(machine)
        return runs & ~np.append(machine.was_on != 0, runs[:-1])


@dataclass(frozen=True, eq=False)
class Run:
    """A plant, the report on all of a command's work, and an outcome for each scenario.

    If `has_paths`, the outcomes are paths, whose stages each have the data of one scenario.
    """

    plant: Plant
    report: Any
    outcomes: list[Outcome]
    has_paths: bool = False

    @classmethod
    def of(cls, plant: Plant, cases: Cases, report: Any) -> Run:
        """Return the run of a report that has a schedule."""
        reports = getattr(report, "scenarios", None) or dict.fromkeys(cases, report)
        pairs = zip(reports.items(), getattr(report, "probabilities", [1.0]), strict=True)
        horizons = {name: Horizon(plant.steps, *case) for name, case in cases.items()}
        if reports.keys() <= cases.keys():
            outcomes = [Outcome(name, p, horizons[name], one) for (name, one), p in pairs]
            return cls(plant, report, outcomes)
        first, outcomes = next(iter(horizons.values())), []
        starts = first.prices.index.get_indexer(list(report.stages[1:])).tolist()
        for ((k, one), p), names in zip(pairs, report.paths, strict=True):
            later = list(zip(starts, map(horizons.__getitem__, names), strict=True))
            outcomes.append(Outcome(f"path {k + 1}", p, first.spliced(later, plant.columns), one))
        return cls(plant, report, outcomes, has_paths=True)

    @property
    def has_stages(self) -> bool:
        """Whether the report is one on a policy, which decides stage by stage."""
        return hasattr(self.report, "stages")

    @property
    def is_estimate(self) -> bool:
        """Whether the profit is the mean of a sample of paths."""
        return bool(getattr(self.report, "is_estimate", False))

    @property
    def noun(self) -> str:
        """What an outcome is called."""
        return "path" if self.has_paths else "scenario"

    @property
    def has_scenarios(self) -> bool:
        """Whether the report is one on scenarios."""
        return hasattr(self.report, "scenarios")

    @property
    def horizon(self) -> Horizon:
        """The periods, which all scenarios share."""
        return self.outcomes[0].horizon

    def mean(self, quantity: Callable[..., Any], *arguments: Any) -> Any:
        """Return the expectation of `quantity(outcome, *arguments)`."""
        return sum(one.probability * quantity(one, *arguments) for one in self.outcomes)

    def quantiles(
        self, levels: Sequence[float], quantity: Callable[..., Any], *arguments: Any
    ) -> Floats:
        """Return that quantity's quantile at each of `levels`, along the first axis."""
        values = [quantity(one, *arguments) for one in self.outcomes]
        weights = [one.probability for one in self.outcomes]
        return np.quantile(values, levels, axis=0, weights=weights, method="inverted_cdf")

    def total(self, quantity: Callable[..., Any], *arguments: Any) -> float:
        """Return the expectation of that quantity times the hours, over all periods."""
        return float(self.mean(quantity, *arguments) @ self.outcomes[0].hours)
