"""Plots, drawn with matplotlib. Only `page` imports it, and is itself imported when the first plot is drawn."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jointfx.output.plots.page import Page

PLOT_FORMATS = ("svg", "png", "pdf")
INK, MUTED, RULE = "#1c2430", "#566170", "#d5dae1"


@contextmanager
def new_page(title: str, width: float, margin: float = 1) -> Iterator["Page"]:
    """A figure to fill from the top down. It ends as tall as its content."""
    with quietly():
        from jointfx.output.plots.page import Page, house_style
    with house_style():
        yield (page := Page(title, width))
        page.trim(margin)


@contextmanager
def quietly() -> Iterator[None]:
    """Without a handler, matplotlib's remarks on fonts and on a read-only home would go to standard error."""
    logger, handler = logging.getLogger("matplotlib"), logging.NullHandler()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
