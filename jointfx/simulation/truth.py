"""The true value of each estimand, in closed form."""

import numpy as np

from jointfx.simulation.population import Margin


def true_value(estimand: str, primary: Margin) -> float:
    # Twelve digits are exact enough, and leave no rounding error in a stated 0.1 or a null of 0.5.
    return float(f"{_value(estimand, primary):.12g}")


def _value(estimand: str, primary: Margin) -> float:
    if estimand in ("mean_difference", "probit_coefficient"):
        return primary.effect * primary.sd
    control, treated = primary.probabilities(0), primary.probabilities(1)
    match estimand:
        case "risk_difference":
            return treated[1] - control[1]
        case "risk_ratio":
            return treated[1] / control[1]
        case "odds_ratio":
            return treated[1] * control[0] / (treated[0] * control[1])
        case "concordance":
            return float(treated @ (np.cumsum(control) - control / 2))
    raise ValueError(f"unknown estimand {estimand}")
