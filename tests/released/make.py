"""Pin a release: `python tests/released/make.py CHECKOUT`, where CHECKOUT holds that release's source.

Writes `tests/released/<version>/`, with the released code and nothing of today's:

    inputs/            given: specs and synthetic data for what the release added
    interface.json     commands, options, spec keys, warning codes and Python names
    outputs.zip
      saved/<run>/     results.json; files.json names the run's files, with the header of each CSV file
      shards/<run>/    a complete set of unmerged shards; saved/<run>/ is then what the release merged them to

The one edit to what the release wrote: `working_folder` in the shards' manifests becomes a folder that does not exist,
so that no path of the maker's machine is kept. `merge` then reads the inputs from the current folder.

Before pinning a new release, write specs in its `inputs/` for its new keys, and put them in place of those in RUNS,
under new names. Earlier releases' runs are not repeated: their own pins go on testing them.
"""

import inspect
import json
import re
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import click

HERE = Path(__file__).resolve().parent
NEUTRAL_FOLDER = "/nonexistent/trial"
RUNS = {
    "responder": ["analyze", "responder.yaml"],
    "two_binary": ["analyze", "two_binary.yaml"],
    "simulate_responder": ["simulate", "simulate_responder.yaml"],
    "stress_responder": ["stress", "responder.yaml"],
}
SHARDED = ("two_binary", "simulate_responder", "stress_responder")


def main(checkout):
    sys.path.insert(0, str(checkout))
    import jointfx

    if not Path(jointfx.__file__).is_relative_to(checkout):
        sys.exit(f"{checkout} holds no jointfx.")
    folder = HERE / jointfx.__version__
    if not (folder / "inputs").exists():
        sys.exit(f"Put specs for what this release added in {folder / 'inputs'}, and list them in RUNS.")
    write_json(folder / "interface.json", interface(checkout) | {"runs": RUNS})
    with tempfile.TemporaryDirectory() as scratch, chdir(shutil.copytree(folder / "inputs", Path(scratch, "trial"))):
        for name in RUNS:
            pin_run(name, Path(scratch, "outputs"))
        shutil.make_archive(folder / "outputs", "zip", Path(scratch, "outputs"))


def pin_run(name, folder):
    if name in SHARDED:
        for shard in ("1/2", "2/2"):
            command(*RUNS[name], "--out", name, "-j", "1", "--shard", shard)
        for path in shutil.copytree(name, folder / "shards" / name).rglob("shard-*.json"):
            path.write_text(path.read_text().replace(json.dumps(str(Path.cwd())), json.dumps(NEUTRAL_FOLDER)))
        command("merge", name)
    else:
        command(*RUNS[name], "--out", name, "-j", "1")
    saved = folder / "saved" / name
    saved.mkdir(parents=True)
    shutil.copy(Path(name, "results.json"), saved)
    files = sorted(Path(name).iterdir())
    headers = {path.name: path.read_text().partition("\n")[0] if path.suffix == ".csv" else None for path in files}
    write_json(saved / "files.json", headers)


def command(*arguments):
    from jointfx.cli import run

    if status := run([*arguments, "--quiet"]):
        sys.exit(f"jointfx {' '.join(arguments)} ended with status {status}.")


def interface(checkout):
    import jointfx
    from jointfx.cli.commands import jointfx as group
    from jointfx.output.formats import schema_text

    if (page := checkout / "docs/reference/warnings.md").exists():
        warnings = page.read_text()
    else:  # before 0.5.0
        warnings = (checkout / "docs/results.md").read_text().partition("\n## Warnings")[2]
    return {
        "commands": {name: parameters(each) for name, each in group.commands.items()},
        "spec_keys": {name: spec_keys(json.loads(schema_text(name))) for name in ("analysis", "simulation")},
        "warning_codes": re.findall(r"^\| `(\w+)` \|", warnings, re.MULTILINE),
        "python": {name: described(getattr(jointfx, name)) for name in jointfx.__all__},
    }


def parameters(command):
    """Each spelling of each option as it is typed, with its choices; arguments in capitals."""
    listed = []
    for parameter in command.params:
        value = "|".join(parameter.type.choices) if isinstance(parameter.type, click.Choice) else "VALUE"
        if isinstance(parameter, click.Argument):
            listed.append(value)
        else:
            listed += [name if parameter.is_flag else f"{name} {value}" for name in parameter.opts]
    return listed


def spec_keys(schema):
    """The keys of each section of a spec."""
    sections = {"": schema, **schema["$defs"]}
    mappings = {name: section.get("anyOf", [section])[0] for name, section in sections.items()}
    return {name: " ".join(mapping["properties"]) for name, mapping in mappings.items()}


def described(thing):
    if inspect.isfunction(thing):
        return {"signature": signature(thing)}
    if not inspect.isclass(thing):
        return {}
    if issubclass(thing, Exception):
        return {"bases": [base.__name__ for base in thing.__mro__[1:-2]]}
    members = {name: member for name, member in inspect.getmembers(thing) if not name.startswith("_")}
    return {"members": {name: described(member) for name, member in members.items()}}


def signature(function):
    found = inspect.signature(function)
    bare = [parameter.replace(annotation=parameter.empty) for parameter in found.parameters.values()]
    return str(inspect.Signature(bare))


def write_json(path, content):
    path.write_text(json.dumps(content, indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
