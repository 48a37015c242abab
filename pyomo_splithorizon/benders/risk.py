"""How the costs of several second stages become one number."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..program.arrays import Floats


@dataclass(frozen=True)
class Risk:
    """The measure `(1 - weight) * mean + weight * CVaR`. Call it on costs of shape (futures,).

    Attributes
    ----------
    probabilities
        Shape (futures,), one for each second stage.
    tail
        The share of the probability, from the costliest down, over which CVaR is the mean.
    """

    probabilities: Floats = field(default_factory=lambda: np.ones(1))
    weight: float = 0.0
    tail: float = 1.0

    def __len__(self) -> int:
        return len(self.probabilities)

    def shares(self, costs: Floats) -> Floats:
        """Return the weights, of shape (futures,), with which these costs enter the measure."""
        order = np.argsort(-costs, kind="stable")
        worst = np.zeros(len(self))
        worst[order] = np.diff(
            np.minimum(np.cumsum(self.probabilities[order]), self.tail), prepend=0
        )
        return (1 - self.weight) * self.probabilities + self.weight * worst / self.tail

    def __call__(self, costs: Floats) -> float:
        if np.isposinf(costs).any():
            return np.inf
        shares = self.shares(costs)
        return float(shares[shares > 0] @ costs[shares > 0])
