"""Write adam_synthetic/: an invented dose-finding trial in arthritis, as CDISC ADaM files. No row is a real person.

One factor, disease activity, is lowered by treatment and drives pain, CRP and ESR, so the one-factor SEM holds.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

SEED = 1
N = 150
EFFECTS = {"Placebo": 0.0, "Low dose": -0.45, "High dose": -0.6}  # on disease activity at week 12
WEEKS = {"Baseline": 0, "Week 4": 4, "Week 12": 12}


def make_study(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    adsl = pd.DataFrame(
        {
            "STUDYID": "SYNTHETIC",
            "USUBJID": [f"SYN-{number:03d}" for number in range(1, N + 1)],
            "SITEID": rng.choice(["01", "02", "03"], N),
            "TRT01P": rng.permutation(np.resize(list(EFFECTS), N)),
            "ITTFL": np.where(np.arange(N) % 50 == 7, "N", "Y"),
            "AGE": rng.integers(35, 76, N),
            "SEX": rng.choice(["F", "M"], N, p=[0.7, 0.3]),
            "SMOKFL": rng.choice(["Y", ""], N, p=[0.25, 0.75]),
        }
    )
    severity, leaves_early, records = rng.normal(size=N), rng.random(N) < 0.06, {"adqs": [], "adlb": []}
    for visit, week in WEEKS.items():
        activity = 0.7 * severity + 0.7 * rng.normal(size=N) + adsl["TRT01P"].map(EFFECTS) * week / 12
        values = {
            ("adqs", "PAIN", "Pain (0-100)"): np.clip(55 + 12 * activity + rng.normal(0, 10, N), 0, 100).round(),
            ("adlb", "CRP", "C-reactive protein (mg/L)"): np.exp(2.3 + 0.6 * activity + rng.normal(0, 0.3, N)).round(1),
            ("adlb", "ESR", "Sedimentation rate (mm/h)"): np.exp(3.3 + 0.3 * activity + rng.normal(0, 0.2, N)).round(),
        }
        for (file, code, name), value in values.items():
            keys = {"PARAMCD": code, "PARAM": name, "AVISIT": visit, "AVISITN": week}
            rows = adsl[["STUDYID", "USUBJID"]].assign(**keys, AVAL=value, DTYPE="")
            records[file].append(rows[~leaves_early] if week == 12 else rows)
    study = {file: pd.concat(parts) for file, parts in records.items()}
    carried = study["adqs"].query("AVISITN == 4")[leaves_early].assign(AVISIT="Week 12", AVISITN=12, DTYPE="LOCF")
    study["adqs"] = pd.concat([study["adqs"], carried])
    for file, rows in study.items():
        rows = rows.sort_values(["USUBJID", "PARAMCD", "AVISITN"], ignore_index=True)
        baseline = rows.groupby(["USUBJID", "PARAMCD"])["AVAL"].transform("first")
        study[file] = rows.assign(BASE=baseline, CHG=(rows["AVAL"] - baseline).round(1))
    return {"adsl": adsl, **study}


if __name__ == "__main__":
    folder = Path(__file__).with_name("adam_synthetic")
    folder.mkdir(exist_ok=True)
    for name, table in make_study(np.random.default_rng(SEED)).items():
        path = folder / f"{name}.xpt"
        pyreadstat.write_xport(table, path, "SYNTHETIC: no real person", table_name=name.upper(), file_format_version=5)
        path.write_bytes(re.sub(rb"\d\d[A-Z]{3}\d\d(:\d\d){3}", b"01JAN25:00:00:00", path.read_bytes()))  # same bytes
