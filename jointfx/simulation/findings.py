"""A stress test's findings in words."""

import math
from collections.abc import Sequence

from jointfx.core.wording import counted
from jointfx.estimators import ESTIMATORS, estimator_of
from jointfx.results.simulation import Landmark, Performance

COMPARED = ("sem", "super_learner", "saturated", "guarded")
"""The estimators that a stress test adds to the spec's, but for a SEM where that has none. They lead its answer."""
PLAIN_PREMISES = {"none": "If treatment did not move the primary endpoint", "observed": "If it moved it as observed"}
PREMISES = {
    "none": "If treatment moved the secondary endpoints as seen here but not the primary",
    "observed": "If it also moved the primary as observed",
    "sem_implied": "If it also moved the primary as the SEM implies",
    "surrogate_implied": "If it also moved the primary as the surrogate model implies",
    "wrong_way": "If it moved the primary so that the secondary endpoints point the wrong way",
}


def answer(summary: Sequence[Performance], landmarks: Sequence[Landmark], own_n: int, confidence: float) -> list[str]:
    """For each estimator's first estimand. With several sizes, only the false findings: the plan tells of power."""
    firsts = {row.estimator: row.estimand for row in reversed(summary)}
    sizes = sorted({row.n for row in summary})
    sentences = []
    for n in sizes:
        for landmark in landmarks if len(sizes) == 1 else landmarks[:1]:
            key = (landmark.scenario, n)
            rows = [row for row in summary if (row.scenario, row.n) == key and row.estimand == firsts[row.estimator]]
            sentence = _findings(rows, landmark, borrows=any(estimator_of(row).borrows for row in firsts))
            sentences.append(sentence if sizes == [own_n] else f"With n = {n:,}: {sentence}")
    return [
        *sentences,
        f"With no effect, a sound interval finds one in {100 * (1 - confidence):.3g}% of trials. Each share is of "
        f"{counted(summary[0].replicates, 'simulated trial')}; SE is its Monte Carlo standard error, in points.",
    ]


def _findings(rows: Sequence[Performance], landmark: Landmark, borrows: bool) -> str:
    premise = PREMISES[landmark.name] if borrows else PLAIN_PREMISES[landmark.name]
    if landmark.name == "none":
        return f"{premise}, {_shares(rows, 'rejection_rate', 'would still find an effect')}"
    premise += f" ({rows[0].estimand.replace('_', ' ')} {rows[0].truth:.3g})"
    if not landmark.value:
        return f"{premise}, that would be no effect, as above."
    return f"{premise}, {_shares(rows, 'power', 'would find that')}"


def _shares(rows: Sequence[Performance], rate: str, verb: str) -> str:
    found = {
        row.estimator: _with_error(getattr(row, rate), row.replicates) for row in rows if getattr(row, rate) is not None
    }
    order = [*COMPARED, *reversed(list(ESTIMATORS))]
    ordered = sorted(found, key=lambda row: order.index(estimator_of(row).name))
    leading = [row for row in ordered if estimator_of(row).name in COMPARED]
    if not leading:
        return "no trial would give an interval."
    first, *others = leading
    text = f"{_name(first)} {verb} in {found[first]} of trials"
    text += "".join(f", {_name(estimator)} in {found[estimator]}" for estimator in others) + "."
    if rest := [f"{_name(estimator)}, {found[estimator]}" for estimator in ordered[len(leading) :]]:
        text += f" For {'; for '.join(rest)}."
    if (lacking := min(row.without_interval for row in rows) / rows[0].replicates) >= 0.01:
        text += f" In {_with_error(lacking, rows[0].replicates)} of trials there would be no interval at all."
    return text


def _name(estimator: str) -> str:
    return f"{estimator_of(estimator).phrase} {estimator.removeprefix(estimator_of(estimator).name)}".rstrip()


def _with_error(share: float, trials: int) -> str:
    """Half a trial keeps the error of 0% or 100% from being zero."""
    percent = f"{share:.1%}" if 0 < share < 0.01 or 0.99 < share < 1 else f"{share:.0%}"
    inner = min(max(share, 0.5 / trials), 1 - 0.5 / trials)
    return f"{percent} (SE {100 * math.sqrt(inner * (1 - inner) / trials):.1f})"
