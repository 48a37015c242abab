"""The top of the page: the profit, its parts, the proof, and what the reader must not miss."""

from __future__ import annotations

import math
from html import escape

import pandas as pd

from ..outcome import Run
from .markup import counted, moment, money, number, paragraph

_PARTS = {
    "sales": "Sales",
    "pumping": "Pumping",
    "starts": "Starts and stops",
    "penalties": "Penalties",
    "reserve": "Reserve",
    "load": "Load, at the price of a sale",
    "purchase_surcharge": "Surcharge on purchases",
    "water_costs": "Gates and overflow",
    "stored_water": "Stored water",
    "risk": "Weight on the worst scenarios",
}


def scope(run: Run) -> str:
    """Return a line that says what was scheduled."""
    horizon, plant = run.horizon, run.plant
    facts = [
        f"{moment(horizon.periods[0])} to {moment(horizon.end or horizon.periods[-1])}",
        counted(len(horizon.periods), "period"),
        counted(len(plant.reservoirs), "reservoir"),
        counted(len(plant.units), "unit"),
    ]
    if run.has_scenarios:
        facts.append(
            f"means of {counted(len(run.outcomes), 'sampled ' * run.is_estimate + run.noun)}"
        )
    if run.has_stages:
        facts.append(f"a policy of {counted(len(run.report.stages), 'stage')}")
    if steps := getattr(run.report, "steps", ()):
        facts.append(f"a closed loop of {counted(len(steps), 'step')}")
    return paragraph(" · ".join(facts))


def profit(run: Run, parts: dict[str, float]) -> str:
    """Return the profit and the proof, beside a bar for each part."""
    size, rows = max(map(abs, parts.values())), []
    for key in filter(parts.__contains__, _PARTS):
        value = parts[key]
        width = f"width:{100 * abs(value) / (size or 1):.1f}%"
        rows.append(
            f"<tr><td>{_PARTS[key]}</td><td class=number>{money(value, size)}</td>"
            f'<td><div class="bar {"cost" * (value < 0)}" style="{width}"></div></td></tr>'
        )
    name = "Expected profit" if run.has_scenarios else "Profit"
    name = "Profit, weighted for risk" if "risk" in parts else name
    name += " (an estimate)" * run.is_estimate
    return (
        f'<div class="lead"><div><h2>{name}</h2><p class="profit">'
        f"{money(run.report.objective, size)} {run.plant.currency}</p>"
        f'<p class="proof">{escape(_proof(run, size, "risk" in parts))}</p></div>'
        f'<table class="parts">{"".join(rows)}</table></div>'
    )


def _sample(run: Run, size: float) -> str:
    low, high = run.report.confidence_interval
    text = "This is an estimate from a sample of paths"
    if not math.isfinite(high - low):
        return f"{text}, too small to say how close it is."
    between = f"{money(low, size)} and {money(high, size)} {run.plant.currency}"
    return f"{text}. With 95% confidence, the true figure is between {between}."


def _proof(run: Run, size: float, is_weighted: bool) -> str:
    report, currency = run.report, run.plant.currency
    sample = _sample(run, size) if run.is_estimate else ""
    if not math.isfinite(report.bound):
        if run.has_stages:
            kept = "The policy kept every hard limit, but another may earn more: nothing is proven."
            return f"{sample} {kept}".lstrip()
        return "This schedule keeps every hard limit, but another may earn more: nothing is proven."
    # Rounded up, so that the sentence claims no more than is proven.
    cent = 1 if size >= 1000 else 0.01
    most, short = (
        money(math.ceil(value / cent) * cent, size)
        for value in (report.bound, max(report.bound - report.objective, 0.0))
    )
    share = f" ({number(100 * report.gap, 2)}%)" if 1e-8 < report.gap < 1 else ""
    claim = "plan can expect" if run.has_scenarios else "schedule can earn"
    claim = "plan has a weighted profit of" if is_weighted else claim
    claim = claim.replace("plan", "policy without foresight") if run.has_stages else claim
    if run.is_estimate:
        gap = f"The gap of about {short} {currency}{share} is an estimate too, and is not proven."
        if report.objective >= report.bound:
            gap = "The estimate is beyond that by the luck of the sample."
        return f"{sample} It is proven that no {claim} more than {most} {currency}. {gap}"
    return (
        f"It is proven that no {claim} more than {most} {currency}, so this one is at most "
        f"{short} {currency}{share} short of the best."
    )


def notices(run: Run, broken: pd.DataFrame, note: str) -> str:
    """Return the note, and warnings of a solve that was cut short and of broken limits."""
    texts = []
    if run.report.termination != "optimal":
        texts.append(run.report.message)
    if len(broken):
        limits = list(dict.fromkeys(broken["limit"]))
        named = ", ".join(limits[:3]) + f" and {len(limits) - 3} more" * (len(limits) > 3)
        texts.append(f"This schedule breaks soft limits: {named}. They are listed further down.")
    return "".join(paragraph(text, "warning") for text in texts) + paragraph(note, "note")
