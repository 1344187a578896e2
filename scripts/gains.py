"""What adjusting and what borrowing gain on real trials, as effective sample sizes: the table in docs/choosing.md.

Usage: python scripts/gains.py SPEC... [--draws N]

Complete cases are analysed, so that no gain comes from imputation. Each figure is ESS over n, for the first estimand.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import yaml

import jointfx

BORROWING = ["guarded", "super_learner"]


def gains(path: Path, draws: int) -> list[float]:
    """Of the covariates, against the same participants unadjusted; then of each estimator, with the covariates."""
    spec = yaml.safe_load(path.read_text("utf-8"))
    spec |= {"data": path.parent / spec["data"], "missing": "complete_case", "estimands": spec.get("estimands", [])[:1]}
    rows = jointfx.analyze(spec | {"estimators": BORROWING, "bootstrap": draws}).estimates.set_index("estimator")
    adjusting = np.nan
    if spec.get("covariates"):
        unadjusted = jointfx.analyze(spec | {"estimators": "saturated", "covariates": []}).estimates.iloc[0]
        adjusting = (unadjusted.std_error / rows.std_error["saturated"]) ** 2 * unadjusted.n / rows.n["saturated"]
    return [adjusting, *(rows.ess / rows.n)[BORROWING]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("specs", nargs="+", type=Path)
    parser.add_argument("--draws", type=int, default=1000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", jointfx.JointfxWarning)
    table = []
    for each in options.specs:
        table.append(gains(each, options.draws))
        print(f"| {each.stem} |", " | ".join(f"{gain:.2f}" for gain in table[-1]), "|", flush=True)
    print("| Median |", " | ".join(f"{gain:.2f}" for gain in np.nanmedian(table, axis=0)), "|")
