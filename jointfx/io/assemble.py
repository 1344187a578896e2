"""Every column that a spec names, joined into one value for each analysed participant."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np

from jointfx.core.errors import CodedWarning, InputError
from jointfx.core.trial import Trial, Variable
from jointfx.core.wording import counted, quoted, refusal
from jointfx.io import roles
from jointfx.io.arms import CONTROL, TREATED, Allocation
from jointfx.io.cells.levels import Levels
from jointfx.io.dataset import blank_cure
from jointfx.io.join import Joined
from jointfx.io.measurements import Measured, measure
from jointfx.io.selection import Selection, select
from jointfx.spec.columns import Measurement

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
    files: list[Joined]  # that of the participants first
    arms: Allocation
    problems: list[str] = field(default_factory=list)
    uses: list[roles.Use] = field(default_factory=list)

    def assemble(self) -> Assembled:
        main = self.files[0].dataset
        spec = main.spec
        endpoints = self._each(partial(self._measurement, roles.ENDPOINT), spec.endpoints)
        covariates = self._each(partial(self._measurement, roles.COVARIATE), spec.covariates)
        auxiliaries = self._each(partial(self._measurement, roles.AUXILIARY), spec.missing.auxiliary)
        groups = self._each(self._subgroup, spec.subgroups), self._each(self._stratum, spec.strata)
        if any(np.isnan(one.values).any() for one in (*endpoints, *covariates)):  # else auxiliaries go unused
            self.problems.extend(filter(None, map(_one_value, auxiliaries)))
        if problems := [*self.problems, *roles.clashes(main, self.uses)]:
            raise refusal(problems)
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

    def _measurement(self, role: str, spec: Measurement) -> Measured:
        file = next(one for one in self.files if one.dataset.file == (spec.data or one.dataset.spec.data))
        dataset, name = file.dataset, str(spec.name)
        selection = select(file, self.arms, name, spec.column, spec.where)
        emptied = selection.check_emptied(is_needed=role != roles.AUXILIARY)
        if role == roles.ENDPOINT and (spec.where or file is not self.files[0]):
            cure = f"jointfx never chooses or averages. Narrow the `where` of {quoted(name)}, as with ANL01FL: Y."
            file.owners.refuse_repeats(selection.rows, selection.column, cure)

        cells = dataset.filled(spec.column, selection.rows, spec.blank)
        measured = measure(cells, spec, [*dataset.missing_codes(spec.column), *spec.missing_values])
        self.uses.append(roles.Use(role, name, dataset, spec.column, selection.rows[~np.isnan(measured.values)]))
        values = selection.gather(measured.values, f"Say which row holds {quoted(name)} with a `where` of its own.")

        warnings = [*measured.warnings, *emptied]
        warnings += selection.limit_warnings(spec, measured.quantities) if measured.quantities else []
        warnings += selection.derivation_warnings() if role == roles.ENDPOINT else []
        measured = replace(measured, values=values[self.arms.analysed], warnings=warnings, quantities=None)
        if role != roles.AUXILIARY and dataset.spec.missing.method != "provided":
            self._refuse_too_little(selection, measured)
        return measured

    def _refuse_too_little(self, selection: Selection, measured: Measured) -> None:
        if problem := _one_value(measured):
            rowless = int((self.arms.counted & ~selection.file.having(selection.rows)).sum())
            note = f" `blank` does not fill in the {counted(rowless, 'participant')} with no row." * bool(rowless)
            raise InputError(f"{selection.column.table.source}: {problem}{note}")
        for arm, name in ((TREATED, "treated"), (CONTROL, "control")):
            members = self.arms.analysed & (self.arms.arm == arm)
            is_empty = np.isnan(measured.values[members[self.arms.analysed]]).all()
            if is_empty and (cause := selection.emptied(members, f" in the {name} arm")):
                raise selection.column.error(cause)

    def _subgroup(self, column: str) -> Measured:
        selection = select(self.files[0], self.arms, column, column, {})
        selection.check_emptied(is_needed=True)
        levels = selection.file.dataset.levels(column, selection.rows)
        if not 0 < len(levels.levels) <= MAX_SUBGROUP_LEVELS:
            raise selection.column.error(
                f"has {counted(len(levels.levels), 'level')}, but `subgroups` takes from 1 to "
                f"{MAX_SUBGROUP_LEVELS}. Put the groups you want in a column of their own."
            )
        groups = self._groups(selection, levels, "subgroup_missing", "They are in `all`, but in no subgroup of it.")
        return replace(groups, warnings=[*groups.warnings, *levels.probable_missing(column)])

    def _stratum(self, column: str) -> Measured:
        selection = select(self.files[0], self.arms, column, column, {})
        levels = selection.file.dataset.levels(column, selection.rows)
        groups = self._groups(selection, levels, "stratum_missing", "They are resampled as a stratum of their own.")
        return replace(groups, warnings=[*selection.check_emptied(is_needed=False), *groups.warnings])

    def _groups(self, selection: Selection, levels: Levels, code: str, consequence: str) -> Measured:
        values = selection.gather(levels.values, "Subgroups and strata need one value for each participant.")
        warnings = levels.warnings()
        if absent := int((np.isnan(values) & self.arms.counted).sum()):
            flag = f" {blank_cure(levels.cells.name)}" * (len(levels.levels) == 1)
            message = f"{quoted(selection.name)} is missing for {counted(absent, 'participant')}. {consequence}{flag}"
            warnings.append(CodedWarning(code, message))
        variable = Variable(selection.name, "categorical", tuple(levels.names))
        return Measured(variable, values[self.arms.analysed], {}, warnings)


def _one_value(measured: Measured) -> str | None:
    """Imputing would give everyone that value, and complete cases would be only those who have it."""
    variable, missing = measured.variable, np.isnan(measured.values)
    observed = measured.values[~missing]
    if not (len(observed) and missing.any() and (observed == observed[0]).all()):
        return None
    value = f" ({quoted(variable.levels[int(observed[0])])})" if variable.levels else ""
    return (
        f"{quoted(variable.name)} has one observed value{value}, and is missing for "
        f"{counted(int(missing.sum()), 'participant')}. Nothing can be imputed from a constant.\n"
        "If an empty cell stands for a value, say which: `{column: ..., blank: N}`. Otherwise leave it out."
    )
