"""What a solve over many stages found."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pyomo.opt import TerminationCondition as Condition

from ...results.report import Report, shown
from ...results.tables import Table
from ..report import ScenarioReport
from .extremes import Fate, overflows
from .judging import CONFIDENCE, path_cost
from .passes import Visit
from .staged_scenario import Outline, Step

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class MultistageReport(ScenarioReport):
    """A Report on a policy, whose `scenarios` are the paths that it was run on.

    `objective` is the policy's mean on the exact model, and `bound` holds for every policy without
    foresight. `schedule` and `water_values` are means over the paths.

    Attributes
    ----------
    policy : Policy or None
        None if the solve ended before it had one.
    confidence_interval : pair of float, or None
        If the paths were sampled, the 95% interval of `objective`. None if it is exact.
    stages : tuple
        The label of each stage's first period.
    paths : tuple of tuple
        For each of `scenarios`, the scenario of each stage after the first.
    chances : pandas.DataFrame
        By store, the probability that a path spills more than the store could have held, and that
        it ever runs dry.
    """

    policy: Any = None
    confidence_interval: tuple[float, float] | None = None
    stages: tuple[Any, ...] = ()
    paths: tuple[tuple[Any, ...], ...] = ()
    _chances: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def is_estimate(self) -> bool:
        """Whether `objective`, and so `gap`, comes from sampled paths."""
        return self.confidence_interval is not None

    @property
    def gap(self) -> float:
        """From the objective to the bound, as a share of it; 0 if an estimate is beyond that."""
        return 0.0 if self._is_beyond else super().gap

    @property
    def _is_beyond(self) -> bool:
        return self.objective is not None and (self.objective > self.bound) == self.maximize

    @functools.cached_property
    def chances(self) -> pd.DataFrame:
        """By store: the chance of `spill`, NaN if none is known, and of `running_dry`."""
        import pandas as pd

        index = pd.Index(list(self._chances), name="store")
        return pd.DataFrame(
            list(self._chances.values()), index, ["spill", "running_dry"], dtype=float
        )

    def _progress(self) -> tuple[str, dict[str, list[Any]]]:
        return "iteration", {
            "bound, by the cuts": [step.estimate for step in self.history],
            "the policy on that pass's paths": [step.value for step in self.history],
        }

    def _summary(self) -> dict[str, str]:
        lines = super()._summary()
        del lines["split objective"]
        if self.confidence_interval is not None:
            lower, upper = map(shown, self.confidence_interval)
            lines = {name.replace("proven gap", "estimated gap"): x for name, x in lines.items()}
            if self._is_beyond:
                lines["estimated gap"] = "none: by chance, the estimate is beyond the bound"
            lines[f"{CONFIDENCE:.0%} interval"] = (
                f"{lower} to {upper}, as the objective is an estimate"
                if math.isfinite(self.confidence_interval[0])
                else "unknown, from one path"
            )
        if "outcomes" in lines:
            lines["outcomes"] = lines["outcomes"].replace(" scenarios", " paths")
        return lines | {"stages": str(len(self.stages))}


class _Joined(Mapping[str, Table]):
    """A path's tables, which are put together from its stages' when they are read."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._steps = steps

    def __getitem__(self, name: str) -> Table:
        return Table.joined([step.tables[name] for step in self._steps])

    def __iter__(self) -> Iterator[str]:
        return iter(("schedule", "water_values"))

    def __len__(self) -> int:
        return 2


def where_unmet(visit: Visit, names: Sequence[Any], starts: Sequence[Any]) -> str:
    """Return a clause on a visit that has no schedule, or whose schedule fails its check."""
    s = len(visit.path()) - 1
    where = f"the stage from period {starts[s]}" + f" in scenario {names[visit.scenario]!r}" * (
        s > 0
    )
    if visit.step is not None:
        return f"{where} fails its check against the model, since {visit.step.fault}"
    return f"{where} has no schedule" + " from the state that it was handed" * (s > 0)


def of_paths(
    report: MultistageReport,
    leaves: Sequence[Visit],
    keys: Sequence[Any],
    names: Sequence[Any],
    starts: Sequence[Any],
    outline: Outline,
) -> MultistageReport:
    """Return a report with a Report for the path to each of `leaves`, under its key.

    `names` are the scenarios', and `starts` label the stages.
    """
    sign, reports, paths = -1.0 if report.maximize else 1.0, {}, []
    chances = {name: [0.0 if can else math.nan, 0.0] for name, can in outline.can_spill.items()}
    for key, leaf in zip(keys, leaves, strict=True):
        visits = leaf.path()
        steps = [visit.step for visit in visits if visit.step is not None and visit.is_met]
        condition, text, objective = Condition.feasible, "The path satisfies the model.", None
        if leaf.is_met:
            objective = sign * path_cost(leaf)
        else:
            condition, text = (
                Condition.noSolution,
                f"The path ends: {where_unmet(leaf, names, starts)}.",
            )
        reports[key] = Report(
            condition, text, report.maximize, objective, -sign * math.inf, _tables=_Joined(steps)
        )
        paths.append(tuple(names[visit.scenario] for visit in visits[1:]))
        for name, own in chances.items():
            fates = [step.fates.get(name, Fate()) for step in steps]
            own[0] += leaf.weight * overflows(fates)
            own[1] += leaf.weight * any(fate.is_dry for fate in fates)
    first, *others = (leaf.path()[0].step for leaf in leaves)
    return dataclasses.replace(
        report,
        first_stage=first.decided if first and all(other is first for other in others) else {},
        scenarios=reports,
        probabilities=tuple(float(leaf.weight) for leaf in leaves),
        stages=tuple(starts),
        paths=tuple(paths),
        _chances={name: (min(a, 1.0), min(b, 1.0)) for name, (a, b) in chances.items()},
    )
