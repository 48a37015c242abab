"""Find the time set of a model whose user named none."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo

from .. import budgets
from ..errors import OptionError
from ..program.arrays import Matrix, row_max
from .periods import UNKNOWN, Periods, by_time_set


def infer_periods(model: Any, variables: dict[int, Any], incidence: Matrix) -> Periods:
    """Return the periods of the one ordered set along which constraints form a chain.

    Parameters
    ----------
    variables
        Pyomo variables by their number in the system.
    incidence : sparse array, shape (rows, variables)
        Non-zero where a row holds a variable.

    Raises
    ------
    OptionError
        If no set could be time, or several could.
    """
    found = [
        (candidate, by_time_set(model, candidate, variables, incidence.shape[1]))
        for candidate in _candidates(model)
    ]
    found = [(s, periods) for s, periods in found if (periods.period != UNKNOWN).any()]
    fitting = [(s, periods) for s, periods in found if _chained(periods, incidence)] or found
    kept: list[tuple[Any, Periods]] = []
    for candidate, periods in sorted(fitting, key=lambda pair: -len(pair[0])):
        if not any(_covers(longer, periods) for _, longer in kept):
            kept.append((candidate, periods))
    if len(kept) == 1:
        return kept[0][1]
    if not kept:
        raise OptionError(
            "No ordered set of two or more members indexes the variables, so the periods are "
            "unknown. Pass time=<the time set> or period_of=<function of a variable>."
        )
    names = ", ".join(f"`{s.name}` ({len(s)} members)" for s, _ in kept)
    raise OptionError(f"More than one set could be time: {names}. Pass time=<one of them>.")


def _candidates(model: Any) -> list[Any]:
    """Each distinct ordered set that indexes a variable or a block."""
    sets = {}
    for component in model.component_objects((pyo.Var, pyo.Block), active=True):
        if component.is_indexed() and not isinstance(component, pyo.VarList):
            for subset in component.index_set().subsets(expand_all_set_operators=False):
                if not _is_internal(subset):
                    sets[id(subset)] = subset
    distinct: dict[tuple[Any, ...], Any] = {}
    for subset in sets.values():
        if subset.isfinite() and subset.isordered() and len(subset) > 1:
            # Equal lists are one set, but two declared sets may mean different things.
            declared = subset.parent_block() is not None and subset.name in model.component_map()
            distinct.setdefault((id(subset) if declared else 0, *subset), subset)
    return list(distinct.values())


def _is_internal(subset: Any) -> bool:
    """Whether a set belongs to one of many small blocks, as a table's breakpoints do."""
    block = subset.parent_block()
    return block is not None and subset.isfinite() and len(block.parent_component()) > len(subset)


def _chained(periods: Periods, incidence: Matrix) -> bool:
    """Whether short rows join most neighbouring members."""
    period = periods.period[incidence.indices]
    last = row_max(incidence, period, UNKNOWN)
    first = -row_max(incidence, np.where(period == UNKNOWN, UNKNOWN, -period), UNKNOWN)
    reach = last - first
    joined = np.unique(last[(reach >= 1) & (reach <= max(1, len(periods.labels) // 4))])
    return 2 * len(joined) >= len(periods.labels) - 1


def _covers(longer: Periods, shorter: Periods) -> bool:
    """Whether a shorter set is the same periods again, or counts things within a period."""
    both = (longer.period != UNKNOWN) & (shorter.period != UNKNOWN)
    if not both.any():
        return False
    if 0 in (np.ptp(longer.period[both] - shorter.period[both]), np.ptp(longer.period[both])):
        return True
    return len(longer.labels) >= budgets.TIME_SET_LENGTH_RATIO * len(shorter.labels)
