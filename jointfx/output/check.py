"""What `jointfx check` prints: how each column was read, and who would be analysed."""

from collections.abc import Iterator

from rich.console import Console

from jointfx.core.wording import counted, in_prose
from jointfx.io.study import Cohort, Study
from jointfx.output.blocks import Paragraph, Table, TextBlock
from jointfx.output.terminal import print_blocks
from jointfx.output.text import count
from jointfx.results.analysis import Count
from jointfx.spec.analysis import AnalysisSpec


def print_check(study: Study, spec: AnalysisSpec, console: Console) -> None:
    print_blocks(_blocks(study, spec), console)


def _blocks(study: Study, spec: AnalysisSpec) -> Iterator[TextBlock]:
    yield from (Paragraph(f"{line}.") for line in study.origin.split("\n"))
    yield Table(
        "Columns, among the participants selected from the two arms",
        ["Role", "Name", "Read as", "Values", "Missing"],
        [[one.role, one.name, one.read_as, one.values, count(one.missing)] for one in study.columns],
        labels=4,
    )
    yield _participants(study)
    for cohort in study.cohorts:
        if cohort.not_fitted:
            yield Paragraph(f"{cohort.subgroup} will not be fitted: {cohort.not_fitted}", "warning")
    yield Paragraph(_plan(spec))
    yield Paragraph("The spec and the data are ready to analyse. Nothing was fitted.", "answer")


def _participants(study: Study) -> Table:
    everyone, *subgroups = study.cohorts
    counts = [
        _analysed("To analyse", everyone),
        *(row.model_copy(update={"what": f"Left out: {row.what}"}) for row in everyone.left_out),
        *(_analysed(f"Subgroup {cohort.subgroup}", cohort) for cohort in subgroups),
    ]
    return Table(
        "Participants, by arm",
        ["", study.design.treated, study.design.control, "Total"],
        [[row.what, *map(count, [row.treated, row.control, row.treated + row.control + row.other])] for row in counts],
    )


def _analysed(label: str, cohort: Cohort) -> Count:
    treated = int(cohort.trial.arm.sum())
    return Count(what=label, treated=treated, control=cohort.trial.n - treated)


def _plan(spec: AnalysisSpec) -> str:
    draws, imputations = counted(spec.bootstrap.draws or 0, "bootstrap draw"), spec.missing.imputations
    if imputations:
        origin = "from the file" if spec.missing.method == "provided" else "by chained equations"
        data = f"{imputations} imputations {origin}, with {draws} each"
    else:
        data = f"complete cases, with {draws}"
    return f"Plan: {in_prose(spec.estimands)} by {in_prose(spec.estimators)}, on {data}."
