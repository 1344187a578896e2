"""What frames every report: its sections and appendix, its warnings, and what is needed to repeat the run."""

import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import yaml

from jointfx.core.errors import CodedWarning, to_act_on
from jointfx.core.wording import counted
from jointfx.output import names
from jointfx.output.blocks import Alerts, Block, Fold, Heading, Listing, Paragraph
from jointfx.output.formats import plain_data
from jointfx.output.rows import grouped
from jointfx.results.analysis import Analysis, AnalysisResults
from jointfx.results.simulation import SimulatedResults

_ANCHOR = "warnings"
_LONGEST_GIST = 160  # characters
CITATION = (
    "Wolf JM, Koopmeiners JS, Vock DM. Jointly modeling multiple endpoints for efficient treatment effect estimation "
    "in randomized controlled trials. arXiv:2506.03393, 2025."
)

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


def alerts(results: AnalysisResults | SimulatedResults) -> Iterator[Alerts]:
    if warnings := to_act_on(results.warnings):
        kinds = grouped(warnings, lambda warning: warning.code).values()
        ordered = sorted(kinds, key=_of_subgroups)
        yield Alerts(counted(len(warnings), "warning"), [_gist(same) for same in ordered], _ANCHOR)


def warnings_section(results: AnalysisResults | SimulatedResults) -> Iterator[Block]:
    if to_act_on(results.warnings):
        yield Heading("Warnings in full", anchor=_ANCHOR)
        yield from in_full(results)


def in_full(results: AnalysisResults | SimulatedResults) -> Iterator[Paragraph]:
    for warning in to_act_on(results.warnings):
        yield Paragraph(f"Warning [{warning.code}]: {warning.message}", "warning")


def diagnostics(results: AnalysisResults) -> Iterator[Paragraph]:
    for warning in (warning for warning in results.warnings if warning.is_diagnostic):
        yield Paragraph(f"Diagnostic [{warning.code}]: {warning.message}", "note")


def _of_subgroups(same: Sequence[CodedWarning]) -> bool:
    return all(warning.subgroup for warning in same)


def _gist(same: Sequence[CodedWarning]) -> str:
    """A warning without one is told by its message's first sentence."""
    if not (gist := (kind := same[0].kind) and kind.gist):
        sentence = same[0].message.partition(". ")[0].removesuffix(".")
        more = f" (and {len(same) - 1:,} more like it)" if same[1:] else ""
        return f"{textwrap.shorten(sentence, _LONGEST_GIST, placeholder=' [...]')}{more}."
    details = [f"{len(same):,} warnings"] if same[1:] else []
    if _of_subgroups(same):
        details.append("in subgroups only" if same[1:] else "in a subgroup")
    return f"{gist} ({', '.join(details)})." if details else f"{gist}."


def spec_and_provenance(results: AnalysisResults | SimulatedResults) -> Iterator[Block]:
    provenance = results.provenance
    libraries = ", ".join(f"{name} {version}" for name, version in provenance.libraries.items())
    yield Paragraph(f"Made by jointfx {provenance.jointfx} with {libraries}.", "note")
    if provenance.data_sha256:
        yield Paragraph(f"SHA-256 of the data: {provenance.data_sha256}", "note")
    for file in provenance.data_files:
        yield Paragraph(f"SHA-256 of {file.path or 'the DataFrame'}: {file.sha256}", "note")
    yield Paragraph("The spec with its defaults filled in; keys without a value are not shown.", "note")
    spec = _without_blanks(plain_data(results)["spec"])
    yield Listing(yaml.safe_dump(spec, sort_keys=False, allow_unicode=True, default_flow_style=None, width=88))


def _without_blanks(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_blanks(item) for key, item in value.items() if item not in (None, [], {})}
    return [_without_blanks(item) for item in value] if isinstance(value, list) else value
