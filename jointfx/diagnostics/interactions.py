"""Whether the effect is the same at every level of a subgroup column."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jointfx.core.estimands import ESTIMANDS, Estimand, default_estimand
from jointfx.estimators import SATURATED, estimator_of
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.multiplicity import FTest, hotelling_test, welch_test
from jointfx.inference.saturated_tests import saturated_test
from jointfx.results.analysis import Estimate, Interaction


def interactions(
    column: str, subgroups: Mapping[str, FittedTrial | None], rows: Sequence[Estimate]
) -> Iterator[Interaction]:
    """For each row of the whole trial. An estimator that only tilts the saturated test has the saturated one's."""
    by_key = {(row.subgroup, row.estimand, row.estimator): row for row in rows}
    for whole in (row for row in rows if row.subgroup == "all" and estimator_of(row.estimator).has_test):
        estimator = SATURATED.name if estimator_of(whole.estimator).tilts_saturated_test else whole.estimator
        own = (by_key.get((subgroup, whole.estimand, estimator)) for subgroup in subgroups)
        usable = [row for row in own if row and row.estimate is not None and 0 < (row.std_error or 0) < math.inf]
        compared = [row.subgroup for row in usable]
        fitted = [each for name, each in subgroups.items() if each and name in compared]
        test = _test(usable, fitted, ESTIMANDS[whole.estimand]) if len(usable) > 1 else None
        found: dict[str, Any] = test._asdict() | {"p_value": test.p_value} if test else {}
        yield Interaction(
            column=column,
            estimand=whole.estimand,
            estimator=whole.estimator,
            subgroups=compared,
            subgroups_left_out=[name for name in subgroups if name not in compared],
            **found,
        )


def _test(rows: Sequence[Estimate], fitted: Sequence[FittedTrial], estimand: Estimand) -> FTest | None:
    estimates, errors = estimand.stabilized(*np.array([(row.estimate, row.std_error) for row in rows], float).T)
    if estimand.is_of_regression:  # the saturated estimate then tells what the subgroups' clusters share
        estimand = default_estimand(fitted[0].observed.endpoints[0].family)
    degrees = np.array([_degrees(row, each, estimand) for row, each in zip(rows, fitted, strict=True)])
    sizes = np.array([row.n for row in rows])
    # Binomial and Greenwood variances have no small-sample correction of their own.
    errors *= np.where(np.isinf(degrees), np.sqrt(sizes / (sizes - 2)), 1.0)
    degrees = np.fmin(degrees, sizes - 2)
    correlation = _correlation(fitted, estimand)
    if not np.triu(correlation, 1).any():
        return welch_test(estimates, errors**2, degrees)
    return hotelling_test(estimates, correlation * np.outer(errors, errors), degrees.min())


def _degrees(row: Estimate, fitted: FittedTrial, estimand: Estimand) -> float:
    if estimator_of(row.estimator).is_on_data_sets:
        return saturated_test(fitted, estimand).pooled.degrees_of_freedom
    return row.degrees_of_freedom or math.inf


def _correlation(fitted: Sequence[FittedTrial], estimand: Estimand) -> np.ndarray:
    """Of the subgroups' saturated estimates, through the units of randomization that they share."""
    if fitted[0].design.has_independent_rows:
        return np.eye(len(fitted))
    labels = [each.design.labels for each in fitted if each.design.labels is not None]
    count = 1 + max(own.max() for own in labels)
    sums = np.array(
        [
            np.bincount(
                own,
                np.mean([m.univariate.original_influences[estimand.name].rows[0] for m in each.data_sets], axis=0),
                count,
            )
            for own, each in zip(labels, fitted, strict=True)
        ]
    )
    sums = np.nan_to_num(sums) / np.linalg.norm(np.nan_to_num(sums), axis=1, keepdims=True).clip(1e-300)
    return np.where(np.eye(len(fitted)), 1.0, sums @ sums.T)
