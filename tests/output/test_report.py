import math
import re
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from output import made_up

from jointfx.output.content.estimates import answer
from jointfx.output.content.methods import methods
from jointfx.output.plots.axis import Axis
from jointfx.output.plots.forest import forest_panels, forest_plot
from jointfx.output.plots.performance import performance_panels
from jointfx.output.report import report_html

SVG = "{http://www.w3.org/2000/svg}"
IMPUTED = {"method": "impute", "imputations": 5}


def texts(drawing):
    return {element.text: element for element in ElementTree.fromstring(drawing.svg()).iter(SVG + "text")}


def test_the_report_needs_no_other_file():
    html = report_html(made_up.analysis())
    assert not re.search(r"\b(src|href)=|url\(|@import|<script|<link", html)
    assert all(part in html for part in ("arXiv:2506.03393", "ab" * 32, "seed: 1", "few_events", "1.23 on 2 df"))


def test_the_sentence_gives_the_saturated_and_super_learner_results():
    sentence = answer(made_up.analysis(confidence=0.9)).text
    assert "-0.432 (90% confidence interval -0.732 to -0.132) from that endpoint alone" in sentence
    assert re.search(r"-0.342 \(90% confidence interval -0.582 to -0.102\) .* Super Learner", sentence)


@pytest.mark.parametrize(
    ("changes", "said", "unsaid"),
    [
        ({}, "1,000 bootstrap draws; participants were resampled within arm,", "imput"),
        ({}, "complete-case", "adjusted"),
        ({"bootstrap": {"draws": 0}}, "delta-method", "percentile"),
        ({"estimators": ["saturated", "sem"]}, "one latent factor", "averaged"),
        ({"estimators": ["saturated"]}, "difference in arm means", "SEM"),
        ({"estimators": ["saturated", "fic"]}, "focused", "Super Learning"),
        ({"super_learner": {"folds": 5, "repeats": 7}}, "5-fold cross-validation, over 7 splits", "log loss"),
        ({"kind": "ordinal", "estimands": ["concordance"]}, "log loss", "squared error"),
        ({"covariates": ["age"]}, "analysis of covariance", "arm means"),
        ({"covariates": ["age"], "kind": "binary", "estimands": ["probit_coefficient"]}, "conditional", "marginal"),
        ({"strata": ["site"]}, "within arm and stratum of site", "Rubin"),
        ({"where": {"site": ["A", "B"], "age": {"above": 65}}}, "site = A or B and age above 65", "None"),
        ({"missing": IMPUTED | {"auxiliary": ["cpd"]}}, "5 times by chained equations within arm", "complete-case"),
        ({"missing": IMPUTED | {"delta": [1]}}, "treated arm were shifted by -1 and 1.5", "latent scale"),
        ({"missing": {"method": "provided", "imputations": 5}}, "beforehand", "chained"),
    ],
)
def test_the_methods_paragraph_follows_the_settings(changes, said, unsaid):
    paragraph = methods(made_up.analysis(**changes))
    assert said in paragraph
    assert unsaid not in paragraph


@pytest.mark.parametrize(
    ("kind", "estimand", "ticks", "scale"),
    [("continuous", "mean_difference", (-0.6, 0), float), ("binary", "risk_ratio", (0.5, 1), math.log)],
)
def test_an_interval_read_off_the_forest_plots_axis_is_the_interval(kind, estimand, ticks, scale):
    results = made_up.analysis(kind=kind, estimands=[estimand])
    (panel,) = forest_panels(results)
    left, right = (float(texts(panel)[f"{tick:g}"].get("x")) for tick in ticks)
    bar = ElementTree.fromstring(panel.svg()).find(f".//{SVG}polyline[@stroke-width='1.8']")
    shares = [(float(point.split(",")[0]) - left) / (right - left) for point in bar.get("points").split()]
    read = [scale(ticks[0]) + share * (scale(ticks[1]) - scale(ticks[0])) for share in shares]
    row = results.estimates[0]
    assert read == pytest.approx([scale(row.conf_low), scale(row.conf_high)], abs=0.002)


@pytest.mark.parametrize("value", [None, math.nan, math.inf, 0.0, 1e300])
def test_degenerate_ratios_still_draw(value):
    fields = dict.fromkeys(["estimate", "std_error", "conf_low", "conf_high", "ess", "p_value"], value)
    html = report_html(made_up.analysis(kind="binary", estimands=["odds_ratio"], fields=fields))
    coordinates = " ".join(re.findall(r' (?:d|points|x|y)="([^"]*)"', html))
    assert coordinates
    assert not re.search("nan|inf", coordinates)


def test_many_subgroups_continue_in_panels_that_fit_a_page():
    results = made_up.analysis(subgroups=[f"site={number}" for number in range(20)])
    panels = list(forest_panels(results))
    assert max(panel.height for panel in panels) < 800
    for labels in ({text for panel in panels for text in texts(panel)}, texts(forest_plot(results))):
        assert sum(label.startswith("site=") for label in labels) == 20


@pytest.mark.parametrize(
    ("values", "sizes", "panels", "label"),
    [
        ([0, 1], [100, 200], 2, "s"),
        ([None], [100, 200], 1, "total sample size"),
        ([None], [100, 200], 1, "Power"),
        ([None], [100], 1, "Coverage"),
    ],
)
def test_simulations_are_plotted_against_what_varied(values, sizes, panels, label):
    drawings = list(performance_panels(made_up.simulation(values=values, sizes=sizes)))
    assert len(drawings) == panels
    assert label in texts(drawings[0])


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.floats(1e-9, 1e9), st.floats(1.001, 1e4), st.booleans())
def test_ticks_are_few_and_labelled_with_their_own_value(low, factor, log):
    axis = Axis.around([low, low * factor], 0, 500, log)
    ticks = axis.ticks()
    assert 2 <= len(ticks) <= 6
    assert [axis(float(label)) for _, label in ticks] == pytest.approx([pixel for pixel, _ in ticks], abs=0.5)


def test_a_table_too_wide_to_print_is_split_and_loses_no_column():
    html = report_html(made_up.analysis(missing=IMPUTED | {"delta": [1]}))
    figure = html.partition("imputed values shifted")[2].partition("</figure>")[0]
    headers = [re.findall(r"<th [^>]*>([^<]*)", table) for table in figure.split("<table>")[1:]]
    assert headers == [["Shift", "Saturated", "Super Learner"], ["Shift", "BIC", "SEM"]]
