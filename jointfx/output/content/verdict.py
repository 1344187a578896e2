"""Whether the borrowing can be believed, in plain words. The figures behind it are in `diagnostics`."""

from collections.abc import Iterator

from jointfx.core.wording import in_prose
from jointfx.diagnostics.borrowing_warnings import MISFIT_LEVEL, differs
from jointfx.estimators import estimator_of
from jointfx.output import names
from jointfx.output.blocks import Paragraph
from jointfx.results.analysis import Analysis, AnalysisResults
from jointfx.results.diagnostics import SemDiagnostics

_ASSUMPTION = (
    "Borrowing uses the secondary endpoints to sharpen the estimate for the primary one. Its model, the SEM, assumes "
    "that treatment changes one underlying condition, which all the endpoints reflect. If that is wrong, an effect on "
    "the secondary endpoints can pass for an effect on the primary."
)


def verdict(results: AnalysisResults) -> Iterator[Paragraph]:
    rows = names.in_order(row.estimator for row in results.estimates)
    if not any(estimator_of(row).borrows for row in rows) or not any(map(_sems, results.analyses)):
        return
    for own in results.two_arm():
        whole = own.analyses[0]
        for sem in _sems(whole):
            which = [whole.comparison, names.estimator_name(sem.estimator) if _sems(whole)[1:] else None]
            label = ", ".join(filter(None, which))
            yield Paragraph(f"{label}: " * bool(label) + _finding(sem, own), "verdict")
        if whole.distrusted:
            where = f" for {whole.comparison}" if whole.comparison else ""
            leaning = [row for row in names.in_order(whole.distrusted) if not estimator_of(row).keeps_coverage]
            yield from [Paragraph(f"Do not rely on {_listed(leaning)}{where}.")] if leaning else []
    subgroups = [one for one in results.analyses if one.subgroup != "all" and is_contradicted(one, results)]
    if subgroups:
        listed = "; ".join(map(names.analysis_name, subgroups))
        yield Paragraph(f"The data contradict the model in these subgroups: {listed}.")
    valid = [row for row in rows if estimator_of(row).keeps_coverage]
    yield Paragraph(
        f"The ranges by {_listed(valid)} are valid whether or not the model is right. The main answer at the top is "
        "one of those."
    )
    yield Paragraph(_ASSUMPTION)


def is_contradicted(analysis: Analysis, results: AnalysisResults) -> bool:
    return any(_objections(sem, results) for sem in _sems(analysis))


def _sems(analysis: Analysis) -> list[SemDiagnostics]:
    return analysis.diagnostics.sems if analysis.diagnostics else []


def _listed(rows: list[str]) -> str:
    return in_prose([names.estimator_name(row) for row in rows])


def _finding(sem: SemDiagnostics, results: AnalysisResults) -> str:
    if objections := _objections(sem, results):
        return f"The data contradict the model: {', and '.join(objections)}."
    if not sem.fit_test:
        return "The model's fit could not be tested in these data."
    return "The data do not contradict the model, but that does not prove it right: the checks can miss a wrong model."


def _objections(sem: SemDiagnostics, results: AnalysisResults) -> list[str]:
    objections = ["it fits them badly"] if sem.fit_test and sem.fit_test.p_value < MISFIT_LEVEL else []
    # With too few draws a gap's limits mean nothing, and then there is no such warning.
    if any(warning.code == "estimates_disagree" for warning in results.warnings) and any(map(differs, sem.gaps)):
        objections.append("it moves the estimate by more than chance explains")
    return objections
