"""The sections in their order, as one page that needs no network."""

from __future__ import annotations

from html import escape
from importlib.resources import files

import pandas as pd
from plotly.offline import get_plotlyjs

from ..outcome import Run
from . import headline, plots, tables
from .diagram import diagram
from .markup import paragraph
from .output import output
from .reservoirs import reservoirs
from .routes import routes
from .units import units


def page(
    run: Run,
    parts: dict[str, float],
    water: pd.DataFrame,
    by_volume: dict[str, pd.DataFrame],
    broken: pd.DataFrame,
    note: str,
) -> str:
    """Return the text of report.html.

    Parameters
    ----------
    parts
        Of the profit, as `profit_parts` gives them.
    water, by_volume
        Water values for each m3: a column for each reservoir, and tables by volume in hm3.
    broken
        The stretches in which a soft limit is broken.
    note
        Text for the head of the page, such as what a SHOP case has lost.
    """
    ways, horizon = routes(run), run.horizon
    zoom = "Drag across a plot to zoom all of them in time, and double-click to zoom out."
    if len(horizon.periods) > plots.LONG:
        zoom += f" They show daily means while more than {plots.LONG:,} periods are in view."
    if run.has_stages and len(run.outcomes) > 1:
        zoom += f" Lines are means, and the grey bands hold 50% and 90% of the {run.noun}s."
    sections = {
        "Watercourse": diagram(run, ways),
        "Risks": tables.risks(run),
        "Output and price": output(run) + paragraph(zoom),
        "Reservoirs": reservoirs(run, ways, water, by_volume),
        "Units": units(run),
        "Totals": tables.unit_totals(run) + tables.water_totals(run, ways),
        "Scenarios": tables.scenarios(run),
        "Broken limits": tables.broken_limits(broken),
        "Fits": tables.fits(run.plant.fit_errors()),
        "Solver details": tables.solver_details(run),
    }
    shown = list(enumerate(title for title, body in sections.items() if body))
    menu = "".join(f'<button data-to="section-{k}">{title}</button>' for k, title in shown)
    body = "\n".join(f'<h2 id="section-{k}">{title}</h2>{sections[title]}' for k, title in shown)
    time = {
        "edges": plots.edges(horizon).tolist(),
        "hours": horizon.hours,
        "days": plots.day_starts(horizon),
        "isDated": horizon.end is not None,
        "long": plots.LONG,
    }
    periods = plots.as_script(time, 'id="time"')
    style, script = (
        (files(__package__) / name).read_text(encoding="utf-8") for name in ("page.css", "page.js")
    )
    name = escape(run.plant.name)
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{name}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<h1>{name}</h1>\n"
        f"{headline.scope(run)}\n{headline.profit(run, parts)}\n"
        f"{headline.notices(run, broken, note)}\n<nav>{menu}</nav>\n{body}\n{periods}\n"
        f"<script>{get_plotlyjs()}</script>\n<script>\n{script}</script>\n</body>\n</html>\n"
    )
