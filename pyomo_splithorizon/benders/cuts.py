"""Benders cuts on the state that the first stage hands over."""

from __future__ import annotations

from dataclasses import dataclass

from ..program.arrays import Floats


@dataclass(frozen=True)
class Cut:
    """`cost-to-go >= value(state)`, or, for a feasibility cut, `0 >= value(state)`."""

    intercept: float
    slope: Floats
    trial: Floats  # the state at which it was made
    feasibility: bool = False

    def value(self, state: Floats) -> float:
        return float(self.intercept + self.slope @ state)
