"""What estimators, estimands and endpoints are called, and the order in which they are shown."""

import re
from collections.abc import Iterable

from jointfx.core.estimands import ESTIMANDS
from jointfx.estimators import ESTIMATORS, SATURATED, estimator_of
from jointfx.output.text import time_text
from jointfx.results.analysis import Analysis, AnalysisResults, Column, Design
from jointfx.results.simulation import StressResults

OfTrial = AnalysisResults | StressResults

_CODE = re.compile(r"[-+.\d]+|true|false|yes|no|y|n", re.IGNORECASE)


def estimator_name(row: str) -> str:
    estimator = estimator_of(row)
    return estimator.label + row.removeprefix(estimator.name)


def estimator_phrase(row: str) -> str:
    return estimator_of(row).phrase


def marked_name(row: str, starred: str | None) -> str:
    return estimator_name(row) + (" *" if row == starred else "")


def rank(row: str) -> int:
    """From 0, in the order in which estimators are shown."""
    return list(ESTIMATORS).index(estimator_of(row).name)


def in_order(rows: Iterable[str]) -> list[str]:
    return sorted(dict.fromkeys(rows), key=rank)


def main_row(results: AnalysisResults) -> str:
    """That of the spec's `main_estimator`, or of its first candidate. If it was left out, the saturated one."""
    named = results.spec.get("main_estimator")
    return next(
        (row.estimator for row in results.estimates if estimator_of(row.estimator).name == named), SATURATED.name
    )


def main_estimand(results: AnalysisResults) -> str:
    """The main row's first."""
    main = main_row(results)
    return next(row.estimand for row in results.estimates if row.estimator == main)


def starred(results: AnalysisResults) -> str | None:
    """The main row, where there are others."""
    return main_row(results) if len({row.estimator for row in results.estimates}) > 1 else None


def borrows(results: AnalysisResults) -> bool:
    return any(estimator_of(row.estimator).borrows for row in results.estimates)


def has_sem(results: AnalysisResults) -> bool:
    """Whether a row borrows through one. Where none borrows, results.json still holds a SEM's diagnostics."""
    return borrows(results) and any(analysis.models for analysis in results.analyses)


def estimand_name(estimand: str) -> str:
    return ESTIMANDS[estimand].label


def estimand_with_horizon(estimand: str, design: Design) -> str:
    """Such as "risk ratio by 730"."""
    found, horizon = ESTIMANDS[estimand], design.primary.horizon
    if horizon is None or not found.needs_horizon:
        return found.label
    return f"{found.label} {'by' if found.contrasts_means else 'up to'} {time_text(horizon, 15)}"


def by_horizon(column: Column) -> str:
    """What follows the word "risk"."""
    return "" if column.horizon is None else f" by {time_text(column.horizon, 15)}"


def is_ratio(estimand: str) -> bool:
    return ESTIMANDS[estimand].is_ratio


def subgroup_name(subgroup: str) -> str:
    return "All participants" if subgroup == "all" else subgroup


def analysis_name(analysis: Analysis) -> str:
    if analysis.comparison is None:
        return subgroup_name(analysis.subgroup)
    return analysis.comparison + ("" if analysis.subgroup == "all" else f", {analysis.subgroup}")


def column_name(column: Column) -> str:
    name = column.label or column.name
    return f"{name} ({column.transform} scale)" if column.transform else name


def column_of(endpoint: str, design: Design) -> Column:
    return {column.name: column for column in (design.primary, *design.secondary)}[endpoint]


def label_of(name: str, design: Design) -> str:
    labels = {column.name: column_name(column) for column in (design.primary, *design.secondary, *design.covariates)}
    return labels.get(name) or name


def arms(results: OfTrial) -> tuple[str, str]:
    """Treated, then control. Those words stand in for codes ("1 minus 0") and for levels too long to repeat."""
    levels, labels = (results.design.treated, results.design.control), _arm_labels(results)
    if results.spec["treatment"].get("comparisons"):
        return "each arm", labels[1] or ("Control" if _CODE.fullmatch(levels[1]) or len(levels[1]) > 30 else levels[1])
    if all(map(_CODE.fullmatch, levels)) or max(map(len, levels)) > 30:
        levels = ("Treated", "Control")
    return labels[0] or levels[0], labels[1] or levels[1]


def arm_definitions(results: OfTrial) -> list[str]:
    """How the treated and the control arm are told in the data."""
    design = results.design
    rules = [f"{design.treatment_column} = {level}" for level in (design.treated, design.control)]
    if isinstance(results, AnalysisResults) and results.comparisons:
        rules[0] = "; ".join(arm_definitions(own)[0] for own in results.two_arm())
    pairs = zip(_arm_labels(results), rules, strict=True)
    return [f"{label}, {rule}" if label and not rule.endswith(f" = {label}") else rule for label, rule in pairs]


def _arm_labels(results: OfTrial) -> list[str | None]:
    return [results.spec["treatment"].get(f"{arm}_label") for arm in ("treated", "control")]


def arm_key(results: OfTrial) -> str:
    return "Treated: {}. Control: {}.".format(*arm_definitions(results))


def trial_title(results: OfTrial) -> str:
    return f"{column_name(results.design.primary)}: {' against '.join(arms(results))}"


def contrast_title(estimand: str, results: OfTrial) -> str:
    """The estimand with its direction."""
    treated, control = arms(results)
    rows = results.estimates if isinstance(results, AnalysisResults) else ()
    is_beside_conditional = any(ESTIMANDS[row.estimand].marginal == estimand for row in rows)
    name = "marginal " * is_beside_conditional + estimand_with_horizon(estimand, results.design)
    return ESTIMANDS[estimand].title.format(estimand=name.capitalize(), treated=treated, control=control)


def confidence_name(confidence: float) -> str:
    return f"{100 * confidence:g}%"


def filled_covariates(results: AnalysisResults) -> list[Column]:
    """Those of which a missing value was filled in from both arms together."""
    lacking = {row.what for row in results.analyses[0].missing if row.treated or row.control}
    return [
        column
        for column in results.design.covariates
        if column.name in lacking and results.analyses[0].covariates_filled
    ]
