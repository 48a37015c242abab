"""Benders cuts on the state that the first stage hands over."""

from __future__ import annotations

from dataclasses import dataclass

from ..program.arrays import Floats


@dataclass(frozen=True)
class Cut:
    """A linear function of the state, below the cost-to-go.

    A feasibility cut is instead at most zero at every state from which the later periods can go on.

    Attributes
    ----------
    slope
        Shape (states,), in the objective's units for one unit of each state.
    trial
        Shape (states,). The state at which the cut was made; NaN if there was none.
    """

    intercept: float
    slope: Floats
    trial: Floats
    feasibility: bool = False

    def value(self, state: Floats) -> float:
        """Return the cut's value at a state of shape (states,)."""
        return float(self.intercept + self.slope @ state)
