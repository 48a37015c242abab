"""What a solve over scenarios found."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.report import Report, shown

if TYPE_CHECKING:
    import pandas as pd

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_FANS = 4


@dataclass(frozen=True, repr=False)
class ScenarioReport(Report):
    """A Report on all scenarios, whose `schedule` and `water_values` are expectations.

    Attributes
    ----------
    first_stage
        The shared decisions, by the variables' names.
    scenarios
        Each scenario's own Report, by its name or position.
    probabilities
        In the order of `scenarios`.
    """

    first_stage: Mapping[str, float] = field(default_factory=dict)
    scenarios: Mapping[Any, Report] = field(default_factory=dict)
    probabilities: Sequence[float] = ()

    def _expected(self, table: str) -> pd.DataFrame:
        import pandas as pd

        if self.objective is None:
            return pd.DataFrame()
        pairs = zip(self.probabilities, self.scenarios.values(), strict=True)
        return sum(p * getattr(report, table) for p, report in pairs)

    @functools.cached_property
    def water_values(self) -> pd.DataFrame:
        """The expected water values, by period and state."""
        return self._expected("water_values")

    @functools.cached_property
    def schedule(self) -> pd.DataFrame:
        """The expected values of the variables, by period."""
        return self._expected("schedule")

    @functools.cached_property
    def outcomes(self) -> pd.DataFrame:
        """Each scenario's probability and objective."""
        import pandas as pd

        objectives = [report.objective for report in self.scenarios.values()]
        columns = {"probability": self.probabilities[: len(objectives)], "objective": objectives}
        return pd.DataFrame(columns, pd.Index(list(self.scenarios), name="scenario"), dtype=float)

    def quantiles(self, name: str, levels: Sequence[float] = _QUANTILES) -> pd.DataFrame:
        """Return quantiles over the scenarios of the column `name` of `schedule`, by period."""
        import pandas as pd

        table = pd.concat([report.schedule[name] for report in self.scenarios.values()], axis=1)
        found = np.quantile(
            table, levels, axis=1, weights=self.probabilities, method="inverted_cdf"
        )
        return pd.DataFrame(found.T, table.index, [f"{level:.0%}" for level in levels])

    def plot_fan(self, names: Sequence[str] | None = None) -> Any:
        """Return a Plotly fan chart of some columns of `schedule`; by default, the first states."""
        from ..results.figures import fan

        names = self._states()[:_FANS] if names is None else names
        return fan({name: self.quantiles(name) for name in names})

    def _figures(self, panels: Mapping[str, Any] | None) -> list[Any]:
        schedule, *others = super()._figures(panels)
        return [schedule, self.plot_fan(), *others]

    def _summary(self) -> dict[str, str]:
        lines, found = super()._summary(), [r.objective for r in self.scenarios.values()]
        known = [objective for objective in found if objective is not None]
        if known:
            lines["outcomes"] = (
                f"{shown(min(known))} to {shown(max(known))}, in {len(known)} scenarios"
            )
        return lines
