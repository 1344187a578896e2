import re

import pytest
from output import made_up

from jointfx.output.content.methods import methods
from jointfx.output.report import report_html

IMPUTED = {"method": "impute", "imputations": 5}


def test_the_report_needs_no_other_file():
    html = report_html(made_up.analysis())
    assert not re.search(r'\bsrc=|href=(?!"#)|url\((?!#)|@import|<script|<link|<!DOCTYPE svg', html)
    ids = re.findall(r' id="([^"]*)"', html)
    assert len(ids) == len(set(ids)) > 0
    assert set(re.findall(r'(?:href="|url\()#(\w+)', html)) <= set(ids)
    assert all(part in html for part in ("arXiv:2506.03393", "ab" * 32, "seed: 1", "few_events", "1.23 on 2 df"))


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


def test_a_table_too_wide_to_print_is_split_and_loses_no_column():
    html = report_html(made_up.analysis(missing=IMPUTED | {"delta": [1]}))
    figure = html.partition("imputed values shifted")[2].partition("</figure>")[0]
    headers = [re.findall(r"<th [^>]*>([^<]*)", table) for table in figure.split("<table>")[1:]]
    assert headers == [["Shift", "Saturated", "Super Learner"], ["Shift", "BIC", "SEM"]]
