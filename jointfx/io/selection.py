"""The rows of a file that hold one measurement of the analysed participants, and what is amiss with them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.wording import counted, listed, quoted
from jointfx.io.arms import Allocation, count_by_arm
from jointfx.io.cells.blanks import has_value
from jointfx.io.cells.levels import read_levels
from jointfx.io.cells.limits import SIDES, Side, side_of
from jointfx.io.cells.quantities import Quantities
from jointfx.io.dataset import Filter
from jointfx.io.join import Joined
from jointfx.io.mentions import DERIVATION_COLUMN, TEXT_RESULT_COLUMNS
from jointfx.io.table import Cells, fold
from jointfx.spec.columns import Measurement, Range, Where


@dataclass(frozen=True, eq=False)
class Selection:
    name: str
    file: Joined
    arms: Allocation
    column: Cells  # all of it
    filters: list[Filter]
    rows: np.ndarray

    def gather(self, values: np.ndarray, cure: str) -> np.ndarray:
        """From a value for each row to one for each entry of the first file."""
        return self.file.owners.gather(values, self.rows, self.column, cure)[self.file.owner_of_entry]

    def emptied(self, who: np.ndarray, among: str = "") -> str | None:
        """If conditions leave these participants no value, which one does."""
        theirs = self.file.rows_of(who)
        first_kept = self.rows[theirs[self.rows]][:100]
        if not self.filters or has_value(self.column.take(first_kept)).any():  # spares a look at every row
            return None
        what = f"{quoted(self.name)} no value{among}"
        return self.file.dataset.emptied_by(self.filters, theirs & has_value(self.column), what)

    def check_emptied(self, is_needed: bool) -> list[CodedWarning]:
        """Refuse a column that conditions leave empty, or warn if the analysis can do without it."""
        if (cause := self.emptied(self.arms.analysed)) and is_needed:
            raise self.column.error(cause)
        return [CodedWarning("emptied_by_where", cause.replace("\n", " "))] if cause else []

    def limit_warnings(self, spec: Measurement, quantities: Quantities) -> Iterator[CodedWarning]:
        table, lost = self.file.dataset.table, self.rows[np.isnan(quantities.values)]
        as_text = TEXT_RESULT_COLUMNS.get(fold(spec.column), "")
        texts = (table.cells(as_text) if as_text and table.has(as_text) else self.column).raw.text[lost].tolist()
        sign_of = {text: side_of(text) for text in set(texts)}
        signs = np.array([sign_of[text] for text in texts], int)
        for side in SIDES:
            rule = getattr(spec, side.rule_key)
            if rule and (count := self._count(self.rows[quantities.side == side.sign], side)):
                is_range = isinstance(getattr(spec, "event", None), Range)
                stand_in = f"set to {'half ' * (rule == 'half')}the limit"
                stand_in += " only where the limit leaves the event open" * (is_range and rule == "limit")
                yield CodedWarning(side.rule_key, f"{quoted(self.name)} has {count}, {stand_in}.")
            if count := self._count(lost[signs == side.sign], side):
                cure = f"Read column {as_text}" if table.has(as_text) else "Take them off `missing_values`"
                yield CodedWarning(
                    "limit_as_missing",
                    f"{quoted(self.name)} has {count} that count as missing, though they are its extremes. "
                    f"{cure}, and set `{side.rule_key}`.",
                )

    def _count(self, rows: np.ndarray, side: Side) -> str | None:
        who = self.file.having(rows) & self.arms.counted
        count = count_by_arm("", self.arms.arm[who])
        by_arm = f"({count.treated} treated, {count.control} control)"
        return f"{counted(int(who.sum()), 'value')} {side.word} a detection limit {by_arm}" if who.any() else None

    def derivation_warnings(self) -> Iterator[CodedWarning]:
        table = self.file.dataset.table
        if not table.has(DERIVATION_COLUMN):
            return
        levels = read_levels(table.cells(DERIVATION_COLUMN).take(self.rows), (), ())
        if levels.levels:
            yield CodedWarning(
                "imputed_records",
                f"{quoted(self.name)} uses {counted(int((levels.codes >= 0).sum()), 'imputed or derived record')} "
                f"(DTYPE {listed(levels.names, 3)}) as if observed. To leave them out, add DTYPE: '' to its `where`.",
            )


def select(file: Joined, arms: Allocation, name: str, column: str, where: Where) -> Selection:
    dataset, analysed = file.dataset, file.rows_of(arms.analysed)
    filters = [*dataset.filters(where, name), *file.owners.filters]
    rows = np.flatnonzero(analysed & dataset.passing(filters))
    if not len(rows):
        cause = dataset.emptied_by(filters, analysed, f"{quoted(name)} no row")
        raise dataset.cells(column).error(cause or "has no row of any analysed participant. Check the file.")
    return Selection(name, file, arms, dataset.cells(column), filters, rows)
