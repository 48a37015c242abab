"""What a policy costs: exactly, over the whole tree, or as an estimate from sampled paths."""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ... import tolerances
from ...benders.risk import Risk
from .agreement import Pools
from .passes import Tree, Visit

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Judged:
    """A policy's cuts, and its checked paths.

    Attributes
    ----------
    leaves
        The last visit of each path. Their weights add up to 1.
    value, margin
        The policy's cost, and half the width of its confidence interval; None if it is exact.
    """

    pools: Pools
    leaves: tuple[Visit, ...]
    value: float
    margin: float | None = None

    @property
    def cost(self) -> float:
        """What the policy is trusted to cost at most, so that no gap is met by luck."""
        is_known = self.margin is not None and math.isfinite(self.margin)
        return self.value + (self.margin or 0.0) if is_known else self.value

    def refutes(self, bound: float) -> bool:
        """Return whether the exact cost is below a claimed lower bound by more than rounding."""
        size = max(sum(abs(cost_of(visit)) for visit in leaf.path()) for leaf in self.leaves[:1])
        return self.margin is None and bound > self.value + tolerances.COST_ROUNDING * size

    @classmethod
    def whole(cls, pools: Pools, tree: Tree, risk: Risk) -> Judged:
        """Return the judgement of a whole tree, all of whose visits are met."""
        return cls(pools, tuple(tree[-1]), nested_cost(tree, risk))

    @classmethod
    def sampled(cls, pools: Pools, sets: Sequence[Tree], tilted: Sequence[Tree]) -> Judged:
        """Return the judgement of independent sets of paths, by any `tilted` ones."""
        leaves, counted = _pooled(sets), _pooled(tilted or sets)
        value = mean_cost(counted)
        means = [mean_cost(tree[-1]) for tree in tilted or sets]
        if len(means) == 1:  # its paths are then taken for independent, which they beat
            means = [path_cost(leaf) for leaf in counted for _ in range(_paths(leaf))]
        margin = math.inf
        if (count := len(means)) > 1:
            spread = np.std(means, ddof=1) / math.sqrt(count)
            margin = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * spread)
        return cls(pools, tuple(leaves), value, margin)


def _paths(leaf: Visit) -> int:
    assert leaf.paths is not None
    return len(leaf.paths)


def _pooled(sets: Sequence[Tree]) -> list[Visit]:
    """Return the leaves of several samples, weighted as one."""
    leaves = [leaf for tree in sets for leaf in tree[-1]]
    total = sum(map(_paths, leaves))
    return [dataclasses.replace(leaf, weight=_paths(leaf) / total) for leaf in leaves]


def cost_of(visit: Visit) -> float:
    """Return the cost of one stage; infinite if it is not met."""
    return visit.step.cost if visit.step is not None and visit.is_met else math.inf


def path_cost(leaf: Visit) -> float:
    """Return the cost of all stages up to a visit."""
    return math.fsum(map(cost_of, leaf.path()))


def mean_cost(leaves: Sequence[Visit]) -> float:
    """Return the weighted cost of some paths."""
    return math.fsum(leaf.weight * path_cost(leaf) for leaf in leaves)


def nested_cost(tree: Tree, risk: Risk) -> float:
    """Return a whole tree's cost, with the risk measure applied to what follows each visit."""
    following = defaultdict[Visit | None, list[tuple[float, float]]](list)
    for visit in (visit for visits in reversed(tree) for visit in visits):
        cost = cost_of(visit)
        if visit in following:
            weights, costs = np.array(following.pop(visit)).T
            cost += dataclasses.replace(risk, probabilities=weights / weights.sum())(costs)
        following[visit.parent].append((visit.weight, cost))
    return following[None][0][1]


def dead_ends(tree: Tree) -> list[Visit]:
    """Return the visits that are not met."""
    return [visit for visits in tree for visit in visits if not visit.is_met]
