"""What a starter spec says of a file's columns."""

import json
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from jointfx.core.wording import quoted
from jointfx.io.cells.levels import Levels, read_levels
from jointfx.io.cells.missing import has_value
from jointfx.io.formats.source import read_table
from jointfx.io.measurements import GROUP_NAME
from jointfx.io.table import Cells, ReadOptions, Table, fold, in_words, tidy
from jointfx.spec.columns import DataFile

_FEW_LEVELS = 7
_CODE_NAME = re.compile(r"(^| )(id|code|cd|zip|postcode)$")  # like the next, of a column's name in words
_AMOUNT_NAME = re.compile(r"(^| )((hour|day|night|week|month|year)s?|time|cost|distance|in|to|per)( |$)")
_PLAIN = re.compile(r"(?!null$)(\w|-\d)([\w./ -]*\w)?")


@dataclass(frozen=True, eq=False)
class Sample:
    """The first rows of a file."""

    path: str
    file: DataFile
    as_data: str  # its `data`, in YAML
    table: Table
    is_part: bool  # it may have more rows

    def whole(self, columns: Sequence[str]) -> Table:
        """Every row, of at least those of these columns that it has. A pipe cannot be read again."""
        options = ReadOptions(self.file, tuple(filter(self.table.has, columns)), sample=True)
        return read_table(self.path, options) if self.is_part and Path(self.path).is_file() else self.table

    def repeats(self, column: str) -> bool:
        return self.table.has(column) and len(set(self.table.cells(column).raw.text)) < len(self.table.lines)

    def data_key(self, main: "Sample") -> str:
        return "" if self is main else f"data: {self.as_data}, "


@dataclass(frozen=True)
class Hints:
    """What the layout of the files tells. Most is YAML."""

    id: str | None = None
    treatment: str | None = None
    baseline: str = "..."
    where: str = "{COLUMN: LEVEL}"
    lists: Sequence[str] = ()
    listed: Sequence[Sample] = ()  # the files that those describe
    notes: Mapping[str, str] = field(default_factory=dict)  # by column


def yaml_text(text: str) -> str:
    return text if _PLAIN.fullmatch(text) else json.dumps(text, ensure_ascii=not text.isprintable())


def one_or_list(texts: list[str]) -> str:
    return yaml_text(texts[0]) if len(texts) == 1 else f"[{', '.join(map(yaml_text, texts))}]"


def flow(items: dict[str, str]) -> str:
    return "{" + ", ".join(f"{key}: {yaml_text(value)}" for key, value in items.items()) + "}"


def levels_in(cells: Cells) -> Levels:
    return read_levels(replace(cells, raw=replace(cells.raw, unsaved=False)), (), ())


def column_lines(sample: Sample, main: Sample, hints: Hints) -> str:
    table, described = sample.table, []
    uses = Counter(map(fold, table.header))
    for position, raw in table.columns.items():
        cells = Cells(table, tidy(table.header[position]), raw, table.lines)
        kind, values = describe(cells)
        missing = int((~has_value(cells)).sum())
        notes = [values, hints.notes.get(cells.name) or f"{missing:,} missing" * bool(missing)]
        notes += ["repeated name"] * (uses[fold(cells.name)] > 1)
        entry = flow({"column": cells.name, **({"type": kind} if kind else {})})
        described.append(("{" + sample.data_key(main) + entry[1:], "; ".join(filter(None, notes))))
    width = min(max((len(entry) for entry, _ in described), default=0), 56)
    lead = f"The columns of {shown(table.source)}, with their likely types."
    lead += " A categorical one can be the treatment, a covariate or a subgroup." * (sample is main)
    return "\n".join([lead, *(f"  {entry:<{width}}  # {notes}" for entry, notes in described)])


def describe(cells: Cells) -> tuple[str | None, str]:
    """A column's likely type, and its levels or range."""
    if cells.raw.unsaved:
        return None, "formulas with no saved value: open the workbook in Excel, and save it"
    levels = levels_in(cells)
    numbers = [level.number for level in levels.levels if not math.isnan(level.number)]
    words = [shown(level.name) for level in levels.levels if math.isnan(level.number)]
    count = len(levels.levels)
    if count == 1 and (levels.codes < 0).any():
        return "binary", f"{shown(levels.names[0])} or blank: say what that stands for, as in `blank: N`"
    if count < 2:
        return None, f"constant: {shown(levels.names[0])}" if count else "empty"
    are_codes = _are_codes(levels)
    if count <= _FEW_LEVELS:
        kind = "binary" if count == 2 else "categorical" if words or are_codes else "ordinal"
        codes = [f"{shown(level.spellings[0])}=" if level.label else "" for level in levels.levels]
        return kind, ", ".join(code + shown(name) for code, name in zip(codes, levels.names, strict=True))
    all_differ = count == (levels.codes >= 0).sum()
    if len(numbers) <= len(words) or are_codes or all(level.label for level in levels.levels):
        sample = f"{', '.join(map(shown, levels.names[:_FEW_LEVELS]))}, ..."
        return (None, "all different: an identifier?") if all_differ else ("categorical", f"{count:,} levels: {sample}")
    if all_differ and not words and (np.diff(numbers) == 1).all():
        return None, "consecutive numbers: an identifier?"
    text = f"; not numbers: {', '.join(words[:3])}" * bool(words)
    text += "; all different: an identifier?" * bool(all_differ and all(number.is_integer() for number in numbers))
    return "continuous", f"{numbers[0]:.6g} to {numbers[-1]:.6g}{text}"


def _are_codes(levels: Levels) -> bool:
    """Numbers that stand for groups. To offer them as continuous would also silence the warning about that."""
    if any(re.fullmatch(r"0\d+", name) for name in levels.names):
        return True
    name, table = levels.cells.name, levels.cells.table
    words = in_words(name)
    is_group = (GROUP_NAME.search(words) or _CODE_NAME.search(words)) and not _AMOUNT_NAME.search(words)
    is_twin = table.has("USUBJID") and fold(name).endswith("n") and table.has(name[:-1])  # ADaM's RACEN, of RACE
    are_whole = all(level.number.is_integer() for level in levels.levels if not math.isnan(level.number))
    recur = 2 * len(levels.levels) <= len(levels.codes)  # as sites 1.1, 1.2 and 2.1 do
    return bool(is_group or is_twin) and (are_whole or recur)


def shown(name: str) -> str:
    return name if _PLAIN.fullmatch(name) and len(name) < 40 else quoted(name)
