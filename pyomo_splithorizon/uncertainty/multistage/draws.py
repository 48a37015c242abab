"""Which scenario each stage takes: the chances, the size of the tree, and samples of its paths."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import budgets
from ...errors import OptionError
from ...program.arrays import Floats, Ints
from ..arguments import risk_of


@dataclass(frozen=True)
class Draws:
    """The chances of each stage's scenario.

    Scenarios that are followed by the same chances are of one *kind*, and share their cuts.

    Attributes
    ----------
    first
        Shape (scenarios,), for the second stage.
    later, kinds
        For the stages after it: a row of chances for each kind, and each scenario's kind.
    """

    first: Floats
    later: Floats
    kinds: Ints

    @classmethod
    def of(cls, named: dict[Any, Any], first: Floats, transition: Any) -> Draws:
        """Return the draws for the argument `transition`, or raise OptionError."""
        if transition is None:
            return cls(first, first[None], np.zeros(len(first), dtype=int))
        if hasattr(transition, "to_dict") and set(transition.index) == set(named):
            transition = transition.to_dict("index")
        if isinstance(transition, Mapping):
            for name in transition.keys() ^ named.keys():
                raise OptionError(
                    f"transition and scenarios must have the same names; see {name!r}."
                )
            transition = [transition[name] for name in named]
        transition = transition.to_numpy() if hasattr(transition, "to_numpy") else transition
        rows = list(transition) if isinstance(transition, Iterable) else []
        if len(rows) != len(named) or any(row is None for row in rows):
            raise OptionError(
                f"transition must have a row for each of the {len(named)} scenarios, with the "
                "chances of the scenarios that follow it."
            )
        for k, name in enumerate(named):
            try:
                rows[k] = risk_of(named, rows[k], 0.0, 1.0).probabilities
            except OptionError as error:
                raise OptionError(f"In the row of transition for {name!r}: {error}") from None
        later, kinds = np.unique(rows, axis=0, return_inverse=True)
        return cls(first, later, kinds.ravel())

    def after(self, stage: int) -> Floats:
        """Return the chances of the next stage's scenarios, shape (kinds, scenarios)."""
        return self.later if stage else self.first[None]

    def kind(self, stage: int, scenario: int) -> int:
        """Return the row of `after` that follows a scenario in a stage."""
        return int(self.kinds[scenario]) if stage else 0

    def marginals(self, stages: int) -> Floats:
        """Return each stage's chances, shape (stages, scenarios). The first is scenario 0's."""
        found = [np.eye(len(self.first))[0], self.first]
        while len(found) < stages:
            found.append(found[-1] @ self.later[self.kinds])
        return np.array(found[:stages])

    def possible(self, stages: int) -> list[list[int]]:
        """Return the scenarios that each stage can take."""
        return [np.flatnonzero(counts).tolist() for counts in self._counts(stages)]

    def nodes(self, stages: int) -> Floats:
        """Return how many nodes the tree has in each stage."""
        return self._counts(stages).sum(axis=1)

    def _counts(self, stages: int) -> Floats:
        found = [np.eye(len(self.first))[0], 1.0 * (self.first > 0)]
        while len(found) < stages:
            found.append(np.minimum(found[-1] @ (self.later > 0)[self.kinds], 1e100))
        return np.array(found[:stages])


def set_sizes(paths: int, scenarios: int) -> list[int]:
    """Return the sizes of the independent sets in which so many paths are drawn."""
    count = min(int(np.clip(paths // scenarios, *budgets.PATH_SETS)), paths)
    return [len(part) for part in np.array_split(range(paths), count)]


def stratified(seed: Sequence[int], paths: int, stages: int) -> Floats:
    """Return numbers from 0 to 1, shape (paths, stages), that are spread evenly in each stage."""
    random = np.random.default_rng(seed)
    strata = random.permuted(np.tile(np.arange(paths)[:, None], stages), axis=0)
    return (strata + random.random(strata.shape)) / paths


def drawn(chances: Floats, numbers: Floats) -> Ints:
    """Return the scenario that each number from 0 to 1 draws."""
    possible = np.flatnonzero(chances > 0)
    return possible[np.searchsorted(np.cumsum(chances[possible])[:-1], numbers, "right")]
