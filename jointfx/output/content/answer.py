"""A report's plain words: the answer for the whole trial's first estimand, and whether to believe the borrowing."""

import math
from collections.abc import Iterator, Sequence

from jointfx.core.wording import counted, in_prose
from jointfx.diagnostics.borrowing_warnings import MISFIT_LEVEL, differs
from jointfx.estimators import estimator_of
from jointfx.output import names
from jointfx.output.blocks import Answer, Paragraph
from jointfx.output.content.estimates import by_estimand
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
    if not any(estimator_of(row).borrows for row in rows) or not any(map(_sems, results.analyses)):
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
    yield Paragraph(
        f"The ranges by {_listed(valid)} are valid whether or not the model is right. The main answer at the top is "
        "one of those."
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
    words = [wording(by_estimand(own, "all")[0], own) for own in results.two_arm()]
    return _of_comparisons(words, results) if results.comparisons else _of_two_arms(words[0])


def _headline(rows: Sequence[Estimate]) -> Estimate:
    """Of one estimand's rows in order: the one that can carry a main claim, and borrows if any such does."""
    figures = [(row.estimate, row.conf_low, row.conf_high) for row in rows]
    differing = [row for row, own in zip(rows, figures, strict=True) if not _are_same(own, figures[0])]
    valid = [row for row in differing if row.estimate is not None and estimator_of(row.estimator).keeps_coverage]
    return valid[-1] if valid else rows[0]


def _are_same(first: Sequence[float | None], second: Sequence[float | None]) -> bool:
    pairs = zip(first, second, strict=True)
    return all(a == b or (finite(a) and finite(b) and math.isclose(a, b, rel_tol=1e-5)) for a, b in pairs)


def _of_two_arms(words: Wording) -> Answer:
    row = _headline(words.rows)
    points = [[words.meaning()], _by_arm(row, words), _range(row, words), _borrowing(row, words)]
    return Answer(
        words.size(row),
        [text for sentences in points if (text := " ".join(sentences))],
        f"{_in_figures(row, words)}, by {names.estimator_phrase(row.estimator)}, in {count(row.n)} participants. "
        f"{_allowances(words.results)}".rstrip(),
    )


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
    if shown is not saturated:
        change = _change_in_width(shown, saturated)
        yield f"These figures borrow from the secondary endpoints, {_STAYS_VALID}."
        yield f"Without borrowing: {words.in_brief(saturated)}."
        if saturated.conclusion != shown.conclusion and saturated.conclusion is not None:
            yield f"That range {'does not include' if saturated.conclusion else 'includes'} \u201cno difference\u201d."
        if shown.only_shrinks:
            yield _ONLY_SHRINKS
        elif change:
            yield f"Borrowing made the range {change}."
        return
    if not others:
        return
    yield "These figures do not borrow from the secondary endpoints."
    if not (borrowed := next((row for row in others if row.estimate is not None), None)):
        yield "Borrowing gave no estimate."
    elif estimator_of(borrowed.estimator).keeps_coverage:
        yield f"{names.estimator_name(borrowed.estimator)} found nothing to borrow, and gives the same figures."
    elif borrowed.estimator in whole.distrusted:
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
        if is_contradicted(whole, words.results):
            yield "There are signs that a borrowing model is wrong: see the warnings."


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


def _allowances(results: AnalysisResults) -> str:
    covariates = [names.column_name(column) for column in results.design.covariates]
    adjusted = in_prose(covariates) if len(covariates) <= 4 else counted(len(covariates), "covariate")
    sentences = [f"Adjusted for {adjusted}."] if covariates else []
    wholes = [own.analyses[0] for own in results.two_arm()]
    if any(names.filled_covariates(own) for own in results.two_arm()):
        sentences.append("Missing covariates were filled in.")
    if any(whole.imputations for whole in wholes):
        sentences.append("Missing values were imputed (filled in by a statistical model).")
    if any(row.treated or row.control for whole in wholes for row in whole.left_out):
        sentences.append("Some participants were left out: see the table of participants.")
    return " ".join(sentences)


def _level(results: AnalysisResults) -> str:
    return names.confidence_name(results.spec["confidence"])


def _of_comparisons(each: Sequence[Wording], results: AnalysisResults) -> Answer:
    rows, first = [_headline(words.rows) for words in each], each[0]
    found = _found(rows, results)
    lead = (
        f"Allowing for {counted(len(rows), 'comparison')}, a difference from the {first.control} arm is shown for "
        f"{_which(found, rows)}."
    )
    others = [str(row.comparison) for row in rows if row.comparison not in found]
    points = [f"For {in_prose(others)}, {_UNDECIDED}."] if others else []
    for row, words in zip(rows, each, strict=True):
        by_arm = [f" {what[0].upper()}{what[1:]}: {one} against {other}." for what, one, other in words.by_arm(row)]
        points.append(f"{row.comparison}: {words.in_brief(row)}.{''.join(by_arm[:1])}")
    ranges = (
        f"Each range holds the values compatible with the data ({_level(results)} confidence interval), and does "
        "not allow for the other comparisons."
    )
    points.append(f"{first.meaning()} {ranges}".lstrip())
    saturated = [words.rows[0] for words in each]
    if rows != saturated:
        without = _found(saturated, results)
        change = "the same is shown" if without == found else f"a difference is shown for {_which(without, rows)}"
        points.append(
            f"These figures borrow from the secondary endpoints, {_STAYS_VALID}. Without borrowing, {change}."
        )
    elif any(estimator_of(row.estimator).borrows for row in first.rows):
        points.append("These figures do not borrow from the secondary endpoints.")
        if not all(estimator_of(row.estimator).keeps_coverage for row in first.rows):
            points[-1] += " The plot's other rows do, and a finding that rests on them cannot carry a main claim."
    estimators = " or ".join(dict.fromkeys(names.estimator_phrase(row.estimator) for row in rows))
    return Answer(
        lead, points, f"By {estimators}; Holm's method allows for the comparisons. {_allowances(results)}".rstrip()
    )


def _found(rows: Sequence[Estimate], results: AnalysisResults) -> list[str]:
    alpha = 1 - results.spec["confidence"]
    return [str(row.comparison) for row in rows if row.p_value_adjusted is not None and row.p_value_adjusted <= alpha]


def _which(found: Sequence[str], rows: Sequence[Estimate]) -> str:
    return "each" if len(found) == len(rows) else in_prose(found) or "none"
