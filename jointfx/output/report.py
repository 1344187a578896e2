"""Results as HTML: a self-contained report, or a fragment for a notebook."""

from collections.abc import Iterable

from jointfx.output.blocks import Block
from jointfx.output.content import record
from jointfx.output.presenters import presenter
from jointfx.output.text import printable
from jointfx.records import AnalysisResults, Results
from jointfx.simulation.records import SimulatedResults


def report_html(results: Results) -> str:
    return _render("report.html", presenter(results).report(results))


def notebook_html(results: Results) -> str:
    """The warnings and the terminal's summary, left to the notebook's own style."""
    assert isinstance(results, AnalysisResults | SimulatedResults)
    title, *summary = presenter(results).summary(results)
    blocks = _render("blocks.html", [title, *record.warnings(results), *summary])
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
    environment.filters |= {"printable": printable, "kind": lambda block: type(block).__name__}
    return environment.get_template(template).render(blocks=list(blocks))
