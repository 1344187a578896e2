"""Each estimand in a clinician's words. None says which direction is good, which jointfx does not know."""

import math
from collections.abc import Sequence

from jointfx.core import estimands
from jointfx.output import names
from jointfx.output.rows import effect_digits
from jointfx.output.text import Digits, count, finite, percent, time_text
from jointfx.results.analysis import AnalysisResults, Estimate, EventTimes

ByArm = tuple[str, str, str]  # what was measured, then its value in the treated and in the control arm
_ROUNDING_ERROR = 1e-6  # in standard errors


class Wording:
    """For the rows of one estimand in one two-arm analysis. This one suits any estimand."""

    unit = ""  # follows an amount, or the second of two
    brief = "{name} {amount}"

    def __init__(self, rows: Sequence[Estimate], results: AnalysisResults) -> None:
        self.rows, self.results, self.primary = rows, results, results.design.primary
        self.estimand, self.digits = estimands.ESTIMANDS[rows[0].estimand], effect_digits(rows)
        self.treated, self.control = names.arms(results)
        self.name = names.estimand_with_horizon(self.estimand.name, results.design)
        self.endpoint, horizon = names.column_name(self.primary), self.primary.horizon
        self.by_horizon = "" if horizon is None else f" by time {time_text(horizon, 15)}"

    def amount(self, value: float) -> str:
        return self.digits(value, self.estimand.no_effect)

    def sentence(self, value: float) -> str:
        return f"The {self.name} of the {self.treated} arm against the {self.control} arm was {self.amount(value)}."

    def meaning(self) -> str:
        return f"With no difference between the arms, the {self.name} would be {self.estimand.no_effect:g}."

    def size(self, row: Estimate) -> str:
        """How large the difference is, as a sentence."""
        if row.estimate is None:
            return f"The {self.name} is {_extreme(None)} in these data."
        if self._is_boundless(row.estimate):
            return f"The {self.name} is {_extreme(row.estimate)} in these data, which does not tell its true size."
        if abs(row.estimate - self.estimand.no_effect) <= _ROUNDING_ERROR * (row.std_error or 0):
            return f"The estimate is the same for both arms: the {self.name} was {self.estimand.no_effect:g}."
        return self.sentence(row.estimate)

    def span(self, row: Estimate, with_unit: bool = True) -> str | None:
        """Such as "7 to 30 fewer in every 100". Saved results hold an infinite limit as None."""
        low, high, unit = row.conf_low, row.conf_high, self.unit * with_unit
        if finite(low) and finite(high):
            return self.between(low, high) + unit
        if finite(low):
            return f"{self.amount(low)}{unit} upwards, with no upper limit"
        return f"{self.amount(high)}{unit} downwards, with no lower limit" if finite(high) else None

    def between(self, low: float, high: float) -> str:
        return f"{self.amount(low)} to {self.amount(high)}"

    def in_brief(self, row: Estimate) -> str:
        span = self.span(row, with_unit=False)
        if row.estimate is None or self._is_boundless(row.estimate):
            value = f"{self.name} {_extreme(row.estimate)}"
        else:
            value = self.brief.format(name=self.name, amount=self.amount(row.estimate), unit=self.unit)
        return f"{value} ({f'range {span}' if span else 'no range'})"

    def by_arm(self, row: Estimate) -> list[ByArm]:
        """What happened in each arm."""
        family, means = self.primary.family, (row.mean_treated, row.mean_control)
        what = family.mean_name
        if row.mean_score_treated is not None:
            means = (row.mean_score_treated, row.mean_score_control)
        elif family.is_ordinal:
            what += f" (counting {self.primary.levels[0]} as 0)"
        if not (finite(means[0]) and finite(means[1])):
            return []
        if family.has_risk:
            decimals = max(Digits.showing([100 * means[0], 100 * means[1]], 2).decimals, 1) if any(means) else 0
            first, second = (percent(mean, decimals) for mean in means)
        else:
            first, second = map(
                Digits(2) if family.is_ordinal else Digits.showing(means) if self.estimand.is_ratio else self.digits,
                means,
            )
        is_modelled = row is not self.rows[0] or self.results.analyses[0].imputations
        kind = "adjusted " if self.results.design.covariates else "estimated " if is_modelled else ""
        return [(kind + what + self.by_horizon, first, second)]

    def _is_boundless(self, value: float) -> bool:
        return math.isinf(value) or (self.estimand.is_ratio and value == 0)

    def _times(self) -> EventTimes | None:
        return next((times for times in self.results.analyses[0].event_times if times.name == self.primary.name), None)


def _extreme(value: float | None) -> str:
    return "undefined or infinite" if value is None else "infinite" if value else "zero"


def _size(value: float, digits: Digits) -> str:
    """Without its sign. A value that is not zero is never shown as zero."""
    shown = digits(abs(value), apart_from=0)
    return shown if float(shown) else f"{abs(value):.1g}"


class _Difference(Wording):
    """Told as a size and a direction."""

    brief = "{amount}{unit}"
    down, up = "lower", "higher"

    def magnitude(self, value: float) -> str:
        return _size(value, self.digits)

    def amount(self, value: float) -> str:
        return f"{self.magnitude(value)} {self.down if value < 0 else self.up}" if value else "0"

    def between(self, low: float, high: float) -> str:
        if low > 0 or high < 0:
            nearer, farther = sorted((low, high), key=abs)
            return f"{self.magnitude(nearer)} to {self.amount(farther)}"
        return super().between(low, high)

    def sentence(self, value: float) -> str:
        return f"On average, {self.endpoint} was {self.amount(value)} in the {self.treated} arm."

    def meaning(self) -> str:
        return ""


class _RiskDifference(_Difference):
    down, up = "fewer", "more"

    def __init__(self, rows: Sequence[Estimate], results: AnalysisResults) -> None:
        super().__init__(rows, results)
        values = (rows[0].estimate, rows[0].conf_low, rows[0].conf_high)
        largest = max((abs(value) for value in values if finite(value)), default=0) or 1
        # Rare events are counted among more people, so that whole numbers can tell them apart.
        self.among = next((among for among in (100, 1000, 10_000) if largest * among >= 5), 100_000)
        self.unit = f" in every {self.among:,}"

    def magnitude(self, value: float) -> str:
        return _size(self.among * value, Digits(0))

    def sentence(self, value: float) -> str:
        points = f"{float(self.magnitude(value)) * 100 / self.among:.10g}"
        return (
            f"The risk of {self.endpoint}{self.by_horizon} was {points} percentage point{'s' * (points != '1')} "
            f"{'lower' if value < 0 else 'higher'} in the {self.treated} arm: {self.amount(value)}{self.unit}."
        )


class _Ratio(Wording):
    unit = " times"
    subject, pronoun = "{mean} of {endpoint}{by_horizon} was", "that"

    def amount(self, value: float) -> str:
        shown = self.digits(value, apart_from=1)
        return shown if float(shown) else f"{value:.1g}"

    def sentence(self, value: float) -> str:
        """The percentage is of the ratio as shown, so that the two agree."""
        shown = self.amount(value)
        change = Digits(max(len(shown.partition(".")[2]) - 2, 0))(100 * abs(float(shown) - 1))
        also = f": {change}% {'lower' if value < 1 else 'higher'}" if 0.01 <= value < 2 and float(change) else ""
        subject = self.subject.format(
            mean=self.primary.family.mean_name, endpoint=self.endpoint, by_horizon=self.by_horizon
        )
        against = f"{self.pronoun} in the {self.control} arm"
        return f"In the {self.treated} arm, the {subject} {shown} times {against}{also}."

    def meaning(self) -> str:
        return ""


class _OddsRatio(_Ratio):
    subject, pronoun = "odds of {endpoint} were", "those"

    def meaning(self) -> str:
        return "Odds are not risks: unless the event is rare, they differ by more than the risks do."


class _HazardRatio(_Ratio):
    subject = "hazard of {endpoint} was"

    def meaning(self) -> str:
        return "The hazard is the rate of the event among those who have not yet had it, averaged over the follow-up."

    def by_arm(self, row: Estimate) -> list[ByArm]:
        if not (times := self._times()):
            return []
        first, second = (
            f"{count(arm.events)} of {count(arm.events + arm.censored)}" for arm in (times.treated, times.control)
        )
        facts = [("number with the event", first, second)]
        medians = (times.treated.median_time, times.control.median_time)
        if medians != (None, None):
            first, second = ("not reached" if median is None else time_text(median) for median in medians)
            facts.append(("median time to the event", first, second))
        return facts


class _CommonOddsRatio(_Ratio):
    subject, pronoun = "odds of a higher level of {endpoint} were", "those"

    def meaning(self) -> str:
        lowest, *_, highest = self.primary.levels
        return (
            f"The scale runs from {lowest} up to {highest}, and the ratio is taken to be the same wherever it is cut."
        )


class _RestrictedMeanDifference(_Difference):
    down, up = "shorter", "longer"

    def sentence(self, value: float) -> str:
        return f"On average, the time without {self.endpoint} was {self.amount(value)} in the {self.treated} arm."

    def meaning(self) -> str:
        return f"Only the time up to {time_text(self.primary.horizon or 0, 15)} counts, in the data's own unit."

    def by_arm(self, row: Estimate) -> list[ByArm]:
        if not (times := self._times()):
            return []
        means = (times.treated.restricted_mean, times.control.restricted_mean)
        kind = "unadjusted " if self.results.design.covariates or row is not self.rows[0] else ""
        first, second = map(self.digits, means)
        return [] if None in means else [(f"{kind}mean time without the event", first, second)]


class _Concordance(Wording):
    unit = " of every 100 pairs"
    brief = "higher in {amount}{unit}"

    def amount(self, value: float) -> str:
        return Digits(0)(100 * value, apart_from=50)

    def sentence(self, value: float) -> str:
        return (
            f"Pair participants at random, one from each arm: {self.endpoint} is higher in the {self.treated} arm in "
            f"{self.amount(value)}{self.unit}, counting a tie as half."
        )

    def meaning(self) -> str:
        lowest, *_, highest = self.primary.levels
        return f"With no difference it would be 50. The scale runs from {lowest} up to {highest}."


class _ProbitCoefficient(Wording):
    def meaning(self) -> str:
        more = "higher scores" if self.primary.family.is_ordinal else "more events"
        return f"Above 0 means {more} than in the {self.control} arm, and below 0 the opposite."


_WORDINGS: dict[str, type[Wording]] = {
    "mean_difference": _Difference,
    "risk_difference": _RiskDifference,
    "odds_ratio": _OddsRatio,
    "hazard_ratio": _HazardRatio,
    "rmst_difference": _RestrictedMeanDifference,
    "concordance": _Concordance,
    "probit_coefficient": _ProbitCoefficient,
    "common_odds_ratio": _CommonOddsRatio,
}


def wording(rows: Sequence[Estimate], results: AnalysisResults) -> Wording:
    """`rows` are in order. An estimand without words of its own is told as a ratio, or by its name."""
    estimand = estimands.ESTIMANDS[rows[0].estimand]
    return _WORDINGS.get(estimand.marginal or estimand.name, _Ratio if estimand.is_ratio else Wording)(rows, results)
