"""Run the simulations in configs/paper/, and make the plots and tables of docs/paper.md.

python scripts/paper.py                  # all of them
python scripts/paper.py b1 c --jobs 2    # some; an interrupted run resumes
python scripts/paper.py --no-run         # only the plots and tables, from the results of an earlier run
"""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
PLOTTED = ("a", "b1", "b2", "c")
STUDIES = ("landmarks", *PLOTTED, "small_trial")
ESTIMATORS = ["saturated", "sem", "bic", "super_learner", "fic"]
MEASURES = ["bias", "rmse", "coverage", "coverage_wald", "rejection_rate", "rejection_rate_wald", "mean_weight_sem"]
COUNTS = ["failed", "infinite", "without_interval"]


def simulate(study: str, folder: Path, jobs: int | None) -> None:
    command = [sys.executable, "-m", "jointfx", "simulate", f"configs/paper/{study}.yaml", "--out", str(folder)]
    subprocess.run(
        [*command, *(["--jobs", str(jobs)] if jobs else [])], cwd=ROOT, check=True, stdout=subprocess.DEVNULL
    )


def table(summary: pd.DataFrame) -> str:
    """In Markdown, with every estimator's figure in each cell."""
    columns = ["scenario", *MEASURES, *COUNTS]
    lines = [columns, ["---"] * len(columns)]
    for scenario, rows in summary.groupby("scenario", sort=False):
        rows = rows.set_index("estimator").filter(ESTIMATORS, axis=0)
        figures = [" / ".join(f"{value:.3f}" for value in rows[measure]) for measure in MEASURES]
        lines.append([str(scenario), *figures, *(str(rows[count].max()) for count in COUNTS)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(STUDIES)}")
    parser.add_argument("--out", type=Path, default=ROOT / "results" / "paper")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--no-run", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"unknown study {min(unknown)}; choose from {', '.join(STUDIES)}")
    images = ROOT / "docs" / "images"
    images.mkdir(exist_ok=True)
    for study in options.studies or STUDIES:
        folder = options.out.resolve() / study
        if not options.no_run:
            simulate(study, folder, options.jobs)
        if study in PLOTTED:
            shutil.copyfile(folder / "performance.svg", images / f"paper-{study}.svg")
        print(f"\n{study}: {' / '.join(ESTIMATORS)}\n\n{table(pd.read_csv(folder / 'summary.csv'))}", flush=True)


if __name__ == "__main__":
    main()
