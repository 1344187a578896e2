"""How each estimator is drawn. Shape and dash tell them apart without colour; the colours are Okabe and Ito's."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from jointfx.output import names
from jointfx.output.plots.axis import Axis
from jointfx.output.plots.svg import INK, MUTED, Drawing, text_width
from jointfx.results.analysis import Estimate

_SQUARE = "m-2.8-2.8h5.6v5.6h-5.6z"
_DIAMOND = "m0-4l4 4-4 4-4-4z"
_CIRCLE = "m-3.2 0a3.2 3.2 0 1 0 6.4 0a3.2 3.2 0 1 0-6.4 0z"
_UP = "m0-4.5l4 7h-8z"
_DOWN = "m0 4.5l4-7h-8z"


@dataclass(frozen=True)
class Style:
    colour: str
    shape: str
    dash: str
    filled: bool = False

    def mark(self, drawing: Drawing, points: Iterable[tuple[float, float]]) -> None:
        path = "".join(f"M{x:.1f} {y:.1f}{self.shape}" for x, y in points)
        drawing.add("path", d=path, fill=self.colour if self.filled else "#fff", stroke=self.colour, stroke_width=1.2)

    def curve(self, drawing: Drawing, points: Sequence[tuple[float, float]]) -> None:
        drawing.line(points, self.colour, stroke_width=1.5, stroke_dasharray=self.dash)


_STYLES = {
    "saturated": Style(INK, _SQUARE, "none", filled=True),
    "super_learner": Style("#0072b2", _DIAMOND, "none", filled=True),
    "fic": Style("#cc79a7", _DOWN, "7 2 2 2"),
    "bic": Style("#009e73", _UP, "2 2"),
    "sem": Style("#d55e00", _CIRCLE, "6 3"),
}


def style_of(estimator: str, among: Sequence[str] = ()) -> Style:
    """Candidate SEMs share a colour, and take turns at the shapes."""
    style = _STYLES[names.family(estimator)]
    siblings = [other for other in among if names.family(other) == names.family(estimator)]
    turn = siblings.index(estimator) if siblings else 0
    shapes = (style.shape, _SQUARE, _DIAMOND, _DOWN, _UP)
    return Style(style.colour, shapes[turn % 5], style.dash, style.filled or turn % 10 >= 5)


def interval(drawing: Drawing, axis: Axis, y: float, row: Estimate, style: Style) -> None:
    """An estimate on its interval, with an arrow where either runs off the axis. A null limit is an infinite one."""
    ends = [row.estimate]
    if row.conf_low is not None or row.conf_high is not None:
        low = -math.inf if row.conf_low is None else row.conf_low
        high = math.inf if row.conf_high is None else row.conf_high
        if low <= high:
            drawing.line([(axis(low), y), (axis(high), y)], style.colour, stroke_width=1.8)
            ends += [low, high]
    for end in ends:
        if end is not None and (end < axis.low or end > axis.high):
            back = axis(end) + (6 if end < axis.low else -6)
            drawing.line([(back, y - 4), (axis(end), y), (back, y + 4)], style.colour, stroke_width=1.8)
    if row.estimate is not None and axis.holds(row.estimate):
        style.mark(drawing, [(axis(row.estimate), y)])


def legend(drawing: Drawing, y: float, estimators: Sequence[str]) -> float:
    """Draw a key from the baseline `y`, and return the last baseline it uses."""
    x = 0.0
    for estimator in estimators:
        name, style = names.estimator_name(estimator), style_of(estimator, estimators)
        width = 50 + text_width(name)
        if x and x + width > drawing.width:
            x, y = 0, y + 18
        style.curve(drawing, [(x, y - 4), (x + 30, y - 4)])
        style.mark(drawing, [(x + 15, y - 4)])
        y += drawing.paragraph(x + 36, y, name, drawing.width - x - 36)
        x += width
    return y


def bottom_axis(drawing: Drawing, axis: Axis, y: float, most: int = 6) -> None:
    ticks = axis.ticks(most)
    while most > 2 and sum(text_width(label) + 8 for _, label in ticks) > axis.end - axis.start:
        most -= 1
        ticks = axis.ticks(most)
    strokes = "".join(f"M{x:.1f} {y:.1f}v4" for x, _ in ticks)
    drawing.add("path", d=f"M{axis.start:.1f} {y:.1f}H{axis.end:.1f}{strokes}", stroke=MUTED, fill="none")
    for x, label in ticks:
        drawing.text(x, y + 16, label, text_anchor="middle", fill=MUTED, font_size=11)
