"""Write smoking_synthetic.csv: an invented trial of very low nicotine cigarettes. No row is a real person.

One factor, exposure to smoke, is lowered by treatment and drives the logarithms of all three biomarkers, so the
one-factor SEM holds. Abstinence (carbon monoxide of 6 ppm or less) is then a thresholded Gaussian, as it assumes.
"""

from pathlib import Path

import numpy as np
import pandas as pd

SEED = 1
RACES = {"Black": 99, "White": 298, "Other": 41}
EFFECT_ON_EXPOSURE = -0.85
# The geometric mean under control, the loading and the residual SD of the logarithm, and the decimals recorded.
BIOMARKERS = {"co_ppm": (21.0, 0.55, 0.40, 0), "tne": (52.0, 1.00, 0.60, 2), "cema": (620.0, 0.85, 0.50, 1)}


def make_trial(rng: np.random.Generator) -> pd.DataFrame:
    race = np.repeat(list(RACES), list(RACES.values()))
    n = len(race)
    treated = np.arange(n) % 2 == 0  # balanced within race; the rows are shuffled below
    dependence = rng.normal(size=n)
    exposure = EFFECT_ON_EXPOSURE * treated + 0.4 * dependence + np.sqrt(1 - 0.4**2) * rng.normal(size=n)
    trial = pd.DataFrame(
        {
            "arm": np.where(treated, "VLNC", "NNC"),
            "site": rng.choice(["A", "B", "C"], n),
            "race": race,
            "sex": rng.choice(["F", "M"], n),
            "age": rng.normal(47, 11, n).clip(21, 78).round(),
            "baseline_cpd": (15 * np.exp(0.4 * dependence)).round(),
        }
    )
    missed_visit = rng.random(n) < 1 / (1 + np.exp(2.4 - 0.5 * dependence))  # heavier smokers miss it more often
    for column, (mean, loading, residual_sd, decimals) in BIOMARKERS.items():
        values = mean * np.exp(loading * exposure + residual_sd * rng.normal(size=n))
        trial[column] = np.where(missed_visit | (rng.random(n) < 0.04), np.nan, values.round(decimals))
    trial = trial.iloc[rng.permutation(n)]
    trial.insert(0, "participant", [f"SYN-{number:03}" for number in range(1, n + 1)])
    return trial.convert_dtypes()


if __name__ == "__main__":
    path = Path(__file__).with_name("smoking_synthetic.csv")
    make_trial(np.random.default_rng(SEED)).to_csv(path, index=False, lineterminator="\n")
