"""The parts of an analysis spec that say where the data are and what their columns mean."""

import codecs
from collections.abc import Mapping, Sequence
from pathlib import PureWindowsPath
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    field_validator,
    model_validator,
)

from jointfx.core.families import FAMILIES
from jointfx.core.sections import MAX_ORDINAL_LEVELS, Duration, Label, Many, Number, Section, one_of
from jointfx.core.wording import quoted, with_article

_DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}


def folded(name: str) -> str:
    """What is left of a name when case and surrounding spaces are ignored."""
    return name.strip().casefold()


def distinct(values: Sequence[Any]) -> Any:
    """Refuse a list that holds something twice."""
    seen = set()
    for value in values:
        if value in seen:
            raise ValueError(f"{quoted(value)} is listed twice. Keep one.")
        seen.add(value)
    return values


def not_empty(values: Sequence[Any]) -> Any:
    if not values:
        raise ValueError("the list is empty. Give at least one value.")
    return values


def has_levels(kind: str) -> bool:
    """Of an endpoint's or a covariate's `type`."""
    return kind not in FAMILIES or FAMILIES[kind].has_levels


def has_event(kind: str) -> bool:
    return kind in FAMILIES and FAMILIES[kind].has_event


def is_ordered(kind: str) -> bool:
    return kind in FAMILIES and FAMILIES[kind].is_ordinal


def has_status(kind: str) -> bool:
    return kind in FAMILIES and FAMILIES[kind].has_status


def _not_blank(label: str) -> str:
    if not label.strip():
        raise ValueError("name the value that an empty cell stands for, such as N or 0.")
    return label


NotBlank = Annotated[Label, AfterValidator(_not_blank)]
Meaning = Literal["labels", "codes"]


class DataFile(Section):
    shorthand = "path"

    path: Label | None = None
    """Relative to the spec file; `-` is standard input."""
    sheet: Label | None = None
    """A workbook's sheet, or one of a file's several data sets, by name or by number from 1."""
    delimiter: str | None = None
    """One character, or comma, semicolon, tab, pipe or space. Default: found from the file."""
    decimal: Literal[".", ","] | None = None
    """The other is then a thousands separator. Default: found from the file."""
    encoding: Label | None = None
    """Any that Python knows. Default: the file's byte-order mark, else UTF-8, else Windows-1252."""
    missing_values: Annotated[
        Annotated[Many[Label], Tag("<all>")] | Annotated[dict[str, Many[Label]], Tag("<each>")],
        Discriminator(lambda value: "<each>" if isinstance(value, Mapping) else "<all>"),
    ] = ()
    """Codes that mean a missing value, besides blank, NA and the like: a list for all columns, or one for each."""
    blank: dict[str, NotBlank] = {}  # noqa: RUF012 (pydantic copies defaults)
    """What an empty cell stands for, by column."""
    numbers_mean: Annotated[
        Annotated[Meaning | None, Tag("<all>")] | Annotated[dict[str, Meaning], Tag("<each>")],
        Discriminator(lambda value: "<each>" if isinstance(value, Mapping) else "<all>"),
    ] = None
    """Where value labels are other numbers than their codes, which of them the spec means: in all columns, or each."""

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, delimiter: str) -> str:
        delimiter = _DELIMITER_NAMES.get(delimiter.lower(), delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n\0' or not delimiter.isascii():
            raise ValueError("give one character in quotes, such as ';', or comma, semicolon, tab, pipe or space.")
        return delimiter

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str) -> str:
        try:
            "a".encode(encoding)
            codecs.getincrementaldecoder(encoding)
        except (LookupError, ValueError):
            raise ValueError(f"unknown encoding {quoted(encoding)}. Try utf-8, utf-16, cp1252 or cp1250.") from None
        return encoding


class Range(Section):
    """The numbers that meet every bound given."""

    above: Number | None = None
    """More than this."""
    at_least: Number | None = None
    """This or more."""
    below: Number | None = None
    """Less than this."""
    at_most: Number | None = None
    """This or less."""

    @model_validator(mode="after")
    def _has_bound(self) -> Self:
        if not self.model_dump(exclude_none=True):
            raise ValueError("give a bound: above, below, at_least or at_most.")
        return self


Condition = Annotated[
    Annotated[Many[Label], AfterValidator(not_empty), Tag("<values>")] | Annotated[Range, Tag("<range>")],
    Discriminator(lambda value: "<range>" if isinstance(value, Mapping | Range) else "<values>"),
]
Where = dict[str, Annotated[Condition, BeforeValidator(lambda value: "" if value is None else value)]]


OneOrSeveral = Annotated[
    Annotated[Label, Tag("<level>")]
    | Annotated[tuple[Label, ...], AfterValidator(not_empty), AfterValidator(distinct), Tag("<pooled>")],
    Discriminator(lambda value: "<pooled>" if isinstance(value, list | tuple) else "<level>"),
]
Arm = OneOrSeveral  # a level, or a list to pool


def levels_of(arm: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (arm,) if isinstance(arm, str) else arm or ()


MAX_COMPARISONS = 20


class Treatment(Section):
    shorthand = "column"

    column: Label
    """The randomized arm."""
    treated: Arm | None = None
    """A level, or a list to pool. May be left out only if the column is 0/1, true/false or yes/no."""
    control: Arm | None = None
    """A level, or a list to pool. May be left out if only one other level remains."""
    treated_label: Label | None = None
    """What tables and plots call the treated arm. Default: its level."""
    control_label: Label | None = None
    """The same for the control arm."""
    comparisons: dict[str, Arm] = Field(default={}, json_schema_extra={"maxProperties": MAX_COMPARISONS})
    """In place of `treated`: up to 20 named levels or lists, each to compare with the control."""

    def of_comparison(self, name: str) -> "Treatment":
        return self.model_copy(update={"treated": self.comparisons[name], "treated_label": name, "comparisons": {}})

    @field_validator("comparisons")
    @classmethod
    def _each_with_the_control(cls, comparisons: dict[str, Arm], info: ValidationInfo) -> dict[str, Arm]:
        if len(comparisons) > MAX_COMPARISONS:
            raise ValueError(
                f"{len(comparisons)} comparisons are past the limit of {MAX_COMPARISONS}. Drop some, or pool arms."
            )
        if not comparisons or not {"treated", "control"} <= info.data.keys():
            return comparisons
        if info.data["treated"] is not None or info.data.get("treated_label"):
            raise ValueError("these take the place of `treated` and `treated_label`. Remove those.")
        if info.data["control"] is None:
            raise ValueError("each is with the `control` arm. Name it.")
        for name, arm in comparisons.items():
            if not all(text.strip() for text in (name, *levels_of(arm))):
                raise ValueError("each needs a name and a level, as in `{low: 10 mg, high: 20 mg}`.")
            if shared := set(levels_of(arm)) & set(levels_of(info.data["control"])):
                raise ValueError(f"{quoted(min(shared))} in {quoted(name)} is also the control arm. Name another.")
        if len({frozenset(levels_of(arm)) for arm in comparisons.values()}) < len(comparisons):
            raise ValueError("two of them have the same arm. Keep one.")
        return comparisons

    @field_validator("treated", "control")
    @classmethod
    def _has_no_blank(cls, arm: Arm) -> Arm:
        if not all(level.strip() for level in levels_of(arm)):
            raise ValueError("a blank cell means that a participant has no arm. Name the arm's level.")
        return arm

    @field_validator("control")
    @classmethod
    def _two_arms(cls, control: Arm, info: ValidationInfo) -> Arm:
        for level in levels_of(control):
            if level in levels_of(info.data.get("treated")):
                raise ValueError(f"{quoted(level)} is also the treated arm. Name two different arms.")
        return control


class Limit(Section):
    """A limit of quantification, for results such as BLQ that do not state it."""

    shorthand = "value"

    value: Number
    """The limit."""
    text: Many[Label] = ()
    """Further texts that mean a result beyond it, such as ND."""


class Measurement(Section):
    """What endpoints, covariates and auxiliary variables have in common."""

    column: Label
    """Its column. One column may be both a responder endpoint and its score."""
    type: str | None = None
    name: Label | None = None
    """What results and `candidates` call it. Default: the column; if that is shared, the label or the `where`."""
    label: Label | None = None
    """Shown in tables and plots."""
    where: Where = {}  # noqa: RUF012 (pydantic copies defaults)
    """In a long file, the rows that hold it; they are joined on `id`."""
    levels: Annotated[Many[Label], AfterValidator(distinct)] = ()
    """Every value that may occur, lowest first; any other is refused. Numbers and ordered factors sort themselves."""
    transform: Literal["log", "log1p", "sqrt"] | None = None
    """Of a continuous column. Effects are then on that scale. `log` is the natural logarithm."""
    missing_values: Many[Label] = ()
    """Codes that mean a missing value in this column."""
    below_limit: Literal["half", "limit"] | None = None
    """What stands for a result such as `<0.5`: half the limit, or the limit."""
    above_limit: Literal["limit"] | None = None
    """What stands for a result such as `>10`."""
    lower_limit: Limit | None = None
    """For results such as BLQ that do not state it."""
    upper_limit: Limit | None = None
    """For results such as ALQ that do not state it."""
    blank: NotBlank | None = None
    """What an empty cell stands for. Default: a missing value."""
    data: DataFile | None = None
    """Its own file, joined on `id`; without a `path`, another sheet of the top-level one."""

    @field_validator("transform")
    @classmethod
    def _only_continuous(cls, transform: str, info: ValidationInfo) -> str:
        if (kind := info.data.get("type")) and has_status(kind):
            raise ValueError("the model finds its own scale for a time to an event. Remove the key.")
        if kind and kind != "continuous":
            raise ValueError(f"only a continuous column can be transformed, and this one is {kind}. Remove the key.")
        return transform

    @field_validator("below_limit", "above_limit", "lower_limit", "upper_limit")
    @classmethod
    def _not_of_a_time(cls, value: object, info: ValidationInfo) -> object:
        if has_status(info.data.get("type") or ""):
            raise ValueError("a time has no detection limit: `status` says where it is censored. Remove the key.")
        return value

    @field_validator("levels")
    @classmethod
    def _fit_the_type(cls, levels: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        kind = info.data.get("type")
        if levels and kind and not has_levels(kind):
            raise ValueError(f"{with_article(str(kind))} column has no levels. Remove the key, or change the type.")
        if len(levels) == 1:
            raise ValueError("list every level, in brackets: [None, Mild, Severe].")
        if kind and is_ordered(kind) and len(levels) > MAX_ORDINAL_LEVELS:
            raise ValueError(f"{len(levels)} levels are past the limit of {MAX_ORDINAL_LEVELS}. Merge some.")
        return levels

    @property
    def source(self) -> tuple[object, ...]:
        """Equal for two measurements that are written to read the same cells."""
        file = self.data and (self.data.path, self.data.sheet)
        return file, self.column.strip(), frozenset((folded(column), wanted) for column, wanted in self.where.items())


def _names_no_blank(event: object) -> object:
    if isinstance(event, tuple) and not all(label.strip() for label in event):
        raise ValueError("a blank cell is a missing value. If it is the event, give it a name: `blank: X, event: X`.")
    return event


class Status(Section):
    """Whether a time is that of the event, or censored. It is read from the same rows as the time."""

    column: Label
    """The column that says so."""
    event: Annotated[Condition, AfterValidator(_names_no_blank)]
    """A value, a list or a range. Every other value counts as censored."""
    missing_values: Many[Label] = ()
    """Codes that mean a missing value in this column."""
    blank: NotBlank | None = None
    """What an empty cell stands for. Default: a missing value."""


def _states_the_event(status: Any) -> Any:
    if not isinstance(status, Status) and not (isinstance(status, Mapping) and status.get("event") is not None):
        raise ValueError(
            "say which value is the event, since files code it both ways: `status: {column: DEATH, event: 1}`, or "
            "for ADaM, `status: {column: CNSR, event: 0}`."
        )
    return status


MAX_VISITS = 30


def _several_visits(visits: tuple[str, ...]) -> tuple[str, ...]:
    if not 2 <= len(visits) <= MAX_VISITS:
        raise ValueError(f"list from 2 to {MAX_VISITS} visits, the earliest first. The last is the endpoint.")
    return distinct(visits)


VisitList = Annotated[Many[Label], AfterValidator(_several_visits)]


class LongVisits(Section):
    """The visits of a file with a row for each."""

    column: Label
    """The column that names the visit."""
    levels: VisitList
    """The earliest first. The last is the endpoint."""


Visits = Annotated[
    Annotated[VisitList, Tag("<wide>")] | Annotated[LongVisits, Tag("<long>")],
    Discriminator(lambda value: "<long>" if isinstance(value, Mapping | LongVisits) else "<wide>"),
]


class Endpoint(Measurement):
    type: Annotated[str, one_of(FAMILIES)]
    """What kind of outcome it is."""
    event: Condition | None = None
    """Of a binary endpoint: a value, a list or a range. May be left out only for 0/1, true/false or yes/no."""
    status: Annotated[Status, BeforeValidator(_states_the_event)] | None = None
    """Required for a time to an event, whose `column` holds the time."""
    horizon: Duration | None = None
    """Of a time to an event, in its units: the time of the risks, and the end of the restricted mean."""
    visits: Visits | None = None
    """Its repeated measures: `{column, levels}` in a long file, or in a wide one the columns, ending with its own."""
    exposure: Label | None = None
    """Of a count: the column of the time in which it was counted, in the same rows. Default: the same for everyone."""

    @field_validator("exposure")
    @classmethod
    def _only_of_a_count(cls, exposure: str, info: ValidationInfo) -> str:
        if (kind := info.data.get("type")) and FAMILIES[kind].companion_key != "exposure":
            raise ValueError(f"only a count has an exposure, and this endpoint is {kind}. Write `type: count`.")
        if folded(exposure) == folded(info.data.get("column", "")):
            raise ValueError(
                f"{quoted(exposure)} holds the count. Name the column of the time in which it was counted."
            )
        if info.data.get("visits"):
            raise ValueError("a count over its exposure covers the whole follow-up, and has no `visits`. Keep one key.")
        return exposure

    @field_validator("visits")
    @classmethod
    def _end_with_the_endpoint(cls, visits: tuple[str, ...] | LongVisits, info: ValidationInfo) -> object:
        if has_status(info.data.get("type") or ""):
            raise ValueError("a time to an event has one value for each participant. Remove the key.")
        if isinstance(visits, LongVisits):
            for column, wanted in info.data.get("where", {}).items():
                if folded(column) == folded(visits.column) and wanted != visits.levels[-1:]:
                    raise ValueError(f"these choose the rows by {quoted(column)}. Take that column out of `where`.")
        elif "column" in info.data and folded(visits[-1]) != folded(info.data["column"]):
            raise ValueError(
                f"the last of these columns is the endpoint, so end the list with {quoted(info.data['column'])}. For a "
                "long file, write `visits: {column: AVISIT, levels: [Week 8, Week 16]}`."
            )
        return visits

    @model_validator(mode="after")
    def _is_at_the_last_visit(self) -> Self:
        if isinstance(self.visits, LongVisits):
            object.__setattr__(self, "where", self._where_at(self.visits.column, self.visits.levels[-1]))
        return self

    def _where_at(self, column: str, visit: str) -> Where:
        return {key: kept for key, kept in self.where.items() if folded(key) != folded(column)} | {column: (visit,)}

    @property
    def visit_labels(self) -> tuple[str, ...]:
        return self.visits.levels if isinstance(self.visits, LongVisits) else self.visits or ()

    @property
    def earlier_visits(self) -> "list[Endpoint]":
        """Each is read as the endpoint is, but a responder's as the numbers that it is cut from."""
        common: dict[str, Any] = {"visits": None, "label": None}
        common |= {"type": "continuous", "event": None} if isinstance(self.event, Range) else {}
        found = []
        for label in self.visit_labels[:-1]:
            own: dict[str, Any] = {"column": label, "name": f"{label} (visit)"}
            if isinstance(self.visits, LongVisits):
                own = {"where": self._where_at(self.visits.column, label), "name": f"{self.name} at {label}"}
            found.append(self.model_copy(update=common | own))
        return found

    @field_validator("event")
    @classmethod
    def _only_binary(cls, event: object, info: ValidationInfo) -> object:
        if (kind := info.data.get("type")) and has_status(kind):
            raise ValueError(
                "the event of a time is in a column of its own. Write `status: {column: ..., event: ...}`."
            )
        if kind and not has_event(kind):
            raise ValueError(f"only a binary endpoint has an event, and this one is {kind}. Write `type: binary`.")
        if isinstance(event, Range) and info.data.get("levels"):
            raise ValueError("a range reads the column as numbers, which have no `levels`. Remove one of the two keys.")
        return _names_no_blank(event)

    @field_validator("status", "horizon")
    @classmethod
    def _only_of_a_time(cls, value: object, info: ValidationInfo) -> object:
        if (kind := info.data.get("type")) and not has_status(kind):
            raise ValueError(
                f"only a time to an event has a {info.field_name}, and this endpoint is {kind}. Write "
                "`type: time_to_event`, or remove the key."
            )
        if isinstance(value, Status) and value.column.strip() == info.data.get("column", "").strip():
            raise ValueError(f"{quoted(value.column)} holds the time. Name the column that says if the event came.")
        return value

    @model_validator(mode="after")
    def _has_a_status(self) -> Self:
        if has_status(self.type) and self.status is None:
            raise ValueError(
                "a time to an event needs a `status`, which tells events from censored times. Add "
                "`status: {column: ..., event: ...}`."
            )
        return self

    @property
    def has_joint_model(self) -> bool:
        """Whether a SEM can hold it."""
        return self.exposure is None

    @property
    def companion(self) -> "Endpoint | None":
        """Its second column, as the endpoint that it is read like. One that has such a column is never imputed."""
        if self.exposure:
            return Endpoint(column=self.exposure, type="continuous", name=self.exposure).model_copy(
                update={"where": self.where, "data": self.data}
            )
        if self.status is None:
            return None
        own = {"name": self.status.column, "type": "binary", "status": None, "horizon": None}
        return self.model_copy(update=dict(self.status) | own)


class Covariate(Measurement):
    shorthand = "column"

    type: Literal["continuous", "categorical"] | None = None
    """Default: categorical if the column holds text, codes with leading zeros or value labels; else continuous."""

    @field_validator("type", mode="before")
    @classmethod
    def _by_its_usual_name(cls, kind: object) -> object:
        return {"numeric": "continuous", "binary": "categorical"}.get(str(kind), kind)


def visits_in(endpoints: Sequence[Endpoint]) -> list[list[Endpoint]]:
    """Each endpoint's earlier visits. One that is read just as an endpoint or an earlier one of these is that one."""
    known = {(each.source, each.type, each.transform): each for each in endpoints}
    return [
        [known.setdefault((visit.source, visit.type, visit.transform), visit) for visit in endpoint.earlier_visits]
        for endpoint in endpoints
    ]


def scores_of(measurements: Sequence[Measurement]) -> dict[int, int]:
    """By position: each responder endpoint's score, which is the one other kind of endpoint read from its cells."""
    endpoints, found = {j: m for j, m in enumerate(measurements) if isinstance(m, Endpoint)}, {}
    for j, responder in endpoints.items():
        others = [k for k, m in endpoints.items() if m.source == responder.source and not has_event(m.type)]
        if has_event(responder.type) and len(others) == 1 and not has_status(endpoints[others[0]].type):
            found[j] = others[0]
    return found


def names_of(measurements: Sequence[Measurement]) -> list[str]:
    """The name of each: its own, else its column, else (where a column is shared) its label or its `where`.

    Of a responder endpoint and its score, the later is named after the earlier.
    """
    sources, cuts = [m.source for m in measurements], scores_of(measurements)
    firsts = [m for j, m in enumerate(measurements) if sources.index(m.source) == j]
    columns, by_rows = [folded(m.column) for m in firsts], [_name_by_rows(m) for m in firsts]
    names = []
    for j, m in enumerate(measurements):
        name = m.column
        if columns.count(folded(m.column)) > 1:
            name = m.label or _name_by_rows(m, by_rows.count(_name_by_rows(m)) > 1)
        if sources.index(m.source) < j:
            name += " (responder)" if j in cuts else " (score)"
        names.append(m.name or name)
    return names


def _name_by_rows(measurement: Measurement, with_file: bool = False) -> str:
    values = [value for wanted in measurement.where.values() if isinstance(wanted, tuple) for value in wanted if value]
    if with_file and (file := measurement.data):
        values.insert(0, file.sheet or PureWindowsPath(file.path or "").stem)
    return f"{measurement.column} ({', '.join(values)})" if values else measurement.column
