"""Write the pages of docs/reference/ from the code: the specs, commands, Python names, result fields and warnings.

Usage: python scripts/references.py
"""

import inspect
import json
import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import click

import jointfx
from jointfx.cli.commands import SPEC_KEYS
from jointfx.cli.commands import jointfx as commands
from jointfx.core.errors import catalogue
from jointfx.core.estimands import ESTIMANDS, estimands_for
from jointfx.core.families import FAMILIES
from jointfx.output.formats import schema_text

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
NOTICE = "<!-- Written by scripts/references.py. Edit the code's docstrings and run that. -->"
Schema = dict[str, Any]
KINDS_OF_ESTIMATE = ("EndpointEffect", "ShiftedEstimate", "VisitEffect")
OF_REGRESSION = [name for name, estimand in ESTIMANDS.items() if estimand.is_of_regression]  # not for `estimands`

EXAMPLE = """\
A spec is a YAML file that states an analysis. This one is of a synthetic trial.

```yaml
data: sample_data/smoking_synthetic.csv
id: participant
treatment: {column: arm, treated: VLNC, control: NNC}
primary: {column: co_ppm, label: Abstinence, type: binary, event: {at_most: 6}}
secondary:
  - {column: tne, type: continuous, transform: log}
  - {column: cema, type: continuous, transform: log}
estimands: [risk_difference, risk_ratio]
estimators: [saturated, regression, guarded]
main_estimator: saturated
covariates: [age, site]
subgroups: [sex]
missing: {imputations: 5, auxiliary: [baseline_cpd]}
```"""

YAML = """\
- Labels stay as typed, so `Yes`, `None` and `010` need no quotes. Text that holds any of `: , [ ] { } #` does.
- `20000`, `20,000` and `2e4` are the same number, but inside `[...]` a comma starts the next item.
- A list of one needs no brackets, and a key without a value takes its default. Anchors, aliases and `<<` work.
- Unknown and repeated keys, and columns or levels that the data lack, are refused with their line.
- `--set key.path=value` acts as if the value were typed in the spec. Lists count from 0, and a dot in a key is `\\.`.
- `jointfx schema analysis` and `jointfx schema simulation` print JSON Schemas for editors."""


def table(header: list[str], rows: Iterable[Iterable[str]]) -> str:
    cells = ([" ".join(cell.split()).replace("|", "\\|") for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *cells))


def in_code(names: Iterable[object]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def within(schema: Any, key: str) -> Iterator[Any]:
    """Every value of this key, at any depth."""
    for name, child in schema.items() if isinstance(schema, dict) else enumerate(schema):
        if name == key:
            yield child
        elif isinstance(child, dict | list) and name != "default":
            yield from within(child, key)


def mapping_of(section: Schema) -> Schema:
    return section.get("anyOf", [section])[0]


def parts_of(field: Schema) -> list[str]:
    return list(dict.fromkeys(path.rpartition("/")[2] for path in within(field, "$ref")))


def meaning(field: Schema, with_choices: bool) -> str:
    allowed = dict.fromkeys(choice for listed in within(field, "enum") for choice in listed) if with_choices else ()
    choices = [choice for choice in allowed if choice not in OF_REGRESSION]
    links = [f"[{part}](#{part.lower()})" for part in parts_of(field)]
    more = [f"Choose from {in_code(choices)}."] * bool(choices) + [f"See {' and '.join(links)}."] * bool(links)
    return " ".join([field.get("description", ""), *more])


def default(field: Schema) -> str:
    value = field.get("default")
    if value in (None, [], {}) or parts_of(field):
        return ""
    return in_code(value if isinstance(value, list) else [json.dumps(value).strip('"')])


def in_order_of_use(definitions: Schema, first: Iterable[Schema]) -> list[str]:
    names = [part for section in first for part in parts_of(section)]
    for name in names:  # which grows
        names += [part for part in parts_of(definitions[name]) if part not in names]
    return list(dict.fromkeys(names))


def spec_page(name: str, title: str, opening: str) -> Iterator[str]:
    schema = json.loads(schema_text(name))
    definitions = schema.pop("$defs")
    yield from (f"# {title}", opening)
    for heading, section in {
        "Keys": schema,
        **{n: definitions[n] for n in in_order_of_use(definitions, [schema])},
    }.items():
        mapping = mapping_of(section)
        fields, required = mapping["properties"], mapping.get("required", ())
        yield f"## {heading}"
        if "anyOf" in section:
            short = next(key for key, field in fields.items() if field == section["anyOf"][1])
            yield f"A value in place of the whole mapping is its `{short}`."
        rows = (
            (f"`{key}`", "required" if key in required else default(f), meaning(f, True)) for key, f in fields.items()
        )
        yield table(["Key", "Default", "Meaning"], rows)


def analysis_page() -> Iterator[str]:
    yield from spec_page("analysis", "The analysis spec", f"{EXAMPLE}\n\n{YAML}")
    yield "## Estimands by type"
    rows = (
        (f"`{name}`", in_code(estimands_for(each)), f"`{each.planned_model.estimand}`")
        for name, each in FAMILIES.items()
    )
    yield table(["Primary endpoint", "`estimands`, the default first", "That of `regression`"], rows)


def simulation_page() -> Iterator[str]:
    opening = "[Simulation](../simulation.md) has examples. YAML is read as in [an analysis spec](spec.md)."
    return spec_page("simulation", "The simulation spec", opening)


def fields_page() -> Iterator[str]:
    definitions = json.loads(schema_text("results"))["$defs"]
    kinds = ["AnalysisResults", "SimulationResults", "StressResults"]
    yield "# The fields of results.json"
    yield "`kind` tells the first three records apart. The CSV files have the same fields as their columns."
    for name in dict.fromkeys([*kinds, *in_order_of_use(definitions, (definitions[kind] for kind in kinds))]):
        record = definitions[name]
        base = "Estimate" if name in KINDS_OF_ESTIMATE else "SimulationResults" if name == "StressResults" else None
        inherited = definitions[base]["properties"] if base else ()
        meanings = {key: meaning(field, False) for key, field in record["properties"].items() if key not in inherited}
        plain = [key for key, text in meanings.items() if not text]
        sentences = [
            record.get("description", ""),
            f"It has the fields of [{base}](#{str(base).lower()})." * bool(base),
        ]
        yield from (
            f"## {name}",
            " ".join([*sentences, f"Its plain fields are {in_code(plain)}." * bool(plain)]).strip(),
        )
        if rows := [(f"`{key}`", text) for key, text in meanings.items() if text]:
            yield table(["Field", "Meaning"], rows)


def commands_page() -> Iterator[str]:
    yield "# Commands"
    yield "[Running jointfx](../running.md) describes the output, the exit status and the use of more machines."
    for name, command in commands.commands.items():
        context = click.Context(command, **commands.context_settings)
        yield f"## jointfx {name}"
        yield f"`jointfx {name} {' '.join(command.collect_usage_pieces(context))}`"
        yield inspect.cleandoc(command.help or "")
        rows = []
        for option in (each for each in command.params if isinstance(each, click.Option)):
            spelling, text = option.get_help_record(context) or ("", "")
            key = SPEC_KEYS.get(name, {}).get(str(option.name))
            rows.append(
                (in_code(spelling.split(", ")), re.sub(r"(\S*<.*?>)", r"`\1`", text) + f" It sets `{key}`." * bool(key))
            )
        yield table(["Option", "Meaning"], rows) if rows else ""


def described(name: str, thing: Any, level: str) -> Iterator[str]:
    yield f"{level} {name}"
    if inspect.isfunction(thing):
        parameters = inspect.signature(thing).parameters.values()
        bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
        yield f"`{name}{inspect.Signature(bare)}`"
    yield re.sub(r"\n    (\w+):", r"\n- `\1`:", (inspect.getdoc(thing) or "").replace(":\n", ":\n\n"))
    if inspect.isclass(thing) and not issubclass(thing, Exception):
        for member, value in inspect.getmembers(thing):
            yield from () if member.startswith("_") else described(f"{name}.{member}", value, "###")


def python_page() -> Iterator[str]:
    yield "# Python"
    yield "These names and `jointfx.__version__` are the whole public interface. [Examples](../running.md#from-python)."
    for name in sorted((name for name in jointfx.__all__ if name[0] != "_"), key=lambda name: name[0].isupper()):
        yield from described(name, getattr(jointfx, name), "##")


def warnings_page() -> Iterator[str]:
    yield "# Warnings"
    yield (
        "Every code is in `results.json`, and none changes the exit status. A *diagnostic* changes nothing that you "
        "should do, and is printed only with `--explain`. So are `sem_misfit`, `estimates_disagree` and `small_arms` "
        "where no row leans on the SEM, and `skewed_endpoint` where a warning already says not to rely on it."
    )
    for topic, kinds in groupby(catalogue().items(), lambda item: item[1].topic):
        yield f"## {topic}"
        rows = ((f"`{code}`", "Diagnostic. " * kind.is_diagnostic + kind.meaning, kind.advice) for code, kind in kinds)
        yield table(["Code", "Meaning", "What to do"], rows)


def pages() -> dict[Path, str]:
    writers = {
        "spec": analysis_page,
        "simulation-spec": simulation_page,
        "commands": commands_page,
        "python": python_page,
        "fields": fields_page,
        "warnings": warnings_page,
    }
    return {
        FOLDER / f"{stem}.md": "\n\n".join(filter(None, [*write(), NOTICE])) + "\n" for stem, write in writers.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
