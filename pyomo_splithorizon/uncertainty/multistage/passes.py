"""The forward pass, which runs the policy along paths, and the backward pass, which makes cuts."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ... import tolerances
from ...benders.cut_pool import Boundary, CutPool, StageCut
from ...benders.risk import Risk
from ...clock import Clock
from ...pipeline.stages.effort import Effort
from ...program.arrays import Floats, Ints
from ..pools import Pool, call_all
from .agreement import DeadEnd, Pools
from .draws import Draws, drawn
from .staged_scenario import Step, Terms


@dataclass(frozen=True, eq=False)
class Visit:
    """A node of the tree: a stage in a scenario, after the visit `parent`.

    Attributes
    ----------
    weight
        Its probability or, in a sample, the share of the `paths` that pass through it.
    step
        The decision; None if the stage has no schedule from there.
    """

    parent: Visit | None
    scenario: int
    weight: float = 1.0
    paths: Ints | None = None
    step: Step | None = None

    @property
    def is_met(self) -> bool:
        """Whether the stage has a schedule, and it did not fail a check."""
        return self.step is not None and self.step.fault is None

    def path(self) -> list[Visit]:
        """Return the visits from the first stage up to this one."""
        visits = [self]
        while (parent := visits[-1].parent) is not None:
            visits.append(parent)
        return visits[::-1]


Tree = list[list[Visit]]  # by stage
Branch = Callable[[int, Visit], Iterator[Visit]]  # from a stage and its visit, to the next ones


@dataclass(frozen=True)
class Trial:
    """A state at which to make cuts, and the kinds for which they are wanted."""

    state: Floats
    kinds: frozenset[int]
    weight: float = 0.0


@dataclass(frozen=True)
class Passes:
    """Runs passes over the scenarios of a pool, with the given cuts and effort."""

    pool: Pool
    count: int
    terms: Terms
    pools: Pools
    effort: Effort

    def _ends(self, s: int, kind: int) -> tuple[Boundary, CutPool]:
        before = self.pools[s - 1][0].boundary if s else Boundary()
        return before, self.pools[s][kind] if s < len(self.pools) else CutPool.of_the_end()

    def forward(
        self,
        roots: list[Visit],
        branch: Branch,
        kind: Callable[[int, int], int],
        checks: bool,
        clock: Clock,
    ) -> Tree:
        """Decide stage after stage on the exact model. A path ends where it has no schedule.

        `kind` gives the cuts that follow a stage and a scenario. With `checks`, each decision is
        checked against the user's model, and kept whole.
        """
        tree, visits = Tree(), roots
        for s in range(len(self.pools) + 1):
            states: list[list[Floats]] = [[] for _ in range(self.count)]
            for visit in visits:
                before = visit.parent and visit.parent.step
                states[visit.scenario].append(before.state if before else np.zeros(0))
            asked = [
                (self.terms, s, *self._ends(s, kind(s, k)), own, self.effort, checks)
                if own
                else None
                for k, own in enumerate(states)
            ]
            steps = [iter(own or ()) for own in call_all(self.pool, "decide", asked, clock)]
            tree.append([dataclasses.replace(v, step=next(steps[v.scenario])) for v in visits])
            if s < len(self.pools):
                visits = [new for visit in tree[-1] if visit.is_met for new in branch(s, visit)]
        return tree

    def run(
        self, draws: Draws, numbers: Floats | None, tilted: bool, checks: bool, clock: Clock
    ) -> Tree:
        """Go forward along the paths that `numbers` draw, shape (paths, stages), or along all.

        With `tilted`, scenarios are drawn by the weights that the risk measure gave them in the
        cut that is highest at each state.
        """

        def branch(s: int, visit: Visit) -> Iterator[Visit]:
            assert visit.step is not None
            chances = draws.after(s)[kind := draws.kind(s, visit.scenario)]
            if numbers is None:
                for k in np.flatnonzero(chances).tolist():
                    yield Visit(visit, k, visit.weight * chances[k])
                return
            assert visit.paths is not None
            if tilted:
                chances = self.pools[s][kind].highest(visit.step.state).shares
            taken = drawn(chances, numbers[visit.paths, s])
            for k in np.unique(taken).tolist():
                paths = visit.paths[taken == k]
                yield Visit(visit, k, len(paths) / len(numbers), paths)

        root = Visit(None, 0, paths=None if numbers is None else np.arange(len(numbers)))
        return self.forward([root], branch, draws.kind, checks, clock)

    def backward(
        self, trials: Sequence[Sequence[Trial]], draws: Draws, risk: Risk, nodes: int, clock: Clock
    ) -> tuple[Passes, StageCut, float]:
        """Add cuts at the trials after each stage, from the last to the first.

        Returns
        -------
        passes
            With the new cuts, whose profiles have at most so many `nodes`.
        root
            The first stage's own cut. Its intercept is a bound on the whole problem.
        gain
            How much the cuts have risen at the trials; infinite if one of those is now excluded.

        Raises
        ------
        DeadEnd
            If a stage cannot be met from any state.
        """
        passes, gain = self, 0.0
        for s in reversed(range(len(self.pools))):
            chances, kinds = draws.after(s), list(self.pools[s])
            asked = [np.flatnonzero(chances[list(t.kinds)].any(axis=0)).tolist() for t in trials[s]]
            found = passes._cuts(s + 1, [t.state for t in trials[s]], asked, draws, clock)
            for trial, cuts in zip(trials[s], found, strict=True):
                for kind, row in enumerate(chances):
                    if cuts.keys() >= set(following := np.flatnonzero(row).tolist()):
                        own = dataclasses.replace(risk, probabilities=row[following])
                        new = _with_cuts(kinds[kind], trial, following, cuts, own, len(row), nodes)
                        if kind in trial.kinds:
                            gain += _rise(kinds[kind], new, trial)
                        kinds[kind] = new
            pools = (*passes.pools[:s], tuple(kinds), *passes.pools[s + 1 :])
            passes = dataclasses.replace(passes, pools=pools)
        return passes, passes._cuts(0, [np.zeros(0)], [[0]], draws, clock)[0][0][0], gain

    def _cuts(
        self, s: int, states: list[Floats], scenarios: list[list[int]], draws: Draws, clock: Clock
    ) -> list[dict[int, list[StageCut]]]:
        """Return for each state the cuts of a stage in some scenarios, by their numbers."""
        asked = []
        for k in range(self.count):
            own = [state for state, some in zip(states, scenarios, strict=True) if k in some]
            ends = self._ends(s, draws.kind(s, k))
            asked.append((self.terms, s, *ends, own, self.effort) if own else None)
        found = call_all(self.pool, "cuts", asked, clock)
        for k, cuts in enumerate(found):
            if cuts == []:
                raise DeadEnd(s, k)
        each = [iter(cuts or ()) for cuts in found]
        return [{k: next(each[k]) for k in some} for some in scenarios]


def _with_cuts(
    pool: CutPool,
    trial: Trial,
    following: list[int],
    found: dict[int, list[StageCut]],
    risk: Risk,
    count: int,
    nodes: int,
) -> CutPool:
    """Return the pool with the risk measure of the following scenarios' cuts, and their walls."""
    cuts, state = [found[k][0] for k in following], trial.state
    shares = risk.shares(np.array([cut.value(state) for cut in cuts]))
    cut = StageCut.mixed(cuts, shares)
    cut = dataclasses.replace(cut, shares=np.bincount(following, shares, count))
    value = cut.value(state)
    if (
        cut.profiles
        or not cut.is_proven
        or value > pool.value(state) + tolerances.NEGLIGIBLE * abs(value)
    ):
        pool = pool.with_cut(cut, nodes)
    walls = [wall for k in following for wall in found[k][1:]]
    # Limits on one variable replace each other. Of the other walls, the deepest is enough for now.
    for wall in sorted(walls, key=lambda wall: -wall.value(state)):
        if np.isnan(wall.trial).any() or wall.value(state) > pool.breach(state):
            pool = pool.with_wall(wall)
    return pool


def _rise(old: CutPool, new: CutPool, trial: Trial) -> float:
    state = trial.state
    if not old.cuts or new.breach(state) > max(old.breach(state), -tolerances.CUT_MARGIN / 2):
        return math.inf
    return trial.weight * max(new.value(state) - old.value(state), 0.0)


def trials_of(tree: Sequence[Sequence[Visit]], pools: Pools, draws: Draws) -> list[list[Trial]]:
    """Return the distinct states that some visits hand on, for each stage but the last."""
    trials = []
    for s, (kinds, visits) in enumerate(zip(pools, tree, strict=False)):
        units, distinct = kinds[0].boundary.units, dict[bytes, Trial]()
        for visit in visits:
            if visit.step is not None:
                state = visit.step.state
                key = (
                    np.round(state[: len(units)] / units / tolerances.SAME_STATE) + 0.0
                ).tobytes()
                old = distinct.get(key, Trial(state, frozenset()))
                own = old.kinds | {draws.kind(s, visit.scenario)}
                distinct[key] = Trial(old.state, own, old.weight + visit.weight)
        trials.append(list(distinct.values()))
    return trials


def first_trials(pools: Pools, draws: Draws) -> list[list[Trial]]:
    """Return a state in the middle of each boundary, for cuts before there is a policy."""
    trials = []
    for s, (kinds, possible) in enumerate(zip(pools, draws.possible(len(pools)), strict=True)):
        boundary, wanted = kinds[0].boundary, frozenset(draws.kind(s, k) for k in possible)
        lower, upper = boundary.reach
        for kind in wanted:
            lower, upper = np.clip(kinds[kind].limits, lower, upper)
        # The reach of a flow without a bound, such as a spill, is far beyond what is usual.
        upper = np.where(np.isinf(boundary.declared[1]), np.clip(0.0, lower, upper), upper)
        lower = np.where(np.isinf(lower), np.minimum(upper, 0.0), lower)
        middle = (lower + upper) / 2
        trials.append([Trial(boundary.state(np.where(boundary.integer, lower, middle)), wanted)])
    return trials
