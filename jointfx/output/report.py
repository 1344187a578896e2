"""A report as one self-contained HTML page."""

from collections.abc import Iterable

from jointfx.output.blocks import Block
from jointfx.output.text import printable


def to_html(blocks: Iterable[Block]) -> str:
    """The first block is the title."""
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
    return environment.get_template("report.html").render(blocks=list(blocks))
