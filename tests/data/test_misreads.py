"""Values that could pass for something else: codes, labels, flags, boundaries, limits, and a column in two roles."""

import numpy as np
import pyreadstat
import pytest
from data.clean_trial import GRADE, GRADES, SPEC, TNE, assert_holds, changed, clean, csv

SCORE = np.arange(40) * 3 % 7  # a scale from 0 to 6
AS_FACTOR = {code + 1: str(code) for code in range(7)}  # as R saves it
FLAG = np.where(clean()["quit"] == "Yes", "Y", "")
POSITIVE = np.linspace(4.3, 17.3, 40).round(2)


def with_extra(**keys):
    return {"secondary": [TNE, GRADE, {"column": "extra", **keys}]}


def extra(read, content, data=None, **keys):
    return read.trial(content, data=data, **with_extra(**keys)).outcomes[:, 3]


def labelled(read, values, labels, write=pyreadstat.write_sav, **options):
    write(clean().assign(extra=values), read.path, variable_value_labels={"extra": labels}, **options)


@pytest.mark.parametrize(
    ("values", "codes", "kind"),
    [
        (POSITIVE, [-99, -96], "continuous"),
        (POSITIVE, [-99, -98, -97, -96, -95], "continuous"),
        (POSITIVE, [995, 996, 999], "continuous"),
        (POSITIVE, [-9, -8, -7], "continuous"),
        (POSITIVE, [-2, -1], "continuous"),
        (POSITIVE - 10, [-96, 9996], "continuous"),
        (SCORE, [-9, -1], "ordinal"),
        (SCORE % 5 + 1, [8, 9], "ordinal"),
        (SCORE % 2 + 1, [7, 9], "ordinal"),
    ],
)
def test_codes_that_hide_each_other_are_all_named(read, values, codes, kind):
    frame = clean().assign(extra=[*codes, *values[len(codes) :]])
    message = read.warnings(frame, **with_extra(type=kind))["probable_missing_code"]
    assert f"missing_values: {codes}" in message


@pytest.mark.parametrize("values", [np.arange(40) % 10, np.arange(40) % 19 - 9, np.arange(40) % 9 - 3, 85 + SCORE * 2])
def test_the_ends_of_a_scale_are_no_codes(read, values):
    assert not read.warnings(clean().assign(extra=values), **with_extra(type="continuous"))


@pytest.mark.parametrize(
    "text", ["UNK", "NASK", "Missing (not done)", "##USER_MISSING_99##", "Not done", "#NULL!", "?"]
)
def test_a_word_for_missing_among_categories(read, text):
    frame = changed("site", [0, 1], text)
    assert text in read.warnings(frame)["probable_missing_code"]
    assert "probable_missing_code" in read.warnings(frame, covariates=[], subgroups="site")
    assert not read.warnings(frame, data={"missing_values": [text]})
    assert not read.warnings(frame, covariates=[{"column": "site", "levels": ["Genève", "Köln", "Oslo", text]}])


def test_such_a_word_as_the_only_non_event_but_not_among_initials(read):
    assert "probable_missing_code" in read.warnings(clean().replace({"No": "UNK"}))
    assert not read.warnings(clean().replace({"Genève": "ND", "Köln": "NE", "Oslo": "TX"}))


@pytest.mark.parametrize(
    "keys", [{"type": "ordinal"}, {"type": "continuous"}, {"type": "binary", "event": {"above": 3}}]
)
def test_a_code_whose_label_says_that_it_is_no_measurement(read, keys):
    labelled(read, [7, *SCORE[1:]], {7: "Not assessed"})
    assert 'of 7, labelled "Not assessed"' in read.warnings(None, **with_extra(**keys))["probable_missing_code"]


def test_a_midpoint_called_dont_know_is_part_of_its_scale(read):
    labelled(read, SCORE % 3 + 1, {1: "Worse", 2: "Don't know", 3: "Better"})
    assert not read.warnings(None, **with_extra(type="ordinal"))


def test_a_code_in_a_column_that_selects_rows(read):
    frame = changed("age", 0, 999)
    assert "probable_missing_code" in read.warnings(frame, covariates=[], where={"age": {"at_least": 25}})


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"event": {"at_most": 2}}, lambda x: x <= 2),
        ({"event": [1, 2]}, lambda x: np.isin(x, [1, 2])),
        ({"type": "continuous", "transform": "sqrt"}, np.sqrt),
        ({"type": "continuous", "missing_values": 6}, lambda x: np.where(x == 6, np.nan, x)),
    ],
)
def test_a_number_that_could_be_a_code_or_a_label(read, write, keys, expected):
    labelled(read, SCORE + 1, AS_FACTOR, write)
    keys = {"type": "binary"} | keys
    read.refuses(None, "numbers_mean: labels", **with_extra(**keys))
    np.testing.assert_array_equal(extra(read, None, {"numbers_mean": "labels"}, **keys), expected(SCORE))
    np.testing.assert_array_equal(extra(read, None, {"numbers_mean": {"EXTRA": "codes"}}, **keys), expected(SCORE + 1))


@pytest.mark.parametrize("wanted", [{"at_least": 2}, [2, 3, 4, 5, 6]])
def test_where_by_code_or_label(read, wanted):
    labelled(read, SCORE + 1, AS_FACTOR)
    read.refuses(None, "numbers_mean", where={"extra": wanted})
    assert_holds(read.trial(None, where={"extra": wanted}, data={"numbers_mean": "labels"}), clean()[SCORE >= 2])


def test_a_label_counts_although_no_row_has_it(read):
    labelled(read, np.where(SCORE == 1, 4, SCORE + 1), AS_FACTOR)
    read.refuses(None, "1 could be a code or a value label", **with_extra(type="binary", event=1))


def test_arms_that_are_only_there_as_labels(read):
    labelled(read, np.resize([2, 1], 40), {1: "0", 2: "1"})
    assert_holds(read.trial(None, treatment={"column": "extra", "treated": 1, "control": 0}))
    by_code = {"treatment": {"column": "extra", "treated": 2, "control": 1}}
    read.refuses(None, "numbers_mean", **by_code)
    assert_holds(read.trial(None, **by_code, data={"numbers_mean": "codes"}))


def test_labels_in_alphabetical_order_do_not_rank_an_ordinal_endpoint(read):
    labelled(read, SCORE % 3 + 1, {1: "1", 2: "10", 3: "2"})
    read.refuses(None, "another order", **with_extra(type="ordinal"))
    ranks = extra(read, None, {"numbers_mean": "labels"}, type="ordinal")
    np.testing.assert_array_equal(ranks, np.array([0, 2, 1])[SCORE % 3])


def test_codes_serve_where_labels_cannot_be_meant_or_change_no_effect(read):
    labelled(read, SCORE % 3 + 1, {1: "10", 2: "20", 3: "40"})
    np.testing.assert_array_equal(extra(read, None, type="binary", event={"at_most": 2}), SCORE % 3 < 2)
    labelled(read, SCORE + 1, AS_FACTOR)
    assert not read.warnings(None, **with_extra(type="ordinal"))
    assert "plus a constant" in read.warnings(None, **with_extra(type="continuous"))["labels_or_codes"]


def test_a_number_within_a_label_is_warned_of(read):
    labelled(read, SCORE + 1, {code: f"Grade {label}" for code, label in AS_FACTOR.items()})
    keys = {"type": "binary", "event": {"at_most": 2}}
    assert "labels_or_codes" in read.warnings(None, **with_extra(**keys))
    np.testing.assert_array_equal(extra(read, None, {"numbers_mean": "labels"}, **keys), SCORE <= 2)


@pytest.mark.parametrize("missing", ["impute", "complete_case"])
def test_a_flag_needs_its_blank_as_an_endpoint_or_covariate(read, missing):
    primary = {"column": "quit", "type": "binary", "event": "Y"}
    read.refuses(clean().assign(quit=FLAG), "one observed value", "blank: N", primary=primary, missing=missing)
    read.refuses(clean().assign(site=np.roll(FLAG, 1)), '"site" has one observed value', "blank: N", missing=missing)


@pytest.mark.parametrize("empty", ["", " ", "NA", "."])
def test_blank_says_what_an_empty_cell_stands_for(read, empty):
    frame = clean().assign(quit=np.where(FLAG == "Y", "Y", empty))
    assert_holds(read.trial(frame, primary={"column": "quit", "type": "binary", "event": "Y", "blank": "N"}))
    trial = read.trial(frame, primary={"column": "quit", "type": "binary", "event": "N", "blank": "N"})
    np.testing.assert_array_equal(trial.outcomes[:, 0], FLAG == "")


def test_a_value_that_is_missing_in_so_many_words_is_no_empty_cell(read):
    flag, keys = np.where(SCORE > 3, 1.0, np.nan), {"type": "binary", "event": 1, "blank": 0}
    expected = [np.nan, *(SCORE[1:] > 3)]
    np.testing.assert_array_equal(extra(read, clean().assign(extra=["NA", *flag[1:]]), **keys), expected)
    labelled(read, [9, *flag[1:]], {0: "No", 1: "Yes"}, missing_ranges={"extra": [9]})
    np.testing.assert_array_equal(extra(read, None, **keys | {"blank": "No"}), expected)


def test_blank_in_a_count_with_decimal_commas(read):
    frame = csv(clean().assign(extra=np.where(SCORE > 0, SCORE + 0.25, np.nan)), sep=";", decimal=",")
    np.testing.assert_array_equal(extra(read, frame, type="continuous", blank=0.25), SCORE + 0.25)


def test_a_flag_in_the_other_roles(read):
    frame, data = clean().assign(flag=np.resize(["Y", ""], 40), fit=FLAG), {"blank": {"flag": "N", "fit": "N"}}
    arms = {"column": "flag", "treated": "Y"}
    read.refuses(frame, "blank: {flag: N}", treatment=arms)
    assert_holds(read.trial(frame, treatment=arms, data=data))
    assert "blank: {fit: N}" in read.warnings(frame, subgroups="fit")["subgroup_missing"]
    assert [one.subgroup for one in read.study(frame, subgroups="fit", data=data).cohorts] == ["all", "fit=N", "fit=Y"]
    read.refuses(frame, '"fit" has one observed value', missing={"auxiliary": "fit"})
    frame["fit"] = np.where(SCORE > 4, "Y", "")
    read.refuses(frame, "'' selects the empty cells", where={"fit": "N"})
    for wanted in ("N", ""):
        assert_holds(read.trial(frame, where={"fit": wanted}, data=data), clean()[SCORE <= 4])


@pytest.mark.parametrize("key", ["at_most", "below", "above", "at_least"])
@pytest.mark.parametrize(
    ("bound", "stored"),
    [(-90, -89.99999999999999), (0.3, 0.1 + 0.2), (0, 0.3 - 0.1 - 0.2), (0.1, float(np.float32(0.1)))],
)
def test_rounding_does_not_decide_at_a_boundary(read, key, bound, stored):
    assert stored != bound
    others = bound + np.where(SCORE > 2, 1.5, -1.5)
    values = extra(read, clean().assign(extra=[stored, *others[1:]]), type="binary", event={key: bound})
    assert values[0] == key.startswith("at_")


def test_a_boundary_in_where_and_a_value_too_far_to_move(read):
    frame = clean().assign(bmi=[29.999999999999996, 29.99999, 29.99, *[31] * 37])
    study = read.study(frame, where={"bmi": {"at_least": 30}})
    assert_holds(study.cohorts[0].trial, clean().drop([1, 2]))
    moved, doubtful = study.warnings
    assert (moved.code, "exactly 30" in moved.message, '"29.99999" in line 3' in doubtful.message) == (
        "rounding_at_bound",
        1,
        1,
    )


@pytest.mark.parametrize(
    ("texts", "keys", "value", "code"),
    [
        ([">20", "> 20", "≥20", ">=20"], {"above_limit": "limit"}, 20, "above_limit"),
        (["ALQ", ">ULOQ", "above limit"], {"above_limit": "limit", "upper_limit": 20}, 20, "above_limit"),
        (["BLQ", "<LLOQ", "bql", "Not detected"], {"below_limit": "half", "lower_limit": 3}, 1.5, "below_limit"),
        (["ND"], {"below_limit": "limit", "lower_limit": {"value": 3, "text": "nd"}}, 3, "below_limit"),
    ],
)
def test_results_beyond_a_limit(read, texts, keys, value, code):
    frame = clean().assign(extra=[*texts, *POSITIVE[len(texts) :]])
    read.refuses(frame, list(keys)[-1], **with_extra(type="continuous"))
    study = read.study(frame, **with_extra(type="continuous", **keys))
    assert study.cohorts[0].trial.outcomes[: len(texts), 3].tolist() == [value] * len(texts)
    assert [warning.code for warning in study.warnings] == [code]


@pytest.mark.parametrize("rule", [{}, {"below_limit": "limit", "above_limit": "limit"}])
def test_a_result_beyond_a_limit_is_on_its_side_of_a_threshold(read, rule):
    frame = clean().assign(extra=["<10", ">10", *POSITIVE[2:]])
    assert extra(read, frame, type="binary", event={"below": 10}, **rule)[:2].tolist() == [1, 0]
    assert extra(read, frame, type="binary", event={"above": 10}, **rule)[:2].tolist() == [0, 1]


def test_a_limit_that_leaves_the_event_open_needs_a_rule(read):
    for text, event in [("<10", {"below": 8}), ("<=10", {"below": 10}), (">10", {"above": 5, "below": 12})]:
        read.refuses(clean().assign(extra=[text, *POSITIVE[1:]]), "_limit", **with_extra(type="binary", event=event))


def test_extremes_that_count_as_missing_are_warned_of(read):
    assert "limit_as_missing" in read.warnings(changed("tne", 0, "BLQ"), data={"missing_values": "BLQ"})
    frame = changed("AVALC", 3, ">5000", clean().assign(AVAL=clean()["tne"], AVALC=""))
    assert "AVALC" in read.warnings(frame, secondary=[TNE | {"column": "AVAL"}, GRADE])["limit_as_missing"]


@pytest.mark.parametrize(
    ("name", "warns"),
    [*((name, True) for name in ("site", "SITEID", "Centre no", "study_center", "SITEGR1")), ("parasite", False)],
)
def test_numbered_sites_taken_as_continuous(read, name, warns):
    frame = clean().assign(**{name: SCORE + 1, "hospital_days": SCORE**2})
    assert ("probable_categories" in read.warnings(frame, covariates=[name, "hospital_days"])) == warns
    assert not read.warnings(frame, covariates=[{"column": name, "type": "continuous"}])


@pytest.mark.parametrize(
    "keys",
    [
        {"covariates": ["QUIT"]},
        {"subgroups": ["Quit"]},
        {"strata": ["ｑuit"]},  # noqa: RUF001
        {"missing": {"auxiliary": "Grade"}},
        {"secondary": [TNE, GRADE, {"column": "TNE", "type": "binary", "event": {"above": 0}}]},
        {"covariates": ["ARM"]},
        {"id": "number", "covariates": ["Number"]},
        {"id": "id", "covariates": [{"column": "tne", "name": "again", "where": {"grade": GRADES}}]},
    ],
)
def test_one_column_in_two_roles(read, keys):
    read.refuses(clean().assign(number=range(40)), "is both", **keys)


def test_two_columns_that_differ_in_case_have_a_role_each(read):
    assert len(read.study(clean().assign(QUIT=SCORE % 2), subgroups="QUIT").cohorts) == 3


def test_selecting_on_an_endpoint_is_warned_of(read):
    assert "selected_on_endpoint" in read.warnings(clean(), where={"TNE": {"above": -900}})


def test_pooled_arms(read):
    frame = clean().assign(arm=np.resize(["Low", "Placebo", "High", "Usual care"], 40))
    treatment = SPEC["treatment"] | {"treated": ["Low", "high"], "control": ["Placebo", "Usual care"]}
    study, spec = read.resolved(frame, treatment=treatment)
    assert_holds(study.cohorts[0].trial)
    assert (study.design.treated, spec.treatment.treated) == ("Low or high", ("Low", "high"))
    read.refuses(frame, 'Did you mean "High"', treatment=treatment | {"treated": ["Low", "Hihg"]})
    read.refuses(frame, "also the treated arm", treatment=treatment | {"control": ["Placebo", "Low"]})
    read.refuses(frame, "one level", treatment=treatment | {"control": ["Placebo", "LOW"]})
