"""What a solve found, in the terms of the user's original model."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pyomo.opt import TerminationCondition

from .. import tolerances
from ..errors import SplitHorizonError
from .level_tables import ByLevel, NoTables
from .page import card, page
from .tables import Table
from .value_function import ValueFunction

if TYPE_CHECKING:
    import pandas as pd

_HEAT_MAPS = 4  # on a page, unless the caller chooses


def shown(value: float | None) -> str:
    """Format a number for a summary, or return "none" if it is missing or infinite."""
    if value is None or not math.isfinite(value):
        return "none"
    return f"{value:,.2f}" if abs(value) >= 100 else f"{value:.6g}"


@dataclass(frozen=True)
class ErrorBound:
    """The paper's a priori bound: the optimum is within `value` of the split problem's objective.

    It follows from Theorems 2 and 3. `Report.bound` is usually much tighter.

    Attributes
    ----------
    deltas : mapping
        By relaxed period, the most that relaxing it can change the objective.
    epsilon : float or None
        The first stage's proven distance from its global optimum.
    reason : str or None
        Why the theorems do not apply, if they do not.
    """

    deltas: Mapping[Any, float] = field(default_factory=dict, repr=False)
    epsilon: float | None = None
    reason: str | None = None

    @property
    def applies(self) -> bool:
        """Whether the model and the solve meet the theorems' assumptions."""
        return self.reason is None

    @property
    def value(self) -> float | None:
        """`epsilon` plus the sum of `deltas`, or None if the theorems do not apply."""
        if self.reason is not None or self.epsilon is None:
            return None
        return self.epsilon + math.fsum(self.deltas.values())

    def __str__(self) -> str:
        return f"not applicable: {self.reason}" if self.value is None else f"{self.value:,.2f}"


@dataclass(frozen=True)
class Iteration:
    """One pass of the Benders loop.

    Attributes
    ----------
    estimate : float
        The split problem's objective, with the cuts in place of the second stage.
    value : float
        The same with the second stage solved. Infinite if that was infeasible.
    seconds : float
        Since the solve began.
    """

    estimate: float
    value: float
    seconds: float


@dataclass(frozen=True, repr=False)
class Report:
    """What a solve found, in the names, units and sense of the user's model.

    Print it for a summary. The global optimum lies between `objective` and `bound`.

    Attributes
    ----------
    termination : pyomo.opt.TerminationCondition
        `optimal` if the loop converged, the schedule passed its check and any gap asked for is
        proven. It does not mean that `gap` is zero. With no finite bound it is `locallyOptimal`.
    message : str
        How the solve ended, in words.
    maximize : bool
        The objective's sense.
    objective : float or None
        Of the schedule, which was checked against the model. None if there is no schedule.
    bound : float
        No schedule can do better than this. Infinite if nothing is proven.
    gap : float
        The distance between the two, as a share of the objective. If that is zero up to rounding,
        as a share of the range of its least term.
    bound_from, schedule_from : str or None
        The steps that gave the bound and the schedule, such as "store tables" or "relaxation".
        None if there is no bound, or no schedule.
    split_objective : float or None
        Of the split problem, whose first periods are exact and the rest relaxed. By default the
        store tables stand in for the rest. It is the paper's LP with `store_tables=False` or
        `recover=False`, or if `nlp_solver` or `lp_solver` is named.
    error_bound : ErrorBound
        The paper's a priori bound on the error of `split_objective`. It needs that LP, and does not
        apply where the tables stood in for it.
    history : sequence of Iteration
        The passes of the Benders loop. `iterations` counts them.
    cuts : ValueFunction
        The value of the periods after the exact ones, as a function of the state before them. It
        is never too pessimistic, and is closest near the states that the loop tried.
    schedule, water_values : pandas.DataFrame
        A row for each period, and columns such as `level[upper,*]`.
    conflict : sequence of str
        For an infeasible model, the names of constraints that cannot hold together.
    timings : mapping
        Seconds by phase, and under "total".

    Examples
    --------
    >>> report = pyomo_splithorizon.solve(model)
    >>> report.objective, report.gap
    >>> report.water_values["level[*]"]
    >>> report.water_value_table("level[*]")
    >>> report.plot().show()
    """

    termination: TerminationCondition
    message: str
    maximize: bool
    objective: float | None = None
    bound: float = math.nan
    split_objective: float | None = None
    error_bound: ErrorBound = field(default_factory=lambda: ErrorBound(reason="nothing was solved"))
    history: Sequence[Iteration] = ()
    cuts: ValueFunction = field(default_factory=lambda: ValueFunction((), (), False, ""))
    conflict: Sequence[str] = ()
    timings: Mapping[str, float] = field(default_factory=dict)
    _tables: Mapping[str, Table] = field(default_factory=dict)
    bound_from: str | None = field(default=None, kw_only=True)
    schedule_from: str | None = field(default=None, kw_only=True)
    _size: float = field(default=0.0, kw_only=True)
    _by_level: ByLevel = field(default=NoTables(), kw_only=True)

    @property
    def gap(self) -> float:
        """The distance from the objective to the bound, as a share of the objective."""
        if self.objective is None:
            return math.inf
        size = max(abs(self.objective), self._size, tolerances.SMALLEST_OBJECTIVE)
        return abs(self.objective - self.bound) / size

    @property
    def iterations(self) -> int:
        """How many passes the Benders loop made."""
        return len(self.history)

    @functools.cached_property
    def water_values(self) -> pd.DataFrame:
        """How much the objective improves for one unit more of each state in each period.

        The first use solves one more linear program.
        """
        return self._tables.get("water_values", Table()).frame()

    def water_value_table(self, column: str) -> pd.DataFrame:
        """Return a store's water values at all its levels, and not only at the planned ones.

        The first use makes the store tables once more. Whatever ties the store to other stores or
        periods, such as a shared flow or a ramp, is held at a fixed price. On/off units enter the
        next period as planned, and are free from then on.

        Parameters
        ----------
        column : str
            A column of `water_values`, such as "level[upper,*]".

        Returns
        -------
        pandas.DataFrame
            The rows of `water_values`, and a column for each of 101 even levels in the state's own
            units. An entry is how much the objective improves for one unit more, as a mean over
            the levels nearest to that column. It is NaN where the level has no feasible future.

        Raises
        ------
        OptionError, ModelError
            If the column is unknown, or the solve had no store tables. The message says why.
        """
        return self._by_level.frame(column)

    @functools.cached_property
    def schedule(self) -> pd.DataFrame:
        """The values of the variables that have a period."""
        return self._tables.get("schedule", Table()).frame()

    def _states(self) -> list[str]:
        return [name for name in self.water_values if name in self.schedule]

    def plot(self, panels: Mapping[str, Any] | None = None) -> Any:
        """Return a Plotly figure of the decisions, states and water values over time.

        Parameters
        ----------
        panels : mapping, optional
            Tables or series by title, to draw instead of those three.
        """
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
        """Return a Plotly figure of the loop's iterations, with the objective and the bound."""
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
        heat_maps: Mapping[str, tuple[pd.DataFrame, pd.Series]] | None = None,
    ) -> str:
        """Return the text of an HTML page with the summary and the plots. It needs no network.

        Parameters
        ----------
        title : str
            The page's heading.
        panels : mapping, optional
            As for `plot`.
        objective_name : str, optional
            What to call the objective, such as "profit in EUR".
        note : str
            A sentence to show after the message, such as a credit for the data.
        heat_maps : mapping, optional
            By title, a table like `water_value_table`'s and the planned levels to draw on it. By
            default, those of the first four stores.
        """
        from .figures import by_level

        summary = self._summary()
        if objective_name is not None:
            del summary["objective"]
            summary = {objective_name: shown(self.objective)} | summary
        *figures, convergence = self._figures(panels)
        if heat_maps := self._heat_maps() if heat_maps is None else heat_maps:
            figures.append(by_level(heat_maps))
        return page(title, card(summary, f"{self.message} {note}"), [*figures, convergence])

    def _heat_maps(self) -> dict[str, tuple[pd.DataFrame, pd.Series]]:
        found = {}
        for name in [name for name in self._by_level.columns if name in self.schedule][:_HEAT_MAPS]:
            with contextlib.suppress(SplitHorizonError):
                table = self.water_value_table(name)
                found[f"Water values by level of {name}"] = table, self.schedule[name]
        return found

    def _repr_html_(self) -> str:
        return card(self._summary(), f"{self.termination}: {self.message}")

    def _summary(self) -> dict[str, str]:
        gap = f"{self.gap:.3%}"
        if not self.gap < 10:  # a share of an objective near zero says nothing
            gap = shown(None if self.objective is None else abs(self.objective - self.bound))
        sense = "maximised" if self.maximize else "minimised"
        steps = {"bound from": self.bound_from, "schedule from": self.schedule_from}
        return {
            "objective": f"{shown(self.objective)} ({sense})",
            "proven gap": gap,
            "proven bound": shown(self.bound),
            **{name: step for name, step in steps.items() if step},
            "split objective": shown(self.split_objective),
            "iterations": str(self.iterations),
            "time": f"{self.timings.get('total', 0.0):.2f} s",
        }

    def __repr__(self) -> str:
        lines = (f"  {name:16} {text}" for name, text in self._summary().items())
        return "\n".join([f"{self.termination}: {self.message}", *lines])
