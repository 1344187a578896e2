"""How each estimator is drawn. Shape and dash tell them apart without colour; the colours are Okabe and Ito's."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from jointfx.estimators import estimator_of
from jointfx.output import names
from jointfx.output.plots import INK
from jointfx.output.text import finite
from jointfx.results.analysis import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = (INK, "#7a7a7a", "#0072b2", "#cc79a7", "#009e73", "#d55e00", "#56b4e9", "#e69f00")
_SHAPES = "sPDv^o<>p"
_DASHES = ((5, 1.5, 1.5, 1.5), (1.5, 1.5), (4, 2), (8, 2))


def style_of(estimator: str, among: Sequence[str]) -> dict[str, Any]:
    """Solid where the coverage needs no SEM. Candidate SEMs share a colour, and take turns at the shapes."""
    rank = names.rank(estimator)
    turn = [other for other in among if names.rank(other) == rank].index(estimator)
    colour, shape = _COLOURS[rank % len(_COLOURS)], _SHAPES[(rank + turn) % len(_SHAPES)]
    solid = estimator_of(estimator).keeps_coverage
    marker = {"marker": shape, "markersize": 4.5, "markerfacecolor": colour if solid else "white"}
    return marker | {"color": colour, "linewidth": 1.2, "dashes": () if solid else _DASHES[(rank - 3) % len(_DASHES)]}


def limits_around(values: Iterable[float | None], log: bool = False) -> tuple[float, float]:
    """With a margin around every value that an axis can show."""
    shown = [math.log(x) if log else x for x in values if finite(x) and (1e-100 < x < 1e100 or not log)]
    low, high = min(shown, default=0), max(shown, default=0)
    margin = 0.05 * (high - low) if not math.isclose(low, high) else 0.1 * abs(high) or 1
    return (math.exp(low - margin), math.exp(high + margin)) if log else (low - margin, high + margin)


def draw_interval(axes: "Axes", y: float, row: Estimate, style: dict[str, Any]) -> None:
    """An estimate on its interval, with an arrow where either runs off the axis."""
    left, right = axes.get_xlim()
    ends = [row.conf_low, row.conf_high] if row.conf_low is not None and row.conf_high is not None else []
    line: dict[str, Any] = {"color": style["color"], "linewidth": 1.4, "solid_capstyle": "butt"}
    axes.plot([min(max(end, left), right) for end in ends], [y] * len(ends), label=row.estimator, **line)
    for value in (x for x in (*ends, row.estimate) if x is not None and (x < left or x > right)):
        edge, arrow = (left, 4) if value < left else (right, 5)  # matplotlib's CARETLEFT and CARETRIGHT
        axes.plot(edge, y, marker=arrow, clip_on=False, **line)
    if row.estimate is not None and left <= row.estimate <= right:
        axes.plot(row.estimate, y, **style)
