"""The tests that the effect is the same in each subgroup."""

from collections.abc import Iterator, Sequence

from jointfx.core.wording import in_prose
from jointfx.estimators import SATURATED, estimator_of
from jointfx.output import names
from jointfx.output.blocks import Table
from jointfx.output.rows import by_estimator, grouped
from jointfx.output.text import ABSENT, Digits, count, p_value
from jointfx.results.analysis import AnalysisResults, Interaction


def tables(results: AnalysisResults) -> Iterator[Table]:
    for (column, estimand), tests in grouped(results.interactions, lambda test: (test.column, test.estimand)).items():
        rows = [
            [
                names.estimator_name(test.estimator),
                Digits(2)(test.statistic),
                ABSENT
                if test.p_value is None
                else f"{test.degrees_of_freedom} and {count(test.denominator_degrees_of_freedom)}",
                p_value(test.p_value, 1 - results.spec["confidence"]),
            ]
            for test in by_estimator(tests)
        ]
        title = f"Is the {names.estimand_name(estimand)} the same at each level of {column}?"
        yield Table(title, ["", "F", "df", "p"], rows, note=" ".join(_notes(tests)))


def _notes(tests: Sequence[Interaction]) -> Iterator[str]:
    yield "A large p is no evidence that it is: such tests have little power."
    for estimator in (estimator_of(test.estimator) for test in tests):
        if estimator.keeps_coverage and estimator is not SATURATED:
            yield f"{estimator.label} has Saturated's test."
    if left_out := dict.fromkeys(
        name for test in tests if test.p_value is not None for name in test.subgroups_left_out
    ):
        yield f"Left out of a test, for lack of an estimate with a standard error: {in_prose(list(left_out))}."
    if any(test.p_value is None for test in tests):
        yield "A test needs two subgroups with standard errors, and enough clusters."
