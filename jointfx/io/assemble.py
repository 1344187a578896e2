"""Every column that a spec names, joined into one value for each analysed participant."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from jointfx.core.errors import CodedWarning, InputError
from jointfx.core.trial import Trial, Variable
from jointfx.core.wording import counted, listed, quoted, refusal
from jointfx.io.arms import Allocation, count_by_arm
from jointfx.io.cells.levels import read_levels
from jointfx.io.dataset import DERIVATION_COLUMN, Dataset
from jointfx.io.measurements import Measured, measure
from jointfx.io.participants import Participants
from jointfx.spec.columns import Endpoint, Measurement

MAX_SUBGROUP_LEVELS = 50

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Assembled:
    """Row for row with the analysed participants."""

    endpoints: list[Measured]
    covariates: list[Measured]
    auxiliaries: list[Measured]
    subgroups: list[Measured]
    strata: list[Measured]

    def trial(self, arm: np.ndarray) -> Trial:
        def block(group: list[Measured]) -> tuple[np.ndarray, tuple[Variable, ...]]:
            values = np.column_stack([np.empty((len(arm), 0)), *(one.values for one in group)])
            return values, tuple(one.variable for one in group)

        strata = np.zeros(len(arm), np.int64)
        for one in self.strata:  # a missing value is a stratum of its own
            codes = np.nan_to_num(one.values + 1).astype(np.int64)
            strata = np.unique(strata * (len(one.variable.levels) + 1) + codes, return_inverse=True)[1]
        return Trial(arm, *block(self.endpoints), *block(self.covariates), *block(self.auxiliaries), strata)

    @property
    def by_role(self) -> dict[str, list[Measured]]:
        endpoints = {"primary": self.endpoints[:1], "secondary": self.endpoints[1:]}
        others = {"covariate": self.covariates, "auxiliary": self.auxiliaries}
        return endpoints | others | {"subgroups": self.subgroups, "strata": self.strata}

    def warnings(self) -> list[CodedWarning]:
        return [warning for group in self.by_role.values() for one in group for warning in one.warnings]


@dataclass(frozen=True, eq=False)
class Assembler:
    dataset: Dataset
    participants: Participants
    arms: Allocation
    problems: list[str] = field(default_factory=list)

    def assemble(self) -> Assembled:
        spec = self.dataset.spec
        roles = (spec.endpoints, spec.covariates, spec.missing.auxiliary)
        endpoints, covariates, auxiliaries = (self._each(self._measurement, role) for role in roles)
        groups = self._each(self._subgroup, spec.subgroups), self._each(self._stratum, spec.strata)
        if self.problems:
            raise refusal(self.problems)
        return Assembled(endpoints, covariates, auxiliaries, *groups)

    def _each(self, read: Callable[[T], Measured], items: Sequence[T]) -> list[Measured]:
        """Go on after a bad column, so that one run reports them all."""
        done = []
        for item in items:
            try:
                done.append(read(item))
            except InputError as error:
                self.problems.append(str(error))
        return done

    def _measurement(self, spec: Measurement) -> Measured:
        column = self.dataset.table.cells(spec.column)
        rows = np.flatnonzero(self.arms.rows & self.dataset.selected(spec.where))
        if not len(rows):
            raise column.error(f"no row meets every condition of the `where` of {quoted(spec.name)}. Check its values.")
        if isinstance(spec, Endpoint) and spec.where:
            cure = f"jointfx never chooses or averages. Narrow the `where` of {quoted(spec.name)}, as with ANL01FL: Y."
            self.participants.refuse_repeats(rows, column, cure)
        measured = measure(column.take(rows), spec, [*self.dataset.missing_codes(spec.column), *spec.missing_values])
        cure = f"Say which row holds {quoted(spec.name)} with a `where` of its own."
        values = self.participants.gather(measured.values, rows, column, cure)[self.arms.analysed]
        warnings = [*measured.warnings, *self._below_limit(spec, measured, rows), *self._derived(spec, rows)]
        return replace(measured, values=values, warnings=warnings, quantities=None)

    def _below_limit(self, spec: Measurement, measured: Measured, rows: np.ndarray) -> list[CodedWarning]:
        if measured.quantities is None or not measured.quantities.below_limit.any():
            return []
        who = self.participants.having(rows[measured.quantities.below_limit]) & self.arms.counted
        count = count_by_arm("", self.arms.arm[who])
        message = (
            f"{quoted(spec.name)} has {counted(int(who.sum()), 'value')} below a detection limit ({count.treated} "
            f"treated, {count.control} control), set to {'half ' * (spec.below_limit == 'half')}the limit."
        )
        return [CodedWarning("below_limit", message)]

    def _derived(self, spec: Measurement, rows: np.ndarray) -> list[CodedWarning]:
        if not isinstance(spec, Endpoint) or not self.dataset.table.has(DERIVATION_COLUMN):
            return []
        levels = read_levels(self.dataset.table.cells(DERIVATION_COLUMN).take(rows), (), ())
        if not levels.levels:
            return []
        message = (
            f"{quoted(spec.name)} uses {counted(int((levels.codes >= 0).sum()), 'imputed or derived record')} "
            f"(DTYPE {listed(levels.names, 3)}) as if observed. To leave them out, add DTYPE: '' to its `where`."
        )
        return [CodedWarning("imputed_records", message)]

    def _subgroup(self, column: str) -> Measured:
        groups = self._groups(column, "subgroup_missing", "They are in `all`, but in no subgroup of it.")
        if not 0 < len(groups.variable.levels) <= MAX_SUBGROUP_LEVELS:
            raise self.dataset.table.cells(column).error(
                f"has {counted(len(groups.variable.levels), 'level')}, but `subgroups` takes from 1 to "
                f"{MAX_SUBGROUP_LEVELS}. Put the groups you want in a column of their own."
            )
        return groups

    def _stratum(self, column: str) -> Measured:
        return self._groups(column, "stratum_missing", "They are resampled as a stratum of their own.")

    def _groups(self, column: str, code: str, consequence: str) -> Measured:
        rows = np.flatnonzero(self.arms.rows)
        levels = self.dataset.levels(column, rows)
        cure = "Subgroups and strata need one value for each participant."
        values = self.participants.gather(levels.values, rows, self.dataset.table.cells(column), cure)
        warnings = levels.warnings()
        if absent := int((np.isnan(values) & self.arms.counted).sum()):
            warnings.append(
                CodedWarning(code, f"{quoted(column)} is missing for {counted(absent, 'participant')}. {consequence}")
            )
        return Measured(Variable(column, "categorical", tuple(levels.names)), values[self.arms.analysed], {}, warnings)
