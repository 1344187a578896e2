"""Weighted averages of the saturated estimate and the SEMs: BIC, FIC and Super Learner."""
