"""What was compared, and in whom."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from jointfx.core.wording import counted, in_prose
from jointfx.output import names
from jointfx.output.blocks import Paragraph, Table
from jointfx.output.text import Digits, count
from jointfx.results.analysis import Analysis, AnalysisResults, Clustering, Column, Design, Replaced
from jointfx.results.base import Count

# By the spec's key: what it replaces.
_REPLACED = {
    "blank": "empty cell{s}",
    "missing_values": "missing-value code{s}",
    "below_limit": "result{s} below a detection limit",
    "above_limit": "result{s} above a detection limit",
}


def overview(results: names.OfTrial, with_secondary: bool = True) -> Iterator[Paragraph]:
    yield from _scope(results)
    yield from other_columns(results, with_secondary)


def scope(results: names.OfTrial) -> Paragraph:
    """What a reader needs before the answer."""
    return Paragraph(" ".join(paragraph.text for paragraph in _scope(results)), "note")


def _scope(results: names.OfTrial) -> Iterator[Paragraph]:
    design = results.design
    yield Paragraph(names.arm_key(results), "note")
    if design.cluster_column:
        yield Paragraph(f"Randomized in clusters of {design.cluster_column}.", "note")
    if where := results.spec["where"]:
        yield Paragraph(restriction(where), "note")
    yield Paragraph(f"Primary endpoint: {described(design.primary)}.", "note")


def other_columns(results: names.OfTrial, with_secondary: bool = True) -> Iterator[Paragraph]:
    design = results.design
    if design.secondary and with_secondary:
        yield Paragraph(f"Secondary endpoints: {in_prose([described(column) for column in design.secondary])}.", "note")
    if design.covariates:
        yield Paragraph(
            f"Adjusted for {in_prose([names.column_name(column) for column in design.covariates])}.", "note"
        )


def restriction(where: Mapping[str, Any]) -> str:
    return f"The data were restricted to {in_prose([_condition(column, kept) for column, kept in where.items()])}."


def _condition(column: str, kept: object) -> str:
    if isinstance(kept, dict):
        bounds = [f"{relation.replace('_', ' ')} {bound:.15g}" for relation, bound in kept.items() if bound is not None]
        return f"{column} {in_prose(bounds)}"
    return f"{column} = {' or '.join(map(str, kept)) if isinstance(kept, list | tuple) else kept}"


def described(column: Column) -> str:
    levels = column.levels or [""]
    detail = column.family.description.format(name=column.name, lowest=levels[0], highest=levels[-1])
    detail = f"{column.transform} scale" if column.transform else detail
    detail += f", in {column.unit}" if column.unit else ""
    detail += f"; the last of {len(column.visits)} visits, {column.visits[-1]}" if column.visits else ""
    return f"{column.label or column.name} ({detail})"


def replaced_label(row: Replaced, design: Design) -> str:
    """For a table's row, such as "Empty cells set to 7: pain"."""
    cells = _REPLACED[row.key].format(s="s").capitalize()
    return f"{cells} {_done(row)}: {names.label_of(row.what, design)}"


def replaced_values(results: AnalysisResults) -> Iterator[str]:
    """For the methods paragraph."""
    for row in results.analyses[0].replaced:
        total, outside = _total(row), f", {count(row.other)} not analysed" * bool(row.other)
        cells = _REPLACED[row.key].format(s="s" * (total != 1))
        yield (
            f"In {names.label_of(row.what, results.design)}, {count(total)} {cells} ({count(row.treated)} treated, "
            f"{count(row.control)} control{outside}) {'was' if total == 1 else 'were'} {_done(row)}."
        )


def _done(row: Replaced) -> str:
    return "taken as missing" if row.value is None else f"set to {row.value}"


def participant_counts(analysis: Analysis, results: AnalysisResults) -> list[tuple[str, Count]]:
    analysed = Count(what="", treated=analysis.n_treated, control=analysis.n_control)
    rows = [("Available" if analysis.not_fitted else "Analysed", analysed)]
    if analysis.diagnostics and analysis.diagnostics.events:
        rows.append(("Observed events", analysis.diagnostics.events))
    rows += [(f"Left out: {row.what}", row) for row in analysis.left_out if _total(row)]
    rows += [(replaced_label(row, results.design), row) for row in analysis.replaced]
    missing = [row for row in analysis.missing if _total(row)]
    return rows + [(f"Missing: {names.label_of(row.what, results.design)}", row) for row in missing]


def participants(analysis: Analysis, results: AnalysisResults, means: Iterable[tuple[str, str, str]] = ()) -> Table:
    """Who was analysed and left out, and what was missing, by arm. `means` are a label and each arm's."""
    rows = participant_counts(analysis, results)
    left_out, missing = (any(map(_total, counts)) for counts in (analysis.left_out, analysis.missing))
    others = any(row.other for _, row in rows)
    header = ["", *names.arms(results), *(["Other or no arm"] if others else []), "Total"]
    cells = [
        [label, *map(count, [row.treated, row.control, *([row.other] if others else []), _total(row)])]
        for label, row in rows
    ]
    cells += [[*mean, *[""] * (1 + others)] for mean in means]
    notes = [] if left_out else ["No one was left out."]
    if analysis.covariates_filled:
        notes.append("Missing covariates were filled in from both arms together.")
    if analysis.imputations:
        notes.append(f"Results are pooled over {counted(analysis.imputations, 'imputed data set')}.")
    elif not missing:
        was_empty = any(row.key in ("blank", "missing_values") for row in analysis.replaced)
        notes.append("No other value is missing." if was_empty else "No value is missing.")
    return Table("Participants, by arm", header, cells, note=" ".join(notes))


def clusters(found: Clustering, arms: Sequence[str]) -> Table:
    fields = {"Clusters": "count", "Smallest": "smallest", "Median size": "median", "Largest": "largest"}
    rows = [
        [label, *(f"{getattr(arm, field):,.10g}" for arm in (found.treated, found.control))]
        for label, field in fields.items()
    ]
    note = "The effect is an average over participants, so larger clusters count for more."
    if found.icc is not None:
        note = f"Intraclass correlation {Digits(3)(found.icc)}; design effect {Digits(2)(found.design_effect)}. {note}"
    return Table("Clusters, by arm", ["", *arms], rows, note=note)


def _total(row: Count) -> int:
    return row.treated + row.control + row.other
