"""Results as HTML: a self-contained report, or a fragment for a notebook."""

import itertools
import math
from collections.abc import Iterable

from jointfx.output.blocks import Block, Table
from jointfx.output.content import frame
from jointfx.output.presenters import presenter
from jointfx.output.text import printable
from jointfx.results.analysis import AnalysisResults
from jointfx.results.base import Results
from jointfx.results.simulation import SimulatedResults

_PRINTED_LINE = 90  # characters of numbers that fit across a page


def report_html(results: Results) -> str:
    return _render("report.html", presenter(results).report(results))


def notebook_html(results: Results) -> str:
    """The warnings and the terminal's summary, left to the notebook's own style."""
    assert isinstance(results, AnalysisResults | SimulatedResults)
    title, *summary = presenter(results).summary(results, False)
    blocks = _render("blocks.html", [title, *frame.in_full(results), *summary])
    # Without these classes, a notebook would typeset a label between dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">\n{blocks}</div>'


def _render(template: str, blocks: Iterable[Block]) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("jointfx.output"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    numbers = itertools.count()
    environment.filters |= {
        "svg": lambda drawing: drawing.export("svg", next(numbers)).decode(),
        "printable": printable,
        "column_groups": _column_groups,
        "kind": lambda block: type(block).__name__,
    }
    return environment.get_template(template).render(blocks=list(blocks))


def _column_groups(table: Table) -> list[list[int]]:
    """A table too wide for a page is cut into equal parts, each with the labels."""
    numbers = range(table.labels, len(table.header))
    width = sum(max((len(row[index]) for row in table.rows), default=0) + 2 for index in numbers)
    size = math.ceil(len(numbers) / math.ceil(width / _PRINTED_LINE))
    return [[*range(table.labels), *numbers[start : start + size]] for start in range(0, len(numbers), size)]
