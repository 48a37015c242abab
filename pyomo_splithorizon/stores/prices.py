"""Choose the prices: first from a schedule's multipliers, then by steps along the violations."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .. import budgets, tolerances
from ..clock import Clock
from ..program.arrays import Floats, entry_rows, row_max
from ..program.linear import derivative
from ..program.program import PRODUCT
from ..solvers.lp.marginals import marginals
from .decompose import Decomposition
from .groups import CLOSING, OPENING, Groups
from .tables import Plan

_ON_A_BOUND = 1e-4  # of a variable's range


@dataclass(frozen=True)
class Multipliers:
    """What a schedule says about prices.

    Attributes
    ----------
    prices
        Of the priced rows. A variable at a bound leaves each copy a share of its reduced cost.
    duals
        Of the original program's rows.
    at, state_costs
        By slot: its value, and for a state how the groups' costs change with it.
    """

    prices: Floats
    duals: Floats
    at: Floats
    state_costs: Floats


def multipliers_at(
    found: Decomposition,
    schedule: Floats,
    clock: Clock,
    held: bool = True,
    duals: Floats | None = None,
) -> Multipliers | None:
    """Read prices off a point of the original program that is nearly a local optimum.

    Its integers are `held`, which leaves the rows that hold them without a price, or else relaxed.
    Without the `duals` of the original's rows, an LP is solved for them.
    """
    program, groups = found.prepared.program, found.groups
    point = program.exact(found.prepared.inward(schedule))
    integer = program.columns.integer
    absorbed = found.prepared.row_prices
    if duals is not None:
        duals = np.pad(duals[: len(absorbed)] - absorbed, (0, len(program.rows) - len(absorbed)))
    elif (solved := marginals(program, point, clock, None if held else integer)) is not None:
        duals = solved[0]
    else:
        return None
    links, torn, rows = program.links, groups.program, groups.priced
    if held:
        duals[groups.priced_rows[abs(program.rows.matrix[groups.priced_rows]) @ integer > 0]] = 0.0
    duals[found.prepared.pins] = found.prepared.pin_prices
    balances = program.rows.matrix[links.row]
    link = entry_rows(balances)
    water = duals[links.row] * np.bincount(
        link, balances.data * (balances.indices == links.closing[link])
    )
    prices = usable(
        found, np.pad(duals[groups.priced_rows], (0, len(rows) - len(groups.priced_rows)))
    )

    # A limit that a group keeps is like a bound: its worth is part of the reduced cost.
    kept = duals[groups.kept_rows] * (torn.rows.lower == torn.rows.upper)
    cost = torn.cost - prices @ rows.matrix - kept @ torn.rows.matrix
    cost += groups.move * np.append(water[groups.link], 0.0)[groups.group]
    cost[groups.states[0]] += groups.keep * water
    cost[groups.states[1]] -= water
    at = torn.exact(np.where(groups.column >= 0, point[groups.column], torn.columns.lower))
    lent = _lent_curvature(groups, cost, at)
    prices[len(prices) - len(lent) :] = lent
    cost -= lent @ rows.matrix[len(prices) - len(lent) :]
    gradient = cost @ derivative(torn, at)

    copies, c = groups.copies, torn.columns
    column = groups.column[copies]
    total = np.bincount(groups.column + 1, gradient)[column + 1]
    near = _ON_A_BOUND * (c.upper - c.lower)[copies]
    at_bound = np.where(total > 0, (at - c.lower)[copies], (c.upper - at)[copies]) <= near
    ties = len(groups.priced_rows) + np.arange(len(copies))
    prices[ties] = gradient[copies] - total * at_bound / (1 + np.bincount(column)[column])
    cost += (kept - duals[groups.kept_rows]) @ torn.rows.matrix
    seen = np.flatnonzero((groups.role == OPENING) | (groups.role == CLOSING))
    state = groups.states[
        (groups.role[seen] == CLOSING).astype(int), groups.link[groups.group[seen]]
    ]
    state_costs = np.bincount(state, (cost @ derivative(torn, at))[seen], torn.width)
    return Multipliers(prices, duals[: len(absorbed)] + absorbed, at, state_costs)


def _lent_curvature(groups: Groups, cost: Floats, at: Floats) -> Floats:
    """The price of each tied square that gives its copy a share of the flow's curvature at home.

    That is for a copy which multiplies a level, and would otherwise jump whenever the level moves.
    """
    torn, c = groups.program, groups.program.columns
    flows = c.left[groups.squares]
    if not len(flows):
        return np.zeros(0)
    homes, width = groups.home[groups.column[flows]], (c.upper - c.lower)[flows]
    moved = at.copy()
    moved[homes] += (step := _ON_A_BOUND * width + tolerances.TINY)
    bend = (cost @ derivative(torn, torn.exact(moved)) - cost @ derivative(torn, at))[homes] / step
    of_square = torn.curves.derivatives(c.curve[groups.squares], at[flows])[1]
    is_factor = np.isin(flows, np.append(c.left, c.right)[np.tile(c.kind == PRODUCT, 2)])
    return -budgets.LENT_CURVATURE * is_factor * np.maximum(np.nan_to_num(bend), 0.0) / of_square


def straightened(found: Decomposition, prices: Floats, at: Floats) -> Floats:
    """The prices with that of each square moved onto its flow, by a line near the slots `at`.

    A priced square flattens the cost of the store above, so that it cannot tell how best to run.
    For a flow at rest, the line is the chord to the usual load.
    """
    groups, c = found.groups, found.groups.program.columns
    flows, first = c.left[groups.squares], len(prices) - len(groups.squares)
    load = (at - c.lower)[flows] / ((c.upper - c.lower)[flows] + tolerances.TINY)
    runs = load > _ON_A_BOUND
    load[~runs] = load[runs].mean() / 2 if runs.any() else 0.5
    touching = c.lower[flows] + load * (c.upper - c.lower)[flows]
    slopes = groups.program.curves.derivatives(c.curve[groups.squares], touching)[0]
    moved = np.bincount(flows, prices[first:] * slopes, len(c))[groups.copies]
    straight = np.append(prices[:first], 0 * slopes)
    straight[len(groups.priced_rows) : first] += moved
    return straight


def usable(found: Decomposition, prices: Floats) -> Floats:
    """The prices, less any that lean on a limit which their row does not have."""
    rows = found.groups.priced
    return np.where(np.isfinite(np.where(prices > 0, rows.lower, rows.upper)), prices, 0.0)


def row_sizes(found: Decomposition) -> Floats:
    """For each priced row, the size of a usual violation.

    A flow without a bound of its own, such as a spill, is measured by the others of its balance.
    """
    groups, c = found.groups, found.groups.program.columns
    reach = c.upper - c.lower
    given = np.isfinite(found.prepared.declared[:, groups.column]).all(axis=0) | (c.left >= 0)
    flows = np.flatnonzero(groups.move)
    link, moved = groups.link[groups.group[flows]], np.abs(groups.move[flows]) * reach[flows]
    usual = np.zeros(len(groups.keep))
    np.maximum.at(usual, link, moved * given[flows])
    capped = (usual[link] > 0) & (moved > usual[link])
    reach[flows[capped]] *= usual[link[capped]] / moved[capped]
    matrix = groups.priced.matrix
    sizes = row_max(matrix, np.abs(matrix.data) * reach[matrix.indices], 0.0)
    sizes = np.where(
        np.diff(matrix.indptr) > 24, np.sqrt(sp.csr_array(matrix**2) @ reach**2), sizes
    )
    return np.where((sizes > 0) & np.isfinite(sizes), sizes, 1.0)


@dataclass(frozen=True)
class Climb:
    """Polyak's steps towards a target, each deflected by the one before.

    Attributes
    ----------
    direction
        Of the last step, in units of the rows' sizes.
    share
        Of the full step.
    """

    sizes: Floats
    direction: Floats
    share: float = 1.0

    @property
    def may_overshoot(self) -> bool:
        """Whether steps are so long that their failure says nothing about the prices."""
        return len(self.sizes) > 0 and self.share > budgets.SHORT_PRICE_STEP

    def shortened(self) -> Climb:
        """With shorter steps, for when they overshoot."""
        return dataclasses.replace(self, share=0.6 * self.share)

    def restarted(self) -> Climb:
        """Without the last direction."""
        return dataclasses.replace(self, direction=0 * self.direction)

    def untied(self, found: Decomposition, prices: Floats) -> Floats:
        """The prices with those of equations nudged, so that rounding decides no tie.

        Otherwise the search would take another path for each spelling and unit of a model.
        """
        rows, usual = found.groups.priced, np.abs(prices * self.sizes).max(initial=0.0)
        nudge = tolerances.PRICE_NUDGE * usual * (1.5 + np.cos(np.arange(len(prices))))
        return prices + nudge / self.sizes * (rows.lower == rows.upper)

    def step(self, found: Decomposition, plan: Plan, target: float) -> tuple[Floats, Climb]:
        """The next prices after `plan`, for a bound that should reach `target`."""
        rows, prices = found.groups.priced, plan.prices
        wanted = np.where(prices > 0, rows.lower, rows.upper)
        wanted = np.where(prices == 0, np.clip(plan.activity, rows.lower, rows.upper), wanted)
        direction = 0.7 * self.direction + (wanted - plan.activity) / self.sizes
        length = self.share * max(target - plan.bound, 0.0) / (direction @ direction or np.inf)
        moved = prices + length * direction / self.sizes
        # The price of a range has a kink at zero, which a step stops at.
        stopped = (rows.lower < rows.upper) & (moved * prices < 0)
        moved = usable(found, np.where(stopped, 0.0, moved))
        direction[moved == 0] = 0.0
        return moved, dataclasses.replace(self, direction=direction)
