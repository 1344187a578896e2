"""What estimators, estimands and endpoints are called, and the order in which they are shown."""

from collections.abc import Iterable

from jointfx.records import Column, Design

PLAIN = "saturated"
RECOMMENDED = "super_learner"

# From least to most trusting of the SEM, which also keeps the recommended estimator beside the plain one.
_ESTIMATORS = {PLAIN: "Saturated", RECOMMENDED: "Super Learner", "fic": "FIC", "bic": "BIC", "sem": "SEM"}


def family(estimator: str) -> str:
    """`sem` for a candidate such as `sem[biomarkers]`; any other estimator is its own family."""
    return estimator.partition("[")[0]


def estimator_name(estimator: str) -> str:
    return _ESTIMATORS[family(estimator)] + estimator.removeprefix(family(estimator))


def marked_name(estimator: str) -> str:
    return estimator_name(estimator) + (" *" if estimator == RECOMMENDED else "")


def in_order(estimators: Iterable[str]) -> list[str]:
    return sorted(dict.fromkeys(estimators), key=lambda estimator: list(_ESTIMATORS).index(family(estimator)))


def estimand_name(estimand: str) -> str:
    return estimand.replace("_", " ")


def is_ratio(estimand: str) -> bool:
    return estimand.endswith("_ratio")


def no_effect(estimand: str) -> float:
    return 1.0 if is_ratio(estimand) else 0.5 if estimand == "concordance" else 0.0


def subgroup_name(subgroup: str) -> str:
    return "All participants" if subgroup == "all" else subgroup


def column_name(column: Column) -> str:
    name = column.label or column.name
    return f"{name} ({column.transform} scale)" if column.transform else name


def label_of(name: str, design: Design) -> str:
    labels = {column.name: column.label for column in (design.primary, *design.secondary, *design.covariates)}
    return labels.get(name) or name


def trial_title(design: Design) -> str:
    return f"{column_name(design.primary)}: {design.treated} against {design.control}"


def contrast_title(estimand: str, design: Design) -> str:
    """The estimand with its direction."""
    if estimand == "concordance":
        return f"Concordance: chance that {design.treated} scores higher than {design.control}, ties counting half"
    word = "over" if is_ratio(estimand) else "against" if estimand == "probit_coefficient" else "minus"
    return f"{estimand_name(estimand).capitalize()}, {design.treated} {word} {design.control}"


def confidence_name(confidence: float) -> str:
    return f"{100 * confidence:g}%"
