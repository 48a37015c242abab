"""Water values of the two-stage problem, put together from those of each scenario's tail."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .. import tolerances
from ..benders.risk import Risk
from ..clock import Clock
from ..program.arrays import Floats, Ints
from ..program.program import Columns, Program, Rows
from ..results.report import Report
from ..results.value_function import Feature
from ..results.water_values import water_values
from ..solvers.lp.marginals import marginals
from .scenario import Recovered
from .shared_stage import SharedStage


@dataclass(frozen=True)
class Round:
    """Every scenario's schedule from one first stage, whose `point` is over the shared columns."""

    point: Floats
    found: Sequence[Recovered]

    @property
    def costs(self) -> Floats:
        """Shape (scenarios,). Infinite for a scenario without a schedule."""
        return np.array([one.cost for one in self.found])


def reports_with_water_values(
    stage: SharedStage, risk: Risk, best: Round, rounds: Sequence[Round]
) -> list[Report]:
    """Return the best round's reports, with water values that allow for the shared first stage.

    `rounds` are all that were tried. They supply each scenario's slopes on either side of a kink.
    """
    if any(one.slope is None for one in best.found):
        return [_with_values(one, _values(one), {}) for one in best.found]
    first, columns = stage.first, stage.columns[0]
    owners, sides, slopes = [], [], []
    for done in rounds:
        for k, (one, mine) in enumerate(zip(done.found, best.found, strict=True)):
            if one.slope is not None:
                slope = stage.slope_from(k, one.slope)
                miss = one.cost + slope @ (best.point - done.point) - mine.cost
                if abs(miss) <= tolerances.TIGHT_CUT * abs(mine.cost):
                    owners.append(k)
                    sides.append(one)
                    slopes.append(slope[columns])
    owner, point = np.array(owners), best.point[columns]
    weights = _weights(first, point, owner, np.array(slopes), risk.shares(best.costs), best.costs)
    expected = (weights * risk.probabilities[owner]) @ np.array(slopes)
    values = water_values(dataclasses.replace(first, cost=expected), point)
    shared = {stage.features[j]: x for j, x in zip(first.links.closing, values, strict=True)}
    mixed = [np.zeros_like(_values(one)) for one in best.found]
    for k, weight, side in zip(owners, weights, sides, strict=True):
        mixed[k] += weight * _values(side)
    return [_with_values(one, x, shared) for one, x in zip(best.found, mixed, strict=True)]


def _weights(
    first: Program, point: Floats, owner: Ints, slopes: Floats, shares: Floats, costs: Floats
) -> Floats:
    """For each scenario, the mix of its slopes at which the first stage is at rest.

    A best first stage often sits on a kink of some tail, and neither side's value is then right.
    """
    count, weights = len(shares), np.zeros(len(owner))
    if len(owner) > count:
        reach = np.abs(costs) + tolerances.NEGLIGIBLE
        matrix = sp.csr_array(np.hstack([-slopes, np.eye(count)[owner]]))
        cuts = Rows.new(matrix, -slopes @ point, np.inf)
        program = dataclasses.replace(first, cost=0 * first.cost).extended(
            Columns.new(count, lower=-reach, upper=reach), [cuts], shares
        )
        if (found := marginals(program, np.append(point, np.zeros(count)), Clock())) is not None:
            weights = np.maximum(found[0][len(first.rows) :], 0.0)
    weights += tolerances.NEGLIGIBLE  # equal, for a scenario that does not count
    return weights / np.bincount(owner, weights)[owner]


def _values(one: Recovered) -> Floats:
    table = one.report._tables.get("water_values")
    return np.array(() if table is None else table.values, dtype=float)


def _with_values(one: Recovered, values: Floats, shared: dict[Feature, float]) -> Report:
    if not len(values):
        return one.report
    values[list(one.shared)] = [shared.get(state, np.nan) for state in one.shared.values()]
    table = dataclasses.replace(one.report._tables["water_values"], values=values)
    return dataclasses.replace(one.report, _tables={**one.report._tables, "water_values": table})
