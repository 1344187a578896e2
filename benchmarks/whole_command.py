"""Time the command as a user runs it: start-up, the paper's application, and growth with cores, rows and draws."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from workloads import synthetic_trial

CONFIGS = Path(__file__).parents[1] / "configs"
SPEC = """\
data: {name}.csv
treatment: {{column: arm}}
primary: {{column: y1, type: {first}}}
secondary: [{{column: y2, type: {second}}}, {{column: y3, type: {third}}}]
"""


def measure(*arguments: object, rounds: int = 3, cache: Path | None = None) -> tuple[float, float]:
    """The median seconds on the clock, and the most megabytes in memory."""
    environment = os.environ | ({"JOINTFX_CACHE_DIR": str(cache)} if cache else {})
    command, seconds, memory = [sys.executable, "-m", "jointfx", *map(str, arguments)], [], []
    for _ in range(rounds):
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds.append(time.perf_counter() - start)
        memory.append(usage.ru_maxrss / (1024 if sys.platform == "linux" else 1024**2))
        if status:
            raise SystemExit(f"failed: {' '.join(command)}")
    return statistics.median(seconds), max(memory)


def write_spec(folder: Path, binary: int, n: int) -> Path:
    name, trial = f"{binary}-{n}", synthetic_trial(binary, n)
    table = np.column_stack([trial.arm, trial.outcomes])
    np.savetxt(folder / f"{name}.csv", table, "%.6f", ",", header="arm,y1,y2,y3", comments="")
    first, second, third = (endpoint.type for endpoint in trial.endpoints)
    spec = folder / f"{name}.yaml"
    spec.write_text(SPEC.format(name=name, first=first, second=second, third=third))
    return spec


def show(what: str, measured: tuple[float, float], note: str = "") -> float:
    print(f"| {what} | {measured[0]:.2f} | {measured[1]:.0f} | {note} |", flush=True)
    return measured[0]


def main(folder: Path) -> None:
    def analyze(spec: Path, *options: object, rounds: int = 3, cache: Path | None = None) -> tuple[float, float]:
        return measure("analyze", spec, "--out", folder / "results", *options, rounds=rounds, cache=cache)

    print("| Command | Seconds | MB | |\n|---|---|---|---|")
    # A child's peak memory starts at its parent's, which is more than this command needs.
    print(f"| `--help` | {measure('--help', rounds=9)[0]:.2f} | | |")
    for binary in (0, 1, 3):
        spec, cache = write_spec(folder, binary, 250), folder / f"cache{binary}"
        first, later = analyze(spec, "--draws", 0, rounds=1, cache=cache), analyze(spec, "--draws", 0, cache=cache)
        show(f"no bootstrap, {binary} of 3 endpoints binary", later, f"the first run {first[0] - later[0]:.0f} s more")

    application = CONFIGS / "smoking.yaml"
    analyze(application, "--draws", 10, rounds=1)
    fixed = show("the paper's application with 50 draws", analyze(application, "--draws", 10))
    one = show("the paper's application, 1 core", analyze(application, "--jobs", 1, rounds=1))
    two = analyze(application, "--jobs", 2)
    gain = f"{one / two[0]:.2f} times as fast; {(one - fixed) / (two[0] - fixed):.2f} without the start-up"
    show("the paper's application, 2 cores", two, gain)

    for binary, n, draws in ((0, 2500, 10_000), (1, 1000, 5000), (3, 1000, 5000)):
        small, large = write_spec(folder, binary, n), write_spec(folder, binary, 10 * n)
        base = show(f"{binary} binary, n = {n:,}, {draws:,} draws", analyze(small, "--draws", draws, rounds=1))
        for what, spec, count in (("rows", large, draws), ("draws", small, 10 * draws)):
            measured = analyze(spec, "--draws", count, rounds=1)
            show(f"the same with ten times the {what}", measured, f"{measured[0] / base:.1f} times as long")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
