"""A report's plain words: the answer for the whole trial's first estimand, and whether to believe the borrowing."""

import math
from collections.abc import Iterator, Sequence

from jointfx.core.wording import counted, in_prose
from jointfx.diagnostics.borrowing_warnings import MISFIT_LEVEL, differs
from jointfx.estimators import SATURATED, estimator_of
from jointfx.output import names
from jointfx.output.blocks import Answer, Paragraph
from jointfx.output.content.estimates import by_estimand
from jointfx.output.content.notes import conditional_or_marginal, margin_verdict
from jointfx.output.content.plain import Wording, wording
from jointfx.output.text import ABSENT, count, finite, percent
from jointfx.results.analysis import Analysis, AnalysisResults, Estimate
from jointfx.results.diagnostics import SemDiagnostics

_ASSUMPTION = (
    "Borrowing uses the secondary endpoints to sharpen the estimate for the primary one. Its model, the SEM, assumes "
    "that treatment changes one underlying condition, which all the endpoints reflect. If that is wrong, an effect on "
    "the secondary endpoints can pass for an effect on the primary."
)
_UNDECIDED = "the trial neither shows a difference nor rules one out"
_STAYS_VALID = "by a method that stays valid even if its model is wrong"
_ONLY_SHRINKS = (
    "The secondary endpoints say next to nothing about this one, so borrowing only pulls the result towards "
    "\u201cno difference\u201d, and adds no information."
)


def verdict(results: AnalysisResults) -> Iterator[Paragraph]:
    rows = names.in_order(row.estimator for row in results.estimates)
    if not names.has_sem(results):
        return
    for own in results.two_arm():
        whole = own.analyses[0]
        for sem in _sems(whole):
            which = [whole.comparison, names.estimator_name(sem.estimator) if _sems(whole)[1:] else None]
            label = ", ".join(filter(None, which))
            yield Paragraph(f"{label}: " * bool(label) + _finding(sem, own), "verdict")
        if whole.distrusted:
            where = f" for {whole.comparison}" if whole.comparison else ""
            leaning = [row for row in names.in_order(whole.distrusted) if not estimator_of(row).keeps_coverage]
            yield from [Paragraph(f"Do not rely on {_listed(leaning)}{where}.")] if leaning else []
    subgroups = [one for one in results.analyses if one.subgroup != "all" and is_contradicted(one, results)]
    if subgroups:
        listed = "; ".join(map(names.analysis_name, subgroups))
        yield Paragraph(f"The data contradict the model in these subgroups: {listed}.")
    valid = [row for row in rows if estimator_of(row).keeps_coverage]
    is_valid = names.main_row(results) in valid
    yield Paragraph(
        f"The ranges by {_listed(valid)} are valid whether or not the model is right. The main answer at the top is "
        f"{'one' if is_valid else 'not one'} of those."
    )
    yield Paragraph(_ASSUMPTION)


def is_contradicted(analysis: Analysis, results: AnalysisResults) -> bool:
    return any(_objections(sem, results) for sem in _sems(analysis))


def _sems(analysis: Analysis) -> list[SemDiagnostics]:
    return analysis.diagnostics.sems if analysis.diagnostics else []


def _listed(rows: list[str]) -> str:
    return in_prose([names.estimator_name(row) for row in rows])


def _finding(sem: SemDiagnostics, results: AnalysisResults) -> str:
    if objections := _objections(sem, results):
        return f"The data contradict the model: {', and '.join(objections)}."
    if not sem.fit_test:
        return "The model's fit could not be tested in these data."
    return "The data do not contradict the model, but that does not prove it right: the checks can miss a wrong model."


def _objections(sem: SemDiagnostics, results: AnalysisResults) -> list[str]:
    objections = ["it fits them badly"] if sem.fit_test and sem.fit_test.p_value < MISFIT_LEVEL else []
    # With too few draws a gap's limits mean nothing, and then there is no such warning.
    if any(warning.code == "estimates_disagree" for warning in results.warnings) and any(map(differs, sem.gaps)):
        objections.append("it moves the estimate by more than chance explains")
    return objections


def answer(results: AnalysisResults) -> Answer:
    """By the spec's main estimator."""
    words = [_wording(names.main_estimand(results), own) for own in results.two_arm()]
    return _of_comparisons(words, results) if results.comparisons else _of_two_arms(words[0])


def _wording(estimand: str, results: AnalysisResults) -> Wording:
    return wording(next(rows for rows in by_estimand(results, "all") if rows[0].estimand == estimand), results)


def _main(words: Wording) -> Estimate:
    return next((row for row in words.rows if row.estimator == names.main_row(words.results)), words.rows[0])


def _of_two_arms(words: Wording) -> Answer:
    row, results = _main(words), words.results
    points = [
        [words.meaning(), *(conditional_or_marginal(results) if words.estimand.is_of_regression else ())],
        _by_arm(row, words),
        _range(row, words),
        [_margin(results)],
        _without_borrowing(row, results),
        _borrowing(row, _wording(results.spec["estimands"][0], results)),
    ]
    return Answer(
        words.size(row),
        [text for sentences in points if (text := " ".join(sentences).strip())],
        f"{_in_figures(row, words)}, by {names.estimator_phrase(row.estimator)}, in {count(row.n)} participants. "
        f"{_allowances(row, results)}".rstrip(),
    )


def _margin(results: AnalysisResults) -> str:
    return margin_verdict([row for row in results.estimates if row.subgroup == "all"], results)


def _without_borrowing(shown: Estimate, results: AnalysisResults) -> Iterator[str]:
    """Of the two estimators that do not borrow, whichever has not been told."""
    firsts = {row.estimator: row for row in reversed(results.estimates) if row.subgroup == "all"}
    for row in (firsts[name] for name in names.in_order(firsts) if not estimator_of(name).borrows):
        is_told = row is shown or (row.estimator == SATURATED.name and estimator_of(shown.estimator).borrows)
        if not is_told:
            yield f"By {names.estimator_phrase(row.estimator)}: {_wording(row.estimand, results).in_brief(row)}."


def _by_arm(row: Estimate, words: Wording) -> Iterator[str]:
    for what, first, second in words.by_arm(row):
        yield f"The {what} was {first} in the {words.treated} arm and {second} in the {words.control} arm."


def _range(row: Estimate, words: Wording) -> Iterator[str]:
    if not (span := words.span(row)):
        yield "There is no finite confidence interval, so it cannot be told how much of this is chance."
        return
    yield f"The data are compatible with anything from {span} ({_level(words.results)} confidence interval)."
    if row.conclusion:
        yield "That range does not include \u201cno difference\u201d."
    elif row.conclusion == 0:
        yield f"That range includes \u201cno difference\u201d: {_UNDECIDED}."


def _borrowing(shown: Estimate, words: Wording) -> Iterator[str]:
    """What borrowing changed, or would change."""
    saturated = words.rows[0]
    others = [row for row in words.rows[1:] if estimator_of(row.estimator).borrows]
    whole = words.results.analyses[0]
    if estimator_of(shown.estimator).borrows:
        change = _change_in_width(shown, saturated)
        yield _borrowed_by(shown)
        yield f"Without borrowing: {words.in_brief(saturated)}."
        if saturated.conclusion != shown.conclusion and saturated.conclusion is not None:
            yield f"That range {'does not include' if saturated.conclusion else 'includes'} \u201cno difference\u201d."
        if shown.only_shrinks:
            yield _ONLY_SHRINKS
        elif change:
            yield f"Borrowing made the range {change}."
        if shown.estimator in whole.distrusted and not estimator_of(shown.estimator).keeps_coverage:
            yield "The data contradict the model: see the warnings."
        return
    if not others:
        return
    yield "These figures do not borrow from the secondary endpoints."
    if not (borrowed := next((row for row in others if row.estimate is not None), None)):
        yield "Borrowing gave no estimate."
    elif borrowed.estimator in whole.distrusted and not estimator_of(borrowed.estimator).keeps_coverage:
        yield "The data contradict the model that borrows from them: see the warnings."
    else:
        change = _change_in_width(borrowed, saturated)
        yield f"Borrowing by {names.estimator_name(borrowed.estimator)} gives {words.in_brief(borrowed)}."
        if borrowed.only_shrinks:
            yield _ONLY_SHRINKS
        elif change:
            yield f"That range is {change}."
        if borrowed.interval == "credible":
            yield "It is a credible interval, with no promised error rate."
        if borrowed.conclusion and borrowed.conclusion != saturated.conclusion:
            yield "That finding rests on the borrowing, and cannot carry a main claim."
        if is_contradicted(whole, words.results) and not estimator_of(borrowed.estimator).keeps_coverage:
            yield "There are signs that a borrowing model is wrong: see the warnings."


def _borrowed_by(row: Estimate) -> str:
    how = (
        _STAYS_VALID
        if estimator_of(row.estimator).keeps_coverage
        else "by a method that misleads if its model is wrong"
    )
    return f"These figures borrow from the secondary endpoints, {how}."


def _change_in_width(borrowed: Estimate, saturated: Estimate) -> str | None:
    new, old = _width(borrowed), _width(saturated)
    if not (new and old):
        return None
    change = new / old - 1
    if abs(change) < 0.01:
        return "no narrower"
    return f"{percent(abs(change))} {'narrower' if change < 0 else 'wider'}"


def _width(row: Estimate) -> float | None:
    if not (finite(row.conf_low) and finite(row.conf_high)):
        return None
    if names.is_ratio(row.estimand):
        return math.log(row.conf_high / row.conf_low) if row.conf_low > 0 else None
    return row.conf_high - row.conf_low


def _in_figures(row: Estimate, words: Wording) -> str:
    """As the plot and the tables have it."""
    span = words.digits.span(row.conf_low, row.conf_high, words.estimand.no_effect)
    interval = "no confidence interval" if span == ABSENT else f"{_level(words.results)} confidence interval {span}"
    value = "not estimated" if row.estimate is None else words.digits(row.estimate).replace("inf", "infinite")
    return f"{words.name.capitalize()} {value} ({interval.replace(' inf', ' infinity').replace('-inf', '-infinity')})"


def _allowances(row: Estimate, results: AnalysisResults) -> str:
    covariates = [names.column_name(column) for column in results.design.covariates]
    adjusted = in_prose(covariates) if len(covariates) <= 4 else counted(len(covariates), "covariate")
    sentences = [f"Adjusted for {adjusted}."] if covariates else []
    wholes = [own.analyses[0] for own in results.two_arm()]
    if any(names.filled_covariates(own) for own in results.two_arm()):
        sentences.append("Missing covariates were filled in.")
    if not estimator_of(row.estimator).is_on_data_sets:
        if any(whole.regression and whole.regression.left_out for whole in wholes):
            sentences.append("Participants without the values that it needs were left out.")
    elif any(whole.imputations for whole in wholes):
        sentences.append("Missing values were imputed (filled in by a statistical model).")
    if any(row.treated or row.control for whole in wholes for row in whole.left_out):
        sentences.append("Some participants were left out: see the table of participants.")
    return " ".join(sentences)


def _level(results: AnalysisResults) -> str:
    return names.confidence_name(results.spec["confidence"])


def _of_comparisons(each: Sequence[Wording], results: AnalysisResults) -> Answer:
    rows, first = [_main(words) for words in each], each[0]
    found = _found(rows, results)
    lead = (
        f"Allowing for {counted(len(rows), 'comparison')}, a difference from the {first.control} arm is shown for "
        f"{_which(found, rows)}."
    )
    others = [str(row.comparison) for row in rows if row.comparison not in found]
    points = [f"For {in_prose(others)}, {_UNDECIDED}."] if others else []
    for row, words in zip(rows, each, strict=True):
        by_arm = [f" {what[0].upper()}{what[1:]}: {one} against {other}." for what, one, other in words.by_arm(row)]
        points.append(
            f"{row.comparison}: {words.in_brief(row)}.{''.join(by_arm[:1])} {_margin(words.results)}".rstrip()
        )
    ranges = (
        f"Each range holds the values compatible with the data ({_level(results)} confidence interval), and does "
        "not allow for the other comparisons."
    )
    points.append(f"{first.meaning()} {ranges}".lstrip())
    saturated = [words.rows[0] for words in each]
    if estimator_of(rows[0].estimator).borrows:
        without = _found(saturated, results)
        change = "the same is shown" if without == found else f"a difference is shown for {_which(without, rows)}"
        points.append(f"{_borrowed_by(rows[0])} Without borrowing, {change}.")
    elif any(estimator_of(row.estimator).borrows for row in first.rows):
        points.append("These figures do not borrow from the secondary endpoints.")
        points[-1] += " A finding that rests on the plot's rows that do cannot carry a main claim."
    estimators = " or ".join(dict.fromkeys(names.estimator_phrase(row.estimator) for row in rows))
    return Answer(
        lead,
        points,
        f"By {estimators}; Holm's method allows for the comparisons. {_allowances(rows[0], results)}".rstrip(),
    )


def _found(rows: Sequence[Estimate], results: AnalysisResults) -> list[str]:
    alpha = 1 - results.spec["confidence"]
    return [str(row.comparison) for row in rows if row.p_value_adjusted is not None and row.p_value_adjusted <= alpha]


def _which(found: Sequence[str], rows: Sequence[Estimate]) -> str:
    return "each" if len(found) == len(rows) else in_prose(found) or "none"
