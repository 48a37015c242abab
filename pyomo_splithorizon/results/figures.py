"""A Report's plots, in Plotly so that a year of hours can be zoomed into."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

_COLOURS = "#1f6fb2 #d9772b #2f9468 #b2446b #7a5fb0 #8a6d3b #1fa3b3 #9a9a22 #5c6f82 #c25050".split()
_GREY = "#48525c"
_SHOWN = 10  # series drawn at first; a click in the legend brings in the others
_LONG = 24 * 45  # periods beyond which a plot opens with daily means
_MAP_LEVELS = 51  # rows of a heat map, which are most of its size on the page
_LAYOUT = {
    "template": "plotly_white",
    "font": {"family": "system-ui, sans-serif", "size": 13},
    "margin": {"l": 70, "r": 20, "t": 50, "b": 40},
}


def _axis(index: pd.Index) -> Any:
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    if pd.api.types.is_numeric_dtype(index):
        return index.to_numpy()
    return [_text(label) for label in index]


def _text(name: Any) -> str:
    """Escape a label, since Plotly reads a subset of HTML in it."""
    return html.escape(str(name), quote=False)


def _daily(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame.index, pd.DatetimeIndex):
        return frame.resample("D").mean()
    block = math.ceil(len(frame) / 365)
    return frame.rolling(block, min_periods=1).mean().iloc[block - 1 :: block]


def over_time(tables: dict[str, pd.DataFrame]) -> go.Figure:
    """Return a figure with a panel for each table, by title, on one time axis."""
    panels = {title: table for title, table in tables.items() if not table.empty}
    if not panels:
        return go.Figure(layout=_LAYOUT)
    titles = [_text(title) for title in panels]
    figure = make_subplots(
        len(panels), 1, shared_xaxes=True, vertical_spacing=0.07, subplot_titles=titles
    )
    is_long = max(map(len, panels.values())) > _LONG
    views: list[list[Any]] = [[], []]  # what is visible with means, and with every period
    for row, frame in enumerate(panels.values(), 1):
        legend = "legend" + (str(row) if row > 1 else "")
        top = figure.layout[f"yaxis{row}"].domain[1]
        figure.update_layout({legend: {"y": top, "yanchor": "top", "x": 1.01, "maxheight": 190}})
        for detail, table in [(0, _daily(frame))] * is_long + [(1, frame)]:
            for k, name in enumerate(table):
                shown = True if k < _SHOWN else "legendonly"
                for view, visible in enumerate(views):
                    visible.append(view == detail and shown)
                colour = _GREY if row == 1 and frame.shape[1] == 1 else _COLOURS[k % len(_COLOURS)]
                trace = go.Scatter(
                    x=_axis(table.index),
                    y=table[name].to_numpy(),
                    name=_text(name),
                    mode="lines",
                    line={"width": 1.3, "color": colour, "shape": "hv"},
                    legend=legend,
                    visible=views[not is_long][-1],
                )
                figure.add_trace(trace, row, 1)
    figure.update_annotations(x=0, xanchor="left", font_size=15)
    figure.update_layout(
        _LAYOUT, height=90 + 215 * len(panels), hovermode="x unified", showlegend=True
    )
    if is_long:
        buttons = [
            {"label": label, "method": "restyle", "args": [{"visible": view}]}
            for label, view in zip(("Means", "Every period"), views, strict=True)
        ]
        place = {"direction": "right", "x": 1, "xanchor": "right", "y": 1.01, "yanchor": "bottom"}
        figure.update_layout(updatemenus=[{"type": "buttons", "buttons": buttons, **place}])
    return figure


def by_level(maps: Mapping[str, tuple[pd.DataFrame, pd.Series]]) -> go.Figure:
    """Return a heat map for each table of periods by levels, with the planned levels drawn on it.

    A long horizon is shown in daily means. The colours leave out the extreme values, which the
    last periods and the edge of the feasible levels often have.
    """
    titles, height = [_text(title) for title in maps], 90 + 260 * len(maps)
    figure = make_subplots(
        len(maps), 1, shared_xaxes=True, vertical_spacing=55 / height, subplot_titles=titles
    )
    for row, (table, planned) in enumerate(maps.values(), 1):
        table = table.iloc[:, :: math.ceil(table.shape[1] / _MAP_LEVELS)]
        line = planned.reindex(table.index).to_frame()
        if len(table) > _LONG:
            table, line = _daily(table), _daily(line)
        values, x = table.to_numpy(np.float32).T, _axis(table.index)
        known = values[np.isfinite(values)]
        least, most = np.quantile(known, [0.02, 0.98]).tolist() if len(known) else (0.0, 1.0)
        bottom, top = figure.layout[f"yaxis{row}"].domain
        figure.add_heatmap(
            x=x,
            y=table.columns.to_numpy(float),
            z=values,
            zmin=least,
            zmax=most,
            colorscale="Viridis",
            colorbar={"y": bottom, "yanchor": "bottom", "len": top - bottom, "thickness": 14},
            hoverongaps=False,
            hovertemplate="%{x}<br>at %{y:.5g}: %{z:.4g}<extra></extra>",
            row=row,
            col=1,
        )
        figure.add_scatter(
            x=x,
            y=line.iloc[:, 0].to_numpy(),
            name="planned",
            mode="lines",
            line={"color": "#ff5a36", "width": 2},
            legendgroup="planned",
            showlegend=row == 1,
            row=row,
            col=1,
        )
    figure.update_annotations(x=0, xanchor="left", font_size=15)
    legend = {"x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"}
    return figure.update_layout(_LAYOUT, height=height, legend=legend)


def convergence(
    unit: str, lines: dict[str, list[float | None]], levels: dict[str, float | None]
) -> go.Figure:
    """Return a figure of a solve's progress.

    `unit` names the x axis, such as "iteration". Each of `lines` has a value for each of those, and
    the two `levels` are drawn as horizontal lines.
    """
    figure, count = go.Figure(), max(map(len, lines.values()), default=0)
    for colour, (name, values) in zip(_COLOURS, lines.items(), strict=False):
        y = [value if value is not None and math.isfinite(value) else None for value in values]
        figure.add_scatter(x0=1, y=y, name=name, mode="lines+markers", line_color=colour)
    for dash, (name, level) in zip(("dash", "solid"), levels.items(), strict=True):
        if level is not None and math.isfinite(level):
            line = {"color": _GREY, "dash": dash, "width": 1.3}
            figure.add_scatter(
                x=[0.5, max(count, 1) + 0.5], y=[level] * 2, name=name, mode="lines", line=line
            )
    figure.update_layout(
        _LAYOUT, height=320, title={"text": "Convergence", "x": 0.06, "font_size": 15}
    )
    figure.update_xaxes(title=unit, dtick=max(1, count // 12))
    return figure.update_yaxes(tickformat=",")


def fan(bands: dict[str, pd.DataFrame]) -> go.Figure:
    """Return a fan chart with a panel for each table.

    A table's columns are an odd number of quantiles, from the lowest to the highest.
    """
    titles = [f"{_text(name)} across the scenarios" for name in bands]
    figure = make_subplots(max(len(bands), 1), 1, shared_xaxes=True, subplot_titles=titles)
    for row, table in enumerate(bands.values(), 1):
        x, names, half = _axis(table.index), list(table), table.shape[1] // 2
        for k in range(half):
            band = {"x": x, "mode": "lines", "line_width": 0, "legendgroup": k}
            figure.add_scatter(
                y=table[names[k]], showlegend=False, name=names[k], row=row, col=1, **band
            )
            figure.add_scatter(
                y=table[names[-1 - k]],
                fill="tonexty",
                fillcolor=f"rgba(31,111,178,{0.15 + 0.15 * k})",
                name=f"{names[k]} to {names[-1 - k]}",
                showlegend=row == 1,
                row=row,
                col=1,
                **band,
            )
        line = {"color": _COLOURS[0], "width": 1.5}
        figure.add_scatter(
            x=x, y=table[names[half]], name="median", line=line, showlegend=row == 1, row=row, col=1
        )
    figure.update_annotations(x=0, xanchor="left", font_size=15)
    return figure.update_layout(_LAYOUT, height=90 + 215 * max(len(bands), 1))
