from pathlib import Path

import numpy as np
import pytest
from simulation.designs import continuous, scenario, spec_of

from jointfx.core.errors import InputError
from jointfx.simulation.scenarios import build_population
from jointfx.spec.formula import FormulaError, evaluate
from jointfx.spec.load import load_spec
from jointfx.spec.simulation import SimulationSpec
from jointfx.workflows.simulate import simulate as simulate_work

CONFIGS = Path(__file__).parents[2] / "configs"


def populations(path):
    scenarios = load_spec(CONFIGS / path, SimulationSpec).spec.scenarios
    return {each.title(point): build_population(each, point) for each in scenarios for point in each.points()}


@pytest.mark.parametrize(
    ("path", "count"),
    [
        ("paper/a.yaml", 22),
        ("paper/b1.yaml", 18),
        ("paper/b2.yaml", 9),
        ("paper/c.yaml", 12),
        ("paper/landmarks.yaml", 5),
        ("paper/small_trial.yaml", 3),
        ("simulation/example.yaml", 5),
        ("simulation/planning.yaml", 2),
    ],
)
def test_shipped_specs_hold_their_whole_grids(path, count):
    assert len(populations(path)) == count


def test_the_sem_holds_at_every_point_of_simulation_a():
    for title, population in populations("paper/a.yaml").items():
        r = float(title.split("= ")[1])
        loadings = np.array([0.25, 0.35, 0.30]) / np.sqrt(0.25 * 0.35 / r)
        assert np.triu(population.correlation, 1) == pytest.approx(np.triu(np.outer(loadings, loadings), 1))


def test_steps_reach_their_end_without_rounding_error():
    swept = scenario(sweep={"d": {"from": -0.1, "to": 0.3, "step": 0.1}}, primary=continuous("d"))
    assert spec_of(swept).scenarios[0].sweep == {"d": (-0.1, 0, 0.1, 0.2, 0.3)}


def test_formulas_are_arithmetic():
    assert evaluate("-(1 + s) * sqrt(4) / 8 - 1e-1", {"s": 3}) == pytest.approx(-1.1)


@pytest.mark.parametrize(
    "text", ["abs(s)", "s.real", "9 ** 9", "'1'", "True", "1 / 0", "sqrt(-1)", "t", "", "1+" * 150]
)
def test_anything_else_is_no_formula(text):
    with pytest.raises(FormulaError):
        evaluate(text, {"s": 1})


BY_FACTOR = {"correlation": None, "loadings": [0.5, 0.7, 0.6]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"name": "tight", "sweep": {"r": [0, -0.9]}, "correlation": [[1, 0.9, 0.5], [0.9, 1, "r"], [0.5, "r", 1]]},
            '"tight, r = 0", the correlation matrix is impossible.*"secondary_2"',
        ),
        ({"correlation": [[1, 0.3, 0.3], [0.2, 1, 0.3], [0.3, 0.3, 1]]}, "both 0.3 and 0.2"),
        ({"correlation": [[0.5, 0, 0], [0, 1, 0], [0, 0, 1]]}, "diagonal"),
        ({"correlation": [[1, 0], [0, 1]]}, "3 rows of 3"),
        ({"correlation": None}, "either `correlation` or `loadings`"),
        (BY_FACTOR | {"loadings": [0.5, 1.2, 0.5]}, "`loadings` cannot be 1.2"),
        (BY_FACTOR | {"gamma": 1}, "`gamma` would move none"),
        ({"gamma": 1}, "acts through `loadings`"),
        ({"primary": continuous()}, 'no effect is stated for "primary"'),
        ({"primary": continuous(1, sd=0)}, "`primary.sd` cannot be 0"),
        ({"primary": continuous(1, risk_control=0.1)}, 'continuous endpoint has no "risk_control"'),
        ({"primary": continuous("0.3 * s")}, "s, which is not swept"),
        ({"primary": {"type": "binary", "risk_control": 15, "risk_treated": 25}}, "cannot be 15.*between 0 and 1"),
        ({"primary": {"type": "binary", "risk_control": 0.1, "effect": 25}}, "every treated participant"),
        ({"primary": {"type": "ordinal", "probabilities": [0.5, 0.3], "effect": 0}}, "add up to 0.8"),
        ({"secondary": []}, "`correlation` needs 1 row"),
        ({"sweep": {"s": [1, 2]}}, "never used"),
        ({"sweep": {"s": [1], "t": [1]}}, "one parameter"),
        ({"sweep": {"s": {"from": 0, "to": 1, "step": -1}}}, "`step` must lead"),
        ({"missingness": {"share": 0.1, "endpoint": "primery"}}, 'Did you mean "primary"'),
        ({"missingness": {"share": 0.1, "odds_ratio": 2}}, "go together"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        simulate_work(spec_of(scenario(**changes)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimands": "risk_ratio"}, 'has no "risk_ratio"'),
        ({"n": 6}, "too few for a model"),
        ({"allocation": 0.001}, "is empty"),
        ({"replicates": 5_000_000}, "past the limit"),
        ({"scenarios": [scenario(name="a"), scenario(name="a")]}, 'two are called "a"'),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        simulate_work(spec_of(scenario(), **settings))
