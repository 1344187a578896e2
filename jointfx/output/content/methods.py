"""The methods paragraph: each sentence is written only if this analysis did what it says."""

from collections.abc import Iterable, Iterator
from itertools import chain

from jointfx.core.estimands import ESTIMANDS
from jointfx.core.families import Family
from jointfx.core.wording import counted, in_prose
from jointfx.estimators import SATURATED, estimator_of
from jointfx.estimators.interface import Estimator
from jointfx.output import names
from jointfx.output.content.trial_description import described, replaced_values, restriction
from jointfx.output.text import count
from jointfx.results.analysis import AnalysisResults


def methods(results: AnalysisResults) -> str:
    sentences = [*_population(results)]
    for part in (
        _design,
        _plan,
        _without_borrowing,
        _sem,
        _estimators,
        _assumptions,
        replaced_values,
        _missing_data,
        _intervals,
        _endpoints,
        _interactions,
        _software,
    ):
        said = {own.analyses[0].comparison: list(part(own)) for own in results.two_arm()}
        for sentence in dict.fromkeys(chain(*said.values())):
            whose = [str(name) for name, own in said.items() if sentence in own]
            sentences.append(sentence if len(whose) == len(said) else f"[For {in_prose(whose)}:] {sentence}")
    return " ".join(sentences)


def _borrowing(results: AnalysisResults) -> list[Estimator]:
    """Those that gave an estimate, which may be fewer than were asked for."""
    rows = names.in_order(row.estimator for row in results.estimates if row.estimate is not None)
    return [estimator for estimator in dict.fromkeys(map(estimator_of, rows)) if estimator.borrows]


def _estimands(results: AnalysisResults) -> list[str]:
    return list(dict.fromkeys(row.estimand for row in results.estimates if row.estimator == SATURATED.name))


def _families(results: AnalysisResults) -> list[Family]:
    return list(dict.fromkeys(column.family for column in (results.design.primary, *results.design.secondary)))


def _population(results: AnalysisResults) -> Iterator[str]:
    design, treated_arms = results.design, []
    for own in results.two_arm():
        whole, (treated, control) = own.analyses[0], names.arm_definitions(own)
        treated_arms.append(f"({treated}; n = {count(whole.n_treated)})")
    yield (
        f"We compared {'each' if results.comparisons else 'the'} treated arm {in_prose(treated_arms)} with the "
        f"control arm ({control}; n = {count(whole.n_control)}) on {described(design.primary)}, by the "
        f"{in_prose([names.estimand_with_horizon(estimand, design) for estimand in _estimands(results)])}."
    )
    if results.comparisons:
        shared = ", but in the regression" * any(one.regression and one.regression.arms > 2 for one in results.analyses)
        yield (
            f"Each comparison was analysed on its own participants{shared}. P-values were adjusted over the "
            f"{counted(len(results.comparisons), 'comparison')} by Holm's method; confidence intervals were not."
        )
    if where := results.spec["where"]:
        yield restriction(where)
    if subgroups := results.spec["subgroups"]:
        columns = in_prose(subgroups)
        yield f"The analysis was repeated within each level of {columns}, with no allowance for multiplicity."


def _design(results: AnalysisResults) -> Iterable[str]:
    return results.randomization.methods(results)


def _endpoints(results: AnalysisResults) -> Iterator[str]:
    if results.endpoints and results.design.secondary:
        secondary = in_prose([names.column_name(column) for column in results.design.secondary])
        yield (
            f"The saturated estimator was also applied to {secondary}, and p-values in the table of "
            f"endpoints were adjusted over all {1 + len(results.design.secondary)} by Holm's method."
        )
    for row in (row for row in results.endpoints if row.subgroup == "all" and row.p_value is None):
        if row.endpoint != results.design.primary.name:
            yield f"No test of the effect on {names.label_of(row.endpoint, results.design)} was possible."


def _interactions(results: AnalysisResults) -> Iterator[str]:
    if any(test.p_value is not None for test in results.interactions):
        yield "Independent subgroups' estimates were compared by Welch's analysis of variance."


def _plan(results: AnalysisResults) -> Iterator[str]:
    if starred := names.starred(results):
        yield f"The main estimate is that of {names.estimator_phrase(starred)}."
    if (margin := results.spec.get("margin")) is not None:
        yield (
            f"Non-inferiority was tested against a margin of {margin:g} for the "
            f"{names.estimand_name(_estimands(results)[0])}, at the one-sided level of "
            f"{50 * (1 - results.spec['confidence']):.6g}%."
        )


def _without_borrowing(results: AnalysisResults) -> Iterator[str]:
    rows = names.in_order(row.estimator for row in results.estimates if row.estimate is not None)
    for estimator in dict.fromkeys([SATURATED, *map(estimator_of, rows)]):
        yield from [] if estimator.borrows else [estimator.methods(results)]


def _sem(results: AnalysisResults) -> Iterator[str]:
    design = results.design
    secondary = in_prose([names.column_name(column) for column in design.secondary])
    has_sem = bool(_borrowing(results)) and names.has_sem(results)
    if has_sem:
        yield (
            f"To borrow information from {secondary}, we fitted by full maximum likelihood a "
            "structural equation model (SEM) in which treatment acts on all endpoints through one latent factor "
            "(Wolf, Koopmeiners and Vock, 2025)."
        )
        for family in _families(results):
            yield from family.model_methods(results)
        if candidates := results.spec["candidates"]:
            sets = [
                f"{name} ({in_prose([names.label_of(member, design) for member in members])})"
                for name, members in candidates.items()
            ]
            yield f"One SEM was fitted for each candidate set of secondary endpoints: {in_prose(sets)}."
    if design.covariates:
        yield f"All models adjusted for {in_prose([names.column_name(column) for column in design.covariates])}."
        estimands = [ESTIMANDS[name] for name in _estimands(results)]
        if design.primary.family.has_status:
            averaged = ": the SEM's curves under each arm were averaged over participants" * has_sem
            yield f"Effects are marginal{averaged}."
        elif not all(estimand.is_coefficient for estimand in estimands):
            yield "For marginal effects, predictions under each arm were averaged over participants, then contrasted."
        yield from (f"The {each.label} is conditional on the covariates." for each in estimands if each.is_coefficient)


def _estimators(results: AnalysisResults) -> Iterator[str]:
    yield from filter(None, (estimator.methods(results) for estimator in _borrowing(results)))
    if all(each.has_formula for each in _borrowing(results)):
        return
    ratios = [ESTIMANDS[name] for name in _estimands(results) if names.is_ratio(name)]
    if of_risks := [f"the {each.label}" for each in ratios if each.averages_risks]:
        which = "ratios" if len(of_risks) == len(ratios) else in_prose(of_risks)
        yield f"For {which}, each arm's risk was averaged before taking the contrast."
    yield from (f"The {each.label} was averaged on the log scale." for each in ratios if not each.averages_risks)


def _assumptions(results: AnalysisResults) -> Iterator[str]:
    was_imputed = results.spec["missing"]["method"] == "impute" and any(each.imputations for each in results.analyses)
    for family in _families(results):
        yield from family.assumptions(results, was_imputed)


def _missing_data(results: AnalysisResults) -> Iterator[str]:
    settings, design = results.spec["missing"], results.design
    imputations = max(analysis.imputations for analysis in results.analyses)
    if filled := names.filled_covariates(results):
        yield (
            f"Missing values of {in_prose([names.column_name(column) for column in filled])} were filled in from both "
            "arms together (White and Thompson, 2005): a number by its mean, and a category by a level of its own or, "
            "if under five lacked it, by the commonest."
        )
    if not imputations:
        is_incomplete = any(row.treated or row.control for row in results.analyses[0].missing)
        if is_incomplete and settings["method"] == "complete_case":
            lacking = "an endpoint or covariate" if design.covariates else "an endpoint"
            yield f"Participants who lacked {lacking} were left out (complete-case analysis)."
        return
    if settings["method"] == "provided":
        yield f"Missing values had been imputed {imputations} times beforehand [describe the imputation model here]."
    else:
        predictors = ["the endpoints", *(["the covariates"] if design.covariates else [])]
        predictors += ["the earlier visits"] * any(column.visits for column in (design.primary, *design.secondary))
        predictors += [column["column"] for column in settings["auxiliary"]]
        within = "arm and subgroup" if results.spec["subgroups"] else "arm"
        yield (
            f"Missing values were imputed {imputations} times by chained equations within {within}, from "
            f"{in_prose(predictors)}, assuming that they were missing at random."
        )
    for column in (each for each in (design.primary, *design.secondary) if each.score):
        if settings["method"] != "provided":
            yield f"Imputed values of {names.column_name(column)} agree with those of its score."
    logs = " (ratios on the log scale)" if any(map(names.is_ratio, _estimands(results))) else ""
    yield (
        f"Estimates were averaged over imputations{logs}, and variances combined by Rubin's rules, "
        "with Barnard-Rubin degrees of freedom."
    )
    if results.analyses[0].all_with_primary:
        yield "The saturated analysis was repeated among those whose primary endpoint was observed."
    if sensitivity := next((analysis.sensitivity for analysis in results.analyses if analysis.sensitivity), None):
        shifts = in_prose(
            [f"{delta:g}" for delta in sorted({row.delta for row in sensitivity.estimates} - {0})] or ["0"]
        )
        scale = " on the latent scale" if design.primary.family.effect_scale != "mean_difference" else ""
        yield (
            f"In a sensitivity analysis, imputed values of the primary endpoint in the {sensitivity.arm} arm were "
            f"shifted by {shifts}{scale}."
        )


def _intervals(results: AnalysisResults) -> Iterator[str]:
    level = names.confidence_name(results.spec["confidence"])
    imputed = any(analysis.imputations for analysis in results.analyses)
    borrowing = [estimator for estimator in _borrowing(results) if estimator.uses_bootstrap]
    if not borrowing:
        return
    whole = results.analyses[0]
    if draws := whole.bootstrap and whole.bootstrap.draws // (whole.imputations or 1):
        pooled = " from each imputed data set, pooled" if imputed else ""
        yield (
            f"Intervals for {in_prose([each.phrase for each in borrowing])} are {level} percentile intervals from "
            f"{counted(draws, 'bootstrap draw')}{pooled}; "
            f"{results.randomization.resampling_words(results)}, and every fit and weight was redone in each draw."
        )
        complete = [each.bootstrap for each in results.analyses if each.bootstrap and not each.imputations]
        if imputed and complete:
            yield f"Subgroups with no missing value had {counted(complete[0].draws, 'draw')}."
    else:
        intervals = ["the SEM estimate has a Wald interval"] if any(each.has_formula for each in borrowing) else []
        intervals += ["averaged estimates have no interval"] if not all(each.has_formula for each in borrowing) else []
        yield f"No bootstrap was run: {in_prose(intervals)}."
    if any(row.ess is not None for row in results.estimates if estimator_of(row.estimator).uses_bootstrap):
        yield "The effective sample size is the sample size times the saturated estimate's variance over the other's."


def _software(results: AnalysisResults) -> Iterator[str]:
    yield f"Calculations used jointfx {results.provenance.jointfx} with seed {results.spec['seed']}."
