"""What `jointfx check` prints: how each column was read, and who would be analysed."""

from collections.abc import Iterator

from rich.console import Console

from jointfx.core.wording import counted, duration, in_prose, quoted
from jointfx.io.study import Cohort, Study
from jointfx.output.blocks import Heading, Paragraph, Table, TextBlock
from jointfx.output.content.event_times import follow_up
from jointfx.output.content.trial_description import clusters, replaced_label
from jointfx.output.terminal import print_blocks
from jointfx.output.text import count
from jointfx.results.base import Count
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.columns import Range
from jointfx.workflows.analyze import own_records
from jointfx.workflows.forecast import forecast


def print_check(study: Study, spec: AnalysisSpec, console: Console) -> None:
    print_blocks(_blocks(study, spec), console)


def _blocks(study: Study, spec: AnalysisSpec) -> Iterator[TextBlock]:
    yield from (Paragraph(f"{line}.") for line in study.origin.split("\n"))
    for name, own in study.comparisons.items():
        yield Heading(f"Comparison {name}")
        yield from _two_arms(*own)
    if not study.comparisons:
        yield from _two_arms(study, spec)
    yield Paragraph("The spec and the data are ready to analyse.", "answer")


def _two_arms(study: Study, spec: AnalysisSpec) -> Iterator[TextBlock]:
    arms = study.design.treated, study.design.control
    yield Table(
        "Columns, among the participants selected from the two arms",
        ["Role", "Name", "Read as", "Values", "Missing"],
        [[one.role, one.name, one.read_as, one.values, count(one.missing)] for one in study.columns],
        labels=4,
    )
    yield _participants(study)
    trial = study.cohorts[0].trial
    if found := trial.design.record(trial, None):
        yield clusters(found, arms)
    for times in own_records(trial, None).get("event_times", []):
        yield follow_up(times, study.design, arms)
    for cohort in study.cohorts:
        if cohort.not_fitted:
            yield Paragraph(f"{cohort.subgroup} will not be fitted: {cohort.not_fitted}", "warning")
    yield Paragraph(_plan(study, spec))
    yield from _own_score(study, spec)


def _own_score(study: Study, spec: AnalysisSpec) -> Iterator[Paragraph]:
    """The one kind of borrowing that has gained power in real trials."""
    primary, steps = spec.primary, []
    if not isinstance(primary.event, Range):
        return
    if not study.design.primary.score:
        rows = ", with the same `where` and `data`" * bool(primary.where or primary.data)
        steps.append(f"list `{{column: {primary.column}, type: continuous}}` under `secondary`{rows}")
    if "guarded" not in spec.estimators:
        steps.append("write `estimators: [saturated, guarded]`")
    if any(each.source != primary.source for each in spec.secondary) and (steps or spec.guarded.model != "surrogate"):
        steps.append("write `guarded: {model: surrogate}`")
    if steps:
        yield Paragraph(
            f"The primary endpoint is cut from the numbers in {quoted(primary.column)}, and can borrow from them. That "
            f"can gain a few points of power. If the plan allows it, {'; '.join(steps)}.",
            "note",
        )


def _participants(study: Study) -> Table:
    everyone, *subgroups = study.cohorts
    counts = [
        _analysed("To analyse", everyone),
        *(row.model_copy(update={"what": f"Left out: {row.what}"}) for row in everyone.left_out),
        *(row.model_copy(update={"what": replaced_label(row, study.design)}) for row in everyone.replaced),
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


def _plan(study: Study, spec: AnalysisSpec) -> str:
    imputations, work = spec.missing.imputations, forecast(study, spec)
    origin = "from the file" if spec.missing.method == "provided" else "by chained equations"
    cases = "complete cases" if spec.missing.method else "everyone, with nothing imputed"
    if spec.missing.method == "impute":
        cases = "everyone, with missing covariates filled in"
    is_imputed = study.cohorts[0].needs_imputing or study.cohorts[0].provided
    data = f"{imputations} imputations {origin}" if is_imputed else cases
    plan = f"Plan: {in_prose(spec.estimands)} by {in_prose(spec.estimators)}, on {data}."
    each = {
        "draws": (spec.bootstrap.draws, "bootstrap draw"),
        "splits": (spec.super_learner.repeats, "Super Learner split"),
    }
    parts = [
        (counted(number or 0, noun), work.counts[name]) for name, (number, noun) in each.items() if work.counts[name]
    ]
    time = f"The whole run takes roughly {duration(work.seconds)} of one core's time."
    chains = sum(number for name, number in work.counts.items() if name not in each)
    if not parts:
        return (
            f"{plan} Work: {counted(chains, 'Markov chain')}. {time}"
            if chains
            else f"{plan} No resampling is needed. {time}"
        )
    per, totals = in_prose([part for part, _ in parts]), in_prose([count(total) for _, total in parts])
    repeated = (
        ["imputation"] * bool(imputations) + ["subgroup"] * bool(spec.subgroups) + ["delta"] * bool(spec.missing.delta)
    )
    amount = f"{per} for each {in_prose(repeated)}: {totals} in all" if repeated else per
    amount += f", and {counted(chains, 'Markov chain')}" if chains else ""
    return f"{plan} Work: {amount}. {time}"
