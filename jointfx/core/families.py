"""Endpoint families: all that differs between the types of endpoint. Other code asks the family, never its name."""

from dataclasses import dataclass
from typing import Literal

from jointfx.core.registry import Registry

Link = Literal["identity", "probit", "logit"]


@dataclass(frozen=True)
class Family:
    name: str
    is_latent: bool  # a normal variable cut at thresholds, and not observed itself
    has_event: bool  # two levels, of which the second is the event
    link: Link  # of the saturated estimate's regression on covariates
    loss: Literal["squared error", "log loss", "squared error of pseudo-values"]  # that the Super Learner minimizes
    simulation_keys: tuple[str, ...]  # of a scenario's endpoint; a latent one needs the first
    mean_name: str  # what an arm's mean is called
    description: str  # in a report; a format of the column's name, and its lowest and highest level
    is_censored: bool = False  # a time to an event; its latent variable is the higher, the earlier the event

    @property
    def is_ordinal(self) -> bool:
        return self.is_latent and not (self.has_event or self.is_censored)

    @property
    def has_risk(self) -> bool:
        """An arm's mean is the chance of an event."""
        return self.has_event or self.is_censored

    @property
    def effect_scale(self) -> Literal["mean_difference", "probit_coefficient"]:
        """The estimand that is the endpoint's coefficient on arm in the joint models."""
        return "probit_coefficient" if self.is_latent else "mean_difference"


CONTINUOUS = Family(
    name="continuous",
    is_latent=False,
    has_event=False,
    link="identity",
    loss="squared error",
    simulation_keys=("mean_control", "sd", "skewness", "t_df"),
    mean_name="mean",
    description="continuous",
)
BINARY = Family(
    name="binary",
    is_latent=True,
    has_event=True,
    link="logit",
    loss="squared error",
    simulation_keys=("risk_control", "risk_treated"),
    mean_name="risk",
    description="event: {name} is {highest}",
)
ORDINAL = Family(
    name="ordinal",
    is_latent=True,
    has_event=False,
    link="probit",
    loss="log loss",
    simulation_keys=("probabilities",),
    mean_name="mean level",
    description="ordinal, from {lowest} to {highest}",
)
TIME_TO_EVENT = Family(
    name="time_to_event",
    is_latent=True,
    has_event=False,
    link="probit",
    loss="squared error of pseudo-values",
    simulation_keys=("median_control", "hazard_ratio", "shape", "shape_treated", "horizon"),
    mean_name="risk",
    description="time to event",
    is_censored=True,
)

FAMILIES = Registry(CONTINUOUS, BINARY, ORDINAL, TIME_TO_EVENT)
