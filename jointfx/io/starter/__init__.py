"""A starter spec for a trial's files. It describes them, and leaves every choice that shapes the result open."""

import glob
import os

from jointfx.core.errors import InputError
from jointfx.core.wording import counted, in_prose, quoted
from jointfx.io.formats.source import read_table
from jointfx.io.mentions import USUAL_ID_COLUMNS
from jointfx.io.starter.adam import adam_hints, is_adam
from jointfx.io.starter.description import Hints, Sample, column_lines, flow, yaml_text
from jointfx.io.starter.redcap import is_redcap, redcap_hints
from jointfx.io.table import ReadOptions
from jointfx.spec.columns import DataFile
from jointfx.spec.load import load_spec

_SAMPLED_ROWS = 10_000

_TEMPLATE = """\
# A starter spec for {sources}.
# Fill in the blanks from the lists below, then run `jointfx check` on this file.

data: {data}    # relative to this file
{id}

treatment:
  column:{treatment}
  treated:    # the level that marks the treated arm, or a list of levels to pool
  control:

# The prespecified primary endpoint: paste one line from below. A binary one needs its `event`, such as Yes or
# {{at_most: 6}}, and an ordinal one with text needs its `levels` in order, lowest first. A censored time needs
# `type: time_to_event` and `status: {{column: ..., event: ...}}`; events over time, `type: count` and an `exposure`.
# If it was measured several times, add `visits`: `regression` is then the MMRM.
primary:

# Endpoints that treatment should move for the same reason as the primary one. If its `event` is a range of a numeric
# column, list that column alone here, as continuous: a responder endpoint gains most from its own score.
secondary:
#  - {{column: ..., type: continuous, transform: log}}
#  - {{column: ..., type: continuous}}

# Adjust for the primary endpoint's baseline value, if it has one: that often gains more than borrowing does.
covariates:
#  - {baseline}

# `saturated` is the marginal analysis, and `regression` the model that plans usually name. Neither needs a secondary
# endpoint. Add `guarded` to borrow from those, where earlier data or an endpoint's own score give reason to.
estimators: [saturated, regression]
main_estimator: saturated    # the one that your plan names

# Optional:
# where: {where}    # the rows to keep
# subgroups: [...]
# strata: [...]
# margin: ...    # for non-inferiority
# seed: 1
{lists}
"""
_LONG_HINT = """\
This looks like a long file. Set `id`, and give each endpoint its own rows:
{{column: ..., type: continuous, where: {{{where}}}}}"""
_STACKED_HINT = """\
This looks like stacked imputations. To pool them:
missing: {method: provided, column: .imp}"""


def starter_spec(
    *data: str,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> str:
    """The YAML text. `-` reads standard input."""
    if "-" in data and len(data) > 1:
        raise InputError("Standard input cannot be one of several files. Name each file.")
    given = {"sheet": sheet, "delimiter": delimiter, "decimal": decimal, "encoding": encoding}
    options = {key: value for key, value in given.items() if value is not None}
    paths = [path for pattern in data for path in _matching(pattern)]
    samples = [_sample(path, options) for path in dict.fromkeys(paths)]
    # The participants are in the first file that has a row for each, which in ADaM is ADSL.
    main = min(
        samples, key=lambda one: (one.table.has("PARAMCD"), one.repeats("USUBJID"), "adsl" not in one.path.lower())
    )
    others = [one for one in samples if one is not main]
    hints = _hints(main, others)
    lists = [*hints.lists, *(column_lines(one, main, hints) for one in (main, *others) if one not in hints.listed)]
    return _TEMPLATE.format(
        sources=in_prose([f"{quoted(one.table.source)} ({_rows(one)})" for one in (main, *others)]),
        data=main.as_data,
        id=f"id: {yaml_text(hints.id)}" if hints.id else f"{'' if others else '# '}id:    # identifies a participant",
        treatment=f" {hints.treatment}" if hints.treatment else "",
        baseline=hints.baseline,
        where=hints.where,
        lists="".join("\n" + "".join(f"# {line}\n" for line in text.split("\n")) for text in lists).rstrip(),
    )


def _matching(pattern: str) -> list[str]:
    """Windows' shells leave *.xpt to the program."""
    is_pattern = "*" in pattern and not os.path.lexists(pattern)
    return (is_pattern and sorted(glob.glob(pattern))) or [pattern]  # noqa: PTH207 (it may be absolute)


def _sample(path: str, options: dict[str, str]) -> Sample:
    file = load_spec(options, DataFile).spec
    table = read_table(path, ReadOptions(file, max_rows=_SAMPLED_ROWS, sample=True))
    as_data = flow({"path": path, **options}) if options else yaml_text(path)
    return Sample(path, file, as_data, table, len(table.lines) == _SAMPLED_ROWS)


def _rows(sample: Sample) -> str:
    return "its first " * sample.is_part + counted(len(sample.table.lines), "row")


def _hints(main: Sample, others: list[Sample]) -> Hints:
    if is_adam(main):
        return adam_hints(main, others)
    if is_redcap(main):
        return redcap_hints(main)
    table = main.table
    shared = (
        name for name in (*USUAL_ID_COLUMNS, *table.header) if all(one.table.has(name) for one in (main, *others))
    )
    id_column = next((table.cells(name).name for name in shared if others and not main.repeats(name)), None)
    where = ", ".join(f"{name}: ..." for name in ("PARAMCD", "AVISIT") if table.has(name))
    return Hints(id_column, lists=[_LONG_HINT.format(where=where)] * bool(where) + [_STACKED_HINT] * table.has(".imp"))
