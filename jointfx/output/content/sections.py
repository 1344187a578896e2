"""How a report is put together: sections in its body, and folded ones in its appendix."""

from collections.abc import Callable, Iterable, Iterator

from jointfx.output import names
from jointfx.output.blocks import Block, Fold, Heading
from jointfx.results.analysis import Analysis, AnalysisResults

Section = tuple[str, Iterable[Block]]
"""A title and its content. A section without content is left out."""


def body(sections: Iterable[Section]) -> Iterator[Block]:
    for title, content in sections:
        if blocks := list(content):
            yield from (Heading(title), *blocks)


def appendix(sections: Iterable[Section]) -> Iterator[Block]:
    yield Heading("Appendix: statistical details", anchor="appendix")
    for title, content in sections:
        if blocks := list(content):
            yield Fold(title, blocks)


def is_whole(analysis: Analysis) -> bool:
    return analysis.subgroup == "all"


def each(
    content: Callable[[Analysis, AnalysisResults], Iterable[Block]],
    results: AnalysisResults,
    where: Callable[[Analysis], object] = lambda analysis: True,
) -> Iterator[Block]:
    """The content of each comparison and subgroup, under its name. `content` is given two-arm results."""
    for own in results.two_arm():
        for analysis in filter(where, own.analyses):
            blocks = list(content(analysis, own))
            if blocks and len(results.analyses) > 1:
                yield Heading(names.analysis_name(analysis), 3)
            yield from blocks
