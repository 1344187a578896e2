"""An account of how each column was read, for `jointfx check`."""

import numpy as np

from jointfx.core.trial import Variable
from jointfx.io.assemble import Assembled
from jointfx.io.study import Reading
from jointfx.results.analysis import Design

_LEVELS_SHOWN = 12
_INVERSES: dict[str, np.ufunc] = {"log": np.exp, "log1p": np.expm1, "sqrt": np.square}


def readings_of(design: Design, arm: np.ndarray, assembled: Assembled, rows: np.ndarray) -> tuple[Reading, ...]:
    """Among `rows` of what was assembled, whose arms are `arm`."""
    arms = Variable(design.treatment_column, "binary", (f"control {design.control}", f"treated {design.treated}"))
    roles = {
        "primary": assembled.endpoints[:1],
        "secondary": assembled.endpoints[1:],
        "covariate": assembled.covariates,
        "auxiliary": assembled.auxiliaries,
        "subgroups": assembled.subgroups,
        "strata": assembled.strata,
    }
    return (
        Reading("treatment", arms.name, "arms", summary(arms, arm), 0),
        *(_reading(role, one.variable, one.values[rows]) for role, group in roles.items() for one in group),
    )


def _reading(role: str, variable: Variable, values: np.ndarray) -> Reading:
    detail = f"event: {variable.levels[1]}" if variable.type == "binary" else variable.transform
    read_as = f"{variable.type}, {detail}" if detail else variable.type
    return Reading(role, variable.name, read_as, summary(variable, values), int(np.isnan(values).sum()))


def summary(variable: Variable, values: np.ndarray) -> str:
    """A continuous variable's range in the file's units, or the count of each level."""
    values = values[~np.isnan(values)]
    if not len(values):
        return "no values"
    if variable.type == "continuous":
        original = _INVERSES[variable.transform](values) if variable.transform else values
        low, median, high = np.quantile(original, [0, 0.5, 1])
        return f"{low:.6g} to {high:.6g}, median {median:.6g}"
    counts = np.bincount(values.astype(np.int64), minlength=len(variable.levels))
    shown = [f"{level} ({count:,})" for level, count in zip(variable.levels[:_LEVELS_SHOWN], counts, strict=False)]
    rest = f", and {len(counts) - _LEVELS_SHOWN:,} more" * (len(counts) > _LEVELS_SHOWN)
    return (" < " if variable.type == "ordinal" else ", ").join(shown) + rest
