"""Recovery by a few LPs over the whole horizon, where only the objective has products."""

from __future__ import annotations

from .. import budgets, tolerances
from ..clock import Clock
from ..program.arrays import Floats
from ..program.linear import first_order
from ..program.program import CURVE, VARIABLE, Program
from ..solvers.lp.scaled import ScaledLp


def suits(program: Program) -> bool:
    """Return whether the program is continuous, with linear rows and only products in its cost."""
    c = program.columns
    plain = (c.kind[program.rows.matrix.indices] == VARIABLE).all()
    hard = (c.integer & (c.lower < c.upper)) | (c.kind == CURVE)
    return bool(plain and len(program.layers) <= 1 and not hard.any())


def linear_steps(program: Program, start: Floats, clock: Clock) -> Floats | None:
    """Return a near-stationary point by Frank and Wolfe's method, from a nearly feasible start.

    Returns None if a few steps do not reach one. If time runs out, the last step is returned.
    """
    point = program.exact(start[: program.width])
    for step in range(budgets.LINEAR_STEPS):
        lp = first_order(program, point)
        found = ScaledLp(lp).solve(clock).point
        if found is None or clock.expired:
            return point if step and clock.expired else None
        target, cost = program.exact(found), program.objective(point)
        promised = cost - (lp.cost @ found + lp.constant)
        # Along the step the cost is a parabola. The first step is whole, to become feasible.
        bend = program.objective(target) - cost + promised
        share = promised / (2 * bend) if step and 0 < promised < 2 * bend else 1.0
        point = program.exact(point + share * (target - point))
        if step and promised <= tolerances.STATIONARY * abs(cost):
            return point
    return None
