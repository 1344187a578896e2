"""The unit of randomization: what a `cluster` column must be like, and signs that one is lacking."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from jointfx.core.design import Groups, design_for
from jointfx.core.errors import CodedWarning
from jointfx.core.trial import Trial
from jointfx.core.wording import counted, listed, quoted
from jointfx.io.assemble import Assembled
from jointfx.io.cells.missing import says_missing
from jointfx.io.dataset import Dataset
from jointfx.io.measurements import Measured, names_a_place
from jointfx.io.table import Cells
from jointfx.spec.analysis import AnalysisSpec


def check_clusters(assembled: Assembled, arm: np.ndarray, main: Dataset) -> None:
    [measured], spec = assembled.clusters, main.spec
    column = main.cells(spec.cluster_columns[-1])
    if split := _split_by(measured, arm):
        if any(map(says_missing, split)):
            cure = "Fill in the clusters that are unknown, or leave those participants out with `where`."
        else:
            cure = (
                "If participants were randomized within these groups, list the column under `strata` and `covariates` "
                f"instead. If clusters are numbered afresh in each arm, write {_within(spec.treatment.column, spec)}; "
                f"if in each site, add the site's column, as in {_within(_likely_site(assembled, arm), spec)}."
            )
        raise column.error(f"both arms are in {_some(split)}, but a `cluster` is randomized as a whole.\n{cure}")
    for stratum in assembled.strata:
        if split := _split_by(measured, stratum.values):
            name = stratum.variable.name
            raise column.error(
                f"the stratum {quoted(name)} varies within {_some(split)}, but whole clusters are randomized within "
                f"`strata`.\nIf clusters are numbered afresh in each stratum, write {_within(name, spec)}. Only if "
                "members of one cluster really differ in it, list that column under `covariates` instead."
            )


def _split_by(measured: Measured, values: np.ndarray) -> list[str]:
    """The levels whose members differ in these values."""
    groups = Groups.of(np.nan_to_num(measured.values, nan=-1))
    codes = measured.values[groups.first_rows[groups.varies_within(np.nan_to_num(values, nan=-1))]]
    return [measured.variable.levels[int(code)] for code in codes if code >= 0]


def _some(clusters: list[str]) -> str:
    return f"{counted(len(clusters), 'cluster')} ({listed(clusters, 3)})"


def _within(column: str, spec: AnalysisSpec) -> str:
    return f"`cluster: [{', '.join([column, *spec.cluster_columns])}]`"


def _likely_site(assembled: Assembled, arm: np.ndarray) -> str:
    """A column that, with `cluster`, names groups of one arm each."""
    [measured] = assembled.clusters
    for one in (*assembled.strata, *assembled.subgroups, *assembled.covariates):
        pairs = np.column_stack([measured.values, np.nan_to_num(one.values, nan=-1)])
        groups = Groups.of(np.unique(pairs, axis=0, return_inverse=True)[1])
        if 2 * len(groups) <= len(arm) and not groups.varies_within(arm).any():
            return one.variable.name
    return "site"


def reused_label_warnings(assembled: Assembled, spec: AnalysisSpec) -> Iterator[CodedWarning]:
    """Sites may lie within clusters, or clusters within sites. If neither, cluster 1 is likely one in each site."""
    for cluster, one in product(assembled.clusters, (*assembled.covariates, *assembled.subgroups)):
        name, known = one.variable.name, ~np.isnan(one.values)
        if not names_a_place(name) or not Groups.of(one.values[known]).varies_within(cluster.values[known]).any():
            continue
        if split := _split_by(replace(cluster, values=cluster.values[known]), one.values[known]):
            yield CodedWarning(
                "clusters_span_sites",
                f"{quoted(name)} varies within {_some(split)}. If clusters are numbered afresh in each, different "
                f"clusters are analysed as one: write {_within(name, spec)}.",
            )


def check_nothing_to_impute(trial: Trial, column: Cells) -> None:
    if not trial.design.has_independent_rows and (lacking := int(np.isnan(trial.outcomes).any(axis=1).sum())):
        raise column.error(
            f"is the `cluster`, and an endpoint is missing for {counted(lacking, 'participant')}. jointfx "
            "imputes participants independently, which would make these intervals too narrow.\nWrite "
            "`missing: complete_case`, or impute with a multilevel model and use `missing: provided`."
        )


def unstated_cluster_warnings(assembled: Assembled, arm: np.ndarray) -> Iterator[CodedWarning]:
    """Groups that hold one arm each, far more of them than chance would make."""
    share = arm.mean()
    for one in () if assembled.clusters else (*assembled.strata, *assembled.covariates):
        known = ~np.isnan(one.values)
        groups = Groups.of(one.values[known])
        by_chance = np.logaddexp(groups.sizes * np.log(share), groups.sizes * np.log1p(-share)).sum()
        if len(groups) > 1 and by_chance < np.log(1e-3) and not groups.varies_within(arm[known]).any():
            yield CodedWarning(
                "looks_clustered",
                f"Each of the {len(groups):,} values of {quoted(one.variable.name)} is found in one arm only, as if "
                "groups had been randomized. If so, every interval here is too narrow: name the column of those groups "
                "under `cluster`.",
            )


def with_settled_design(trials: Sequence[Trial], has_strata: bool) -> list[Trial]:
    """If every cluster of the whole study has one member, participants were randomized one by one."""
    design = trials[0].design
    if design.has_independent_rows or len(design.units) < trials[0].n:
        return list(trials)
    return [replace(trial, design=design_for(has_strata)(design.strata, design.labels)) for trial in trials]
