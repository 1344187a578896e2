"""Small simulation specs, and a way to run them."""

from jointfx.execution.run import run
from jointfx.execution.workers import Threads
from jointfx.simulation.scenarios import build_population
from jointfx.spec.load import load_spec
from jointfx.spec.simulation import SimulationSpec
from jointfx.workflows.simulate import simulate as simulate_work

CORRELATION = [[1, 0.35, 0.30], [0.35, 1, 0.42], [0.30, 0.42, 1]]


def continuous(effect=None, **more):
    return {"type": "continuous", "effect": effect, **more}


def scenario(**changes):
    """The paper's scenario in which the SEM holds."""
    secondary = [continuous(0.35), continuous(0.30)]
    return {"primary": continuous(0.25), "secondary": secondary, "correlation": CORRELATION} | changes


def spec_of(*scenarios, **settings):
    defaults = {"n": 250, "replicates": 5, "bootstrap": 0, "super_learner": {"repeats": 1}}
    return load_spec(defaults | {"scenarios": list(scenarios)} | settings, SimulationSpec).spec


def population_of(**changes):
    return build_population(spec_of(scenario(**changes)).scenarios[0], {})


def simulate(*scenarios, jobs=1, **settings):
    return run(simulate_work(spec_of(*scenarios, **settings)), Threads(jobs))


def by_estimator(results):
    return {row.estimator: row for row in results.summary}


def codes(results):
    return {warning.code for warning in results.warnings}
