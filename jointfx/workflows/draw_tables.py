"""The tables that `--save-draws` adds to the results of an analysis."""

from collections.abc import Iterator, Mapping

import numpy as np

from jointfx.core.estimands import ESTIMANDS
from jointfx.estimators.bayes import posterior_draws
from jointfx.estimators.tasks import reported_rows
from jointfx.execution.work import Chunk, joined
from jointfx.inference.fitted import FittedTrial


def draw_tables(by_subgroup: Mapping[str, FittedTrial], has_subgroups: bool) -> dict[str, Chunk]:
    """By file stem."""
    blocks = {
        "draws": [block for each in by_subgroup.items() for block in _bootstrap_blocks(*each)],
        "posterior": [block for each in by_subgroup.items() for block in _posterior_blocks(*each, has_subgroups)],
    }
    return {stem: joined(own) for stem, own in blocks.items() if own}


def _bootstrap_blocks(subgroup: str, fitted: FittedTrial) -> Iterator[Chunk]:
    """A row for each draw and estimand, a column for each estimator that was drawn."""
    for imputation, draws in enumerate(fitted.draws_by_data_set, start=1):
        rows = [row for row in reported_rows(fitted.first) if row in draws.rows]
        for name in fitted.settings.estimands:
            keys = {"subgroup": subgroup, "imputation": imputation, "estimand": name}
            yield (
                {column: np.full(len(draws), key) for column, key in keys.items()}
                | {"draw": np.arange(1, len(draws) + 1), "failed": draws.failed(), "at_boundary": draws.at_boundary}
                | {row: ESTIMANDS[name].natural(draws.values(name, row)) for row in rows}
            )


def _posterior_blocks(subgroup: str, fitted: FittedTrial, has_subgroups: bool) -> Iterator[Chunk]:
    """A row for each draw and a column for each quantity, numbered as R's `posterior` expects."""
    if not (by_data_set := posterior_draws(fitted, "misfit")):
        return
    misfits = np.concatenate(by_data_set)
    chain, iteration = 1 + np.indices(misfits.shape).reshape(2, -1)
    estimands = {name: np.concatenate(posterior_draws(fitted, name), axis=None) for name in fitted.settings.estimands}
    yield (
        {".chain": chain, ".iteration": iteration, ".draw": 1 + np.arange(misfits.size)}
        | {name: ESTIMANDS[name].natural(draws) for name, draws in estimands.items()}
        | {"misfit": misfits.ravel()}
        | ({"subgroup": np.full(misfits.size, subgroup)} if has_subgroups else {})  # else it would pass for a parameter
    )
