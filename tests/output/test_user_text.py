"""Labels, levels and column names stay text everywhere."""

import csv
import io
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from output import made_up

from jointfx.output.formats import columns_csv, to_csv
from jointfx.output.presenters import presenter
from jointfx.output.report import notebook_html, report_html

MARKUP = '</title></svg><script>"&amp;{{7*7}}$x^$'
CONTROLS = "\x1b]0;x\x07\x9b2J\u202e\x00\uffff"


def every_kind(label):
    shifted = {"method": "impute", "imputations": 2, "delta": [1]}
    return [
        made_up.analysis(label, kind="binary", estimands=["risk_ratio"], subgroups=[label], missing=shifted),
        made_up.simulation(label, [None], [100, 200]),
        made_up.stress(label),
    ]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("render", [report_html, notebook_html])
def test_labels_add_no_element_to_html(render):
    for marked, plain in zip(every_kind(MARKUP), every_kind("x"), strict=True):
        page, expected = Page(render(marked)), Page(render(plain))
        assert (page.tags, page.attributes) == (expected.tags, expected.attributes)
        assert MARKUP in page.text


@pytest.mark.parametrize("results", every_kind(MARKUP + CONTROLS))
def test_plots_stay_well_formed_and_show_the_label(results):
    root = ElementTree.fromstring(presenter(results).plot(results).export("svg"))
    assert MARKUP in "".join(text.text for text in root.iter("{http://www.w3.org/2000/svg}text"))
    assert not [element for element in root.iter() if "script" in element.tag]


@pytest.mark.parametrize("results", every_kind("[red][/nothing]:smile:" + CONTROLS))
def test_labels_do_not_steer_a_terminal(results):
    text = made_up.printed(results, 100, force_terminal=True, color_system="standard")
    without_our_styles = re.sub("\x1b\\[[012]m", "", text)
    assert r"[red][/nothing]:smile:\x1b]0;x\x07\x9b2J\u202e" in without_our_styles
    assert all(line.isprintable() for line in without_our_styles.split("\n"))


@pytest.mark.parametrize("formula", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1+1"])
def test_text_cannot_become_a_spreadsheet_formula(formula):
    last = list(csv.DictReader(io.StringIO(to_csv(made_up.analysis(subgroups=[formula])))))[-1]
    assert (last["subgroup"], last["estimate"][:4]) == ("'" + formula, "-0.3")


def test_bulk_tables_guard_headers_and_levels_but_not_numbers():
    table = {"=a": np.array(["-1", "\t=b", "\x1b[2J"]), "y": np.array([-1.5, -1e-9, 0])}
    assert "".join(columns_csv(table)) == "'=a,y\n-1,-1.5\n' =b,-1e-09\n\\x1b[2J,0.0\n"
