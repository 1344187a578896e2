"""An account of how each column was read, for `jointfx check`."""

import numpy as np

from jointfx.core.trial import Variable
from jointfx.io.assemble import Assembled
from jointfx.io.study import ColumnSummary
from jointfx.results.analysis import Design
from jointfx.spec.columns import has_event, has_levels, is_ordered

_LEVELS_SHOWN = 12
_INVERSES: dict[str, np.ufunc] = {"log": np.exp, "log1p": np.expm1, "sqrt": np.square}


def summarize_columns(
    design: Design, arm: np.ndarray, assembled: Assembled, rows: np.ndarray
) -> tuple[ColumnSummary, ...]:
    """Among `rows` of what was assembled, whose arms are `arm`."""
    arms = Variable(design.treatment_column, "binary", (f"control {design.control}", f"treated {design.treated}"))
    summaries = [ColumnSummary("treatment", arms.name, "arms", _values(arms, arm), 0)]
    for role, group in assembled.by_role.items():
        for one in group:
            variable, values = one.variable, one.values[rows]
            detail = f"event: {variable.levels[1]}" if has_event(variable.type) else variable.transform
            if one.status:
                detail = f"event: {one.status.name} is {one.status.levels[1]}"
            read_as = f"{variable.type}, {detail}" if detail else variable.type
            read_as += f", in {one.unit}" if one.unit else ""
            missing = int(np.isnan(values).sum())
            summaries.append(ColumnSummary(role, variable.name, read_as, _values(variable, values), missing))
    return tuple(summaries)


def _values(variable: Variable, values: np.ndarray) -> str:
    """A continuous variable's range in the file's units, or the count of each level."""
    values = values[~np.isnan(values)]
    if not len(values):
        return "no values"
    if not has_levels(variable.type):
        original = _INVERSES[variable.transform](values) if variable.transform else values
        low, median, high = np.quantile(original, [0, 0.5, 1])
        return f"{low:.6g} to {high:.6g}, median {median:.6g}"
    counts = np.bincount(values.astype(np.int64), minlength=len(variable.levels))
    shown = [f"{level} ({count:,})" for level, count in zip(variable.levels[:_LEVELS_SHOWN], counts, strict=False)]
    rest = f", and {len(counts) - _LEVELS_SHOWN:,} more" * (len(counts) > _LEVELS_SHOWN)
    return (" < " if is_ordered(variable.type) else ", ").join(shown) + rest
