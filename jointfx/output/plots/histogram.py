"""Bootstrap distributions, on one axis so that their spreads can be compared."""

from collections.abc import Sequence

from jointfx.core.estimands import no_effect
from jointfx.output import names
from jointfx.output.plots.axis import Axis
from jointfx.output.plots.marks import bottom_axis, interval, style_of
from jointfx.output.plots.svg import MUTED, Drawing
from jointfx.results.analysis import Distribution, Estimate

_WIDTH = 210
_BARS = 70  # the height of the tallest


def histograms(distributions: Sequence[Distribution], rows: Sequence[Estimate]) -> list[Drawing]:
    """One for each distribution of an estimand, whose estimates are `rows`."""
    edges = [edge for distribution in distributions for edge in distribution.bin_edges]
    axis = Axis.around(edges, 10, _WIDTH - 10, names.is_ratio(rows[0].estimand))
    estimates = {row.estimator: row for row in rows}
    return [_histogram(distribution, estimates[distribution.estimator], axis) for distribution in distributions]


def _histogram(distribution: Distribution, row: Estimate, axis: Axis) -> Drawing:
    name, style = names.estimator_name(row.estimator), style_of(row.estimator)
    drawing = Drawing(f"Bootstrap draws: {name}", _WIDTH)
    top = 38 + drawing.paragraph(10, 13, name, _WIDTH - 20, font_weight="bold")
    base = top + _BARS
    if tallest := max(distribution.counts, default=0):
        steps = "".join(
            f"V{base - _BARS * count / tallest:.1f}H{axis(edge):.1f}"
            for count, edge in zip(distribution.counts, distribution.bin_edges[1:], strict=True)
        )
        outline = f"M{axis(distribution.bin_edges[0]):.1f} {base:.1f}{steps}V{base:.1f}z"
        drawing.add("path", d=outline, fill=style.colour, fill_opacity="0.25", stroke=style.colour, stroke_width=0.8)
    if axis.holds(null := no_effect(row.estimand)):
        drawing.line([(axis(null), top - 18), (axis(null), base)], MUTED, stroke_dasharray="3 3")
    interval(drawing, axis, top - 11, row, style)
    bottom_axis(drawing, axis, base, most=5)
    drawing.height = base + 22
    return drawing
