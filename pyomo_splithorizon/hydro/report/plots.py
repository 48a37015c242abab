"""Plots as Plotly JSON. Those over time leave their x values to page.js, which has them once."""

from __future__ import annotations

import base64
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from ..horizon import Horizon
from ..outcome import Outcome, Run
from ..rounding import Floats

Json = dict[str, Any]
BLUE, ORANGE, GREEN, RED, GREY = "#1f6fb2", "#d9772b", "#2f9468", "#c0392b", "#48525c"
LONG = 24 * 45  # periods in view beyond which a plot shows daily means
_DOTS = 1500  # in one trace; more would slow the page and show nothing new
_TITLE, _AXIS = 30, 36  # pixels above each panel, and below the last


@dataclass(frozen=True)
class Panel:
    """One row of a plot over time. `right` is a second y axis, for the traces that say so."""

    title: str
    height: int
    traces: list[Json]
    axis: Json = field(default_factory=dict)
    right: Json | None = None


def packed(values: Any) -> str:
    """Return numbers as base64 of 32-bit floats, with NaN for any that is not finite."""
    finite = np.where(np.isfinite(values), values, np.nan)
    return base64.b64encode(finite.astype("<f4").tobytes()).decode()


def array(values: Any) -> Json:
    """Return a vector or matrix in Plotly's compact form."""
    return {"dtype": "f4", "bdata": packed(values), "shape": ",".join(map(str, np.shape(values)))}


def as_script(content: Json, attributes: str) -> str:
    """Return JSON in a script element that no name within it can close."""
    text = json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f'<script type="application/json" {attributes}>{text}</script>'


def edges(horizon: Horizon) -> Floats:
    """Return the start of each period and the end of the last, in hours or wall-clock ms."""
    if horizon.end is None:
        return np.cumsum([0.0, *horizon.hours])
    wall = pd.DatetimeIndex([*horizon.periods, horizon.end]).tz_localize(None)
    return ((wall - pd.Timestamp(0)) / pd.Timedelta(milliseconds=1)).to_numpy()


def day_starts(horizon: Horizon) -> list[int]:
    """Return the first period of each day."""
    day = edges(horizon)[:-1] // (24 if horizon.end is None else 24 * 3600e3)
    return np.flatnonzero(np.diff(day, prepend=-np.inf)).tolist()


def line(name: str, values: Any, colour: str, dash: str = "solid", **more: Any) -> Json:
    """Return a trace of a value for each period, or for each edge if there is one more."""
    return {
        "name": escape(name, quote=False),  # Plotly reads a subset of HTML in labels
        "series": packed(values),
        "mode": "lines",
        "line": {"color": colour, "width": 1.4, "dash": dash},
        **more,
    }


def area(name: str, values: Any, colour: str) -> Json:
    """Return such a trace, filled to zero."""
    return line(name, values, colour, fill="tozeroy", fillcolor=f"{colour}55")


def dots(points: Floats, colour: str, hover: str) -> Json:
    """Return a trace with a dot for each column (x, y), or for an even sample of very many."""
    ordered = points[:, np.argsort(points[0])]
    count = min(points.shape[1], _DOTS)
    x, y = ordered[:, np.linspace(0, points.shape[1] - 1, count).round().astype(int)]
    return {
        "x": array(x),
        "y": array(y),
        "mode": "markers",
        "marker": {"color": colour, "size": 5, "opacity": 0.65 if count < 500 else 0.35},
        "hovertemplate": f"{hover}<extra></extra>",
        "showlegend": False,
        "cliponaxis": False,
    }


def spread(run: Run, quantity: Callable[[Outcome], Floats]) -> list[Json]:
    """Return a band that holds 90% of the outcomes, and for a policy one that holds 50%."""
    if len(run.outcomes) == 1:
        return []
    low, lower, higher, high = run.quantiles([0.05, 0.25, 0.75, 0.95], quantity)
    quiet: Json = {"hoverinfo": "skip"}
    band = quiet | {"fill": "tonexty", "fillcolor": f"{GREY}30"}
    name = "50% and 90%" if run.has_stages else "90% of scenarios"
    band["legendgroup"] = name
    traces = [
        line("", low, "transparent", showlegend=False, **quiet),
        line(name, high, "transparent", **band),
    ]
    if run.has_stages:
        traces.append(line("", lower, "transparent", showlegend=False, **quiet))
        traces.append(line("", higher, "transparent", showlegend=False, **band))
    return traces


def plot(traces: Sequence[Json], layout: Json) -> str:
    """Return the HTML of a plot, whose layout must have a height."""
    script = as_script({"data": traces, "layout": layout}, 'class="figure"')
    return f'<div class="plot" style="height:{layout["height"]}px"></div>{script}'


def over_time(panels: Sequence[Panel]) -> str:
    """Return the HTML of panels above one another on one time axis."""
    top = inner = sum(panel.height + _TITLE for panel in panels)
    margin = {"l": 56, "r": 56, "t": 0, "b": _AXIS}
    layout: Json = {"height": inner + _AXIS, "margin": margin, "hovermode": "x unified"}
    traces, titles = [], []
    for k, panel in enumerate(panels):
        top -= _TITLE
        left, right, legend = str(2 * k + 1) * bool(k), str(2 * k + 2), str(k + 1) * bool(k)
        domain = [(top - panel.height) / inner, top / inner]
        layout[f"yaxis{left}"] = {"domain": domain, "nticks": 5, **panel.axis}
        if panel.right is not None:
            beside = {"overlaying": f"y{left}", "side": "right", "showgrid": False}
            layout[f"yaxis{right}"] = beside | {"zeroline": False} | panel.right
        above = {"y": domain[1], "yanchor": "bottom"}
        layout[f"legend{legend}"] = above | {"x": 1, "xanchor": "right", "orientation": "h"}
        layout[f"legend{legend}"] |= {"font": {"size": 11}, "traceorder": "normal"}
        title = {"text": f"<b>{escape(panel.title, quote=False)}</b>", "showarrow": False}
        place = {"xref": "paper", "yref": "paper", "x": 0, "xanchor": "left", "xshift": -52}
        titles.append(title | above | place | {"yshift": 5})
        for trace in panel.traces:
            own = {"yaxis": f"y{right if trace.get('yaxis') else left}"}
            own["legend"] = f"legend{legend}"
            if trace.get("type") == "heatmap":
                bar = {"y": domain[0], "len": domain[1] - domain[0], "yanchor": "bottom", "ypad": 0}
                trace = trace | {"colorbar": trace["colorbar"] | bar}
            traces.append(trace | own)
        layout["xaxis"] = {"anchor": f"y{left}"}
        top -= panel.height
    return plot(traces, layout | {"annotations": titles, "showlegend": True})
