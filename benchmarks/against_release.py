"""Time `jointfx analyze`, with its default settings, beside another version of jointfx.

Usage: python benchmarks/against_release.py CHECKOUT [SPEC...] [--share S] [--jobs N] [--guarded]

CHECKOUT holds the other version's source. A SPEC is a file or a look-alike's name; the default is every look-alike.
With a share below 1, the other version does at least that share of the bootstrap draws, and their time is scaled up.
`--guarded` asks for `[saturated, guarded]`, which has no draws. The last column is what `jointfx check` forecast.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import look_alikes
import numpy as np

from jointfx.io.read import load_analysis, read_study
from jointfx.workflows.forecast import forecast

ROOT = Path(__file__).resolve().parents[1]
ONE_SPLIT = ("--set", "super_learner.repeats=1")
GUARDED = ("estimators=[saturated, guarded]", "bootstrap=0")


def seconds(source: Path, spec: Path, out: Path, *options: object) -> np.ndarray:
    """Of the processor, and on the clock."""
    command = [sys.executable, "-P", "-m", "jointfx", "analyze", spec, "--out", out, "--quiet", *options]
    paths = os.pathsep.join(filter(None, [str(source), os.environ.get("PYTHONPATH")]))
    before, start = sum(os.times()[2:4]), time.perf_counter()
    subprocess.run(
        list(map(str, command)), stdout=subprocess.DEVNULL, check=True, env=os.environ | {"PYTHONPATH": paths}
    )
    return np.array([sum(os.times()[2:4]) - before, time.perf_counter() - start])


def both(other: Path, spec: Path, share: float, out: Path, *options: object) -> tuple[np.ndarray, np.ndarray]:
    theirs, ours = (partial(seconds, source, spec, out, *options) for source in (other, ROOT))
    for run in (ours, theirs):  # so that neither is timed while it compiles
        run("--draws", 1, *ONE_SPLIT, "--no-report")
    our_seconds, results = ours(), json.loads((out / "results.json").read_text())
    if share == 1 or not any(row["interval"] == "percentile" for row in results["estimates"]):
        return theirs(), our_seconds
    draws = results["spec"]["bootstrap"]["draws"]
    fewer, without_draws = max(round(share * draws), 1), theirs("--draws", 2)
    while (extra := theirs("--draws", 2 + fewer) - without_draws)[0] < without_draws[0] and fewer < draws - 2:
        fewer = min(4 * fewer, draws - 2)  # a small difference of two runs is mostly noise
    return without_draws + extra * (draws - 2) / fewer, our_seconds


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("specs", nargs="*")
    parser.add_argument("--share", type=float, default=1.0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--guarded", action="store_true")
    options = parser.parse_args()
    overrides = GUARDED if options.guarded else ()
    shared = ["--jobs", options.jobs, *(word for each in overrides for word in ("--set", each))]
    heads = "Trial | Other, CPU s | This, CPU s | Ratio | Other, clock s | This, clock s | Ratio | Forecast, CPU s"
    print(f"| {heads} |\n{'|---' * 8}|")
    ratios = []
    for spec in look_alikes.specs(options.specs, folder):
        theirs, ours = both(options.checkout.resolve(), spec, options.share, folder / "results", *shared)
        ratios.append(theirs / ours)
        cells = (f"{one:.1f} | {other:.1f} | {one / other:.1f}" for one, other in zip(theirs, ours, strict=True))
        expected = forecast(*read_study(load_analysis(spec, overrides, None), None)).seconds
        print(f"| {spec.stem} | {' | '.join(cells)} | {expected:.1f} |", flush=True)
    print("| Geometric mean | | | {:.1f} | | | {:.1f} | |".format(*np.exp(np.log(ratios).mean(axis=0))))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
