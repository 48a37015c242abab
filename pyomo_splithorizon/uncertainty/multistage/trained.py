"""Where training stands, and the effort and the patience that a problem of its size gets."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import budgets
from ...benders.risk import Risk
from ...clock import Clock
from ...pipeline.outcome import Outcome
from ...pipeline.stages.effort import Effort
from ...program.arrays import Floats
from ...solvers.protocols import Status
from .agreement import DeadEnd
from .draws import Draws, stratified
from .judging import Judged
from .passes import Passes, Trial, Visit
from .staged_scenario import Outline, Survey

BY_TABLES = "store tables"


@dataclass(frozen=True)
class Trained:
    """A problem with its cuts so far.

    Attributes
    ----------
    survey, outlines
        What the first scenario, and what each, said of itself.
    passes
        With the cuts.
    aim
        The gap that each stage works for at first.
    bounds, gain
        The bound after each backward pass, and how much the last one raised the cuts.
    strictness
        1 at first. It divides the gaps that are aimed for, and multiplies the work.
    is_whole
        Whether the passes have come to run the whole tree.
    seconds
        That one visit of a forward pass has taken.
    dead_end, unmet
        The stage and the scenario that make the problem infeasible; a visit that was not met.
    """

    survey: Survey
    outlines: Sequence[Outline]
    draws: Draws
    risk: Risk
    passes: Passes
    aim: float
    bounds: tuple[float, ...] = ()
    gain: float = 0.0
    strictness: float = 1.0
    is_whole: bool = False
    seconds: float = 0.0
    dead_end: tuple[int, int] | None = None
    unmet: Visit | None = None

    @property
    def sign(self) -> float:
        """-1 if the models maximise, else 1."""
        return -1.0 if self.survey.opening.maximize else 1.0

    @property
    def starts(self) -> tuple[Any, ...]:
        """The label of each stage's first period."""
        return self.survey.opening.labels[:-1]

    @property
    def nodes(self) -> Floats:
        """How many the tree has in each stage."""
        return self.draws.nodes(len(self.starts))

    @property
    def is_linear(self) -> bool:
        """Whether every stage is an LP."""
        return all(outline.is_linear for outline in self.outlines)

    @property
    def share(self) -> float:
        """Of a single solve's work, what each stage gets; at most 1."""
        possible = enumerate(self.draws.possible(len(self.starts)))
        variables = sum(self.outlines[k].variables[s] for s, some in possible for k in some)
        return min(budgets.THOROUGH_STAGE_VARIABLES / max(variables, 1), 1.0)

    @property
    def step(self) -> str:
        """The name of what gives the bound."""
        cuts = (cut for kinds in self.passes.pools for pool in kinds for cut in pool.cuts)
        return BY_TABLES if any(cut.profiles for cut in cuts) else "cuts"

    @property
    def patience(self) -> int:
        """The passes over which progress is measured."""
        return budgets.TRAINING_PASSES[self.step != BY_TABLES]

    @property
    def effort(self) -> Effort:
        """That of the policy itself."""
        size = abs(self.bounds[0]) / len(self.starts) if self.bounds else None
        return Effort(self.share * self.strictness, self.aim / self.strictness, size)

    @property
    def cutting_effort(self) -> Effort:
        """The same, or less while the cuts of a whole tree rise by much more than it aims for."""
        rise = self.gain / abs(self.bounds[-1] or 1.0) if self.is_whole else 0.0
        gap = min(budgets.WORTHWHILE_SHARE * rise, budgets.LP_WORTHWHILE_GAP)
        return dataclasses.replace(self.effort, gap=max(self.effort.gap, gap))

    def working(self, effort: Effort | None = None) -> Passes:
        """Return the passes with an effort, by default the policy's."""
        return dataclasses.replace(self.passes, effort=effort or self.effort)

    def numbers(self, seed: Sequence[int]) -> Floats:
        """Return the numbers that draw the paths of one pass of training."""
        stages = len(self.starts)
        return stratified(seed, max(budgets.STAGES_PER_PASS // stages, 1), stages)

    def has_settled(self, first: int) -> bool:
        """Return whether the bound has all but stopped rising, in the passes from `first` on."""
        if len(self.bounds) <= first + self.patience or math.isinf(self.gain):
            return False
        rise = max(self.bounds) - max(self.bounds[: -self.patience])
        enough = budgets.TRAINING_RISE[self.share < 1 and self.step == BY_TABLES]
        return rise <= enough / self.strictness * abs(self.bounds[-1])

    def judging_seconds(self, paths: int) -> float:
        """Return how long it would take to run the policy on so many paths."""
        visits = float(np.minimum(self.nodes, paths).sum())
        return self.seconds * visits * (2 if self.risk.weight and self.nodes[-1] > paths else 1)


TrainedOutcome = Outcome[Trained, Judged]


def trained_in(outcome: TrainedOutcome) -> Trained:
    """Return where an open outcome's training stands."""
    assert outcome.relaxation is not None
    return outcome.relaxation


def changed(outcome: TrainedOutcome, **changes: Any) -> TrainedOutcome:
    """Return the outcome with the named fields of its `Trained` replaced."""
    return dataclasses.replace(
        outcome, relaxation=dataclasses.replace(trained_in(outcome), **changes)
    )


def with_judgement(outcome: TrainedOutcome, judged: Judged) -> TrainedOutcome:
    """Return the outcome with a policy if that is better. An estimate is replaced by any other."""
    incumbent = outcome.incumbent
    if incumbent.schedule is not None and incumbent.schedule.margin is not None:
        incumbent = dataclasses.replace(incumbent, schedule=None)
    return dataclasses.replace(outcome, incumbent=incumbent.with_schedule(judged, "policy"))


def with_dead_end(outcome: TrainedOutcome, end: DeadEnd) -> TrainedOutcome:
    """Return the outcome of a problem that is shown to have no policy."""
    return dataclasses.replace(changed(outcome, dead_end=end.args), verdict=Status.INFEASIBLE)


def with_cuts(
    outcome: TrainedOutcome,
    trials: Sequence[Sequence[Trial]],
    clock: Clock,
    effort: Effort | None = None,
) -> TrainedOutcome:
    """Return the outcome after a backward pass at some trials, with its bound and its gain."""
    trained = trained_in(outcome)
    passes, nodes = (
        trained.working(effort or trained.cutting_effort),
        budgets.CUT_NODES[trained.share < 1],
    )
    try:
        passes, root, gain = passes.backward(trials, trained.draws, trained.risk, nodes, clock)
    except DeadEnd as end:
        return with_dead_end(outcome, end)
    outcome = changed(outcome, passes=passes, bounds=(*trained.bounds, root.intercept), gain=gain)
    return outcome.with_bound(root.intercept, trained_in(outcome).step)
