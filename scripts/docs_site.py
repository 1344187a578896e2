"""MkDocs hooks that make a site of pages written for a code host: files from outside docs/, and typeset formulas."""

import html
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import jointfx

ROOT = Path(__file__).resolve().parents[1]
OUTSIDE = {
    "README.md": "index.md",
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
    "sample_data/README.md": "sample-data.md",
    "CITATION.cff": "citation.txt",
    "LICENSE": "licence.txt",
    "sample_data/LICENSE.medicaldata": "licence-medicaldata.txt",
}
"""The files outside docs/ that pages may link to, with their names in the site."""
SOURCES = {name: source for source, name in OUTSIDE.items()}

LINK_TARGET = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+(?=[)#])")
TABLE_ROW = re.compile(r"^\|.*", re.MULTILINE)
CODE = re.compile(r"`[^`]*`")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for source, name in OUTSIDE.items():
        files.append(File.generated(config, name, abs_src_path=str(ROOT / source)))
    files.append(File.generated(config, "python-reference.md", content=_python_reference()))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    folder = posixpath.dirname(SOURCES.get(page.file.src_uri, f"docs/{page.file.src_uri}"))
    markdown = LINK_TARGET.sub(lambda target: _in_site(posixpath.join(folder, target[0])), markdown)
    return TABLE_ROW.sub(lambda row: CODE.sub(_with_bare_pipes, row[0]), markdown)


def on_page_content(content: str, page: Page, **_: object) -> str:
    return FORMULA.sub(lambda formula: _mathml(formula, page), content)


def _python_reference() -> str:
    """The public functions, then the classes."""
    names = sorted((name for name in jointfx.__all__ if name[0] != "_"), key=lambda name: name[0].isupper())
    entries = (f"::: jointfx.{name}" for name in names)
    return "\n\n".join(["# Python reference", "[Python](python.md) has examples.", *entries])


def _in_site(path: str) -> str:
    """A file that is not in the site keeps a name that the strict build then reports."""
    path = posixpath.normpath(path)
    return OUTSIDE.get(path, path.removeprefix("docs/"))


def _with_bare_pipes(code: re.Match[str]) -> str:
    """Code hosts need a pipe escaped even in a table's code, where MkDocs would show the backslash."""
    return code[0].replace(r"\|", "|")


def _mathml(formula: re.Match[str], page: Page) -> str:
    latex = html.unescape(formula[2]).strip()
    mathml = convert(latex, display="block" if formula[1] == "div" else "inline")
    if unknown := re.search(r"\\[A-Za-z]+", mathml):  # the converter passes these through as text
        raise PluginError(f"{page.file.src_uri}: {unknown[0]} in ${latex}$ cannot be typeset. Write it another way.")
    return mathml.replace("<mi>&#x0007E;</mi>", "<mo>&sim;</mo>")  # it takes \sim for a letter
