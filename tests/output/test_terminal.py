import io
import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from output import made_up
from output.made_up import printed
from rich.cells import cell_len
from rich.console import Console

from jointfx.core.errors import CodedWarning
from jointfx.output.terminal import print_warnings
from jointfx.output.text import Digits, p_value

LONG = "Change from baseline in the 治療 questionnaire_total_score_without_any_space_in_it at week twelve, "
SHIFTED = {"method": "impute", "imputations": 5, "delta": [1]}


def cells(text, start):
    return [re.split(r"\s{2,}", line) for line in text.splitlines() if line.startswith(start + "  ")]


def test_the_summary_says_who_was_analysed_by_arm():
    text = printed(made_up.analysis())
    assert re.search(r"Drug +Placebo +Other or no arm +Total", text)
    assert cells(text, "Analysed") == [["Analysed", "104", "96", "0", "200"]]
    assert cells(text, "Left out: in another arm")[0][1:] == ["0", "0", "17", "17"]
    assert cells(text, "Missing: Pain")[0][1:3] == ["11", "13"]
    assert (cells(text, "Drug")[0][1], cells(text, "Placebo")[0][1]) == ("0.500", "0.900")


@pytest.mark.parametrize(("main", "label"), [("saturated", "Saturated"), ("bic", "BIC")])
def test_the_specs_main_estimator_is_starred_and_none_is_recommended(main, label):
    results = made_up.analysis(main_estimator=main)
    text = printed(results, explain=False)
    assert re.findall(r"^(\w.*) \* ", text, re.MULTILINE) == [label]
    assert "ecommended" not in printed(results)


def test_the_legend_and_the_diagnostics_wait_for_explain():
    short, long = (printed(made_up.analysis(), explain=explain) for explain in (False, True))
    for words in ("How to read this", "Likelihood ratio test", "Standardized"):
        assert (words in short, words in long) == (False, True)


def test_failed_draws_tipping_points_and_missing_information_are_shown():
    text = printed(made_up.analysis(missing=SHIFTED, fields={"fraction_missing_information": 0.123}))
    assert "3 failed; 41 on a boundary" in text
    assert ["Saturated", "excludes 0", "1.5"] in cells(text, "Saturated")
    assert "missing information: Saturated 12%" in text


@pytest.mark.parametrize(
    ("caveat", "due", "not_due"),
    [
        ("Judge tipping by Saturated", {"missing": SHIFTED}, {}),
        (
            "these are for the risk ratio",
            {"kind": "binary", "estimators": ["saturated", "fic"], "estimands": ["risk_ratio", "risk_difference"]},
            {"kind": "binary", "estimators": ["saturated", "fic"], "estimands": ["risk_ratio"]},
        ),
    ],
)
def test_a_caveat_is_shown_only_where_it_applies(caveat, due, not_due):
    assert caveat in printed(made_up.analysis(**due), 400)
    assert caveat not in printed(made_up.analysis(**not_due), 400)


@pytest.mark.parametrize("width", [40, 80])
@pytest.mark.parametrize("scale", [1e-12, 1e-5, 1, 1e4, 1e8, 1e15])
def test_numbers_of_any_size_stay_whole_and_accurate(scale, width):
    results = made_up.analysis(label=LONG, scale=scale, missing=SHIFTED)
    text = printed(results, width)
    limits = [(float(low), float(high)) for low, high in re.findall(r"  (-\d\S*) to (-\d\S*)(?:  |\n)", text)]
    for row in results.estimates:
        assert pytest.approx((row.conf_low, row.conf_high), abs=row.std_error / 100) in limits
    assert width < 80 or max(map(cell_len, text.splitlines())) <= 80


@pytest.mark.parametrize("results", [made_up.stress(LONG), made_up.simulation(LONG, [None], [100, 200])])
def test_simulations_fit_80_columns(results):
    text = printed(results)
    assert max(map(cell_len, text.splitlines())) <= 80
    assert cells(text, "Saturated")[0][1:6] == ["0.000", "0.100", "0.125", "95.1%", "50.0%"]


def test_stress_ends_with_its_answer():
    text = printed(made_up.stress())
    assert text.index("RMSE") < text.index("No value is missing") < text.index("in 72% of trials")


@pytest.mark.parametrize(("encoding", "shown"), [("ascii", r"\xb5\u6cbbDrug"), ("cp1252", r"µ\u6cbbDrug")])
def test_other_encodings_get_escapes_in_place_of_an_error(encoding, shown):
    assert shown in printed(made_up.analysis(label="µ治"), encoding=encoding)


def test_a_subgroup_that_was_not_fitted_says_why():
    results = made_up.analysis()
    small = {"subgroup": "site=C", "not_fitted": "Too few rows.", "models": None, "diagnostics": None}
    analyses = [*results.analyses, results.analyses[0].model_copy(update=small)]
    text = printed(results.model_copy(update={"analyses": analyses}))
    assert "Not fitted: Too few rows." in text.partition("site=C")[2]


def test_warnings_wrap_and_keep_their_code():
    console = Console(file=io.StringIO(), width=40)
    print_warnings([CodedWarning("few_events", "Only [3] events, " * 5)], console)
    lines = console.file.getvalue().splitlines()
    assert " ".join(line.strip() for line in lines) == ("Warning [few_events]: " + "Only [3] events, " * 5).strip()
    assert max(map(len, lines)) <= 40


def test_rounding_never_hides_which_side_of_no_effect_a_limit_is_on():
    assert Digits(2).span(0.0004, 0.5, apart_from=0) == "0.0004 to 0.50"
    assert Digits(2).span(0.5, 1.003, apart_from=1) == "0.50 to 1.003"
    assert Digits(2).span(0.0, math.inf, apart_from=1) == "0.00 to inf"
    assert (p_value(0.0496), p_value(0.05), p_value(0.0004)) == ("0.0496", "0.050", "<0.001")


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.floats(1e-200, 1e200), st.sampled_from([-1, 1]))
def test_three_significant_digits_are_shown_at_any_magnitude(size, sign):
    shown = Digits.showing([size])(sign * size)
    assert float(shown) == pytest.approx(sign * size, rel=0.005, abs=0)
    assert len(shown) <= 11
