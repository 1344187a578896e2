"""A small synthetic trial, its spec, and the arrays that every way of saving it must give."""

import numpy as np
import pandas as pd
import pytest

from jointfx.core.errors import InputError
from jointfx.io.read import read_study
from jointfx.spec.analysis import AnalysisSpec
from jointfx.spec.load import load_spec

GRADES = ["None", "Mild", "Severe"]
TNE = {"column": "tne", "type": "continuous"}
GRADE = {"column": "grade", "type": "ordinal", "levels": GRADES}
SPEC = {
    "treatment": {"column": "arm", "treated": "Drug", "control": "Placebo"},
    "primary": {"column": "quit", "type": "binary", "event": "Yes"},
    "secondary": [TNE, GRADE],
    "covariates": ["age", "site"],
}


def clean(n=40, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "id": [f"P{number}" for number in range(1, n + 1)],
            "arm": np.resize(["Drug", "Placebo"], n),
            "quit": rng.choice(["No", "Yes"], n),
            "tne": rng.normal(0, 900, n).round(2),
            "grade": rng.choice(GRADES, n),
            "age": rng.integers(20, 70, n),
            "site": rng.choice(["Genève", "Köln", "Oslo"], n),
        }
    )
    frame.loc[[3, 8], "tne"] = np.nan
    return frame


def changed(column, row, value, frame=None):
    """The clean trial with some cells replaced. Row r is in line r + 2 of a CSV file."""
    frame = (clean() if frame is None else frame).astype({column: object})
    frame.loc[row, column] = value
    return frame


def csv(frame=None, **options):
    return (clean() if frame is None else frame).to_csv(**{"index": False, "lineterminator": "\n", **options})


def assert_holds(trial, frame=None):
    """The expected arrays come from the frame by plain pandas, not through the reader."""
    frame = clean() if frame is None else frame
    grades = frame["grade"].map(GRADES.index)
    sites = frame["site"].map(sorted(set(frame["site"])).index)
    np.testing.assert_array_equal(trial.arm, frame["arm"] == "Drug")
    np.testing.assert_array_equal(trial.outcomes, np.column_stack([frame["quit"] == "Yes", frame["tne"], grades]))
    np.testing.assert_array_equal(trial.covariate_values, np.column_stack([frame["age"], sites]))


class Reader:
    """Reads bytes, text or a frame (saved as CSV) with the clean trial's spec, some of its keys replaced."""

    def __init__(self, folder):
        self.path = folder / "trial.csv"

    def resolved(self, content, **keys):
        if content is not None:
            content = csv(content) if isinstance(content, pd.DataFrame) else content
            self.path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_study(load_spec(SPEC | keys, AnalysisSpec), self.path)

    def study(self, content, **keys):
        return self.resolved(content, **keys)[0]

    def trial(self, content, **keys):
        return self.study(content, **keys).cohorts[0].trial

    def warnings(self, content, **keys):
        return {notice.code: notice.message for notice in self.study(content, **keys).warnings}

    def refuses(self, content, *phrases, **keys):
        with pytest.raises(InputError) as caught:
            self.study(content, **keys)
        for phrase in phrases:
            assert phrase in str(caught.value)
