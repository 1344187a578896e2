"""A cluster-randomized trial: how alike a cluster's members are, what that costs, and a fit test for it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from jointfx.core.clusters import Clusters
from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import ESTIMANDS
from jointfx.core.trial import Trial
from jointfx.core.wording import in_prose
from jointfx.estimators import estimator_of
from jointfx.inference.cluster_robust import inflated, inflation_factors, intraclass_correlation
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.robust import robust_variance, unclustered_variance
from jointfx.models.sample import Sample
from jointfx.models.trial_models import JointModels
from jointfx.results.analysis import ArmClusters, Clustering, Estimate
from jointfx.results.base import number
from jointfx.results.diagnostics import FitTest

FEW_CLUSTERS = 10  # in an arm
ENOUGH_TO_RESAMPLE = 30  # in an arm; percentiles make no allowance for few, as Student's t does
MOST_GROUPS = 50  # of clusters in an arm, in the fit test
STEP = 0.5  # in a cluster's weight


def clustering(trial: Trial, fitted: FittedTrial | None) -> Clustering | None:
    if trial.cluster_labels is None:
        return None
    clusters = Clusters.of(trial.cluster_labels)
    control, treated = (_arm_clusters(clusters.sizes[trial.arm[clusters.first_rows] == arm]) for arm in (0, 1))
    icc = design_effect = math.nan
    if fitted and trial.clusters:
        estimand = ESTIMANDS[fitted.settings.estimands[0]]
        icc = float(np.mean([intraclass_correlation(models.sample, 0) for models in fitted.data_sets]))
        with_clusters, without = (
            np.mean([variance(models, estimand).variance for models in fitted.data_sets])
            for variance in (robust_variance, unclustered_variance)
        )
        design_effect = float(with_clusters / without) if without > 0 else math.nan
    return Clustering(treated=treated, control=control, icc=number(icc), design_effect=number(design_effect))


def _arm_clusters(sizes: np.ndarray) -> ArmClusters:
    smallest, median, largest = np.quantile(sizes, [0, 0.5, 1]) if len(sizes) else (0, 0, 0)
    return ArmClusters(count=len(sizes), smallest=smallest, median=median, largest=largest)


def scaled_fit_test(joint: JointModels) -> FitTest | None:
    """The likelihood ratio statistic over its design effect, against Hotelling's F.

    The misfit's derivative in a cluster's weight is that cluster's part in it. Were the rows independent, the parts'
    sum of squares would be the statistic itself. The result is at most the cluster-robust Wald statistic.
    """
    sample, degrees, statistic = joint.sem.sample, joint.parameters_saved, 2 * joint.whole_misfit[0]
    assert sample.clusters
    _, cluster_df = inflated(sample, sample.clusters, np.zeros(sample.n))
    if not (statistic >= 0 and (denominator := cluster_df - degrees + 1) >= 1):
        return None
    members = _groups(sample, sample.clusters)
    batch = sample.weighted(1 + STEP * np.vstack([members, -members]))
    fits = joint.sem.follow(batch, joint.sem_fit.parameters.repeat(len(batch), axis=0))
    parts = np.subtract(*joint.draw_misfit(batch, fits, None).reshape(2, -1)) / (2 * STEP)
    for in_arm in (members @ (sample.arm == arm) for arm in (0, 1)):
        parts -= parts[in_arm > 0].sum() * in_arm / in_arm.sum()
    weights = sample.clusters.sums(sample.orthonormal_design[:, -1] ** 2)
    variance = parts @ parts * (weights @ inflation_factors(sample, sample.clusters))
    if np.isnan(variance):
        return None
    scaled = statistic**2 / variance * denominator / cluster_df if variance > 0 else 0.0
    return FitTest(
        statistic=scaled,
        degrees_of_freedom=degrees,
        p_value=special.fdtrc(degrees, denominator, scaled / degrees),
        denominator_degrees_of_freedom=denominator,
    )


def _groups(sample: Sample, clusters: Clusters) -> np.ndarray:
    """(groups, n) indicators: each cluster, or if there are many, a few of one arm together."""
    arm = sample.arm[clusters.first_rows]
    within_arm = np.where(arm, arm.cumsum(), (1 - arm).cumsum())
    group = (arm * MOST_GROUPS + within_arm % MOST_GROUPS)[clusters.codes]
    return 1.0 * (np.unique(group)[:, None] == group)


def cluster_warnings(trial: Trial, rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
    if not trial.clusters:
        return
    fewest = np.bincount(trial.arm[trial.clusters.first_rows]).min()
    if fewest < FEW_CLUSTERS:
        yield CodedWarning(
            "few_clusters",
            f"An arm has only {fewest} clusters. The saturated interval allows for that, and is wide; but its variance "
            "rests on those few, and one unusual cluster can decide the result.",
        )
    drawn = dict.fromkeys(estimator_of(row.estimator).label for row in rows if row.interval == "percentile")
    if drawn and fewest < ENOUGH_TO_RESAMPLE:
        yield CodedWarning(
            "few_clusters_to_resample",
            f"With {fewest} clusters in an arm, the bootstrap intervals of {in_prose(list(drawn))} are likely to be "
            "too narrow. Use `saturated` or `guarded`; `jointfx stress` shows by how much.",
        )
