"""What a closed-loop run returns, and what its callback is told."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.opt import TerminationCondition

from ..results.report import Report


@dataclass(frozen=True)
class Step:
    """What one step of a closed loop applied, and how its solve went."""

    number: int  # from 0
    period: Any  # the first that it applied
    periods: int  # how many it applied
    termination: TerminationCondition
    expected_objective: float  # for the whole horizon, as this step saw it
    iterations: int
    cuts: int
    repaired: bool  # whether relaxed flows had to change before they could be applied
    seconds: float


@dataclass(frozen=True)
class NextStep:
    """Passed to `before_step`. The model's variables hold all that has been applied."""

    model: Any
    number: int
    period: Any


@dataclass(frozen=True, repr=False)
class Simulation(Report):
    """A Report whose `objective` is the realised one: None unless the run reached the end."""

    steps: Sequence[Step] = ()

    @property
    def iterations(self) -> int:
        """The passes of the loop, summed over the steps."""
        return sum(step.iterations for step in self.steps)

    def _progress(self) -> tuple[str, dict[str, list[Any]]]:
        return "step", {"expected objective": [step.expected_objective for step in self.steps]}

    def _summary(self) -> dict[str, str]:
        lines = super()._summary()
        del lines["split objective"]
        return lines | {"iterations": f"{self.iterations}, in {len(self.steps)} steps"}
