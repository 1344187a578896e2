"""Several arms against one control: a two-arm analysis of each, as one piece of work with one result."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from jointfx.core.errors import of_comparisons
from jointfx.execution.work import Chunk, ChunksByLabel, Work, joined, label
from jointfx.inference.multiplicity import holm
from jointfx.io.study import Study
from jointfx.results.analysis import Analysis, AnalysisResults, Comparison, Estimate
from jointfx.results.base import Record
from jointfx.spec.analysis import AnalysisSpec
from jointfx.workflows.analyze import analyze

R = TypeVar("R", bound=Record)


def analyze_comparisons(study: Study, spec: AnalysisSpec, chunk_format: int) -> Work[AnalysisResults]:
    works = {name: analyze(*own, chunk_format) for name, own in study.comparisons.items()}
    tasks = [replace(task, label=_label(name, task.label)) for name, work in works.items() for task in work.tasks]
    warnings = of_comparisons({name: work.early_warnings for name, work in works.items()})
    return Work(tasks, "resamples", spec, study.sha256, partial(_finish, study, spec, works), warnings)


def _label(comparison: str, own_label: str) -> str:
    return label(comparison=comparison, of=own_label)


def _finish(
    study: Study, spec: AnalysisSpec, works: Mapping[str, Work[AnalysisResults]], chunks: ChunksByLabel
) -> AnalysisResults:
    done = {
        name: work.finish({task.label: chunks[_label(name, task.label)] for task in work.tasks})
        for name, work in works.items()
    }
    first, treated = next(iter(done.values())), "; ".join(own.design.treated for own in done.values())
    return AnalysisResults(
        design=first.design.model_copy(update={"treated": treated}),
        estimates=_adjusted([row for name, own in done.items() for row in _named(own.estimates, name)], len(done)),
        analyses=[_named_throughout(analysis, name) for name, own in done.items() for analysis in own.analyses],
        warnings=of_comparisons({name: own.warnings for name, own in done.items()}),
        spec=spec.model_dump(mode="json"),
        provenance=first.provenance,
        attachments=_attachments(done),
        interactions=[test for name, own in done.items() for test in _named(own.interactions, name)],
        comparisons=[Comparison(name=name, design=own.design, spec=own.spec) for name, own in done.items()],
        arms=study.arms,
        endpoints=[row for name, own in done.items() for row in _named(own.endpoints, name)],
        visits=[row for name, own in done.items() for row in _named(own.visits, name)],
    )


def _adjusted(rows: Sequence[Estimate], comparisons: int) -> list[Estimate]:
    """A comparison that has no p-value still counts, for it was planned."""
    families = defaultdict(list)
    adjusted: dict[Estimate, float] = {}
    for row in (row for row in rows if row.p_value is not None):
        families[row.subgroup, row.estimand, row.estimator].append(row)
    for family in families.values():
        adjusted |= dict(zip(family, holm([row.p_value or 0.0 for row in family], comparisons), strict=True))
    return [row.model_copy(update={"p_value_adjusted": adjusted.get(row)}) for row in rows]


def _named(records: Sequence[R], name: str) -> list[R]:
    return [record.model_copy(update={"comparison": name}) for record in records]


def _named_throughout(analysis: Analysis, name: str) -> Analysis:
    shifted = analysis.sensitivity
    shifted = shifted and shifted.model_copy(update={"estimates": _named(shifted.estimates, name)})
    return analysis.model_copy(
        update={"comparison": name, "sensitivity": shifted, "all_with_primary": _named(analysis.all_with_primary, name)}
    )


def _attachments(done: Mapping[str, AnalysisResults]) -> dict[str, Chunk]:
    """Each table of draws, one comparison below another."""
    blocks = defaultdict(list)
    for name, own in done.items():
        for stem, table in own.attachments.items():
            blocks[stem].append(table | {"comparison": np.full(len(next(iter(table.values()))), name)})
    return {stem: joined(own) for stem, own in blocks.items()}
