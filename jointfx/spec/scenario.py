"""One scenario of a simulation spec: the endpoints' distributions, and a parameter to sweep."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from jointfx.core.families import FAMILIES
from jointfx.core.sections import MAX_ENDPOINTS, MAX_ORDINAL_LEVELS, Label, Many, Section, one_of
from jointfx.core.wording import listed, quoted, suggestion, with_article
from jointfx.spec.columns import Range
from jointfx.spec.formula import Amount, Sweep, evaluate, names_in

Parameters = Mapping[str, float]

SMALLEST_EIGENVALUE = 1e-8
EXCLUSIVE_KEYS = (
    ("effect", "risk_treated"),
    ("effect", "hazard_ratio"),
    ("effect", "rate_ratio"),
    ("skewness", "t_df"),
    ("score", "effect"),
    ("score", "risk_treated"),
    ("event", "risk_control"),
)
OPEN_RANGES = {
    "risk_control": (0, 1),
    "risk_treated": (0, 1),
    "probabilities": (0, 1),
    "share": (-1e-12, 1),
    "sd": (1e-12, 1e12),
    "odds_ratio": (1e-3, 1e3),
    "skewness": (-20, 20),
    **dict.fromkeys(("median_control", "horizon", "follow_up", "dropout_median"), (1e-9, 1e12)),
    **dict.fromkeys(("shape", "shape_treated"), (0.1, 20)),
    **dict.fromkeys(("hazard_ratio", "rate_ratio"), (1e-3, 1e3)),
    **dict.fromkeys(("rate_control", "exposure"), (1e-9, 1e9)),
    "dispersion": (-1e-12, 100),
    "accrual": (-1e-12, 1e12),
    "cluster_size": (1 - 1e-12, 1e5),
    "cluster_size_cv": (-1e-12, 3),
    "icc": (-1e-12, 0.95),
    "t_df": (2.5, 1e6),
    "loadings": (-1 - 1e-12, 1 + 1e-12),
    "correlation": (-1 - 1e-12, 1 + 1e-12),
}


class SimulatedEndpoint(Section):
    name: Label | None = None
    """Default: primary, secondary_1, secondary_2 and so on."""
    type: Annotated[str, one_of(FAMILIES)]
    """What kind of outcome it is."""
    effect: Amount | None = None
    """The mean difference; for other types, the probit coefficient. For a time, positive means earlier.

    For a count, the log rate ratio over its coefficient of variation, which comes near that.
    """
    mean_control: Amount | None = None
    """Default: 0."""
    sd: Amount | None = None
    """Within arm. Default: 1."""
    skewness: Amount | None = None
    """Makes the errors lognormal, mirrored if negative."""
    t_df: Amount | None = None
    """Makes the errors Student's t with these degrees of freedom, above 2.5."""
    risk_control: Amount | None = None
    """Of a binary endpoint."""
    risk_treated: Amount | None = None
    """In place of `effect`."""
    probabilities: tuple[Amount, ...] | None = None
    """Of each level in the control arm, lowest first. They must add up to 1 within 0.01."""
    median_control: Amount | None = None
    """Of a time to an event."""
    hazard_ratio: Amount | None = None
    """In place of `effect`."""
    shape: Amount | None = None
    """Of the Weibull distribution of times. Default: 1, a constant hazard."""
    shape_treated: Amount | None = None
    """Default: `shape`. Any other makes the hazards cross."""
    horizon: Amount | None = None
    """For the risks and the restricted mean."""
    score: Label | None = None
    """Of a responder endpoint: the continuous endpoint that it is cut from."""
    event: Range | None = None
    """With `score`: one bound on it, such as {at_most: -5}. With `risk_control` instead, the highest scores respond."""
    rate_control: Amount | None = None
    """Of a count: its mean in one unit of exposure."""
    rate_ratio: Amount | None = None
    """In place of `effect`."""
    dispersion: Amount | None = None
    """A count with mean m has the variance m + dispersion * m^2. Default: 0, the Poisson distribution."""
    exposure: Amount | None = None
    """The time in which a count is taken, which `dropout_median` cuts short. Default: none is recorded."""

    @property
    def has_joint_model(self) -> bool:
        """Whether a SEM can hold it."""
        return self.exposure is None

    @property
    def states_effect(self) -> bool:
        stated = (self.effect, self.risk_treated, self.hazard_ratio, self.rate_ratio, self.score)
        return any(key is not None for key in stated)

    @model_validator(mode="after")
    def _keys_fit_the_type(self) -> Self:
        given = {key for key, value in self if value is not None}
        own = FAMILIES[self.type].simulation_keys
        if foreign := sorted(given - {"name", "type", "effect", *own}):
            raise ValueError(
                f"{with_article(self.type)} endpoint has no {listed(foreign)}. It takes {listed(('effect', *own))}."
            )
        if self.event and not (self.score and len(self.event.model_dump(exclude_none=True)) == 1):
            raise ValueError("`event` is one bound on a score, as in `score: change, event: {at_most: -5}`.")
        if lacking := [key for key in FAMILIES[self.type].required_keys if key not in given and not self.event]:
            raise ValueError(f"{with_article(self.type)} endpoint needs `{lacking[0]}`. Add it.")
        for first, second in EXCLUSIVE_KEYS:
            if {first, second} <= given:
                raise ValueError(f"`{first}` and `{second}` exclude each other. Keep one.")
        if self.probabilities is not None and not 2 <= len(self.probabilities) <= MAX_ORDINAL_LEVELS:
            raise ValueError(f"give the `probabilities` of 2 to {MAX_ORDINAL_LEVELS} levels.")
        return self


class Missingness(Section):
    """A cause of missing values. Several act independently."""

    shorthand = "share"

    share: Amount
    """The expected share that goes missing."""
    endpoint: Label | None = None
    """Default: the primary endpoint."""
    arm: Literal["treated", "control", "both"] = "both"
    """Where it applies."""
    depends_on: Label | None = None
    """The endpoint whose value sets the chance. Default: none, so missing completely at random."""
    odds_ratio: Amount | None = None
    """Of going missing, per standard deviation of `depends_on`, or per level if that is categorical."""

    @model_validator(mode="after")
    def _has_a_strength(self) -> Self:
        if (self.depends_on is None) != (self.odds_ratio is None):
            raise ValueError("`depends_on` and `odds_ratio` go together. Give both or neither.")
        return self


class Scenario(Section):
    name: Label | None = None
    """Default: scenario 1, scenario 2 and so on."""
    primary: SimulatedEndpoint
    """The endpoint whose treatment effect is estimated."""
    secondary: Annotated[Many[SimulatedEndpoint], Field(max_length=MAX_ENDPOINTS)] = ()
    """Two or more for a SEM. One is enough for `guarded`, and `saturated` and `regression` need none."""
    correlation: tuple[tuple[Amount, ...], ...] | None = None
    """Within arm, on the latent scale; the primary endpoint first. One with a `score` is left out."""
    loadings: tuple[Amount, ...] | None = None
    """In place of `correlation`: each endpoint's correlation with one factor."""
    gamma: Amount | None = None
    """With `loadings`: the effect on the factor, in its SDs. Each endpoint that states no effect moves by this times
    its loading. If none states one, the SEM holds.
    """
    missingness: Annotated[Many[Missingness], Field(max_length=2 * MAX_ENDPOINTS)] = ()
    """Causes of missing values."""
    sweep: Sweep = Field(default={})
    """One parameter and its values. Any number above may then be a formula of it, such as 0.35 * s."""
    accrual: Amount | None = None
    """With times to an event: how long participants take to enter, evenly. Default: 0."""
    follow_up: Amount | None = None
    """From the last entry to the end of the trial. Default: no end."""
    dropout_median: Amount | None = None
    """Of an exponential time to being lost, which censors times and ends exposures. Default: nobody is."""
    cluster_size: Amount | None = None
    """With `clusters`: the mean number of participants in one."""
    cluster_size_cv: Amount | None = None
    """The sizes' SD over their mean. Default: 0."""
    icc: Amount | None = None
    """With `clusters`: every endpoint's intraclass correlation, as observed in the control arm; latent for a time."""

    @property
    def endpoints(self) -> tuple[SimulatedEndpoint, ...]:
        return (self.primary, *self.secondary)

    @property
    def endpoint_names(self) -> list[str]:
        return [e.name or (f"secondary_{index}" if index else "primary") for index, e in enumerate(self.endpoints)]

    @property
    def drawn(self) -> dict[str, SimulatedEndpoint]:
        """By name, the endpoints that are not cut from another. `correlation` and `loadings` are of these."""
        return {name: each for name, each in zip(self.endpoint_names, self.endpoints, strict=True) if not each.score}

    def points(self) -> list[Parameters]:
        """The swept parameter's value at each point; one empty point without a sweep."""
        return [{name: value} for name, values in self.sweep.items() for value in values] or [{}]

    def correlation_at(self, point: Parameters) -> np.ndarray:
        if self.correlation is not None:
            return np.array([[evaluate(entry, point) for entry in row] for row in self.correlation])
        loadings = np.array([evaluate(loading, point) for loading in self.loadings or (1.0,)])
        return np.where(np.eye(len(loadings)), 1.0, np.outer(loadings, loadings))

    def title(self, point: Parameters) -> str:
        return ", ".join([self.name or "", *(f"{name} = {value:.10g}" for name, value in point.items())]).lstrip(", ")

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        self._check_endpoints()
        self._check_structure()
        for point in self.points():
            try:
                self._check_values(point)
                _check_correlation(self.correlation_at(point), list(self.drawn))
            except ValueError as error:
                title = self.title(point)
                raise ValueError(f"in {quoted(title)}, {error}" if title else str(error)) from None
        if unused := self.sweep.keys() - {name for _, amount in _amounts(self) for name in names_in(amount)}:
            name = unused.pop()
            raise ValueError(f"{name} is swept but never used. Put it in a formula, such as `effect: 0.3 * {name}`.")
        return self

    def _check_endpoints(self) -> None:
        names = self.endpoint_names
        if len(names) > MAX_ENDPOINTS:
            raise ValueError(f"give at most {MAX_ENDPOINTS - 1} secondary endpoints, not {len(self.secondary)}.")
        if len({*names, "id", "arm"}) < len(names) + 2:
            raise ValueError('give each endpoint its own `name`, other than "id" and "arm".')
        for name in (name for cause in self.missingness for name in (cause.endpoint, cause.depends_on)):
            if name is not None and name not in names:
                raise ValueError(f"`missingness` names {quoted(name)}, which is no endpoint. {suggestion(name, names)}")
        scores = [name for name, each in self.drawn.items() if each.type == "continuous"]
        for name in (each.score for each in self.endpoints if each.score and each.score not in scores):
            cure = suggestion(name, scores) if scores else "Add one under `secondary`, with that `name`."
            raise ValueError(f"`score` names {quoted(name)}, which is no continuous endpoint. {cure}")
        times = {
            name for name, endpoint in zip(names, self.endpoints, strict=True) if FAMILIES[endpoint.type].has_status
        }
        followed = times | {name for name, endpoint in zip(names, self.endpoints, strict=True) if endpoint.exposure}
        if any({cause.endpoint or names[0], cause.depends_on} & followed for cause in self.missingness):
            raise ValueError(
                "`missingness` cannot name a time to an event, or a count with an exposure. Use `dropout_median`, or "
                "name another `endpoint`."
            )
        if not times and (self.accrual, self.follow_up) != (None, None):
            raise ValueError("`accrual` and `follow_up` need an endpoint of `type: time_to_event`.")
        if not followed and self.dropout_median is not None:
            raise ValueError("`dropout_median` needs an endpoint of `type: time_to_event`, or a count's `exposure`.")
        if self.accrual is not None and self.follow_up is None:
            raise ValueError("`accrual` matters only if the trial ends. Add `follow_up`.")

    def _check_structure(self) -> None:
        size, given = len(self.drawn), (self.correlation is not None) + (self.loadings is not None)
        cut = ", but for those with a `score`" * (size < len(self.endpoints))
        if given > 1 or (size > 1 and not given):
            raise ValueError("give either `correlation` or `loadings`.")
        if self.correlation is not None and {len(self.correlation), *map(len, self.correlation)} != {size}:
            raise ValueError(
                f"`correlation` needs {size} rows of {size} numbers: the primary, then each secondary{cut}."
            )
        if self.loadings is not None and len(self.loadings) != size:
            raise ValueError(
                f"`loadings` needs {size} numbers: the primary endpoint's, then each secondary one's{cut}."
            )
        if self.gamma is not None and self.loadings is None:
            raise ValueError("`gamma` acts through `loadings`. Give them in place of `correlation`, or remove `gamma`.")
        unmoved = [name for name, e in zip(self.endpoint_names, self.endpoints, strict=True) if not e.states_effect]
        if unmoved and self.gamma is None:
            raise ValueError(
                f"no effect is stated for {listed(unmoved)}. Give `effect` (0 for none), `risk_treated` if it is "
                "binary, `hazard_ratio` or `rate_ratio` if it is a time or a count, or the scenario's `loadings` "
                "and `gamma`."
            )
        if not unmoved and self.gamma is not None:
            raise ValueError("every endpoint states its own effect, so `gamma` would move none. Remove it, or them.")

    def _check_values(self, point: Parameters) -> None:
        for path, amount in _amounts(self):
            value = evaluate(amount, point)
            low, high = OPEN_RANGES.get(path[-1], (-1e12, 1e12))
            if not low < value < high:
                cure = f"Give a value between {round(low, 6):g} and {round(high, 6):g}."
                raise ValueError(f"`{'.'.join(path)}` cannot be {value:g}. {cure}")
        for name, endpoint in zip(self.endpoint_names, self.endpoints, strict=True):
            total = sum(evaluate(probability, point) for probability in endpoint.probabilities or (1.0,))
            if abs(total - 1) > 0.0101:  # lets 0.33 stand for a third
                raise ValueError(f"the `probabilities` of {quoted(name)} add up to {total:g}. Make them add up to 1.")


def _amounts(node: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], float | str]]:
    """Every number or formula in a section, with the keys that lead to it."""
    if isinstance(node, Section):
        for key, value in node:
            if key not in ("name", "type", "endpoint", "arm", "depends_on", "sweep", "score"):
                yield from _amounts(value, (*path, key))
    elif isinstance(node, tuple):
        for index, item in enumerate(node):
            yield from _amounts(item, (*path, str(index)) if isinstance(item, Section) else path)
    elif node is not None:
        yield path, node


def _check_correlation(matrix: np.ndarray, names: list[str]) -> None:
    if not np.allclose(np.diag(matrix), 1, rtol=0, atol=1e-9):
        raise ValueError("the diagonal of `correlation` is not all 1. Give correlations there, and variances by `sd`.")
    for row, column in combinations(range(len(names)), 2):
        if not math.isclose(above := matrix[row, column], below := matrix[column, row], abs_tol=1e-9):
            pair = f"{quoted(names[row])} with {quoted(names[column])}"
            raise ValueError(f"`correlation` gives {pair} as both {above:g} and {below:g}. Make it symmetric.")
    for size in range(2, len(names) + 1):
        if np.linalg.eigvalsh(matrix[:size, :size])[0] < SMALLEST_EIGENVALUE:
            raise ValueError(
                f"the correlation matrix is impossible (not positive definite): {quoted(names[size - 1])} cannot have "
                f"these correlations with {listed(names[: size - 1])}. Move them toward 0."
            )
