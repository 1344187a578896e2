"""Cox's partial likelihood for the arm alone. At each time, with events d and numbers at risk Y by arm:

treated share = Y[1] exp(beta) / (Y[0] + Y[1] exp(beta))
score = sum of d[1] - (d[0] + d[1]) * treated share
information = sum of (d[0] + d[1]) * treated share * (1 - treated share)
"""

import numpy as np

MOST_STEPS = 50
LONGEST_STEP = 2.0
SMALL_STEP = 1e-7  # Newton's next step squares it


def treated_shares(at_risk: np.ndarray, beta: np.ndarray) -> np.ndarray:
    treated = at_risk[:, 1] * np.exp(beta)[:, None]
    return treated / (at_risk[:, 0] + treated).clip(1e-300)


def log_hazard_ratio(events: np.ndarray, at_risk: np.ndarray, offset: np.ndarray | float = 0.0) -> np.ndarray:
    """(batch,): where the score equals `offset`, from (batch, 2, times) arrays. Infinite if it never does."""
    total, treated = events.sum(axis=1), events[:, 1].sum(axis=1) - offset
    is_plus = treated >= (total * (at_risk[:, 1] > 0)).sum(axis=1) - 1e-12
    is_minus = treated <= (total * (at_risk[:, 0] <= 0)).sum(axis=1) + 1e-12
    beta = np.zeros(len(events))
    for _ in range(MOST_STEPS):
        shares = treated_shares(at_risk, beta)
        expected = total * shares
        information = (expected * (1 - shares)).sum(axis=1).clip(1e-300)
        step = np.where(is_plus | is_minus, 0.0, (treated - expected.sum(axis=1)) / information)
        beta += step.clip(-LONGEST_STEP, LONGEST_STEP)
        if not (np.abs(step) > SMALL_STEP).any():
            break
    return np.select([is_plus & is_minus, is_plus, is_minus], [np.nan, np.inf, -np.inf], beta)
