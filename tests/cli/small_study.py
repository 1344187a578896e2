"""A synthetic trial with its specs, and ways to run jointfx on them."""

import io
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

import numpy as np
import pandas as pd
import yaml

from jointfx.cli import run

ANALYSIS = {
    "data": "trial.csv",
    "treatment": {"column": "arm"},
    "primary": {"column": "pain", "type": "continuous"},
    "secondary": [{"column": "sleep", "type": "continuous"}, {"column": "mood", "type": "continuous"}],
    "bootstrap": {"draws": 100},
    "stress": {"replicates": 12, "draws": 40, "points": 3},
}
SIMULATION = {
    "n": 60,
    "replicates": 12,
    "bootstrap": {"draws": 40},
    "scenarios": [
        {
            "name": name,
            "primary": {"type": "continuous", "effect": effect},
            "secondary": [{"type": "continuous", "effect": 0.35}, {"type": "continuous", "effect": 0.3}],
            "correlation": [[1, 0.35, 0.3], [0.35, 1, 0.42], [0.3, 0.42, 1]],
        }
        for name, effect in (("effect", 0.25), ("none", 0))
    ],
}
MANY_CHUNKS = ["--set", "subgroups=[site]", "--set", "missing.imputations=4"]


def small_trial(n=120):
    """One value of `sleep` is missing at each site."""
    random = np.random.default_rng(7)
    arm = np.arange(n) % 2
    factor = random.normal(size=n) + 0.7 * arm
    frame = pd.DataFrame({name: factor + random.normal(size=n) for name in ("pain", "sleep", "mood")}).round(5)
    frame.loc[[0, 2], "sleep"] = np.nan
    return frame.assign(arm=arm, site=np.where(np.arange(n) % 4 < 2, "north", "south"))


def write_study(folder):
    """trial.csv, its spec trial.yaml, and the simulation spec study.yaml."""
    folder.mkdir(parents=True, exist_ok=True)
    small_trial().to_csv(folder / "trial.csv", index=False)
    (folder / "trial.yaml").write_text(yaml.safe_dump(ANALYSIS | {"missing": {"imputations": 2}}))
    (folder / "study.yaml").write_text(yaml.safe_dump(SIMULATION))
    return folder


@dataclass
class Outcome:
    status: int
    out: str
    err: str


def jointfx(*arguments):
    """Run a command line in this process."""
    streams = [io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True) for _ in range(2)]
    with redirect_stdout(streams[0]), redirect_stderr(streams[1]):
        status = run([str(argument) for argument in arguments])
    return Outcome(status, *(stream.buffer.getvalue().decode() for stream in streams))


def succeed(*arguments):
    outcome = jointfx(*arguments)
    assert outcome.status == 0, outcome.err
    return outcome


def process(*arguments, start=("-m", "jointfx"), env=None, **options):
    """Run a command line as a process of its own."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.Popen([sys.executable, *start, *map(str, arguments)], env=os.environ | (env or {}), **options)


def contents(folder):
    """Every file's bytes, and None for each folder."""
    return {str(p.relative_to(folder)): p.read_bytes() if p.is_file() else None for p in folder.rglob("*")}
