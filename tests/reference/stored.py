"""The values that the R scripts in this folder stored, and specs for their synthetic trials."""

import json
from pathlib import Path

import jointfx

FOLDER = Path(__file__).parent


def stored(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def analyze(data, endpoints, **settings):
    """Analyse a file of this folder without a bootstrap; `endpoints` maps columns to types, the primary first."""
    primary, *secondary = ({"column": column, "type": kind} for column, kind in endpoints.items())
    spec = {
        "data": str(FOLDER / data),
        "treatment": {"column": "arm"},
        "primary": primary,
        "secondary": secondary,
        "estimators": ["saturated", "sem"],
        "bootstrap": {"draws": 0},
    }
    return jointfx.analyze(spec | settings).to_dict()


def rows_of(results, estimator):
    return {row["estimand"]: row for row in results["estimates"] if row["estimator"] == estimator}
