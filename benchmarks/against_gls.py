"""Time the MMRM beside `nlme::gls` on one synthetic trial, on one core, and at ten times its size. Needs R."""

import os
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jointfx

VISITS = [f"v{number}" for number in range(1, 11)]
SPEC = {
    "treatment": "arm",
    "primary": {"column": VISITS[-1], "type": "continuous", "visits": VISITS},
    "covariates": ["base"],
    "estimators": ["regression"],
    "missing": "complete_case",
}
GLS = """
long <- na.omit(reshape(read.csv(commandArgs(TRUE)), paste0("v", 1:10), "y", "number", "id", direction = "long"))
long <- transform(long[order(long$id, long$number), ], visit = factor(number))
seconds <- system.time(fit <- nlme::gls(y ~ 0 + visit + visit:(base + arm), long, nlme::corSymm(form = ~ number | id),
                                        nlme::varIdent(form = ~ 1 | visit), control = list(apVar = FALSE)))
cat(seconds[[1]], coef(fit)[["visit10:arm"]], sqrt(vcov(fit)["visit10:arm", "visit10:arm"]))
"""


def synthetic_trial(n: int) -> pd.DataFrame:
    """At each visit 3% drop out, and 5% of the rest are absent."""
    rng = np.random.default_rng(0)
    arm, base, steps = np.arange(n) % 2, rng.normal(size=n), np.arange(1, len(VISITS) + 1)
    values = base[:, None] + 0.05 * np.outer(arm, steps) + 0.5 * rng.normal(size=(n, len(steps))).cumsum(axis=1)
    values += rng.normal(size=values.shape)
    absent = ((rng.random(values.shape) < 0.03).cumsum(axis=1) > 0) | (rng.random(values.shape) < 0.05)
    return pd.DataFrame(np.where(absent, np.nan, values), columns=VISITS).assign(id=range(n), arm=arm, base=base)


def analysis_seconds(trial: pd.DataFrame) -> tuple[float, pd.Series]:
    """Of the whole analysis, with its reading and its saturated row: the least of three."""
    times = []
    for _ in range(3):
        start = time.process_time()
        row = jointfx.analyze(SPEC, trial, jobs=1).estimates.iloc[-1]
        times.append(time.process_time() - start)
    return min(times), row


def main() -> None:
    warnings.simplefilter("ignore", jointfx.JointfxWarning)
    trial = synthetic_trial(1000)
    (ours, row), (tenfold, _) = analysis_seconds(trial), analysis_seconds(synthetic_trial(10_000))
    with tempfile.TemporaryDirectory() as folder:
        trial.to_csv(data := Path(folder, "trial.csv"), index=False)
        (script := Path(folder, "gls.R")).write_text(GLS)
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        printed = subprocess.run(["Rscript", script, data], stdout=subprocess.PIPE, check=True, env=one_thread).stdout
    theirs, *effect = map(float, printed.split())
    np.testing.assert_allclose([row.estimate, row.std_error], effect, rtol=1e-3)
    print(f"1,000 participants: gls {theirs:.1f} s, jointfx {ours:.2f} s, which is {theirs / ours:,.0f} times as fast.")
    print(f"10,000 participants: jointfx {tenfold:.2f} s, which is {tenfold / ours:.1f} times as long.")


if __name__ == "__main__":
    main()
