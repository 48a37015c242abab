"""Why a plant has no schedule, in its own terms.

A linear program has the water balances and the hard limits, with generous factors from flow to
power and nothing on/off. Whatever it lacks, the plant lacks too.
"""

from __future__ import annotations

import graphlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import tolerances
from .horizon import Horizon
from .model.draft import SECONDS_PER_HOUR
from .outcome import Cases
from .plant import Plant
from .rounding import Floats
from .water_program import Limit, WaterProgram

_NAMED = 4  # reservoirs, and limits, in one message
_NOT_THE_BALANCE = (
    "The water balances and the limits on volumes and flows can all be met in a simpler model. So "
    "look at what that leaves out: least loads, powers and times of on/off units, power at the "
    "actual head for a load or reserve, and the exact overflow of weirs."
)


def why_infeasible(plant: Plant, cases: Cases, message: str, in_stages: bool = False) -> str:
    """Return why a plant is infeasible, or the solver's `message` with what could be ruled out.

    `in_stages`, paths mix the scenarios, so that feasible scenarios rule nothing out.
    """
    for name, case in cases.items():
        program = WaterProgram(plant, Horizon(plant.steps, *case))
        cause = _dry_or_full(program)
        if cause is None and not (cause := _beyond_the_plant(program)):
            return message
        if cause:
            return f"The plant is infeasible{f' in scenario {name!r}' * (len(cases) > 1)}. {cause}"
    if len(cases) > 1 and in_stages:
        return message
    if len(cases) > 1:
        return f"{message} {_NOT_THE_BALANCE} The scenarios must also share their first periods."
    return f"{message} {_NOT_THE_BALANCE}"


def _beyond_the_plant(program: WaterProgram) -> str:
    """Return the limits that could not be met even if water came and went for free."""
    costs = [(limit.slack, program.hours) for limit in program.limits if limit.slack is not None]
    solved = program.solve(costs, free=[*program.added.values(), *program.removed.values()])
    if solved is None:
        return ""
    point, duals = solved
    missed = []
    for limit in program.limits:
        short = np.zeros(1) if limit.slack is None else point[limit.slack] * limit.scale
        if (at := np.flatnonzero(short > tolerances.SHORTFALL * limit.scale)).size:
            missed.append((at[0], limit, short.max()))
    if not missed:
        return ""
    missed.sort(key=lambda one: one[0])
    sentences = [
        f"{limit.name} cannot be met, first at {_when(program.horizon, k)}: it is missed by "
        f"{_amount(most)} {limit.unit} or more at worst."
        for k, limit, most in missed[:_NAMED]
    ]
    others = _binding(program, duals, but=[limit for _, limit, _ in missed])
    return (
        f"No amount of water would help: {' '.join(sentences)}{others} "
        "Relax one of these limits, or give it a penalty."
    )


def _dry_or_full(program: WaterProgram) -> str | None:
    """Return the least water to add or remove, put as late and as far down as it can be.

    That is "" if none is needed, and None if no amount was found that would do.
    """
    plant, count = program.plant, len(program.hours)
    below: dict[str, set[str]] = {name: set() for name in plant.waters}
    for upper, lower in [(unit.upper, unit.lower) for unit in plant.units] + plant.bypasses:
        below[upper].add(lower)
    order, costs = list(graphlib.TopologicalSorter(below).static_order()), []
    for r in plant.reservoirs:
        nudge = (order.index(r.name) + np.linspace(0.9, 0, count)) / len(order)
        cost = 1 + tolerances.SHORTFALL_NUDGE * nudge
        costs += [(program.added[r.name], cost), (program.removed[r.name], cost)]
    if (solved := program.solve(costs)) is None:
        return None
    point, duals = solved
    found, remedy = [], "Check the inflows, relax one of these, or give it a penalty."
    for r in plant.reservoirs:
        for columns, is_dry in ((program.added, True), (program.removed, False)):
            amounts = point[columns[r.name]]
            if not (at := np.flatnonzero(amounts > tolerances.SHORTFALL)).size:
                continue
            m3 = _amount(SECONDS_PER_HOUR * amounts.sum())
            when = f"from {_when(program.horizon, at[0])}"
            when = f"by the end, {_when(program.horizon, count)}" if at[0] == count - 1 else when
            what = f"is short of {m3} m3" if is_dry else f"has {m3} m3 too much"
            found.append((at[0], f"Reservoir {r.name!r} {what} {when}."))
            if not (is_dry or r.spill_to):
                remedy = f"Reservoir {r.name!r} needs spill_to, or another outlet."
    if not found:
        return ""
    sentences = [text for _, text in sorted(found)[:_NAMED]]
    sentences += [f"So it is with {len(found) - _NAMED} more."] * (len(found) > _NAMED)
    return f"{' '.join(sentences)}{_binding(program, duals)} {remedy}"


def _binding(program: WaterProgram, duals: Floats, but: Sequence[Limit] = ()) -> str:
    """Return a sentence with the limits whose easing would lessen the shortfall."""
    names = []
    for limit in program.limits:
        binds = np.abs(duals[limit.rows]) > 3 * tolerances.SHORTFALL_NUDGE * min(
            program.hours.min(), 1
        )
        if binds.any() and limit not in but:
            ends = dict.fromkeys(map(_amount, np.sort(limit.values[binds] * limit.scale)[[0, -1]]))
            names.append(f"{limit.name} ({' to '.join(ends)} {limit.unit})")
    names = list(dict.fromkeys(names))
    names[2 * _NAMED :] = [f"{len(names) - 2 * _NAMED} more"] * (len(names) > 2 * _NAMED)
    return f" The limits in the way: {'; '.join(names)}." if names else ""


def _when(horizon: Horizon, k: int) -> str:
    """Return the start of period `k`, which may be one past the last."""
    labels: list[Any] = [*horizon.periods, horizon.end or horizon.periods[-1]]
    return f"{labels[k]:%Y-%m-%d %H:%M}" if horizon.end else f"period {labels[k]}"


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"
