"""The parts of a report as HTML. Whatever comes from a user's file is escaped here, and only here."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib.resources import files
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from twin.version import __version__

GAP = "<div></div>"  # keeps a place in a section

# The page can load nothing and run nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# Text stays text, so the browser finds a font for any script; and the same data give the same bytes.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "twin", "svg.image_inline": True, "text.usetex": False}
_MOST_LISTED = 12


def document(title: str, parts: Iterable[str]) -> str:
    style = files("twin.plotting").joinpath("report.css").read_text(encoding="utf-8")
    body = "\n".join(filter(None, parts))
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}</title>
<style>{style}</style>
</head>
<body>
<h1>{escape(title)}</h1>
{body}
<footer>Made by twin {__version__}</footer>
</body>
</html>
"""


def section(heading: str, note: str, parts: Sequence[str]) -> str:
    """Its parts side by side where there is room."""
    lead = f"<p>{escape(note)}</p>" if note else ""
    return f'<section><h2>{escape(heading)}</h2>{lead}<div class="row">{"".join(parts)}</div></section>'


def picture(draw: Callable[..., object], size_in: tuple[float, float], about: str, caption: str = "") -> str:
    """What `draw(ax=...)` draws, embedded."""
    svg = io.BytesIO()
    with matplotlib.rc_context(_SVG), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(size_in, layout="constrained")
        draw(ax=figure.subplots())
        figure.savefig(svg, format="svg", dpi=170, metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    label = f"<figcaption>{escape(caption)}</figcaption>" if caption else ""
    return f'<figure>{label}<img alt="{escape(about)}" src="{source}"></figure>'


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    lines = ("".join(f"<td>{escape(_readable(cell))}</td>" for cell in row) for row in rows)
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="table"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def folded(summary: str, content: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{content}</details>"


def verbatim(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def _readable(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{key}: {_readable(item)}" for key, item in value.items()]
    if isinstance(value, list | tuple):
        more = f" and {len(value) - _MOST_LISTED} more" if len(value) > _MOST_LISTED else ""
        return "; ".join(map(_readable, value[:_MOST_LISTED])) + more or "none"
    if isinstance(value, float | np.floating):
        value = float(value)
        return format(value, ".4g" if abs(value) < 1e3 else ".0f") if np.isfinite(value) else ""
    return "" if value is None else str(value)
