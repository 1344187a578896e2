"""What estimators, estimands and endpoints are called, and the order in which they are shown."""

import re
from collections.abc import Iterable

from jointfx.core.estimands import RATIOS
from jointfx.results.analysis import AnalysisResults, Column, Design
from jointfx.results.simulation import StressResults

OfTrial = AnalysisResults | StressResults

PLAIN = "saturated"
RECOMMENDED = "super_learner"

# From least to most trusting of the SEM, which also keeps the recommended estimator beside the plain one.
_ESTIMATORS = {PLAIN: "Saturated", RECOMMENDED: "Super Learner", "fic": "FIC", "bic": "BIC", "sem": "SEM"}
_CODE = re.compile(r"[-+.\d]+|true|false|yes|no|y|n", re.IGNORECASE)


def family(estimator: str) -> str:
    """`sem` for a candidate such as `sem[biomarkers]`; any other estimator is its own family."""
    return estimator.partition("[")[0]


def estimator_name(estimator: str) -> str:
    return _ESTIMATORS[family(estimator)] + estimator.removeprefix(family(estimator))


def marked_name(estimator: str) -> str:
    return estimator_name(estimator) + (" *" if estimator == RECOMMENDED else "")


def rank(estimator: str) -> int:
    """From 0, in the order in which estimators are shown."""
    return list(_ESTIMATORS).index(family(estimator))


def in_order(estimators: Iterable[str]) -> list[str]:
    return sorted(dict.fromkeys(estimators), key=rank)


def recommended(estimators: Iterable[str]) -> str | None:
    """The one of these that gets the star."""
    return RECOMMENDED if RECOMMENDED in estimators else None


def estimand_name(estimand: str) -> str:
    return estimand.replace("_", " ")


def is_ratio(estimand: str) -> bool:
    return estimand in RATIOS


def subgroup_name(subgroup: str) -> str:
    return "All participants" if subgroup == "all" else subgroup


def column_name(column: Column) -> str:
    name = column.label or column.name
    return f"{name} ({column.transform} scale)" if column.transform else name


def label_of(name: str, design: Design) -> str:
    labels = {column.name: column_name(column) for column in (design.primary, *design.secondary, *design.covariates)}
    return labels.get(name) or name


def arms(results: OfTrial) -> tuple[str, str]:
    """Treated, then control. Those words stand in for codes ("1 minus 0") and for levels too long to repeat."""
    levels, labels = (results.design.treated, results.design.control), _arm_labels(results)
    if all(map(_CODE.fullmatch, levels)) or max(map(len, levels)) > 30:
        levels = ("Treated", "Control")
    return labels[0] or levels[0], labels[1] or levels[1]


def arm_definitions(results: OfTrial) -> list[str]:
    """How the treated and the control arm are told in the data."""
    design = results.design
    rules = [f"{design.treatment_column} = {level}" for level in (design.treated, design.control)]
    return [f"{label}, {rule}" if label else rule for label, rule in zip(_arm_labels(results), rules, strict=True)]


def _arm_labels(results: OfTrial) -> list[str | None]:
    return [results.spec["treatment"].get(f"{arm}_label") for arm in ("treated", "control")]


def arm_key(results: OfTrial) -> str:
    return "Treated: {}. Control: {}.".format(*arm_definitions(results))


def trial_title(results: OfTrial) -> str:
    return f"{column_name(results.design.primary)}: {' against '.join(arms(results))}"


def contrast_title(estimand: str, results: OfTrial) -> str:
    """The estimand with its direction."""
    treated, control = arms(results)
    if estimand == "concordance":
        return f"Concordance: chance that {treated} scores above {control} (ties half)"
    word = "over" if is_ratio(estimand) else "against" if estimand == "probit_coefficient" else "minus"
    return f"{estimand_name(estimand).capitalize()}, {treated} {word} {control}"


def confidence_name(confidence: float) -> str:
    return f"{100 * confidence:g}%"
