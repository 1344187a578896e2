"""A starter spec for a data file. It describes the columns, and leaves every choice that shapes the result open."""

import json
import math
import re
from collections import Counter

import numpy as np

from jointfx.core.wording import counted, quoted
from jointfx.io.cells.levels import Levels, read_levels
from jointfx.io.formats.source import read_table
from jointfx.io.table import Cells, ReadOptions, Table, fold, tidy
from jointfx.spec.columns import DataFile
from jointfx.spec.load import load_spec

_SAMPLED_ROWS = 10_000
_FEW_LEVELS = 7
_PLAIN = re.compile(r"(?!null$)(\w|-\d)([\w./ -]*\w)?")
_LONG_FORMAT_COLUMNS = ("PARAMCD", "AVISIT", "redcap_event_name")

_TEMPLATE = """\
# A starter spec for {source} ({rows}).
# Fill in the blanks from the columns listed below, then run `jointfx check` on this file.

data: {data}    # relative to this file

treatment:
  column:
  treated:    # the level that marks the treated arm
  control:

# The prespecified primary endpoint: paste one line from below. A binary one needs its `event`, such as Yes or
# {{at_most: 6}}, and an ordinal one with text needs its `levels` in order, lowest first.
primary:

# Two or more endpoints that treatment should move for the same reason as the primary one.
secondary:
#  - {{column: ..., type: continuous, transform: log}}
#  - {{column: ..., type: continuous}}

# Optional:
# id: ...                             # the column that identifies a participant
# where: {{COLUMN: LEVEL}}              # the rows to keep
# subgroups: [...]
# covariates: [...]
# strata: [...]
# missing: {{method: complete_case}}    # by default, missing values are imputed
# seed: 1
{hints}
# The columns, with their likely types. A categorical one can be the treatment, a covariate or a subgroup.
{columns}
"""
_LONG_HINT = """
# This looks like a long file. Set `id`, and give each endpoint its own rows:
# {{column: ..., type: continuous, where: {{{where}}}}}
"""
_STACKED_HINT = """
# This looks like stacked imputations. To pool them:
# missing: {method: provided, column: .imp}
"""


def starter_spec(
    data: str,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> str:
    """The YAML text. `-` reads standard input."""
    given = {"sheet": sheet, "delimiter": delimiter, "decimal": decimal, "encoding": encoding}
    options = {key: value for key, value in given.items() if value is not None}
    table, _ = read_table(data, ReadOptions(load_spec(options, DataFile).spec, max_rows=_SAMPLED_ROWS, sample=True))
    rows = len(table.lines)
    return _TEMPLATE.format(
        source=quoted(table.source),
        rows=f"its first {rows:,} rows" if rows == _SAMPLED_ROWS else counted(rows, "row"),
        data=_flow({"path": data, **options}) if options else _yaml(data),
        hints=_hints(table),
        columns="\n".join(_column_lines(table)),
    )


def _yaml(text: str) -> str:
    return text if _PLAIN.fullmatch(text) else json.dumps(text, ensure_ascii=not text.isprintable())


def _flow(items: dict[str, str]) -> str:
    return "{" + ", ".join(f"{key}: {_yaml(value)}" for key, value in items.items()) + "}"


def _hints(table: Table) -> str:
    where = ", ".join(f"{name}: ..." for name in _LONG_FORMAT_COLUMNS if table.has(name))
    return _LONG_HINT.format(where=where) * bool(where) + _STACKED_HINT * table.has(".imp")


def _column_lines(table: Table) -> list[str]:
    uses, described = Counter(map(fold, table.header)), []
    for position, stored in table.columns.items():
        name = tidy(table.header[position])
        levels = read_levels(Cells(table, name, stored, table.lines), (), ())
        kind, values = _describe(levels)
        missing = int((levels.codes < 0).sum())
        notes = [values, *[f"{missing:,} missing"] * bool(missing), *["repeated name"] * (uses[fold(name)] > 1)]
        described.append((_flow({"column": name, **({"type": kind} if kind else {})}), "; ".join(notes)))
    width = min(max((len(entry) for entry, _ in described), default=0), 56)
    return [f"#   {entry:<{width}}  # {notes}" for entry, notes in described]


def _describe(levels: Levels) -> tuple[str | None, str]:
    """A column's likely type, and its levels or range."""
    numbers = [level.number for level in levels.levels if not math.isnan(level.number)]
    words = [_shown(level.name) for level in levels.levels if math.isnan(level.number)]
    count = len(levels.levels)
    if count < 2:
        return None, f"constant: {_shown(levels.names[0])}" if count else "empty"
    if count <= _FEW_LEVELS:
        kind = "binary" if count == 2 else "categorical" if words else "ordinal"
        codes = [f"{_shown(level.spellings[0])}=" if level.label else "" for level in levels.levels]
        return kind, ", ".join(code + _shown(name) for code, name in zip(codes, levels.names, strict=True))
    all_differ = count == (levels.codes >= 0).sum()
    if len(numbers) <= len(words):
        sample = f"{', '.join(words[:_FEW_LEVELS])}, ..."
        return (None, "all different: an identifier?") if all_differ else ("categorical", f"{count:,} levels: {sample}")
    if all_differ and not words and (np.diff(numbers) == 1).all():
        return None, "consecutive numbers: an identifier?"
    text = f"; not numbers: {', '.join(words[:3])}" * bool(words)
    text += "; all different: an identifier?" * bool(all_differ and all(number.is_integer() for number in numbers))
    return "continuous", f"{numbers[0]:.6g} to {numbers[-1]:.6g}{text}"


def _shown(name: str) -> str:
    return name if _PLAIN.fullmatch(name) and len(name) < 40 else quoted(name)
