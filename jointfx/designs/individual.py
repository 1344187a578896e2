"""Participants randomized one by one: freely, or within strata."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from jointfx.core.design import Design, Groups
from jointfx.core.errors import CodedWarning
from jointfx.core.estimands import Estimand
from jointfx.core.trial import Trial
from jointfx.core.wording import in_prose
from jointfx.diagnostics.sem_fit import likelihood_ratio_test
from jointfx.estimators.regression.fitting import Coefficient, Predictors
from jointfx.execution.work import Stream
from jointfx.inference.fitted import FittedTrial
from jointfx.inference.sandwich import RobustVariance
from jointfx.models.influence import Influence
from jointfx.models.sample import Resamples, Sample
from jointfx.models.trial_models import JointModels
from jointfx.models.univariate import Univariate
from jointfx.results.analysis import AnalysisResults, ArmClusters, Clustering, Estimate
from jointfx.results.diagnostics import FitTest

UNITS_PER_CELL = 10  # on average; with fewer, the rescaled bootstrap differs much from the ordinary one
NOTABLE_SHARE = 0.05  # of the variance


class Participants(Design):
    name = unit_name = "participants"
    has_independent_rows = True

    @classmethod
    def suits(cls, has_strata: bool, has_groups: bool) -> bool:
        return True

    def fixed_groups(self, arm: np.ndarray) -> Groups:
        """Those whose sizes the randomization fixed."""
        return Groups.of(arm)

    def draws(self, arm: np.ndarray, stream: Stream, folds: int) -> Resamples:
        """The ordinary bootstrap within arm. Positions are a random split, in which copies of a row may part."""
        cells = self.fixed_groups(arm)
        cell = cells.codes[cells.order]
        offsets = stream.uniforms(len(arm))
        offsets *= cells.sizes[cell]
        return Resamples.of(cells.order.take(cells.starts[cell] + offsets.astype(np.int64)), len(arm), folds)

    def splits(self, arm: np.ndarray, stream: Stream, folds: int) -> Resamples:
        """Everyone once, shuffled within their cell."""
        cells = self.fixed_groups(arm)
        shuffled = np.argsort(cells.codes[cells.order] + 0.5 * stream.uniforms(len(arm)), axis=1)
        return Resamples.of(cells.order.take(shuffled), len(arm), folds)

    def covariances(self, arm: np.ndarray, influences: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The sum over cells of k / (k - 1) * sum of w (psi - mean)(psi - mean)', for a cell of k units."""
        cells, weights = self.fixed_groups(arm), weights[:, None]
        means = cells.sums(influences * weights) / cells.sums(weights)
        centred = influences - means[..., cells.codes]
        corrections = cells.sizes / (cells.sizes - 1).clip(1)
        return (centred * weights * corrections[cells.codes]) @ centred.mT

    def variance(self, analysis: Univariate, estimand: Estimand) -> RobustVariance:
        return analysis.variance_if_independent(estimand)

    def model_variance(self, sample: Sample, influence: Influence) -> tuple[float, float | None]:
        return float(influence.model_variance[0]), None

    def coefficient_variance(self, coefficient: Coefficient, predictors: Predictors) -> RobustVariance:
        return RobustVariance("model", coefficient.variance, coefficient.degrees_of_freedom)

    def fit_test(self, joints: Sequence[JointModels], stacked: Sample) -> FitTest | None:
        return likelihood_ratio_test(joints, stacked)

    def record(self, trial: Trial, fitted: FittedTrial | None) -> Clustering | None:
        """A spec may name groups that all turn out to have one member."""
        if self.labels is None:
            return None
        groups = Groups.of(self.labels)
        control, treated = (_sizes(groups.sizes[trial.arm[groups.first_rows] == arm]) for arm in (0, 1))
        return Clustering(treated=treated, control=control, icc=None, design_effect=None)

    @classmethod
    def resampling_words(cls, results: AnalysisResults) -> str:
        return "participants were resampled within arm"


class Strata(Participants):
    name = "strata"

    @classmethod
    def suits(cls, has_strata: bool, has_groups: bool) -> bool:
        return has_strata

    def fixed_groups(self, arm: np.ndarray) -> Groups:
        """Someone alone in a cell shows no variance, so each arm's lone participants share one."""
        cells = self.cells(arm)
        return Groups.of(np.where(np.bincount(cells)[cells] > 1, cells, arm * (self.strata.max() + 1) - 0.5))

    def draws(self, arm: np.ndarray, stream: Stream, folds: int) -> Resamples:
        """Rao and Wu's (1988): k - 1 from a cell of k, each weighted k / (k - 1). k would lose 1/k of its variance."""
        cells = self.fixed_groups(arm)
        drawn = np.maximum(cells.sizes - 1, 1)
        cell = np.repeat(np.arange(len(cells)), drawn)
        offsets = stream.uniforms(len(cell)) * cells.sizes[cell]
        picks = cells.order.take(cells.starts[cell] + offsets.astype(np.int64))
        # Binary fractions add up exactly, so a draw in which an arm has no events has a risk of exactly zero.
        factors = np.round(cells.sizes / drawn * 2**20) / 2**20
        return Resamples.of(picks, len(arm), folds, factors[cell])

    def obstacles(self, arm: np.ndarray, arms: Mapping[str, np.ndarray]) -> Iterator[str]:
        if (alone := int((np.bincount(self.cells(arm)) == 1).sum())) > len(arm) / 2:
            yield (
                f"{alone} of {len(arm)} participants are alone in their arm and stratum, so the bootstrap would hardly "
                "vary. Use fewer `strata`."
            )

    def warnings(self, fitted: FittedTrial, rows: Sequence[Estimate]) -> Iterator[CodedWarning]:
        if not np.ptp(self.strata):
            return
        units, cells = len(self.units), len(np.unique(self.cells(fitted.observed.arm)))
        if fitted.draws and cells > units / UNITS_PER_CELL:
            yield CodedWarning(
                "small_strata",
                f"Arm and stratum split {units} {self.unit_name} into {cells} groups. The bootstrap corrects for that "
                f"by drawing up to {cells / units:.0%} fewer {self.unit_name}, with more weight each, which can make "
                "its intervals wide. Merging strata avoids it.",
            )
        if not self._is_adjusted_for(fitted.first.sample) and (share := self._explained_share(fitted)) > NOTABLE_SHARE:
            yield CodedWarning(
                "strata_not_adjusted",
                f"The strata explain about {share:.0%} of the saturated estimate's variance. The saturated interval "
                "takes no credit for that, and is wider than it need be. List the strata as `covariates` too.",
            )

    def _is_adjusted_for(self, sample: Sample) -> bool:
        """Whether the covariates give the stratum away: any function of it then leaves no residual."""
        return bool(np.abs(sample.residuals(np.sin(1.0 + self.strata**2))).max() < 1e-6)

    def _explained_share(self, fitted: FittedTrial) -> float:
        """Of the units' squared influences, beyond what chance gives."""
        models = fitted.first
        influences = self.units.sums(models.univariate.original_influences[models.estimands[0]].rows[0])
        cells = Groups.of(self.cells(models.trial.arm)[self.units.first_rows])
        total, between = influences @ influences, (cells.sums(influences) ** 2 / cells.sizes).sum()
        return between / total - (len(cells) - 2) / len(influences) if total > 0 else 0.0

    @classmethod
    def resampling_words(cls, results: AnalysisResults) -> str:
        strata = f" and stratum of {in_prose(results.spec['strata'])}" if results.spec["strata"] else ""
        rescaled = "" if results.provenance.jointfx == "0.1.0" else " (by Rao and Wu's rescaled bootstrap)"
        return f"{cls.unit_name} were resampled within arm{strata}{rescaled}"


def _sizes(sizes: np.ndarray) -> ArmClusters:
    smallest, median, largest = np.quantile(sizes, [0, 0.5, 1]) if len(sizes) else (0, 0, 0)
    return ArmClusters(count=len(sizes), smallest=smallest, median=median, largest=largest)
