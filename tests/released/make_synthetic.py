"""Write the synthetic trial that the pinned specs read: `python tests/released/make_synthetic.py FOLDER`.

No row is a real participant. A release's folder keeps the files that its specs read, as its shards' checksums require.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

N = 120


def complete_trial(rng):
    treated = np.arange(N) % 2
    age = rng.integers(25, 75, N)
    factor = 0.7 * treated + rng.normal(size=N)
    latent = 0.7 * factor[:, None] + 0.7 * rng.normal(size=(N, 5)) + 0.01 * (age[:, None] - 50)
    site = np.where(np.arange(N) < 76, "north", "south")
    # The southern controls have no events, which makes that subgroup's risk ratio infinite.
    response = (latent[:, 0] > 0.4) & ((site == "north") | (treated == 1))
    return pd.DataFrame(
        {
            "id": np.arange(1, N + 1),
            "arm": np.where(treated, "drug", "placebo"),
            "site": site,
            "sex": rng.choice(["F", "M"], N),
            "age": age,
            "response": np.where(response, "Yes", "No"),
            "score": (50 + 10 * latent[:, 1]).round(1),
            "marker": np.exp(1 + 0.5 * latent[:, 2]).round(2),
            "walk": (300 + 40 * latent[:, 3]).round(),
            "grade": np.array(["poor", "fair", "good"])[np.searchsorted([-0.2, 0.7], latent[:, 4])],
        }
    )


def write_arms_and_times(complete, rng, folder):
    """Three arms in 24 clinics, and a second file with a time to an event."""
    arm = complete["arm"].where(complete["arm"] == "placebo", np.where(complete["id"] % 4, "low", "high"))
    assay = complete["marker"].astype(str).mask(complete["marker"] < 1.2, "ND").mask(complete["marker"] > 7, "ALQ")
    participants = complete[["id", "score", "marker", "walk"]].assign(
        arm=arm,
        clinic=arm + (complete.groupby(arm).cumcount() // 5).astype(str),
        smoker=rng.choice(["Y", ""], N),
        assay=assay,
    )
    participants.to_csv(folder / "synthetic_participants.csv", index=False, lineterminator="\n")

    death = 12 * np.exp((complete["score"] - 50) / 15 + 0.7 * rng.normal(size=N))
    end = rng.uniform(10, 30, N)
    times = complete[["id", "age"]].assign(months=np.minimum(death, end).round(1), died=np.where(death < end, "Y", ""))
    times.to_csv(folder / "synthetic_times.csv", index=False, lineterminator="\n")


def main(folder):
    rng = np.random.default_rng(1)
    complete = complete_trial(rng)
    trial = complete.copy()
    trial.loc[rng.choice(76, 10, replace=False), "response"] = None
    trial.loc[rng.choice(N, 6, replace=False), "walk"] = None
    trial.to_csv(folder / "synthetic.csv", index=False, lineterminator="\n")

    few = complete.iloc[:50]
    few.to_excel(folder / "synthetic.xlsx", sheet_name="synthetic", index=False)

    long = few.melt(["id", "arm", "age"], ["score", "marker", "walk"], "test", "value")
    long["value"] = [f"{value:g}".replace(".", ",") for value in long["value"]]
    long.loc[[52, 57], "value"] = "<0,5"
    long.loc[[3, 110], "value"] = ["-99", "non mesuré"]
    long.to_csv(folder / "synthetic_long.csv", sep=";", encoding="cp1252", index=False, lineterminator="\n")

    sets = [few[["id", "arm", "score", "marker", "walk"]].assign(set=number) for number in (1, 2)]
    for each in sets:
        each.loc[:4, "score"] = rng.normal(52, 10, 5).round(1)
    pd.concat(sets).to_csv(folder / "synthetic_stacked.csv", index=False, lineterminator="\n")

    write_arms_and_times(complete, rng, folder)

    no_age = complete[["arm", "age", "score", "marker", "walk"]].astype({"age": "Int64"})
    no_age.loc[rng.choice(N, 15, replace=False), "age"] = None
    no_age.to_csv(folder / "synthetic_covariate.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
