"""A matplotlib figure laid out in points from its top left corner. A layout engine would draw everything twice."""

import io
import logging
import re
import textwrap
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, get_font_names
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import Bbox, BboxTransformFrom

from jointfx.output.plots import INK, MUTED, quietly
from jointfx.output.text import printable

_LINE = 11.5  # from one baseline to the next
# For Chinese, Japanese and Korean in PNG and PDF. In SVG, the viewer finds a font.
_FALLBACKS = {"Noto Sans CJK JP", "Droid Sans Fallback", "Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic"}
_STYLE: Any = {key: matplotlib.rcParamsDefault[key] for key in matplotlib.rcParamsDefault if key != "backend"} | {
    "font.family": ["sans-serif", *sorted(_FALLBACKS.intersection(get_font_names()))],
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],  # the first comes with matplotlib, and is the widest
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,
    "axes.titley": 1,  # or each drawing would search for the place of a title
    "svg.fonttype": "none",  # text stays text
    "pdf.fonttype": 42,  # TrueType: journals refuse Type 3
}
_STYLE_LOCK = threading.RLock()


@contextmanager
def house_style(salt: str = "") -> Iterator[list[warnings.WarningMessage]]:
    """Set the user's matplotlib settings aside for a while, and collect the warning of each missing glyph."""
    style = _STYLE | {"svg.hashsalt": salt}
    with _STYLE_LOCK, quietly(), matplotlib.rc_context(), warnings.catch_warnings(record=True) as caught:
        matplotlib.rcParams.update({key: value for key, value in style.items() if matplotlib.rcParams[key] != value})
        warnings.filterwarnings("always", "Glyph")
        yield caught


class Page(Figure):
    def __init__(self, title: str, width: float) -> None:
        super().__init__()
        self.title, self.width = printable(title), width
        self.y = 0.0  # how far down it is filled
        self._extent = Bbox.unit()  # known when it is full
        self._to_fractions = BboxTransformFrom(self._extent)
        self.points = self._to_fractions + self.transFigure

    def measure(self, *texts: str, **font: Any) -> float:
        """The width of the widest."""
        return max(_width(text, **font) for text in texts)

    def wrap(self, text: str, width: float, **font: Any) -> list[str]:
        lines, letters = [text := printable(text)], len(text)
        while letters > 1 and (widest := self.measure(*lines, **font)) > width:
            letters = max(int(letters * width / widest), 1)
            lines = textwrap.wrap(text, letters) or [""]
        return lines

    def put(self, x: float, text: str, ha: str = "left", color: str = INK, **font: Any) -> None:
        """Add to the current line."""
        self.text(x, self.y, text, transform=self.points, ha=ha, color=color, **font)

    def write(self, x: float, text: str, width: float, ha: str = "left", color: str = INK, **font: Any) -> None:
        """Add as many lines as the text needs."""
        for line in self.wrap(text, width, **font):
            self.y += _LINE
            self.put(x, line, ha, color, **font)

    def rule(self, color: str) -> None:
        self.add_artist(Line2D([0, self.width], [self.y] * 2, transform=self.points, color=color, lw=0.75, zorder=-1))

    def add_key(self, styles: dict[str, dict[str, Any]]) -> None:
        labels = ["\n".join(self.wrap(name, self.width - 45)) for name in styles]
        columns = max(int(self.width / (45 + self.measure(*"\n".join(labels).split("\n")))), 1)
        lines = [Line2D([], [], **style) for style in styles.values()]
        place: Any = {"loc": "upper left", "bbox_to_anchor": (0, self.y + 6), "bbox_transform": self.points}
        key = self.legend(lines, labels, ncols=columns, frameon=False, borderpad=0, borderaxespad=0, **place)
        self.y += 6 + key.get_window_extent().height * 72 / self.dpi

    def add_plot(self, **properties: Any) -> Axes:
        """Axes with a line at the bottom. Give them a position in points, which `trim` converts."""
        axes = self.add_axes((0, 0, 1, 1), facecolor="none", autoscale_on=False, **properties)
        axes.spines[["left", "right", "top"]].set_visible(False)
        axes.spines["bottom"].set_color(MUTED)
        axes.tick_params(colors=MUTED, labelsize=8.25, length=3, pad=2.5, left=False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_label_coords(0, 0)  # it has no label, whose place each drawing would search for
        return axes

    def place_behind_rows(self, axes: Axes, left: float, right: float, top: float) -> None:
        """From `top` to the current line, so that a y value is a place on the page."""
        axes.set(position=(left, top, right - left, self.y - top), ylim=(self.y, top))
        axes.yaxis.set_visible(False)
        self.set_ticks(axes.xaxis, right - left)
        self.y += 16

    def set_ticks(self, axis: Axis, length: float) -> float:
        """As many round values as fit in this length. Returns the width of the widest label."""
        low, high = axis.get_view_interval()
        locators: list[Any] = [MaxNLocator(bins, steps=[1, 2, 5, 10]) for bins in (8, 6, 4, 3, 2)]
        if axis.get_scale() == "log" and high > 3 * low:
            locators = [LogLocator(subs=subs, numticks=99) for subs in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3))]
            locators += [LogLocator(numticks=most) for most in (8, 5, 3)]
        label = partial(_tick_label, noise=0 if low > 0 else 1e-9 * (high - low))
        for locator in locators:
            labels = [label(value) for value in locator.tick_values(low, high) if low <= value <= high]
            widest = self.measure(max(labels, key=len, default=""))
            if len(labels) <= 8 and len(labels) * (widest + 8 if axis is axis.axes.xaxis else 18) <= length:
                break
        axis.set(major_locator=locator, major_formatter=label, minor_locator=NullLocator())
        return widest

    def trim(self, margin: float) -> None:
        self._extent.set_points(Bbox.from_extents(-margin, self.y + margin, self.width + margin, -margin).get_points())
        self.set_size_inches((self.width + 2 * margin) / 72, (self.y + 2 * margin) / 72)
        for axes in self.axes:
            (left, top), (right, bottom) = self._to_fractions.transform(axes.get_position().get_points())
            axes.set_position((left, bottom, right - left, top - bottom))

    def export(self, format: str, number: int = 0) -> bytes:
        """The same bytes each time. SVG has no prolog, and shares no id with that of another `number`."""
        undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format, {})
        with house_style(salt=str(number)) as caught:
            self.savefig(file := io.BytesIO(), format=format, dpi=300, metadata={"Title": self.title, **undated})
        if format == "svg":
            svg = re.sub(rb"(?s)^.*?(?=<svg)|<metadata>.*?</metadata>|(?<=<g) id=\S+\"", b"", file.getvalue())
            return svg.replace(b"<svg", b'<svg role="img"', 1)
        if any("Glyph" in str(warning.message) for warning in caught):
            logging.getLogger("jointfx").info("The %s plot shows boxes for letters that its font lacks.", format)
        return file.getvalue()

    def _repr_svg_(self) -> str:
        """A notebook shows a plain Figure only once pyplot has been used."""
        return self.export("svg").decode()


@lru_cache(maxsize=4096)
def _width(text: str, **font: Any) -> float:
    """In the house style. Most labels are measured again for the next plot."""
    return text_to_path.get_text_width_height_descent(text, FontProperties(**font), False)[0]


def _tick_label(value: float, position: int | None = None, *, noise: float) -> str:
    return "0" if abs(value) <= noise else f"{value:.10g}" if abs(value) < 1e6 else f"{value:.6g}"
