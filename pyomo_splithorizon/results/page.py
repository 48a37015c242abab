"""A Report as HTML: a card for notebooks, and a page that needs no network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

_STYLE = """
body { font-family: system-ui, sans-serif; color: #1d2329; margin: 0 auto; padding: 24px;
       max-width: 1180px; }
h1 { font-size: 24px; margin: 0 0 16px; overflow-wrap: anywhere; }
"""
_BUTTONS = ["toImage", "zoom2d", "pan2d", "resetScale2d"]  # and none that uploads the data
_TILE = "border:1px solid #c9d1d9;border-radius:8px;padding:10px 16px"


def card(summary: Mapping[str, str], message: str) -> str:
    """Return HTML with a tile for each entry of the summary, and the message below them."""
    tiles = "".join(
        f'<div style="{_TILE}"><div style="font-size:13px;opacity:.7">'
        f"{escape(name[:1].upper() + name[1:])}</div>"
        f'<div style="font-size:{24 if k < 2 else 16}px;font-weight:600">{escape(text)}</div></div>'
        for k, (name, text) in enumerate(summary.items())
    )
    return (
        f'<div style="display:flex;flex-wrap:wrap;gap:10px">{tiles}</div><p>{escape(message)}</p>'
    )


def page(title: str, head: str, figures: Sequence[Any]) -> str:
    """Return a whole page: the title, the HTML `head`, and the figures with Plotly embedded."""
    plots = "\n".join(
        figure.to_html(
            full_html=False,
            include_plotlyjs=k == 0,
            div_id=f"figure-{k}",
            config={"displaylogo": False, "responsive": True, "modeBarButtons": [_BUTTONS]},
        )
        for k, figure in enumerate(figures)
    )
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n<h1>{escape(title)}</h1>\n{head}\n{plots}\n</body>\n</html>\n"
    )
