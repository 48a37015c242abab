"""A card for each unit: its output, its starts, and where it runs on its hill chart."""

from __future__ import annotations

import itertools

import numpy as np

from ... import budgets
from ..charts import MW_PER_M4_PER_S
from ..machines import Machine
from ..model.power import power_of
from ..outcome import Outcome, Run
from ..rounding import Floats
from . import plots
from .markup import card, counted, number
from .plots import BLUE, GREEN, GREY, ORANGE, Json, Panel, area, array, line

_GRID = 40  # flows, and heads, at which a hill chart is drawn
_POINTS = 100_000  # periods of all outcomes; beyond that, a hill chart shows only some outcomes
_MARKED = 100  # starts; more marks would hide the output


def units(run: Run) -> str:
    """Return the cards."""
    cards = []
    for k, (name, group) in enumerate(itertools.groupby(run.plant.machines, lambda m: m.unit.name)):
        machines = list(group)
        facts = " ".join(_facts(run, machine) for machine in machines)
        parts = [_output(run, machines), *(_hill_chart(run, machine) for machine in machines)]
        body = "".join(f"<div>{part}</div>" for part in parts)
        cards.append(card(f"unit-{k}", name, facts, f'<div class="beside">{body}</div>'))
    return "".join(cards)


def _facts(run: Run, machine: Machine) -> str:
    if not (hours := run.total(Outcome.runs, machine)):
        return f"Does not {'pump' if machine.pumps else 'generate'}."
    verb, starts = "Pumps with" if machine.pumps else "Generates", run.mean(Outcome.starts, machine)
    return (
        f"{verb} {number(run.total(Outcome.power, machine))} MWh in {number(hours)} h, "
        f"with {counted(starts.sum(), 'start')}."
    )


def _output(run: Run, machines: list[Machine]) -> str:
    traces, name = [], machines[0].unit.name
    for machine in machines:
        sign, colour = (-1, ORANGE) if machine.pumps else (1, BLUE)
        traces.append(area(machine.mode, sign * run.mean(Outcome.power, machine), colour))
    for reserve in run.plant.reserves:
        if (held := run.mean(Outcome.values, "reserve_mw", reserve.name, name)).any():
            reach = run.mean(Outcome.power, machines[0]) + held * (
                1 if reserve.direction == "up" else -1
            )
            traces.append(line(f"with reserve {reserve.name}", reach, GREEN, "dot"))
    starts = np.flatnonzero(sum(run.outcomes[0].starts(machine) for machine in machines))
    if len(run.outcomes) == 1 and 0 < len(starts) <= _MARKED:
        at = {"x": plots.edges(run.horizon)[starts].tolist(), "y": [0] * len(starts)}
        marker = {"color": GREY, "symbol": "triangle-up", "size": 8}
        traces.append(
            at | {"name": "start", "mode": "markers", "marker": marker, "hoverinfo": "skip"}
        )
    return plots.over_time([Panel("Output, MW", 140, traces, {"rangemode": "tozero"})])


def operating_points(run: Run, machine: Machine) -> Floats:
    """Return the flows and the net heads, as two rows, of all periods in which a machine runs."""
    others = [m for m in run.plant.machines if m.unit is machine.unit and m is not machine]
    found = []
    for one in run.outcomes[:: 1 + len(run.outcomes) * len(run.horizon.hours) // _POINTS]:
        # The net power of a unit that runs both ways at once does not tell either head.
        alone = one.runs(machine) & (one.power(machine) > 0) & (sum(map(one.runs, others)) == 0)
        found.append([one.flow(machine)[alone], one.power(machine)[alone]])
    flows, power = np.hstack(found)
    heads = np.full(len(flows), machine.start_head_m)
    for _ in range(budgets.FIT_POWER_ROUNDS):  # power is nearly proportional to the head
        heads = np.clip(heads * power / power_of(machine, flows, heads), *machine.heads)
    return np.array([flows, heads])


def _hill_chart(run: Run, machine: Machine) -> str:
    """Return the points on contours of the efficiency or, if that is constant, of the power."""
    lowest, highest = max(machine.heads[0], machine.start_head_m / 10), machine.heads[1]
    pad, size = max(highest - lowest, highest / 50) / 20, machine.size
    flows = np.linspace(np.clip(machine.least, size / _GRID, 0.95 * size), size, _GRID)
    heads = np.linspace(lowest - pad, highest + pad, _GRID)
    q, h = np.meshgrid(flows, heads)
    power = power_of(machine, q, h)
    efficiency = 100 * (power / (MW_PER_M4_PER_S * q * h)) ** (-1 if machine.pumps else 1)
    varies = np.ptp(efficiency) > 0.05
    what = "efficiency, %" if varies else f"MW at {efficiency.mean():.3g}% efficiency"
    contours: Json = {
        "type": "contour",
        "x": array(flows),
        "y": array(heads),
        "z": array(efficiency if varies else power),
        "colorscale": [[0, "#ffffff"], [1, "#b5dcc6" if varies else "#d5dde5"]],
        "contours": {"showlabels": True, "labelfont": {"size": 10, "color": GREY}},
        "line": {"color": "#9aa7b1", "width": 0.6},
        "ncontours": 9,
        "showscale": False,
        "hoverinfo": "skip",
    }
    colour, way = (ORANGE, "Pump") if machine.pumps else (BLUE, "Turbine")
    dots = plots.dots(operating_points(run, machine), colour, "%{x:,.4~r} m³/s at %{y:,.2f} m")
    layout = {
        "height": 206,
        "margin": {"l": 54, "r": 8, "t": 30, "b": 36},
        "title": {"text": f"<b>{way}: {what}</b>", "font": {"size": 12}, "x": 0.02, "y": 0.95},
        "xaxis": {"title": {"text": "flow, m³/s", "standoff": 4}, "range": [0, 1.03 * size]},
        "yaxis": {"title": {"text": "net head, m"}, "range": [heads[0], heads[-1]]},
    }
    return plots.plot([contours, dots], layout)
