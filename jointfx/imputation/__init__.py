"""Multiple imputation by chained equations, within each arm."""

from jointfx.imputation.checks import imputation_warnings, unimputable
from jointfx.imputation.complete import Imputations, Shift, draw_imputations, impute
from jointfx.imputation.predictors import prepared, with_covariates_filled

__all__ = [
    "Imputations",
    "Shift",
    "draw_imputations",
    "imputation_warnings",
    "impute",
    "prepared",
    "unimputable",
    "with_covariates_filled",
]
