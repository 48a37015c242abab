"""What `explain` returns: the structure of a model as the solver sees it."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 12


@dataclass(frozen=True, repr=False)
class Explanation:
    """The structure of a model as the solver sees it. Print it for a summary.

    Attributes
    ----------
    time : str
        The time set's name in backquotes, or "period_of".
    periods : sequence
        The periods' labels, in order.
    exact_periods : int
        How many of them stay exact.
    states : sequence of str
        The families of variables that carry a quantity from one period to the next.
    handed_over : sequence of str
        The variables through which the exact periods affect the relaxed ones.
    warnings : sequence of str
        Missing or contradictory bounds, and poorly scaled constraints.
    terms, bounds : pandas.DataFrame
        The nonlinear terms by family, and each variable's bounds.
    stores : sequence of str
        The states that get store tables. Empty if the tables do not apply.
    priced : sequence of str
        The families of constraints, and of variables that two stores share, which the tables meet
        only through a price. The gap that the tables leave comes mostly from these.
    switches : sequence of str
        The families of binaries whose settings the tables carry beside the level.
    why_no_tables : str or None
        Why store tables do not apply, if they do not.
    """

    time: str
    periods: Sequence[Any]
    exact_periods: int
    states: Sequence[str] = ()
    handed_over: Sequence[str] = ()
    warnings: Sequence[str] = ()
    _terms: Sequence[tuple[Any, ...]] = field(default=())
    _bounds: Sequence[tuple[Any, ...]] = field(default=())
    _origins: Sequence[str] = field(default=())
    stores: Sequence[str] = ()
    priced: Sequence[str] = ()
    switches: Sequence[str] = ()
    why_no_tables: str | None = None

    @functools.cached_property
    def terms(self) -> pd.DataFrame:
        """The families of nonlinear terms, loosest first.

        `looseness` estimates the most that a family's envelopes can misstate the objective by.
        """
        import pandas as pd

        return pd.DataFrame(list(self._terms), columns=["term", "count", "looseness", "example"])

    @functools.cached_property
    def bounds(self) -> pd.DataFrame:
        """The bounds that the relaxation uses for each variable, and where they come from."""
        import pandas as pd

        names = ["variable", "lower", "upper", "lower_from", "upper_from"]
        return pd.DataFrame(list(self._bounds), columns=names).set_index("variable")

    def __repr__(self) -> str:
        exact = min(self.exact_periods, len(self.periods))
        tables: dict[str, Sequence[str]] = {
            "Store tables apply, to": self.stores,
            "Priced in the tables": self.priced,
            "Switches carried in the tables": self.switches,
        }
        if self.why_no_tables is not None:
            tables = {"Store tables do not apply, so the LP's bound does": [self.why_no_tables]}
        sections = {
            "States": self.states,
            **tables,
            "Handed from the exact periods to the relaxed ones": self.handed_over,
            "Nonlinear terms, loosest first (worst case in the objective, by envelopes alone)": [
                f"{term} ({count:,} times): {looseness:,.6g}"
                for term, count, looseness, _ in self._terms
            ],
            "Bounds of their variables": self._origins,
            "Warnings": self.warnings,
        }
        lines = [
            f"Periods: {len(self.periods):,} from {self.time}, {self.periods[0]} to "
            f"{self.periods[-1]}; the first {exact:,} are exact"
        ]
        for title, items in sections.items():
            lines.append(f"{title}:" + ("" if items else " none"))
            lines += [f"  {item}" for item in items[:_SHOWN]]
            lines += [f"  and {len(items) - _SHOWN:,} more"] * (len(items) > _SHOWN)
        return "\n".join(lines)
