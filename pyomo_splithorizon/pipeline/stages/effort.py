"""How hard to work on a stage."""

from __future__ import annotations

from dataclasses import dataclass

from ... import budgets


@dataclass(frozen=True)
class Effort:
    """The work that a stage gets, and the gap that is aimed for.

    Attributes
    ----------
    work
        Scales the budget of the search over the tables.
    gap, size
        The gap, as a share of a cost of this size; by default, of the stage's turnover.
    is_relaxed
        Whether the relaxation alone makes the cuts, and even the decisions.
    is_local
        Whether cuts are tangents at the best schedule instead. They prove nothing.
    """

    work: float = 1.0
    gap: float = budgets.TABLE_GAP
    size: float | None = None
    is_relaxed: bool = False
    is_local: bool = False

    @property
    def is_thorough(self) -> bool:
        """Whether local optima are exact and are not taken on trust, as in a small problem."""
        return self.work >= 1
