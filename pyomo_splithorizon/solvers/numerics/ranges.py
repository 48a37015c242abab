"""Notice scaled problems with numbers that a solver would refuse or silently change."""

from __future__ import annotations

import numpy as np

from ... import tolerances
from ...program.arrays import entry_rows
from ...program.linear import LinearProgram
from ..protocols import Solution, Status


def declined(lp: LinearProgram) -> Solution | None:
    """Return a failure if a limit that must be reached would be read as infinite, else None."""
    least = max(lp.row_lower.max(initial=0.0), lp.lower.max(initial=0.0))
    most = min(lp.row_upper.min(initial=0.0), lp.upper.min(initial=0.0))
    if (size := max(least, -most)) < tolerances.INFINITE_BOUND:
        return None
    message = f"a constraint's limit is {size:.0e} times its terms, which solvers read as infinite"
    return Solution(Status.FAILED, message=message)


def loses_coefficients(lp: LinearProgram) -> bool:
    """Return whether the coefficients that a solver may drop can move a row noticeably."""
    size = np.abs(lp.matrix.data)
    tiny = (size > 0) & (size <= tolerances.DROPPED_COEFFICIENT)
    if not tiny.any():
        return False
    reach = np.maximum(np.abs(lp.lower), np.abs(lp.upper))[lp.matrix.indices[tiny]]
    moves = np.bincount(entry_rows(lp.matrix)[tiny], size[tiny] * reach)
    return bool(moves.max() > tolerances.SOLVER_FEASIBILITY)


def unless_altered(found: Solution, lp: LinearProgram) -> Solution:
    """Return `found`, or a failure if it says infeasible or unbounded of a changed problem.

    Points and duals need no such guard, since they are checked against the true arrays.
    """
    if found.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        return found
    limits = np.abs(np.concatenate([lp.row_lower, lp.row_upper, lp.lower, lp.upper]))
    huge = limits[np.isfinite(limits)] >= tolerances.INFINITE_BOUND
    if found.status is Status.UNBOUNDED and huge.any():
        reason = "a bound is so large that solvers read it as infinite"
    elif loses_coefficients(lp):
        reason = "a coefficient is so small beside the others that solvers read it as zero"
    else:
        return found
    return Solution(Status.FAILED, message=f"it seems {found.status.value}, but {reason}")
