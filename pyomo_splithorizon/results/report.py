"""What a solve found, in the terms of the user's original model."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pyomo.opt import TerminationCondition

from .page import card, page
from .tables import Table
from .value_function import ValueFunction

if TYPE_CHECKING:
    import pandas as pd


def shown(value: float | None) -> str:
    if value is None or not math.isfinite(value):
        return "none"
    return f"{value:,.2f}" if abs(value) >= 100 else f"{value:.6g}"


@dataclass(frozen=True)
class ErrorBound:
    """The paper's Theorems 2 and 3: the optimum is within `value` of `split_objective`."""

    deltas: Mapping[Any, float] = field(default_factory=dict, repr=False)  # by relaxed period
    epsilon: float | None = None  # the first stage's distance from its global optimum
    reason: str | None = None  # why the theorems do not apply

    @property
    def applies(self) -> bool:
        return self.reason is None

    @property
    def value(self) -> float | None:
        if self.reason is not None or self.epsilon is None:
            return None
        return self.epsilon + math.fsum(self.deltas.values())

    def __str__(self) -> str:
        return f"not applicable: {self.reason}" if self.value is None else f"{self.value:,.2f}"


@dataclass(frozen=True)
class Iteration:
    """One pass of the loop: the split problem's objective by the cuts, and by the second stage."""

    estimate: float
    value: float  # infinite if the second stage was infeasible
    seconds: float


@dataclass(frozen=True, repr=False)
class Report:
    termination: TerminationCondition
    message: str
    maximize: bool
    objective: float | None = None  # of the checked schedule; None if there is none
    bound: float = math.nan  # proven for the global optimum; infinite if nothing is proven
    split_objective: float | None = None
    error_bound: ErrorBound = field(default_factory=lambda: ErrorBound(reason="nothing was solved"))
    history: Sequence[Iteration] = ()
    cuts: ValueFunction = field(default_factory=lambda: ValueFunction((), (), False, ""))
    conflict: Sequence[str] = ()  # constraints that make the model infeasible
    timings: Mapping[str, float] = field(default_factory=dict)
    _tables: Mapping[str, Table] = field(default_factory=dict)

    @property
    def gap(self) -> float:
        """The distance from the objective to the bound, as a share of the objective."""
        if self.objective is None:
            return math.inf
        return abs(self.objective - self.bound) / max(abs(self.objective), 1e-10)

    @property
    def iterations(self) -> int:
        return len(self.history)

    @functools.cached_property
    def water_values(self) -> pd.DataFrame:
        """How much the objective improves for one unit more of each state in each period."""
        return self._tables.get("water_values", Table()).frame()

    @functools.cached_property
    def schedule(self) -> pd.DataFrame:
        """The values of the variables that have a period."""
        return self._tables.get("schedule", Table()).frame()

    def _states(self) -> list[str]:
        return [name for name in self.water_values if name in self.schedule]

    def plot(self, panels: Mapping[str, Any] | None = None) -> Any:
        """A Plotly figure of the decisions, states and water values, or of tables by title."""
        import pandas as pd

        from .figures import over_time

        if panels is None:
            panels = {
                "Decisions": self.schedule.drop(columns=self._states()),
                "States": self.schedule[self._states()],
                "Water values": self.water_values,
            }
        return over_time({title: pd.DataFrame(table) for title, table in panels.items()})

    def plot_convergence(self) -> Any:
        """A Plotly figure of the loop's iterations, between the objective and the bound."""
        from .figures import convergence

        return convergence(
            *self._progress(), {"proven bound": self.bound, "objective": self.objective}
        )

    def _progress(self) -> tuple[str, dict[str, list[Any]]]:
        return "iteration", {
            "split problem, by the cuts": [step.estimate for step in self.history],
            "split problem, by stage two": [step.value for step in self.history],
        }

    def _figures(self, panels: Mapping[str, Any] | None) -> list[Any]:
        return [self.plot(panels), self.plot_convergence()]

    def to_html(
        self,
        title: str = "Schedule",
        *,
        panels: Mapping[str, Any] | None = None,
        objective_name: str | None = None,
        note: str = "",
    ) -> str:
        """One page with the summary and the plots, which opens without a network."""
        summary = self._summary()
        if objective_name is not None:
            del summary["objective"]
            summary = {objective_name: shown(self.objective)} | summary
        return page(title, card(summary, f"{self.message} {note}"), self._figures(panels))

    def _repr_html_(self) -> str:
        return card(self._summary(), f"{self.termination}: {self.message}")

    def _summary(self) -> dict[str, str]:
        gap = f"{self.gap:.3%}"
        if not self.gap < 10:  # a share of an objective near zero says nothing
            gap = shown(None if self.objective is None else abs(self.objective - self.bound))
        sense = "maximised" if self.maximize else "minimised"
        return {
            "objective": f"{shown(self.objective)} ({sense})",
            "proven gap": gap,
            "proven bound": shown(self.bound),
            "split objective": shown(self.split_objective),
            "iterations": str(self.iterations),
            "time": f"{self.timings.get('total', 0.0):.2f} s",
        }

    def __repr__(self) -> str:
        lines = (f"  {name:16} {text}" for name, text in self._summary().items())
        return "\n".join([f"{self.termination}: {self.message}", *lines])
