"""Matplotlib figures as inline SVG, in the pages' style. Text stays text, drawn by the browser."""

import io
import re
import threading
import warnings
from collections.abc import Callable
from typing import Any

from markupsafe import Markup
from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from flows.reports.render import COLOURS as COLOURS

INK, MUTED, FAINT = "#1b2430", "#8793a3", "#e3e8ee"

_STYLE: dict[str, Any] = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "text.color": INK,
    "font.size": 9,
    "figure.constrained_layout.use": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 12),
    "grid.color": FAINT,
    "legend.frameon": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
}
_STYLE_IS_GLOBAL = threading.Lock()


def inline_svg(draw: Callable[[Figure], object], title: str, size: tuple[float, float]) -> Markup:
    """What `draw` puts on a figure of `size` inches. A page is 10 wide. `title` is its alt text."""
    out = io.StringIO()
    own_ids: dict[str, Any] = {"svg.hashsalt": title}
    with _STYLE_IS_GLOBAL, style.context(["default", _STYLE, own_ids]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=size)
        draw(figure)
        no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(out, format="svg", transparent=True, metadata=no_metadata)
    drawing = out.getvalue().partition("<svg ")[2]
    drawing = re.sub(r'<g id="[^"]*"', "<g", drawing)  # these would repeat from chart to chart
    return Markup('<svg role="img" aria-label="{}" ').format(title) + Markup(drawing)
