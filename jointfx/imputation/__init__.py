"""Multiple imputation by chained equations, within each arm."""

from jointfx.imputation.chained_equations import Imputations, Shift, draw_imputations, impute
from jointfx.imputation.imputable import imputation_warnings, unimputable
from jointfx.imputation.predictors import with_covariates_filled

__all__ = [
    "Imputations",
    "Shift",
    "draw_imputations",
    "imputation_warnings",
    "impute",
    "unimputable",
    "with_covariates_filled",
]
