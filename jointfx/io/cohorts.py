"""The whole trial and each subgroup, with an account of who is missing from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jointfx.core.errors import CodedWarning
from jointfx.core.trial import Trial, Variable
from jointfx.io.arms import count_by_arm
from jointfx.io.estimability import why_not_fitted
from jointfx.io.study import Cohort
from jointfx.results.analysis import Count, Design


@dataclass(frozen=True, eq=False)
class Population:
    """Everyone in the two arms whom `where` keeps."""

    design: Design
    trial: Trial
    provided: tuple[Trial, ...]
    complete_case: bool

    def cohorts(self, left_out: Sequence[Count], subgroups: Sequence[tuple[Variable, np.ndarray]]) -> Iterator[Cohort]:
        yield self._cohort("all", np.ones(self.trial.n, bool), left_out)
        for variable, codes in subgroups:
            unplaced = self._count(f"{variable.name} not recorded", np.isnan(codes))
            for code, level in enumerate(variable.levels):
                yield self._cohort(f"{variable.name}={level}", codes == code, unplaced)

    def _count(self, reason: str, who: np.ndarray) -> list[Count]:
        return [count_by_arm(reason, self.trial.arm[who])] if who.any() else []

    def _cohort(self, name: str, members: np.ndarray, left_out: Sequence[Count]) -> Cohort:
        whole = self.trial
        holes = np.isnan(np.hstack([whole.outcomes, whole.covariate_values])).T
        missing = [
            count_by_arm(variable.name, whole.arm[members & hole])
            for variable, hole in zip((*whole.endpoints, *whole.covariates), holes, strict=True)
        ]
        if self.complete_case:
            left_out = [*left_out, *self._count("incomplete data", members & ~whole.complete_rows)]
            members = members & whole.complete_rows
        trial, *provided = (_part(one, members) for one in (whole, *self.provided))
        obstacles = (why_not_fitted(one, self.design) for one in provided or [trial])
        return Cohort(
            name, trial, tuple(provided), tuple(left_out), tuple(missing), next(filter(None, obstacles), None)
        )


def _part(trial: Trial, members: np.ndarray) -> Trial:
    part = trial if members.all() else trial.rows(members)
    return replace(part, strata=np.unique(part.strata, return_inverse=True)[1])


def strata_warnings(cohorts: Sequence[Cohort]) -> Iterator[CodedWarning]:
    """Resampling within a group of k keeps (k - 1) / k of its variance: each group costs one participant's worth."""
    for cohort in cohorts:
        trial = cohort.trial
        groups = len(np.unique(trial.cells))
        if not cohort.not_fitted and trial.strata.any() and groups > trial.n / 10:
            yield CodedWarning(
                "small_strata",
                f"In {cohort.subgroup}, arm and stratum split {trial.n} participants into {groups} groups. Resampling "
                f"within them loses about {groups / trial.n:.0%} of the variance, which makes bootstrap intervals too "
                "narrow. Merge strata, or leave `strata` out.",
            )
