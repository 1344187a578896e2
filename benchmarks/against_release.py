"""Time `jointfx analyze`, with its default settings, beside another version of jointfx.

Usage: python benchmarks/against_release.py CHECKOUT [SPEC...] [--share S]

CHECKOUT holds the other version's source. Without specs, five synthetic look-alikes of real trials are timed. With a
share below 1, the other version does only that share of the bootstrap draws, and their time is scaled up.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import look_alikes
import numpy as np

ROOT = Path(__file__).resolve().parents[1]
ONE_SPLIT = ("--set", "super_learner.repeats=1")


def seconds(source: Path, spec: Path, out: Path, *options: object) -> np.ndarray:
    """Of the processor, and on the clock."""
    command = [sys.executable, "-P", "-m", "jointfx", "analyze", spec, "--out", out, "--quiet", *options]
    paths = os.pathsep.join(filter(None, [str(source), os.environ.get("PYTHONPATH")]))
    before, start = sum(os.times()[2:4]), time.perf_counter()
    subprocess.run(
        list(map(str, command)), stdout=subprocess.DEVNULL, check=True, env=os.environ | {"PYTHONPATH": paths}
    )
    return np.array([sum(os.times()[2:4]) - before, time.perf_counter() - start])


def both(other: Path, spec: Path, share: float, out: Path) -> tuple[np.ndarray, np.ndarray]:
    for source in (ROOT, other):  # so that neither is timed while it compiles
        seconds(source, spec, out, "--draws", 1, *ONE_SPLIT, "--no-report")
    ours = seconds(ROOT, spec, out)
    if share == 1:
        return seconds(other, spec, out), ours
    draws = json.loads((out / "results.json").read_text())["spec"]["bootstrap"]["draws"]
    fewer = max(round(share * draws), 1)
    of_draws = seconds(other, spec, out, "--draws", 1 + fewer, *ONE_SPLIT) - seconds(
        other, spec, out, "--draws", 1, *ONE_SPLIT
    )
    return seconds(other, spec, out, "--draws", 1) + of_draws * (draws - 1) / fewer, ours


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("specs", nargs="*", type=Path)
    parser.add_argument("--share", type=float, default=1.0)
    options = parser.parse_args()
    print(
        "| Trial | Other, CPU s | This, CPU s | Ratio | Other, clock s | This, clock s | Ratio |\n" + "|---" * 7 + "|"
    )
    ratios = []
    for spec in options.specs or [look_alikes.write(name, folder) for name in look_alikes.SHAPES]:
        theirs, ours = both(options.checkout.resolve(), spec, options.share, folder / "results")
        ratios.append(theirs / ours)
        cells = (f"{one:.0f} | {other:.1f} | {one / other:.1f}" for one, other in zip(theirs, ours, strict=True))
        print(f"| {spec.stem} | {' | '.join(cells)} |", flush=True)
    print("| Geometric mean | | | {:.1f} | | | {:.1f} |".format(*np.exp(np.log(ratios).mean(axis=0))))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
