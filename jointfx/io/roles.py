"""One column in two roles, judged by the cells that the spec's names lead to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.wording import quoted
from jointfx.io.dataset import Dataset

ENDPOINT, COVARIATE, AUXILIARY = "an endpoint", "a covariate", "an auxiliary variable"
STATUS = "the status of an endpoint"


@dataclass(frozen=True, eq=False)
class Use:
    role: str  # such as "a covariate"
    name: str
    dataset: Dataset
    column: str
    rows: np.ndarray | None = None  # those that gave a value; None for the whole column
    source: object = None  # of an endpoint; the spec lets two share one only as a responder and its score

    def lies_within(self, other: "Use") -> bool:
        if self._column != other._column:
            return False
        if self.rows is None or other.rows is None:
            return True
        mine, theirs = self.dataset.table.lines[self.rows], other.dataset.table.lines[other.rows]
        return bool(len(mine) and np.isin(mine, theirs).all())

    @property
    def _column(self) -> tuple[str, str, int]:
        table = self.dataset.table
        return table.sha256, table.part, table.position(self.column)


def clashes(main: Dataset, measured: Sequence[Use]) -> Iterator[str]:
    spec = main.spec
    design = [Use("the treatment", spec.treatment.column, main, spec.treatment.column)]
    design += [Use("the id", spec.id, main, spec.id)] if spec.id else []
    groups = [Use(f"in `{key}`", name, main, name) for key in ("subgroups", "strata") for name in getattr(spec, key)]
    groups += [Use("the `cluster`", name, main, name) for name in spec.cluster_columns]
    for position, use in enumerate(measured):
        later = [one for one in measured[position + 1 :] if not one.role == use.role == STATUS]
        later = [one for one in later if use.source is None or one.source != use.source]
        of_outcome = [*design, *later, *groups]
        rivals = {ENDPOINT: of_outcome, STATUS: of_outcome, COVARIATE: design, AUXILIARY: []}
        for rival in rivals[use.role]:
            if use.lies_within(rival) or rival.lies_within(use):
                roles = f"{use.role} ({quoted(use.name)}) and {rival.role} ({quoted(rival.name)})"
                cure = "Give it one role: covariates, subgroups and strata are known before treatment."
                yield str(use.dataset.table.cells(use.column).error(f"is both {roles}.\n{cure}"))


def shared_status_warnings(measured: Sequence[Use]) -> Iterator[CodedWarning]:
    for first, second in combinations((use for use in measured if use.role == STATUS), 2):
        if first.lies_within(second) or second.lies_within(first):
            yield CodedWarning(
                "shared_status",
                f"{quoted(first.name)} and {quoted(second.name)} have the same status column, {quoted(first.column)}. "
                "Unless it tells the events of both, give each its own.",
            )


def selection_warnings(main: Dataset, measured: Sequence[Use]) -> Iterator[CodedWarning]:
    for use in measured:
        if use.role in (ENDPOINT, STATUS) and any(
            use.lies_within(Use("", name, main, name)) for name in main.spec.where
        ):
            yield CodedWarning(
                "selected_on_endpoint",
                f"`where` selects rows by the column of the endpoint {quoted(use.name)}. Selecting on an outcome "
                "undoes the randomization. A code for a missing value goes in `missing_values`.",
            )
