import re

import pytest
from output import made_up

from jointfx.core.errors import CodedWarning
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
        ({"bootstrap": {"draws": 0}}, "No bootstrap was run", "percentile"),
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


@pytest.mark.parametrize("results", [made_up.analysis(subgroups=["sex=F"]), made_up.stress()])
def test_the_answer_and_the_plot_come_first_and_the_details_are_in_the_appendix(results):
    body, _, appendix = report_html(results).partition('<h2 id="appendix">')
    opening = body.partition("<h2")[0]
    assert opening.index('class="answer"') < opening.index("<svg")
    assert "sex=F" not in opening
    assert not re.search("Log-likelihood|Monte Carlo|chi-square|SHA-256|<details", body)
    assert all(words in appendix for words in ("Monte Carlo", "SHA-256"))


def test_only_a_screen_folds_the_appendix():
    """A browser prints nothing that is inside a closed details element."""
    html = report_html(made_up.analysis())
    assert html.count("<details>") == html.count('</summary></details>\n<section class="folded">') > 0
    [rule] = [line for line in html.splitlines() if ".folded" in line and "display: none" in line]
    assert rule.startswith("@media screen")


def test_each_kind_of_warning_has_a_line_on_top_and_every_warning_is_given_in_full():
    warnings = [CodedWarning("sem_misfit", "The SEM fits badly.").of_subgroup(sex) for sex in ("sex=F", "sex=M")]
    warnings += [CodedWarning("new", f"Column {name} holds 0.5. Check it.") for name in "ab"]
    warnings += [CodedWarning("few_events", "There are few.")]
    results = made_up.analysis(subgroups=["sex=F", "sex=M"]).model_copy(update={"warnings": warnings})
    top, _, rest = report_html(results).partition("<svg")
    unknown, few, misfit = re.findall("<li>(.*)</li>", top)
    assert "5 warnings" in top
    assert misfit.endswith("badly (2 warnings, in subgroups only).")
    assert unknown == "Column a holds 0.5 (and 1 more like it)."
    assert "subgroup" not in few
    assert all(warning.message in rest for warning in warnings)
