"""The methods paragraph: each sentence is written only if this analysis did what it says."""

from collections.abc import Iterator

from jointfx.core.wording import counted, in_prose
from jointfx.output import names
from jointfx.output.content.participants import described, restriction
from jointfx.output.text import count
from jointfx.results.analysis import AnalysisResults

_UNADJUSTED = {
    "mean_difference": "the difference in arm means",
    "risk_difference": "the arms' proportions",
    "risk_ratio": "the arms' proportions",
    "odds_ratio": "the arms' proportions",
    "concordance": "the Mann-Whitney probability",
}
_ADJUSTED = {
    "mean_difference": "analysis of covariance",
    "risk_difference": "standardized logistic regression",
    "risk_ratio": "standardized logistic regression",
    "odds_ratio": "standardized logistic regression",
    "concordance": "standardized ordered probit regression, corrected by each arm's mean residual",
}


def methods(results: AnalysisResults) -> str:
    parts = (_population, _saturated, _sem, _averages, _missing_data, _intervals, _software)
    return " ".join(sentence for part in parts for sentence in part(results))


def _families(results: AnalysisResults) -> list[str]:
    """The estimators that gave an estimate, which may be fewer than were asked for."""
    return names.in_order(names.family(row.estimator) for row in results.estimates if row.estimate is not None)


def _estimands(results: AnalysisResults) -> list[str]:
    return list(dict.fromkeys(row.estimand for row in results.estimates))


def _population(results: AnalysisResults) -> Iterator[str]:
    design, whole = results.design, results.analyses[0]
    treated, control = names.arm_definitions(results)
    yield (
        f"We compared the treated arm ({treated}; n = {count(whole.n_treated)}) with the control arm "
        f"({control}; n = {count(whole.n_control)}) on {described(design.primary)}, by the "
        f"{in_prose([names.estimand_name(estimand) for estimand in _estimands(results)])}."
    )
    if where := results.spec["where"]:
        yield restriction(where)
    if subgroups := results.spec["subgroups"]:
        columns = in_prose(subgroups)
        yield f"The analysis was repeated within each level of {columns}, with no allowance for multiplicity."


def _saturated(results: AnalysisResults) -> Iterator[str]:
    design = results.design
    probit = "ordered probit regression" if design.primary.type == "ordinal" else "probit regression"
    ways = (_ADJUSTED if design.covariates else _UNADJUSTED).get
    used = list(dict.fromkeys(ways(estimand, probit) for estimand in _estimands(results)))
    yield f"The saturated estimate used the primary endpoint alone, through {' and '.join(used)}."


def _sem(results: AnalysisResults) -> Iterator[str]:
    design = results.design
    secondary = in_prose([names.column_name(column) for column in design.secondary])
    if _families(results) != [names.PLAIN]:
        yield (
            f"To borrow information from {secondary}, we fitted by full maximum likelihood a "
            "structural equation model (SEM) in which treatment acts on all endpoints through one latent factor "
            "(Wolf, Koopmeiners and Vock, 2025)."
        )
        if any(column.type != "continuous" for column in (design.primary, *design.secondary)):
            yield "Categorical endpoints were modelled as Gaussian variables cut at thresholds."
        if candidates := results.spec["candidates"]:
            sets = [
                f"{name} ({in_prose([names.label_of(member, design) for member in members])})"
                for name, members in candidates.items()
            ]
            yield f"One SEM was fitted for each candidate set of secondary endpoints: {in_prose(sets)}."
    if design.covariates:
        yield f"All models adjusted for {in_prose([names.column_name(column) for column in design.covariates])}."
        if _estimands(results) != ["probit_coefficient"]:
            yield "For marginal effects, predictions under each arm were averaged over participants, then contrasted."
        if "probit_coefficient" in _estimands(results):
            yield "The probit coefficient is conditional on the covariates."


def _averages(results: AnalysisResults) -> Iterator[str]:
    settings = results.spec["super_learner"]
    loss = "log loss" if results.design.primary.type == "ordinal" else "squared error"
    weights = {
        "super_learner": f"Super Learning (least {loss} on the primary endpoint in {settings['folds']}-fold "
        f"cross-validation, over {counted(settings['repeats'], 'split')} balanced by arm)",
        "fic": "a focused information criterion (FIC)",
        "bic": "the Bayesian information criterion (BIC) of the joint models",
    }
    if used := [weights[family] for family in _families(results) if family in weights]:
        yield (
            "To limit bias from a misspecified SEM, the saturated and SEM estimates were averaged, with weights from "
            f"{in_prose(used)}."
        )
        if any(map(names.is_ratio, _estimands(results))):
            yield "For ratios, each arm's risk was averaged before taking the contrast."


def _missing_data(results: AnalysisResults) -> Iterator[str]:
    settings, design = results.spec["missing"], results.design
    imputations = max(analysis.imputations for analysis in results.analyses)
    if not imputations:
        if any(row.treated or row.control for row in results.analyses[0].missing):
            lacking = "an endpoint or covariate" if design.covariates else "an endpoint"
            yield f"Participants who lacked {lacking} were left out (complete-case analysis)."
        return
    if settings["method"] == "provided":
        yield f"Missing values had been imputed {imputations} times beforehand [describe the imputation model here]."
    else:
        predictors = ["the endpoints", *(["the covariates"] if design.covariates else [])]
        predictors += [column["column"] for column in settings["auxiliary"]]
        within = "arm and subgroup" if results.spec["subgroups"] else "arm"
        yield (
            f"Missing values were imputed {imputations} times by chained equations within {within}, from "
            f"{in_prose(predictors)}, assuming that they were missing at random."
        )
    logs = " (ratios on the log scale)" if any(map(names.is_ratio, _estimands(results))) else ""
    yield f"Estimates were averaged over imputations{logs}, and standard errors combined by Rubin's rules."
    if sensitivity := next((analysis.sensitivity for analysis in results.analyses if analysis.sensitivity), None):
        shifts = in_prose(
            [f"{delta:g}" for delta in sorted({row.delta for row in sensitivity.estimates} - {0})] or ["0"]
        )
        scale = "" if design.primary.type == "continuous" else " on the latent scale"
        yield (
            f"In a sensitivity analysis, imputed values of the primary endpoint in the {sensitivity.arm} arm were "
            f"shifted by {shifts}{scale}."
        )


def _intervals(results: AnalysisResults) -> Iterator[str]:
    level = names.confidence_name(results.spec["confidence"])
    imputed = any(analysis.imputations for analysis in results.analyses)
    freedom = " and Barnard-Rubin degrees of freedom" if imputed else ""
    yield f"The saturated estimate has a {level} Wald confidence interval, using a robust variance{freedom}."
    borrowing = [family for family in _families(results) if family != names.PLAIN]
    if not borrowing:
        return
    if draws := results.spec["bootstrap"]["draws"]:
        strata = f" and stratum of {in_prose(results.spec['strata'])}" if results.spec["strata"] else ""
        pooled = " from each imputed data set, pooled" if imputed else ""
        split = " (with one split for Super Learning)" if names.RECOMMENDED in borrowing else ""
        yield (
            f"The other estimates have {level} percentile intervals from {counted(draws, 'bootstrap draw')}{pooled}; "
            f"participants were resampled within arm{strata}, and every fit and weight was redone in each draw{split}."
        )
        complete = [each.bootstrap for each in results.analyses if each.bootstrap and not each.imputations]
        if imputed and complete:
            yield f"Subgroups with no missing value had {counted(complete[0].draws, 'draw')}."
    else:
        intervals = ["the SEM estimate has a delta-method Wald interval"] if "sem" in borrowing else []
        intervals += ["averaged estimates have no interval"] if borrowing != ["sem"] else []
        yield f"No bootstrap was run: {in_prose(intervals)}."
    if any(row.ess is not None for row in results.estimates if row.estimator != names.PLAIN):
        yield "The effective sample size is the sample size times the saturated estimate's variance over the other's."


def _software(results: AnalysisResults) -> Iterator[str]:
    yield f"Calculations used jointfx {results.provenance.jointfx} with seed {results.spec['seed']}."
