"""The manual's commands run, print what it shows, and its links and code names lead somewhere."""

import ast
import pkgutil
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

from jointfx.cli import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LAYERS = "core|designs|diagnostics|endpoints|estimators|execution|imputation|inference|io|models|simulation|workflows"
SMALLER = ["--replicates", "1", "--draws", "3", "--no-report"]


def blocks(page, languages):
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def commands(block):
    """Those that need a cluster or a shell's pipe have tests of their own."""
    lines = [shlex.split(line, comments=True) for line in block.splitlines() if line.startswith("jointfx ")]
    return [words[1:] for words in lines if "--scheduler" not in words]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for folder in ("configs", "sample_data"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if any(commands(b) for _, b in blocks(p, "sh"))], ids=lambda p: p.name
)
@pytest.mark.slow
def test_the_commands_run_and_print_what_is_shown(page, checkout, capsys):
    printed, redirected = "", None
    for language, block in blocks(page, "sh|yaml|text"):
        if language == "yaml" and redirected:  # the reader fills in what `init` wrote
            Path(redirected).write_text(block)
            redirected = None
        elif language == "text":
            assert block in printed
        for words in commands(block) if language == "sh" else ():
            if ">" in words:
                *words, _, redirected = words
            assert run(words + (SMALLER if words[0] in ("simulate", "stress") else [])) == 0, words
            printed += capsys.readouterr().out
    assert printed


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_and_code_names_exist(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
    if page.stem != "results" and page.parent.name != "reference":  # those name fields of results.json
        for name in re.findall(
            rf"`((?:{LAYERS})\.(?!csv`|svg`)[\w.]+)`",
            text,
        ):
            assert pkgutil.resolve_name(f"jointfx.{name}")


def test_the_readme_lists_every_page():
    listed = re.findall(r"\((docs/[\w/-]+\.md)\)", PAGES[0].read_text("utf-8").partition("\n## Manual")[2])
    assert {ROOT / page for page in listed} == set(PAGES[1:])


def test_the_references_are_what_the_code_gives():
    written = runpy.run_path(str(ROOT / "scripts" / "references.py"))["pages"]()
    assert [path.name for path, text in written.items() if path.read_text("utf-8") != text] == []


@pytest.mark.parametrize(
    "script", sorted([*ROOT.glob("scripts/*.py"), *ROOT.glob("benchmarks/*.py")]), ids=lambda p: p.name
)
def test_the_scripts_behind_its_figures_import_what_exists(script):
    for node in ast.walk(ast.parse(script.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("jointfx"):
            assert all(pkgutil.resolve_name(f"{node.module}.{each.name}") is not None for each in node.names)
