"""Time a bootstrap draw beside the peers' own bootstrap refits, on one core. Needs R with lavaan and OpenMx."""

import os
import statistics
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from workloads import fit, seconds_per_draw, synthetic_trial

from jointfx.core.trial import Trial
from jointfx.models.loadings import paper_parameters

FITS_PER_DRAW = 11  # the draw and its ten folds
ROUNDS = 3
WORKLOADS = {  # the trial, our draws, the peer's refits
    "3 continuous, n = 250": (synthetic_trial(0, 250), 20_000, 500),
    "binary primary and 2 continuous, n = 99": (synthetic_trial(1, 99, risk=0.15), 8_000, 200),
    "2 binary and 1 continuous, n = 250": (synthetic_trial(2, 250), 500, 100),
}


def peer_seconds(trial: Trial, refits: int) -> dict[str, float]:
    """Per draw. Stops if a peer's estimate shows that it did not fit the same model."""
    joint = fit(trial, 0).first.joint[0]
    gamma, endpoints = paper_parameters(joint.sem, joint.sem_fit.parameters)
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder) / "trial.csv"
        np.savetxt(data, np.column_stack([trial.arm, trial.outcomes]), "%.10g", ",", header="arm,y1,y2,y3", comments="")
        command = ["Rscript", str(Path(__file__).with_name("peers.R")), str(data), str(refits)]
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, env=one_thread).stdout
    seconds = {}
    for peer, refit, estimate in map(str.split, printed.splitlines()):
        np.testing.assert_allclose(float(estimate), gamma * endpoints[0].loading, atol=1e-3, err_msg=peer)
        seconds[peer] = FITS_PER_DRAW * float(refit)
    return seconds


def main() -> None:
    print("| Work | Peer | Peer, ms a draw | jointfx, ms a draw | Times faster |\n|---|---|---|---|---|")
    for name, (trial, draws, refits) in WORKLOADS.items():
        timings = defaultdict(list)
        for _ in range(ROUNDS):
            for who, seconds in {"jointfx": seconds_per_draw(trial, draws), **peer_seconds(trial, refits)}.items():
                timings[who].append(1000 * seconds)
        ours = statistics.median(timings.pop("jointfx"))
        for peer, each in timings.items():
            theirs = statistics.median(each)
            print(f"| {name} | {peer} | {theirs:.3g} | {ours:.3g} | {theirs / ours:,.0f} |", flush=True)


if __name__ == "__main__":
    main()
