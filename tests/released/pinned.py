"""The pinned releases, which `make.py` wrote, and ways to compare today's output with theirs."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent
ROW_KEYS = ("comparison", "subgroup", "scenario", "n", "estimand", "estimator")
# As CHANGELOG.md says of 0.4.0. Other tests hold these rows to independent answers.
CORRECTED = ("guarded",)
RESEEDED = ("super_learner", "bayes")


def read_json(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


INTERFACES = {path.parent.name: read_json(path) for path in sorted(FOLDER.glob("*/interface.json"))}


@dataclass(frozen=True)
class Run:
    version: str
    name: str

    def __str__(self):
        return f"{self.version}-{self.name}"

    @property
    def arguments(self):
        return INTERFACES[self.version]["runs"][self.name]


def runs(*names):
    """Those named, or else all, of every release."""
    pinned = [Run(version, name) for version, each in INTERFACES.items() for name in each["runs"]]
    assert set(names) <= {each.name for each in pinned}
    return [each for each in pinned if not names or each.name in names]


def each_run(*names):
    return pytest.mark.parametrize("pinned", runs(*names), ids=str)


each_release = pytest.mark.parametrize("version", INTERFACES)


def unpack(version, folder, inputs=True):
    """A working folder with the release's `saved/` and `shards/`, and its specs and data."""
    shutil.unpack_archive(FOLDER / version / "outputs.zip", folder)
    if inputs:
        shutil.copytree(FOLDER / version / "inputs", folder, dirs_exist_ok=True)
    return folder


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def leaves(node, path=()):
    """Each plain value of a JSON document, with the keys and positions that lead to it."""
    if isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from leaves(child, (*path, key))
    else:
        yield path, node


def lost_fields(today, released):
    return {field for field in fields(released) - fields(today) if not field.startswith(".provenance.libraries.")}


def fields(node, path=""):
    """Every key at every depth, such as `.analyses.models.sem.bic`."""
    if isinstance(node, list):
        return set().union(*(fields(item, path) for item in node))
    if isinstance(node, dict):
        return set().union(*({f"{path}.{key}"} | fields(child, f"{path}.{key}") for key, child in node.items()))
    return set()


def rows_of(results):
    """The rows of the main table, and those of each shift of the imputed values."""
    if "summary" in results:
        return results["summary"]
    shifted = [row for each in results["analyses"] if each["sensitivity"] for row in each["sensitivity"]["estimates"]]
    return results["estimates"] + shifted


def assert_same_headers(today, released, suffix=""):
    """Each of the release's files with that suffix is there, and in a CSV file new columns follow the old."""
    for name, header in read_json(released / "files.json").items():
        if name.endswith(suffix):
            first_line = (today / name).read_text(encoding="utf-8").splitlines()[0]
            assert header is None or f"{first_line},".startswith(f"{header},"), name


def assert_same_rows(found, expected, columns, tolerance, but=()):
    """The same rows in the same order, equal in those of the columns that they have, but for these estimators."""
    assert len(found) == len(expected) > 0
    for new, old in zip(found, expected, strict=True):
        compared = () if old.get("estimator") in but else columns
        wanted = {key: close_to(old[key], tolerance) for key in (*ROW_KEYS, *compared) if key in old}
        assert {key: new[key] for key in wanted} == wanted


def close_to(value, tolerance):
    return pytest.approx(value, rel=tolerance, abs=tolerance) if isinstance(value, float) else value
