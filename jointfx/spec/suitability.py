"""Whether estimands, estimators, a margin and endpoints suit each other, in an analysis or a simulation."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from jointfx.core.estimands import ESTIMANDS, estimands_for
from jointfx.core.families import FAMILIES
from jointfx.core.wording import listed, quoted, with_article
from jointfx.estimators import ESTIMATORS, sem_users

if TYPE_CHECKING:
    from jointfx.spec.analysis import AnalysisSpec
    from jointfx.spec.columns import Endpoint
    from jointfx.spec.scenario import SimulatedEndpoint
    from jointfx.spec.simulation import SimulationSpec


def check_estimands(estimands: Sequence[str], primary_type: str) -> None:
    """Raise ValueError unless all suit a primary endpoint of this type."""
    allowed = estimands_for(FAMILIES[primary_type])
    for name in (name for name in estimands if ESTIMANDS[name].is_of_regression):
        raise ValueError(f"{quoted(name)} comes with `regression` in `estimators`. List that there, and remove this.")
    if wrong := [estimand for estimand in estimands if estimand not in allowed]:
        raise ValueError(
            f"{with_article(primary_type)} primary endpoint has no {listed(wrong)}. Choose from {listed(allowed)}."
        )


def check_estimators(estimators: Sequence[str], estimands: Sequence[str]) -> None:
    """Raise ValueError unless each estimator suits one of these estimands at least."""
    for name in estimators:
        suited = [estimand for estimand, each in ESTIMANDS.items() if ESTIMATORS[name].suits(each)]
        if not set(suited) & set(estimands):
            raise ValueError(f"{quoted(name)} estimates only {listed(suited)}, not {listed(estimands)}. Remove it.")


def check_margin(margin: float | None, name: str) -> None:
    """Raise ValueError unless it is a value of this estimand, other than no effect."""
    estimand = ESTIMANDS[name]
    low, high = estimand.limits
    if margin is not None and (margin == estimand.no_effect or not low < margin < high):
        span = f" between {low:g} and {high:g}" if high < math.inf else " above 0" * estimand.is_ratio
        raise ValueError(
            f"`margin` cannot be {margin:g}: it is a value of the first estimand, the {estimand.label}. Give the one"
            f"{span} that is to be ruled out, on the worse side of {estimand.no_effect:g}."
        )


def can_have_sem(endpoints: "Sequence[Endpoint | SimulatedEndpoint]") -> bool:
    return len(endpoints) > 2 and all(each.has_joint_model for each in endpoints)


def check_secondary(spec: "AnalysisSpec | SimulationSpec", endpoints: "Sequence[Endpoint | SimulatedEndpoint]") -> None:
    """Raise ValueError unless these endpoints, the primary one first, will do for the spec's estimators."""
    count = len(endpoints) - 1
    borrowing = [name for name in spec.estimators if ESTIMATORS[name].borrows]
    if borrowing and not count:
        others = ", ".join(dict.fromkeys(name for name in ("saturated", *spec.estimators) if name not in borrowing))
        raise ValueError(
            "borrowing needs secondary endpoints, and `secondary` has 0. List one for `guarded` or at least two for "
            f"the SEM, or write `estimators: [{others}]`, without {listed(borrowing)}."
        )
    if (names := sem_users(spec)) and not can_have_sem(endpoints):
        cure = "Remove `guarded.model`" if "guarded" in names else "Write `estimators: [saturated, guarded]`"
        for family in (FAMILIES[each.type] for each in endpoints if not each.has_joint_model):
            raise ValueError(
                f"the SEM of {listed(names)} cannot hold {with_article(family.description)} with its "
                f"`{family.companion_key}`. {cure} to borrow by the surrogate model."
            )
        raise ValueError(
            f"the SEM of {listed(names)} needs at least two secondary endpoints, and `secondary` has {count}. "
            f"{cure} to borrow from one, or list more."
        )
