"""Every column that a spec names, joined into one value for each analysed participant."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np

from jointfx.core.design import design_for
from jointfx.core.errors import CodedWarning, InputError
from jointfx.core.families import FAMILIES, Family
from jointfx.core.trial import Trial, Variable, Visit
from jointfx.core.wording import counted, in_prose, listed, quoted, refusal
from jointfx.io import roles
from jointfx.io.arms import CONTROL, TREATED, Allocation, count_by_arm
from jointfx.io.cells.levels import Levels, read_levels
from jointfx.io.cells.missing import has_value
from jointfx.io.cells.quantities import SIDES, side_of
from jointfx.io.dataset import Filter, blank_cure
from jointfx.io.join import Joined
from jointfx.io.measurements import Measured, as_responder, ignored_censoring_warnings, measure
from jointfx.io.mentions import DERIVATION_COLUMN, TEXT_RESULT_COLUMNS, companion_of, status_columns, unit_columns
from jointfx.io.replacements import Replacement, coded_rows, filled_rows
from jointfx.io.table import Cells, fold
from jointfx.spec.columns import Endpoint, Measurement, Range, scores_of, visits_in

MAX_SUBGROUP_LEVELS = 50
_UNIT_NAMES = {"d": "day", "wk": "week", "mo": "month", "y": "year", "yr": "year", "h": "hour", "hr": "hour"}

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Assembled:
    """Row for row with the analysed participants."""

    endpoints: list[Measured]
    covariates: list[Measured]
    auxiliaries: list[Measured]
    visits: list[Measured]  # earlier ones, which are further auxiliary variables
    subgroups: list[Measured]
    strata: list[Measured]
    clusters: list[Measured]  # one, made of all the columns of `cluster`; or none

    def trial(self, arm: np.ndarray) -> Trial:
        def block(group: list[Measured]) -> tuple[np.ndarray, tuple[Variable, ...]]:
            values = np.column_stack([np.empty((len(arm), 0)), *(one.values for one in group)])
            return values, tuple(one.variable for one in group)

        strata = np.zeros(len(arm), np.int64)
        for one in self.strata:  # a missing value is a stratum of its own
            codes = np.nan_to_num(one.values + 1).astype(np.int64)
            strata = np.unique(strata * (len(one.variable.levels) + 1) + codes, return_inverse=True)[1]
        labels = self.clusters[0].values.astype(np.int64) if self.clusters else None
        nothing = np.zeros(len(arm))
        companions = np.column_stack([nothing if one.companions is None else one.companions for one in self.endpoints])
        blocks = (*block(self.endpoints), *block(self.covariates), *block(self.auxiliaries + self.visits))
        return Trial(arm, *blocks, companions, design_for(bool(self.strata), bool(self.clusters))(strata, labels))

    @property
    def by_role(self) -> dict[str, list[Measured]]:
        endpoints = {"primary": self.endpoints[:1], "secondary": self.endpoints[1:]}
        others = {"earlier visit": self.visits, "covariate": self.covariates, "auxiliary": self.auxiliaries}
        return endpoints | others | {"subgroups": self.subgroups, "strata": self.strata, "cluster": self.clusters}

    def warnings(self) -> list[CodedWarning]:
        return [warning for group in self.by_role.values() for one in group for warning in one.warnings]

    def replacements(self, with_auxiliaries: bool) -> list[Replacement]:
        used = (group for role, group in self.by_role.items() if with_auxiliaries or role != "auxiliary")
        return [replacement for group in used for one in group for replacement in one.replaced]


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
        visits = self._each(partial(self._measurement, roles.ENDPOINT), [*spec.further_visits.values()])
        covariates = self._each(partial(self._measurement, roles.COVARIATE), spec.covariates)
        auxiliaries = self._each(partial(self._measurement, roles.AUXILIARY), spec.missing.auxiliary)
        subgroups, strata = self._each(self._subgroup, spec.subgroups), self._each(self._stratum, spec.strata)
        clusters = self._each(self._cluster, spec.cluster_columns)
        imputable = [one for one in (*endpoints, *covariates) if one.companion is None]
        if any(np.isnan(one.values).any() for one in imputable):  # else auxiliaries go unused
            self.problems.extend(filter(None, map(_one_value, auxiliaries)))
        if problems := [*self.problems, *roles.clashes(main, self.uses)]:
            raise refusal(problems)
        for j, score in scores_of(spec.endpoints).items():
            endpoints[j] = as_responder(endpoints[j], spec.endpoints[j], endpoints[score], main.table.source)
        endpoints = [*map(_with_visits, endpoints, spec.endpoints, visits_in(spec.endpoints))]
        clusters = [_combined(clusters)] if len(clusters) > 1 else clusters
        return Assembled(endpoints, covariates, auxiliaries, visits, subgroups, strata, clusters)

    def of_selection(self) -> Iterator[Replacement]:
        """What was replaced in the columns that choose the arms and the rows, which may leave someone out."""
        main = self.files[0]
        spec = main.dataset.spec
        for column in (spec.treatment.column, *spec.where):
            yield from _replaced_in(main, column, np.arange(len(main.dataset.table.lines)))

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
        dataset, column = file.dataset, file.dataset.cells(spec.column)
        filters = [*dataset.filters(spec.where, spec.name), *file.owners.filters]
        analysed = file.rows_of(self.arms.analysed)
        rows = np.flatnonzero(analysed & dataset.passing(filters))
        if not len(rows):
            cause = dataset.emptied_by(filters, analysed, f"{quoted(spec.name)} no row")
            raise column.error(cause or "has no row of any analysed participant. Check the file.")
        emptied = self._emptied(file, filters, column, str(spec.name), self.arms.analysed, "")
        if emptied and role != roles.AUXILIARY:
            raise column.error(emptied)
        if role == roles.ENDPOINT and (spec.where or file is not self.files[0]):
            cure = f"jointfx never chooses or averages. Narrow the `where` of {quoted(spec.name)}."
            file.owners.refuse_repeats(rows, column, cure)

        cells = dataset.filled(spec.column, rows, spec.blank)
        companion = companion_of(spec)
        measured = measure(cells, spec, _missing_codes(file, spec))
        source = spec.source if role == roles.ENDPOINT else None
        values = self._gathered(role, str(spec.name), file, spec.column, rows, measured.values, source)
        warnings = [*measured.warnings, *self._beyond_limits(file, spec, measured, rows), *_derived(file, spec, rows)]
        warnings += [CodedWarning("emptied_by_where", emptied.replace("\n", " "))] if emptied else []
        if companion or measured.quantities:
            warnings += _beside(file, spec, measured, rows[~np.isnan(measured.values)])
        replaced = [*_replaced(file, spec, measured, rows, cells), *_stand_ins(file, spec, measured, rows)]
        replaced += [one for name in spec.where for one in _replaced_in(file, name, np.flatnonzero(analysed))]
        values_analysed = values[self.arms.analysed]
        measured = replace(measured, values=values_analysed, warnings=warnings, quantities=None, replaced=replaced)

        if companion:
            family = FAMILIES[str(spec.type)]
            second = self._companion(family, companion, str(spec.name), file, rows)
            return family.with_companion(measured, second, column, dataset.cells(companion.column))
        if role != roles.AUXILIARY and dataset.spec.missing.method != "provided":
            if problem := _one_value(measured):
                rowless = int((self.arms.counted & ~file.having(rows)).sum())
                note = f" `blank` does not fill in the {counted(rowless, 'participant')} with no row." * bool(rowless)
                raise InputError(f"{dataset.table.source}: {problem}{note}")
            for arm, name in ((TREATED, "treated"), (CONTROL, "control")):
                members = self.arms.analysed & (self.arms.arm == arm)
                if np.isnan(values[members]).all():
                    cause = self._emptied(file, filters, column, str(spec.name), members, f" in the {name} arm")
                    self.problems.extend([str(column.error(cause))] if cause else [])
        return measured

    def _companion(self, family: Family, spec: Endpoint, name: str, file: Joined, rows: np.ndarray) -> Measured:
        cells = file.dataset.filled(spec.column, rows, spec.blank)
        measured = family.read_companion(cells, spec, _missing_codes(file, spec), name)
        values = self._gathered(
            roles.STATUS if family.has_status else None, name, file, spec.column, rows, measured.values
        )
        replaced = [
            replace(one, name=f"the {family.companion_key} of {name}")
            for one in _replaced(file, spec, measured, rows, cells)
        ]
        return replace(measured, values=values[self.arms.analysed], replaced=replaced)

    def _gathered(
        self,
        role: str | None,
        name: str,
        file: Joined,
        column: str,
        rows: np.ndarray,
        values: np.ndarray,
        source: object = None,
    ) -> np.ndarray:
        """The values of these rows, as one for each entry of the first file. Their use in a role is noted."""
        if role:
            self.uses.append(roles.Use(role, name, file.dataset, column, rows[~np.isnan(values)], source))
        cure = f"Say which row holds {quoted(name)} with a `where` of its own."
        return file.owners.gather(values, rows, file.dataset.cells(column), cure)[file.owner_of_entry]

    @staticmethod
    def _emptied(
        file: Joined, filters: list[Filter], column: Cells, name: str, who: np.ndarray, arm: str
    ) -> str | None:
        """If conditions leave a column with no value for these participants, which one does."""
        theirs = file.rows_of(who)
        first_kept = np.flatnonzero(theirs & file.dataset.passing(filters))[:100]
        if not filters or has_value(column.take(first_kept)).any():  # spares a look at every row
            return None
        return file.dataset.emptied_by(filters, theirs & has_value(column), f"{quoted(name)} no value{arm}")

    def _beyond_limits(
        self, file: Joined, spec: Measurement, measured: Measured, rows: np.ndarray
    ) -> Iterator[CodedWarning]:
        if measured.quantities is None:
            return
        lost = rows[np.isnan(measured.values)]
        text_results = TEXT_RESULT_COLUMNS.get(fold(spec.column), spec.column)
        table = file.dataset.table
        texts = table.cells(text_results if table.has(text_results) else spec.column).raw.text[lost].tolist()
        sides = {text: side_of(text) for text in set(texts)}
        for side in SIDES:
            rule = getattr(spec, side.rule_key)
            if rule and (count := self._count(file, rows[measured.quantities.side == side.sign], side.word)):
                is_range = isinstance(getattr(spec, "event", None), Range)
                stand_in = f"set to {'half ' * (rule == 'half')}the limit"
                decided = " only where the limit leaves the event open" * (is_range and rule == "limit")
                yield CodedWarning(side.rule_key, f"{quoted(spec.name)} has {count}, {stand_in}{decided}.")
            if count := self._count(
                file, lost[np.array([sides[text] == side.sign for text in texts], bool)], side.word
            ):
                cure = (
                    f"Read column {text_results}" if text_results != spec.column else "Take them off `missing_values`"
                )
                yield CodedWarning(
                    "limit_as_missing",
                    f"{quoted(spec.name)} has {count} that count as missing, though they are its extremes. "
                    f"{cure}, and set `{side.rule_key}`.",
                )

    def _count(self, file: Joined, rows: np.ndarray, side: str) -> str | None:
        who = file.having(rows) & self.arms.counted
        count = count_by_arm("", self.arms.arm[who])
        values = counted(int(who.sum()), "value")
        by_arm = f"({count.treated} treated, {count.control} control)"
        return f"{values} {side} a detection limit {by_arm}" if who.any() else None

    def _subgroup(self, column: str) -> Measured:
        groups = self._groups(column, "subgroup_missing", "They are in `all`, but in no subgroup of it.")
        if not 0 < len(groups.variable.levels) <= MAX_SUBGROUP_LEVELS:
            raise (
                self.files[0]
                .dataset.cells(column)
                .error(
                    f"has {counted(len(groups.variable.levels), 'level')}, but `subgroups` takes from 1 to "
                    f"{MAX_SUBGROUP_LEVELS}. Put the groups you want in a column of their own."
                )
            )
        return groups

    def _stratum(self, column: str) -> Measured:
        return self._groups(column, "stratum_missing", "They are resampled as a stratum of their own.")

    def _cluster(self, column: str) -> Measured:
        groups = self._groups(column, "stratum_missing", "")
        if lacking := int((np.isnan(groups.values) & self.arms.counted[self.arms.analysed]).sum()):
            cure = "Fill it in: someone who was randomized alone needs a label of their own."
            cells = self.files[0].dataset.cells(column)
            raise cells.error(f"is the `cluster`, and is missing for {counted(lacking, 'participant')}.\n{cure}")
        return groups

    def _groups(self, column: str, code: str, consequence: str) -> Measured:
        file, rows = self.files[0], np.flatnonzero(self.arms.rows)
        levels, cells = file.dataset.levels(column, rows), file.dataset.cells(column)
        emptied = self._emptied(file, file.owners.filters, cells, column, self.arms.analysed, "")
        if emptied and code == "subgroup_missing":
            raise cells.error(emptied)
        values = file.owners.gather(
            levels.values, rows, cells, "Subgroups, strata and clusters need one value for each participant."
        )
        warnings = levels.warnings()
        warnings += [CodedWarning("emptied_by_where", emptied.replace("\n", " "))] if emptied else []
        warnings += levels.probable_missing(column) if code == "subgroup_missing" else []
        warnings += _unknown_clusters(levels) if column in file.dataset.spec.cluster_columns else []
        if absent := int((np.isnan(values) & self.arms.counted).sum()):
            flag = f" {blank_cure(cells.name)}" * (len(levels.levels) == 1)
            message = f"{quoted(column)} is missing for {counted(absent, 'participant')}. {consequence}{flag}"
            warnings.append(CodedWarning(code, message))
        variable, replaced = Variable(column, "categorical", tuple(levels.names)), _replaced_in(file, column, rows)
        return Measured(variable, values[self.arms.analysed], {}, warnings, replaced=list(replaced))


def _unknown_clusters(levels: Levels) -> Iterator[CodedWarning]:
    """`missing_values` is no cure here, since everyone needs a cluster."""
    for warning in levels.probable_missing(levels.cells.name):
        found = warning.message.rpartition(" If ")[0]
        consequence = (
            "If that means unknown, participants of different clusters are analysed as one cluster, and the intervals "
            "are wrong. Fill in their clusters, or leave them out with `where`."
        )
        yield replace(warning, message=f"{found} {consequence}")


def _combined(columns: list[Measured]) -> Measured:
    """A level for each combination that occurs."""
    known = np.nan_to_num(np.column_stack([one.values for one in columns])).astype(np.int64)
    combinations, codes = np.unique(known, axis=0, return_inverse=True)
    levels = tuple(
        " / ".join(one.variable.levels[code] for one, code in zip(columns, combination, strict=True))
        for combination in combinations
    )
    variable = Variable(in_prose([one.variable.name for one in columns]), "categorical", levels)
    warnings = [warning for one in columns for warning in one.warnings]
    replaced = [replacement for one in columns for replacement in one.replaced]
    return Measured(variable, codes.astype(float), warnings=warnings, replaced=replaced)


def _replaced(
    file: Joined, spec: Measurement, measured: Measured, rows: np.ndarray, filled: Cells
) -> Iterator[Replacement]:
    """By `blank` and `missing_values`, in the rows of an endpoint or the like."""
    name, written = str(spec.name), file.dataset.cells(spec.column).take(rows)
    if blank := spec.blank or file.dataset.blank(spec.column):
        yield Replacement(name, "blank", blank, file.having(rows[filled_rows(written, filled)]))
    if _missing_codes(file, spec):
        coded = coded_rows(written, np.isnan(measured.values))
        yield Replacement(name, "missing_values", None, file.having(rows[coded]))


def _replaced_in(file: Joined, column: str, rows: np.ndarray) -> Iterator[Replacement]:
    """The same, in a column that the spec names without settings of its own."""
    dataset = file.dataset
    if dataset.blank(column) or dataset.missing_codes(column):
        levels = dataset.levels(column, rows)
        measured = Measured(Variable(column, "categorical"), levels.values)
        yield from _replaced(file, Measurement(column=column, name=column), measured, rows, levels.cells)


def _stand_ins(file: Joined, spec: Measurement, measured: Measured, rows: np.ndarray) -> Iterator[Replacement]:
    """For results beyond a limit."""
    for side in SIDES:
        if measured.quantities and (rule := getattr(spec, side.rule_key)):
            is_range = isinstance(getattr(spec, "event", None), Range)
            value = f"{'half ' * (rule == 'half')}the limit" + " where that left the event open" * is_range
            who = file.having(rows[measured.quantities.side == side.sign])
            yield Replacement(str(spec.name), side.rule_key, value, who)


def _beside(file: Joined, spec: Measurement, measured: Measured, rows: np.ndarray) -> Iterator[CodedWarning]:
    """What columns that the spec does not name say of the numbers in these rows."""
    table = file.dataset.table
    for name in filter(table.has, unit_columns(spec.column)):
        yield from _mixed_units(str(spec.name), table.cells(name).take(rows))
    if isinstance(spec, Endpoint) and not spec.status:
        for name in [*filter(table.has, status_columns(spec.column))][:1]:
            yield from ignored_censoring_warnings(measured, table.cells(name).take(rows))


def _mixed_units(name: str, units: Cells) -> Iterator[CodedWarning]:
    found = read_levels(units, (), ()).names
    plain = {re.sub(r"\(s\)$|(?<=[a-z]{2})s$|[ .]", "", fold(unit)) for unit in found}
    if len({_UNIT_NAMES.get(unit, unit) for unit in plain}) > 1:
        yield CodedWarning(
            "mixed_units",
            f"{quoted(name)} is in several units: column {quoted(units.name)} holds {listed(found, 4)} in its rows. "
            "The numbers were analysed as they stand, so the results are wrong unless those are one unit. Convert "
            "them in the file, or select one parameter with `where`.",
        )


def _with_visits(measured: Measured, spec: Endpoint, earlier: Sequence[Endpoint]) -> Measured:
    visits = tuple(map(Visit, spec.visit_labels, (str(each.name) for each in (*earlier, spec))))
    return replace(measured, variable=replace(measured.variable, visits=visits))


def _missing_codes(file: Joined, spec: Measurement) -> list[str]:
    return [*file.dataset.missing_codes(spec.column), *spec.missing_values]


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


def _derived(file: Joined, spec: Measurement, rows: np.ndarray) -> list[CodedWarning]:
    table = file.dataset.table
    if not isinstance(spec, Endpoint) or not table.has(DERIVATION_COLUMN):
        return []
    levels = read_levels(table.cells(DERIVATION_COLUMN).take(rows), (), ())
    if not levels.levels:
        return []
    message = (
        f"{quoted(spec.name)} uses {counted(int((levels.codes >= 0).sum()), 'imputed or derived record')} "
        f"(DTYPE {listed(levels.names, 3)}) as if observed. To leave them out, add DTYPE: '' to its `where`."
    )
    return [CodedWarning("imputed_records", message)]
