"""The unit of randomization: what a `cluster` column must be like, and signs that one is lacking."""

from collections.abc import Iterator

import numpy as np

from jointfx.core.clusters import Clusters
from jointfx.core.errors import CodedWarning
from jointfx.core.trial import Trial
from jointfx.core.wording import counted, listed, quoted
from jointfx.io.assemble import Assembled
from jointfx.io.table import Cells


def check_clusters(assembled: Assembled, arm: np.ndarray, column: Cells) -> None:
    [measured] = assembled.clusters
    clusters, names = Clusters.of(measured.values), np.array(measured.variable.levels)

    def split_by(values: np.ndarray) -> str:
        split = clusters.first_rows[clusters.varies_within(np.nan_to_num(values, nan=-1))]
        found = names[measured.values[split].astype(int)].tolist()
        return f"{counted(len(found), 'cluster')} ({listed(found, 3)})" if found else ""

    if split := split_by(arm):
        raise column.error(
            f"both arms are in {split}, but a `cluster` is randomized as a whole.\nIf participants were randomized "
            "within these groups, list the column under `strata` and `covariates` instead. If clusters are numbered "
            "afresh in each arm or site, give each a label of its own."
        )
    for stratum in assembled.strata:
        if split := split_by(stratum.values):
            raise column.error(
                f"the stratum {quoted(stratum.variable.name)} varies within {split}. Whole clusters are randomized "
                "within `strata`: list that column under `covariates` instead."
            )


def check_nothing_to_impute(trial: Trial, column: Cells) -> None:
    if trial.clusters and (lacking := int((~trial.complete_rows).sum())):
        raise column.error(
            f"is the `cluster`, and an endpoint or covariate is missing for {counted(lacking, 'participant')}. jointfx "
            "imputes participants independently, which would make these intervals too narrow.\nWrite "
            "`missing: complete_case`, or impute with a multilevel model and use `missing: provided`."
        )


def unstated_cluster_warnings(assembled: Assembled, arm: np.ndarray) -> Iterator[CodedWarning]:
    """Groups that hold one arm each, far more of them than chance would make."""
    share = arm.mean()
    for one in () if assembled.clusters else (*assembled.strata, *assembled.covariates):
        known = ~np.isnan(one.values)
        groups = Clusters.of(one.values[known])
        by_chance = np.logaddexp(groups.sizes * np.log(share), groups.sizes * np.log1p(-share)).sum()
        if len(groups) > 1 and by_chance < np.log(1e-3) and not groups.varies_within(arm[known]).any():
            yield CodedWarning(
                "looks_clustered",
                f"Each of the {len(groups):,} values of {quoted(one.variable.name)} is found in one arm only, as if "
                "groups had been randomized. If so, every interval here is too narrow: name the column of those groups "
                "under `cluster`.",
            )
