"""Sphinx's settings for `make docs`. The site loads nothing from the network, and can be opened as files.

The pages are written for a code host, so the repository itself is the source, and the README is the first page.
"""

import re
import shutil

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.errors import ExtensionError

from jointfx import __version__ as release  # noqa: F401

LAST = ["sample_data/README", "CONTRIBUTING", "CHANGELOG"]

project = "jointfx"
root_doc = "README"
include_patterns = ["README.md", "docs/**", *(f"{name}.md" for name in LAST)]
exclude_patterns = [".*", "site", "results"]
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
suppress_warnings = ["misc.highlighting_failure"]
html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False


def add_contents(app, name, source):
    """The sidebar has the pages in the order of the README's table of them."""
    if name == root_doc:
        pages = re.findall(r"\]\((docs/[\w/-]+)\.md\)", source[0].partition("\n## Manual")[2])
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, *LAST, "```", ""])


def as_mathml(translator, node):
    is_block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext().strip(), display="block" if is_block else "inline")
    if unknown := re.search(r"\\[A-Za-z]+", mathml):  # the converter passes these through as text
        raise ExtensionError(f"{unknown[0]} in ${node.astext()}$ cannot be typeset. Write it another way.")
    translator.body.append(mathml.replace("<mi>&#x0007E;</mi>", "<mo>&sim;</mo>"))  # it takes \sim for a letter
    raise nodes.SkipNode


def add_index(app, error):
    if not error:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.add_html_math_renderer("mathml", (as_mathml, None), (as_mathml, None))
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
