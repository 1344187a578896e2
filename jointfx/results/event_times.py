"""The records of a time to an event as it was observed."""

from jointfx.results.base import Record


class Curve(Record):
    """Survival just after each time."""

    times: list[float]
    survival: list[float]


class ArmTimes(Record):
    """One arm's follow-up for one time to an event."""

    events: int
    censored: int
    median_time: float | None
    """Of the Kaplan-Meier curve; null if that stays above a half."""
    median_follow_up: float | None
    """By the reverse Kaplan-Meier estimate."""
    longest_follow_up: float
    kaplan_meier: Curve
    """Its steps, thinned to a few hundred, and its end."""
    at_risk: list[int]
    """At each of `risk_table_times`."""
    restricted_mean: float | None = None
    """Up to the horizon, unadjusted."""
    sems: dict[str, Curve] = {}
    """By row, such as `sem`: the fitted curve of the primary endpoint."""


class LogRankTest(Record):
    """Unadjusted and unstratified."""

    statistic: float
    p_value: float


class EventTimes(Record):
    name: str
    treated: ArmTimes
    control: ArmTimes
    risk_table_times: list[float]
    log_rank: LogRankTest | None
