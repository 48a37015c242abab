"""The page's tables: totals, risks, scenarios, broken limits, fits and the solver's details."""

from __future__ import annotations

import json
import math
import re

import numpy as np
import pandas as pd

from ..machines import Machine
from ..model.draft import HM3_PER_M3_PER_S_H, M3_PER_HM3
from ..outcome import Outcome, Run
from ..risks import QUANTILES, chances, spilled
from .markup import moment, money, number, paragraph, table
from .plots import plot
from .routes import Route, flows_at

_LISTED = 30  # stretches of broken limits
_FITS = {
    "level_m": ("Level", "m"),
    "surface_m2": ("Surface", "m²"),
    "tailwater_m": ("Tailwater", "m"),
    "head_m": ("Head", "m"),
    "efficiency": ("Efficiency", "percentage points"),
    "pump_efficiency": ("Pump efficiency", "percentage points"),
    "flow_range_m3_per_s": ("Range of flows", "m³/s"),
    "pump_flow_range_m3_per_s": ("Range of pump flows", "m³/s"),
}


def unit_totals(run: Run) -> str:
    """Return a row for each turbine and pump, in which a pump's energy and money are negative."""

    def totals(machine: Machine) -> list[float]:
        sign = -1 if machine.pumps else 1
        return [
            sign * run.total(Outcome.power, machine),
            sign * run.total(lambda one: one.prices * one.power(machine)),
            run.total(Outcome.runs, machine),
            run.mean(Outcome.starts, machine).sum(),
        ]

    currency, found = run.plant.currency, np.array([totals(m) for m in run.plant.machines])
    size, rows = np.abs(found[:, 1]).max(), []
    for machine, (mwh, worth, hours, starts) in zip(run.plant.machines, found, strict=True):
        price = money(worth / mwh, 1) if hours and mwh else ""
        figures = number(round(mwh, 3)), money(worth, size), price, number(hours), number(starts)
        rows.append([machine.unit.name, machine.mode, *figures])
    mwh, worth, _, starts = found.sum(axis=0)
    heads = ["Unit", "", "MWh", currency, f"{currency}/MWh", "Hours", "Starts"]
    return table(
        heads, rows, ["All", "", number(mwh), money(worth, size), "", "", number(starts)], 2
    )


def water_totals(run: Run, ways: list[Route]) -> str:
    """Return each reservoir's balance."""
    rows, reservoirs = [], run.plant.reservoirs
    evaporates = any(r.evaporation_mm_per_day for r in reservoirs)
    keys = ["inflow", "units", *["gates"] * bool(run.plant.gates), "spill"]
    for r in reservoirs:
        flows = flows_at(r.name, ways, run.mean(Outcome.local_inflow, r))
        gained, *lost = (HM3_PER_M3_PER_S_H * flows[key] @ run.horizon.hours for key in keys)
        start, end = r.start_m3 / M3_PER_HM3, run.mean(Outcome.volume, r)[-1] / M3_PER_HM3
        lost += [start + gained - sum(lost) - end] * evaporates
        places = max(4 - math.ceil(math.log10(r.volumes_m3[-1] / M3_PER_HM3)), 1)
        rows.append([r.name, *(f"{v:z,.{places}f}" for v in (start, gained, *lost, end))])
    heads = [key.capitalize().replace("Units", "To units") for key in keys]
    return table(["Million m³", "Start", *heads, *["Evaporation"] * evaporates, "End"], rows)


def scenarios(run: Run) -> str:
    """Return each scenario's probability and profit, if there are scenarios."""
    if run.has_paths:
        return ""
    size = max(abs(one.report.objective) for one in run.outcomes)
    rows = [
        [one.name, f"{number(100 * one.probability)}%", money(one.report.objective, size)]
        for one in run.outcomes
    ]
    heads = ["Scenario", "Probability", f"Profit, {run.plant.currency}"]
    return table(heads, rows) if run.has_scenarios else ""


def risks(run: Run) -> str:
    """Return a policy's chances of spill and of running dry, and the spread of its profit."""
    if not run.has_stages:
        return ""
    found = chances(run)
    rows = [
        [
            r.name,
            *(f"{number(100 * found[r.name][key])}%" for key in ("spill", "running_dry")),
            number(round(run.mean(spilled, r)) / M3_PER_HM3),
        ]
        for r in run.plant.reservoirs
    ]
    heads = ["Reservoir", "Chance of spill", "Chance of running dry", "Mean spill, million m³"]
    profits = run.quantiles(QUANTILES, lambda one: one.report.objective)
    amounts = [money(profit, np.abs(profits).max()) for profit in profits]
    text = (
        f"A chance is that of a {run.noun} on which it happens at any time. Spill counts if it "
        "goes over a weir, or is more than the reservoir could have held. A reservoir is "
        "dry at the least volume that its hard limits allow."
    )
    text += (
        " These are estimates: what is rare may be on none of the sampled paths." * run.is_estimate
    )
    spread = table(
        ["Quantile", *(f"{level:.0%}" for level in QUANTILES)],
        [[f"Profit, {run.plant.currency}", *amounts]],
    )
    return table(heads, rows) + paragraph(text) + spread


def broken_limits(broken: pd.DataFrame) -> str:
    """Return the first stretches in which a soft limit is broken, if there are any."""
    extra = ["scenario"] * ("scenario" in broken)
    rows = [
        [
            *(row[key] for key in [*extra, "limit"]),
            *(moment(row[key]) for key in ("start", "end")),
            f"{number(row['most'])} {row['unit'].replace('m3', 'm³')}",
        ]
        for row in broken.head(_LISTED).to_dict("records")
    ]
    heads = [*map(str.capitalize, extra), "Limit", "From", "Until", "By up to"]
    more = f"broken_limits.csv has all {len(broken):,}." * (len(broken) > _LISTED)
    return table(heads, rows, words=len(heads) - 1) + paragraph(more) if rows else ""


def fits(errors: dict[str, float]) -> str:
    """Return the largest error of each fit, if there are any."""
    rows = []
    for name, error in errors.items():
        kind, part = re.split(r"\[", name[:-1], maxsplit=1)
        what, unit = _FITS[kind]
        rows.append(
            [part, what, f"{number(error * (100 if 'efficiency' in kind else 1), 2)} {unit}"]
        )
    text = (
        "The model follows these tables by smooth curves. The profit and the proof are about the "
        "model with those curves."
    )
    return (
        paragraph(text) + table(["Part", "Table", "Largest error"], rows, words=2) if rows else ""
    )


def solver_details(run: Run) -> str:
    """Return how the solve went, with a plot of its progress."""
    report = run.report
    rows = {
        "Termination": str(report.termination),
        "Estimated objective" if run.is_estimate else "Objective": f"{report.objective:,.2f}",
        "Proven bound": f"{report.bound:,.2f}" if math.isfinite(report.bound) else "none",
        "Estimated gap" if run.is_estimate else "Proven gap": f"{report.gap:.4%}"
        if math.isfinite(report.gap)
        else "none",
        "Bound from": report.bound_from,
        "Schedule from": report.schedule_from,
        "Iterations": str(report.iterations),
        "Time": f"{report.timings.get('total', 0.0):.1f} s",
    }
    figure = json.loads(report.plot_convergence().to_json())
    del figure["layout"]["template"]  # the page has its own
    figure["layout"]["yaxis"]["automargin"] = True
    facts = table(["", ""], [row for row in rows.items() if row[1]])
    progress = plot(figure["data"], figure["layout"])
    return f'{paragraph(report.message)}<div class="beside"><div>{progress}</div>{facts}</div>'
