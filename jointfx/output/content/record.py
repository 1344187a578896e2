"""What every report records: the method's source, and what is needed to repeat the run."""

from collections.abc import Iterator
from typing import Any

import yaml

from jointfx.output.blocks import Block, Listing, Paragraph
from jointfx.output.tables import plain_data
from jointfx.results.analysis import AnalysisResults
from jointfx.results.simulation import SimulatedResults

CITATION = (
    "Wolf JM, Koopmeiners JS, Vock DM. Jointly modeling multiple endpoints for efficient treatment effect estimation "
    "in randomized controlled trials. arXiv:2506.03393, 2025."
)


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
