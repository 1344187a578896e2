"""The summary and the report of `simulate` and `stress`."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from jointfx.core.wording import counted
from jointfx.output import names
from jointfx.output.blocks import Answer, Block, Figure, Heading, Paragraph, Table, TextBlock
from jointfx.output.content import frame
from jointfx.output.content.trial_description import other_columns, overview, scope
from jointfx.output.plots.performance import performance_panels
from jointfx.output.rows import by_estimator, error_digits, grouped
from jointfx.output.text import ABSENT, Digits, count, finite, percent
from jointfx.results.simulation import Performance, Scenario, SimulatedResults, StressResults

_SETBACKS = {"failed": "Failed", "infinite": "Infinite", "without_interval": "No interval"}
_PLOTTED = (
    "Bias is how far the estimates miss the truth on average, and RMSE their typical error. Coverage is how often the "
    "interval holds the truth. The rejection rate is how often a difference is found."
)


def summary(results: SimulatedResults, explain: bool = True) -> Iterator[TextBlock]:
    """Always with its legend. The findings come last, where a terminal leaves them in view."""
    yield _title(results)
    if isinstance(results, StressResults):
        yield from overview(results)
    yield _settings(results)
    yield from _performance(results)
    yield Heading("How to read this")
    yield from _key(results)
    yield from _planning(results)
    yield from _not_imitated(results)
    if answer := _answer(results):
        yield Heading("In words")
        yield from answer


def report(results: SimulatedResults) -> Iterator[Block]:
    yield _title(results)
    if isinstance(results, StressResults):
        yield scope(results)
        if results.answer:
            yield Answer(results.answer[0], results.answer[1:-1], "".join(results.answer[1:][-1:]))
    else:
        yield _settings(results)
    yield from frame.alerts(results)
    yield from _planning(results)
    if results.planning:
        yield Heading("Performance")
    targets = " or the target power" if results.planning else ""
    caption = f"Dotted horizontal lines mark no bias, the nominal coverage, and the nominal type I error{targets}."
    yield Figure(list(performance_panels(results)), f"{caption} {_PLOTTED}", tiled=True)
    yield from frame.warnings_section(results)
    yield from _not_imitated(results)
    yield from frame.appendix(_appendix(results))


def _appendix(results: SimulatedResults) -> Iterator[frame.Section]:
    scales = "Effects are in SDs given arm and covariates. Categorical endpoints are on their latent scale."
    columns = other_columns(results) if isinstance(results, StressResults) else ()
    yield "Figures by scenario", [_settings(results), *_key(results), *_performance(results)]
    yield "What was simulated", [*columns, Paragraph(scales, "note"), *map(_scenario, results.scenarios)]
    source = Paragraph(f"The method: {frame.CITATION}", "note")
    yield "Spec and provenance", [source, *frame.spec_and_provenance(results)]


def _title(results: SimulatedResults) -> Heading:
    if isinstance(results, StressResults):
        return Heading(f"Stress test. {names.trial_title(results)}", 1)
    return Heading("Simulated performance of the estimators", 1)


def _settings(results: SimulatedResults) -> Paragraph:
    trials = f"{counted(results.summary[0].replicates, 'simulated trial')} for each scenario and sample size"
    return Paragraph(f"{trials}; {names.confidence_name(results.confidence)} intervals.", "note")


def _answer(results: SimulatedResults) -> list[Paragraph]:
    sentences = results.answer if isinstance(results, StressResults) else []
    return [Paragraph(text, "body" if number else "answer") for number, text in enumerate(sentences)]


def _performance(results: SimulatedResults) -> Iterator[Table]:
    for same in grouped(results.summary, lambda row: row.estimand).values():
        for rows in grouped(same, lambda row: (row.scenario, row.n)).values():
            yield _performance_table(by_estimator(rows))


def _performance_table(rows: Sequence[Performance]) -> Table:
    first = rows[0]
    digits = error_digits(min((row.rmse for row in rows if finite(row.rmse)), default=1))
    setbacks = [field for field in _SETBACKS if any(getattr(row, field) for row in rows)]
    cells = []
    rates = {"Coverage": "coverage", "Rejects": "rejection_rate", "Wald test": "rejection_rate_wald"}
    rates |= {} if first.margin is None else {"Non-inferior": "power_margin"}
    columns: dict[str, tuple[str, Callable[..., str]]] = {
        name: (name.lower(), digits) for name in ("Bias", "SD", "RMSE")
    }
    columns |= {title: (field, partial(percent, decimals=1)) for title, field in rates.items()}
    if any(row.mean_weight_sem for row in rows):
        columns["Weight"] = ("mean_weight_sem", Digits(2))
    for row in rows:
        figures = [shown(getattr(row, field)) for field, shown in columns.values()]
        errors = [shown(getattr(row, f"{field}_mcse")) for field, shown in columns.values()]
        cells.append([names.estimator_name(row.estimator), *figures, *(count(getattr(row, f)) for f in setbacks)])
        cells.append(["", *("" if error == ABSENT else f"({error})" for error in errors), *[""] * len(setbacks)])
    size = count(first.n) + (f" in {count(first.clusters)} clusters" if first.clusters else "")
    return Table(
        f"{first.scenario}; n = {size}; true {names.estimand_name(first.estimand)} {first.truth:.4g}",
        ["", *columns, *(_SETBACKS[field] for field in setbacks)],
        cells,
        note="Bias, SD and RMSE are of the ratio's logarithm." if first.scale == "log" else "",
    )


def _planning(results: SimulatedResults) -> Iterator[TextBlock]:
    if not results.planning:
        return
    yield Heading(f"Sample size for {100 * results.planning[0].target_power:g}% power")
    yield Paragraph(
        "Both arms together. Low coverage means that the estimator is biased there: do not plan on its power.", "note"
    )
    for (scenario, estimand), rows in grouped(results.planning, lambda row: (row.scenario, row.estimand)).items():
        yield Table(
            f"{scenario}: {names.estimand_name(estimand)}"
            + ("" if rows[0].margin is None else f", to show non-inferiority at a margin of {rows[0].margin:g}"),
            ["", "Participants", "Monte Carlo SE", "Coverage", "Monte Carlo SE"],
            [
                [
                    names.estimator_name(row.estimator),
                    row.text,
                    count(row.n_mcse),
                    percent(row.coverage, 1),
                    percent(row.coverage_mcse, 1),
                ]
                for row in by_estimator(rows)
            ],
        )


def _not_imitated(results: SimulatedResults) -> Iterator[TextBlock]:
    if isinstance(results, StressResults) and results.not_imitated:
        yield Heading("What the simulated trials do not imitate")
        yield from map(Paragraph, results.not_imitated)


def _key(results: SimulatedResults) -> Iterator[Paragraph]:
    yield Paragraph(
        "Coverage: how often the interval holds the truth. Rejects: how often it finds an effect, which is the "
        "type I error where there is none. Wald test: how often estimate over standard error rejects. Weight: "
        "the mean weight on the model that is borrowed through.",
        "note",
    )
    yield Paragraph("In brackets under each figure is its Monte Carlo standard error.", "note")
    if any(row.margin is not None for row in results.summary):
        yield Paragraph("Non-inferior: how often the interval rules the margin out.", "note")


def _scenario(scenario: Scenario) -> Table:
    """Correlations are a column of text for each endpoint, so that twenty endpoints still fit a page."""
    columns = zip(scenario.endpoints, scenario.types, scenario.effects, scenario.correlation, strict=True)
    rows = [
        [name, kind, ", ".join(map(Digits(2), correlations[:index])) or ABSENT, Digits(3)(effect)]
        for index, (name, kind, effect, correlations) in enumerate(columns)
    ]
    return Table(scenario.name, ["Endpoint", "Type", "Correlations with those above", "Effect"], rows, labels=3)
