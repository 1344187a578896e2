"""Made-up results records that fill every part of the output."""

import io

from rich.console import Console

from jointfx.output.terminal import print_results
from jointfx.results import analysis as r
from jointfx.results import simulation as s
from jointfx.results.base import Count, Provenance
from jointfx.results.diagnostics import (
    Bootstrap,
    Correlation,
    Diagnostics,
    Distribution,
    EndpointFit,
    FitTest,
    Gap,
    ModelFit,
    Models,
    Omission,
    SemDiagnostics,
)
from jointfx.spec.analysis import AnalysisSpec

ESTIMATORS = ("saturated", "sem", "bic", "super_learner")
PROVENANCE = Provenance(jointfx="0.1.0", libraries={"numpy": "2.0"}, data_sha256="ab" * 32)


def printed(results, width=80, encoding="utf-8", explain=True, **options):
    stream = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    print_results(results, Console(file=stream, width=width, **options), explain)
    stream.seek(0)
    return stream.read()


def design(label="", kind="continuous", covariates=False):
    levels = [] if kind == "continuous" else [f"no{label}", f"yes{label}"]
    return r.Design(
        treatment_column=f"{label}arm",
        treated=f"{label}Drug",
        control=f"{label}Placebo",
        primary=r.Column(name="y", type=kind, levels=levels, label=f"{label}Pain"),
        secondary=[r.Column(name=f"{label}{name}", type="continuous", transform="log") for name in "ab"],
        covariates=[r.Column(name=f"{label}age", type="continuous")] if covariates else [],
    )


def estimates(subgroup, estimand, estimators, scale, **fields):
    rows = []
    for index, estimator in enumerate(estimators):
        value, error = (-0.4321 + 0.03 * index) * scale, (0.15 - 0.01 * index) * scale
        value += 1 if estimand.endswith("ratio") else 0
        numbers = {
            "estimate": value,
            "std_error": error,
            "conf_low": value - 2 * error,
            "conf_high": value + 2 * error,
            "interval": "percentile" if index else "wald",
            "p_value": 0.004,
            "ess": 200 + 30 * index,
            "weight_sem": index / len(estimators),
            "mean_control": 0.9 * scale,
            "mean_treated": 0.5 * scale,
        }
        rows.append(r.Estimate(subgroup=subgroup, estimand=estimand, estimator=estimator, n=200, **numbers | fields))
    return rows


def diagnostics(rows, label):
    first, second = f"{label}a", f"{label}b"
    sem = SemDiagnostics(
        estimator="sem",
        fit_test=FitTest(statistic=1.234, degrees_of_freedom=2, p_value=0.54),
        gaps=[Gap(estimand=rows[0].estimand, estimate=0.03, conf_low=-0.1, conf_high=0.2)],
        std_error_sandwich={},
        weights={"bic": 0.9},
        endpoints=[
            EndpointFit(name=n, scale="mean_difference", standardized_loading=0.7, observed_effect=-1, sem_effect=-2)
            for n in ("y", first, second)
        ],
        correlations=[Correlation(first="y", second=first, observed=0.4, fitted=0.38)],
        boundaries=[f"{first} has no residual variance."],
        omissions=[Omission(without=name, estimate=rows[0].estimate, ess=300) for name in (None, first)],
    )
    distributions = [
        Distribution(
            estimand=row.estimand,
            estimator=row.estimator,
            conf_low_mcse=0.002,
            conf_high_mcse=0.003,
            bin_edges=[0.1, 0.2, 0.4, 0.8],
            counts=[100, 700, 200],
            outside=0,
            undefined=0,
        )
        for row in rows[1:]
    ]
    return Diagnostics(sems=[sem], distributions=distributions, events=None)


def sensitivity(rows):
    shifted = [r.ShiftedEstimate(delta=delta, **dict(row)) for delta in (-1.0, 0.0, 1.5) for row in rows]
    tipping = r.TippingPoint(
        estimand=rows[0].estimand, estimator="saturated", excludes_no_effect=True, delta_below=None, delta_above=1.5
    )
    return r.Sensitivity(arm="treated", estimates=shifted, tipping_points=[tipping])


def analysis(label="", scale=1.0, kind="continuous", subgroups=(), fields=None, **settings):
    """`label` starts every text that a user could supply; `fields` overwrite those of every estimate."""
    endpoints = [{"column": name, "type": "continuous"} for name in ("y", f"{label}a", f"{label}b")]
    required = {"treatment": {"column": "arm"}, "primary": endpoints[0] | {"type": kind}, "secondary": endpoints[1:]}
    defaults = {"estimands": ["mean_difference"], "bootstrap": {"draws": 1000}, "missing": "complete_case"}
    defaults |= {
        "super_learner": {"repeats": 200},
        "guarded": {"one_sided_error": 0.9 * (1 - settings.get("confidence", 0.95))},
    }
    spec = AnalysisSpec.model_validate(required | defaults | settings)
    fit = ModelFit(log_likelihood=-800.1, n_parameters=10, bic=1650.2, converged=True, at_boundary=False)
    every_row, analyses = [], []
    for subgroup in ("all", *subgroups):
        rows = [row for e in spec.estimands for row in estimates(subgroup, e, spec.estimators, scale, **fields or {})]
        every_row += rows
        analyses.append(
            r.Analysis(
                subgroup=subgroup,
                n=200,
                n_treated=104,
                n_control=96,
                left_out=[Count(what=f"{label}in another arm", treated=0, control=0, other=17)],
                missing=[Count(what="y", treated=11, control=13)],
                imputations=spec.missing.imputations or 0,
                models=Models(sem=fit, saturated=fit),
                bootstrap=Bootstrap(draws=spec.bootstrap.draws, failed=3, at_boundary=41),
                diagnostics=diagnostics(rows, label),
                sensitivity=sensitivity(rows) if spec.missing.delta else None,
            )
        )
    return r.AnalysisResults(
        design=design(label, kind, bool(spec.covariates)),
        estimates=every_row,
        analyses=analyses,
        warnings=[r.CodedWarning(code="few_events", message=f"{label}Few events.")],
        spec=spec.model_dump(mode="json"),
        provenance=PROVENANCE,
    )


def performance(label, value, n, estimator):
    index = ESTIMATORS.index(estimator)
    blank = dict.fromkeys(s.Performance.model_fields, 0)
    figures = {"bias": 0.05 * index * (value or 0), "sd": 0.1, "rmse": 0.125 - 0.01 * index, "coverage": 0.951}
    figures |= {"rejection_rate": 0.5 + 0.1 * index, "coverage_mcse": 0.007, "truth": 0.25, "replicates": 1000}
    key = {"scenario": f"{label}A, s = {value}", "n": n, "estimand": "mean_difference", "estimator": estimator}
    sweep = {"family": f"{label}A", "parameter": None if value is None else f"{label}s", "value": value}
    return s.Performance(**blank | figures | key | sweep | {"scale": "natural"})


def simulation(label="", values=(0.0, 1.0, 2.0), sizes=(250,), record=s.SimulationResults, **more):
    size = {"estimand": "mean_difference", "target_power": 0.8, "status": "found", "n": 412, "n_mcse": 9}
    scenario = {"endpoints": [f"{label}y", "a"], "types": ["continuous"] * 2, "effects": [0.25, 0.3]}
    return record(
        summary=[performance(label, v, n, e) for v in values for n in sizes for e in ESTIMATORS],
        planning=[s.SampleSize(scenario=f"{label}A", estimator="sem", coverage=0.9, text="412", **size)]
        * (len(sizes) > 1),
        scenarios=[s.Scenario(name=f"{label}A", correlation=[[1, 0.3], [0.3, 1]], **scenario)],
        confidence=0.95,
        warnings=[],
        spec={"treatment": {"column": label}, "where": {}},
        provenance=PROVENANCE,
        **more,
    )


def stress(label=""):
    return simulation(
        label,
        record=s.StressResults,
        design=design(label),
        answer=[f"{label}The SEM would still find an effect in 72% of trials."],
        landmarks=[s.Landmark(name="none", scenario="A", value=0)],
        not_imitated=[f"{label}No value is missing."],
    )
