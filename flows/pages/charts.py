"""Matplotlib figures as inline SVG, in the pages' style. Text stays text, drawn by the browser."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from markupsafe import Markup
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from flows.pages.numbers import change

# Told apart with any kind of colour vision. The first is the pages' accent.
COLOURS = ("#1f5fa8", "#d9822b", "#2a9d8f", "#b5528f", "#56b4e9", "#8c6d1f", "#6b5fc7", "#37474f")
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


def paired_bars(
    axes: Axes,
    names: Sequence[str],
    first: Sequence[float | None],
    second: Sequence[float | None],
    colours: Sequence[str] = COLOURS,
) -> None:
    """Two uplifts for each name, in the first two `colours`."""
    rows = range(len(names))
    for offset, shares, colour in zip((-0.19, 0.19), (first, second), colours, strict=False):
        widths = [share or 0 for share in shares]
        bars = axes.barh([row + offset for row in rows], widths, height=0.36, color=colour)
        label_bars(axes, bars, map(change, shares))
    axes.set_yticks(rows, names)
    axes.axvline(0, color=MUTED, linewidth=0.8)
    axes.invert_yaxis()


def label_bars(axes: Axes, bars: BarContainer, labels: Iterable[str]) -> None:
    """Write each horizontal bar's value at its end, in place of a scale."""
    axes.bar_label(bars, list(labels), padding=3, fontsize=8.5)
    axes.use_sticky_edges &= all(bar.get_width() >= 0 for bar in bars)
    axes.margins(x=0.1, y=0.02)
    axes.spines[:].set_visible(False)
    axes.tick_params(left=False, bottom=False, labelbottom=False)


def shorten(label: str, width: int = 28) -> str:
    """A name on one line, cut to fit beside an axis."""
    line = " ".join(label.split())
    return line if len(line) <= width else line[: width - 1] + "…"
