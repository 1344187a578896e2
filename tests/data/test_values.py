import unicodedata

import numpy as np
import pytest
from data.clean_trial import GRADE, SPEC, TNE, assert_holds, changed, clean, csv

from jointfx.core.errors import InputError
from jointfx.io.read import load_analysis

WHOLE = np.arange(40) * 37 + 500  # from 500 to 1,943


def with_tne(values, pattern="{}", marks=",."):
    return clean().assign(tne=[pattern.format(v).translate(str.maketrans(",.", marks)) for v in values])


@pytest.mark.parametrize("token", ["   ", "NA", "N/A", "n/a", "NaN", "#N/A", "NULL", ".", ".a", ".Z"])
def test_spellings_of_missing(read, token):
    assert_holds(read.trial(csv(na_rep=token)))
    assert np.isnan(read.trial(changed("grade", 0, token)).outcomes[0, 2])


@pytest.mark.parametrize(
    "keys",
    [
        {"data": {"missing_values": [-99, "not done"]}},
        {"data": {"missing_values": {"TNE": [-99, "not done"]}}},
        {"secondary": [TNE | {"missing_values": [-99, "not done"]}, GRADE]},
    ],
)
def test_declared_missing_codes(read, keys):
    assert_holds(read.trial(csv(changed("tne", [3, 8], [-99.0, "Not Done"]), sep=";", decimal="."), **keys))


def test_a_columns_missing_code_leaves_the_others_alone(read):
    assert_holds(read.trial(clean(), secondary=[TNE | {"missing_values": [clean()["age"][0]]}, GRADE]))


def test_a_declared_level_is_never_missing(read):
    assert_holds(read.trial(clean(), data={"missing_values": ["None"]}))
    assert_holds(read.trial(csv().replace("None", "NA"), secondary=[TNE, GRADE | {"levels": ["NA", "Mild", "Severe"]}]))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("\u22121.5", -1.5),
        ("\u20132", -2),
        (" 1E+02 ", 100),
        ("5.397605e-79", 0),
        ("1\u00a0234.5", 1234.5),
        ("+.5", 0.5),
    ],
)
def test_ways_to_write_a_number(read, text, value):
    assert read.trial(changed("tne", 0, text)).outcomes[0, 1] == value


@pytest.mark.parametrize("marks", [",.", ".,", " ,", "'."])
def test_thousands_separators_beside_a_decimal_mark(read, marks):
    assert_holds(read.trial(csv(with_tne(clean()["tne"], "{:,.2f}", marks), sep=";")))


@pytest.mark.parametrize(("marks", "sep"), [(",.", ","), (",.", "\t"), (".,", ";"), (".,", "\t")])
def test_a_number_that_reads_two_ways_needs_the_decimal_mark(read, marks, sep):
    text = csv(with_tne(WHOLE, "{:,}", marks), sep=sep)
    read.refuses(text, '"tne"', "line 16", "decimal")
    np.testing.assert_array_equal(read.trial(text, data={"decimal": marks[1]}).outcomes[:, 1], WHOLE)


def test_one_such_number_among_plain_ones_is_refused(read):
    read.refuses(changed("tne", 5, "1,234"), '"1,234" in line 7', "thousands")


@pytest.mark.parametrize(("marks", "sep"), [(",.", ","), (",.", "\t"), (",.", ";"), (".,", ";")])
def test_three_decimals_are_settled_by_the_rest_of_the_file(read, marks, sep):
    frame = with_tne(1 + WHOLE / 1000, "{:.3f}", marks).assign(age=[f"{age}{marks[1]}5" for age in clean()["age"]])
    np.testing.assert_allclose(read.trial(csv(frame, sep=sep)).outcomes[:, 1], 1 + WHOLE / 1000)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("high", "missing_values"),
        ("12,5", "decimal mark"),
        ("1_000", "not a number"),
        ("10²", "not a number"),
        (">100", "not a number"),
        ("<0.5", "below_limit: half"),
        ("Inf", "infinite"),
        ("-1e999", "infinite"),
    ],
)
def test_what_is_not_a_finite_number_is_refused(read, text, phrase):
    read.refuses(changed("tne", 15, text), 'trial.csv, column "tne"', f'"{text}" in line 17', phrase)


@pytest.mark.parametrize(("rule", "value"), [("half", 0.25), ("limit", 0.5)])
def test_results_below_a_limit_are_replaced_and_counted_by_arm(read, rule, value):
    study = read.study(
        changed("tne", [0, 1, 2], ["<0.5", "< 0.5", "≤0.5"]), secondary=[TNE | {"below_limit": rule}, GRADE]
    )
    assert study.cohorts[0].trial.outcomes[:3, 1].tolist() == [value] * 3
    assert [(n.code, "(2 treated, 1 control)" in n.message) for n in study.warnings] == [("below_limit", True)]


@pytest.mark.parametrize("transform", ["log", "log1p", "sqrt"])
def test_transforms(read, transform):
    secondary = [TNE | {"transform": transform}, GRADE]
    np.testing.assert_allclose(
        read.trial(with_tne(WHOLE), secondary=secondary).outcomes[:, 1], getattr(np, transform)(WHOLE)
    )
    read.refuses(changed("tne", 4, -2, with_tne(WHOLE)), '"-2" in line 6', secondary=secondary)


def test_the_log_of_zero_suggests_log1p(read):
    read.refuses(
        changed("tne", 4, 0, with_tne(WHOLE)), "line 6", "log1p", secondary=[TNE | {"transform": "log"}, GRADE]
    )


@pytest.mark.parametrize(("column", "code"), [("tne", -99), ("tne", 9999), ("age", 999)])
def test_probable_missing_codes_are_warned_of(read, column, code):
    assert (
        f"missing_values: [{code}]" in read.warnings(changed(column, 0, code, with_tne(WHOLE)))["probable_missing_code"]
    )


def test_such_a_number_within_the_range_is_not(read):
    assert not read.warnings(changed("tne", [0, 1], [999, -99]))


def test_a_continuous_endpoint_with_two_values_is_warned_of(read):
    assert "two_valued_continuous" in read.warnings(with_tne(np.arange(40) % 3 // 2))


def test_levels_match_in_any_case_spacing_and_unicode_form(read):
    frame = clean()
    frame["quit"] = [
        ("{} ", " {}")[row % 2].format(text.upper() if row % 3 else text) for row, text in enumerate(frame["quit"])
    ]
    frame["arm"] = frame["arm"].str.lower()
    frame.loc[::2, "site"] = [unicodedata.normalize("NFD", site) for site in frame["site"][::2]]
    assert_holds(read.trial(frame))


def test_joined_spellings_take_the_commonest_and_are_warned_of(read):
    study = read.study(csv().replace("Oslo", "OSLO", 1))
    assert study.design.covariates[1].levels == ["Genève", "Köln", "Oslo"]
    assert [notice.code for notice in study.warnings] == ["levels_joined"]


def test_levels_that_the_spec_tells_apart_by_case_stay_apart(read):
    assert_holds(read.trial(csv().replace("Placebo", "drug"), treatment=SPEC["treatment"] | {"control": "drug"}))


def test_levels_that_collide_are_refused(read):
    read.refuses(changed("arm", 0, "drug"), '"Drug", "drug"', treatment=SPEC["treatment"] | {"treated": "DRUG"})
    frame = changed("arm", 0, "a").replace({"Drug": "A", "Placebo": "B"})
    read.refuses(frame, '"a" in line 2', "case", treatment={"column": "arm", "treated": "A", "control": "B"})


def test_short_codes_keep_their_case_with_a_warning(read):
    study = read.study(clean().replace({"Genève": "AA", "Köln": "Aa", "Oslo": "aa"}))
    assert study.design.covariates[1].levels == ["AA", "Aa", "aa"]
    assert [notice.code for notice in study.warnings] == ["similar_levels"]


def test_a_number_is_one_level_however_written(read):
    frame = clean().assign(arm=np.resize(["1", "5.397605e-79", "1.0", "0", " 1.00", "-0.0"], 40))
    assert_holds(read.trial(frame, treatment={"column": "arm", "treated": "1.0", "control": 0}))


def test_leading_zeros_make_another_label(read):
    trial = read.trial(clean().assign(centre=["010"] * 24 + ["10"] * 8 + ["8"] * 8), where={"centre": "010"})
    assert_holds(trial, clean()[:24])


@pytest.mark.parametrize(("no", "yes"), [("0", "1"), ("FALSE", "TRUE"), ("no", "Yes")])
def test_plain_codings_need_no_direction(read, no, yes):
    frame = clean().replace({"Placebo": no, "No": no, "Drug": yes, "Yes": yes})
    study, spec = read.resolved(frame, treatment="arm", primary={"column": "quit", "type": "binary"})
    assert_holds(study.cohorts[0].trial)
    assert (spec.treatment.treated, spec.treatment.control, spec.primary.event) == (yes, no, (yes,))


def test_no_other_direction_is_guessed(read):
    frame = clean().replace({"Placebo": 1, "Drug": 2, "No": 1, "Yes": 2})
    read.refuses(frame, '"1", "2"', "treated", treatment="arm", primary=SPEC["primary"] | {"event": 2})
    read.refuses(
        frame, "event", treatment={"column": "arm", "treated": 2}, primary={"column": "quit", "type": "binary"}
    )
    read.refuses(clean(), "lowest to highest", secondary=[TNE, {"column": "grade", "type": "ordinal"}])


def test_true_from_another_yaml_reader_means_yes(read):
    assert_holds(read.trial(clean(), primary=SPEC["primary"] | {"event": True}))


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        ({"at_most": 574}, WHOLE <= 574),
        ({"below": 574}, WHOLE < 574),
        ({"above": 574}, WHOLE > 574),
        ({"at_least": 574, "below": 900}, (WHOLE >= 574) & (WHOLE < 900)),
        ([500, 574], np.isin(WHOLE, [500, 574])),
    ],
)
def test_events(read, event, expected):
    trial = read.trial(clean().assign(quit=[*WHOLE[:-1], None]), primary=SPEC["primary"] | {"event": event})
    np.testing.assert_array_equal(trial.outcomes[:, 0], [*expected[:-1], np.nan])


def test_a_third_answer_in_a_binary_endpoint_is_warned_of_until_listed(read):
    frame = changed("quit", 0, "Unknown")
    assert '"Unknown"' in read.warnings(frame)["several_non_events"]
    assert not read.warnings(frame, primary=SPEC["primary"] | {"levels": ["No", "Unknown", "Yes"]})


def test_ordinal_numbers_sort_by_value_up_to_the_limit(read):
    secondary = [TNE, {"column": "grade", "type": "ordinal"}]
    assert_holds(read.trial(clean().replace({"None": -1, "Mild": 2, "Severe": 10}), secondary=secondary))
    read.refuses(clean().assign(grade=np.arange(40) % 31), "limit of 30", secondary=secondary)


def test_a_level_outside_the_declared_ones_is_refused(read):
    read.refuses(changed("grade", 6, "Sever"), '"Sever" in line 8', 'Did you mean "Severe"?')


def test_unknown_columns_and_levels_are_all_reported_with_their_nearest_match(read):
    keys = {"treatment": SPEC["treatment"] | {"control": "Plcebo"}, "where": {"site": "Olso"}, "strata": ["stie"]}
    read.refuses(clean(), "3 problems", 'mean "Placebo"?', 'mean "Oslo"?', 'mean "site"?', "treatment.control", **keys)


def test_unknown_keys_and_unknown_columns_are_reported_together(read):
    read.path.write_text(csv(), "utf-8")
    with pytest.raises(InputError, match=r'(?s)2 problems.*Did you mean "seed".*Did you mean "site"'):
        load_analysis(SPEC | {"sed": 1, "strata": ["stie"]}, data=read.path)


def test_every_bad_column_is_reported(read):
    read.refuses(changed("age", 0, "old", changed("tne", 0, "high")), '"old" in line 2', '"high" in line 2')


def test_a_covariate_with_a_level_for_each_participant_is_refused(read):
    read.refuses(clean(), '"id"', "identifier", covariates=["id"])


def test_codes_with_leading_zeros_are_categories(read):
    assert_holds(read.trial(clean().replace({"Genève": "002", "Köln": "010", "Oslo": "300"})))


def test_numeric_codes_can_be_declared_categories(read):
    frame = clean().replace({"Genève": 2, "Köln": 10, "Oslo": 30})
    assert_holds(read.trial(frame, covariates=["age", {"column": "site", "type": "categorical"}]))
